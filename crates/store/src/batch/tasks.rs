//! A transaction's tasks.
//!
//! Different operations of one transaction can schedule, lease and report on the same task.
//! Scheduling overrides a lease, and a lease overrides the result of an earlier lease. Separate
//! transactions would give the same result, in any order.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::Timestamp;
use subgate_domain::{Task, Work};

use super::Load;
use crate::queues::Queue;
use crate::sql::{Delete, Insert, Update, json, key, sql};
use crate::{Lane, LeasedTask, Writer};

/// Scheduling a running task cancels its lease, so the task runs again. Its current look-up may
/// have been answered before the change that the new hint reports.
const UPSERT: Insert<5> = Insert {
    table: "tasks",
    columns: ["key", "account", "lane", "work", "due_at"],
    on_conflict: "(key) DO UPDATE SET lane = excluded.lane, work = excluded.work, due_at = excluded.due_at, lease = NULL, failures = 0, last_error = NULL",
};

const WITHDRAW: Delete<1> = Delete { table: "tasks", columns: ["key"] };
const FINISH: Delete<2> = Delete { table: "tasks", columns: ["key", "lease"] };

const LEASE: Update<3> = Update {
    table: "tasks",
    columns: ["key", "lease", "due_at"],
    set: "lease = given.lease, due_at = given.due_at",
    matching: "tasks.key BETWEEN given.key AND given.key",
};

/// A result ends its lease, so a task has a lease only while it runs.
const RETRY: Update<4> = Update {
    table: "tasks",
    columns: ["key", "lease", "due_at", "error"],
    set: "due_at = given.due_at, lease = NULL, last_error = COALESCE(given.error, last_error),
        failures = failures + CASE WHEN given.error IS NULL THEN 0 ELSE 1 END",
    matching: "tasks.key BETWEEN given.key AND given.key AND tasks.lease = given.lease",
};

/// The tasks that a transaction has loaded, and its changes to them.
#[derive(Default)]
pub struct Tasks {
    /// By lane.
    due: HashMap<String, Vec<DueTask>>,
    /// Each task's new lease, and when it ends.
    leases: BTreeMap<String, (i64, Timestamp)>,
    /// By key and lease. A result is ignored if the task has a newer lease.
    results: BTreeMap<(String, i64), TaskResult>,
}

struct DueTask {
    key: String,
    failures: u32,
    /// `None` for work that only a newer release understands.
    work: Option<Work>,
}

enum TaskResult {
    Finished,
    Retry { due_at: Option<Timestamp>, error: Option<String> },
}

pub(super) fn select(lane: Lane<'_>, limit: usize, now: Timestamp, load: &mut Load<'_>) {
    let due = sql("tasks WHERE").append(Queue::Tasks(lane).due_by(now));
    let (due, name) = (due.then("ORDER BY due_at LIMIT ?").bind(limit), lane.name());
    load.select(&["key", "failures", "work"], due, move |batch, row| {
        let task = DueTask { key: row.get()?, failures: row.parsed()?, work: row.json().ok() };
        batch.tasks.due.entry(name.clone()).or_default().push(task);
        Ok(())
    });
}

impl Tasks {
    /// Takes at most `limit` of the lane's loaded tasks, until `until`. Work that only a newer
    /// release understands is leased but not returned, and falls due again for that release.
    pub fn lease(&mut self, lane: Lane<'_>, limit: usize, until: Timestamp) -> Vec<LeasedTask> {
        let lease = fastrand::i64(..);
        let mut leased = Vec::new();
        for DueTask { key, failures, work } in
            self.due.remove(&lane.name()).unwrap_or_default().into_iter().take(limit)
        {
            if self.leases.insert(key.clone(), (lease, until)).is_none() {
                leased.extend(work.map(|work| LeasedTask { key, lease, work, failures }));
            }
        }
        leased
    }

    /// Removes a task, unless it has been scheduled or leased again since.
    pub fn finish(&mut self, task: &LeasedTask) {
        self.report(task, TaskResult::Finished);
    }

    /// Delays a task without counting a failure.
    pub fn postpone(&mut self, task: &LeasedTask, due_at: Timestamp) {
        self.report(task, TaskResult::Retry { due_at: Some(due_at), error: None });
    }

    /// With no `retry_at` the task is given up, and waits for an operator.
    pub fn fail(&mut self, task: &LeasedTask, error: &str, retry_at: Option<Timestamp>) {
        self.report(task, TaskResult::Retry { due_at: retry_at, error: Some(error.to_owned()) });
    }

    fn report(&mut self, task: &LeasedTask, result: TaskResult) {
        self.results.insert((task.key.clone(), task.lease), result);
    }

    pub(super) fn stage(self, scheduled: &[Task], writer: &mut Writer) {
        let mut changed = HashSet::new();
        let (mut upserts, mut withdrawals) = (Vec::new(), Vec::new());
        for Task { account, work, due_at } in scheduled {
            let key = key(&work.key(account));
            changed.insert(key.clone());
            let lane = match work {
                Work::Deadline { .. }
                | Work::ScheduleTimer { .. }
                | Work::DuplicateCheck { .. } => Lane::Deadlines,
                Work::Renewal { .. } => Lane::Renewals(account),
                Work::Review { .. } => Lane::Reviews(account),
                _ => Lane::Calls(account),
            };
            match *due_at {
                Some(due_at) => upserts.push([
                    key.into(),
                    account.into(),
                    lane.into(),
                    json(work),
                    due_at.into(),
                ]),
                None => withdrawals.push([key.into()]),
            }
        }
        let mut leases = Vec::new();
        for (key, (lease, until)) in self.leases {
            if changed.insert(key.clone()) {
                leases.push([key.into(), lease.into(), until.into()]);
            }
        }
        let (mut finished, mut retries) = (Vec::new(), Vec::new());
        for ((key, lease), result) in self.results {
            match result {
                _ if changed.contains(&key) => {}
                TaskResult::Finished => finished.push([key.into(), lease.into()]),
                TaskResult::Retry { due_at, error } => {
                    retries.push([key.into(), lease.into(), due_at.into(), error.into()])
                }
            }
        }
        writer.link.stage([
            UPSERT.rows(upserts),
            WITHDRAW.rows(withdrawals),
            LEASE.rows(leases),
            FINISH.rows(finished),
            RETRY.rows(retries),
        ]);
    }
}
