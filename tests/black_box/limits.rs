//! Past each limit: a clear refusal, and a gateway that goes on working.

use futures_util::future::select_all;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook};
use subgate_testkit::{Client, Deployment, Reply, Role, Topology, run_on, soon, until};
use tokio::task::JoinSet;

use crate::api::bodies::gzip;
use crate::steps::{NOTHING, Steps, faulty_fields, raw_post, raw_status, with};

run_on!([sqlite]:
    a_body_may_be_256_kib_also_once_inflated,
    deep_nesting_and_long_text_are_refused_by_name,
    a_slow_body_is_given_up,
    a_full_account_asks_for_a_retry_and_leaves_the_others_alone,
    too_many_connections_are_told_to_retry,
    probes_answer_while_long_polls_hold_every_connection,
    a_flood_of_refusals_does_not_fill_the_log,
);

const MAX_BODY_BYTES: usize = 256 * 1024;
const HALF_A_BODY: &str = "Content-Length: 100\r\n\r\n{";

fn padded(body: &Value, bytes: usize) -> Vec<u8> {
    let mut padded = body.to_string().into_bytes();
    padded.resize(bytes, b' ');
    padded
}

async fn a_body_may_be_256_kib_also_once_inflated(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (client, path, body, accepted) in [
        (&**gateway.api(), "/v1/subscriptions", monnet_create(PHONE), 201),
        (gateway.ingress(), "/webhooks/monnet", monnet_webhook(1, PHONE, "DENIED"), 200),
    ] {
        client.post(path).body(padded(&body, MAX_BODY_BYTES)).await.expect(accepted);
        let over = padded(&body, MAX_BODY_BYTES + 1);
        client.post(path).header("Content-Encoding", "gzip").body(gzip(&over)).await.expect(413);
        client.post(path).body(over).await.expect(413);
    }
    gateway.api().only("/v1/deliveries").await;
}

async fn deep_nesting_and_long_text_are_refused_by_name(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let deep = "[".repeat(100_000);
    gateway.ingress().post("/webhooks/monnet").body(deep.as_str()).await.expect(400);
    let nested = gateway.api().post("/v1/subscriptions").body(deep).await;
    assert_eq!(faulty_fields(&nested.problem(422, "invalid_request")), ["body"]);

    let long = with(monnet_create(PHONE), "/reference", "x".repeat(100_000));
    let reply = gateway.api().create(&long).await;
    assert!(reply.text.len() < 1000, "the text is not quoted back");
    assert_eq!(faulty_fields(&reply.problem(422, "invalid_request")), ["reference"]);
}

async fn a_slow_body_is_given_up(topology: Topology) {
    let gateway = Deployment::on(topology).config("ingress.body_timeout = '200ms'").start().await;
    let slow = raw_post(gateway.ingress(), "/webhooks/monnet", HALF_A_BODY).await;
    assert_eq!(raw_status(slow).await, 408);
    assert_eq!(gateway.api().list("/v1/deliveries").await, NOTHING);
}

/// Starts one slow webhook more than there is room for. The room stays taken until the result is
/// dropped.
async fn fill(gateway: &Deployment, room: usize) -> impl Sized {
    let slow = (0..=room).map(|_| {
        Box::pin(async {
            raw_status(raw_post(gateway.ingress(), "/webhooks/onekey", HALF_A_BODY).await).await
        })
    });
    let (first_answer, _, still_waiting) = select_all(slow).await;
    assert_eq!(first_answer, 503);
    still_waiting
}

async fn a_full_account_asks_for_a_retry_and_leaves_the_others_alone(topology: Topology) {
    let narrow = "ingress = { max_in_flight = 1, body_timeout = '5m' }";
    let gateway = Deployment::on(topology).config(narrow).start().await;
    let post = || gateway.ingress().post("/webhooks/onekey").json(&json!({"deposit_id": 1}));
    let slow = fill(&gateway, 1).await;

    assert_eq!(post().await.header("retry-after"), "5");
    assert_eq!(gateway.hear(1, PHONE, "PENDING").await["outcome"], "applied");
    drop(slow);
    until(async || post().await.status == 200).await;
}

async fn too_many_connections_are_told_to_retry(topology: Topology) {
    let narrow = "ingress = { max_connections = 2, body_timeout = '5m' }";
    let gateway = Deployment::on(topology).config(narrow).start().await;
    let body = monnet_webhook(1, PHONE, "PENDING");
    let post = || gateway.ingress().post("/webhooks/monnet").json(&body);
    let slow = fill(&gateway, 2).await;

    post().await.expect(503);
    drop(slow);
    until(async || post().await.status == 200).await;
}

async fn probes_answer_while_long_polls_hold_every_connection(topology: Topology) {
    const POLLS: usize = 1100;
    const CONNECTIONS: usize = 1024;
    rlimit::increase_nofile_limit(8192).unwrap();
    let mut gateway = Deployment::on(topology).prepare().await;
    gateway.launcher = ["prlimit", "--nofile=1024:"].map(String::from).into();
    gateway.spawn(Role::Serve).listening().await;
    // A client that is dropped leaves no connection open.
    let client = || Client::new(gateway.api().url());
    until(async || client().get("/v1/events").await.status == 200).await;
    let (api, mut polls) = (client(), JoinSet::new());
    for _ in 0..POLLS {
        polls.spawn(api.get("/v1/events?wait=60&type=subscription.denied").into_future());
    }
    for _ in CONNECTIONS..POLLS {
        soon(polls.join_next()).await.unwrap().unwrap().problem(503, "busy");
    }

    for probe in ["/healthz", "/readyz", "/metrics"] {
        assert_eq!(client().get(probe).await.status, 200, "{probe}");
    }
    gateway.webhook("monnet", &monnet_webhook(1, PHONE, "DENIED")).await;
    let answers = soon(polls.join_all()).await;
    let has_event = |poll: &&Reply| poll.json["data"][0]["type"] == "subscription.denied";
    // The connection that asked first may not have been closed in time.
    assert!(answers.iter().filter(has_event).count() >= CONNECTIONS - 1);
}

async fn a_flood_of_refusals_does_not_fill_the_log(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let lines_before = gateway.logs().lines().count();
    for index in 0..300 {
        gateway.ingress().post(&format!("/webhooks/nobody{index}")).await.expect(404);
    }
    assert!(gateway.logs().lines().count() - lines_before <= 30, "{}", gateway.logs());
    let refused = gateway.api().metric("subgate_webhooks_total", &[r#"code="404""#]).await;
    assert_eq!(refused, Some(300.0));
    assert!(!gateway.api().get("/metrics").await.text.contains("nobody"));
}
