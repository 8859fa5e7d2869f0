//! One account: its provider, its customers, the clock, and a worker that can be killed.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};
use subgate_domain::input::{Faults, Field, Json};
use subgate_domain::{
    AccountName, Actor, Delivery, DeliveryId, Notice, Payment, PaymentOrigin, PaymentStatus,
    Subscription, SubscriptionId,
};
use subgate_providers::{Account, Accounts};
use subgate_store::{Paging, PaymentFilter, Settings, Store, SubscriptionFilter};
use subgate_testkit::bodies;
use subgate_testkit::sandbox::{self, Action, Provider, Sandbox};
use subgate_worker::{HeldJobs, Parts, Retention, Worker};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;
use toml::de::DeValue;

use super::consumer::Consumer;
use super::incidents::Outage;

const CUSTOMERS: usize = 5;
pub const BREAKER_AFTER: usize = 2;

pub struct World {
    pub random: Rng,
    pub provider: Provider,
    pub sandbox: Sandbox,
    pub customers: Vec<Customer>,
    pub consumer: Consumer,
    pub first_day: Date,
    /// How far the provider's look-ups lag.
    pub lag: Duration,
    pub outages: Vec<Outage>,
    /// When the gateway first took a webhook that says that an order is paid.
    pub told_paid: HashMap<String, Timestamp>,
    /// The order numbers of the payments that the customers' banks took back.
    pub chargebacks: Vec<String>,
    /// What happened, for a run that fails.
    pub story: Vec<String>,
    pub seen: BTreeMap<&'static str, usize>,
    pub clock: Arc<Clock>,
    process: Option<Process>,
    /// Webhooks that the gateway has not yet answered.
    inbox: VecDeque<String>,
    settings: String,
    folder: TempDir,
    sandbox_runtime: Runtime,
}

pub struct Customer {
    pub id: SubscriptionId,
    pub provider_id: String,
    /// The present one, and those that it replaces.
    pub subscriptions: Vec<SubscriptionId>,
    /// The evenings in a row on which nothing explained why its period is not paid.
    pub silent_evenings: u32,
    /// A person chose not to charge the periods that began by this day.
    pub excused_on: Option<Date>,
}

pub struct Clock {
    now: Mutex<Timestamp>,
    /// The worker dies when it has read the time this often. It does so before each transaction
    /// and after most, so it can die at any step of a call.
    pub readings_to_live: AtomicU32,
    killed: Notify,
}

impl Clock {
    pub fn now(&self) -> Timestamp {
        *self.now.lock().unwrap()
    }

    fn read_by_worker(&self) -> Timestamp {
        let left = self
            .readings_to_live
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1));
        if left == Ok(1) {
            self.killed.notify_one();
        }
        self.now()
    }
}

/// Dropping it is a kill: its runtime goes with all its tasks, wherever they are.
struct Process {
    jobs: HeldJobs,
    worker: Worker,
    runtime: Runtime,
}

impl World {
    pub fn new(seed: u64) -> Self {
        fastrand::seed(seed);
        let mut random = Rng::with_seed(seed);
        let providers = [Provider::Monnet, Provider::Yandex, Provider::Monnet, Provider::TumiPay];
        let provider = providers[seed as usize % providers.len()];
        let first_day = date(2027, 1, 1) + random.i32(0..400).days();
        let start = (first_day - 2.days()).in_tz("America/Lima").unwrap().timestamp();
        let (readings_to_live, killed) = Default::default();
        let clock = Arc::new(Clock { now: Mutex::new(start), readings_to_live, killed });
        let sandbox_runtime =
            Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let its_clock = Arc::clone(&clock);
        let sandbox = sandbox_runtime.block_on(async {
            Sandbox::start_with_clock(sandbox::Settings::on_free_port(), move || its_clock.now())
        });
        let sandbox = sandbox.unwrap();
        sandbox.keep_webhooks(true);
        let mut world = Self {
            settings: settings(&sandbox, provider),
            random,
            provider,
            sandbox,
            customers: Vec::new(),
            consumer: Consumer::default(),
            first_day,
            lag: Duration::ZERO,
            outages: Vec::new(),
            told_paid: HashMap::new(),
            chargebacks: Vec::new(),
            story: vec![format!("{provider}")],
            seen: BTreeMap::new(),
            clock,
            process: None,
            inbox: VecDeque::new(),
            folder: TempDir::with_prefix("subgate-promises.").unwrap(),
            sandbox_runtime,
        };
        (0..CUSTOMERS).for_each(|index| world.subscribe(index));
        world
    }

    pub fn some_interval(&mut self) -> (&'static str, u32) {
        self.random
            .choice([("week", 1), ("week", 2), ("week", 2), ("month", 1), ("month", 1)])
            .unwrap()
    }

    /// Most start on one day, so that many renewals fall due together. The first has a trial.
    fn subscribe(&mut self, index: usize) {
        let (unit, count) = self.some_interval();
        let mut schedule = json!({"amount": "30", "interval": {"unit": unit, "count": count}});
        match index {
            0 => schedule["trial_days"] = 9.into(),
            _ => schedule["first_charge_on"] = json!(self.first_day),
        }
        let (id, provider_id) = self.create(index, json!({"schedule": schedule})).unwrap();
        let (subscriptions, silent_evenings, excused_on) = (vec![id], 0, None);
        self.customers.push(Customer {
            id,
            provider_id,
            subscriptions,
            silent_evenings,
            excused_on,
        });
    }

    /// Makes a subscription with `fields` in its create, and approves it. `None` if that fails.
    pub fn create(&mut self, index: usize, fields: Value) -> Option<(SubscriptionId, String)> {
        let mut body = bodies::create(self.provider);
        match self.provider {
            Provider::Monnet => body["customer"]["phone"] = bodies::phone(index).into(),
            Provider::TumiPay => body["customer"]["phone"] = format!("312{index:07}").into(),
            _ => body["plan"] = json!({"name": "Premium"}),
        }
        body["account"] = "shop".into();
        body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let body = body.to_string();
        let created =
            self.ask(async |worker| worker.create(body.as_bytes(), None, Actor::Api).await);
        let subscription = created.ok()?.subscription;
        let provider_id = subscription.provider_id?.to_string();
        self.play(&provider_id, Action::Approve);
        self.run_due();
        Some((subscription.id, provider_id))
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn today(&self) -> Date {
        self.now().in_tz("America/Lima").unwrap().date()
    }

    pub fn note(&mut self, case: &'static str, details: impl std::fmt::Debug) {
        *self.seen.entry(case).or_default() += 1;
        let now = self.now().in_tz("America/Lima").unwrap().datetime();
        self.story.push(format!("{now} {case}: {details:?}"));
    }

    /// False if the provider does not allow it now.
    pub fn play(&self, provider_id: &str, action: Action) -> bool {
        self.sandbox_runtime.block_on(self.sandbox.act(provider_id, action)).is_ok()
    }

    /// A request to a worker that is not killed meanwhile.
    pub fn ask<T>(&mut self, request: impl AsyncFnOnce(&Worker) -> T) -> T {
        let readings = self.clock.readings_to_live.swap(0, Ordering::SeqCst);
        let Process { worker, runtime, .. } = self.process();
        let answer = runtime.block_on(request(worker));
        self.clock.readings_to_live.store(readings, Ordering::SeqCst);
        answer
    }

    pub fn subscriptions(&mut self) -> Vec<Subscription> {
        self.ask(async |worker| {
            let mut reader = worker.store().read().await.unwrap();
            reader
                .subscriptions(&SubscriptionFilter::default(), Paging::first(1000))
                .await
                .unwrap()
                .data
        })
    }

    /// Newest first.
    pub fn renewals(&mut self, filter: PaymentFilter) -> Vec<Payment> {
        let mut payments = self.ask(async |worker| {
            let mut reader = worker.store().read().await.unwrap();
            reader.payments(&filter, Paging::first(10_000)).await.unwrap().data
        });
        payments.retain(|payment| payment.origin == PaymentOrigin::Schedule);
        payments
    }

    pub fn pass_to(&mut self, day: Date, hour: i8, minute: i8) {
        self.pass_until(in_lima(day, hour, minute));
    }

    pub fn pass_until(&mut self, end: Timestamp) {
        loop {
            let next = self.run_due();
            if self.now() >= end {
                return;
            }
            let outage_ends =
                self.outages.last().map(|it| it.ends_at).filter(|at| *at > self.now());
            let next =
                [Some(next), self.sandbox.next_webhook_at(), outage_ends].into_iter().flatten();
            *self.clock.now.lock().unwrap() = next.fold(end, Ord::min);
            self.check_outage();
        }
    }

    /// No worker runs until `end`.
    pub fn stay_down_until(&mut self, end: Timestamp) {
        self.process = None;
        let mut now = self.clock.now.lock().unwrap();
        *now = end.max(*now);
    }

    /// Delivers the webhooks and runs the tasks that are due, and gives the time of the next task.
    fn run_due(&mut self) -> Timestamp {
        loop {
            self.inbox.extend(self.sandbox.take_due_webhooks().into_iter().map(|it| it.body));
            let (bodies, clock) = (self.inbox.clone(), Arc::clone(&self.clock));
            let Process { jobs, worker, runtime } = self.process();
            let deliveries: Vec<_> =
                bodies.into_iter().map(|it| delivery(worker, &clock, it)).collect();
            let work = async {
                worker.apply(&deliveries).await.unwrap();
                jobs.run_due().await.unwrap()
            };
            let next = runtime.block_on(async {
                tokio::select! { biased; () = clock.killed.notified() => None, next = work => Some(next) }
            });
            let Some(next) = next else {
                self.process = None;
                self.note("kill", ());
                self.outages.last_mut().into_iter().for_each(|outage| outage.kills += 1);
                continue;
            };
            self.inbox.clear();
            for number in deliveries.iter().filter_map(|delivery| paid_order(&delivery.notice)) {
                self.told_paid.entry(number).or_insert(clock.now());
            }
            if self.sandbox.next_webhook_at().is_none_or(|at| at > self.now()) {
                return next;
            }
        }
    }

    fn process(&mut self) -> &mut Process {
        self.process.get_or_insert_with(|| {
            let faults = Faults::default();
            let account = Field::new("", Json::parse(&self.settings).ok(), &faults)
                .section(|fields| Account::configure(account_name(), fields));
            let accounts = Accounts::from_iter([faults.verdict(account).unwrap()]);
            let runtime = Builder::new_current_thread().enable_all().build().unwrap();
            let (clock, file) = (Arc::clone(&self.clock), self.folder.path().join("subgate.db"));
            let (worker, jobs) = runtime.block_on(async {
                let store = Store::open(&Settings::sqlite(file)).await.unwrap();
                let (sinks, retention) = (Vec::new(), Retention::default());
                let parts = Parts { store, accounts, broker: None, sinks, retention };
                let worker = Worker::with_clock(parts, move || clock.read_by_worker());
                let jobs = worker.hold_jobs().await;
                (worker, jobs)
            });
            Process { jobs, worker, runtime }
        })
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.process = None;
        self.sandbox_runtime.block_on(self.sandbox.stop());
    }
}

pub fn account_name() -> AccountName {
    "shop".parse().unwrap()
}

pub fn in_lima(day: Date, hour: i8, minute: i8) -> Timestamp {
    day.at(hour, minute, 0, 0).in_tz("America/Lima").unwrap().timestamp()
}

/// The account's settings as JSON, without the key that only ingress reads.
fn settings(sandbox: &Sandbox, provider: Provider) -> String {
    let toml = sandbox.account_toml(provider, "shop") + &sandbox.charges_toml(provider, "shop");
    let table = toml::de::DeTable::parse(&toml).unwrap();
    let mut account = as_json(&DeValue::Table(table.into_inner()))["accounts"]["shop"].take();
    account.as_object_mut().unwrap().remove("allow");
    account["timezone"] = "America/Lima".into();
    account["allow_refunds"] = (provider == Provider::Yandex).into();
    account["poll_active"] = "365d".into();
    account["poll_pending"] = "1m".into();
    account["charges"]["breaker_after"] = BREAKER_AFTER.into();
    account.to_string()
}

fn as_json(value: &DeValue<'_>) -> Value {
    match value {
        DeValue::Table(table) => table
            .iter()
            .map(|(key, it)| (key.get_ref().to_string(), as_json(it.get_ref())))
            .collect(),
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(number) => number.as_str().into(),
        _ => Value::Null,
    }
}

fn delivery(worker: &Worker, clock: &Clock, body: String) -> Delivery {
    let (account, now) = (worker.accounts().get("shop").unwrap(), clock.now());
    Delivery {
        id: DeliveryId::new(now),
        account: account_name(),
        provider: account.provider().to_owned(),
        received_at: now,
        sender: None,
        triggered: false,
        notice: account.read(body.as_bytes()),
        body: body.into(),
    }
}

fn paid_order(notice: &Notice) -> Option<String> {
    let (number, status) = match notice {
        Notice::Payment(report) => (&report.provider_id, report.status),
        Notice::PaymentOperation { payment, status, .. } => (payment, *status),
        _ => return None,
    };
    (status == PaymentStatus::Succeeded).then(|| number.to_string())
}
