use super::*;

const MINUTE: Duration = Duration::from_mins(1);

/// An account that charges, with one active subscription.
struct Shop {
    store: TestStore,
    id: SubscriptionId,
}

fn order(step: ChargeStep) -> ChargeOrder {
    ChargeOrder { step, body: "{}".into() }
}

fn said(call: &ChargeCall, status: PaymentStatus) -> PaymentReport {
    PaymentReport::new(call.number.clone(), status)
}

fn failed(kind: FailureKind) -> Result<ChargeReply, Failure> {
    Err(Failure::new(kind, "test"))
}

fn authorized() -> Result<ChargeReply, Failure> {
    let (transaction, capture) = ("t-1".parse().unwrap(), order(ChargeStep::Capture));
    Ok(ChargeReply::Authorized { transaction, capture, details: Details::new() })
}

fn admitted(book: &Book<'_>, key: ChargeKey, step: ChargeStep) -> Result<NewCharge, ChargeRefusal> {
    Ok(NewCharge {
        number: book.admit_charge(&key)?,
        key,
        fingerprint: None,
        origin: PaymentOrigin::Api,
        actor: Actor::Api,
        amount: "29.90".parse().unwrap(),
        currency: Currency::PEN,
        reference: None,
        metadata: Metadata::new(),
        warnings: Vec::new(),
        order: order(step),
    })
}

impl Shop {
    fn new(looks_up_payments: bool, resends: bool) -> Self {
        let (max_amount, flag_after) = ("500".parse().unwrap(), 60 * MINUTE);
        let charges = Some(ChargeRules { max_amount, max_per_day: 3, flag_after, resends });
        let mut store = TestStore::new(Rules { charges, looks_up_payments, ..Rules::RECEIVE_ONLY });
        let id = store.receive("6", Status::Active);
        store.events.clear();
        Self { store, id }
    }

    fn try_begin(&mut self, key: &str, step: ChargeStep) -> Result<ChargeCall, ChargeRefusal> {
        let key = ChargeKey::new(self.id, PaymentOrigin::Api, key);
        self.store.transaction(|book| {
            assert_eq!(book.earlier_charge(&key, PaymentOrigin::Api, None), Ok(None));
            Ok(book.begin_charge(admitted(book, key, step)?))
        })
    }

    /// Starts a monthly schedule whose first charge is due.
    fn schedule(&mut self) {
        let plan = &mut self.store.records.get_mut(&self.id).unwrap().subscription.plan;
        (plan.amount, plan.currency) = ("29.90".parse().ok(), Some(Currency::PEN));
        plan.interval = Some(Interval { unit: IntervalUnit::Month, count: 1 });
        self.store.transaction(|book| {
            let today = book.schedule_rules(self.id).date_at(book.now());
            book.import_schedule(self.id, today, &Default::default()).unwrap();
            book.act_on_schedule(self.id, ScheduleAction::Resume, Actor::Api).unwrap();
        });
    }

    fn renew(&mut self, step: ChargeStep) -> ChargeCall {
        self.store.transaction(|book| {
            _ = book.act_on_schedule(self.id, ScheduleAction::Retry, Actor::Api);
            let (origin, key) = (PaymentOrigin::Schedule, book.due_renewal(self.id).unwrap().key);
            let new = admitted(book, ChargeKey::new(self.id, origin, &key.to_string()), step);
            let new = NewCharge { origin, reference: Some(key.to_string()), ..new.unwrap() };
            book.begin_renewal(new, None).unwrap()
        })
    }

    fn begin(&mut self, step: ChargeStep) -> ChargeCall {
        self.try_begin("key", step).unwrap()
    }

    fn answer(
        &mut self,
        call: &ChargeCall,
        reply: Result<ChargeReply, Failure>,
    ) -> Option<ChargeCall> {
        self.store.transaction(|book| book.charge_answered(call, &reply))
    }

    fn stop(&mut self) {
        self.store.transaction(|book| book.stop(self.id, Actor::Api, false));
    }

    fn next_check(&self, call: &ChargeCall) -> Option<Timestamp> {
        self.store.tasks[&format!("charge-{}", call.payment)].due_at
    }

    /// Runs the charge's task when it is due. A provider with a status query does not list it.
    fn check(&mut self, call: &ChargeCall) -> Option<ChargeCall> {
        self.store.now = self.next_check(call).unwrap();
        let lookup = ChargeLookup { asked_at: self.store.now, report: None };
        let lookup = self.store.rulebook.of(&account()).looks_up_payments.then_some(&lookup);
        self.store.transaction(|book| book.check_charge(&account(), &call.number, lookup))
    }

    /// Its status, then its attention codes.
    fn state(&self, call: &ChargeCall) -> String {
        let payment = &self.store.payments[&call.payment];
        let codes = payment.attention.iter().map(|entry| entry.code.as_str());
        [payment.status.as_str()].into_iter().chain(codes).collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn a_charge_is_announced_only_with_its_answer() {
    let mut shop = Shop::new(true, false);
    let call = shop.begin(ChargeStep::Debit);
    assert!(shop.store.events.is_empty());
    shop.answer(&call, Ok(said(&call, PaymentStatus::Succeeded).into()));
    assert_eq!(shop.store.announced(), ["payment.succeeded"]);
    assert_eq!(shop.store.events[0].data.previous_status, None);
    assert_eq!(shop.next_check(&call), None);
}

#[test]
fn an_unlisted_charge_is_looked_up_ever_more_slowly_and_is_never_failed_or_resent() {
    let mut shop = Shop::new(true, false);
    let call = shop.begin(ChargeStep::Debit);
    let mut checks = 0;
    while shop.next_check(&call).is_some() {
        assert_eq!(shop.check(&call), None);
        checks += 1;
    }
    assert!((30..50).contains(&checks), "{checks}");
    assert_eq!(shop.state(&call), "unknown outcome_unknown");
    shop.store.deliver(said(&call, PaymentStatus::Succeeded));
    assert_eq!(shop.state(&call), "succeeded");
}

#[test]
fn a_resend_is_bounded_and_its_refusal_settles_nothing() {
    let mut shop = Shop::new(true, true);
    let call = shop.begin(ChargeStep::Debit);
    let mut resends = 0;
    while shop.next_check(&call).is_some() {
        if let Some(again) = shop.check(&call) {
            assert_eq!((&again.number, &again.order), (&call.number, &call.order));
            shop.answer(&again, failed(FailureKind::Rejected));
            resends += 1;
        }
    }
    assert_eq!((resends, shop.state(&call).as_str()), (3, "unknown outcome_unknown"));
}

#[test]
fn a_look_up_from_before_the_call_ended_allows_no_resend() {
    let mut shop = Shop::new(true, true);
    let call = shop.begin(ChargeStep::Debit);
    let early = ChargeLookup { asked_at: shop.store.now, report: None };
    shop.store.now = after(shop.store.now, MINUTE);
    let resend =
        shop.store.transaction(|book| book.check_charge(&account(), &call.number, Some(&early)));
    assert_eq!(resend, None);
}

#[test]
fn a_stop_prevents_a_charge_a_resend_and_a_capture() {
    let mut shop = Shop::new(true, true);
    let lost = shop.begin(ChargeStep::Debit);
    let reserved = shop.try_begin("second", ChargeStep::Authorize).unwrap();
    shop.stop();
    assert_eq!(shop.try_begin("third", ChargeStep::Debit), Err(ChargeRefusal::Stopped));
    assert_eq!(shop.answer(&reserved, authorized()), None);
    assert_eq!(shop.state(&reserved), "failed");
    assert_eq!(shop.check(&lost), None);
}

#[test]
fn a_late_success_prevents_the_resend_and_the_capture_of_a_retry() {
    let retried = |step| {
        let mut shop = Shop::new(true, true);
        shop.schedule();
        let first = shop.renew(step);
        shop.answer(&first, Ok(said(&first, PaymentStatus::Failed).into()));
        let retry = shop.renew(step);
        shop.store.deliver(said(&first, PaymentStatus::Succeeded));
        (shop, retry)
    };
    let (mut shop, lost) = retried(ChargeStep::Debit);
    assert_eq!(shop.check(&lost), None);
    let (mut shop, reserved) = retried(ChargeStep::Authorize);
    assert_eq!(shop.answer(&reserved, authorized()), None);
}

#[test]
fn an_authorisation_that_is_recorded_twice_gives_one_capture() {
    let mut shop = Shop::new(false, false);
    let call = shop.begin(ChargeStep::Authorize);
    let capture = shop.answer(&call, authorized()).unwrap();
    assert_eq!(shop.answer(&call, authorized()), None);
    assert_eq!(shop.check(&capture), None);
    assert_eq!(shop.state(&call), "unknown outcome_unknown");
    assert_eq!(shop.next_check(&call), None);
}

#[test]
fn a_capture_waits_for_a_pause_and_is_given_up_in_the_end() {
    let mut shop = Shop::new(false, false);
    let call = shop.begin(ChargeStep::Authorize);
    shop.store.transaction(|book| book.pause_charging(&account(), PauseReason::Requested));
    assert_eq!((shop.answer(&call, authorized()), shop.check(&call)), (None, None));
    assert_eq!(shop.state(&call), "pending");
    shop.store.transaction(|book| book.resume_charging(&account()));
    while shop.next_check(&call).is_some() {
        if let Some(capture) = shop.check(&call) {
            shop.answer(&capture, failed(FailureKind::NotSent));
        }
    }
    assert_eq!(shop.state(&call), "failed");
}

#[test]
fn an_unsent_charge_frees_its_key_and_cannot_remove_its_successor() {
    let mut shop = Shop::new(true, false);
    let first = shop.begin(ChargeStep::Debit);
    shop.answer(&first, failed(FailureKind::NotSent));
    assert!(shop.store.payments.is_empty() && shop.store.events.is_empty());
    let second = shop.begin(ChargeStep::Debit);
    shop.answer(&first, failed(FailureKind::NotSent));
    assert_eq!((&second.number, shop.state(&second).as_str()), (&first.number, "unknown"));
    assert_eq!(shop.store.charging[&account()].started_in_last_day(shop.store.now), 1);
}

#[test]
fn the_daily_limit_counts_the_last_24_hours() {
    let mut shop = Shop::new(true, false);
    for key in ["a", "b", "c"] {
        shop.try_begin(key, ChargeStep::Debit).unwrap();
    }
    shop.store.now = after(shop.store.now, 24 * 60 * MINUTE - MINUTE);
    assert_eq!(shop.try_begin("d", ChargeStep::Debit), Err(ChargeRefusal::LimitReached));
    shop.store.now = after(shop.store.now, 16 * MINUTE);
    assert!(shop.try_begin("d", ChargeStep::Debit).is_ok());
}

#[test]
fn an_unconfirmed_failure_waits_for_the_look_up_and_lends_it_its_cause() {
    let mut shop = Shop::new(true, false);
    let call = shop.begin(ChargeStep::Debit);
    let error =
        Some(PaymentError { code: Some("9051".into()), message: None, retry: Retry::Later });
    let denied = said(&call, PaymentStatus::Failed);
    shop.store.deliver(PaymentReport { unconfirmed: true, error: error.clone(), ..denied.clone() });
    assert_eq!((shop.state(&call).as_str(), shop.store.take_look_ups()), ("pending", true));
    shop.store.transaction(|book| book.payment_looked_up(&account(), &denied, book.now()));
    assert_eq!(
        (shop.state(&call).as_str(), &shop.store.payments[&call.payment].error),
        ("failed", &error)
    );
}

#[test]
fn another_amount_is_flagged_once_and_ours_is_kept() {
    let mut shop = Shop::new(false, false);
    let call = shop.begin(ChargeStep::Debit);
    let paid = |amount: &str| PaymentReport {
        amount: amount.parse().ok(),
        ..said(&call, PaymentStatus::Succeeded)
    };
    shop.store.deliver(paid("29.9"));
    assert_eq!(shop.state(&call), "succeeded");
    shop.store.deliver(paid("2.99"));
    assert_eq!(shop.state(&call), "succeeded amount_mismatch");
    shop.store.transaction(|book| book.dismiss_payment(&account(), &call.number).is_some());
    shop.store.deliver(paid("2.99"));
    assert_eq!(shop.state(&call), "succeeded");
    assert_eq!(shop.store.payments[&call.payment].amount, "29.90".parse().ok());
}
