//! Runs one account's tasks that call its provider.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{AccountName, Backoff, SubscriptionId, Work};
use subgate_providers::Account;
use subgate_store::{Lane, LeasedTask, StoreError};
use tokio::sync::{Semaphore, watch};

use super::{Job, JobError, doze};
use crate::Worker;
use crate::operations::persist;

/// A task may wait for its place, and then make two calls.
const TIMEOUTS_PER_LEASE: u32 = 3;
const LEASE_MARGIN: Duration = Duration::from_secs(2);
const RESEND_BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_mins(1) };

type LaneOf = fn(&AccountName) -> Lane<'_>;

pub(super) struct Calls {
    caller: Caller,
    lane: LaneOf,
    /// A share of the account's calls, so that a backlog of tasks cannot keep creates waiting.
    slots: Arc<Semaphore>,
    news: watch::Receiver<()>,
    next_due: Option<Timestamp>,
}

/// What each running task needs.
#[derive(Clone)]
pub(super) struct Caller {
    pub worker: Worker,
    pub account: Arc<Account>,
}

impl Calls {
    /// Resends, polls of pending subscriptions, and look-ups.
    pub fn urgent(worker: &Worker, account: &Arc<Account>) -> Self {
        Self::new(worker, account, |name| Lane::Calls(name), account.max_calls().div_ceil(2))
    }

    pub fn reviews(worker: &Worker, account: &Arc<Account>) -> Self {
        Self::new(worker, account, |name| Lane::Reviews(name), account.max_calls().div_ceil(4))
    }

    fn new(worker: &Worker, account: &Arc<Account>, lane: LaneOf, slots: usize) -> Self {
        Self {
            caller: Caller { worker: worker.clone(), account: Arc::clone(account) },
            lane,
            slots: Arc::new(Semaphore::new(slots)),
            news: worker.tasks_due().subscribe(),
            next_due: None,
        }
    }
}

impl Job for Calls {
    const NAME: &'static str = "calls";

    async fn step(&mut self) -> Result<(), JobError> {
        let Caller { worker, account } = &self.caller;
        let lane = (self.lane)(account.name());
        self.next_due = worker.store().read().await?.next_task_due(lane).await?;
        if self.next_due.is_none_or(|due| due > worker.now()) {
            return Ok(());
        }
        let slots: Vec<_> =
            std::iter::from_fn(|| Arc::clone(&self.slots).try_acquire_owned().ok()).collect();
        let length = account.rules().timeout * TIMEOUTS_PER_LEASE + LEASE_MARGIN;
        for (task, slot) in worker.lease(lane, length, slots.len()).await?.into_iter().zip(slots) {
            let caller = self.caller.clone();
            worker.spawn(async move {
                if let Err(error) = caller.run(&task).await {
                    tracing::warn!(work = ?task.work, %error, "a task will run again when its lease ends");
                }
                drop(slot);
            });
        }
        Ok(())
    }

    async fn wait(&mut self) {
        drop(self.slots.acquire().await);
        doze(&mut self.news, self.caller.worker.now(), self.next_due).await;
    }
}

impl Caller {
    async fn run(&self, task: &LeasedTask) -> Result<(), StoreError> {
        // Without a place, the task falls due again when its lease ends.
        let Ok(_place) = self.worker.admit_call(&self.account).await else { return Ok(()) };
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
            Work::Deadline { .. } => unreachable!("deadlines have a lane of their own"),
        }
    }

    /// Sends an `unknown` create again, with the same key and body. The create's own deadline, or
    /// its release, withdraws the task.
    async fn resend(&self, task: &LeasedTask, id: SubscriptionId) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        let record = worker.record(id).await?;
        let Some(resend) = record
            .as_ref()
            .and_then(|record| record.resend())
            .filter(|resend| worker.now() < resend.until)
        else {
            return self.finish(task).await;
        };
        match account.create(id, &resend.body, task.failures + 1).await {
            Err(failure) => {
                let wait = RESEND_BACKOFF.wait_at_least(task.failures, failure.retry_after);
                worker.fail_task(task, &failure, Some(wait)).await
            }
            created => persist(|| worker.settle_create(id, &created)).await,
        }
    }

    pub async fn finish(&self, task: &LeasedTask) -> Result<(), StoreError> {
        let mut writer = self.worker.store().write().await?;
        writer.finish_task(task).await?;
        writer.commit().await
    }
}
