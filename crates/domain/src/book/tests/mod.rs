mod calls;
mod charges;
mod notices;
mod payments;
mod periods;
mod refunds;
mod shared;
mod triggers;
mod updates;

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use crate::*;

/// A store in memory, with one account.
struct TestStore {
    rulebook: Rulebook,
    now: Timestamp,
    records: BTreeMap<SubscriptionId, Record>,
    payments: BTreeMap<PaymentId, Payment>,
    charging: BTreeMap<AccountName, Charging>,
    tasks: BTreeMap<String, Task>,
    events: Vec<Event>,
    archived: Vec<(SubscriptionId, ListedPeriod)>,
    totals: Totals,
}

const ADOPTING: Rules = Rules { adopts: true, cancels_by_customer: true, ..Rules::RECEIVE_ONLY };
const POLLING: Rules = Rules {
    looks_up: true,
    looks_up_payments: true,
    resends: true,
    unique_reference: true,
    ..Rules::RECEIVE_ONLY
};

fn account() -> AccountName {
    "shop".parse().unwrap()
}

fn phone() -> Option<Phone> {
    Phone::parse("+51992212092", None).ok()
}

fn report(provider_id: &str, status: Status) -> Report {
    let customer = Customer { phone: phone(), ..Customer::default() };
    Report {
        customer,
        charge_type: Some("ON_DEMAND".into()),
        ..Report::new(provider_id.parse().unwrap(), status)
    }
}

impl TestStore {
    fn new(rules: Rules) -> Self {
        Self {
            rulebook: [(account(), rules)].into_iter().collect(),
            now: Timestamp::from_second(1_800_000_000).unwrap(),
            records: BTreeMap::new(),
            payments: BTreeMap::new(),
            charging: BTreeMap::new(),
            tasks: BTreeMap::new(),
            events: Vec::new(),
            archived: Vec::new(),
            totals: Totals::default(),
        }
    }

    fn transaction<T>(&mut self, act: impl FnOnce(&mut Book<'_>) -> T) -> T {
        let mut book = Book::new(&self.rulebook, self.now);
        book.load(self.records.values().cloned());
        book.load_payments(self.payments.values().cloned());
        book.load_charging(self.charging.clone());
        let result = act(&mut book);
        let changes = book.close();
        self.records.extend(
            changes
                .added
                .into_iter()
                .chain(changes.updated)
                .map(|record| (record.subscription.id, record)),
        );
        self.payments.retain(|id, _| !changes.removed_payments.contains(id));
        self.charging.extend(changes.charging);
        self.payments.extend(changes.payments.into_iter().map(|payment| (payment.id, payment)));
        self.tasks
            .extend(changes.tasks.into_iter().map(|task| (task.work.key(&task.account), task)));
        self.events.extend(changes.events);
        self.archived.extend(changes.archived_periods);
        self.totals.extend(changes.shares.into_iter().map(|(_, _, share)| share));
        let listed: Totals = self.payments.values().flat_map(Payment::shares).collect();
        assert!(self.totals.shares().eq(listed.shares()), "the totals have drifted");
        result
    }

    fn delivery(&self, notice: impl Into<Notice>) -> Delivery {
        Delivery {
            id: DeliveryId::new(self.now),
            account: account(),
            provider: "test".into(),
            received_at: self.now,
            sender: None,
            triggered: false,
            body: bytes::Bytes::new(),
            notice: notice.into(),
        }
    }

    fn deliver(&mut self, notice: impl Into<Notice>) -> Verdict {
        let delivery = self.delivery(notice);
        self.transaction(|book| book.deliver(&delivery, None))
    }

    fn trigger(&mut self, provider_id: &str, status: Status) -> SubscriptionId {
        let report = Report::new(provider_id.parse().unwrap(), status);
        let delivery = Delivery { triggered: true, ..self.delivery(report) };
        self.transaction(|book| book.deliver(&delivery, None)).subscription.unwrap()
    }

    fn look_up(&mut self, report: &Report) -> Verdict {
        self.transaction(|book| book.looked_up(&account(), "test", report, book.now(), book.now()))
    }

    /// Whether a look-up has been scheduled since this was last asked.
    fn take_look_ups(&mut self) -> bool {
        let before = self.tasks.len();
        self.tasks.retain(|_, task| task.work.subscription().is_some());
        self.tasks.len() < before
    }

    fn receive(&mut self, provider_id: &str, status: Status) -> SubscriptionId {
        self.deliver(report(provider_id, status)).subscription.unwrap()
    }

    fn try_create(
        &mut self,
        key: Option<&str>,
        reference: Option<&str>,
    ) -> Result<SubscriptionId, CreateConflict> {
        self.try_create_for(phone(), key, reference)
    }

    fn create_without_phone(&mut self) -> SubscriptionId {
        self.try_create_for(None, None, None).unwrap()
    }

    fn try_create_for(
        &mut self,
        phone: Option<Phone>,
        key: Option<&str>,
        reference: Option<&str>,
    ) -> Result<SubscriptionId, CreateConflict> {
        let create = self.new_create(phone, key, reference);
        self.transaction(|book| book.begin_create(&create)).map(|()| create.subscription.id)
    }

    fn new_create(
        &self,
        phone: Option<Phone>,
        key: Option<&str>,
        reference: Option<&str>,
    ) -> NewCreate {
        let id = SubscriptionId::new(self.now);
        let subscription = Subscription {
            customer: Customer { phone, ..Customer::default() },
            reference: reference.map(Into::into),
            ..Subscription::blank(id, account(), "test", Origin::Api, self.now)
        };
        let order = Order {
            fiscal_cart: None,
            body: "{}".into(),
            charge_type: Some("ON_DEMAND".into()),
            ttl: None,
            details: Details::new(),
            checkout: Checkout::Free,
            trial: None,
        };
        let fingerprint = format!("{reference:?}");
        NewCreate {
            schedule: None,
            subscription,
            order,
            idempotency_key: key.map(Into::into),
            fingerprint,
            actor: Actor::Api,
        }
    }

    fn create(&mut self) -> SubscriptionId {
        self.try_create(None, None).unwrap()
    }

    fn accept(&mut self, id: SubscriptionId, provider_id: &str) -> SubscriptionId {
        let created = Created {
            report: report(provider_id, Status::Pending),
            action_url: Some("https://pay.example".into()),
            expires_at: None,
        };
        self.transaction(|book| book.create_succeeded(id, &created));
        id
    }

    fn fail(&mut self, id: SubscriptionId, kind: FailureKind) -> SubscriptionId {
        self.transaction(|book| book.create_failed(id, &Failure::new(kind, "test")));
        id
    }

    fn pending(&mut self, provider_id: &str) -> SubscriptionId {
        let id = self.create();
        self.accept(id, provider_id)
    }

    fn unknown(&mut self) -> SubscriptionId {
        let id = self.create();
        self.fail(id, FailureKind::Unknown)
    }

    fn release(&mut self, id: SubscriptionId) {
        self.transaction(|book| book.release(id, Actor::Api)).unwrap();
    }

    /// Lets time pass, and runs the deadline tasks that fall due.
    fn wait(&mut self, time: Duration) {
        self.now = after(self.now, time);
        let due =
            self.tasks.values().filter(|task| task.due_at.is_some_and(|due_at| due_at <= self.now));
        let deadlines = due.filter(|task| matches!(task.work, Work::Deadline { .. }));
        for id in deadlines.filter_map(|task| task.work.subscription()).collect::<Vec<_>>() {
            self.transaction(|book| book.meet_deadline(id));
        }
    }

    fn due_in(&self, work: &Work) -> Option<Duration> {
        Some(elapsed(self.now, self.tasks.get(&work.key(&account()))?.due_at?))
    }

    /// Its status, then `holds` if it does, then its attention codes.
    fn state(&self, id: SubscriptionId) -> String {
        let Record { subscription, workings } = &self.records[&id];
        let attention = subscription.attention.iter().map(|entry| entry.code.as_str());
        let words =
            [subscription.status.as_str()].into_iter().chain(workings.holds.then_some("holds"));
        words.chain(attention).collect::<Vec<_>>().join(" ")
    }

    fn announced(&self) -> Vec<String> {
        self.events
            .iter()
            .map(|event| event.kind.to_string().replace("subscription.", ""))
            .collect()
    }
}
