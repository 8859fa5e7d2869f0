//! Payments in the console, on the command line and in the metrics.

use serde_json::json;
use subgate_testkit::sandbox::Operation::{Capture, Charge};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay};
use subgate_testkit::sandbox::{Action, Script, WebhookMode};
use subgate_testkit::{Topology, run_on, until};

use super::operator::{Operator, assert_says, page_of};
use crate::charges::{charge, charging};
use crate::steps::{Steps, text};

run_on!([sqlite]:
    a_decline_is_explained_and_a_stop_ends_the_charges,
    an_unanswered_capture_is_resolved_with_a_note,
    paused_charging_is_shown_until_it_is_resumed,
    each_result_of_a_charge_has_its_exit_code,
    a_pending_payment_is_measured_until_a_refresh_settles_it,
);

async fn a_decline_is_explained_and_a_stop_ends_the_charges(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    let (page, mut operator) = (page_of(&subscription), Operator::at(&gateway));
    gateway.play(&subscription, Action::DeclineCharges).await;
    let body = json!({"amount": "30", "reference": "<b>março"});
    charge(&gateway, &subscription, "march", body.clone()).await;
    let payment = gateway.api().only("/v1/payments").await;
    let own_page = format!("/payments/{}", text(&payment["id"]));
    let api_path = format!("/v1{own_page}");
    until(async || gateway.api().get(&api_path).await.json["error"]["code"] == "9051").await;
    until(async || gateway.api().get(&api_path).await.json["status"] == "failed").await;

    assert_says(&operator.page(&page).await, &[&own_page, "30.00 PEN", "9051: no funds"]);
    assert_says(&operator.page("/payments").await, &[&own_page, "30.00 PEN", "failed", "9051"]);
    let shown = operator.page(&own_page).await;
    assert_says(&shown, &["9051: no funds", "may succeed later", &page, "&#60;b&#62;março"]);
    assert!(!shown.contains("resolve-payment"), "{shown}");

    assert_says(&operator.perform(&page, "stop").await, &["is stopped"]);
    let after = operator.page(&page).await;
    assert_says(&after, &["stopped charging it for good", "<strong>Stopped"]);
    assert!(!after.contains("/actions/stop"), "{after}");
    assert_says(&operator.page("/subscriptions").await, &[">stopped</span>"]);
    charge(&gateway, &subscription, "april", body).await.expect(409);
    let charged_by_provider = page_of(&gateway.activated(OneKey).await);
    assert!(!operator.page(&charged_by_provider).await.contains("/actions/stop"));
}

async fn an_unanswered_capture_is_resolved_with_a_note(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let (subscription, mut operator) = (gateway.activated(TumiPay).await, Operator::at(&gateway));
    gateway.script(TumiPay, Capture, Script::HangUp);
    let payment = charge(&gateway, &subscription, "march", json!({})).await.expect(202);
    until(async || gateway.api().list("/v1/payments?attention=true").await.len() == 1).await;

    let link = operator.link("/attention", "resolve-payment").await;
    let token = operator.token(&link).await;
    for (fields, status) in
        [("status=succeeded&note=+", 422), ("status=succeeded&note=Ticket+7", 303)]
    {
        let form = operator.form(&link, &link).await.body(format!("token={token}&{fields}"));
        assert_eq!(operator.send(form).await.status, status, "{fields}");
    }
    let resolved = gateway.api().only("/v1/payments").await;
    assert_eq!(json!([resolved["status"], resolved["note"]]), json!(["succeeded", "Ticket 7"]));
    let entry = gateway.api().list("/v1/audit?action=payments.resolve").await.remove(0);
    assert_eq!(entry["target"], payment["id"]);
}

async fn paused_charging_is_shown_until_it_is_resumed(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let (subscription, mut operator) = (gateway.activated(Monnet).await, Operator::at(&gateway));
    let paused = async || gateway.api().metric("subgate_charging_paused", &["monnet"]).await;
    assert_says(&operator.perform("/payments", "pause-charging").await, &["monnet is paused"]);
    assert_eq!(paused().await, Some(1.0));
    assert_says(&operator.page("/").await, &["charging is paused on monnet"]);
    charge(&gateway, &subscription, "march", json!({"amount": "30"})).await.expect(409);
    assert_says(&operator.perform("/attention", "resume-charging").await, &["is resumed"]);
    assert_eq!(paused().await, Some(0.0));

    let shown = gateway.run(&["charging", "pause", "monnet", "--json"]).await.expect(0).json();
    assert_eq!(shown["pause"]["reason"], "requested");
    gateway.run(&["charging", "resume", "monnet"]).await.expect(0);
    gateway.run(&["charging", "pause", "nobody"]).await.expect(5);
    charge(&gateway, &subscription, "march", json!({"amount": "30"})).await.expect(201);
}

async fn each_result_of_a_charge_has_its_exit_code(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    let id = text(&subscription["id"]);
    let run = async |line: String| gateway.run(&line.split(' ').collect::<Vec<_>>()).await;
    let send = |key| run(format!("subscriptions charge {id} --amount 900 --idempotency-key {key}"));
    run(format!("subscriptions charge {id}")).await.expect(2);
    let empty = run(format!("subscriptions charge {id} --file /dev/null --idempotency-key e"));
    assert_says(&empty.await.expect(1).stderr, &["the file is empty"]);
    assert!(send("a").await.expect(0).stdout.contains("succeeded"));
    charge(&gateway, &subscription, "a", json!({"amount": "900"})).await.expect(201);
    assert_eq!(gateway.sandbox.debits().len(), 1);

    gateway.script(TumiPay, Charge, Script::decline());
    let declined = send("b").await.expect(6).stderr;
    assert_says(&declined, &["PAYMENT_AUTHORIZATION_FAILED", "rechazada", "payment: pay_"]);
    gateway.script(TumiPay, Capture, Script::HangUp);
    assert_says(&send("c").await.expect(8).stderr, &["may have been debited"]);

    let listed = run(format!("payments list --subscription {id} --json")).await.expect(0).json();
    let unknown = text(&listed["data"][0]["id"]);
    run(format!("payments refresh {unknown}")).await.expect(6);
    run(format!("payments resolve {unknown} --status succeeded --note ticket-7")).await.expect(0);
    assert!(run(format!("payments show {unknown}")).await.expect(0).stdout.contains("ticket-7"));
    assert!(run(format!("subscriptions stop {id}")).await.expect(0).stdout.contains("stopped_at"));
    send("d").await.expect(6);
    assert_eq!(gateway.sandbox.debits().len(), 2);
}

async fn a_pending_payment_is_measured_until_a_refresh_settles_it(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.poll_pending = '1h'").await;
    let (subscription, api) = (gateway.activated(Monnet).await, gateway.api());
    gateway.sandbox.set_webhook_mode(Monnet, WebhookMode::Drop).unwrap();
    let payment = charge(&gateway, &subscription, "a", json!({"amount": "30"})).await.expect(201);
    let open = async || api.metric("subgate_backlog_size", &["charges"]).await;
    assert_eq!(open().await, Some(1.0));

    let page = format!("/payments/{}", text(&payment["id"]));
    assert_says(&Operator::at(&gateway).perform(&page, "refresh-payment").await, &["succeeded"]);
    assert_eq!(open().await, Some(0.0));
    let paid = api.metric("subgate_payments_total", &["monnet", "api", "succeeded"]).await;
    let started = api.metric("subgate_charges_last_day", &["monnet"]).await;
    assert_eq!((paid, started), (Some(1.0), Some(1.0)));
}
