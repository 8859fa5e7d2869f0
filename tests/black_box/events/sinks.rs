//! Signed pushes to the merchant's own service, and sending events out again.

use std::process::Command;

use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::{Action, Provider};
use subgate_testkit::{Deployment, Push, Receiver, Topology, run, run_on, servers, until};

use crate::steps::{Steps, each, text};

run_on!([sqlite, cluster]:
    each_subscriptions_events_arrive_in_order_through_refusals,
    one_refused_event_holds_up_only_its_own_subscription,
);
run_on!([sqlite, postgres]:
    a_push_is_tried_again_after_a_restart,
    events_are_replayed_to_a_sink_with_their_ids,
);
run_on!([sqlite]:
    a_sink_gets_only_what_it_asks_for_whatever_other_sinks_do,
    the_first_retry_comes_within_five_seconds,
);
run_on!([rabbit_sqlite, cluster]: events_are_routed_to_queues_and_replayed_with_their_ids);

async fn pushing_to(receiver: &Receiver, topology: Topology) -> Deployment {
    Deployment::on(topology).config(receiver.sink("shop")).start().await
}

async fn accepted(receiver: &Receiver, count: usize) -> Vec<Value> {
    receiver.answered(200, count).await.into_iter().map(|push| push.event).collect()
}

async fn each_subscriptions_events_arrive_in_order_through_refusals(topology: Topology) {
    let receiver = Receiver::start();
    let mut refusals = 0..4;
    receiver.answer(move |_| refusals.next().map_or(200, |_| 503));
    let gateway = &pushing_to(&receiver, topology).await;
    let subscriptions = join_all((0..8).map(async |index| {
        let subscription = gateway.created(&monnet_create(&phone(index))).await;
        gateway.play(&subscription, Action::Approve).await;
        gateway.api().reaches(&subscription, "active").await;
        gateway.play(&subscription, Action::Expire).await;
        subscription
    }))
    .await;

    let pushed = accepted(&receiver, 24).await;
    for subscription in subscriptions {
        let own = pushed.iter().filter(|event| event["subject"] == subscription["id"]);
        let feed = format!("/v1/events?subscription={}", text(&subscription["id"]));
        assert_eq!(each(own, ""), gateway.api().listed(&feed, 3).await);
    }
}

async fn one_refused_event_holds_up_only_its_own_subscription(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|event| if event["type"] == "subscription.pending" { 400 } else { 200 });
    let gateway = pushing_to(&receiver, topology).await;
    for (id, status) in [(1, "PENDING"), (1, "AUTHORIZED"), (2, "DENIED"), (2, "CANCELLED")] {
        gateway.hear(id, PHONE, status).await;
    }
    let others = each(&accepted(&receiver, 2).await, "/type");
    assert_eq!(others, ["subscription.denied", "subscription.cancelled"]);

    let stuck = gateway.api().only("/v1/pushes").await;
    assert_eq!(stuck["last_error"], "it answered 400");
    let skip = format!("/v1/sinks/shop/pushes/{}", stuck["id"]);
    gateway.api().request("DELETE".parse().unwrap(), &skip).await.expect(204);
    assert_eq!(accepted(&receiver, 3).await[2]["type"], "subscription.active");
}

async fn a_sink_gets_only_what_it_asks_for_whatever_other_sinks_do(topology: Topology) {
    let (choosy, broken) = (Receiver::start(), Receiver::start());
    broken.answer(|_| 500);
    let filter = "events = ['subscription.active.*', 'payment.#']";
    let builder = Deployment::on(topology).config(choosy.sink("choosy") + filter);
    let gateway = builder.config(broken.sink("broken")).start().await;
    gateway.activated(Provider::OneKey).await;

    let types = each(&accepted(&choosy, 2).await, "/type");
    assert_eq!(types, ["subscription.active", "payment.succeeded"]);
    let backlog = async |name| gateway.api().metric("subgate_backlog_size", &[name]).await;
    until(async || backlog(r#"name="choosy""#).await == Some(0.0)).await;
    assert_eq!(backlog(r#"name="broken""#).await, Some(3.0));
}

async fn the_first_retry_comes_within_five_seconds(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|_| 500);
    let gateway = pushing_to(&receiver, topology).await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;

    let attempts = receiver.answered(500, 2).await;
    assert!((attempts[1].at - attempts[0].at).as_secs() < 5);
    assert_eq!(attempts[0].headers["webhook-id"], attempts[1].headers["webhook-id"]);
    assert_eq!(attempts[0].body, attempts[1].body);
}

async fn a_push_is_tried_again_after_a_restart(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|_| 500);
    let mut gateway = pushing_to(&receiver, topology).await;
    gateway.hear(1, PHONE, "PENDING").await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    gateway.api().only("/v1/pushes").await;

    gateway.processes[0].terminate().await;
    receiver.answer(|_| 200);
    gateway.restart().await;
    assert_eq!(accepted(&receiver, 2).await, gateway.api().list("/v1/events").await);
}

/// Whether the Standard Webhooks project's own library accepts the push.
pub async fn verifies(push: &Push, secret: &str) -> bool {
    let script = "
import json, sys
from standardwebhooks.webhooks import Webhook, WebhookVerificationError
secret, body, headers = sys.argv[1:]
try:
    Webhook(secret).verify(body, json.loads(headers))
    print('true')
except WebhookVerificationError:
    print('false')";
    let arguments = ["-c", script, secret, &push.body, &json!(push.headers).to_string()];
    run(Command::new(servers::python()).args(arguments)).await.expect(0).json() == true
}

#[tokio::test]
#[ignore = "needs Python"]
async fn during_a_rotation_either_secret_verifies_a_push() {
    let (old, new) = (Receiver::SECRET, "whsec_dGhlLW5leHQtc2VjcmV0LWZvci10ZXN0cy0wMDAy");
    let receiver = Receiver::start();
    let mut gateway = pushing_to(&receiver, Topology::Sqlite).await;
    let stages = [vec![old], vec![new, old], vec![new]];
    for (index, secrets) in stages.iter().enumerate() {
        gateway.processes[0].terminate().await;
        gateway.configure(format!("sinks.shop.secrets = {secrets:?}"));
        gateway.restart().await;
        gateway.hear(index as u64 + 1, "Señora Ñ", "AUTHORIZED").await;

        let push = receiver.answered(200, index + 1).await.remove(index);
        assert_eq!(push.headers["webhook-id"], push.event["id"]);
        for secret in [old, new] {
            assert_eq!(verifies(&push, secret).await, secrets.contains(&secret), "stage {index}");
        }
    }
}

async fn events_are_replayed_to_a_sink_with_their_ids(topology: Topology) {
    let receiver = Receiver::start();
    let gateway = pushing_to(&receiver, topology).await;
    let api = gateway.api();
    for status in ["PENDING", "AUTHORIZED", "CANCELLED"] {
        gateway.hear(1, PHONE, status).await;
    }
    let events = accepted(&receiver, 3).await;
    let after_the_first = &api.get("/v1/events?limit=1").await.expect(200)["next"];
    let replay = async |from: Value| {
        let backlog = async || api.metric("subgate_backlog_size", &[r#"name="shop""#]).await;
        until(async || backlog().await == Some(0.0)).await;
        api.post("/v1/events/replay").json(&from).await.expect(200)["count"].clone()
    };

    assert_eq!(replay(json!({"sink": "shop", "after": after_the_first})).await, 2);
    assert_eq!(accepted(&receiver, 5).await[3..], events[1..]);
    assert_eq!(replay(json!({"sink": "shop", "since": events[0]["time"]})).await, 3);
    assert_eq!(accepted(&receiver, 8).await[5..], events);
}

async fn events_are_routed_to_queues_and_replayed_with_their_ids(topology: Topology) {
    let queues = "broker.queues = { all = ['#'], endings = ['subscription.cancelled.*'] }";
    let gateway = Deployment::on(topology).config(queues).start().await;
    let amqp = gateway.amqp().await;
    let take = async |queue, count| -> Vec<Value> {
        amqp.events(queue, count).await.into_iter().map(|message| message.json).collect()
    };
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    gateway.hear(1, PHONE, "CANCELLED").await;
    let events = take("events.all", 2).await;
    assert_eq!(take("events.endings", 1).await, events[1..]);

    let from = json!({"since": events[0]["time"]});
    gateway.api().post("/v1/events/replay").json(&from).await.expect(200);
    assert_eq!(take("events.all", 2).await, events);
}
