use serde_json::{Value, json};

use super::*;
use PaymentStatus::{Failed, Pending, Succeeded};

fn payment(status: PaymentStatus) -> PaymentReport {
    PaymentReport {
        amount: "70.00".parse().ok(),
        currency: Some(Currency::PEN),
        ..PaymentReport::new("1".parse().unwrap(), status)
    }
}

fn dated(second: i64, status: PaymentStatus) -> PaymentReport {
    PaymentReport { event_time: Timestamp::from_second(second).ok(), ..payment(status) }
}

fn refunded(id: &str, amount: &str, completed: bool) -> PaymentReport {
    let refund = Refund {
        provider_id: id.parse().unwrap(),
        payment: "1".parse().unwrap(),
        provider_status: completed.to_string(),
        completed: Some(completed),
        failed: false,
        amount: amount.parse().ok(),
    };
    PaymentReport { refund: Some(refund), ..payment(Succeeded) }
}

fn look_up(store: &mut TestStore, report: &PaymentReport, age_seconds: u64) {
    let asked_at = before(store.now, Duration::from_secs(age_seconds));
    store.transaction(|book| book.payment_looked_up(&account(), report, asked_at));
}

/// Its status, its refunded amount and its attention codes.
fn state(store: &TestStore) -> Value {
    let payment = store.payments.values().next().unwrap();
    let codes: Vec<_> = payment.attention.iter().map(|entry| entry.code).collect();
    json!([payment.status, payment.refunded_amount, codes])
}

#[test]
fn completed_refunds_add_up_once_each_until_the_payment_is_refunded() {
    let mut store = TestStore::new(POLLING);
    store.deliver(payment(Succeeded));
    look_up(&mut store, &refunded("a", "20", false), 9);
    assert_eq!(state(&store), json!(["succeeded", null, []]));
    for (completed, age) in [(true, 5), (true, 4), (false, 7)] {
        look_up(&mut store, &refunded("a", "20", completed), age);
        assert_eq!(state(&store), json!(["succeeded", "20.00", []]));
    }
    look_up(&mut store, &refunded("b", "50", true), 0);
    assert_eq!(state(&store), json!(["refunded", "70.00", []]));
    let expected = ["succeeded", "updated", "updated", "refunded"];
    assert_eq!(store.announced(), expected.map(|kind| format!("payment.{kind}")));
}

#[test]
fn a_failure_after_a_success_is_checked_unless_it_is_dated_before() {
    for (notices, disputed) in [
        ([(1, Succeeded), (2, Failed)], true),
        ([(1, Succeeded), (1, Failed)], true),
        ([(2, Failed), (1, Succeeded)], true),
        ([(2, Succeeded), (1, Failed)], false),
        ([(1, Failed), (2, Succeeded)], false),
    ] {
        let (mut asking, mut receiving) =
            (TestStore::new(POLLING), TestStore::new(Rules::RECEIVE_ONLY));
        for (second, status) in notices {
            asking.deliver(dated(second, status));
            receiving.deliver(dated(second, status));
        }
        assert_eq!(state(&asking), json!(["succeeded", null, []]));
        assert_eq!(asking.take_look_ups(), disputed, "{notices:?}");
        assert_eq!(state(&receiving)[2] == json!(["provider_disagrees"]), disputed, "{notices:?}");
    }
}

#[test]
fn only_a_look_up_sent_after_the_success_can_dispute_it() {
    let mut store = TestStore::new(POLLING);
    store.deliver(payment(Succeeded));
    for (status, age, codes) in [
        (Failed, 1, json!([])),
        (Failed, 0, json!(["provider_disagrees"])),
        (Succeeded, 0, json!([])),
    ] {
        look_up(&mut store, &payment(status), age);
        assert_eq!(state(&store)[2], codes);
    }
    assert_eq!(store.announced(), ["payment.succeeded", "payment.updated"]);
}

#[test]
fn an_unknown_word_is_flagged_once_and_moves_no_status() {
    let mut store = TestStore::new(POLLING);
    store.deliver(payment(Succeeded));
    let provider_status = Some("CHARGEBACK".into());
    let unknown = PaymentReport { provider_status, unknown_status: true, ..payment(Pending) };
    look_up(&mut store, &unknown, 0);
    assert_eq!(state(&store), json!(["succeeded", null, ["unknown_status"]]));
    store.transaction(|book| _ = book.dismiss_payment(&account(), &unknown.provider_id));
    look_up(&mut store, &unknown, 0);
    assert_eq!(state(&store), json!(["succeeded", null, []]));
    assert_eq!(store.announced(), ["payment.succeeded", "payment.updated"]);
}
