//! Counting what statements read. Unlike a time, a count is the same on a busy machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use sqlx::ConnectOptions;

use super::fixture::Fixture;
use crate::settings::Target;
use crate::sql::{PooledConnection, Sql, sql, sqlite_query};

/// Postgres's counts of rows and index entries, and of pages, in the tables and indexes whose
/// names match `pattern`. They are only kept up within a transaction.
pub async fn rows_and_pages(link: &mut PooledConnection, pattern: &str) -> (i64, i64) {
    let query = sql("SELECT SUM(pg_stat_get_xact_tuples_returned(oid))::bigint,
        SUM(pg_stat_get_xact_blocks_fetched(oid))::bigint FROM pg_class
        WHERE relnamespace = current_schema()::regnamespace AND relname ~ ?");
    link.one(query.bind(pattern), |row| Ok((row.get()?, row.get()?))).await.unwrap()
}

/// Runs a reader's statements again. Returns the rows that Postgres read, or SQLite's steps.
pub async fn work_of(statements: Vec<Sql>, fixture: &Fixture) -> i64 {
    if let Target::Sqlite(options) = &fixture.settings.target {
        let (mut connection, steps) =
            (options.connect().await.unwrap(), Arc::new(AtomicI64::new(0)));
        let counter = Arc::clone(&steps);
        let count = move || counter.fetch_add(1, Ordering::Relaxed) >= 0;
        connection.lock_handle().await.unwrap().set_progress_handler(1, count);
        for statement in statements {
            sqlite_query(statement).execute(&mut connection).await.unwrap();
        }
        return steps.load(Ordering::Relaxed);
    }
    let link = &mut fixture.store.read().await.unwrap().link;
    link.execute(sql("BEGIN")).await.unwrap();
    let (before, _) = rows_and_pages(link, "").await;
    for statement in statements {
        link.execute(statement).await.unwrap();
    }
    let (after, _) = rows_and_pages(link, "").await;
    link.execute(sql("ROLLBACK")).await.unwrap();
    after - before
}
