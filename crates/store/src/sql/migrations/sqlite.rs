//! Checking and migrating an SQLite file.

use std::sync::LazyLock;
use std::time::Duration;

use sqlx::migrate::Migrator;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqliteConnection};
use subgate_sqlite_file::{check_folder, create_private};

use super::{Applied, HISTORY, Inspection, Mode, Plan, READ_HISTORY, migrator};
use crate::Result;
use crate::sql::sqlite::{WRITER_COLLATION, connect};

static MIGRATIONS: LazyLock<Migrator> =
    LazyLock::new(|| migrator(include!(concat!(env!("OUT_DIR"), "/sqlite.rs"))));

const RETRIES: usize = 10;

pub(super) async fn prepare(options: &SqliteConnectOptions, mode: Mode) -> Result<Inspection> {
    let file = options.get_filename();
    match mode {
        Mode::Migrate => create_private(file).map_err(sqlx::Error::Io)?,
        Mode::Check => {
            check_folder(file).map_err(sqlx::Error::Io)?;
            if !file.exists() {
                let pending_migrations = MIGRATIONS.iter().count();
                return Ok(Inspection { pending_migrations, warnings: Vec::new() });
            }
        }
    }
    // Of two processes that open a new file at once, one may find it busy.
    for _ in 0..RETRIES {
        match attempt(options, mode).await {
            Err(error) if error.is_transient() => {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(20..120))).await;
            }
            done => return done,
        }
    }
    attempt(options, mode).await
}

async fn attempt(options: &SqliteConnectOptions, mode: Mode) -> Result<Inspection> {
    let mut connection = match mode {
        Mode::Migrate => connect(options, true).await?,
        // Our usual settings would change the file's journal mode.
        Mode::Check => {
            options
                .clone()
                .collation(WRITER_COLLATION, str::cmp)
                .disable_statement_logging()
                .connect()
                .await?
        }
    };
    let inspection = migrate(&mut connection, mode).await;
    connection.close().await?;
    inspection
}

async fn migrate(connection: &mut SqliteConnection, mode: Mode) -> Result<Inspection> {
    let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
    let names: Vec<String> = sqlx::query_scalar("SELECT lower(name) FROM sqlite_schema")
        .fetch_all(&mut *transaction)
        .await?;
    let exists = |table: &str| names.iter().any(|name| name == table);
    let mut history: Vec<Applied> = Vec::new();
    if exists(HISTORY) {
        // SQLite opens a read-only file without complaint, and refuses only a write.
        sqlx::query("DELETE FROM _sqlx_migrations WHERE FALSE").execute(&mut *transaction).await?;
        history = sqlx::query_as(READ_HISTORY).fetch_all(&mut *transaction).await?;
    }
    let plan = Plan::new(&MIGRATIONS, &history)?;
    plan.check_names(exists)?;
    if plan.runs_in(mode) {
        MIGRATIONS.run_direct(None, &mut *transaction, false).await?;
    }
    match mode {
        Mode::Migrate => transaction.commit().await?,
        Mode::Check => transaction.rollback().await?,
    }
    Ok(Inspection { pending_migrations: plan.pending.len(), warnings: Vec::new() })
}
