//! One connection to either database.

use std::time::Duration;

use sqlx::{PgConnection, SqliteConnection};
use tokio::time::timeout;

use super::{Row, Rows, Sql, postgres, sqlite};
use crate::StoreError;
use crate::settings::Target;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Long, since it may wait for another process's migration. It ends the wait on a silent link.
const MIGRATION_TIMEOUT: Duration = Duration::from_mins(10);

pub(crate) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

pub(crate) async fn migrate(target: &Target) -> Result<(), StoreError> {
    let migrated = match target {
        Target::Sqlite(options) => sqlite::migrate(options).await,
        Target::Postgres(options) => {
            let connection = timeout(CONNECT_TIMEOUT, postgres::connect(options, false)).await??;
            timeout(MIGRATION_TIMEOUT, postgres::migrate(connection)).await?
        }
    };
    Ok(migrated?)
}

impl Connection {
    pub async fn open(target: &Target, writes: bool) -> Result<Self, StoreError> {
        let opened = timeout(CONNECT_TIMEOUT, async {
            match target {
                Target::Sqlite(options) => sqlite::connect(options, writes).await.map(Self::Sqlite),
                Target::Postgres(options) => {
                    postgres::connect(options, writes).await.map(Self::Postgres)
                }
            }
        });
        Ok(opened.await??)
    }

    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Starts a transaction once it is this connection's turn to write.
    pub async fn begin(&mut self) -> sqlx::Result<()> {
        self.command(if self.is_remote() { postgres::BEGIN } else { sqlite::BEGIN }).await
    }

    /// Postgres leaves this to its vacuum.
    pub async fn drop_old_pages(&mut self) -> sqlx::Result<bool> {
        match self {
            Self::Sqlite(link) => sqlite::empty_log(link).await,
            Self::Postgres(_) => Ok(true),
        }
    }

    pub async fn command(&mut self, text: &'static str) -> sqlx::Result<()> {
        match self {
            Self::Sqlite(link) => sqlx::query(text).execute(link).await.map(drop),
            Self::Postgres(link) => sqlx::raw_sql(text).execute(link).await.map(drop),
        }
    }

    /// Returns the number of rows changed.
    pub async fn execute(&mut self, sql: Sql) -> sqlx::Result<u64> {
        #[cfg(test)]
        crate::tests::plans::overhear(&sql);
        Ok(match self {
            Self::Sqlite(link) => sqlite::query(sql).execute(link).await?.rows_affected(),
            Self::Postgres(link) => postgres::query(sql).execute(link).await?.rows_affected(),
        })
    }

    pub async fn fetch(&mut self, sql: Sql) -> sqlx::Result<Vec<Row>> {
        #[cfg(test)]
        crate::tests::plans::overhear(&sql);
        match self {
            Self::Sqlite(link) => sqlite::query(sql).map(Row::from).fetch_all(link).await,
            Self::Postgres(link) => postgres::query(sql).map(Row::from).fetch_all(link).await,
        }
    }

    pub(super) async fn insert(&mut self, inserts: Vec<Rows>) -> sqlx::Result<()> {
        match self {
            Self::Sqlite(link) => sqlite::insert(link, inserts, false).await,
            Self::Postgres(link) => postgres::insert(link, inserts).await,
        }
    }

    pub(super) async fn commit(&mut self, inserts: Vec<Rows>) -> sqlx::Result<()> {
        match self {
            Self::Sqlite(link) => sqlite::insert(link, inserts, true).await,
            Self::Postgres(link) => {
                postgres::insert(link, inserts).await?;
                self.command("COMMIT").await
            }
        }
    }

    pub async fn close(self) -> sqlx::Result<()> {
        match self {
            Self::Sqlite(link) => sqlx::Connection::close(link).await,
            Self::Postgres(link) => sqlx::Connection::close(link).await,
        }
    }
}
