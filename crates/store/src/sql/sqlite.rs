//! What is SQLite's own.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::query::Query;
use sqlx::sqlite::{SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Sqlite, SqliteConnection};

use super::value::bind;
use super::{Insert, Sql, Value};

pub(super) const BEGIN: &str = "BEGIN IMMEDIATE";
pub(super) const EMPTY_LOG: &str = "PRAGMA wal_checkpoint(TRUNCATE)";

static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations/sqlite");

const MAX_ROWS_PER_INSERT: usize = 64;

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
        .busy_timeout(Duration::from_secs(5))
        .row_buffer_size(1024)
        .pragma("temp_store", "memory")
        // Erased details must not linger in unused parts of the file.
        .pragma("secure_delete", "on")
        .disable_statement_logging();
    if writes {
        // Each checkpoint copies a page once, however many commits touched it since the last.
        options.pragma("cache_size", "-16000").pragma("wal_autocheckpoint", "16000").connect().await
    } else {
        options.pragma("query_only", "on").connect().await
    }
}

/// SQLite has no migration lock. Of two processes that start at once, one fails, and finds the
/// work done when it tries again.
pub(super) async fn migrate(options: &SqliteConnectOptions) -> Result<(), MigrateError> {
    create_private(options.get_filename()).map_err(sqlx::Error::Io)?;
    let attempt = || async {
        let mut connection = connect(options, true).await?;
        let migrated = MIGRATIONS.run_direct(None, &mut connection, false).await;
        connection.close().await?;
        migrated
    };
    for _ in 0..10 {
        match attempt().await {
            Err(MigrateError::Execute(_) | MigrateError::ExecuteMigration(..)) => {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(20..120))).await;
            }
            done => return done,
        }
    }
    attempt().await
}

/// It holds customers' details. SQLite gives its log the same permissions.
fn create_private(path: &Path) -> io::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

pub(super) fn query(sql: Sql) -> Query<'static, Sqlite, SqliteArguments> {
    let text = sql.render(|text, _, list| {
        text.push_str(if list { "(SELECT value FROM json_each(?))" } else { "?" })
    });
    bound(text, sql.values)
}

/// Each statement is a hop to SQLite's thread, so it carries many rows. Their number is a power of
/// two, so that few statements need to be prepared and kept.
pub(super) async fn insert<const N: usize>(
    connection: &mut SqliteConnection,
    insert: &Insert<N>,
    rows: Vec<[Value; N]>,
) -> sqlx::Result<()> {
    let row = format!("({})", ["?"; N].join(","));
    let mut rows = rows.into_iter();
    while let Some(power) = rows.len().min(MAX_ROWS_PER_INSERT).checked_ilog2() {
        let count = 1 << power;
        // After any error we roll back, so SQLite need not keep a journal to undo one statement.
        let text = insert
            .render("INSERT OR FAIL", &format!("VALUES {}", vec![row.as_str(); count].join(",")));
        let query = bound(text, rows.by_ref().take(count).flatten());
        query.execute(&mut *connection).await?;
    }
    Ok(())
}

fn bound(
    text: String,
    values: impl IntoIterator<Item = Value>,
) -> Query<'static, Sqlite, SqliteArguments> {
    values
        .into_iter()
        .fold(sqlx::query(AssertSqlSafe(text)), |query, value| bind!(query, value, as_json))
}

fn as_json(items: impl Serialize) -> String {
    serde_json::to_string(&items).expect("a list of strings or integers")
}
