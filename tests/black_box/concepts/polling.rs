//! Polls and look-ups: durable tasks that make up for lost webhooks.

use futures_util::future::join_all;
use jiff::Timestamp;
use serde_json::json;
use subgate_testkit::bodies::create;
use subgate_testkit::sandbox::Operation::{Create, GetDeposit, GetSubscription};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, Yandex};
use subgate_testkit::sandbox::{Action, Script, WebhookMode};
use subgate_testkit::{Builder, Deployment, Topology, run_on, until};

use crate::steps::{NOTHING, Steps, attention_codes, text};

run_on!([sqlite, cluster]:
    dropped_webhooks_are_made_up_for_by_polling,
    a_good_task_gets_past_many_that_always_fail,
);
run_on!([sqlite, postgres]: tasks_outlive_a_restart);
run_on!([sqlite]:
    with_polling_off_only_a_refresh_asks,
    a_pending_subscription_is_polled_once_more_before_it_is_abandoned,
    a_look_up_waits_for_as_long_as_the_provider_asks,
);

async fn without_webhooks(builder: Builder) -> Deployment {
    let gateway = builder.start().await;
    for provider in [OneKey, Yandex] {
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
    }
    gateway
}

async fn dropped_webhooks_are_made_up_for_by_polling(topology: Topology) {
    let often = "
        accounts.onekey = { poll_pending = '1s', poll_active = '1s' }
        accounts.yandex = { poll_pending = '1s', poll_active = '1s' }";
    let gateway = &without_webhooks(Deployment::on(topology).config(often)).await;
    join_all([OneKey, Yandex].map(async |provider| {
        let subscription = gateway.activated(provider).await;
        gateway.play(&subscription, Action::Cancel).await;
        gateway.api().reaches(&subscription, "cancelled").await;
    }))
    .await;
    assert_eq!(gateway.api().list("/v1/deliveries").await, NOTHING);
}

async fn with_polling_off_only_a_refresh_asks(topology: Topology) {
    let settings = "
        accounts.yandex = { reconcile = false, poll_pending = '1s' }
        accounts.onekey.poll_pending = '1s'";
    let gateway = without_webhooks(Deployment::on(topology).config(settings)).await;
    let api = gateway.api();
    let unpolled = gateway.created(&create(Yandex)).await;
    gateway.play(&unpolled, Action::Approve).await;
    // This one's poll is due after the other's would have been.
    gateway.activated(OneKey).await;
    assert!(gateway.sandbox.calls_to(Yandex, GetSubscription).is_empty());
    assert_eq!(api.act(&unpolled, "refresh").await.expect(200)["status"], "active");

    gateway.play(&unpolled, Action::Cancel).await;
    assert_eq!(api.act(&unpolled, "refresh").await.expect(200)["status"], "cancelled");
    gateway.sandbox.force(text(&unpolled["provider_id"]), Action::Approve).await.unwrap();
    let disputed = api.act(&unpolled, "refresh").await.expect(200);
    assert_eq!(disputed["status"], "cancelled");
    assert_eq!(attention_codes(&disputed), ["provider_disagrees"]);
    api.act(&gateway.created(&create(Monnet)).await, "refresh").await.problem(422, "not_supported");
}

async fn a_pending_subscription_is_polled_once_more_before_it_is_abandoned(topology: Topology) {
    let settings = "accounts.onekey = { pending_ttl = '1s', poll_pending = '1h' }";
    let gateway = Deployment::on(topology).config(settings).start().await;
    for (id, at_the_last_poll, status) in [(1, "ACTIVE", "active"), (2, "PENDING", "abandoned")] {
        // The sandbox's own reply has an expiry, which would outlast `pending_ttl`.
        gateway.script(OneKey, Create, Script::answer(201, json!({"subscription_id": id})));
        let report = json!({"id": id, "status": at_the_last_poll});
        gateway.script(OneKey, GetSubscription, Script::answer(200, report));
        let subscription = gateway.created(&create(OneKey)).await;
        assert_eq!(attention_codes(&gateway.api().reaches(&subscription, status).await), NOTHING);
        assert_eq!(gateway.sandbox.calls_to(OneKey, GetSubscription).len(), id);
    }
}

async fn tasks_outlive_a_restart(topology: Topology) {
    let settings = "
        accounts.monnet.pending_ttl = '3s'
        accounts.onekey.reconcile = false";
    let mut gateway = Deployment::on(topology).config(settings).start().await;
    gateway.sandbox.script(OneKey, GetDeposit, Script::answer(503, "down"), 100).unwrap();
    let hinted = gateway.created(&create(OneKey)).await;
    gateway.play(&hinted, Action::Approve).await;
    gateway.api().only("/v1/tasks").await;
    let lapsing = gateway.created(&create(Monnet)).await;

    gateway.processes[0].terminate().await;
    gateway.sandbox.clear_scripts();
    gateway.restart().await;
    gateway.api().reaches(&hinted, "active").await;
    gateway.api().reaches(&lapsing, "abandoned").await;
    until(async || gateway.api().list("/v1/tasks").await.is_empty()).await;
}

async fn a_look_up_waits_for_as_long_as_the_provider_asks(topology: Topology) {
    let gateway =
        Deployment::on(topology).config("accounts.onekey.reconcile = false").start().await;
    let retry_after = Some("400".to_owned());
    gateway.script(
        OneKey,
        GetDeposit,
        Script::Answer { status: 429, body: "".into(), retry_after },
    );
    let (subscription, since) = (gateway.created(&create(OneKey)).await, Timestamp::now());
    gateway.play(&subscription, Action::Approve).await;
    gateway.skip_wait(since, 400).await;
    gateway.api().reaches(&subscription, "active").await;
    let calls = gateway.sandbox.calls_to(OneKey, GetDeposit);
    assert_eq!(calls.iter().map(|call| call.status).collect::<Vec<_>>(), [Some(429), Some(200)]);
}

async fn a_good_task_gets_past_many_that_always_fail(topology: Topology) {
    let settings = "accounts.onekey = { reconcile = false, max_calls = 4 }";
    let gateway = Deployment::on(topology).config(settings).start().await;
    for unknown_deposit in 1..=20 {
        gateway.webhook("onekey", &json!({"deposit_id": unknown_deposit})).await;
    }
    gateway.activated(OneKey).await;
    gateway.api().listed("/v1/tasks", 20).await;
}
