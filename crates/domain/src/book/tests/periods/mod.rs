//! A customer's months and years, with a worker that runs each task when it is due.

mod access;
mod changes;
mod leaving;
mod promises;
mod upgrade;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::*;
use crate::input::{Fault, Faults, Field, Fields, Json};

/// How the provider answers a renewal.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Bank {
    Pays,
    Declines(Retry),
    StaysPending,
}

struct Life {
    store: TestStore,
    id: SubscriptionId,
    bank: Bank,
    /// Each renewal that was sent, with its key and amount, as `2027-03-01/1 29.90`.
    calls: Vec<(String, ChargeCall)>,
}

fn day(text: &str) -> Date {
    text.parse().unwrap()
}

fn monthly(first_charge_on: &str) -> Value {
    json!({"first_charge_on": first_charge_on, "amount": "29.90", "interval": {"unit": "month"}})
}

fn yearly(first_charge_on: Option<&str>) -> Value {
    json!({"first_charge_on": first_charge_on, "amount": "299.00", "interval": {"unit": "year"}})
}

fn read<T>(body: &Value, read: impl FnOnce(&Fields<'_>) -> Option<T>) -> Result<T, Vec<Fault>> {
    let (text, faults) = (body.to_string(), Faults::default());
    faults.verdict(Field::new("", Json::parse(&text).ok(), &faults).section(read))
}

impl Life {
    /// An active subscription with no schedule, at 07:00 in Lima.
    fn on(today: &str) -> Self {
        Self::with_rules(today, ChargedByProvider::None)
    }

    fn with_rules(today: &str, charged_by_provider: ChargedByProvider) -> Self {
        let charges = Some(ChargeRules {
            max_amount: "500".parse().unwrap(),
            max_per_day: 1000,
            flag_after: ChargeRules::DEFAULT_FLAG_AFTER,
            resends: false,
        });
        let currency = Some(Currency::PEN);
        let rules = Rules { charges, currency, charged_by_provider, ..POLLING };
        let mut store = TestStore::new(Rules { looks_up: false, ..rules });
        let lima = ScheduleRules::new(TimeZone::get("America/Lima").unwrap());
        store.now = after(lima.start_of(day(today)), Duration::from_hours(7));
        store.rulebook = store.rulebook.with_schedules([(account(), lima)]);
        let id = store.receive("6", Status::Active);
        Self { store, id, bank: Bank::Pays, calls: Vec::new() }
    }

    /// With a monthly schedule from today, whose first charge gets this answer.
    fn started(today: &str, bank: Bank) -> Self {
        let mut life = Self { bank, ..Self::on(today) };
        life.put(monthly(today)).unwrap();
        life
    }

    fn calendar(&self) -> &ScheduleRules {
        self.store.rulebook.schedules_of(&account())
    }

    fn today(&self) -> Date {
        self.calendar().date_at(self.store.now)
    }

    fn midnight(&self, date: &str) -> Timestamp {
        self.calendar().start_of(day(date))
    }

    fn record(&self) -> &Record {
        &self.store.records[&self.id]
    }

    fn schedule(&self) -> &Schedule {
        self.record().subscription.schedule.as_ref().unwrap()
    }

    /// Lets time pass until 07:00 on that day.
    fn until(&mut self, date: &str) {
        self.run_until(after(self.midnight(date), Duration::from_hours(7)));
    }

    fn run_until(&mut self, end: Timestamp) {
        for _ in 0..100_000 {
            let is_paused =
                self.store.charging.get(&account()).is_some_and(|it| it.pause.is_some());
            let runs = |task: &&Task| match task.work {
                Work::Renewal { .. } => !is_paused,
                Work::ScheduleTimer { .. } | Work::Cancel { .. } => true,
                _ => false,
            };
            let due = self
                .store
                .tasks
                .values()
                .filter(runs)
                .filter(|it| it.due_at.is_some_and(|at| at <= end));
            let Some(Task { work, due_at, .. }) = due.min_by_key(|task| task.due_at).cloned()
            else {
                self.store.now = self.store.now.max(end);
                return;
            };
            self.store.now = self.store.now.max(due_at.unwrap());
            self.store.tasks.remove(&work.key(&account()));
            let id = work.subscription().unwrap();
            match (work, self.store.transaction(|book| book.due_renewal(id))) {
                (Work::Cancel { .. }, _) => {
                    _ = self.store.transaction(|it| it.begin_planned_cancel(id))
                }
                (Work::Renewal { .. }, Some(renewal)) => self.renew(id, &renewal),
                _ => self.store.transaction(|book| book.advance_schedule(id)),
            }
        }
        panic!("a task keeps falling due: {:?}", self.record())
    }

    fn new_charge(
        book: &Book<'_>,
        key: ChargeKey,
        origin: PaymentOrigin,
        amount: &str,
    ) -> NewCharge {
        NewCharge {
            number: book.admit_charge(&key).unwrap(),
            key,
            fingerprint: None,
            origin,
            actor: Actor::System,
            amount: amount.parse().unwrap(),
            currency: Currency::PEN,
            reference: None,
            metadata: Metadata::new(),
            warnings: Vec::new(),
            order: ChargeOrder { step: ChargeStep::Debit, body: "{}".into() },
        }
    }

    fn renew(&mut self, id: SubscriptionId, Renewal { key, body }: &Renewal) {
        let body: Value = serde_json::from_str(body).unwrap();
        let amount = body["amount"].as_str().unwrap();
        let call = self.store.transaction(|book| {
            let (origin, reference) = (PaymentOrigin::Schedule, key.to_string());
            let key = ChargeKey::new(id, origin, &reference);
            assert_eq!(book.earlier_charge(&key, origin, None), Ok(None), "{reference} is reused");
            let new = Self::new_charge(book, key, origin, amount);
            book.begin_renewal(NewCharge { reference: Some(reference), ..new }, None).unwrap()
        });
        let report = Self::said(&call, self.bank);
        self.store.transaction(|book| book.charge_answered(&call, &Ok(report.into())));
        self.calls.push((format!("{key} {amount}"), call));
    }

    fn said(call: &ChargeCall, answer: Bank) -> PaymentReport {
        let report = |status| PaymentReport::new(call.number.clone(), status);
        match answer {
            Bank::Pays => report(PaymentStatus::Succeeded),
            Bank::StaysPending => report(PaymentStatus::Pending),
            Bank::Declines(retry) => {
                let code = (retry != Retry::Unknown).then(|| "9051".to_owned());
                let error = Some(PaymentError { code, message: None, retry });
                PaymentReport { error, ..report(PaymentStatus::Failed) }
            }
        }
    }

    /// The provider reports on the renewal with this index, later.
    fn report(&mut self, index: usize, answer: Bank) {
        let report = Self::said(&self.calls[index].1, answer);
        self.change(|book, _| book.payment_looked_up(&account(), &report, book.now()));
    }

    fn refund(&mut self, index: usize) {
        let report =
            PaymentReport::new(self.calls[index].1.number.clone(), PaymentStatus::Refunded);
        self.change(|book, _| book.payment_looked_up(&account(), &report, book.now()));
    }

    /// One transaction, and then whatever it made due.
    fn change<T>(&mut self, rule: impl FnOnce(&mut Book<'_>, SubscriptionId) -> T) -> T {
        let id = self.id;
        let result = self.store.transaction(|book| rule(book, id));
        self.run_until(self.store.now);
        result
    }

    fn terms(&self, body: &Value, record: &Record) -> Result<ScheduleTerms, Vec<Fault>> {
        let rules = self.store.rulebook.of(&account());
        let charging = self.store.charging.get(&account()).cloned().unwrap_or_default();
        let dates = FirstDates::new(record, &charging, rules, self.calendar(), self.store.now);
        read(body, |fields| ScheduleTerms::read_for(fields, record, rules, dates).0)
    }

    fn put(&mut self, body: Value) -> Result<(), String> {
        let terms = self.terms(&body, self.record()).map_err(|faults| faults[0].to_string())?;
        self.change(|book, id| book.set_schedule(id, &terms, Actor::Api))
            .map_err(|why| why.to_string())
    }

    fn patch(&mut self, body: Value) -> Result<Vec<Warning>, String> {
        let Record { subscription, workings } = self.record();
        let (rules, today) = (self.store.rulebook.of(&account()), self.today());
        let state = workings.schedule.as_deref().ok_or("no schedule")?;
        let check = |whole: &Fields<'_>| ScheduleTerms::read(whole, subscription, rules, today).0;
        let change = read(&body, |fields| ScheduleChange::read(fields, state, today, check));
        let change = change.map_err(|faults| faults[0].to_string())?;
        self.change(|book, id| book.patch_schedule(id, &change, Actor::Api))
            .map_err(|why| why.to_string())
    }

    fn try_act(&mut self, action: ScheduleAction) -> Result<(), ScheduleRefusal> {
        self.change(|book, id| book.act_on_schedule(id, action, Actor::Api))
    }

    fn act(&mut self, action: ScheduleAction) {
        self.try_act(action).unwrap();
    }

    fn waive(&mut self, count: u32) -> Result<Vec<Warning>, ScheduleRefusal> {
        self.change(|book, id| book.waive_periods(id, count, Actor::Api))
    }

    fn cancel_on(&mut self, day: Option<CancelDay>) -> Result<(), PlannedCancelRefusal> {
        self.change(|book, id| book.plan_cancel(id, day, Actor::Api))
    }

    /// Creates another subscription, has it approved, and goes on with that one.
    fn subscribe(&mut self, amend: impl FnOnce(&Self, &mut NewCreate)) {
        let number = (self.store.records.len() + 6).to_string();
        let mut create = self.store.new_create(None, None, Some(&format!("order-{number}")));
        amend(self, &mut create);
        self.store.transaction(|book| book.begin_create(&create)).unwrap();
        self.id = self.store.accept(create.subscription.id, &number);
        self.store.receive(&number, Status::Active);
        self.run_until(self.store.now);
    }

    /// Returns the subscription that is replaced.
    fn replace(&mut self) -> SubscriptionId {
        let old = self.id;
        self.subscribe(|_, create| create.subscription.replaces = Some(old));
        old
    }

    fn charges(&self) -> Vec<&str> {
        self.calls.iter().map(|(charge, _)| charge.as_str()).collect()
    }

    /// Oldest first, with those that are archived.
    fn all_periods(&self) -> Vec<Period> {
        let archived = self.store.archived.iter().filter(|(id, _)| *id == self.id);
        let mut all: Vec<_> = archived.map(|(_, listed)| listed.clone()).collect();
        all.extend(self.record().workings.periods().listed());
        all.sort_by_key(|listed| listed.position);
        all.into_iter().map(|listed| listed.period).collect()
    }

    fn periods(&self) -> Vec<String> {
        let line =
            |it: Period| format!("{} {} {} {}", it.first_day, it.last_day, it.status, it.source);
        self.all_periods().into_iter().map(line).collect()
    }

    /// The types of the events since this was last asked.
    fn take_events(&mut self) -> Vec<String> {
        self.store.events.drain(..).map(|event| event.kind.to_string()).collect()
    }

    fn paid_twice(&self) -> usize {
        let flags = self.store.payments.values().flat_map(|payment| &payment.attention);
        flags.filter(|entry| entry.code == AttentionCode::PaidTwice).count()
    }

    /// `unknown`, `no`, `yes`, or the local time at which it ends.
    fn access(&self) -> String {
        let access = self.record().subscription.access;
        let mut copies =
            self.store.events.iter().filter_map(|event| event.data.subscription.as_ref());
        if let Some(last) = copies.rfind(|copy| copy.id == self.id) {
            assert_eq!(last.access, access, "no event has the latest access");
        }
        match access {
            None => "unknown".to_owned(),
            Some(Access { granted: false, .. }) => "no".to_owned(),
            Some(Access { until: None, .. }) => "yes".to_owned(),
            Some(Access { until: Some(time), .. }) => {
                self.calendar().timezone.to_datetime(time).strftime("%F %R").to_string()
            }
        }
    }
}
