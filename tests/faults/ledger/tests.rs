//! Each check can fail: a sound history is spoiled in one way at a time.

use super::*;

/// One number's first create is approved, and then its second is left pending.
fn sound() -> (Ledger, Evidence) {
    let webhook = |says, answer| Webhook {
        provider_id: "id-a".to_owned(),
        says,
        answer,
        took: Duration::ZERO,
    };
    let ledger = Ledger {
        webhooks: vec![
            webhook(StatusRank::Active, Answer::Status(200)),
            webhook(StatusRank::Pending, Answer::Status(200)),
            webhook(StatusRank::Cancelled, Answer::None),
        ],
        creates: vec![create("a", 201), create("rival", 409), create("b", 201)],
        deposits: vec![Deposit { id: "7".to_owned(), subscription: "id-a".to_owned(), tag: 0 }],
        ..Ledger::default()
    };
    let events = vec![
        event("a", StatusRank::Pending, 1),
        event("a", StatusRank::Active, 2),
        event("b", StatusRank::Pending, 1),
    ];
    let evidence = Evidence {
        deliveries: vec![delivery(0, "applied"), delivery(1, "stale")],
        subscriptions: vec![
            subscription("a", StatusRank::Active, 2),
            subscription("b", StatusRank::Pending, 1),
        ],
        streams: [("feed", events.clone()), ("queue", events)].into(),
        calls: vec![call("a"), call("b")],
        payments: vec![payment()],
        payment_streams: [("queue", vec![payment_event("e1"), payment_event("e1")])].into(),
        ..Evidence::default()
    };
    (ledger, evidence)
}

fn create(reference: &str, status: u16) -> Create {
    Create { reference: reference.to_owned(), answer: Answer::Status(status) }
}

fn delivery(tag: Tag, outcome: &str) -> Delivery {
    Delivery { tag, outcome: outcome.to_owned() }
}

fn call(reference: &str) -> Call {
    Call { reference: reference.to_owned(), provider_id: Some(format!("id-{reference}")) }
}

fn subscription(name: &str, status: StatusRank, version: u64) -> Subscription {
    Subscription {
        id: name.to_owned(),
        provider_id: Some(format!("id-{name}")),
        reference: Some(name.to_owned()),
        status,
        version,
        customer: Customer { phone: Some("+51992212092".to_owned()) },
    }
}

fn event(name: &str, status: StatusRank, version: u64) -> Event {
    Event {
        id: format!("{name}{version}"),
        kind: format!("subscription.{status:?}"),
        data: EventData { subscription: subscription(name, status, version) },
    }
}

fn payment() -> Payment {
    let (provider_id, status) = ("7".to_owned(), "succeeded".to_owned());
    let (origin, subscription_id) = ("provider".to_owned(), Some("a".to_owned()));
    Payment { provider_id, status, subscription_id, origin, refunds: Vec::new() }
}

fn payment_event(id: &str) -> PaymentEvent {
    let data = deposits::PaymentEventData { payment: payment() };
    PaymentEvent { id: id.to_owned(), kind: "payment.succeeded".to_owned(), data }
}

fn after(spoil: impl FnOnce(&mut Evidence)) -> Vec<Violation> {
    let (ledger, mut evidence) = sound();
    spoil(&mut evidence);
    ledger.audit(&evidence)
}

fn after_in(stream: &str, spoil: impl FnOnce(&mut Vec<Event>)) -> Vec<Violation> {
    after(|evidence| spoil(evidence.streams.get_mut(stream).unwrap()))
}

#[test]
fn a_valid_history_passes_even_with_repeats_in_the_queue() {
    assert_eq!(after(|_| {}), []);
    assert_eq!(after_in("queue", |events| events.extend_from_within(..)), []);
}

#[test]
fn a_lost_webhook_is_caught_although_it_changed_nothing() {
    assert_eq!(after(|evidence| evidence.deliveries.truncate(1)), [Violation::Lost(1)]);
}

#[test]
fn a_webhook_that_was_kept_twice_is_caught() {
    let violations = after(|evidence| evidence.deliveries.push(delivery(0, "duplicate")));
    assert_eq!(violations, [Violation::KeptTwice(0)]);
}

#[test]
fn a_webhook_that_stays_parked_is_caught() {
    let violations = after(|evidence| evidence.deliveries[1] = delivery(1, "parked"));
    assert_eq!(violations, [Violation::NotApplied { tag: 1, outcome: "parked".into() }]);
}

#[test]
fn a_status_below_what_was_kept_is_caught() {
    let violations = after(|evidence| evidence.deliveries.push(delivery(2, "applied")));
    let (expected, found) = (StatusRank::Cancelled, vec![StatusRank::Active]);
    assert_eq!(
        violations,
        [Violation::WrongStatus { provider_id: "id-a".into(), expected, found }]
    );
}

#[test]
fn two_subscriptions_for_one_provider_id_are_caught() {
    let violations = after(|evidence| evidence.subscriptions[1].provider_id = Some("id-a".into()));
    assert!(matches!(&violations[0], Violation::WrongStatus { found, .. } if found.len() == 2));
}

#[test]
fn a_version_with_two_event_ids_is_caught() {
    let violations = after_in("queue", |events| events[1].id = "other".into());
    let ids = ["a2".into(), "other".into()];
    assert_eq!(violations, [Violation::TwoEventIds { subscription: "a".into(), ids }]);
}

#[test]
fn a_status_that_is_announced_under_two_versions_is_caught() {
    let violations = after(|evidence| {
        evidence.subscriptions[0].version = 3;
        evidence
            .streams
            .values_mut()
            .for_each(|events| events.push(event("a", StatusRank::Active, 3)));
    });
    let ids = ["a2".into(), "a3".into()];
    assert_eq!(violations, [Violation::TwoEventIds { subscription: "a".into(), ids }]);
}

#[test]
fn a_missing_first_or_last_version_is_caught_in_either_stream() {
    for (stream, missing, name, versions) in
        [("feed", 0, "a", vec![2]), ("queue", 1, "a", vec![1]), ("queue", 2, "b", vec![])]
    {
        let violations = after_in(stream, |events| drop(events.remove(missing)));
        assert_eq!(violations, [Violation::Gap { stream, subscription: name.into(), versions }]);
    }
}

#[test]
fn first_arrivals_out_of_order_are_caught() {
    let violations = after_in("queue", |events| events.insert(0, events[1].clone()));
    let (subscription, versions) = ("a".into(), vec![2, 1]);
    assert_eq!(violations, [Violation::OutOfOrder { stream: "queue", subscription, versions }]);
}

#[test]
fn a_change_without_its_event_is_caught() {
    let violations = after(|evidence| evidence.subscriptions[1].status = StatusRank::Denied);
    let unannounced = |stream| Violation::Unannounced { stream, subscription: "b".into() };
    assert_eq!(violations, ["feed", "queue"].map(unannounced));
}

#[test]
fn an_event_without_its_change_is_caught() {
    for stray in [event("a", StatusRank::Expired, 3), event("nobody", StatusRank::Active, 1)] {
        let expected = Violation::EventWithoutChange { stream: "queue", event: stray.id.clone() };
        assert_eq!(after_in("queue", |events| events.push(stray)), [expected]);
    }
}

#[test]
fn two_open_creates_for_a_number_are_caught_in_the_feed_and_at_the_provider() {
    let references = ["a".into(), "b".into()];
    assert_eq!(
        after_in("feed", |events| events.swap(1, 2)),
        [Violation::TwoOpenCreates { references }]
    );
    let refused = Call { provider_id: None, ..call("rival") };
    let violations = after(|evidence| evidence.calls.push(refused));
    assert_eq!(violations, [Violation::CalledWhileOpen { reference: "rival".into() }]);
}

#[test]
fn a_create_that_was_sent_twice_is_caught() {
    let violations = after(|evidence| evidence.calls.push(call("b")));
    assert_eq!(violations, [Violation::CalledTwice { reference: "b".into() }]);
}

#[test]
fn a_create_that_only_the_merchant_or_the_provider_knows_of_is_caught() {
    let lost = [Violation::CreateLost { reference: "c".into() }];
    assert_eq!(after(|evidence| evidence.calls.push(call("c"))), lost);
    let (mut ledger, evidence) = sound();
    ledger.creates.push(create("c", 202));
    assert_eq!(ledger.audit(&evidence), lost);
}

#[test]
fn a_create_that_is_parted_from_what_the_provider_made_is_caught() {
    for provider_id in [None, Some("id-other".into())] {
        let violations = after(|evidence| evidence.subscriptions[1].provider_id = provider_id);
        assert_eq!(violations, [Violation::CreateLost { reference: "b".into() }]);
    }
}

#[test]
fn a_create_that_is_left_creating_is_caught() {
    let violations =
        after(|evidence| evidence.subscriptions.push(subscription("c", StatusRank::Creating, 0)));
    assert_eq!(violations, [Violation::CreateStuck { reference: "c".into() }]);
}

#[test]
fn a_deposit_without_its_payment_is_caught() {
    let lost = [Violation::PaymentLost { deposit: "7".into() }];
    assert_eq!(after(|evidence| evidence.payments.clear()), lost);
    assert_eq!(after(|evidence| evidence.payments[0].status = "pending".into()), lost);
    assert_eq!(after(|evidence| evidence.payments[0].subscription_id = Some("b".into())), lost);
}

#[test]
fn a_payment_that_is_stored_or_announced_twice_is_caught() {
    let doubled = [Violation::PaymentDoubled { deposit: "7".into() }];
    assert_eq!(after(|evidence| evidence.payments.push(payment())), doubled);
    let another = |evidence: &mut Evidence| {
        evidence.payment_streams.insert("feed", vec![payment_event("e2")]);
    };
    assert_eq!(after(another), doubled);
}

#[test]
fn a_payment_that_a_stream_lacks_is_caught() {
    let violations = after(|evidence| drop(evidence.payment_streams.insert("feed", Vec::new())));
    assert_eq!(violations, [Violation::PaymentUnannounced { stream: "feed", deposit: "7".into() }]);
}

#[test]
fn a_checkout_that_no_subscription_knows_is_caught() {
    let violations = after(|evidence| evidence.checkouts.push(call("c")));
    assert_eq!(violations, [Violation::CreateLost { reference: "c".into() }]);
}

/// The payment is a renewal instead, and a part of it is refunded.
fn after_billing(spoil: impl FnOnce(&mut Evidence)) -> Vec<Violation> {
    let (mut ledger, mut evidence) = sound();
    ledger.deposits.clear();
    (ledger.schedules, ledger.refunds) = (vec!["id-a".into()], vec!["7".into()]);
    evidence.debits = vec![Debit { subscription: "id-a".into(), order: "7".into() }];
    evidence.credits = vec!["7".into()];
    let refunds = vec![Refund { status: "succeeded".into() }];
    evidence.payments = vec![Payment { origin: "schedule".into(), refunds, ..payment() }];
    let data = deposits::PaymentEventData { payment: evidence.payments[0].clone() };
    let refunded = PaymentEvent { id: "e2".into(), kind: "payment.updated".into(), data };
    evidence.payment_streams.get_mut("queue").unwrap().push(refunded);
    assert_eq!(ledger.audit(&evidence), []);
    spoil(&mut evidence);
    ledger.audit(&evidence)
}

#[test]
fn a_renewal_that_is_not_debited_once_is_caught() {
    let (subscription, payment) = (|| "id-a".to_owned(), "7".to_owned());
    assert_eq!(
        after_billing(|evidence| evidence.debits.clear()),
        [
            Violation::RenewalLost { subscription: subscription() },
            Violation::PaidWithoutDebit { payment }
        ]
    );
    assert_eq!(
        after_billing(|evidence| evidence.debits.extend_from_within(..)),
        [Violation::RenewalDoubled { subscription: subscription() }]
    );
}

#[test]
fn a_debit_that_is_not_shown_as_paid_is_caught() {
    let violations = after_billing(|evidence| evidence.payments[0].status = "unknown".into());
    assert_eq!(violations, [Violation::PaymentLost { deposit: "7".into() }]);
}

#[test]
fn a_refund_that_either_side_lacks_is_caught() {
    let lost = [Violation::RefundLost { payment: "7".into() }];
    assert_eq!(after_billing(|evidence| evidence.credits.clear()), lost);
    assert_eq!(after_billing(|evidence| evidence.payments[0].refunds.clear()), lost);
    assert_eq!(after_billing(|it| it.payments[0].refunds[0].status = "unknown".into()), lost);
}

#[test]
fn a_refund_that_either_side_has_twice_is_caught() {
    let doubled = [Violation::RefundDoubled { payment: "7".into() }];
    assert_eq!(after_billing(|evidence| evidence.credits.extend_from_within(..)), doubled);
    assert_eq!(after_billing(|it| it.payments[0].refunds.extend_from_within(..)), doubled);
}

#[test]
fn a_refund_that_a_stream_lacks_is_caught() {
    let violations = after_billing(|it| drop(it.payment_streams.get_mut("queue").unwrap().pop()));
    assert_eq!(violations, [Violation::RefundUnannounced { stream: "queue", payment: "7".into() }]);
}
