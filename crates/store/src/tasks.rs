//! The task queue. Leasing a task moves its due time, so the task falls due again if its worker
//! dies.

use jiff::Timestamp;
use serde::Serialize;
use subgate_domain::{AccountName, Work};

use crate::queues::Queue;
use crate::sql::{Row, Value, sql};
use crate::{Backlog, Reader, Result, Writer};

/// A queue of tasks. A backlog in one lane does not delay the tasks of another.
#[derive(Debug, Clone, Copy)]
pub enum Lane<'a> {
    Deadlines,
    Calls(&'a AccountName),
    /// The daily polls of active subscriptions. They have their own lane, because an outage can
    /// make all of them overdue at once.
    Reviews(&'a AccountName),
    /// The charges of schedules. They wait for the account's rate limit, and for the end of a
    /// pause.
    Renewals(&'a AccountName),
}

impl Lane<'_> {
    /// The name in the `tasks` table.
    pub(crate) fn name(self) -> String {
        match self {
            Self::Deadlines => String::new(),
            Self::Calls(account) => account.to_string(),
            Self::Reviews(account) => format!("{account} reviews"),
            Self::Renewals(account) => format!("{account} renewals"),
        }
    }
}

impl From<Lane<'_>> for Value {
    fn from(lane: Lane<'_>) -> Self {
        lane.name().into()
    }
}

/// A task that this worker may run until its lease ends.
#[derive(Debug, Clone)]
pub struct LeasedTask {
    pub(crate) key: String,
    pub(crate) lease: i64,
    pub work: Work,
    pub failures: u32,
}

/// A task whose last attempt failed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct FailingTask {
    pub key: String,
    pub account: AccountName,
    pub work: Work,
    pub failures: u32,
    pub last_error: String,
    /// Null once it has been given up.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub due_at: Option<Timestamp>,
}

impl Reader {
    /// When the lane's first task is due. `None` if none is due by `time`.
    pub async fn first_task_due_by(
        &mut self,
        lane: Lane<'_>,
        time: Timestamp,
    ) -> Result<Option<Timestamp>> {
        let query = sql("SELECT").append(Queue::Tasks(lane).first_due_by(time));
        self.link.one(query, Row::time_or_null).await
    }

    /// The tasks that are due and not yet taken.
    pub async fn task_backlog(&mut self, lane: Lane<'_>, now: Timestamp) -> Result<Backlog> {
        let query = sql("SELECT COUNT(*), MIN(due_at) FROM tasks WHERE");
        self.link.one(query.append(Queue::Tasks(lane).due_by(now)), Backlog::read).await
    }

    pub async fn failing_task_count(&mut self) -> Result<u64> {
        self.link
            .one(sql("SELECT COUNT(*) FROM tasks WHERE last_error IS NOT NULL"), Row::number)
            .await
    }

    pub async fn failing_tasks(&mut self, limit: usize) -> Result<Vec<FailingTask>> {
        let query = sql(
            "SELECT key, account, work, failures, last_error, due_at FROM tasks WHERE last_error IS NOT NULL ORDER BY key LIMIT ?",
        );
        let read = |row: &mut Row| {
            Ok(FailingTask {
                key: row.get()?,
                account: row.parsed()?,
                work: row.json()?,
                failures: row.number()?,
                last_error: row.get()?,
                due_at: row.time_or_null()?,
            })
        };
        self.link.all(query.bind(limit), read).await
    }
}

impl Writer {
    /// Makes a failing task due now. False if there is none with this key.
    pub async fn hurry_task(&mut self, key: &str, now: Timestamp) -> Result<bool> {
        let update = sql("UPDATE tasks SET due_at = ? WHERE key = ? AND last_error IS NOT NULL");
        Ok(self.link.execute(update.bind(now).bind(key)).await? > 0)
    }

    /// Removes a task that has been given up. False if there is none with this key.
    pub async fn discard_task(&mut self, key: &str) -> Result<bool> {
        Ok(self
            .link
            .execute(sql("DELETE FROM tasks WHERE key = ? AND due_at IS NULL").bind(key))
            .await?
            > 0)
    }
}
