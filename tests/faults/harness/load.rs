//! The providers' webhooks, the merchant's creates, and the merchant's reader of the feed.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_testkit::sandbox::{Action, Provider, Sandbox, Status, Subscription};
use subgate_testkit::{Api, Client, Deployment, bodies, until};
use tokio::sync::{OwnedRwLockWriteGuard, RwLock};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::evidence::calls;
use crate::ledger::{Answer, Create, Deposit, Ledger, StatusRank, Stream, Tag, Webhook};

const MAX_WEBHOOKS: usize = 200_000;
/// With [`COMPETING_CREATES`] creates each, and few enough for the sandbox to remember every call.
const MAX_RACES: u32 = 4_000;
const COMPETING_CREATES: usize = 3;
/// Then the next number is raced for, since an `unknown` create may hold this one for good.
const RACES_PER_NUMBER: u32 = 4;
const RACE_PAUSE: Duration = Duration::from_millis(200);
/// A checkout takes about four calls, which the sandbox must remember too.
const CHECKOUT_PAUSE: Duration = Duration::from_millis(700);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);
const FEED_PAUSE: Duration = Duration::from_millis(100);
const SUBSCRIPTIONS_PER_SHUFFLE: usize = 8;
const LIVES: [&[StatusRank]; 7] = [
    &[StatusRank::Pending],
    &[StatusRank::Pending, StatusRank::Active],
    &[StatusRank::Pending, StatusRank::Denied],
    &[StatusRank::Pending, StatusRank::Failed, StatusRank::Active],
    &[StatusRank::Pending, StatusRank::Expired],
    &[StatusRank::Active, StatusRank::Expired, StatusRank::Cancelled],
    &[StatusRank::Pending, StatusRank::Active, StatusRank::Cancelled],
];

#[derive(Debug, Clone, Copy)]
pub struct Pace {
    pub senders: usize,
    /// Between one sender's webhooks.
    pub pause: Duration,
    /// Of Monnet and OneKey subscriptions, with their approvals.
    pub creates: bool,
}

impl Pace {
    /// Light enough for a debug build on a busy machine.
    pub const GENTLE: Self = Self { senders: 3, pause: Duration::from_millis(50), creates: true };
    /// Some webhook is nearly always between its arrival and its commit.
    pub const BRISK: Self = Self { senders: 8, pause: Duration::from_millis(20), creates: true };
}

#[derive(Clone)]
pub struct Notice {
    pub provider_id: String,
    pub phone: String,
    pub says: StatusRank,
    /// Of the create that it is about.
    pub reference: Option<String>,
}

impl Notice {
    /// About a subscription that began at the provider. The sandbox's ids are far higher.
    fn old(serial: usize, says: StatusRank) -> Self {
        let (provider_id, phone) = (serial.to_string(), (910_000_000 + serial).to_string());
        Self { provider_id, phone, says, reference: None }
    }

    fn body(&self, tag: Tag) -> Value {
        let status = match self.says {
            StatusRank::Active => "AUTHORIZED".to_owned(),
            other => format!("{other:?}").to_uppercase(),
        };
        let metadata = self.reference.iter().map(|value| json!({"key": "order", "value": value}));
        json!({
            "tag": tag, "subscriptionId": self.provider_id, "status": status,
            "customerId": self.phone, "chargeType": "ON_DEMAND", "originType": "WEB",
            "metadata": metadata.collect::<Vec<_>>(),
        })
    }
}

fn create_body(reference: &str, phone: &str) -> Value {
    json!({
        "account": "monnet", "reference": reference,
        "customer": {"phone": phone}, "metadata": {"order": reference},
    })
}

/// Changes, repeats and reordering: the notices of a few subscriptions at a time, shuffled.
struct Deck {
    rng: Rng,
    notices: Vec<Notice>,
    serial: usize,
}

impl Deck {
    fn next_serial(&mut self) -> usize {
        self.serial += 1;
        self.serial
    }

    fn draw(&mut self) -> Notice {
        if self.notices.is_empty() {
            for _ in 0..SUBSCRIPTIONS_PER_SHUFFLE {
                let serial = self.next_serial();
                for says in self.rng.choice(LIVES).unwrap() {
                    let copies = self.rng.choice([1, 1, 2, 3]).unwrap();
                    self.notices.extend(vec![Notice::old(serial, *says); copies]);
                }
            }
            self.rng.shuffle(&mut self.notices);
        }
        self.notices.pop().unwrap()
    }
}

/// Sends, and writes down what it sent and was told.
pub struct Load {
    ingress: Client,
    apis: Vec<Api>,
    sandbox: Arc<Sandbox>,
    ledger: Mutex<Ledger>,
    deck: Mutex<Deck>,
    followed: Mutex<Stream>,
    /// Read while a webhook is under way.
    sending: Arc<RwLock<()>>,
    stopping: CancellationToken,
}

impl Load {
    pub fn new(gateway: &Deployment, sandbox: Arc<Sandbox>, seed: u64) -> Arc<Self> {
        Arc::new(Self {
            ingress: gateway.ingress().clone(),
            apis: gateway.apis().into_iter().cloned().collect(),
            sandbox,
            ledger: Mutex::default(),
            deck: Mutex::new(Deck { rng: Rng::with_seed(seed), notices: Vec::new(), serial: 0 }),
            followed: Mutex::default(),
            sending: Arc::default(),
            stopping: CancellationToken::new(),
        })
    }

    /// The tasks end after [`Self::stop`].
    pub fn start(self: &Arc<Self>, pace: Pace) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        for _ in 0..pace.senders {
            tasks.spawn(Arc::clone(self).send_webhooks(pace.pause));
        }
        if pace.creates {
            tasks.spawn(Arc::clone(self).race_creates());
            tasks.spawn(Arc::clone(self).pay_checkouts());
        }
        tasks
    }

    pub fn stop(&self) {
        self.stopping.cancel();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.is_cancelled()
    }

    /// No tagged webhook is under way while this is held.
    pub async fn hold(&self) -> OwnedRwLockWriteGuard<()> {
        Arc::clone(&self.sending).write_owned().await
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    pub fn next_tag(&self) -> Tag {
        self.ledger().webhooks.len()
    }

    /// The answers to every webhook from `first` until now, which is at least a few more.
    pub async fn answers_from(&self, first: Tag) -> Vec<Answer> {
        let end = self.next_tag() + 10;
        let answers = || -> Option<Vec<_>> {
            Some(self.ledger().webhooks.get(first..end)?.iter().map(|sent| sent.answer).collect())
        };
        until(async || answers().is_some_and(|all| !all.contains(&Answer::Awaited))).await;
        answers().unwrap()
    }

    pub fn followed(&self) -> Stream {
        self.followed.lock().unwrap().clone()
    }

    /// For a subscription that no other webhook has named.
    pub fn fresh_notice(&self) -> Notice {
        Notice::old(self.deck.lock().unwrap().next_serial(), StatusRank::Active)
    }

    pub async fn send(&self, notice: &Notice) -> Answer {
        self.post("monnet", &notice.provider_id, notice.says, |tag| notice.body(tag)).await
    }

    /// Sends a webhook after which the subscription must be on the rung `says`, or higher.
    async fn post(
        &self,
        account: &str,
        provider_id: &str,
        says: StatusRank,
        body: impl FnOnce(Tag) -> Value,
    ) -> Answer {
        let _sending = self.sending.read().await;
        let tag = {
            let webhooks = &mut self.ledger().webhooks;
            let provider_id = provider_id.to_owned();
            let (answer, took) = (Answer::Awaited, Duration::ZERO);
            webhooks.push(Webhook { provider_id, says, answer, took });
            webhooks.len() - 1
        };
        let began = Instant::now();
        let reply =
            self.ingress.post(&format!("/webhooks/{account}")).json(&body(tag)).try_send().await;
        let webhook = &mut self.ledger().webhooks[tag];
        webhook.answer = reply.map_or(Answer::None, |reply| Answer::Status(reply.status));
        webhook.took = began.elapsed();
        webhook.answer
    }

    /// The reference is also the idempotency key. `through` picks one of the workers.
    pub async fn create(&self, through: usize, reference: &str, phone: &str) -> Answer {
        self.post_create(through, reference, &create_body(reference, phone)).await
    }

    async fn post_create(&self, through: usize, reference: &str, body: &Value) -> Answer {
        let request = self.apis[through % self.apis.len()].post("/v1/subscriptions");
        let request = request.header("idempotency-key", reference);
        let reply = request.json(body).try_send().await;
        let answer = reply.map_or(Answer::None, |reply| Answer::Status(reply.status));
        self.ledger().creates.push(Create { reference: reference.to_owned(), answer });
        answer
    }

    /// Plays the customer of each request that is open at Monnet. The provider's word goes
    /// out from here and not from the sandbox, so that it is tagged and written down.
    pub async fn approve_open_requests(&self) {
        for open in self.open_at(Provider::Monnet) {
            self.sandbox.act(&open.id, Action::Approve).await.unwrap();
            let mut newest_first = calls(&self.sandbox).rev();
            let call = newest_first.find(|call| call.provider_id.as_ref() == Some(&open.id));
            let notice = Notice {
                reference: Some(call.unwrap().reference),
                provider_id: open.id,
                phone: open.customer.unwrap(),
                says: StatusRank::Active,
            };
            self.send(&notice).await;
        }
    }

    fn open_at(&self, provider: Provider) -> Vec<Subscription> {
        let mut all = self.sandbox.subscriptions();
        all.retain(|each| each.provider == provider && each.status == Status::Pending);
        all
    }

    /// Follows the feed's cursor through every fault, from each worker in turn. It never ends.
    pub async fn follow_feed(self: Arc<Self>) {
        let mut cursor = "0".to_owned();
        for api in self.apis.iter().cycle() {
            let request = api.get("/v1/events?limit=1000&wait=1").query("after", &cursor);
            if let Some(mut page) = request.try_send().await.ok().filter(|page| page.status == 200)
            {
                let events: Vec<Value> = serde_json::from_value(page.json["data"].take()).unwrap();
                self.followed.lock().unwrap().extend(events);
                cursor = page.json["next"].as_str().unwrap().to_owned();
            }
            sleep(FEED_PAUSE).await;
        }
    }

    async fn send_webhooks(self: Arc<Self>, pause: Duration) {
        while !self.is_stopping() && self.next_tag() < MAX_WEBHOOKS {
            let notice = self.deck.lock().unwrap().draw();
            let accepted = self.send(&notice).await == Answer::Status(200);
            sleep(if accepted { pause } else { PAUSE_AFTER_FAILURE }).await;
        }
    }

    /// Creates OneKey subscriptions, and pays each. OneKey's webhook names only the deposit, so
    /// the gateway must make two look-ups. Each webhook is sent twice at once.
    async fn pay_checkouts(self: Arc<Self>) {
        for serial in (0..MAX_RACES).take_while(|_| !self.is_stopping()) {
            let (reference, mut body) =
                (format!("checkout-{serial}"), bodies::create(Provider::OneKey));
            body["reference"] = reference.as_str().into();
            body["customer"]["phone"] = format!("+5511987{serial:06}").into();
            self.post_create(serial as usize, &reference, &body).await;
            for open in self.open_at(Provider::OneKey) {
                let paid = self.sandbox.act(&open.id, Action::Approve).await.unwrap();
                let deposit = &paid.payments[0].id;
                let hint = |tag| {
                    let (id, subscription) = (deposit.clone(), open.id.clone());
                    self.ledger().deposits.push(Deposit { id, subscription, tag });
                    json!({"tag": tag, "deposit_id": deposit.parse::<u64>().unwrap()})
                };
                join_all([(); 2].map(|()| self.post("onekey", &open.id, StatusRank::Active, hint)))
                    .await;
            }
            sleep(CHECKOUT_PAUSE).await;
        }
    }

    async fn race_creates(self: Arc<Self>) {
        for race in (0..MAX_RACES).take_while(|_| !self.is_stopping()) {
            let phone = (920_000_000 + race / RACES_PER_NUMBER).to_string();
            let references: [_; COMPETING_CREATES] =
                std::array::from_fn(|rival| format!("{race}-{rival}"));
            let rivals = references.iter().enumerate();
            let racing = join_all(rivals.map(|(rival, name)| self.create(rival, name, &phone)));
            // So a number is often freed at the very moment that it is raced for.
            tokio::join!(racing, self.approve_open_requests());
            sleep(RACE_PAUSE).await;
        }
    }
}
