//! Logs and metrics.

use futures_util::future::join_all;
use serde_json::Value;
use subgate_testkit::bodies::{CARD_TOKEN, PHONE, create, monnet_create, monnet_webhook};
use subgate_testkit::sandbox::Operation::Create;
use subgate_testkit::sandbox::credentials::*;
use subgate_testkit::sandbox::{Provider, Script};
use subgate_testkit::{Deployment, Receiver, Topology, run_on, until};

use crate::steps::{Steps, each, text};

run_on!([sqlite, cluster]:
    a_delivery_can_be_followed_through_json_logs_to_its_event,
    no_log_shows_a_secret_a_signature_or_a_whole_phone,
);
run_on!([sqlite]: a_request_to_the_api_is_counted_and_logged_with_its_id);
run_on!([sqlite, rabbit_sqlite]: metrics_count_what_happened);

/// Logs are written in the background, and are whole only once their process has ended.
async fn stop(gateway: &mut Deployment) {
    join_all(gateway.processes.iter_mut().map(|process| process.terminate())).await;
}

async fn a_delivery_can_be_followed_through_json_logs_to_its_event(topology: Topology) {
    let mut gateway = Deployment::on(topology).config("log.format = 'json'").start().await;
    let delivery = gateway.hear(1, PHONE, "AUTHORIZED").await;
    let event = gateway.api().only("/v1/events").await;
    stop(&mut gateway).await;

    let logs: String = gateway.processes.iter().map(|process| process.stderr()).collect();
    let mut lines: Vec<Value> = logs.lines().map(|line| line.parse().expect(line)).collect();
    lines.retain(|line| line["delivery"] == delivery["id"]);
    lines.sort_by_key(|line| text(&line["message"]).to_owned());
    assert_eq!(each(&lines, "/message"), ["applied", "webhook kept"]);
    assert_eq!((&lines[0]["event"], &lines[0]["subscription"]), (&event["id"], &event["subject"]));
}

async fn no_log_shows_a_secret_a_signature_or_a_whole_phone(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|_| 500);
    let settings = "
        log.level = 'trace'
        accounts.guarded = { provider = 'monnet', webhook_token = 'token-in-the-path' }";
    let sink = receiver.sink("shop").replace("/hooks", "/hooks?code=token-in-the-query");
    let mut gateway = Deployment::on(topology).config(settings).config(sink).start().await;
    for provider in Provider::ALL {
        gateway.activated(provider).await;
        let quoting = format!(r#"{{"message":"no such customer: {PHONE}","reason":"{PHONE}"}}"#);
        gateway.script(provider, Create, Script::answer(400, quoting));
        gateway.api().create(&create(provider)).await;
    }
    gateway.api().with_key("key-in-a-header").create(&monnet_create(PHONE)).await;
    gateway.api().list(&format!("/v1/subscriptions?phone={PHONE}")).await;
    for path in ["guarded/token-in-the-path", "guarded/token-in-the-path-2", "x/token-in-the-path"]
    {
        let post = || gateway.ingress().post(&format!("/webhooks/{path}"));
        post().json(&monnet_webhook(1, PHONE, PHONE)).await;
        post().body(format!(r#"{{"customerId": "{PHONE}""#)).await;
    }
    let push = receiver.answered(500, 1).await.remove(0);
    stop(&mut gateway).await;

    let (logs, calls) = (gateway.logs(), gateway.sandbox.calls());
    assert!(logs.contains("DEBUG") && logs.contains("a create did not succeed"), "{logs}");
    let authorizations = calls.iter().filter_map(|call| call.headers.get("authorization"));
    let signatures = authorizations.chain([&push.headers["webhook-signature"]]);
    let phones = [PHONE, "11987654321", "3121234567"];
    let own = [CARD_TOKEN, &Receiver::SECRET["whsec_".len()..], "token-in-the", "key-in-a-header"];
    let theirs = [MONNET_KEY_PAYIN, ONEKEY_SECRET, TUMIPAY_TOKEN, TUMIPAY_PASSWORD, YANDEX_API_KEY];
    let signatures = signatures.filter_map(|header| header.rsplit([' ', ',']).next());
    for secret in signatures.chain(phones).chain(own).chain(theirs).chain(["guest:guest"]) {
        assert_eq!(logs.lines().find(|line| line.contains(secret)), None, "{secret}");
    }
}

async fn metrics_count_what_happened(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.activated(Provider::Monnet).await;
    gateway.hear(9, PHONE, "AUTHORIZED").await;
    gateway.hear(9, PHONE, "DENIED").await;

    let (ingress, worker) = (&gateway.processes[0].api, gateway.api());
    let monnet = r#"account="monnet""#;
    for (api, name, labels, value) in [
        (ingress, "subgate_webhooks_total", vec![monnet, r#"code="200""#], 3.0),
        (ingress, "subgate_webhooks_total", vec![monnet, r#"code="403""#], 0.0),
        (ingress, "subgate_webhook_duration_seconds_bucket", vec![r#"le="+Inf""#], 3.0),
        (worker, "subgate_deliveries_total", vec![monnet], 3.0),
        (worker, "subgate_transitions_total", vec![monnet, r#"status="active""#], 2.0),
        (worker, "subgate_provider_requests_total", vec![monnet, r#"result="ok""#], 1.0),
        (worker, "subgate_provider_request_duration_seconds_bucket", vec![r#"le="+Inf""#], 1.0),
        (worker, "subgate_backlog_size", vec![r#"backlog="attention""#], 1.0),
        (worker, "subgate_backlog_size", vec![r#"backlog="relay""#], 0.0),
        (worker, "subgate_backlog_oldest_age_seconds", vec![r#"backlog="parked""#], 0.0),
    ] {
        eprintln!("waiting for {name}{labels:?} to be {value}");
        until(async || api.metric(name, &labels).await == Some(value)).await;
    }
}

async fn a_request_to_the_api_is_counted_and_logged_with_its_id(topology: Topology) {
    const KEY: &str = "a-key-of-enough-length";
    let settings = format!("log.format = 'json'\napi.keys = ['{KEY}']");
    let mut gateway = Deployment::on(topology).config(settings).start().await;
    let api = gateway.api().with_key(KEY);
    let create = api.post("/v1/subscriptions").json(&monnet_create(PHONE));
    let created = create.header("X-Request-Id", "shop-1").await;
    assert_eq!(created.header("x-request-id"), "shop-1");
    let refused = gateway.api().get("/v1/payments").header("X-Request-Id", "shop-2").await;
    assert_eq!((refused.status, refused.header("x-request-id")), (401, "shop-2"));
    let unfit = api.get(&format!("/v1/{PHONE}")).header("X-Request-Id", "two words").await;
    assert_eq!((unfit.status, unfit.header("x-request-id").len()), (404, 36));
    api.reread(&created.json).await;

    for labels in [
        [r#"method="POST""#, r#"route="/v1/subscriptions""#, r#"code="201""#],
        [r#"method="GET""#, r#"route="/v1/subscriptions/{subscription}""#, r#"code="200""#],
        [r#"method="GET""#, r#"route="/v1/payments""#, r#"code="401""#],
        [r#"method="GET""#, r#"route="""#, r#"code="404""#],
    ] {
        for name in ["subgate_api_requests_total", "subgate_api_request_duration_seconds_count"] {
            assert_eq!(api.metric(name, &labels).await, Some(1.0), "{name} {labels:?}");
        }
    }
    stop(&mut gateway).await;
    let logs = gateway.processes[0].stderr();
    let mut lines: Vec<Value> = logs.lines().map(|line| line.parse().expect(line)).collect();
    lines.retain(|line| line["message"] == "request answered");
    assert_eq!(each(&lines, "/request_id"), ["shop-1", "shop-2", unfit.header("x-request-id")]);
    assert_eq!(each(&lines, "/code"), [201, 401, 404]);
    assert!(!logs.contains(PHONE), "{logs}");
}
