//! A connection pool with a timeout on every operation.
//!
//! sqlx's pool is not used. It pings a returned connection with no timeout, so a connection whose
//! server has gone silent keeps its slot forever. Here a connection that fails, is slow or is
//! interrupted is dropped.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use super::{Connection, Insert, Row, Rows, Sql, Steps, Value};
use crate::settings::Target;
use crate::{Result, StoreError};

const WAIT_TIMEOUT: Duration = Duration::from_secs(10);
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
/// A remote connection that has been idle for longer is pinged before it is used.
const PING_AFTER_IDLE: Duration = Duration::from_millis(500);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// A bounded set of connections, which are opened when needed.
pub(crate) struct Pool {
    target: Target,
    writes: bool,
    permits: Arc<Semaphore>,
    idle: Mutex<Vec<(Connection, Instant)>>,
    /// A socket dies with the runtime that opened it, and a listener's runtimes stop first.
    runtime: Handle,
}

impl Pool {
    pub fn new(target: Target, writes: bool, size: usize) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(size));
        Arc::new(Self {
            target,
            writes,
            permits,
            idle: Mutex::default(),
            runtime: Handle::current(),
        })
    }

    pub async fn acquire(self: &Arc<Self>) -> Result<PooledConnection> {
        let permit = timeout(WAIT_TIMEOUT, Arc::clone(&self.permits).acquire_owned()).await?;
        let permit = permit.map_err(|_| sqlx::Error::PoolClosed)?;
        let connection = match self.reuse().await {
            Some(connection) => connection,
            None => {
                let pool = Arc::clone(self);
                let opening = self
                    .runtime
                    .spawn(async move { Connection::open(&pool.target, pool.writes).await });
                opening.await.map_err(|_| sqlx::Error::WorkerCrashed)??
            }
        };
        Ok(PooledConnection {
            pool: Arc::clone(self),
            permit: Some(permit),
            connection: Some(connection),
            in_transaction: false,
            staged: Steps::default(),
        })
    }

    pub async fn close(&self) {
        self.permits.close();
        let idle = std::mem::take(&mut *self.idle());
        for (connection, _) in idle {
            let _ = timeout(PING_TIMEOUT, connection.close()).await;
        }
    }

    async fn reuse(&self) -> Option<Connection> {
        let (mut connection, since) = self.idle().pop()?;
        if connection.is_remote() && since.elapsed() > PING_AFTER_IDLE {
            let alive = matches!(timeout(PING_TIMEOUT, connection.command("")).await, Ok(Ok(())));
            if !alive {
                self.idle().clear();
                return None;
            }
        }
        Some(connection)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Connection, Instant)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A connection that is in use. Dropping it rolls back what was not committed.
pub(crate) struct PooledConnection {
    pool: Arc<Pool>,
    permit: Option<OwnedSemaphorePermit>,
    connection: Option<Connection>,
    in_transaction: bool,
    staged: Steps,
}

/// Takes the connection out for one step, and puts it back only if that step succeeds.
macro_rules! step {
    ($link:ident.$($call:tt)+) => {{
        let mut connection = $link.connection.take().ok_or(StoreError::Unavailable(sqlx::Error::PoolClosed))?;
        let value = timeout(STATEMENT_TIMEOUT, connection.$($call)+).await??;
        $link.connection = Some(connection);
        value
    }};
}

impl PooledConnection {
    pub fn is_remote(&self) -> bool {
        self.connection.as_ref().is_some_and(Connection::is_remote)
    }

    pub async fn begin(&mut self) -> Result<()> {
        step!(self.begin());
        self.in_transaction = true;
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<()> {
        step!(self.commit(mem::take(&mut self.staged)));
        self.in_transaction = false;
        Ok(())
    }

    pub async fn ping(&mut self) -> Result<()> {
        step!(self.ping());
        Ok(())
    }

    pub async fn drop_old_pages(&mut self) -> Result<bool> {
        Ok(step!(self.drop_old_pages()))
    }

    pub async fn execute(&mut self, sql: Sql) -> Result<u64> {
        self.send_staged().await?;
        Ok(step!(self.execute(sql)))
    }

    pub async fn all<T>(
        &mut self,
        sql: Sql,
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.rows(sql).await?.iter_mut().map(read).collect()
    }

    pub async fn rows(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.send_staged().await?;
        Ok(step!(self.fetch(sql)))
    }

    pub async fn first<T>(
        &mut self,
        sql: Sql,
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, read).await?.into_iter().next())
    }

    /// For a statement that always gives one row.
    pub async fn one<T>(&mut self, sql: Sql, read: impl Fn(&mut Row) -> Result<T>) -> Result<T> {
        self.first(sql, read).await?.ok_or_else(StoreError::corrupt::<T>)
    }

    /// Adds changes, of which no two may touch the same row. They are sent before the next
    /// statement or with the commit, in the order of these calls, and any error comes then.
    pub fn stage(&mut self, changes: impl IntoIterator<Item = Rows>) {
        self.staged.add(changes);
    }

    /// As [`Self::stage`], for one insert.
    pub fn insert<const N: usize>(
        &mut self,
        insert: &'static Insert<N>,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) {
        self.stage([insert.rows(rows)]);
    }

    async fn send_staged(&mut self) -> Result<()> {
        if !self.staged.0.is_empty() {
            step!(self.send(mem::take(&mut self.staged)));
        }
        Ok(())
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        let Some(mut connection) = self.connection.take() else {
            // Whatever broke this connection has probably broken the others.
            self.pool.idle().retain(|(other, _)| !other.is_remote());
            return;
        };
        if !self.in_transaction {
            return self.pool.idle().push((connection, Instant::now()));
        }
        let (pool, permit) = (Arc::clone(&self.pool), self.permit.take());
        self.pool.runtime.spawn(async move {
            if let Ok(Ok(())) = timeout(PING_TIMEOUT, connection.command("ROLLBACK")).await {
                pool.idle().push((connection, Instant::now()));
            }
            drop(permit);
        });
    }
}
