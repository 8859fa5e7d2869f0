//! Each provider from a create to its end, against the sandbox.

mod receipts;

use serde_json::json;
use subgate_testkit::bodies::{CARD_TOKEN, PHONE, create, monnet_create};
use subgate_testkit::sandbox::Operation::{Cancel, Create};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::credentials::TUMIPAY_DECLINED_CARD;
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{FOR_GOOD, NOTHING, Steps, attention_codes, each, text, with};

run_on!([sqlite, cluster]:
    each_goes_from_a_create_to_active_to_expired,
    a_cancel_reaches_each_provider_that_has_one,
    payments_climb_their_own_ladder,
    an_account_without_credentials_announces_hints_as_unverified,
);
run_on!([sqlite, postgres]:
    a_monnet_cancel_is_not_sent_where_it_could_hit_another_subscription,
    a_reference_is_used_once_where_the_provider_needs_that,
    a_card_token_is_in_neither_the_database_nor_the_logs,
);
run_on!([sqlite]:
    an_unanswered_cancel_is_flagged_until_the_provider_speaks,
    a_stalled_provider_delays_neither_the_others_nor_webhooks,
);

async fn each_goes_from_a_create_to_active_to_expired(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in Provider::ALL {
        let subscription = gateway.activated(provider).await;
        assert_eq!(subscription["provider"], provider.name());
        assert!(subscription["activated_at"].is_string());
        gateway.play(&subscription, Action::Expire).await;
        assert_eq!(
            attention_codes(&gateway.api().reaches(&subscription, "expired").await),
            NOTHING
        );

        let mut types = gateway.event_types(&subscription).await;
        types.retain(|kind| text(kind).starts_with("subscription."));
        let whole = ["subscription.pending", "subscription.active", "subscription.expired"];
        assert_eq!(types, whole[usize::from(provider == TumiPay)..], "{provider}");
    }
    gateway.api().listed("/v1/subscriptions", 4).await;
    let mut answers: Vec<_> = gateway.sandbox.webhooks().iter().map(|it| it.status()).collect();
    answers.dedup();
    assert_eq!(answers, [Some(200)]);
}

async fn a_cancel_reaches_each_provider_that_has_one(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in [Monnet, OneKey, TumiPay] {
        let subscription = gateway.activated(provider).await;
        let cancelled = gateway.api().act(&subscription, "cancel").await.expect(200);
        assert_eq!(cancelled["status"], "cancelled", "{provider}");
        assert_eq!(gateway.sandbox.calls_to(provider, Cancel).len(), 1);
    }
    let yandex = gateway.activated(Yandex).await;
    gateway.api().act(&yandex, "cancel").await.problem(422, "not_supported");
    gateway.play(&yandex, Action::Cancel).await;
    gateway.api().reaches(&yandex, "cancelled").await;
}

async fn a_monnet_cancel_is_not_sent_where_it_could_hit_another_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let older = gateway.activated(Monnet).await;
    let newer = gateway.created(&monnet_create(PHONE)).await;
    api.act(&older, "cancel").await.problem(409, "request_pending");
    gateway.play(&newer, Action::Approve).await;
    api.reaches(&newer, "active").await;
    api.act(&older, "cancel").await.problem(409, "wrong_state");
    assert!(gateway.sandbox.calls_to(Monnet, Cancel).is_empty());

    for subscription in [newer, older] {
        assert_eq!(api.act(&subscription, "cancel").await.expect(200)["status"], "cancelled");
    }
}

async fn an_unanswered_cancel_is_flagged_until_the_provider_speaks(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Cancel, Script::answer(500, "down"));
    let unsure = gateway.api().act(&subscription, "cancel").await.expect(202);
    assert_eq!(unsure["status"], "active");
    assert_eq!(attention_codes(&unsure), ["outcome_unknown"]);

    gateway.play(&subscription, Action::Cancel).await;
    assert_eq!(attention_codes(&gateway.api().reaches(&subscription, "cancelled").await), NOTHING);
    assert_eq!(gateway.sandbox.calls_to(Monnet, Cancel).len(), 1);
}

async fn payments_climb_their_own_ladder(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let subscription = gateway.activated(OneKey).await;
    let events = format!("/v1/events?subscription={}", text(&subscription["id"]));
    api.listed(&events, 3).await;
    for (action, count) in [(Action::FailCharge, 4), (Action::Refund, 5)] {
        gateway.play(&subscription, action).await;
        api.listed(&events, count).await;
    }
    let types = gateway.event_types(&subscription).await;
    assert_eq!(types[2..], ["payment.succeeded", "payment.failed", "payment.refunded"]);
    let own = api.list(&format!("/v1/payments?subscription={}", text(&subscription["id"]))).await;
    assert_eq!(each(&own, "/status"), ["failed", "refunded"]);
    assert_eq!((text(&own[1]["amount"]), text(&own[1]["currency"])), ("70.00", "BRL"));

    // Yandex Pay's renewals name no subscription, and are kept all the same.
    let yandex = gateway.activated(Yandex).await;
    gateway.play(&yandex, Action::Charge).await;
    let payments = api.listed("/v1/payments?account=yandex", 2).await;
    let links = each(&payments, "/subscription_id");
    assert!(links.contains(&yandex["id"]) && links.contains(&json!(null)), "{payments:#?}");
}

async fn an_account_without_credentials_announces_hints_as_unverified(topology: Topology) {
    let account = "accounts.brazil = { provider = 'onekey', allow = ['127.0.0.1'] }";
    let gateway = Deployment::on(topology).config(account).start().await;
    gateway.webhook("brazil", &json!({"deposit_id": 3_000_000_001_u64})).await;

    let event = gateway.api().only("/v1/events").await;
    assert_eq!(event["type"], "notice.unverified");
    assert!(event["data"].to_string().contains("\"3000000001\""), "{event}");
    let refused = gateway.api().create(&with(create(OneKey), "/account", "brazil")).await;
    refused.problem(422, "not_supported");
    assert!(gateway.sandbox.calls().is_empty());
}

async fn a_reference_is_used_once_where_the_provider_needs_that(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = with(create(Yandex), "/reference", "order-1");
    let first = gateway.created(&body).await;
    let second = gateway.api().create(&body).await.problem(409, "reference_exists");
    assert_eq!(second["subscription"], first);
    assert_eq!(gateway.sandbox.calls_to(Yandex, Create).len(), 1);
}

async fn a_card_token_is_in_neither_the_database_nor_the_logs(topology: Topology) {
    let gateway = Deployment::on(topology).config("log.level = 'trace'").start().await;
    let (api, body) = (gateway.api(), create(TumiPay));
    let keyed = api.post("/v1/subscriptions").header("Idempotency-Key", "order-1").json(&body);
    keyed.await.expect(201);
    let declined = api.create(&with(body.clone(), "/options/token", TUMIPAY_DECLINED_CARD)).await;
    declined.problem(422, "provider_rejected");
    let quoting = json!({"status": false, "code": "VALIDATION_ERROR", "message": format!("Bad {CARD_TOKEN}")});
    gateway.script(TumiPay, Create, Script::answer(422, quoting));
    api.create(&body).await.problem(422, "provider_rejected");
    gateway.script(TumiPay, Create, Script::HangUp);
    api.create(&body).await.expect(202);

    assert!(gateway.sandbox.calls()[0].body.contains(CARD_TOKEN));
    assert!(!gateway.database.columns_holding("Premium").await.is_empty());
    assert_eq!(gateway.database.columns_holding(CARD_TOKEN).await, [""; 0]);
    assert!(!gateway.logs().contains(CARD_TOKEN));
}

async fn a_stalled_provider_delays_neither_the_others_nor_webhooks(topology: Topology) {
    let patient = "accounts.yandex = { max_calls = 2, timeout = '2m' }";
    let gateway = Deployment::on(topology).config(patient).start().await;
    gateway.sandbox.script(Yandex, Create, FOR_GOOD, 10).unwrap();
    for _ in 0..10 {
        let api = gateway.api().clone();
        tokio::spawn(api.post("/v1/subscriptions").json(&create(Yandex)).try_send());
    }
    gateway.calls(Yandex, Create, 2).await;

    for provider in [Monnet, OneKey, TumiPay] {
        gateway.activated(provider).await;
    }
    assert_eq!(gateway.sandbox.calls_to(Yandex, Create).len(), 2);
}
