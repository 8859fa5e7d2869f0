//! What a webhook or a look-up says beside a change of status.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_webhook, phone};
use subgate_testkit::sandbox::Operation::{GetDeposit, GetSubscription};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script, WebhookMode};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{NOTHING, Steps, attention_codes, each, text, with};

run_on!([sqlite, cluster]:
    later_details_are_announced_once_and_older_ones_move_nothing_back,
    an_active_after_the_end_is_looked_up_and_flagged,
);
run_on!([sqlite]:
    a_webhook_with_another_number_is_applied_and_flagged,
    monnets_older_shape_is_read_by_its_words,
    an_error_is_kept_beside_an_approval_and_when_it_comes_late,
    a_refresh_takes_a_new_end_date,
    an_initiated_deposit_is_pending,
    an_unknown_word_in_a_look_up_is_flagged_once_and_not_retried,
    routine_webhooks_are_ignored_and_odd_ones_are_not,
    yandex_is_refused_in_its_own_words,
);

const SUBSCRIPTIONS: &str = "/v1/subscriptions";
/// So that only a test's own steps ask the provider.
const NO_POLLS: &str = "accounts.onekey.reconcile = false\naccounts.yandex.reconcile = false";

async fn start(topology: Topology) -> Deployment {
    Deployment::on(topology).config(NO_POLLS).start().await
}

async fn count_of(gateway: &Deployment, kind: &str) -> usize {
    gateway.api().list("/v1/events").await.iter().filter(|event| event["type"] == kind).count()
}

async fn later_details_are_announced_once_and_older_ones_move_nothing_back(topology: Topology) {
    // Two workers could apply the reordered webhooks in their first order again.
    let gateway = Deployment::on(topology).config(NO_POLLS).workers(1).start().await;
    let subscription = gateway.activated(Yandex).await;
    gateway.sandbox.set_webhook_mode(Yandex, WebhookMode::Reorder { count: 2 }).unwrap();
    for action in [Action::Extend, Action::Extend] {
        gateway.play(&subscription, action).await;
    }
    gateway.sandbox.set_webhook_mode(Yandex, WebhookMode::Normal).unwrap();
    gateway.play(&subscription, Action::Resend).await;
    let deliveries = gateway.api().listed("/v1/deliveries", 5).await;
    assert_eq!(each(&deliveries[..3], "/outcome"), ["duplicate", "duplicate", "applied"]);

    let heard = gateway.api().reread(&subscription).await;
    let asked = gateway.api().act(&subscription, "refresh").await.expect(200);
    assert!(heard["details"]["nextWriteOff"].is_string(), "{heard}");
    assert_eq!(heard["details"], asked["details"]);
    assert_eq!(count_of(&gateway, "subscription.updated").await, 1);
}

async fn an_active_after_the_end_is_looked_up_and_flagged(topology: Topology) {
    let gateway = start(topology).await;
    let subscription = gateway.activated(Yandex).await;
    gateway.play(&subscription, Action::Expire).await;
    gateway.api().reaches(&subscription, "expired").await;
    gateway.sandbox.force(text(&subscription["provider_id"]), Action::Approve).await.unwrap();
    let flagged = gateway.shows(SUBSCRIPTIONS, "/attention/0/code", "provider_disagrees").await;
    assert_eq!(flagged["status"], "expired");
    assert!(!gateway.sandbox.calls_to(Yandex, GetSubscription).is_empty());
}

async fn a_webhook_with_another_number_is_applied_and_flagged(topology: Topology) {
    let gateway = start(topology).await;
    gateway.hear(6, PHONE, "PENDING").await;
    let subscription = gateway.subject_of(&gateway.hear(6, &phone(1), "AUTHORIZED").await).await;
    assert_eq!(subscription["status"], "active");
    assert_eq!(subscription["customer"]["phone"], "+51992212092");
    assert_eq!(attention_codes(&subscription), ["customer_mismatch"]);
    assert!(text(&subscription["attention"][0]["message"]).contains("before you cancel"));

    for spelling in [PHONE, "+51 992 212 092", "006123061"] {
        let same = gateway.subject_of(&gateway.hear(7, spelling, "AUTHORIZED").await).await;
        assert_eq!(attention_codes(&same), NOTHING, "{spelling}");
    }
}

async fn monnets_older_shape_is_read_by_its_words(topology: Topology) {
    let gateway = start(topology).await;
    let subscription = gateway.created(&create(Monnet)).await;
    gateway.sandbox.set_webhook_mode(Monnet, WebhookMode::Drop).unwrap();
    gateway.play(&subscription, Action::Approve).await;
    gateway.sandbox.set_webhook_mode(Monnet, WebhookMode::Normal).unwrap();
    gateway.play(&subscription, Action::ResendOlder).await;
    assert_eq!(gateway.api().reaches(&subscription, "active").await["error"], Value::Null);

    for (id, message) in [(1, "Succeeded"), (2, "La suscripción fue cancelada")] {
        let older = json!({"subscriptionId": id, "statusCode": "0000", "statusMessage": message});
        gateway.webhook("monnet", &older).await;
    }
    assert_eq!(each(&gateway.api().list(SUBSCRIPTIONS).await, "/status"), ["cancelled", "active"]);
    gateway.api().only("/v1/deliveries?outcome=unrecognised").await;
}

async fn an_error_is_kept_beside_an_approval_and_when_it_comes_late(topology: Topology) {
    let gateway = start(topology).await;
    let error = json!({"code": "9051", "message": "No hay fondos, señor"});
    let explained =
        |id, status| with(monnet_webhook(id, PHONE, status), "/errorDetails", error.clone());
    gateway.webhook("monnet", &explained(1, "AUTHORIZED")).await;
    for body in [monnet_webhook(2, PHONE, "FAILED"), explained(2, "FAILED")].iter().cycle().take(4)
    {
        gateway.webhook("monnet", body).await;
    }
    let subscriptions = gateway.api().list(SUBSCRIPTIONS).await;
    assert_eq!(each(&subscriptions, "/status"), ["failed", "active"]);
    assert_eq!(each(&subscriptions, "/error"), [error.clone(), error]);
    let types = gateway.event_types(&subscriptions[0]).await;
    assert_eq!(types, ["subscription.failed", "subscription.updated"]);
}

async fn a_refresh_takes_a_new_end_date(topology: Topology) {
    let gateway = start(topology).await;
    let subscription = gateway.activated(OneKey).await;
    for end_date in [json!("2027-06-01"), json!("2027-03-01"), json!("2027-03-01"), Value::Null] {
        let reply = json!({"status": "ACTIVE", "end_date": end_date});
        gateway.script(OneKey, GetSubscription, Script::answer(200, reply));
        let refreshed = gateway.api().act(&subscription, "refresh").await.expect(200);
        assert_eq!(refreshed["details"]["end_date"], end_date);
    }
    assert_eq!(count_of(&gateway, "subscription.updated").await, 3);
}

/// Approves a OneKey subscription, whose deposit's look-up then gives `word`.
async fn approved_with(gateway: &Deployment, word: &str) -> Value {
    let subscription = gateway.created(&create(OneKey)).await;
    let deposit = json!({"status": word, "subscription_id": subscription["provider_id"]});
    gateway.sandbox.script(OneKey, GetDeposit, Script::answer(200, deposit), 100).unwrap();
    gateway.play(&subscription, Action::Approve).await;
    gateway.api().reaches(&subscription, "active").await
}

async fn an_initiated_deposit_is_pending(topology: Topology) {
    let gateway = start(topology).await;
    approved_with(&gateway, "INITIATED").await;
    let payment = gateway.api().only("/v1/payments").await;
    assert_eq!((text(&payment["status"]), attention_codes(&payment).len()), ("pending", 0));
}

async fn an_unknown_word_in_a_look_up_is_flagged_once_and_not_retried(topology: Topology) {
    let gateway = start(topology).await;
    let api = gateway.api();
    let subscription = approved_with(&gateway, "ON_HOLD").await;
    let payment = api.only("/v1/payments?attention=true").await;
    assert_eq!(attention_codes(&payment), ["unknown_status"]);
    assert_eq!(payment["provider_status"], "ON_HOLD");

    let paused = Script::answer(200, json!({"status": "PAUSED"}));
    gateway.sandbox.script(OneKey, GetSubscription, paused, 100).unwrap();
    gateway.play(&subscription, Action::Resend).await;
    gateway.shows(SUBSCRIPTIONS, "/attention/0/code", "unknown_status").await;
    assert_eq!(api.act(&subscription, "refresh").await.expect(200)["status"], "active");
    let types = gateway.event_types(&subscription).await;
    assert_eq!(types[1..], ["subscription.active", "payment.pending", "subscription.conflict"]);
    assert_eq!(api.list("/v1/tasks").await, NOTHING);
}

async fn routine_webhooks_are_ignored_and_odd_ones_are_not(topology: Topology) {
    let settings = "accounts.receiver = { provider = 'yandex', allow = ['127.0.0.1'] }";
    let routine = "accounts.tumipay.webhook.ignored_events = ['transaction_succeeded']";
    let gateway = Deployment::on(topology).config(settings).config(routine).start().await;
    let api = gateway.api();
    let receiver = format!("{}/webhooks/receiver", gateway.ingress().url());
    gateway.sandbox.set_webhook_url(Yandex, &receiver).unwrap();
    let yandex = gateway.created(&create(Yandex)).await;
    for action in [Action::Approve, Action::Refund] {
        gateway.play(&yandex, action).await;
    }
    let tumipay = gateway.activated(TumiPay).await;
    gateway.play(&tumipay, Action::Charge).await;
    gateway.hear(1, PHONE, "PAUSED").await;

    let ignored = api.list("/v1/deliveries?outcome=ignored").await;
    assert_eq!(each(&ignored, "/provider"), ["tumipay", "yandex"]);
    assert_eq!(ignored[0]["subscription_id"], tumipay["id"]);
    assert_eq!(api.metric("subgate_deliveries_total", &["unrecognised"]).await, Some(1.0));
}

async fn yandex_is_refused_in_its_own_words(topology: Topology) {
    let unsigned = "accounts.receiver = { provider = 'yandex', allow = ['127.0.0.1'] }";
    let gateway = Deployment::on(topology).config(unsigned).start().await;
    let post =
        |account| gateway.ingress().post(&format!("/webhooks/{account}/v1/webhook")).body("{}");
    for (account, status, code) in [("yandex", 403, "FORBIDDEN"), ("receiver", 400, "OTHER")] {
        let reply = post(account).await;
        assert_eq!(reply.header("content-type"), "application/json");
        let body = reply.expect(status);
        assert_eq!((text(&body["status"]), text(&body["reasonCode"])), ("fail", code));
        assert!(text(&body["reason"]).contains("not a JWT"), "{body}");
    }
    assert_eq!(post("monnet").await.expect(404)["status"], 404);
}
