//! Runs one account's tasks that call its provider.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{Backoff, SubscriptionId, Work, after};
use subgate_providers::Account;
use subgate_store::{Keys, LeasedTask, StoreError};
use tokio::sync::{Semaphore, watch};

use super::leases::{Lease, TaskLane};
use super::{Job, JobError, wait_for_work};
use crate::Worker;
use crate::driver::Request;
use crate::operations::create::{CreateCall, CreateOutcome};
use crate::write::Transaction;

/// A task may wait for a call permit, and then make two calls.
const TIMEOUTS_PER_LEASE: u32 = 3;
const LEASE_MARGIN: Duration = Duration::from_secs(2);
const RESEND_BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_mins(1) };

/// The job that runs one lane of an account's tasks.
pub(super) struct Calls {
    runner: TaskRunner,
    lane: TaskLane,
    /// Only a part of the account's calls, so that a backlog of tasks cannot delay creates.
    slots: Arc<Semaphore>,
    wakeup: watch::Receiver<()>,
    /// A task that is due later than this is left for a later step to find.
    look_ahead: Duration,
    next_due: Option<Timestamp>,
    /// The last lease got all that it asked for, so more is probably due.
    has_backlog: bool,
}

/// Runs the tasks of one account. Each kind of task adds its method in a file of its own.
#[derive(Clone)]
pub(super) struct TaskRunner {
    pub worker: Worker,
    pub account: Arc<Account>,
}

impl Calls {
    /// One lane for resends, polls of pending subscriptions and look-ups, and one for reviews.
    pub fn of_every_account(worker: &Worker, look_ahead: Duration) -> impl Iterator<Item = Self> {
        worker.calling_accounts().flat_map(move |account| {
            let (name, calls) = (account.name(), account.max_calls());
            let urgent = (TaskLane::Calls(name.clone()), calls.div_ceil(2));
            let reviews = (TaskLane::Reviews(name.clone()), calls.div_ceil(4));
            let lanes = [urgent].into_iter().chain(account.rules().looks_up.then_some(reviews));
            lanes.map(move |(lane, slots)| Self::new(worker, account, lane, slots, look_ahead))
        })
    }

    /// As the last step found it, before it ran what was due.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.next_due
    }

    fn new(
        worker: &Worker,
        account: &Arc<Account>,
        lane: TaskLane,
        slots: usize,
        look_ahead: Duration,
    ) -> Self {
        Self {
            runner: TaskRunner { worker: worker.clone(), account: Arc::clone(account) },
            lane,
            slots: Arc::new(Semaphore::new(slots)),
            wakeup: worker.tasks_due().subscribe(),
            look_ahead,
            next_due: None,
            has_backlog: false,
        }
    }
}

impl Job for Calls {
    const NAME: &'static str = "calls";
    const RUNS_TASKS: bool = true;

    async fn step(&mut self) -> Result<(), JobError> {
        let TaskRunner { worker, account } = &self.runner;
        if !self.has_backlog {
            let horizon = after(worker.now(), self.look_ahead);
            self.next_due = worker
                .store()
                .read()
                .await?
                .first_task_due_by(self.lane.borrowed(), horizon)
                .await?;
            if self.next_due.is_none_or(|due| due > worker.now()) {
                return Ok(());
            }
        }
        let slots: Vec<_> =
            std::iter::from_fn(|| Arc::clone(&self.slots).try_acquire_owned().ok()).collect();
        let length = account.rules().timeout * TIMEOUTS_PER_LEASE + LEASE_MARGIN;
        let lease = Lease { lane: self.lane.clone(), length, limit: slots.len() };
        let tasks = worker.write_without_unparking(lease).await?;
        self.has_backlog = tasks.len() == slots.len();
        for (task, slot) in tasks.into_iter().zip(slots) {
            let runner = self.runner.clone();
            worker.spawn_task(async move {
                if let Err(error) = runner.run(&task).await {
                    tracing::warn!(work = ?task.work, %error, "a task will run again when its lease ends");
                }
                drop(slot);
            });
        }
        Ok(())
    }

    async fn wait(&mut self) {
        drop(self.slots.acquire().await);
        wait_for_work(&mut self.wakeup, self.runner.worker.now(), self.next_due).await;
    }
}

impl TaskRunner {
    async fn run(&self, task: &LeasedTask) -> Result<(), StoreError> {
        // A cancel takes a permit of its own.
        if let Work::Cancel { subscription } = task.work {
            return self.worker.run_planned_cancel(task, subscription).await;
        }
        // Without a permit, the task falls due again when its lease ends.
        let Ok(_permit) = self.worker.acquire_call_permit(&self.account).await else {
            return Ok(());
        };
        match &task.work {
            Work::Resend { subscription } => self.resend(task, *subscription).await,
            Work::Poll { subscription } | Work::Review { subscription } => {
                self.poll(task, *subscription).await
            }
            Work::SubscriptionLookup { provider_id, delivery } => {
                self.follow_subscription(task, provider_id, *delivery).await
            }
            Work::PaymentLookup { provider_id, delivery } => {
                self.follow_payment(task, provider_id, *delivery).await
            }
            Work::RefundLookup { provider_id, delivery } => {
                self.follow_refund(task, provider_id, *delivery).await
            }
            Work::ChargeCheck { payment, provider_id, .. } => {
                self.run_charge_task(task, *payment, provider_id).await
            }
            Work::RefundCheck { payment, provider_id } => {
                self.run_refund_task(task, *payment, provider_id).await
            }
            Work::Cancel { .. } => unreachable!("it has run above"),
            Work::Deadline { .. }
            | Work::ScheduleTimer { .. }
            | Work::DuplicateCheck { .. }
            | Work::Renewal { .. } => {
                unreachable!("these have lanes of their own")
            }
        }
    }

    /// Sends an `unknown` create again, with the same key and body. The create's own deadline, or
    /// its release, withdraws the task.
    async fn resend(&self, task: &LeasedTask, id: SubscriptionId) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        match worker.call_for_task(account, Resend { id, task: task.clone() }, None).await? {
            Ok(CreateOutcome::Unknown(failure)) => {
                let wait = RESEND_BACKOFF.wait_at_least(task.failures, failure.retry_after);
                worker.fail_task(task, &failure, Some(wait)).await
            }
            Ok(_) | Err(()) => Ok(()),
        }
    }
}

struct Resend {
    id: SubscriptionId,
    task: LeasedTask,
}

impl Request for Resend {
    type Call = CreateCall;
    type NoCall = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.id);
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<CreateCall, ()> {
        let body = tx.book.begin_resend(self.id).ok_or_else(|| tx.rows.tasks.finish(&self.task))?;
        Ok(CreateCall { id: self.id, body, attempt: self.task.failures + 1 })
    }
}
