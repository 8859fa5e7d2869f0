//! Webhooks in, true state kept, events out.

use futures_util::future::join_all;
use serde_json::json;
use subgate_testkit::bodies::{PHONE, monnet_examples, monnet_webhook, phone};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{NOTHING, Steps, attention_codes, each, text};

run_on!([sqlite, postgres, rabbit_sqlite, cluster]:
    monnets_examples_end_as_one_denied_subscription,
);
run_on!([sqlite, cluster]:
    a_late_notice_is_stale_and_emits_nothing,
    every_order_of_repeated_notices_gives_one_status,
    fifty_copies_at_once_make_one_subscription_and_one_event,
    contradicting_reports_are_flagged_until_dismissed,
);

async fn monnets_examples_end_as_one_denied_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    for (index, body) in monnet_examples().iter().enumerate() {
        gateway.webhook("monnet", body).await;
        api.listed("/v1/deliveries", index + 1).await;
    }

    let outcomes = each(&api.list("/v1/deliveries").await, "/outcome");
    assert_eq!(outcomes, ["duplicate", "applied", "duplicate", "applied"]);
    let subscription = api.only("/v1/subscriptions").await;
    for (field, value) in [
        ("status", json!("denied")),
        ("provider_id", json!("6")),
        ("origin", json!("provider")),
        ("version", json!(2)),
        ("error", json!({"code": "9099", "message": "Error"})),
        ("metadata", json!({"MerchantReference": "98212321"})),
        ("details", json!({"chargeType": "ON_DEMAND", "originType": "MOBILE"})),
    ] {
        assert_eq!(subscription[field], value, "{field}");
    }
    assert_eq!(subscription["customer"]["id"], "006123061");
    assert!(subscription["customer"]["phone"].is_null());

    let events = api.list("/v1/events").await;
    assert_eq!(each(&events, "/type"), ["subscription.pending", "subscription.denied"]);
    assert_eq!(each(&events, "/data/previous_status"), [json!(null), json!("pending")]);
    assert_eq!(events[1]["subject"], subscription["id"]);
    assert_eq!(events[1]["source"], "/subgate/accounts/monnet");
    if topology.has_broker() {
        let messages = gateway.amqp().await.events("events.all", 2).await;
        for (message, event) in messages.iter().zip(&events) {
            let properties = &message.properties;
            assert_eq!(message.json, *event);
            assert_eq!(message.routing_key, format!("{}.monnet", text(&event["type"])));
            assert_eq!(*properties.message_id(), Some(text(&event["id"]).into()));
            assert_eq!(*properties.content_type(), Some("application/cloudevents+json".into()));
            assert_eq!(*properties.delivery_mode(), Some(2));
        }
    }
}

async fn a_late_notice_is_stale_and_emits_nothing(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (id, first, late, status) in
        [(1, "AUTHORIZED", "PENDING", "active"), (2, "CANCELLED", "AUTHORIZED", "cancelled")]
    {
        assert_eq!(gateway.hear(id, PHONE, first).await["outcome"], "applied");
        let delivery = gateway.hear(id, PHONE, late).await;
        assert_eq!(delivery["outcome"], "stale");
        let subscription = gateway.subject_of(&delivery).await;
        assert_eq!(subscription["status"], status);
        assert_eq!(gateway.event_types(&subscription).await, [format!("subscription.{status}")]);
    }
}

async fn every_order_of_repeated_notices_gives_one_status(topology: Topology) {
    const ORDERS: usize = 4 * 3 * 2;
    let gateway = &Deployment::start(topology).await;
    join_all((0..ORDERS).map(async |order| {
        let mut unsent = vec!["PENDING", "DENIED", "AUTHORIZED", "EXPIRED"];
        let picks = [order / 6, order / 2 % 3, order % 2, 0];
        for status in picks.map(|pick| unsent.remove(pick)).repeat(2) {
            gateway.webhook("monnet", &monnet_webhook(order + 1, &phone(order), status)).await;
        }
    }))
    .await;

    gateway.api().listed("/v1/deliveries", ORDERS * 8).await;
    let events = gateway.api().list("/v1/events").await;
    for subscription in gateway.api().listed("/v1/subscriptions", ORDERS).await {
        assert_eq!(subscription["status"], "expired");
        let own = events.iter().filter(|event| event["subject"] == subscription["id"]);
        let without_gaps: Vec<_> = (1..=subscription["version"].as_u64().unwrap()).collect();
        assert_eq!(each(own, "/data/subscription/version"), without_gaps);
    }
}

async fn fifty_copies_at_once_make_one_subscription_and_one_event(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = monnet_webhook(7, PHONE, "AUTHORIZED");
    join_all((0..50).map(|_| gateway.webhook("monnet", &body))).await;

    gateway.api().listed("/v1/deliveries", 50).await;
    gateway.api().listed("/v1/deliveries?outcome=duplicate", 49).await;
    gateway.api().only("/v1/subscriptions").await;
    assert_eq!(gateway.api().only("/v1/events").await["type"], "subscription.active");
}

async fn contradicting_reports_are_flagged_until_dismissed(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    gateway.hear(1, PHONE, "DENIED").await;
    gateway.hear(1, PHONE, "DENIED").await;

    let flagged = gateway.api().only("/v1/subscriptions?attention=true").await;
    assert_eq!(flagged["status"], "active");
    assert_eq!(attention_codes(&flagged), ["conflicting_reports"]);
    let types = gateway.event_types(&flagged).await;
    assert_eq!(types, ["subscription.active", "subscription.conflict"]);

    assert_eq!(attention_codes(&gateway.api().act(&flagged, "dismiss").await.expect(200)), NOTHING);
    assert_eq!(gateway.api().list("/v1/subscriptions?attention=true").await, NOTHING);
}
