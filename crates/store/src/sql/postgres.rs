//! What is Postgres's own.

use std::convert::identity;
use std::time::Duration;

use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgArguments, PgConnectOptions, PgListener, PgPoolOptions};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, PgConnection, Postgres};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::value::bind;
use super::{Rows, Sql, Value};

/// The lock's key is our own table's id, so installations in other schemas do not share it.
pub(super) const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SELECT pg_advisory_xact_lock('events'::regclass::oid::bigint)";

/// - A worker that goes silent in a transaction must not keep the others from their turn.
/// - Plans are cached, and one made while a table was small would go on scanning it.
/// - A commit that is not synced may not be answered for.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '5s'; \
    SET statement_timeout = '8s'; SET tcp_user_timeout = '8s'; \
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; \
    SET jit = off; \
    SELECT set_config('synchronous_commit', 'on', false) \
    WHERE current_setting('synchronous_commit') = 'off'";
/// A writer only looks rows up by key, and planning that anew would cost more than doing it.
const WRITER_SESSION: &str = "SET plan_cache_mode = force_generic_plan";

static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations/postgres");

pub(super) async fn connect(
    options: &PgConnectOptions,
    writes: bool,
) -> sqlx::Result<PgConnection> {
    let mut connection = options.clone().disable_statement_logging().connect().await?;
    sqlx::raw_sql(SESSION).execute(&mut connection).await?;
    if writes {
        sqlx::raw_sql(WRITER_SESSION).execute(&mut connection).await?;
    }
    Ok(connection)
}

pub(super) async fn migrate(mut connection: PgConnection) -> Result<(), MigrateError> {
    sqlx::raw_sql("RESET ALL; SET client_min_messages = warning").execute(&mut connection).await?;
    MIGRATIONS.run_direct(None, &mut connection, false).await?;
    Ok(connection.close().await?)
}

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
    sql.values.into_iter().fold(query, |query, value| bind!(query, value, identity))
}

/// Sends the inserts as one statement, to save round trips. Its parts run in no set order, so a
/// second insert into one table starts another statement.
pub(super) async fn insert(connection: &mut PgConnection, inserts: Vec<Rows>) -> sqlx::Result<()> {
    let mut together: Vec<Rows> = Vec::new();
    for rows in inserts {
        if together.iter().any(|earlier| earlier.table == rows.table) {
            insert_query(std::mem::take(&mut together)).execute(&mut *connection).await?;
        }
        together.push(rows);
    }
    if !together.is_empty() {
        insert_query(together).execute(connection).await?;
    }
    Ok(())
}

/// One array for each column, so that one prepared statement serves any number of rows.
fn insert_query(inserts: Vec<Rows>) -> Query<'static, Postgres, PgArguments> {
    let (mut parts, mut arrays) = (Vec::new(), Vec::<Array>::new());
    for rows in inserts {
        let (first, width) = (arrays.len(), rows.columns.len());
        let marks: Vec<_> =
            (first + 1..=first + width).map(|number| format!("unnest(${number})")).collect();
        let insert = rows.render("INSERT", &format!("SELECT {}", marks.join(", ")));
        parts.push(format!("into_{} AS ({insert})", rows.table));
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

/// Passes on other processes' news of events. Readers also look once a second, so one that is
/// missed here only costs time.
pub(crate) async fn relay_notifications(options: PgConnectOptions, events: watch::Sender<()>) {
    /// A link that has gone silent looks like one with no news.
    const RENEW_WHEN_QUIET: Duration = Duration::from_mins(1);

    let listen = || async {
        let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with(options.clone());
        let mut listener = PgListener::connect_with(&pool).await?;
        listener.listen("subgate_events").await.map(|()| listener)
    };
    loop {
        if let Ok(Ok(mut listener)) = timeout(RENEW_WHEN_QUIET, listen()).await {
            while let Ok(Ok(Some(_))) = timeout(RENEW_WHEN_QUIET, listener.try_recv()).await {
                events.send_replace(());
            }
        }
        sleep(Duration::from_secs(1)).await;
    }
}
