//! What happens to a payment after it has succeeded.

mod corrections;
mod requests;
mod totals;

use serde_json::{Value, json};
use subgate_testkit::sandbox::Operation::{GetOrder, GetRefund};
use subgate_testkit::sandbox::Provider::{self, OneKey, Yandex};
use subgate_testkit::sandbox::{Action, Behaviour, Script, WebhookMode};
use subgate_testkit::{Deployment, Reply, Topology, eventually, run_on, until};

use crate::steps::{NOTHING, Steps, attention_codes, each, text};

run_on!([sqlite, cluster]:
    partial_refunds_add_up_to_a_whole_one,
    a_failure_after_a_success_is_flagged_if_it_holds,
);
run_on!([sqlite]:
    a_failure_that_the_look_up_denies_is_not_flagged,
    a_onekey_refund_counts_once_it_is_completed,
    a_onekey_refund_that_is_taken_back_or_has_no_amount_is_flagged,
);

const PAYMENTS: &str = "/v1/payments";
const ALLOWED: &str = "accounts.onekey = { allow_refunds = true, poll_pending = '100ms' }
    accounts.yandex = { allow_refunds = true, poll_pending = '100ms' }";

fn path(payment: &Value) -> String {
    format!("{PAYMENTS}/{}", text(&payment["id"]))
}

/// The first payment of a new subscription, once it has succeeded and has its amount.
async fn payment_at(gateway: &Deployment, provider: Provider) -> (Value, Value) {
    let subscription = gateway.activated(provider).await;
    let own = format!("{PAYMENTS}?subscription={}&status=succeeded", text(&subscription["id"]));
    (gateway.shows(&own, "/amount", subscription["plan"]["amount"].clone()).await, subscription)
}

async fn refund(gateway: &Deployment, payment: &Value, key: &str, body: Value) -> Reply {
    let request = gateway.api().post(&format!("{}/refunds", path(payment)));
    request.header("Idempotency-Key", key).json(&body).await
}

async fn correct(
    gateway: &Deployment,
    payment: &Value,
    status: &str,
    refunded: Option<&str>,
) -> Reply {
    let body =
        json!({"status": status, "refunded_amount": refunded, "note": "Seen at the provider"});
    gateway.api().post(&format!("{}/correct", path(payment))).json(&body).await
}

/// Its status, its refunds and its attention codes, as `succeeded, api 10.00 pending`.
fn state(payment: &Value) -> String {
    let refund = |it: &Value| {
        format!(
            "{} {} {}",
            text(&it["origin"]),
            it["amount"].as_str().unwrap_or("-"),
            text(&it["status"])
        )
    };
    let refunds = payment["refunds"].as_array().unwrap().iter().map(refund);
    let codes = attention_codes(payment).into_iter().map(|code| text(&code).to_owned());
    let parts = [text(&payment["status"]).to_owned()].into_iter().chain(refunds).chain(codes);
    parts.collect::<Vec<_>>().join(", ")
}

/// Waits until the payment has this [`state`].
async fn becomes(gateway: &Deployment, payment: &Value, expected: &str) -> Value {
    println!("waiting for {expected}");
    let reread = async || Some(gateway.api().get(&path(payment)).await.expect(200));
    eventually(async || reread().await.filter(|now| state(now) == expected)).await
}

/// An active subscription whose first payment has succeeded, and has its amount.
async fn paid(gateway: &Deployment, provider: Provider) -> Value {
    let subscription = gateway.activated(provider).await;
    let payments = format!("{PAYMENTS}?account={provider}");
    gateway.shows(&payments, "/status", "succeeded").await;
    gateway.shows(&payments, "/amount", subscription["plan"]["amount"].clone()).await;
    subscription
}

async fn payment_events(gateway: &Deployment, subscription: &Value) -> Vec<Value> {
    let mut types = gateway.event_types(subscription).await;
    types.retain(|kind| text(kind).starts_with("payment."));
    types
}

async fn partial_refunds_add_up_to_a_whole_one(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (provider, [quarter, half, whole]) in
        [(OneKey, ["17.50", "35.00", "70.00"]), (Yandex, ["74.75", "149.50", "299.00"])]
    {
        let subscription = paid(&gateway, provider).await;
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Repeat { times: 2 }).unwrap();
        for (action, refunded, status) in [
            (Action::PartialRefund, quarter, "succeeded"),
            (Action::PartialRefund, half, "succeeded"),
            (Action::Refund, whole, "refunded"),
        ] {
            gateway.play(&subscription, action).await;
            let payment = gateway.shows(PAYMENTS, "/refunded_amount", refunded).await;
            assert_eq!((text(&payment["status"]), text(&payment["amount"])), (status, whole));
            assert_eq!(payment["subscription_id"], subscription["id"]);
        }
        let mut types = payment_events(&gateway, &subscription).await;
        types.dedup();
        assert_eq!(types[..3], ["payment.succeeded", "payment.updated", "payment.refunded"]);
    }
    assert_eq!(gateway.api().list("/v1/deliveries?outcome=unrecognised").await, NOTHING);
}

async fn a_failure_after_a_success_is_flagged_if_it_holds(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    for provider in [Yandex, OneKey] {
        let subscription = paid(&gateway, provider).await;
        let before = payment_events(&gateway, &subscription).await.len();
        gateway.play(&subscription, Action::FailPayment).await;
        let flagged = api.only("/v1/payments?attention=true").await;
        assert_eq!(flagged["status"], "succeeded");
        assert_eq!(attention_codes(&flagged), ["provider_disagrees"]);
        let types = payment_events(&gateway, &subscription).await;
        assert_eq!(types[before..], ["payment.updated"]);
        assert_eq!(api.metric("subgate_backlog_size", &["attention"]).await, Some(1.0));
        assert!(api.get("/attention").await.text.contains(text(&flagged["provider_id"])));

        let dismiss = format!("{PAYMENTS}/{}/dismiss", text(&flagged["id"]));
        assert_eq!(attention_codes(&api.post(&dismiss).await.expect(200)), NOTHING);
        assert_eq!(api.list("/v1/payments?attention=true").await, NOTHING);
    }
}

async fn a_failure_that_the_look_up_denies_is_not_flagged(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = paid(&gateway, Yandex).await;
    let order = json!({"paymentStatus": "CAPTURED", "orderAmount": "299.00"});
    gateway.script(Yandex, GetOrder, Script::answer(200, json!({"data": {"order": order}})));
    gateway.play(&subscription, Action::FailPayment).await;
    gateway.calls(Yandex, GetOrder, 2).await;
    let look_ups = "SELECT key FROM tasks WHERE key LIKE 'payment-%'";
    until(async || gateway.database.texts(look_ups).await.is_empty()).await;
    let payment = gateway.api().only(PAYMENTS).await;
    assert_eq!((text(&payment["status"]), attention_codes(&payment).len()), ("succeeded", 0));
}

async fn a_onekey_refund_counts_once_it_is_completed(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    paid(&gateway, OneKey).await;
    let deposit = gateway.api().only(PAYMENTS).await["provider_id"].take();
    for (status, refunded) in [("PENDING", Value::Null), ("COMPLETED", json!("20.00"))] {
        let refund = json!({"deposit_id": deposit, "status": status, "amount": 20});
        gateway.script(OneKey, GetRefund, Script::answer(200, refund));
        gateway.webhook("onekey", &json!({"refund_id": 168_284})).await;
        let payment = gateway.shows(PAYMENTS, "/details/refunds/0/status", status).await;
        assert_eq!(payment["refunded_amount"], refunded);
        assert_eq!(
            each(payment["details"]["refunds"].as_array().unwrap(), "/refund_id"),
            ["168284"]
        );
    }
}

async fn a_onekey_refund_that_is_taken_back_or_has_no_amount_is_flagged(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = paid(&gateway, OneKey).await;
    gateway.play(&subscription, Action::Refund).await;
    gateway.shows(PAYMENTS, "/status", "refunded").await;
    gateway.play(&subscription, Action::RejectRefund).await;
    gateway.shows(PAYMENTS, "/attention/0/code", "conflicting_reports").await;
    let taken_back = gateway.api().only(PAYMENTS).await;
    assert_eq!(state(&taken_back), "refunded, provider 70.00 failed, conflicting_reports");

    let no_amounts = Behaviour { refunds_without_amount: true, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(OneKey, no_amounts).unwrap();
    gateway.play(&subscription, Action::PartialRefund).await;
    gateway.shows(PAYMENTS, "/attention/1/code", "amount_mismatch").await;
}
