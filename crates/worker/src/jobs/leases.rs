//! Leasing tasks, and recording their results.

use std::time::Duration;

use subgate_domain::{AccountName, after};
use subgate_store::{Keys, Lane, LeasedTask, StoreError};

use crate::Worker;
use crate::write::{Transaction, WriteOp};

/// A [`Lane`] that owns its account's name.
#[derive(Clone)]
pub(super) enum TaskLane {
    Deadlines,
    Calls(AccountName),
    Reviews(AccountName),
}

impl TaskLane {
    pub fn borrowed(&self) -> Lane<'_> {
        match self {
            Self::Deadlines => Lane::Deadlines,
            Self::Calls(account) => Lane::Calls(account),
            Self::Reviews(account) => Lane::Reviews(account),
        }
    }
}

/// Takes at most `limit` of the tasks that have been due for longest.
pub(super) struct Lease {
    pub lane: TaskLane,
    pub length: Duration,
    pub limit: usize,
}

impl WriteOp for Lease {
    type Output = Vec<LeasedTask>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.due_tasks.push((self.lane.borrowed(), self.limit));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        tx.rows.tasks.lease(self.lane.borrowed(), self.limit, after(tx.book.now(), self.length))
    }
}

impl Worker {
    /// With no `retry_in`, the task is given up.
    pub(super) async fn fail_task(
        &self,
        task: &LeasedTask,
        error: &(dyn std::error::Error + Sync),
        retry_in: Option<Duration>,
    ) -> Result<(), StoreError> {
        tracing::warn!(work = ?task.work, %error, ?retry_in, "a task failed");
        let (task, error) = (task.clone(), error.to_string());
        self.change(move |tx| {
            tx.rows.tasks.fail(&task, &error, retry_in.map(|wait| after(tx.book.now(), wait)));
        })
        .await
    }
}
