//! Tasks. Leasing one moves its due time, so a worker that dies simply lets it fall due again.

use jiff::Timestamp;
use serde::Serialize;
use subgate_domain::{AccountName, Task, Work};

use crate::sql::{Insert, Row, Value, json, key, sql, texts};
use crate::{Backlog, Reader, Result, Writer};

/// Scheduling a task that is running voids its lease, so it runs again: the look-up under way
/// may have been answered before the change that a new hint is about.
const UPSERT: Insert<5> = Insert {
    table: "tasks",
    columns: ["key", "account", "lane", "work", "due_at"],
    on_conflict: "(key) DO UPDATE SET lane = excluded.lane, work = excluded.work, due_at = excluded.due_at, lease = NULL, failures = 0, last_error = NULL",
};

/// Tasks that wait for each other and for no others.
#[derive(Debug, Clone, Copy)]
pub enum Lane<'a> {
    Deadlines,
    Calls(&'a AccountName),
    /// Apart from the other calls, since a day of them is overdue after a day's outage.
    Reviews(&'a AccountName),
}

impl From<Lane<'_>> for Value {
    fn from(lane: Lane<'_>) -> Self {
        match lane {
            Lane::Deadlines => "".into(),
            Lane::Calls(account) => account.into(),
            Lane::Reviews(account) => format!("{account} reviews").into(),
        }
    }
}

#[derive(Debug, Clone)]
pub struct LeasedTask {
    key: String,
    lease: i64,
    pub work: Work,
    pub failures: u32,
}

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
    pub async fn next_task_due(&mut self, lane: Lane<'_>) -> Result<Option<Timestamp>> {
        self.link
            .one(sql("SELECT MIN(due_at) FROM tasks WHERE lane = ?").bind(lane), Row::time_or_null)
            .await
    }

    /// The tasks that are due and not yet taken.
    pub async fn task_backlog(&mut self, lane: Lane<'_>, now: Timestamp) -> Result<Backlog> {
        let query = sql("SELECT COUNT(*), MIN(due_at) FROM tasks WHERE lane = ? AND due_at <= ?");
        self.link.one(query.bind(lane).bind(now), Backlog::read).await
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
    pub(crate) async fn save_tasks(&mut self, tasks: &[Task]) -> Result<()> {
        let key_of = |task: &Task| key(&task.work.key(&task.account));
        let (scheduled, withdrawn): (Vec<_>, Vec<_>) =
            tasks.iter().partition(|task| task.due_at.is_some());
        if !withdrawn.is_empty() {
            let keys = texts(withdrawn.into_iter().map(key_of));
            self.link.execute(sql("DELETE FROM tasks WHERE key IN ?").bind(keys)).await?;
        }
        let rows = scheduled.into_iter().map(|task| {
            let lane = match task.work {
                Work::Deadline { .. } => Lane::Deadlines,
                Work::Review { .. } => Lane::Reviews(&task.account),
                _ => Lane::Calls(&task.account),
            };
            [
                key_of(task).into(),
                (&task.account).into(),
                lane.into(),
                json(&task.work),
                task.due_at.into(),
            ]
        });
        self.link.insert(&UPSERT, rows);
        Ok(())
    }

    /// Takes the tasks that have been due for longest, until `until`.
    pub async fn lease_tasks(
        &mut self,
        lane: Lane<'_>,
        now: Timestamp,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<LeasedTask>> {
        let lease = fastrand::i64(..);
        let update = sql("UPDATE tasks SET due_at = ?, lease = ? WHERE key IN
            (SELECT key FROM tasks WHERE lane = ? AND due_at <= ? ORDER BY due_at LIMIT ?) RETURNING key, failures, work");
        let read = |row: &mut Row| Ok((row.get::<String>()?, row.number()?, row.json()));
        let rows = self
            .link
            .all(update.bind(until).bind(lease).bind(lane).bind(now).bind(limit), read)
            .await?;
        // Work that only a newer release understands stays leased, and falls due again for it.
        let known = |(key, failures, work): (_, _, Result<Work>)| {
            Some(LeasedTask { key, lease, work: work.ok()?, failures })
        };
        Ok(rows.into_iter().filter_map(known).collect())
    }

    /// Removes a task, unless it has been scheduled or leased again since.
    pub async fn finish_task(&mut self, task: &LeasedTask) -> Result<()> {
        let delete = sql("DELETE FROM tasks WHERE key = ? AND lease = ?");
        self.link.execute(delete.bind(task.key.as_str()).bind(task.lease)).await.map(drop)
    }

    /// Puts a task off without counting a failure.
    pub async fn postpone_task(&mut self, task: &LeasedTask, due_at: Timestamp) -> Result<()> {
        let update = sql("UPDATE tasks SET due_at = ? WHERE key = ? AND lease = ?");
        self.link
            .execute(update.bind(due_at).bind(task.key.as_str()).bind(task.lease))
            .await
            .map(drop)
    }

    /// With no `retry_at` the task is given up, and waits for an operator.
    pub async fn fail_task(
        &mut self,
        task: &LeasedTask,
        error: &str,
        retry_at: Option<Timestamp>,
    ) -> Result<()> {
        let update = sql(
            "UPDATE tasks SET failures = failures + 1, last_error = ?, due_at = ? WHERE key = ? AND lease = ?",
        );
        self.link
            .execute(update.bind(error).bind(retry_at).bind(task.key.as_str()).bind(task.lease))
            .await
            .map(drop)
    }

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
