//! Everything that the sandbox remembers, all of it bounded and in memory.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use jiff::Timestamp;
use tokio::{
    sync::{Notify, mpsc},
    task::JoinSet,
};

use crate::{
    Behaviour, Call, ClockRequest, ControlError, Credit, Debit, Decline, Operation, Provider,
    Script, SentWebhook, Subscription,
    signing_key::SigningKey,
    webhooks::{Webhook, WebhookTarget},
};

const MAX_SUBSCRIPTIONS: usize = 10_000;
const MAX_LOG_ENTRIES: usize = 5_000;
const MAX_DEBITS: usize = 200_000;
const MAX_BACKGROUND_TASKS: usize = 1_000;

pub(crate) type Clock = Box<dyn Fn() -> Timestamp + Send + Sync>;

/// The sandbox's data, which one lock protects.
pub(crate) struct State {
    pub url: String,
    pub signing_key: SigningKey,
    pub subscriptions: BoundedLog<Subscription, MAX_SUBSCRIPTIONS>,
    pub calls: BoundedLog<Call, MAX_LOG_ENTRIES>,
    pub webhooks: BoundedLog<SentWebhook, MAX_LOG_ENTRIES>,
    pub debits: BoundedLog<Debit, MAX_DEBITS>,
    pub declines: BoundedLog<Decline, MAX_DEBITS>,
    pub credits: BoundedLog<Credit, MAX_DEBITS>,
    pub behaviours: HashMap<Provider, Behaviour>,
    /// Each with the time at which it ends.
    pub outages: HashMap<(Provider, Operation), (Timestamp, Script)>,
    /// Webhooks by the time at which they are due, and then in the order in which they were made.
    pub waiting_webhooks: BTreeMap<(Timestamp, u64), (Provider, Webhook)>,
    /// Whether every webhook waits for the caller, who takes or posts it.
    pub keeps_webhooks: bool,
    pub scripts: HashMap<(Provider, Operation), VecDeque<Script>>,
    pub webhook_targets: HashMap<Provider, WebhookTarget>,
    pub gateway_url: String,
    pub background: JoinSet<()>,
    pub clock_owner: Option<mpsc::Sender<ClockRequest>>,
    clock: Clock,
    last_serial: u64,
}

impl State {
    pub fn new(url: String, gateway_url: String, signing_key: SigningKey, clock: Clock) -> Self {
        Self {
            url,
            signing_key,
            subscriptions: BoundedLog(VecDeque::new()),
            calls: BoundedLog(VecDeque::new()),
            webhooks: BoundedLog(VecDeque::new()),
            debits: BoundedLog(VecDeque::new()),
            declines: BoundedLog(VecDeque::new()),
            credits: BoundedLog(VecDeque::new()),
            behaviours: HashMap::new(),
            outages: HashMap::new(),
            waiting_webhooks: BTreeMap::new(),
            keeps_webhooks: false,
            clock_owner: None,
            clock,
            scripts: HashMap::new(),
            webhook_targets: HashMap::new(),
            gateway_url,
            background: JoinSet::new(),
            // Ahead of any id from an earlier run, which a gateway's database may still hold.
            // Microseconds stay below 2^53, so JavaScript reads the ids exactly.
            last_serial: Timestamp::now().as_microsecond().unsigned_abs(),
        }
    }

    pub fn now(&self) -> Timestamp {
        (self.clock)()
    }

    pub fn later(&self, wait: Duration) -> Timestamp {
        self.now().checked_add(wait).unwrap_or(Timestamp::MAX)
    }

    pub fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    pub fn checkout_url(&self, subscription: &Subscription) -> String {
        format!("{}/checkout/{}", self.url, subscription.id)
    }

    /// A provider's subscriptions, newest first.
    pub fn of(&self, provider: Provider) -> impl Iterator<Item = &Subscription> {
        self.subscriptions.iter().rev().filter(move |each| each.provider == provider)
    }

    pub fn with_id(&self, provider: Provider, id: &str) -> Option<&Subscription> {
        self.of(provider).find(|each| each.id == id)
    }

    pub fn with_key(&self, provider: Provider, key: Option<&str>) -> Option<&Subscription> {
        let key = key?;
        self.of(provider).find(|each| each.terms.idempotency_key.as_deref() == Some(key))
    }

    pub fn has_reference(&self, provider: Provider, reference: Option<&str>) -> bool {
        self.of(provider).any(|each| each.reference.as_deref() == reference)
    }

    pub fn subscription(&self, id: &str) -> Result<&Subscription, ControlError> {
        Ok(&self.subscriptions.0[self.position(id)?])
    }

    pub fn subscription_mut(&mut self, id: &str) -> Result<&mut Subscription, ControlError> {
        let position = self.position(id)?;
        Ok(&mut self.subscriptions.0[position])
    }

    fn position(&self, id: &str) -> Result<usize, ControlError> {
        let position = self.subscriptions.0.iter().rposition(|each| each.id == id);
        position.ok_or_else(|| ControlError::NoSuchSubscription(id.to_owned()))
    }

    /// Runs work that ends with the sandbox, unless too much is running already.
    pub fn spawn(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        while self.background.try_join_next().is_some() {}
        if self.background.len() < MAX_BACKGROUND_TASKS {
            self.background.spawn(work);
        } else {
            tracing::warn!("the sandbox has too many webhooks waiting, and is dropping more");
        }
    }
}

/// The handle that the server, its background work and [`crate::Sandbox`] all hold.
#[derive(Clone)]
pub(crate) struct Shared {
    state: Arc<Mutex<State>>,
    pub client: reqwest::Client,
    /// Held while the clock moves.
    pub clock_turn: Arc<tokio::sync::Mutex<()>>,
    pub stalls_ended: Arc<Notify>,
}

impl Shared {
    pub fn new(state: State, client: reqwest::Client) -> Self {
        let (clock_turn, stalls_ended) = Default::default();
        Self { state: Arc::new(Mutex::new(state)), client, clock_turn, stalls_ended }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The newest `MAX` items, oldest first.
pub(crate) struct BoundedLog<T, const MAX: usize>(VecDeque<T>);

impl<T: Clone, const MAX: usize> BoundedLog<T, MAX> {
    pub fn push(&mut self, item: T) {
        if self.0.len() == MAX {
            self.0.pop_front();
        }
        self.0.push_back(item);
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.0.iter()
    }

    pub fn to_vec(&self) -> Vec<T> {
        self.iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_log_forgets_its_oldest_entry() {
        let mut log = BoundedLog::<u8, 3>(VecDeque::new());
        (1..=5).for_each(|entry| log.push(entry));
        assert_eq!(log.to_vec(), [3, 4, 5]);
    }
}
