//! A person records a chargeback, a reversal or a refund that subgate did not make.

use serde_json::{Value, json};
use subgate_testkit::sandbox::Provider::{OneKey, TumiPay};
use subgate_testkit::sandbox::{Action, Operation, Script};
use subgate_testkit::{Deployment, Topology, run_on};

use super::{PAYMENTS, correct, path, payment_at, state};
use crate::charges::{charge, charging};
use crate::console::operator::{Operator, assert_says};
use crate::schedules::{monthly, set};
use crate::steps::{Steps, faulty_fields, text};

run_on!([sqlite]:
    each_correction_reaches_the_period_and_access_and_can_be_undone,
    a_correction_that_contradicts_itself_or_the_charge_is_refused,
    a_chargeback_is_recorded_in_the_console_and_outranks_the_provider,
);

async fn each_correction_reaches_the_period_and_access_and_can_be_undone(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let (api, subscription) = (gateway.api(), gateway.activated(TumiPay).await);
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let payment = gateway.shows(PAYMENTS, "/status", "succeeded").await;
    api.act(&subscription, "stop").await.expect(200);
    let paid_access = api.reread(&subscription).await["access"].take();
    let periods = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));

    let mut previous = "succeeded";
    for (status, refunded, event, refunded_after) in [
        ("succeeded", Some("5"), "updated", json!("5.00")),
        ("charged_back", None, "charged_back", json!("5.00")),
        ("succeeded", Some("2"), "succeeded", json!("2.00")),
        ("refunded", None, "refunded", payment["amount"].clone()),
        ("succeeded", None, "succeeded", Value::Null),
        ("failed", None, "failed", Value::Null),
        ("succeeded", None, "succeeded", Value::Null),
    ] {
        let corrected = correct(&gateway, &payment, status, refunded).await.expect(200);
        assert_eq!(
            (text(&corrected["status"]), &corrected["refunded_amount"]),
            (status, &refunded_after)
        );
        assert_eq!(corrected["paid_at"].is_null(), status == "failed");
        let last = api.list("/v1/events?type=payment.*").await.pop().unwrap();
        assert_eq!(
            json!([last["type"], last["corrected"], last["data"]["previous_status"]]),
            json!([format!("payment.{event}"), true, previous])
        );
        let is_paid = status == "succeeded";
        assert_eq!(api.only(&periods).await["status"], if is_paid { "paid" } else { "refunded" });
        assert_eq!(last["data"]["subscription"]["access"] == paid_access, is_paid, "{status}");
        previous = status;
    }
    assert_eq!(gateway.sandbox.debits().len(), 1);
}

async fn a_correction_that_contradicts_itself_or_the_charge_is_refused(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    let payment = charge(&gateway, &subscription, "a", json!({"amount": "30"})).await.expect(201);
    for (status, refunded, field) in [
        ("pending", None, "status"),
        ("succeeded", Some("30"), "refunded_amount"),
        ("refunded", Some("29"), "refunded_amount"),
        ("charged_back", Some("31"), "refunded_amount"),
        ("failed", Some("1"), "refunded_amount"),
    ] {
        let problem = correct(&gateway, &payment, status, refunded).await.expect(422);
        assert_eq!(faulty_fields(&problem), [field], "{status}");
    }
    let resolve = gateway.api().post(&format!("{}/resolve", path(&payment)));
    let problem = resolve.json(&json!({"status": "charged_back", "note": "n"})).await.expect(422);
    assert_says(&problem.to_string(), &["correct"]);
    assert_eq!(gateway.api().get(&path(&payment)).await.expect(200), payment);

    gateway.script(TumiPay, Operation::Charge, Script::HangUp);
    let uncaptured = charge(&gateway, &subscription, "b", json!({})).await.expect(202);
    correct(&gateway, &uncaptured, "charged_back", None).await.problem(409, "wrong_state");
}

async fn a_chargeback_is_recorded_in_the_console_and_outranks_the_provider(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let ((payment, subscription), mut operator) =
        (payment_at(&gateway, OneKey).await, Operator::at(&gateway));
    let link = operator.link(&path(&payment).replace("/v1", ""), "correct-payment").await;
    let token = operator.token(&link).await;
    let form =
        operator.client.post(&link).body(format!("token={token}&status=charged_back&note=Bank"));
    assert_eq!(operator.send(form).await.status, 303);
    assert_says(
        &operator.page("/payments").await,
        &["Charged back</dt><dd>70.00 BRL in 1 payment"],
    );
    assert_says(&operator.page("/subscriptions").await, &["charged back"]);

    let refresh =
        async || gateway.api().post(&format!("{}/refresh", path(&payment))).await.expect(200);
    assert_eq!(state(&refresh().await), "charged_back");
    gateway.play(&subscription, Action::FailPayment).await;
    assert_eq!(state(&refresh().await), "charged_back");

    let periods = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));
    assert_eq!(gateway.api().only(&periods).await["status"], "refunded");
    correct(&gateway, &payment, "succeeded", None).await.expect(200);
    assert_eq!(gateway.api().only(&periods).await["status"], "paid");
}
