//! The record of calls to providers.

mod secrets;

use serde_json::{Value, json};
use subgate_testkit::bodies::{CARD_TOKEN, PHONE, create};
use subgate_testkit::sandbox::Operation::{Charge, Create, GetDeposit, GetSubscription};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::Script;
use subgate_testkit::{Deployment, Port, Topology, run_on, until};

use crate::charges::{charge, charging};
use crate::console::operator::{Operator, assert_says, page_of};
use crate::steps::{NOTHING, Steps, each, faulty_fields, text};

run_on!([sqlite, postgres]:
    each_write_is_recorded_as_it_was_sent_and_can_be_found,
    erasure_and_pruning_reach_the_calls,
);
run_on!([sqlite]:
    a_call_that_fails_keeps_whatever_came_back,
    record_calls_chooses_what_is_kept,
    a_refund_is_recorded_and_so_is_the_look_up_that_stops_one,
    the_console_and_the_command_line_show_a_call,
    check_says_who_charges_and_asks_the_providers,
);

/// Oldest first.
async fn recorded(gateway: &Deployment, filter: &str) -> Vec<Value> {
    let mut calls = gateway.api().list(&format!("/v1/calls?{filter}")).await;
    calls.reverse();
    calls
}

async fn calls_about(gateway: &Deployment, subscription: &Value) -> Vec<Value> {
    recorded(gateway, &format!("subscription={}", text(&subscription["id"]))).await
}

async fn each_write_is_recorded_as_it_was_sent_and_can_be_found(topology: Topology) {
    let gateway = charging(topology, &[Monnet, TumiPay, Yandex], "").await;
    for (provider, operations) in [
        (Monnet, ["create", "charge", "cancel"].as_slice()),
        (OneKey, &["create", "cancel"]),
        (TumiPay, &["create", "charge", "capture", "cancel"]),
        (Yandex, &["create", "charge"]),
    ] {
        let subscription = gateway.chargeable_today(provider).await;
        if operations.contains(&"charge") {
            let payment = charge(&gateway, &subscription, "k", json!({"amount": "30"})).await;
            let of_it = recorded(&gateway, &format!("payment={}", text(&payment.json["id"]))).await;
            assert_eq!(of_it[0]["operation"], "charge");
        }
        gateway.api().act(&subscription, "cancel").await;
        let calls = calls_about(&gateway, &subscription).await;
        assert_eq!(each(&calls, "/operation"), operations, "{provider}");
        assert_eq!(recorded(&gateway, &format!("account={provider}&result=ok")).await, calls);

        let (ours, theirs) = (&calls[0], &gateway.sandbox.calls_to(provider, Create)[0]);
        assert_eq!(ours["request"]["body"], theirs.body.replace(CARD_TOKEN, "***"));
        assert!(text(&ours["request"]["url"]).ends_with(&theirs.path), "{ours}");
        assert!(text(&ours["request"]["headers"]["authorization"]).ends_with(" ***"), "{ours}");
        assert_eq!(ours["response"]["status"], json!(theirs.status));
        assert_eq!(ours["response"]["body"], theirs.reply);
        assert_eq!(ours["response"]["headers"]["content-type"], "application/json");
        let path = format!("/v1/calls/{}", text(&ours["id"]));
        assert_eq!(&gateway.api().get(&path).await.expect(200), ours);
    }
    let all = recorded(&gateway, "").await;
    assert_eq!(
        recorded(&gateway, &format!("since={}", text(&all[4]["started_at"]))).await,
        all[4..]
    );
    assert_eq!(recorded(&gateway, "result=unknown").await, NOTHING);
    let careless = gateway.api().get("/v1/calls?result=bad&payment=&subscription=7").await;
    let problem = careless.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&problem), ["payment", "result", "subscription"]);
}

async fn a_call_that_fails_keeps_whatever_came_back(topology: Topology) {
    let nobody = Port::reserve();
    let unreachable = format!("accounts.yandex.base_url = '{}'", nobody.url());
    let gateway = charging(topology, &[Monnet], &unreachable).await;
    let newest = async || recorded(&gateway, "").await.pop().unwrap();

    gateway.api().create(&create(Yandex)).await.expect(502);
    let call = newest().await;
    assert_eq!((&call["result"], &call["response"]), (&json!("not_sent"), &Value::Null));
    assert_says(text(&call["error"]), &["could not connect"]);

    let subscription = gateway.activated(Monnet).await;
    let strange = format!(r#"{{"resultado": "{}"}}"#, "ñ".repeat(20_000));
    gateway.script(Monnet, Charge, Script::answer(200, &strange));
    let payment = charge(&gateway, &subscription, "k", json!({"amount": "30"})).await.expect(202);
    let call = calls_about(&gateway, &subscription).await.remove(1);
    assert_eq!((&call["result"], &call["payment_id"]), (&json!("unknown"), &payment["id"]));
    let kept = text(&call["response"]["body"]);
    assert!(
        (16_380..=16_384).contains(&kept.len()) && strange.starts_with(&kept[..kept.len() - 3])
    );
    assert_says(text(&call["request"]["body"]), &[r#""payinVerification":"***""#]);

    gateway.script(TumiPay, Create, Script::HangUp);
    let unknown = gateway.api().create(&create(TumiPay)).await.expect(202);
    let call = calls_about(&gateway, &unknown).await.remove(0);
    assert_eq!((&call["result"], &call["response"]), (&json!("unknown"), &Value::Null));
}

async fn record_calls_chooses_what_is_kept(topology: Topology) {
    let settings =
        "accounts.onekey.record_calls = 'all'\naccounts.monnet.record_calls = 'failures'";
    let gateway = charging(topology, &[], settings).await;

    // The look-up that discovers a payment is linked to it.
    let subscription = gateway.activated(OneKey).await;
    let payment =
        gateway.shows("/v1/payments", "/subscription_id", text(&subscription["id"])).await;
    let call = gateway.shows("/v1/calls", "/payment_id", text(&payment["id"])).await;
    assert_eq!(call["operation"], "look_up_payment");
    gateway.shows("/v1/calls?account=onekey", "/operation", "look_up").await;

    gateway.script(Monnet, Create, Script::Firewall);
    gateway.api().create(&create(Monnet)).await.expect(502);
    gateway.activated(Monnet).await;
    assert_eq!(each(&recorded(&gateway, "account=monnet").await, "/result"), ["misconfigured"]);

    let subscription = gateway.activated(Yandex).await;
    gateway.api().act(&subscription, "refresh").await.expect(200);
    let new_word = json!({"status": "success", "data": {"status": "FROZEN"}});
    for script in [Script::ProxyPage { status: 502 }, Script::answer(200, new_word)] {
        gateway.script(Yandex, GetSubscription, script);
        gateway.api().act(&subscription, "refresh").await;
    }
    let checked = gateway.api().post("/v1/accounts/yandex/check").await.expect(200);
    let calls = calls_about(&gateway, &subscription).await;
    assert_eq!(each(&calls, "/operation"), ["create", "look_up", "look_up", "look_up"]);
    assert_eq!(each(&calls, "/result"), ["ok", "unknown", "unknown", "ok"]);
    assert_says(text(&calls[2]["response"]["body"]), &["FROZEN"]);
    assert_eq!(checked["call_id"], calls[3]["id"]);
}

async fn a_refund_is_recorded_and_so_is_the_look_up_that_stops_one(topology: Topology) {
    let gateway = charging(topology, &[], "accounts.onekey.allow_refunds = true").await;
    let subscription = gateway.activated(OneKey).await;
    let payment =
        gateway.shows("/v1/payments", "/subscription_id", text(&subscription["id"])).await;
    let id = text(&payment["id"]);
    let refund =
        || gateway.api().post(&format!("/v1/payments/{id}/refunds")).header("Idempotency-Key", "k");
    gateway.script(OneKey, GetDeposit, Script::ProxyPage { status: 502 });
    refund().await.expect(502);
    refund().await.expect(201);
    let calls = recorded(&gateway, &format!("payment={id}")).await;
    assert_eq!(each(&calls, "/operation"), ["look_up_payment", "refund"]);
    assert_eq!(each(&calls, "/result"), ["unknown", "ok"]);
}

async fn erasure_and_pruning_reach_the_calls(topology: Topology) {
    let mut gateway = charging(topology, &[], "accounts.onekey.record_calls = 'all'").await;
    let (other, theirs) = (gateway.activated(Monnet).await, gateway.created(&create(OneKey)).await);
    // A deposit that subgate cannot read belongs to no subscription.
    let unreadable = json!({"payer": {"email": "ana@example.com"}});
    gateway.script(OneKey, GetDeposit, Script::answer(200, unreadable));
    gateway.webhook("onekey", &json!({"deposit_id": 7})).await;
    let unlinked = gateway.shows("/v1/calls", "/result", "unknown").await;
    assert_eq!(unlinked["subscription_id"], Value::Null);
    gateway.api().act(&theirs, "cancel").await.expect(200);
    let erasure = json!({"subscription": theirs["id"]});
    gateway.api().post("/v1/erasures").json(&erasure).await.expect(200);
    gateway.api().act(&theirs, "refresh").await.expect(200);

    let calls = calls_about(&gateway, &theirs).await;
    assert_eq!(calls.last().unwrap()["operation"], "look_up");
    assert!(calls.iter().all(|call| call["request"].is_null() && call["response"].is_null()));
    assert_eq!(gateway.database.columns_holding("ana@example.com").await, [""; 0]);
    assert_says(text(&calls_about(&gateway, &other).await[0]["request"]["body"]), &[PHONE]);
    let page = Operator::at(&gateway).page(&format!("/calls/{}", text(&calls[0]["id"]))).await;
    assert_says(&page, &["were erased"]);

    gateway.configure("retention.deliveries = '1s'");
    gateway.restart().await;
    until(async || calls_about(&gateway, &other).await.is_empty()).await;
}

async fn the_console_and_the_command_line_show_a_call(topology: Topology) {
    let gateway = charging(topology, &[], "accounts.onekey.record_calls = 'all'").await;
    gateway.script(Monnet, Create, Script::answer(200, "<script>\u{1b}[2J\nsecond line"));
    let unknown = gateway.api().create(&create(Monnet)).await.expect(202);
    let call = gateway.api().only("/v1/calls").await;
    let (id, mut operator) = (text(&call["id"]), Operator::at(&gateway));

    let link = format!(r#"href="/calls/{id}""#);
    assert_says(
        &operator.page(&page_of(&unknown)).await,
        &[&format!("{link}>Request and response")],
    );
    let list = operator.page("/calls?account=monnet&result=unknown").await;
    assert!(list.contains(&link) && !list.contains(PHONE), "{list}");
    let page = operator.page(&format!("/calls/{id}")).await;
    assert_says(&page, &["POST http", "authorization: Bearer ***", "HTTP 200", "second line"]);
    assert!(!page.contains("<script>"), "{page}");
    let found = operator.get(&format!("/subscriptions?q={id}")).await;
    assert_eq!(found.header("location"), format!("/calls/{id}"));

    let listed = gateway.run(&["calls", "list", "--result", "unknown"]).await.expect(0).stdout;
    assert_says(&listed, &[id, "create", text(&unknown["id"])]);
    let shown = gateway.run(&["calls", "show", id]).await.expect(0).stdout;
    assert_says(&shown, &["\nauthorization: Bearer ***\n", "<script>\\u{1b}[2J\nsecond line\n"]);
    assert_eq!(gateway.run(&["calls", "show", id, "--json"]).await.expect(0).json(), call);

    let polled = gateway.activated(OneKey).await;
    assert_says(&operator.page(&page_of(&polled)).await, &["Call: Look up"]);
}

async fn check_says_who_charges_and_asks_the_providers(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    gateway.configure(gateway.sandbox.charges_toml(Monnet, "monnet"));
    gateway.configure("accounts.deaf = { provider = 'tumipay', allow = ['127.0.0.1'] }");
    let said = gateway.run(&["check", "--strict"]).await.expect(3).stdout;
    assert_says(
        &said,
        &[
            "monnet: monnet, creates and receives; charges up to 500.00, at most 1000000 times a day",
            "onekey: onekey, creates and receives; the provider charges",
            "yandex: yandex, creates and receives; does not charge",
            "accounts.deaf.webhook is not set",
            "accounts.monnet.allow_triggers is true",
        ],
    );
    assert_eq!(said.matches("\nwarning").count(), 2, "{said}");
    assert!(gateway.sandbox.calls().is_empty());

    gateway.configure("accounts.monnet.allow_triggers = false");
    let said = gateway.run(&["check", "--providers"]).await.expect(0).stdout;
    assert!(!said.contains("allow_triggers"), "{said}");
    for provider in Provider::ALL.into_iter().filter(|provider| *provider != TumiPay) {
        assert_says(&said, &[&format!("{provider}: {provider} accepts the credentials")]);
    }
    assert_says(&said, &["deaf: not asked", "tumipay: not asked, since it has no call"]);
    assert_eq!(gateway.sandbox.calls().len(), 3);

    for key in ["monnet.key_payin", "onekey.secret", "yandex.api_key"] {
        gateway.configure(format!("accounts.{key} = 'not-the-right-one'"));
    }
    let said = gateway.run(&["check", "--providers"]).await.expect(4).stderr;
    assert_eq!(said.matches("refused our credentials").count(), 3, "{said}");
}
