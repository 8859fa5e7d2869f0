//! The worker's parts, and its start and stop.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use jiff::Timestamp;
use subgate_broker::Broker;
use subgate_domain::{AccountName, Phone, RefusedSender, Rulebook};
use subgate_providers::{Account, Accounts};
use subgate_store::{Store, StoreError};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, RwLock, Semaphore, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::jobs::commands::Repliers;
use crate::write::Queue;
use crate::{Audit, Busy, ChargeReplier, NamedBacklog, Replier, Retention, SinkSettings, jobs};

/// Time to record a call's result, on top of the call's own timeout.
const DRAIN_MARGIN: Duration = Duration::from_secs(5);

/// What a [`Worker`] is built from.
pub struct Parts {
    pub store: Store,
    pub accounts: Accounts,
    pub broker: Option<Broker>,
    pub sinks: Vec<SinkSettings>,
    pub retention: Retention,
}

/// The handle for every operation that changes the store. It is cheap to clone.
#[derive(Clone)]
pub struct Worker(Arc<Shared>);

/// Lets the write loop use a worker without keeping it alive.
pub(crate) struct WeakWorker(Weak<Shared>);

impl WeakWorker {
    pub fn upgrade(&self) -> Option<Worker> {
        self.0.upgrade().map(Worker)
    }
}

struct Shared {
    queue: Queue,
    parts: Parts,
    rulebook: Rulebook,
    clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    /// Caps each account's calls, so that a slow provider delays no other.
    call_limits: HashMap<AccountName, Arc<Semaphore>>,
    tasks_due: watch::Sender<()>,
    last_backlogs: Mutex<Vec<NamedBacklog>>,
    stopping: CancellationToken,
    tracker: TaskTracker,
    /// Each step of a job that runs tasks reads it, so that a writer holds them all back.
    task_gate: Arc<RwLock<()>>,
    running_tasks: TaskTracker,
    runtime: Handle,
}

impl Worker {
    pub fn new(parts: Parts) -> Self {
        Self::with_clock(parts, subgate_clock::now)
    }

    /// A worker whose dates and waits follow `clock`. See [`Self::hold_jobs`] for moving it.
    pub fn with_clock(parts: Parts, clock: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        let call_limit = |account: &Arc<Account>| {
            (account.name().clone(), Arc::new(Semaphore::new(account.max_calls())))
        };
        Self(Arc::new_cyclic(|shared| Shared {
            queue: Queue::start(WeakWorker(shared.clone())),
            rulebook: parts.accounts.rulebook(),
            call_limits: parts.accounts.iter().map(call_limit).collect(),
            parts,
            clock: Box::new(clock),
            tasks_due: watch::Sender::new(()),
            last_backlogs: Mutex::default(),
            stopping: CancellationToken::new(),
            tracker: TaskTracker::new(),
            task_gate: Arc::default(),
            running_tasks: TaskTracker::new(),
            runtime: Handle::current(),
        }))
    }

    /// Starts the background jobs. The repliers format the answers to commands that come by queue.
    pub async fn start_with_charges(
        &self,
        create: Replier,
        charge: ChargeReplier,
    ) -> Result<(), StoreError> {
        jobs::start(self, Repliers { create, charge: Some(charge) }).await
    }

    /// Lets calls and batches that are under way finish, and starts no more.
    pub async fn stop(&self) {
        self.0.stopping.cancel();
        self.0.tracker.close();
        let longest_call = self.accounts().iter().map(|account| account.rules().timeout).max();
        if timeout(longest_call.unwrap_or_default() + DRAIN_MARGIN, self.0.tracker.wait())
            .await
            .is_err()
        {
            tracing::warn!("stopping with work under way; it will be taken up again");
        }
    }

    pub fn store(&self) -> &Store {
        &self.0.parts.store
    }

    pub fn accounts(&self) -> &Accounts {
        &self.0.parts.accounts
    }

    pub fn broker(&self) -> Option<&Broker> {
        self.0.parts.broker.as_ref()
    }

    pub fn sinks(&self) -> &[SinkSettings] {
        &self.0.parts.sinks
    }

    /// In whole milliseconds, as the store keeps times.
    pub fn now(&self) -> Timestamp {
        let now = (self.0.clock)();
        Timestamp::from_millisecond(now.as_millisecond()).unwrap_or(now)
    }

    /// The numbers that `text` can be, in the accounts' countries or with its own country code.
    pub fn phone_readings(&self, text: &str) -> Vec<Phone> {
        Phone::readings(text, self.accounts().iter().filter_map(|account| account.rules().country))
    }

    pub async fn note_refusals(&self, senders: &[RefusedSender]) -> Result<(), StoreError> {
        if senders.is_empty() {
            return Ok(());
        }
        let mut writer = self.store().write().await?;
        writer.add_refusals(senders).await?;
        writer.commit().await
    }

    pub(crate) fn queue(&self) -> &Queue {
        &self.0.queue
    }

    pub(crate) fn rulebook(&self) -> &Rulebook {
        &self.0.rulebook
    }

    pub(crate) fn retention(&self) -> Retention {
        self.0.parts.retention
    }

    pub(crate) fn last_backlogs(&self) -> &Mutex<Vec<NamedBacklog>> {
        &self.0.last_backlogs
    }

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.stopping
    }

    /// A signal that this process has scheduled a task that is due soon.
    pub(crate) fn tasks_due(&self) -> &watch::Sender<()> {
        &self.0.tasks_due
    }

    pub(crate) fn task_gate(&self) -> &Arc<RwLock<()>> {
        &self.0.task_gate
    }

    /// Runs a leased task beside its job.
    pub(crate) fn spawn_task(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn(self.0.running_tasks.track_future(task));
    }

    pub(crate) async fn wait_for_tasks(&self) {
        // A closed tracker still takes tasks. It only has to be closed to be waited for.
        self.0.running_tasks.close();
        self.0.running_tasks.wait().await;
    }

    /// Waits for a call permit, for at most the account's timeout.
    pub(crate) async fn acquire_call_permit(
        &self,
        account: &Account,
    ) -> Result<OwnedSemaphorePermit, Busy> {
        let call_limit = Arc::clone(&self.0.call_limits[account.name()]);
        timeout(account.rules().timeout, call_limit.acquire_owned())
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or(Busy::Calls)
    }

    /// Runs work that [`Self::stop`] waits for, whether or not its caller does.
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.0.tracker.spawn_on(Audit::inherit(self.recording_calls(work)), &self.0.runtime)
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").finish_non_exhaustive()
    }
}
