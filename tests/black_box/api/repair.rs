//! Replaying deliveries, and the dead queue.

use futures_util::future::join_all;
use lapin::BasicProperties;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create};
use subgate_testkit::sandbox::Action;
use subgate_testkit::sandbox::Provider::{Monnet, TumiPay};
use subgate_testkit::{Deployment, Topology, run_on, until};

use crate::steps::{NOTHING, Steps, each, text, with};

run_on!([sqlite, postgres]: a_replay_reads_kept_bytes_with_todays_settings);
run_on!([rabbit_sqlite, cluster]:
    a_good_notice_gets_past_more_than_a_batch_of_rubbish,
    a_dead_command_is_redriven_once_its_cause_is_fixed,
);

async fn a_replay_reads_kept_bytes_with_todays_settings(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(TumiPay).await;
    gateway.play(&subscription, Action::Charge).await;
    let kept = gateway.api().only("/v1/deliveries?outcome=unrecognised").await;
    let webhook: Value = gateway.sandbox.webhooks()[0].body.parse().unwrap();
    let event = text(&webhook["event"]);
    gateway.configure(format!("accounts.tumipay.webhook.statuses.{event} = 'expired'"));
    gateway.restart().await;
    let api = gateway.api();
    let replay = format!("/v1/deliveries/{}/replay", text(&kept["id"]));

    let one = api.post(&replay).query("dry_run", "true").await.expect(200);
    assert_eq!((text(&one["was"]), text(&one["outcome"])), ("unrecognised", "applied"));
    let filter = json!({"account": "tumipay", "outcome": "unrecognised"});
    let all = api.post("/v1/deliveries/replay").json(&with(filter.clone(), "/dry_run", true)).await;
    assert_eq!(all.expect(200)["data"], json!([one]));
    assert_eq!(api.reread(&subscription).await, subscription);
    assert_eq!(api.only("/v1/deliveries").await, kept);

    api.post("/v1/deliveries/replay").json(&filter).await.expect(200);
    assert_eq!(api.post(&replay).await.expect(200)["outcome"], "duplicate");
    assert_eq!(api.only("/v1/deliveries").await["outcome"], "applied");
    let types = gateway.event_types(&subscription).await;
    assert_eq!(types, ["subscription.active", "subscription.expired"]);
}

async fn a_good_notice_gets_past_more_than_a_batch_of_rubbish(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let (api, amqp) = (gateway.api(), gateway.amqp().await);
    let rubbish = (0..150).map(|_| amqp.publish("notices", b"rubbish", Default::default()));
    join_all(rubbish).await;
    assert_eq!(gateway.hear(1, PHONE, "AUTHORIZED").await["outcome"], "applied");

    let dead = api.listed("/v1/dead-letters", 150).await;
    assert_eq!((text(&dead[0]["origin"]), text(&dead[0]["body"])), ("notices", "rubbish"));
    assert!(!text(&dead[0]["reason"]).is_empty());
    let discard = || api.post("/v1/dead-letters/discard").json(&json!({"limit": 1000}));
    assert_eq!(discard().await.expect(200)["count"], 150);
    assert_eq!(api.list("/v1/dead-letters").await, NOTHING);
}

async fn a_dead_command_is_redriven_once_its_cause_is_fixed(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    let command = with(monnet_create(PHONE), "/account", "peru").to_string();
    let properties = BasicProperties::default().with_message_id("order-1".into());
    gateway.amqp().await.publish("commands", command.as_bytes(), properties).await;
    let dead = gateway.api().only("/v1/dead-letters").await;
    assert_eq!(dead["message_id"], "order-1");
    assert!(text(&dead["reason"]).contains("account"), "{dead}");

    gateway.configure(gateway.sandbox.account_toml(Monnet, "peru"));
    gateway.restart().await;
    let redriven = gateway.api().post("/v1/dead-letters/redrive").await.expect(200);
    assert_eq!(redriven["count"], 1);
    let created = gateway.api().listed("/v1/subscriptions?status=pending", 1).await;
    assert_eq!(each(&created, "/account"), ["peru"]);
    until(async || gateway.api().list("/v1/dead-letters").await.is_empty()).await;
}
