//! What is SQLite's own.

use std::time::Duration;
use std::{iter, mem};

use serde::Serialize;
use sqlx::query::Query;
use sqlx::sqlite::{SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{Arguments, AssertSqlSafe, ConnectOptions, Sqlite, SqliteConnection};

use super::value::bind;
use super::{Rows, Sql, Steps, Value};

pub(super) const BEGIN: &str = "BEGIN IMMEDIATE";

/// The schema's triggers refuse a writer that lacks the collation of this name, and SQLite's error
/// quotes the name.
pub(super) const WRITER_COLLATION: &str =
    "a newer subgate has upgraded this database, so this older worker may not write; upgrade it";

const LOCK_WAIT: Duration = Duration::from_secs(5);
const CHECKPOINT_WAIT: Duration = Duration::from_secs(1);
const LEAST_ROWS_PER_STATEMENT: usize = 2;
const MOST_ROWS_PER_STATEMENT: usize = 64;
/// A prepared script for 64 rows is large, and a mixed load makes many different scripts.
const WRITER_CACHED_STATEMENTS: usize = 40;

pub(super) async fn connect(
    options: &SqliteConnectOptions,
    writes: bool,
) -> sqlx::Result<SqliteConnection> {
    let options = options
        .clone()
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        // Anything less can lose an answered commit in a power cut.
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(LOCK_WAIT)
        .row_buffer_size(1024)
        .pragma("temp_store", "memory")
        // Erased details must not linger in unused parts of the file.
        .pragma("secure_delete", "on")
        .disable_statement_logging();
    if writes {
        // Each checkpoint copies a page once, however many commits touched it since the last.
        let options = options.pragma("cache_size", "-4000").pragma("wal_autocheckpoint", "4000");
        let options = options.collation(WRITER_COLLATION, str::cmp);
        options.statement_cache_capacity(WRITER_CACHED_STATEMENTS).connect().await
    } else {
        options.pragma("query_only", "on").connect().await
    }
}

pub(crate) fn query(sql: Sql) -> Query<'static, Sqlite, SqliteArguments> {
    let text = sql.render(|text, _, list| {
        text.push_str(if list { "(SELECT value FROM json_each(?))" } else { "?" })
    });
    let mut script = Script { text, ..Script::default() };
    script.bind(sql.values);
    script.query()
}

/// Each call is a hop to SQLite's thread, which costs more than the rows do, so a usual batch goes
/// as one script. A script stops at its first error.
pub(super) async fn send(
    connection: &mut SqliteConnection,
    steps: Steps,
    then_commit: bool,
) -> sqlx::Result<()> {
    let changes: Vec<Rows> = steps.0.into_iter().flatten().collect();
    // Statements have room for a power of two of rows, so that few need to be prepared and kept.
    let most = changes.iter().map(Rows::count).max().unwrap_or(0);
    let capacity =
        most.next_power_of_two().clamp(LEAST_ROWS_PER_STATEMENT, MOST_ROWS_PER_STATEMENT);
    let mut script = Script::default();
    for mut rows in changes {
        let statement = bulk_statement(&rows, capacity);
        let mut remaining = mem::take(&mut rows.values).into_iter();
        while remaining.len() > 0 {
            let padded = remaining.by_ref().chain(iter::repeat_with(|| Value::Integer(None)));
            script.push(&statement, padded.take(capacity * rows.columns.len()));
            // Long scripts would all differ, and crowd the others out of the cache.
            if most > capacity {
                mem::take(&mut script).query().execute(&mut *connection).await?;
            }
        }
    }
    script.push(if then_commit { "COMMIT" } else { "" }, []);
    script.query().execute(connection).await.map(drop)
}

/// Rows of NULLs are left out. After any error we roll back, so `OR FAIL` spares SQLite the journal
/// that it would keep to undo one statement.
fn bulk_statement(rows: &Rows, capacity: usize) -> String {
    let row = format!("({})", vec!["?"; rows.columns.len()].join(","));
    let from =
        format!("FROM (VALUES {}) WHERE column1 NOTNULL", vec![row.as_str(); capacity].join(","));
    rows.render("OR FAIL", |column| format!("column{}", column + 1), &from) + ";"
}

/// False if a reader, such as a backup, still uses the log. Nothing can be written while this
/// waits, so it waits only a moment.
pub(super) async fn empty_log(connection: &mut SqliteConnection) -> sqlx::Result<bool> {
    set_lock_wait(connection, CHECKPOINT_WAIT).await?;
    let checkpoint = sqlx::query_scalar("PRAGMA wal_checkpoint(TRUNCATE)");
    let busy: bool = checkpoint.fetch_one(&mut *connection).await?;
    set_lock_wait(connection, LOCK_WAIT).await.map(|()| !busy)
}

async fn set_lock_wait(connection: &mut SqliteConnection, wait: Duration) -> sqlx::Result<()> {
    let pragma = format!("PRAGMA busy_timeout = {}", wait.as_millis());
    sqlx::query(AssertSqlSafe(pragma)).execute(connection).await.map(drop)
}

/// One or more statements, with their values.
#[derive(Default)]
struct Script {
    text: String,
    arguments: SqliteArguments,
}

impl Script {
    fn push(&mut self, statement: &str, values: impl IntoIterator<Item = Value>) {
        self.text.push_str(statement);
        self.bind(values);
    }

    fn bind(&mut self, values: impl IntoIterator<Item = Value>) {
        let (values, arguments) = (values.into_iter(), &mut self.arguments);
        arguments.reserve(values.size_hint().0, 0);
        for value in values {
            bind!(arguments.add, value, as_json).expect("SQLite takes any integer, text or bytes");
        }
    }

    fn query(self) -> Query<'static, Sqlite, SqliteArguments> {
        sqlx::query_with(AssertSqlSafe(self.text), self.arguments)
    }
}

fn as_json(items: impl Serialize) -> String {
    serde_json::to_string(&items).expect("a list of strings or integers")
}
