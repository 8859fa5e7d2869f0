//! A connection to Postgres, direct or through a pooler.
//!
//! A pooler may give each transaction another server connection, which other clients use too. So
//! behind one, nothing may outlast a transaction: no setting, lock, `LISTEN` or named statement.

use std::mem;
use std::ops::{Deref, DerefMut};

use sqlx::{ConnectOptions, Connection, PgConnection, Row as _, raw_sql};

use super::{Server, query};
use crate::sql::{Row, Sql};
use crate::{Result, StoreError};

/// - A worker that freezes in a transaction must not block the other writers.
/// - Plans are cached, and one made while a table was small would go on scanning it.
macro_rules! settings {
    ($set:literal) => {
        settings!($set: "idle_in_transaction_session_timeout = '5s'", "statement_timeout = '8s'",
            "tcp_user_timeout = '8s'", "enable_seqscan = off", "enable_hashjoin = off",
            "enable_mergejoin = off", "jit = off")
    };
    ($set:literal: $($setting:literal),+) => {
        concat!($($set, " ", $setting, "; "),+)
    };
}

/// - Commits must be synced, because callers are told that their data is stored.
/// - The schema's triggers refuse a writer that states no `subgate.format`, or an older one.
/// - The lock's key is our own table's id, so installations in other schemas do not share it.
macro_rules! take_write_lock {
    () => {
        "SELECT pg_advisory_xact_lock('events'::regclass::oid::bigint), \
         set_config('subgate.format', '1', true), CASE current_setting('synchronous_commit') \
         WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
    };
}

/// Begins a write transaction, in one round trip. A writer only looks rows up by key, so planning
/// each time would cost more than the query.
const BEGIN_POOLED: &str = concat!(
    "BEGIN ISOLATION LEVEL READ COMMITTED; ",
    settings!("SET LOCAL"),
    "SET LOCAL plan_cache_mode = force_generic_plan; ",
    take_write_lock!()
);
const BEGIN_DIRECT: &str = concat!("BEGIN ISOLATION LEVEL READ COMMITTED; ", take_write_lock!());
const DIRECT_WRITER: &str = concat!(settings!("SET"), "SET plan_cache_mode = force_generic_plan");
/// A reader plans each time. A plan made for a filter's common values would read the whole table
/// to find a rare one.
pub(in crate::sql) const BEGIN_READ: &str = concat!(
    "BEGIN ISOLATION LEVEL READ COMMITTED; ",
    settings!("SET LOCAL"),
    "SET LOCAL plan_cache_mode = force_custom_plan"
);
const DIRECT_READER: &str = concat!(settings!("SET"), "SET plan_cache_mode = force_custom_plan");

/// sqlx sends these two settings as it connects. Their source is `client` only if the server
/// process was started by that message: a pooler starts its own, and applies them with `SET`.
const DESCRIBE: &str = "SELECT pg_is_in_recovery(), count(*) < 2 FROM pg_settings \
    WHERE name IN ('DateStyle', 'TimeZone') AND source = 'client'";
/// A PgBouncer that keeps track of named statements gives each a name of its own.
const IS_RENAMED: &str = "SELECT EXISTS (SELECT FROM pg_prepared_statements \
    WHERE statement = current_query() AND name LIKE 'PGBOUNCER%')";
const NAME_IS_TAKEN: &str = "42P05";

pub(crate) struct Session {
    connection: PgConnection,
    is_pooled: bool,
    /// Each statement needs a transaction around it, for its settings.
    wraps_statements: bool,
    has_writer_settings: bool,
}

impl Session {
    /// Refuses a standby, so that no reader stays on one while the writer moves on.
    pub async fn open(server: &Server, writes: bool) -> Result<Self> {
        let mut connection = server.route().await?.connect().await?;
        let described = raw_sql(DESCRIBE).fetch_one(&mut connection).await?;
        let (is_standby, is_pooled): (bool, bool) = (described.try_get(0)?, described.try_get(1)?);
        if is_standby {
            connection.close().await?;
            return Err(StoreError::read_only());
        }
        if is_pooled && !tracks_statements(&mut connection).await? {
            connection.close().await?;
            // An unnamed statement takes two round trips, which must share a transaction.
            connection = server.route().await?.statement_cache_capacity(0).connect().await?;
        } else if !is_pooled && !writes {
            raw_sql(DIRECT_READER).execute(&mut connection).await?;
        }
        let wraps_statements = is_pooled && !writes;
        Ok(Self { connection, is_pooled, wraps_statements, has_writer_settings: false })
    }

    pub fn is_pooled(&self) -> bool {
        self.is_pooled
    }

    pub async fn begin(&mut self) -> sqlx::Result<()> {
        self.wraps_statements = false;
        if !self.is_pooled && !mem::replace(&mut self.has_writer_settings, true) {
            raw_sql(DIRECT_WRITER).execute(&mut self.connection).await?;
        }
        let begin = if self.is_pooled { BEGIN_POOLED } else { BEGIN_DIRECT };
        raw_sql(begin).execute(&mut self.connection).await.map(drop)
    }

    pub async fn execute(&mut self, sql: Sql) -> sqlx::Result<u64> {
        self.wrap(BEGIN_READ).await?;
        let changed = query(sql).execute(&mut self.connection).await?.rows_affected();
        self.wrap("COMMIT").await.map(|()| changed)
    }

    pub async fn fetch(&mut self, sql: Sql) -> sqlx::Result<Vec<Row>> {
        self.wrap(BEGIN_READ).await?;
        let rows = query(sql).map(Row::from).fetch_all(&mut self.connection).await?;
        self.wrap("COMMIT").await.map(|()| rows)
    }

    /// Fails unless the tables can be read and the server takes writes. A pooler keeps this
    /// connection open while the server behind it changes.
    pub async fn ping(&mut self) -> Result<()> {
        let ask = raw_sql("SELECT current_setting('transaction_read_only')::bool FROM pruning");
        let is_read_only: bool = ask.fetch_one(&mut self.connection).await?.try_get(0)?;
        if is_read_only { Err(StoreError::read_only()) } else { Ok(()) }
    }

    pub async fn close(self) -> sqlx::Result<()> {
        self.connection.close().await
    }

    async fn wrap(&mut self, command: &'static str) -> sqlx::Result<()> {
        if self.wraps_statements {
            raw_sql(command).execute(&mut self.connection).await?;
        }
        Ok(())
    }
}

impl Deref for Session {
    type Target = PgConnection;

    fn deref(&self) -> &PgConnection {
        &self.connection
    }
}

impl DerefMut for Session {
    fn deref_mut(&mut self) -> &mut PgConnection {
        &mut self.connection
    }
}

/// Whether the pooler makes a named statement follow us from one server connection to the next.
async fn tracks_statements(connection: &mut PgConnection) -> sqlx::Result<bool> {
    raw_sql("BEGIN").execute(&mut *connection).await?;
    let tracks = match sqlx::query_scalar(IS_RENAMED).fetch_one(&mut *connection).await {
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(NAME_IS_TAKEN) => {
            false
        }
        answer => answer?,
    };
    if !tracks {
        // A rollback would leave the statement on the server, in the next client's way.
        connection.clear_cached_statements().await?;
    }
    raw_sql("ROLLBACK").execute(connection).await.map(|_| tracks)
}
