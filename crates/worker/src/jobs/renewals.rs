//! Starts one account's renewals: the charges of its schedules that are due.
//!
//! A step leases as many tasks as the account's rate limit, breaker and free slots allow. `renewal`
//! runs each of them.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{AccountName, Charging, after, elapsed};
use subgate_providers::Account;
use subgate_store::{Keys, Lane, LeasedTask, StoreError, Wanted};
use tokio::sync::{Semaphore, watch};
use tokio::time::sleep;

use super::calls::TaskRunner;
use super::deadlines::RunDeadlines;
use super::{Job, JobError, TASK_POLL, wait_for_work};
use crate::Worker;
use crate::write::{Transaction, WriteOp};

/// How often an account with nothing due records that its schedules are running.
const HEARTBEAT: Duration = Duration::from_mins(5);
/// Before its charge begins, a task may wait for a call permit and make a look-up. A task that
/// takes longer is run twice, which makes no second charge.
const TIMEOUTS_PER_LEASE: u32 = 2;
const LEASE_MARGIN: Duration = Duration::from_secs(2);

/// The job that runs one account's renewal tasks.
pub(super) struct Renewals {
    runner: TaskRunner,
    /// Half of the account's calls, so that renewals cannot keep creates waiting.
    slots: Arc<Semaphore>,
    wakeup: watch::Receiver<()>,
    /// A task that is due later than this is left for a later step to find.
    look_ahead: Duration,
    next_due: Option<Timestamp>,
    /// As this job last saw it.
    charging: Charging,
    /// The rate limit allows no renewal before this.
    paced_until: Timestamp,
}

impl Renewals {
    pub fn new(worker: &Worker, account: &Arc<Account>, look_ahead: Duration) -> Self {
        Self {
            runner: TaskRunner { worker: worker.clone(), account: Arc::clone(account) },
            slots: Arc::new(Semaphore::new(slot_count(account))),
            wakeup: worker.tasks_due().subscribe(),
            look_ahead,
            next_due: None,
            charging: Charging::default(),
            paced_until: Timestamp::MIN,
        }
    }

    /// When the next renewal may start, as the last step found it.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.next_due
    }

    /// The lease to write, unless nothing can start and no heartbeat is due.
    async fn next_lease(&mut self) -> Result<Option<LeaseRenewals>, StoreError> {
        let TaskRunner { worker, account } = &self.runner;
        let (mut reader, name, now) = (worker.store().read().await?, account.name(), worker.now());
        let first =
            reader.first_task_due_by(Lane::Renewals(name), after(now, self.look_ahead)).await?;
        if self.charging.holds_renewals() {
            let stored = reader.charging().await?.into_iter().find(|(other, _)| other == name);
            self.charging = stored.map(|(_, charging)| charging).unwrap_or_default();
        }
        // The clock may have been set back since.
        self.paced_until = self.paced_until.min(after(now, Duration::from_secs(2)));
        self.next_due =
            first.and_then(|due| self.charging.allows_renewal_at(due.max(self.paced_until)));
        let is_due = self.next_due.is_some_and(|due| due <= now);
        let has_run = |ran_at: Timestamp| now.duration_since(ran_at).unsigned_abs() < HEARTBEAT;
        if !is_due && self.charging.schedules_ran_at.is_some_and(has_run) {
            return Ok(None);
        }
        let free = self.slots.available_permits();
        Ok(Some(LeaseRenewals {
            account: name.clone(),
            has_schedules: is_due || reader.has_running_schedules(name).await?,
            limit: if is_due { free } else { 0 },
            is_idle: free == slot_count(account),
            length: account.rules().timeout * TIMEOUTS_PER_LEASE + LEASE_MARGIN,
        }))
    }

    /// Starts the renewals that are due, and returns the tasks that have something else to do.
    async fn start(&self, tasks: Vec<LeasedTask>) -> Result<Vec<LeasedTask>, StoreError> {
        let worker = &self.runner.worker;
        let ids = tasks.iter().filter_map(|task| task.work.subscription()).collect();
        let wanted = Wanted { ids, ..Wanted::default() };
        let records = worker.store().read().await?.records(&wanted).await?;
        let mut rest = Vec::new();
        for task in tasks {
            let record =
                records.iter().find(|it| Some(it.subscription.id) == task.work.subscription());
            let Some(due) = record.and_then(|it| self.runner.due_renewal(it, &self.charging))
            else {
                rest.push(task);
                continue;
            };
            // Only this job takes slots, and it leased no more tasks than there were free ones.
            let (runner, slot) = (self.runner.clone(), Arc::clone(&self.slots).try_acquire_owned());
            worker.spawn_task(async move {
                if let Err(error) = runner.renew(&task, due).await {
                    tracing::warn!(work = ?task.work, %error, "a renewal will be taken up again");
                }
                drop(slot);
            });
        }
        Ok(rest)
    }

    fn log_hold(&self, new: &Charging) {
        let account = self.runner.account.name();
        if let Some(pause) = new.pause.filter(|_| self.charging.pause.is_none()) {
            tracing::warn!(%account, reason = %pause.reason, "charging is paused, so no renewal is made");
        }
        if let Some(breaker) = new.breaker.as_ref().filter(|_| self.charging.breaker.is_none()) {
            tracing::warn!(%account, cause = breaker.cause, "the circuit breaker is open, so renewals wait");
        }
    }
}

fn slot_count(account: &Account) -> usize {
    account.max_calls().div_ceil(2)
}

impl Job for Renewals {
    const NAME: &'static str = "renewals";
    const RUNS_TASKS: bool = true;

    async fn step(&mut self) -> Result<(), JobError> {
        let Some(lease) = self.next_lease().await? else { return Ok(()) };
        let (tasks, charging, paced_until) =
            self.runner.worker.write_without_unparking(lease).await?;
        self.log_hold(&charging);
        (self.charging, self.paced_until) = (charging, paced_until);
        let rest = if tasks.is_empty() { tasks } else { self.start(tasks).await? };
        if !rest.is_empty() {
            self.runner.worker.write(RunDeadlines(rest)).await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        let TaskRunner { worker, account } = &self.runner;
        let pace = elapsed(worker.now(), self.paced_until).min(TASK_POLL);
        if !pace.is_zero() {
            sleep(pace).await;
        }
        let needed = if self.charging.is_failing() { slot_count(account) } else { 1 };
        drop(self.slots.acquire_many(needed as u32).await);
        wait_for_work(&mut self.wakeup, worker.now(), self.next_due).await;
    }
}

/// Records that schedules are running, and leases as many tasks as the rate limit allows.
struct LeaseRenewals {
    account: AccountName,
    has_schedules: bool,
    limit: usize,
    /// This worker has no renewal under way.
    is_idle: bool,
    length: Duration,
}

impl WriteOp for LeaseRenewals {
    /// With the tasks, when the rate limit allows more.
    type Output = (Vec<LeasedTask>, Charging, Timestamp);

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.due_tasks.push((Lane::Renewals(&self.account), self.limit));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Self { account, has_schedules, limit, is_idle, length } = self;
        tx.book.note_schedules_run(account, *has_schedules);
        let mut limit = tx.book.renewal_allowance(account).min(*limit);
        // After a failure they go one by one, so that the breaker opens before many have failed.
        if tx.book.charging(account).is_failing() {
            limit = limit.min(usize::from(*is_idle));
        }
        let now = tx.book.now();
        let tasks = tx.rows.tasks.lease(Lane::Renewals(account), limit, after(now, *length));
        tx.book.count_renewals(account, tasks.len());
        (tasks, tx.book.charging(account).clone(), after(now, tx.book.pace_wait(account)))
    }
}
