//! Runs deadlines and schedules' timers. They make no call, so a whole batch is one transaction.

use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{Backoff, Work, after};
use subgate_store::{Keys, Lane, LeasedTask, StoreError};
use tokio::sync::watch;

use super::leases::{Lease, TaskLane};
use super::{Job, JobError, wait_for_work};
use crate::Worker;
use crate::apply::MAX_BATCH;
use crate::isolate::isolate;
use crate::write::{Transaction, WriteOp};

const LEASE: Duration = Duration::from_secs(10);
const BACKOFF: Backoff =
    Backoff { first: Duration::from_mins(1), longest: Duration::from_hours(1) };

/// The job that runs the deadlines that are due.
pub(super) struct Deadlines {
    worker: Worker,
    wakeup: watch::Receiver<()>,
    /// A task that is due later than this is left for a later step to find.
    look_ahead: Duration,
    next_due: Option<Timestamp>,
}

impl Deadlines {
    pub fn new(worker: &Worker, look_ahead: Duration) -> Self {
        Self {
            worker: worker.clone(),
            wakeup: worker.tasks_due().subscribe(),
            look_ahead,
            next_due: None,
        }
    }

    /// As the last step found it, before it ran what was due.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.next_due
    }
}

impl Job for Deadlines {
    const NAME: &'static str = "deadlines";
    const RUNS_TASKS: bool = true;

    async fn step(&mut self) -> Result<(), JobError> {
        let horizon = after(self.worker.now(), self.look_ahead);
        self.next_due =
            self.worker.store().read().await?.first_task_due_by(Lane::Deadlines, horizon).await?;
        if self.next_due.is_some_and(|due| due <= self.worker.now()) {
            self.worker.run_deadlines().await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        wait_for_work(&mut self.wakeup, self.worker.now(), self.next_due).await;
    }
}

/// The write operation that runs deadline tasks, and renewal tasks that have no charge to make.
pub(super) struct RunDeadlines(pub Vec<LeasedTask>);

impl WriteOp for RunDeadlines {
    type Output = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.extend(self.0.iter().filter_map(|task| task.work.subscription()));
        let compared =
            self.0.iter().filter(|task| matches!(task.work, Work::DuplicateCheck { .. }));
        keys.scheduled_like.extend(compared.filter_map(|task| task.work.subscription()));
    }

    fn rule(&self, tx: &mut Transaction<'_>) {
        for task in &self.0 {
            match task.work.subscription().filter(|id| tx.book.get(*id).is_some()) {
                Some(id) if matches!(task.work, Work::Deadline { .. }) => tx.book.meet_deadline(id),
                Some(id) if matches!(task.work, Work::DuplicateCheck { .. }) => {
                    tx.rows.tasks.finish(task);
                    tx.book.compare_schedules(id);
                }
                Some(id) => {
                    tx.rows.tasks.finish(task);
                    tx.book.advance_schedule(id);
                }
                None => tx.rows.tasks.finish(task),
            }
        }
    }

    fn size(&self) -> usize {
        self.0.len()
    }
}

impl Worker {
    /// Runs one batch of the deadlines that are due.
    pub(crate) async fn run_deadlines(&self) -> Result<(), StoreError> {
        let lease = Lease { lane: TaskLane::Deadlines, length: LEASE, limit: MAX_BATCH };
        let due = self.write_without_unparking(lease).await?;
        let attempt = |part: Range<usize>| self.write(RunDeadlines(due[part].to_vec()));
        for (index, error) in isolate(0..due.len(), attempt).await? {
            let task = &due[index];
            self.fail_task(task, &error, Some(BACKOFF.wait(task.failures))).await?;
        }
        Ok(())
    }
}
