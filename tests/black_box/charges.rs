//! Charges, stops and pauses, judged by the sandbox's ledger of debits.

use lapin::BasicProperties;
use serde_json::{Value, json};
use subgate_testkit::sandbox::Operation::{Cancel, Capture, Charge};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Call, Provider, Script, WebhookMode};
use subgate_testkit::{Deployment, Reply, Role, Topology, eventually, run_on, until};

use crate::steps::{NOTHING, Steps, attention_codes, each, faulty_fields, text};

run_on!([sqlite, postgres]:
    each_provider_debits_once_for_a_key,
    a_charge_that_was_not_sent_leaves_nothing_and_its_key_works_again,
    a_payment_that_only_a_webhook_told_of_is_not_charged_again,
    erasure_reaches_what_a_charge_stores,
    the_daily_limit_and_a_pause_outlast_a_restart,
);
run_on!([sqlite]:
    bad_input_gets_every_fault_and_nothing_is_sent,
    only_a_really_active_subscription_on_a_charging_account_is_charged,
    a_decline_says_whether_to_try_again,
    a_lost_reply_is_settled_by_a_look_up,
    yandex_is_sent_a_charge_again_once_it_says_that_it_has_none,
    yandex_is_never_sent_a_charge_again_if_resend_is_off,
    an_unanswered_capture_waits_for_a_person,
    a_long_pending_charge_is_flagged_until_a_refresh_settles_it,
    a_stop_is_final_and_so_is_a_cancel_that_fails,
    a_charge_costs_two_write_operations,
    charges_beyond_max_calls_wait_their_turn,
    a_replay_turns_a_kept_monnet_webhook_into_a_payment,
);
run_on!([rabbit_sqlite]: a_charge_can_come_by_queue);

const CHARGING: [Provider; 3] = [Monnet, TumiPay, Yandex];
const QUICK: &str =
    "accounts.monnet.poll_pending = '100ms'\naccounts.yandex.poll_pending = '100ms'";

/// One process, with charges on for these providers' accounts.
pub async fn charging(topology: Topology, providers: &[Provider], settings: &str) -> Deployment {
    let mut gateway = Deployment::on(topology).prepare().await;
    for provider in providers {
        gateway.configure(gateway.sandbox.charges_toml(*provider, &provider.to_string()));
    }
    gateway.configure(settings);
    gateway.spawn(Role::Serve).connected().await;
    gateway
}

pub async fn charge(gateway: &Deployment, subscription: &Value, key: &str, body: Value) -> Reply {
    let path = format!("/v1/subscriptions/{}/charges", text(&subscription["id"]));
    gateway.api().post(&path).header("Idempotency-Key", key).json(&body).await
}

fn thirty() -> Value {
    json!({"amount": "30"})
}

fn path(payment: &Value, action: &str) -> String {
    format!("/v1/payments/{}{action}", text(&payment["id"]))
}

async fn becomes(gateway: &Deployment, payment: &Value, fits: impl Fn(&Value) -> bool) -> Value {
    let reread = async || gateway.api().get(&path(payment, "")).await.expect(200);
    eventually(async || Some(reread().await).filter(&fits)).await
}

async fn paid(gateway: &Deployment, payment: &Value) -> Value {
    becomes(gateway, payment, |now| now["status"] == "succeeded").await
}

fn debited(gateway: &Deployment) -> Vec<String> {
    gateway.sandbox.debits().into_iter().map(|debit| debit.order_number).collect()
}

async fn each_provider_debits_once_for_a_key(topology: Topology) {
    let gateway = charging(topology, &CHARGING, "").await;
    let mut numbers = Vec::new();
    for provider in CHARGING {
        let subscription = gateway.activated(provider).await;
        let body = json!({"amount": 30, "reference": "invoice-1", "metadata": {"cart": "7"}});
        let send = |key| charge(&gateway, &subscription, key, body.clone());
        let (first, twin) = tokio::join!(send("march"), send("march"));
        assert_eq!(first.header("location"), path(&first.json, ""));
        let payment = paid(&gateway, &first.expect(201)).await;
        assert_eq!(twin.expect(201)["id"], payment["id"]);
        assert_eq!(send("march").await.expect(201)["id"], payment["id"]);
        let shown = ["/amount", "/origin", "/reference", "/metadata/cart", "/subscription_id"];
        let shown = shown.map(|pointer| text(payment.pointer(pointer).unwrap()));
        assert_eq!(shown, ["30.00", "api", "invoice-1", "7", text(&subscription["id"])]);
        assert_eq!((attention_codes(&payment), &payment["error"]), (vec![], &Value::Null));

        let other_body = charge(&gateway, &subscription, "march", thirty()).await;
        other_body.problem(422, "idempotency_conflict");
        let second = paid(&gateway, &send("april").await.expect(201)).await;
        numbers.extend([payment, second].map(|paid| text(&paid["provider_id"]).to_owned()));
    }
    assert_eq!(debited(&gateway), numbers);
    let authorisations = gateway.sandbox.calls_to(TumiPay, Charge);
    let linked = authorisations.iter().map(|call| call.body.contains("linked_transaction_id"));
    assert_eq!(linked.collect::<Vec<_>>(), [false, true]);
}

async fn bad_input_gets_every_fault_and_nothing_is_sent(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    let wrong = json!({
        "amount": "500.01", "customer": {"email": "x", "phone": "+51 999 888 777"}, "extra": 1,
    });
    for (body, fields) in [
        (wrong, &["amount", "customer.email", "customer.phone", "extra"][..]),
        (json!({}), &["amount"]),
        (json!({"amount": ""}), &["amount"]),
        (json!({"amount": 0}), &["amount"]),
        (json!({"amount": "-5"}), &["amount"]),
        (json!({"amount": "1.500"}), &["amount"]),
        (json!({"amount": 5, "currency": "soles"}), &["currency"]),
    ] {
        let problem = charge(&gateway, &subscription, "key", body).await;
        assert_eq!(faulty_fields(&problem.problem(422, "invalid_request")), fields);
    }
    let keyless = gateway.api().act(&subscription, "charges").await;
    assert_eq!(
        faulty_fields(&keyless.problem(422, "invalid_request")),
        ["Idempotency-Key", "amount"]
    );
    let nobody = json!({"id": "sub_0pfdsmh7u0b3o0000003lq9d1k"});
    charge(&gateway, &nobody, "key", thirty()).await.problem(404, "not_found");
    assert!(gateway.sandbox.calls_to(Monnet, Charge).is_empty());
    assert_eq!(gateway.api().list("/v1/payments").await, NOTHING);
}

async fn only_a_really_active_subscription_on_a_charging_account_is_charged(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let pending = gateway.created(&subgate_testkit::bodies::create(Monnet)).await;
    charge(&gateway, &pending, "key", thirty()).await.problem(409, "wrong_state");
    let trigger =
        json!({"account": "monnet", "status": "active", "provider_id": pending["provider_id"]});
    gateway.api().post("/v1/triggers").json(&trigger).await.expect(200);
    let refused = charge(&gateway, &pending, "key", thirty()).await.problem(409, "wrong_state");
    assert!(text(&refused["detail"]).contains("trigger"), "{refused}");
    for provider in [OneKey, Yandex] {
        let subscription = gateway.activated(provider).await;
        charge(&gateway, &subscription, "key", thirty()).await.problem(422, "not_supported");
        let stopped = gateway.api().act(&subscription, "stop").await.expect(200);
        let warned = each(stopped["warnings"].as_array().unwrap(), "/field");
        assert_eq!(warned.contains(&json!("stopped_at")), provider == OneKey);
    }
    assert!(debited(&gateway).is_empty());
}

async fn a_decline_says_whether_to_try_again(topology: Topology) {
    let gateway = charging(topology, &CHARGING, "").await;
    for (provider, retry) in [(Monnet, "later"), (TumiPay, "unknown"), (Yandex, "unknown")] {
        let subscription = gateway.activated(provider).await;
        gateway.script(provider, Charge, Script::decline());
        let first = charge(&gateway, &subscription, "key", thirty()).await.json;
        let payment = first.get("payment").unwrap_or(&first);
        becomes(&gateway, payment, |now| now["status"] == "failed").await;
        let repeat = charge(&gateway, &subscription, "key", thirty()).await;
        assert_eq!(repeat.problem(422, "provider_rejected")["payment"]["error"]["retry"], retry);
        assert_eq!(gateway.sandbox.calls_to(provider, Charge).len(), 1);
    }
    assert!(debited(&gateway).is_empty());
}

async fn a_charge_that_was_not_sent_leaves_nothing_and_its_key_works_again(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.charges.max_per_day = 1").await;
    let subscription = gateway.activated(Monnet).await;
    for (code, problem) in [("0010", "provider_misconfigured"), ("0050", "provider_unavailable")] {
        gateway.script(Monnet, Charge, Script::Error { code: code.into() });
        charge(&gateway, &subscription, "key", thirty()).await.problem(502, problem);
        assert_eq!(gateway.api().list("/v1/payments").await, NOTHING);
    }
    let actions = format!("/v1/subscriptions/{}/actions", text(&subscription["id"]));
    assert!(gateway.api().get(&actions).await.text.contains("code 0050"));
    paid(&gateway, &charge(&gateway, &subscription, "key", thirty()).await.expect(201)).await;
    assert_eq!(debited(&gateway).len(), 1);
}

async fn a_lost_reply_is_settled_by_a_look_up(topology: Topology) {
    let gateway = charging(topology, &CHARGING, QUICK).await;
    for provider in [Monnet, Yandex] {
        let subscription = gateway.activated(provider).await;
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
        gateway.script(provider, Charge, Script::HangUp);
        let payment = charge(&gateway, &subscription, "key", thirty()).await.expect(202);
        assert_eq!(payment["status"], "unknown");
        assert_eq!(paid(&gateway, &payment).await["error"], Value::Null);
        let mut events = gateway.api().list("/v1/events").await;
        events.retain(|event| event["data"]["payment"]["id"] == payment["id"]);
        assert_eq!(each(&events, "/type"), ["payment.unknown", "payment.succeeded"]);
        assert_eq!(gateway.sandbox.calls_to(provider, Charge).len(), 1);
    }
}

async fn yandex_is_sent_a_charge_again_once_it_says_that_it_has_none(topology: Topology) {
    let gateway = charging(topology, &[Yandex], QUICK).await;
    let subscription = gateway.activated(Yandex).await;
    gateway.script(Yandex, Charge, Script::ProxyPage { status: 504 });
    let payment = charge(&gateway, &subscription, "key", json!({})).await.expect(202);
    assert_eq!(paid(&gateway, &payment).await["amount"], subscription["plan"]["amount"]);
    let calls = gateway.sandbox.calls_to(Yandex, Charge);
    assert_eq!((calls.len(), &calls[0].body), (2, &calls[1].body));
    assert_eq!(debited(&gateway), [text(&payment["provider_id"])]);
}

async fn yandex_is_never_sent_a_charge_again_if_resend_is_off(topology: Topology) {
    let settings = format!("{QUICK}\naccounts.yandex.charges.resend = false");
    let gateway = charging(topology, &[Yandex], &settings).await;
    let subscription = gateway.activated(Yandex).await;
    gateway.script(Yandex, Charge, Script::ProxyPage { status: 504 });
    let payment = charge(&gateway, &subscription, "key", json!({})).await.expect(202);
    let asks_for_it = |call: &&Call| call.path.contains(text(&payment["provider_id"]));
    until(async || gateway.sandbox.calls().iter().filter(asks_for_it).count() >= 3).await;
    assert_eq!(gateway.sandbox.calls_to(Yandex, Charge).len(), 1);
}

async fn an_unanswered_capture_waits_for_a_person(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    gateway.script(TumiPay, Capture, Script::HangUp);
    let payment = charge(&gateway, &subscription, "key", json!({})).await.expect(202);
    assert_eq!(attention_codes(&payment), ["outcome_unknown"]);
    assert_eq!(charge(&gateway, &subscription, "key", json!({})).await.expect(202), payment);
    gateway.api().post(&path(&payment, "/refresh")).await.problem(422, "not_supported");

    let resolve = |body| gateway.api().post(&path(&payment, "/resolve")).json(&body);
    let invalid = resolve(json!({"status": "pending"})).await.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&invalid), ["note", "status"]);
    let resolved =
        resolve(json!({"status": "succeeded", "note": "In the report"})).await.expect(200);
    assert_eq!(
        (text(&resolved["status"]), text(&resolved["note"])),
        ("succeeded", "In the report")
    );
    assert_eq!(attention_codes(&resolved), NOTHING);
    resolve(json!({"status": "failed", "note": "No"})).await.problem(409, "wrong_state");
    assert_eq!(debited(&gateway).len(), 1);
}

async fn a_long_pending_charge_is_flagged_until_a_refresh_settles_it(topology: Topology) {
    let settings =
        "accounts.monnet.charges.flag_after = '200ms'\naccounts.monnet.poll_pending = '1h'";
    let gateway = charging(topology, &[Monnet], settings).await;
    let subscription = gateway.activated(Monnet).await;
    gateway.sandbox.set_webhook_mode(Monnet, WebhookMode::Drop).unwrap();
    gateway.script(Monnet, Charge, Script::StayPending);
    let payment = charge(&gateway, &subscription, "key", thirty()).await.expect(201);
    becomes(&gateway, &payment, |now| attention_codes(now) == ["outcome_unknown"]).await;
    gateway.play(&subscription, Action::PayPending).await;
    let refreshed = gateway.api().post(&path(&payment, "/refresh")).await.expect(200);
    assert_eq!((text(&refreshed["status"]), attention_codes(&refreshed)), ("succeeded", vec![]));
}

async fn a_stop_is_final_and_so_is_a_cancel_that_fails(topology: Topology) {
    let gateway = charging(topology, &CHARGING, "").await;
    let (api, yandex) = (gateway.api(), gateway.activated(Yandex).await);
    let refusal = api.act(&yandex, "cancel").await.problem(422, "not_supported");
    assert!(text(&refusal["detail"]).contains("stop"), "{refusal}");
    let before = charge(&gateway, &yandex, "before", thirty()).await.expect(201);
    let stopped = api.act(&yandex, "stop").await.expect(200);
    assert!(stopped["stopped_at"].is_string() && stopped["status"] == "active", "{stopped}");
    assert_eq!(api.act(&yandex, "stop").await.expect(200), stopped);
    assert_eq!(charge(&gateway, &yandex, "before", thirty()).await.expect(201)["id"], before["id"]);

    let tumipay = gateway.activated(TumiPay).await;
    gateway.script(TumiPay, Cancel, Script::Firewall);
    assert_eq!(api.act(&tumipay, "cancel").await.status, 502);
    for subscription in [yandex, tumipay] {
        charge(&gateway, &subscription, "after", thirty()).await.problem(409, "wrong_state");
        assert!(gateway.event_types(&subscription).await.contains(&json!("subscription.updated")));
    }
    assert_eq!(debited(&gateway).len(), 1);
}

async fn the_daily_limit_and_a_pause_outlast_a_restart(topology: Topology) {
    let mut gateway =
        charging(topology, &[TumiPay], "accounts.tumipay.charges.max_per_day = 3").await;
    let subscription = gateway.activated(TumiPay).await;
    charge(&gateway, &subscription, "first", thirty()).await.expect(201);
    let paused = gateway.api().post("/v1/accounts/tumipay/charging/pause").await.expect(200);
    assert_eq!(
        (&paused["pause"]["reason"], &paused["started_in_last_day"]),
        (&json!("requested"), &json!(1))
    );
    gateway.restart().await;

    let api = gateway.api();
    assert_eq!(api.get("/v1/accounts/tumipay/charging").await.expect(200), paused);
    charge(&gateway, &subscription, "a", thirty()).await.problem(409, "wrong_state");
    api.post("/v1/accounts/tumipay/charging/resume").await.expect(200);
    api.post("/v1/accounts/nobody/charging/pause").await.problem(404, "not_found");
    let send = |key| charge(&gateway, &subscription, key, thirty());
    let (a, b, c, d) = tokio::join!(send("a"), send("b"), send("c"), send("d"));
    let refused = [a, b, c, d].into_iter().filter(|reply| reply.json["code"] == "limit_reached");
    assert_eq!((refused.count(), debited(&gateway).len()), (2, 3));
}

async fn a_payment_that_only_a_webhook_told_of_is_not_charged_again(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    let first = charge(&gateway, &subscription, "key", thirty()).await.expect(201);
    paid(&gateway, &first).await;
    // As after a restore from before the charge, with its webhook then sent again.
    gateway.database.execute("DELETE FROM payments").await;
    let webhook = eventually(async || {
        let number = text(&first["provider_id"]);
        gateway.sandbox.webhooks().into_iter().find(|sent| sent.body.contains(number))
    });
    gateway.ingress().post("/webhooks/monnet").body(webhook.await.body).await.expect(200);
    let heard = gateway.api().only("/v1/payments").await;
    assert_eq!(heard["origin"], "provider");

    let repeat = charge(&gateway, &subscription, "key", thirty()).await.expect(201);
    assert_eq!((&repeat["id"], &repeat["subscription_id"]), (&heard["id"], &subscription["id"]));
    assert_eq!(debited(&gateway).len(), 1);
}

async fn erasure_reaches_what_a_charge_stores(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "accounts.yandex.poll_pending = '1h'").await;
    let subscription = gateway.activated(Yandex).await;
    gateway.script(Yandex, Charge, Script::ProxyPage { status: 504 });
    let body = json!({"description": "Zoila's plan", "metadata": {"for": "Zoila"}});
    charge(&gateway, &subscription, "Zoila-1", body.clone()).await.expect(202);
    gateway.script(Yandex, Charge, Script::ProxyPage { status: 504 });
    let second = charge(&gateway, &subscription, "Zoila-2", body.clone()).await.expect(202);
    let note = json!({"status": "failed", "note": "Zoila called"});
    gateway.api().post(&path(&second, "/resolve")).json(&note).await.expect(200);
    gateway.play(&subscription, Action::Cancel).await;
    gateway.api().reaches(&subscription, "cancelled").await;
    assert!(!gateway.database.columns_holding("Zoila").await.is_empty());

    let erasure = json!({"subscription": subscription["id"]});
    gateway.api().post("/v1/erasures").json(&erasure).await.expect(200);
    assert_eq!(gateway.database.columns_holding("Zoila").await, [""; 0]);
    charge(&gateway, &subscription, "Zoila-1", body).await.expect(202);
}

async fn a_charge_costs_two_write_operations(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.poll_pending = '1h'").await;
    let subscription = gateway.activated(Monnet).await;
    let operations = async || gateway.api().metric("subgate_write_operations_total", &[]).await;
    let before = operations().await.unwrap();
    gateway.script(Monnet, Charge, Script::StayPending);
    charge(&gateway, &subscription, "key", thirty()).await.expect(201);
    assert_eq!(operations().await, Some(before + 2.0));
}

async fn charges_beyond_max_calls_wait_their_turn(topology: Topology) {
    for accounts in [&[TumiPay][..], &CHARGING] {
        let gateway = charging(topology, accounts, "accounts.tumipay.max_calls = 1").await;
        let subscription = gateway.activated(TumiPay).await;
        gateway.script(TumiPay, Charge, Script::Stall { ms: 200 });
        let send = |key| charge(&gateway, &subscription, key, thirty());
        let replies: [_; 4] = tokio::join!(send("a"), send("b"), send("c"), send("a")).into();
        assert_eq!(replies.map(|reply| reply.status), [201; 4]);
        assert_eq!(debited(&gateway).len(), 3);
    }
}

async fn a_replay_turns_a_kept_monnet_webhook_into_a_payment(topology: Topology) {
    let receives = "[accounts.peru]\nprovider = 'monnet'\nallow = ['127.0.0.1']";
    let gateway = charging(topology, &[], receives).await;
    let payin = json!({
        "payinStateID": "5", "payinMerchantOperationNumber": "old-1",
        "payinAmount": "30.00", "payinCurrency": "PEN",
    });
    gateway.webhook("peru", &payin).await;
    // Version 0.1.0 kept such a webhook, and made nothing of it.
    let as_released = "DELETE FROM payments; UPDATE deliveries SET outcome = 'unrecognised'";
    gateway.database.execute(as_released).await;

    let filter = json!({"outcome": "unrecognised"});
    gateway.api().post("/v1/deliveries/replay").json(&filter).await.expect(200);
    let payment = gateway.api().only("/v1/payments").await;
    let shown = ["provider_id", "origin", "status", "amount"].map(|name| text(&payment[name]));
    assert_eq!(shown, ["old-1", "provider", "succeeded", "30.00"]);
}

async fn a_charge_can_come_by_queue(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let (subscription, amqp) = (gateway.activated(TumiPay).await, gateway.amqp().await);
    let keyed = |key: &str| {
        BasicProperties::default().with_type("charge".into()).with_message_id(key.into())
    };
    let body = json!({"subscription": subscription["id"], "amount": "30"}).to_string();
    let answered = keyed("key").with_reply_to(amqp.temporary_queue("replies").await);
    for _ in 0..2 {
        amqp.publish("commands", body.as_bytes(), answered.clone()).await;
    }
    let replies = amqp.take("replies", 2).await;
    let payment = charge(&gateway, &subscription, "key", thirty()).await.expect(201);
    assert!(replies.iter().all(|reply| reply.json == payment), "{replies:?}");

    // One that is refused waits in the dead queue, and is still a charge when it is redriven.
    gateway.api().post("/v1/accounts/tumipay/charging/pause").await.expect(200);
    amqp.publish("commands", body.as_bytes(), keyed("later")).await;
    assert!(text(&gateway.api().only("/v1/dead-letters").await["reason"]).contains("paused"));
    gateway.api().post("/v1/accounts/tumipay/charging/resume").await.expect(200);
    gateway.api().post("/v1/dead-letters/redrive").await.expect(200);
    paid(&gateway, &gateway.api().listed("/v1/payments", 2).await[0]).await;
    assert_eq!(debited(&gateway).len(), 2);
}
