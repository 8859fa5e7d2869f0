//! The Postgres dialect.

mod notifications;
mod server;
mod session;
mod tls;
mod verifier;

use std::convert::identity;

use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, PgConnection, Postgres};

pub(crate) use self::notifications::relay_notifications;
pub(crate) use self::server::Server;
pub(super) use self::session::{BEGIN_READ, Session};
use super::value::bind;
use super::{Rows, Sql, Steps, Value};

pub(super) fn query(sql: Sql) -> Query<'static, Postgres, PgArguments> {
    let text = sql.render(|text, number, list| {
        if list {
            text.truncate(text.len() - "IN ".len());
            text.push_str(&format!("= ANY(${number})"));
        } else {
            text.push_str(&format!("${number}"));
        }
    });
    let query = sqlx::query(AssertSqlSafe(text));
    sql.values.into_iter().fold(query, |query, value| bind!(query.bind, value, identity))
}

/// Each step costs one round trip.
pub(super) async fn send(connection: &mut PgConnection, steps: Steps) -> sqlx::Result<()> {
    for step in steps.0 {
        step_query(step).execute(&mut *connection).await?;
    }
    Ok(())
}

/// One array for each column, so that one prepared statement serves any number of rows.
fn step_query(step: Vec<Rows>) -> Query<'static, Postgres, PgArguments> {
    let (mut parts, mut arrays) = (Vec::new(), Vec::<Array>::new());
    for rows in step {
        let (first, width) = (arrays.len(), rows.columns.len());
        let change = rows.render_for_postgres(|column| format!("unnest(${})", first + column + 1));
        parts.push(format!("change_{} AS ({change})", parts.len()));
        arrays.resize_with(first + width, Array::default);
        for (index, value) in rows.values.into_iter().enumerate() {
            arrays[first + index % width].push(value);
        }
    }
    let query = sqlx::query(AssertSqlSafe(format!("WITH {} SELECT", parts.join(", "))));
    arrays.into_iter().fold(query, Array::bind_to)
}

/// One column's values, in whichever list is of the column's type.
#[derive(Default)]
struct Array {
    integers: Vec<Option<i64>>,
    texts: Vec<Option<String>>,
    bytes: Vec<Option<Vec<u8>>>,
}

impl Array {
    fn push(&mut self, value: Value) {
        match value {
            Value::Integer(number) => self.integers.push(number),
            Value::Text(text) => self.texts.push(text),
            Value::Bytes(bytes) => self.bytes.push(bytes),
            Value::Texts(_) | Value::Integers(_) => unreachable!("no column holds a list"),
        }
    }

    fn bind_to(
        query: Query<'_, Postgres, PgArguments>,
        array: Self,
    ) -> Query<'_, Postgres, PgArguments> {
        match array {
            Self { integers, .. } if !integers.is_empty() => query.bind(integers),
            Self { bytes, .. } if !bytes.is_empty() => query.bind(bytes),
            Self { texts, .. } => query.bind(texts),
        }
    }
}
