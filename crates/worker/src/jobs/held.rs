//! Running the tasks by hand, for a caller that moves the worker's clock.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::after;
use subgate_store::StoreError;
use tokio::sync::OwnedRwLockWriteGuard;

use super::blocked::BlockedRenewals;
use super::calls::Calls;
use super::deadlines::Deadlines;
use super::renewals::Renewals;
use super::{Job, JobError};
use crate::Worker;

/// Short enough that an account's schedules never seem to be idle.
const LONGEST_STEP: Duration = Duration::from_hours(23);
/// While a renewal waits, so that it is found soon after it counts as blocked.
const WAITING_STEP: Duration = Duration::from_hours(1);

/// While this exists, no background job runs a task. So the clock can move without passing the
/// deadline of a call that is under way.
pub struct HeldJobs {
    worker: Worker,
    deadlines: Deadlines,
    calls: Vec<Calls>,
    renewals: Vec<Renewals>,
    _gate: OwnedRwLockWriteGuard<()>,
}

impl Worker {
    /// Returns once the tasks that are under way have ended.
    pub async fn hold_jobs(&self) -> HeldJobs {
        let gate = Arc::clone(self.task_gate()).write_owned().await;
        self.wait_for_tasks().await;
        HeldJobs {
            worker: self.clone(),
            deadlines: Deadlines::new(self, LONGEST_STEP),
            calls: Calls::of_every_account(self, LONGEST_STEP).collect(),
            renewals: self
                .charging_accounts()
                .map(|it| Renewals::new(self, it, LONGEST_STEP))
                .collect(),
            _gate: gate,
        }
    }
}

impl HeldJobs {
    /// Runs every task that is due by the worker's clock. Returns when to run them next.
    pub async fn run_due(&mut self) -> Result<Timestamp, StoreError> {
        let next = self.run_rounds().await.map_err(|error| match error {
            JobError::Store(error) => error,
            JobError::Broker(_) | JobError::Panicked => {
                unreachable!("these jobs use only the store")
            }
        })?;
        let (worker, mut step) = (&self.worker, LONGEST_STEP);
        for account in worker.accounts().iter() {
            let mut reader = worker.store().read().await?;
            if !reader.renewals_due_by(account.name(), worker.now(), 1).await?.is_empty() {
                step = WAITING_STEP;
            }
        }
        Ok(next.into_iter().fold(after(worker.now(), step), Ord::min))
    }

    /// One task can make another due, so the rounds go on until one finds nothing.
    async fn run_rounds(&mut self) -> Result<Option<Timestamp>, JobError> {
        BlockedRenewals(self.worker.clone()).step().await?;
        loop {
            let mut times = Vec::new();
            for job in &mut self.renewals {
                job.step().await?;
                self.worker.wait_for_tasks().await;
                times.push(job.next_due());
            }
            for job in &mut self.calls {
                job.step().await?;
                self.worker.wait_for_tasks().await;
                times.push(job.next_due());
            }
            self.deadlines.step().await?;
            times.push(self.deadlines.next_due());
            let next = times.into_iter().flatten().min();
            if next.is_none_or(|due| due > self.worker.now()) {
                return Ok(next);
            }
        }
    }
}
