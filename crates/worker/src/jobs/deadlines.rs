//! Runs deadline tasks. They make no call, so a whole batch is one transaction.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::Backoff;
use subgate_store::{Lane, LeasedTask, StoreError, Wanted};
use tokio::sync::watch;

use super::{Job, JobError, doze};
use crate::Worker;
use crate::apply::MAX_BATCH;
use crate::isolate::isolate;

const LEASE: Duration = Duration::from_secs(10);
const BACKOFF: Backoff =
    Backoff { first: Duration::from_mins(1), longest: Duration::from_hours(1) };

pub(super) struct Deadlines {
    worker: Worker,
    news: watch::Receiver<()>,
    next_due: Option<Timestamp>,
}

impl Deadlines {
    pub fn new(worker: &Worker) -> Self {
        Self { worker: worker.clone(), news: worker.tasks_due().subscribe(), next_due: None }
    }
}

impl Job for Deadlines {
    const NAME: &'static str = "deadlines";

    async fn step(&mut self) -> Result<(), JobError> {
        self.next_due = self.worker.store().read().await?.next_task_due(Lane::Deadlines).await?;
        if self.next_due.is_some_and(|due| due <= self.worker.now()) {
            self.worker.meet_deadlines().await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        doze(&mut self.news, self.worker.now(), self.next_due).await;
    }
}

impl Worker {
    /// Runs one batch of the deadlines that are due.
    pub(crate) async fn meet_deadlines(&self) -> Result<(), StoreError> {
        let due = self.lease(Lane::Deadlines, LEASE, MAX_BATCH).await?;
        for (task, error) in isolate(&due, |part| self.meet_together(part)).await? {
            self.fail_task(task, &error, Some(BACKOFF.wait(task.failures))).await?;
        }
        Ok(())
    }

    async fn meet_together(&self, tasks: &[LeasedTask]) -> Result<(), StoreError> {
        let wanted = Wanted {
            ids: tasks.iter().filter_map(|task| task.work.subscription()).collect(),
            ..Wanted::default()
        };
        let mut turn = self.turn().await?;
        turn.load(&wanted).await?;
        for task in tasks {
            match task.work.subscription().filter(|id| turn.book.get(*id).is_some()) {
                Some(id) => turn.book.meet_deadline(id),
                None => turn.writer.finish_task(task).await?,
            }
        }
        turn.commit().await
    }
}
