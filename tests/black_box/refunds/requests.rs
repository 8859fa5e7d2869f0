//! Refunds that subgate asks for.

use serde_json::{Value, json};
use subgate_testkit::sandbox::Operation::{GetDeposit, GetOrder, Refund};
use subgate_testkit::sandbox::Provider::{OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Behaviour, Repeats, Script, WebhookMode};
use subgate_testkit::{Deployment, Topology, run_on};

use super::{ALLOWED, becomes, correct, path, payment_at, refund, state};
use crate::charges::{charge, charging};
use crate::console::operator::{Operator, assert_says, between};
use crate::steps::{Steps, each, faulty_fields, text};

run_on!([sqlite, postgres]: a_part_and_then_the_rest_are_each_refunded_once);
run_on!([sqlite]:
    a_refund_is_refused_before_any_call_where_it_cannot_be_made,
    a_lost_answer_is_settled_and_only_yandex_pay_gets_the_refund_again,
    a_refund_that_fails_late_is_flagged_and_may_be_made_again,
    a_refusal_is_kept_and_a_call_that_never_arrived_frees_its_key,
    a_refund_is_made_in_the_console_and_on_the_command_line,
    a_refund_with_no_amount_holds_back_others_until_a_person_gives_it,
    an_erasure_removes_a_refunds_note,
    a_larger_refund_at_the_provider_is_not_taken_for_one_that_never_arrived,
    a_report_cannot_hide_that_a_refund_failed,
);

async fn refunding(topology: Topology) -> Deployment {
    Deployment::on(topology).config(ALLOWED).start().await
}

fn ten() -> Value {
    json!({"amount": "10"})
}

fn credited(gateway: &Deployment, payment: &Value) -> Vec<String> {
    let credits = gateway.sandbox.credits().into_iter();
    let own = credits.filter(|credit| payment["provider_id"] == credit.payment_id);
    own.map(|credit| format!("{:.2}", credit.amount)).collect()
}

async fn a_part_and_then_the_rest_are_each_refunded_once(topology: Topology) {
    let gateway = refunding(topology).await;
    for (provider, rest) in [(OneKey, "60.00"), (Yandex, "289.00")] {
        let (payment, subscription) = payment_at(&gateway, provider).await;
        refund(&gateway, &payment, "a", ten()).await.expect(201);
        let part = becomes(&gateway, &payment, "succeeded, api 10.00 succeeded").await;
        assert_eq!(part["refunded_amount"], "10.00");
        refund(&gateway, &payment, "a", json!({"amount": "10.00"})).await.expect(201);
        refund(&gateway, &payment, "a", json!({})).await.problem(422, "idempotency_conflict");
        let too_much = refund(&gateway, &payment, "b", json!({"amount": payment["amount"]})).await;
        assert_says(&too_much.expect(422).to_string(), &["must be at most", rest]);
        let periods = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));
        assert_eq!(gateway.api().only(&periods).await["status"], "paid");

        // Yandex Pay's webhook about the order then comes before its reply.
        gateway.script(provider, Refund, Script::ApproveFirst);
        refund(&gateway, &payment, "b", json!({})).await.expect(201);
        let both = format!("refunded, api 10.00 succeeded, api {rest} succeeded");
        assert_eq!(becomes(&gateway, &payment, &both).await["refunded_amount"], payment["amount"]);
        refund(&gateway, &payment, "b", json!({})).await.expect(201);
        refund(&gateway, &payment, "c", json!({})).await.problem(409, "wrong_state");
        assert_eq!(credited(&gateway, &payment), ["10.00", rest]);
        assert_eq!(gateway.sandbox.calls_to(provider, Refund).len(), 2);
        assert_eq!(gateway.api().only(&periods).await["status"], "refunded");

        let events =
            format!("/v1/events?type=payment.refunded&subscription={}", text(&subscription["id"]));
        assert_eq!(state(&gateway.api().only(&events).await["data"]["payment"]), both);
        let labels = [provider.name(), "\"api\"", "succeeded"];
        assert_eq!(gateway.api().metric("subgate_refunds_total", &labels).await, Some(2.0));
    }
}

async fn a_refund_is_refused_before_any_call_where_it_cannot_be_made(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "accounts.yandex.allow_refunds = true").await;
    let (off, _) = payment_at(&gateway, OneKey).await;
    let refused = refund(&gateway, &off, "a", ten()).await.problem(422, "not_supported");
    assert_says(text(&refused["detail"]), &["allow_refunds"]);
    let card =
        charge(&gateway, &gateway.activated(TumiPay).await, "a", json!({})).await.expect(201);
    let refused = refund(&gateway, &card, "a", ten()).await.problem(422, "not_supported");
    assert_says(text(&refused["detail"]), &["no published refund call", "correct"]);

    let (payment, _) = payment_at(&gateway, Yandex).await;
    for amount in ["0", "-1", "1.005", "", "0.99", "298.01"] {
        let problem = refund(&gateway, &payment, "a", json!({"amount": amount})).await.expect(422);
        assert_eq!(faulty_fields(&problem), ["amount"], "{amount}");
    }
    let misspelt = refund(&gateway, &payment, "a", json!({"ammount": "10"})).await.expect(422);
    assert_eq!(faulty_fields(&misspelt), ["ammount"]);
    let no_key = gateway.api().post(&format!("{}/refunds", path(&payment))).await.expect(422);
    assert_eq!(faulty_fields(&no_key), ["Idempotency-Key"]);
    assert!(gateway.sandbox.calls().iter().all(|call| call.operation != Refund));
}

async fn a_lost_answer_is_settled_and_only_yandex_pay_gets_the_refund_again(topology: Topology) {
    let gateway = refunding(topology).await;
    for provider in [OneKey, Yandex] {
        let (payment, _) = payment_at(&gateway, provider).await;
        gateway.script(provider, Refund, Script::HangUp);
        let answer = refund(&gateway, &payment, "arrived", ten()).await;
        assert!(matches!(answer.status, 201 | 202), "{}", answer.text);
        becomes(&gateway, &payment, "succeeded, api 10.00 succeeded").await;

        gateway.script(provider, Refund, Script::ProxyPage { status: 504 });
        refund(&gateway, &payment, "lost", json!({"amount": "20"})).await.expect(202);
        if provider == Yandex {
            becomes(&gateway, &payment, "succeeded, api 10.00 succeeded, api 20.00 succeeded")
                .await;
            assert_eq!(credited(&gateway, &payment), ["10.00", "20.00"]);
            continue;
        }
        let look_ups = gateway.sandbox.calls_to(OneKey, GetDeposit).len();
        gateway.calls(OneKey, GetDeposit, look_ups + 2).await;
        refund(&gateway, &payment, "lost", json!({"amount": "20"})).await.expect(202);
        refund(&gateway, &payment, "other", ten()).await.problem(409, "wrong_state");
        assert_eq!(gateway.sandbox.calls_to(OneKey, Refund).len(), 2);
        let found = correct(&gateway, &payment, "succeeded", Some("10")).await.expect(200);
        assert_eq!(state(&found), "succeeded, api 10.00 succeeded, api 20.00 failed");
        refund(&gateway, &payment, "other", json!({"amount": "20"})).await.expect(201);
        assert_eq!(credited(&gateway, &payment), ["10.00", "20.00"]);
    }

    // The look-up does not list the refund yet, and the resend is refused as a duplicate.
    let (payment, _) = payment_at(&gateway, Yandex).await;
    let mut look_ups = gateway.sandbox.calls_to(Yandex, GetOrder);
    look_ups.retain(|call| call.path.ends_with(text(&payment["provider_id"])));
    let look_up = look_ups.pop().unwrap().reply;
    gateway.sandbox.set_webhook_mode(Yandex, WebhookMode::Drop).unwrap();
    let refuses = Behaviour { repeats: Repeats::Refused, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(Yandex, refuses).unwrap();
    gateway.sandbox.script(Yandex, GetOrder, Script::answer(200, look_up), 2).unwrap();
    gateway.script(Yandex, Refund, Script::HangUp);
    refund(&gateway, &payment, "lagging", ten()).await.expect(202);
    becomes(&gateway, &payment, "succeeded, api 10.00 succeeded").await;
    assert_says(&gateway.sandbox.calls_to(Yandex, Refund).pop().unwrap().reply, &["DUPLICATE"]);
    assert_eq!(credited(&gateway, &payment), ["10.00"]);
}

async fn a_refund_that_fails_late_is_flagged_and_may_be_made_again(topology: Topology) {
    // With the usual wait before a look-up, only the webhooks report anything here.
    let settings = "accounts.onekey.allow_refunds = true\naccounts.yandex.allow_refunds = true";
    let gateway = Deployment::on(topology).config(settings).start().await;
    for provider in [Yandex, OneKey] {
        let (payment, subscription) = payment_at(&gateway, provider).await;
        gateway.script(provider, Refund, Script::StayPending);
        let pending = refund(&gateway, &payment, "a", ten()).await.expect(201);
        assert_eq!(
            (state(&pending).as_str(), &pending["refunded_amount"]),
            ("succeeded, api 10.00 pending", &Value::Null)
        );
        gateway.play(&subscription, Action::RejectRefund).await;
        becomes(&gateway, &payment, "succeeded, api 10.00 failed, refund_failed").await;
        refund(&gateway, &payment, "a", ten()).await.problem(422, "provider_rejected");

        gateway.script(provider, Refund, Script::StayPending);
        refund(&gateway, &payment, "b", json!({})).await.expect(201);
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
        gateway.play(&subscription, Action::CompleteRefund).await;
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Normal).unwrap();
        let refreshed =
            gateway.api().post(&format!("{}/refresh", path(&payment))).await.expect(200);
        let both = format!("api 10.00 failed, api {}", text(&payment["amount"]));
        assert_eq!(state(&refreshed), format!("refunded, {both} succeeded"));
        if provider == OneKey {
            gateway.play(&subscription, Action::RejectRefund).await;
            becomes(&gateway, &payment, &format!("refunded, {both} failed, conflicting_reports"))
                .await;
            correct(&gateway, &payment, "succeeded", None).await.expect(200);
            refund(&gateway, &payment, "c", json!({})).await.expect(201);
            becomes(&gateway, &payment, &format!("refunded, {both} failed, api 70.00 succeeded"))
                .await;
            assert_eq!(credited(&gateway, &payment), ["70.00", "-70.00", "70.00"]);
        }
    }
}

async fn a_refusal_is_kept_and_a_call_that_never_arrived_frees_its_key(topology: Topology) {
    let gateway = refunding(topology).await;
    let (payment, _) = payment_at(&gateway, OneKey).await;
    gateway.script(OneKey, Refund, Script::Error { code: "803".to_owned() });
    for _ in 0..2 {
        let refused =
            refund(&gateway, &payment, "a", ten()).await.problem(422, "provider_rejected");
        assert_eq!(refused["provider_error"]["code"], "803");
        assert_eq!(state(&refused["payment"]), "succeeded, api 10.00 failed");
    }
    gateway.script(OneKey, GetDeposit, Script::ProxyPage { status: 504 });
    refund(&gateway, &payment, "b", ten()).await.problem(502, "provider_unavailable");
    gateway.script(OneKey, Refund, Script::Firewall);
    refund(&gateway, &payment, "b", ten()).await.problem(502, "provider_misconfigured");
    refund(&gateway, &payment, "b", ten()).await.expect(201);
    becomes(&gateway, &payment, "succeeded, api 10.00 failed, api 10.00 succeeded").await;
    assert_eq!(credited(&gateway, &payment), ["10.00"]);
}

async fn a_refund_is_made_in_the_console_and_on_the_command_line(topology: Topology) {
    let gateway = refunding(topology).await;
    let ((payment, _), mut operator) = (payment_at(&gateway, OneKey).await, Operator::at(&gateway));
    let (id, page) = (text(&payment["id"]), path(&payment).replace("/v1", ""));
    let link = operator.link(&page, "refund-payment").await;
    let asked = operator.page(&link).await;
    assert_says(&asked, &["Ana", "cannot be undone", "at most 70.00 BRL"]);
    let [token, once] = ["token", "once"]
        .map(|it| between(&asked, &format!("name=\"{it}\" value=\""), "\"").to_owned());
    // The same form with another note is no double click to the console, but has the same key.
    for (fields, status) in [("amount=", 422), ("amount=10&note=<b>twice", 303), ("amount=10", 303)]
    {
        let form = operator.client.post(&link).body(format!("token={token}&once={once}&{fields}"));
        assert_eq!(operator.send(form).await.status, status, "{fields}");
    }
    becomes(&gateway, &payment, "succeeded, api 10.00 succeeded").await;
    assert_says(
        &operator.page(&page).await,
        &["Refunds", "10.00 BRL", "succeeded", "&#60;b&#62;twice"],
    );
    let entry = gateway.api().list("/v1/audit?action=payments.refund").await.pop().unwrap();
    assert_eq!((&entry["target"], &entry["note"]), (&payment["id"], &json!("<b>twice")));

    let run = async |line: String| gateway.run(&line.split(' ').collect::<Vec<_>>()).await;
    let send = |key| run(format!("payments refund {id} --amount 5 --idempotency-key {key}"));
    run(format!("payments refund {id}")).await.expect(2);
    send("a").await.expect(0);
    becomes(&gateway, &payment, "succeeded, api 10.00 succeeded, api 5.00 succeeded").await;
    gateway.script(OneKey, Refund, Script::Error { code: "803".to_owned() });
    assert_says(&send("b").await.expect(6).stderr, &["803", "balance is too low"]);
    gateway.script(OneKey, Refund, Script::ProxyPage { status: 504 });
    assert_says(&send("c").await.expect(8).stderr, &["may have gone through"]);
    assert_says(&operator.page(&page).await, &["Refund is not possible now", "is still open"]);
    let settle =
        format!("payments correct {id} --status succeeded --refunded-amount 20 --note seen --json");
    let settled = run(settle).await.expect(0).json();
    assert_eq!(
        each(settled["refunds"].as_array().unwrap(), "/status"),
        ["succeeded", "succeeded", "failed", "succeeded"]
    );
}

async fn a_refund_with_no_amount_holds_back_others_until_a_person_gives_it(topology: Topology) {
    let gateway = refunding(topology).await;
    let (payment, subscription) = payment_at(&gateway, OneKey).await;
    let no_amounts = Behaviour { refunds_without_amount: true, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(OneKey, no_amounts).unwrap();
    gateway.play(&subscription, Action::PartialRefund).await;
    becomes(&gateway, &payment, "succeeded, provider - succeeded, amount_mismatch").await;
    refund(&gateway, &payment, "a", json!({})).await.problem(409, "wrong_state");
    correct(&gateway, &payment, "succeeded", Some("17.50")).await.expect(200);
    refund(&gateway, &payment, "a", json!({})).await.expect(201);
    becomes(&gateway, &payment, "refunded, provider 17.50 succeeded, api 52.50 succeeded").await;
}

async fn an_erasure_removes_a_refunds_note(topology: Topology) {
    let gateway = refunding(topology).await;
    let (payment, subscription) = payment_at(&gateway, OneKey).await;
    gateway.script(
        OneKey,
        Refund,
        Script::ErrorWithoutCode { message: "Rosalinda has no card".to_owned() },
    );
    refund(&gateway, &payment, "a", ten()).await.expect(422);
    let body = json!({"amount": "10", "note": "Rosalinda asked"});
    refund(&gateway, &payment, "b", body.clone()).await.expect(201);
    becomes(&gateway, &payment, "succeeded, api 10.00 failed, api 10.00 succeeded").await;
    gateway.api().act(&subscription, "cancel").await.expect(200);
    assert!(!gateway.database.columns_holding("Rosalinda").await.is_empty());

    let person = json!({"subscription": subscription["id"]});
    gateway.api().post("/v1/erasures").json(&person).await.expect(200);
    assert_eq!(gateway.database.columns_holding("Rosalinda").await, [""; 0]);
    assert_eq!(refund(&gateway, &payment, "b", body).await.expect(201)["refunded_amount"], "10.00");
}

async fn a_larger_refund_at_the_provider_is_not_taken_for_one_that_never_arrived(
    topology: Topology,
) {
    let gateway =
        Deployment::on(topology).config("accounts.yandex.allow_refunds = true").start().await;
    let (payment, subscription) = payment_at(&gateway, Yandex).await;
    gateway.script(Yandex, Refund, Script::ProxyPage { status: 504 });
    refund(&gateway, &payment, "lost", ten()).await.expect(202);
    gateway.play(&subscription, Action::PartialRefund).await;
    becomes(&gateway, &payment, "succeeded, api 10.00 unknown, provider 74.75 succeeded").await;
    assert_eq!(credited(&gateway, &payment), ["74.75"]);
}

async fn a_report_cannot_hide_that_a_refund_failed(topology: Topology) {
    let gateway = refunding(topology).await;
    for provider in [OneKey, Yandex] {
        let (payment, subscription) = payment_at(&gateway, provider).await;
        let report = async || {
            let row = json!({"provider_id": payment["provider_id"], "status": "paid",
                "currency": payment["currency"], "refunded_amount": "10"});
            let page = json!({"account": provider.to_string(), "rows": [row]});
            gateway.api().post("/v1/imports/payments").json(&page).await.expect(200)["rows"][0]
                .take()
        };
        gateway.script(provider, Refund, Script::StayPending);
        refund(&gateway, &payment, "a", ten()).await.expect(201);
        assert_eq!(report().await["outcome"], "changed");
        gateway.play(&subscription, Action::RejectRefund).await;
        becomes(&gateway, &payment, "succeeded, api 10.00 failed, refund_failed").await;
        assert_eq!(report().await["outcome"], "conflicting", "{provider}");
    }
}
