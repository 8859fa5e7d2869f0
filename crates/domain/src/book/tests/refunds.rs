//! The same refund may be reported by a reply, by its own look-up and as part of a total.

use super::*;

fn number() -> ProviderId {
    "1".parse().unwrap()
}

fn paid(refunded: Option<&str>) -> PaymentReport {
    PaymentReport {
        amount: "70.00".parse().ok(),
        currency: Some(Currency::PEN),
        refunded_amount: refunded.map(|amount| amount.parse().unwrap()),
        ..PaymentReport::new(number(), PaymentStatus::Succeeded)
    }
}

/// A store with one payment of 70.00.
struct Refunding(TestStore);

impl Refunding {
    fn new(resends_refunds: bool) -> Self {
        let mut store = TestStore::new(Rules { allow_refunds: true, resends_refunds, ..POLLING });
        store.deliver(paid(None));
        Self(store)
    }

    fn payment(&self) -> Payment {
        self.0.payments.values().next().unwrap().clone()
    }

    fn begin(&mut self, amount: &str) -> RefundCall {
        let (payment, asked) = (self.payment(), amount.parse().unwrap());
        let number = refund_number(amount, &number());
        let new = NewRefund { number, amount: Some(asked), note: None, actor: Actor::Api };
        self.0.transaction(|book| book.begin_refund(payment, &new, asked, "{}")).unwrap()
    }

    fn answer(&mut self, call: &RefundCall, reply: Result<&str, FailureKind>) {
        let reply = reply.map(|id| RefundReport::pending(id.parse().ok()));
        let reply = reply.map_err(|kind| Failure::new(kind, "test"));
        self.0.transaction(|book| book.refund_answered(call, &reply));
    }

    fn look_up(&mut self, report: &PaymentReport) -> Outcome {
        self.0.transaction(|book| book.payment_looked_up(&account(), report, book.now())).outcome
    }

    /// With no amount, it is pending.
    fn hear_of(&mut self, id: &str, amount: Option<&str>) -> Outcome {
        let refund = Refund {
            provider_id: id.parse().unwrap(),
            payment: number(),
            provider_status: "WORD".to_owned(),
            completed: Some(amount.is_some()),
            failed: false,
            amount: amount.map(|amount| amount.parse().unwrap()),
        };
        self.look_up(&PaymentReport { refund: Some(refund), ..paid(None) })
    }

    fn import(&mut self, refunded: &str) {
        self.0.transaction(|book| book.import_payment(&account(), &paid(Some(refunded))));
    }

    /// Runs its task when that is due, with a look-up that lists no refund.
    fn check(&mut self) -> Option<RefundCall> {
        self.0.now = after(self.0.now, self.next_check().unwrap());
        let lookup = (self.0.now, paid(None));
        self.0.transaction(|book| book.check_refund(&account(), &number(), Some(&lookup)))
    }

    fn next_check(&self) -> Option<Duration> {
        self.0.due_in(&Work::RefundCheck { payment: self.payment().id, provider_id: number() })
    }

    fn state(&self) -> String {
        let Payment { refunds, attention, .. } = self.payment();
        let refunds =
            refunds.iter().map(|it| format!("{} {} {}", it.origin, it.amount.unwrap(), it.status));
        let codes = attention.iter().map(|entry| entry.code.to_string());
        refunds.chain(codes).collect::<Vec<_>>().join(", ")
    }
}

#[test]
fn a_refund_that_a_total_has_counted_is_not_counted_again() {
    let mut it = Refunding::new(false);
    it.import("20");
    let id = it.payment().refunds[0].id;
    it.hear_of("a", Some("20"));
    assert_eq!((it.state().as_str(), it.payment().refunds[0].id), ("import 20.00 succeeded", id));

    it.hear_of("b", None);
    it.import("25");
    it.hear_of("b", Some("5"));
    it.import("25");
    assert_eq!(it.state(), "import 20.00 succeeded, provider 5.00 succeeded");

    it.import("70");
    it.hear_of("c", Some("15"));
    let all = "import 20.00 succeeded, provider 5.00 succeeded, import 30.00 succeeded, provider 15.00 succeeded";
    assert_eq!((it.state().as_str(), it.payment().status), (all, PaymentStatus::Refunded));
}

#[test]
fn a_new_refund_adds_to_an_equal_one_that_a_total_gave() {
    let mut it = Refunding::new(false);
    it.import("20");
    let call = it.begin("20.00");
    assert_eq!(it.hear_of("a", Some("20")), Outcome::Parked);
    it.answer(&call, Ok("a"));
    it.hear_of("a", Some("20"));
    assert_eq!(it.state(), "import 20.00 succeeded, api 20.00 succeeded");
    assert_eq!(it.next_check(), None);
}

#[test]
fn a_key_that_is_used_again_after_a_restore_finds_its_refund() {
    let mut one_by_one = Refunding::new(false);
    one_by_one.hear_of("a", Some("20"));
    let call = one_by_one.begin("20.00");
    one_by_one.answer(&call, Ok("a"));
    assert_eq!(one_by_one.state(), "api 20.00 succeeded");

    for status in [RefundStatus::Pending, RefundStatus::Succeeded] {
        let mut by_total = Refunding::new(true);
        let listed = RefundReport {
            status: RefundStatus::Succeeded,
            ..RefundReport::pending("a".parse().ok())
        };
        let report = PaymentReport { listed_refunds: vec![listed.clone()], ..paid(Some("20")) };
        by_total.look_up(&report);
        let (call, reply) = (by_total.begin("20.00"), Ok(RefundReport { status, ..listed }));
        by_total.0.transaction(|book| book.refund_answered(&call, &reply));
        by_total.look_up(&report);
        assert_eq!(by_total.state(), "api 20.00 succeeded", "after the reply {status}");
    }
}

#[test]
fn a_refund_of_another_amount_than_was_asked_for_is_flagged() {
    let mut it = Refunding::new(false);
    let call = it.begin("20.00");
    it.answer(&call, Ok("a"));
    it.hear_of("a", Some("65"));
    assert_eq!(it.state(), "api 65.00 succeeded, amount_mismatch");
}

#[test]
fn a_refusal_leaves_a_refund_that_somebody_else_made_meanwhile() {
    let mut it = Refunding::new(true);
    let call = it.begin("70.00");
    it.0.deliver(PaymentReport { status: PaymentStatus::Refunded, ..paid(None) });
    it.answer(&call, Err(FailureKind::Rejected));
    assert_eq!(it.state(), "api 70.00 failed, provider 70.00 succeeded");
}

#[test]
fn an_unknown_refund_is_sent_again_only_where_that_is_safe_and_is_then_flagged() {
    for (resends, expected) in [(true, 3), (false, 0)] {
        let (mut it, mut sent) = (Refunding::new(resends), 0);
        let began_at = it.0.now;
        it.begin("20.00");
        assert_eq!(it.0.announced(), ["payment.succeeded"]);
        while it.payment().attention.is_empty() {
            if let Some(call) = it.check() {
                it.answer(&call, Err(FailureKind::Rejected));
                sent += 1;
            }
        }
        assert_eq!((sent, it.state().as_str()), (expected, "api 20.00 unknown, refund_unsettled"));
        assert_eq!(elapsed(began_at, it.0.now), ChargeRules::DEFAULT_FLAG_AFTER);

        it.hear_of("a", None);
        assert_eq!(it.state(), "api 20.00 pending");
        while it.next_check().is_some() {
            assert_eq!(it.check(), None);
        }
        assert_eq!(it.state(), "api 20.00 pending, refund_unsettled");
    }
}

#[test]
fn an_imported_payment_is_dated_by_its_report_and_fills_its_own_gap() {
    let mut store =
        TestStore::new(Rules { charged_by_provider: ChargedByProvider::All, ..POLLING });
    let plan = Plan {
        interval: Some(Interval { unit: IntervalUnit::Month, count: 1 }),
        ..Plan::default()
    };
    let id = store.deliver(Report { plan, ..report("6", Status::Active) }).subscription.unwrap();
    let row = |number: &str, status, day: Option<&str>| PaymentReport {
        provider_id: number.parse().unwrap(),
        status,
        subscription: "6".parse().ok(),
        paid_at: day.map(|day| format!("{day}T12:00:00Z").parse().unwrap()),
        ..paid(None)
    };
    store.deliver(row("today", PaymentStatus::Succeeded, None));
    for old in [
        row("lost", PaymentStatus::Succeeded, Some("2026-12-17")),
        row("declined", PaymentStatus::Failed, Some("2026-12-15")),
    ] {
        store.transaction(|book| book.import_payment(&account(), &old));
        let payment = store.payments.values().find(|it| it.provider_id == old.provider_id).unwrap();
        assert_eq!((Some(payment.id.made_at()), payment.updated_at), (old.paid_at, store.now));
    }
    let Record { subscription, workings } = &store.records[&id];
    let days = workings
        .periods()
        .listed()
        .map(|it| format!("{} {}", it.period.first_day, it.period.last_day));
    assert_eq!(days.collect::<Vec<_>>(), ["2027-01-15 2027-02-14", "2026-12-17 2027-01-14"]);
    assert_eq!(subscription.access, Some(Access { granted: true, until: None }));
}
