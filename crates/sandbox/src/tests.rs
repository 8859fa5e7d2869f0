//! What holds for every provider: scripts, webhook modes, control routes and pages.

use std::{net::TcpStream, time::Duration};

use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    monnet::tests::{create, created_id},
    test_bench::{Bench, Received, answer, until, with},
    *,
};

fn statuses(webhooks: Vec<Received>) -> Vec<Value> {
    webhooks.iter().map(|webhook| webhook.json()["status"].take()).collect()
}

fn scripted(script: Script) -> Bench {
    let bench = Bench::start();
    bench.sandbox.script(Provider::Monnet, Operation::Create, script, 1).unwrap();
    bench
}

async fn pending_in_mode(mode: WebhookMode) -> (Bench, String) {
    let bench = Bench::start();
    bench.sandbox.set_webhook_mode(Provider::Monnet, mode).unwrap();
    let id = created_id(&bench).await;
    (bench, id)
}

#[tokio::test]
async fn the_approval_can_overtake_the_reply() {
    let bench = scripted(Script::ApproveFirst);
    assert_eq!(answer(create(&bench)).await.1["status"], "PENDING");
    assert_eq!(statuses(bench.received()), ["AUTHORIZED"]);
}

#[tokio::test]
async fn a_hang_up_accepts_the_create_and_sends_no_reply() {
    let bench = scripted(Script::HangUp);
    let error = create(&bench).send().await.unwrap_err();
    assert!(!error.is_connect() && !error.is_timeout(), "{error:?}");
    assert_eq!(bench.sandbox.subscriptions().len(), 1);
    assert_eq!(bench.sandbox.calls()[0].status, None);
}

#[tokio::test]
async fn a_stalled_create_is_accepted_before_its_reply() {
    let bench = scripted(Script::Stall { ms: 600_000 });
    let mut reply = tokio::spawn(create(&bench).send());
    until(|| bench.sandbox.subscriptions().len() == 1).await;
    assert!(tokio::time::timeout(Duration::from_millis(200), &mut reply).await.is_err());
    bench.sandbox.end_stalls();
    assert!(reply.await.unwrap().unwrap().status().is_success());
}

#[tokio::test]
async fn a_minimal_reply_accepts_the_create_and_has_only_required_fields() {
    let bench = scripted(Script::Minimal);
    let (_, reply) = answer(create(&bench)).await;
    let id: u64 = bench.sandbox.subscriptions()[0].id.parse().unwrap();
    assert_eq!(reply, json!({"subscriptionId": id, "status": "PENDING"}));
}

#[tokio::test]
async fn scripted_errors_have_their_shapes_and_accept_nothing() {
    let internal = json!({"errorCode": "B500", "errorMessage": "Internal error"});
    for (script, status, body) in [
        (json!({"do": "error", "code": "B500"}), 500, internal),
        (json!({"do": "error_without_code", "message": "No"}), 400, json!({"errorMessage": "No"})),
        (json!({"do": "firewall"}), 403, json!({"message": "Forbidden"})),
        (json!({"do": "proxy_page", "status": 502}), 502, Value::Null),
    ] {
        let bench = scripted(serde_json::from_value(script).unwrap());
        assert_eq!(answer(create(&bench)).await, (status, body));
        assert!(bench.sandbox.subscriptions().is_empty());
    }
    let unlisted = Script::Error { code: "B1".to_owned() };
    let refused = Bench::start().sandbox.script(Provider::Monnet, Operation::Create, unlisted, 1);
    assert!(refused.unwrap_err().to_string().contains("B422"));
}

#[tokio::test]
async fn a_scripted_answer_accepts_nothing_and_is_used_up() {
    let retry_after = Some("7".to_owned());
    let bench = scripted(Script::Answer { status: 503, body: "busy".into(), retry_after });
    let response = create(&bench).send().await.unwrap();
    assert_eq!(response.headers()["retry-after"], "7");
    assert_eq!(response.text().await.unwrap(), "busy");
    assert!(bench.sandbox.subscriptions().is_empty());

    created_id(&bench).await;
    let calls = bench.sandbox.calls_to(Provider::Monnet, Operation::Create);
    assert_eq!(calls.iter().map(|call| call.status).collect::<Vec<_>>(), [Some(503), Some(200)]);
    assert!(!format!("{calls:?}").contains("992212092"));
}

#[tokio::test]
async fn a_second_pending_request_can_be_let_through() {
    let bench = Bench::start();
    let first = created_id(&bench).await;
    let script = Script::AllowSecondPending;
    bench.sandbox.script(Provider::Monnet, Operation::Create, script, 1).unwrap();
    assert_ne!(created_id(&bench).await, first);
}

#[tokio::test]
async fn webhooks_can_be_repeated() {
    let (bench, id) = pending_in_mode(WebhookMode::Repeat { times: 3 }).await;
    assert_eq!(statuses(bench.act(&id, Action::Approve).await), ["AUTHORIZED"; 3]);
    assert_eq!(bench.sandbox.webhooks()[2].status(), Some(200));
}

#[tokio::test]
async fn held_webhooks_leave_newest_first_when_enough_wait_or_the_mode_changes() {
    let (bench, id) = pending_in_mode(WebhookMode::Reorder { count: 2 }).await;
    assert!(bench.act(&id, Action::Resend).await.is_empty());
    assert_eq!(statuses(bench.act(&id, Action::Approve).await), ["AUTHORIZED", "PENDING"]);
    assert!(bench.act(&id, Action::Cancel).await.is_empty());
    bench.sandbox.set_webhook_mode(Provider::Monnet, WebhookMode::Normal).unwrap();
    assert_eq!(statuses(bench.awaited(1).await), ["CANCELLED"]);
}

#[tokio::test]
async fn a_dropped_webhook_is_logged_and_its_change_stands() {
    let (bench, id) = pending_in_mode(WebhookMode::Drop).await;
    assert!(bench.act(&id, Action::Approve).await.is_empty());
    assert_eq!(bench.sandbox.webhooks()[0].outcome, WebhookOutcome::Dropped);
    assert_eq!(bench.sandbox.subscription(&id).unwrap().status, Status::Active);
}

#[tokio::test]
async fn a_delayed_webhook_comes_after_the_action() {
    let (bench, id) = pending_in_mode(WebhookMode::Delay { ms: 50 }).await;
    assert!(bench.act(&id, Action::Approve).await.is_empty());
    bench.pass(Duration::from_millis(50));
    assert_eq!(statuses(bench.awaited(1).await), ["AUTHORIZED"]);
}

#[tokio::test]
async fn control_routes_steer_and_name_what_they_refuse() {
    let bench = Bench::start();
    let id = created_id(&bench).await;
    let one = format!("subscriptions/{id}");
    let url = json!({"url": format!("{}/webhooks/peru", bench.gateway_url)});
    for (method, path, body, expected) in [
        (Method::PUT, "webhooks/monnet/url", url, 204),
        (Method::PUT, "webhooks/monnet/mode", json!({"mode": "repeat", "times": 2}), 204),
        (Method::POST, &one, json!({"action": "deny"}), 200),
        (Method::POST, &one, json!({"action": "approve"}), 409),
        (Method::POST, &one, json!({"action": "approve", "force": true}), 200),
        (Method::POST, &one, json!({"action": "charge"}), 409),
        (Method::POST, &one, json!({"action": "dance"}), 400),
        (Method::POST, "subscriptions/1", json!({"action": "deny"}), 404),
        (Method::PUT, "gateway", json!({"url": "nowhere"}), 400),
        (Method::PUT, "webhooks/monnet/mode", json!({"mode": "repeat", "times": 101}), 400),
        (Method::POST, "scripts/yandex/cancel", json!({"do": "hang_up"}), 404),
        (Method::POST, "scripts/monnet/create", json!({"do": "answer", "status": 99}), 400),
        (Method::POST, "scripts/monnet/create", json!({"do": "answer", "status": 500}), 204),
    ] {
        let request = bench.request(method, &format!("/control/{path}")).json(&body);
        let (status, reply) = answer(request).await;
        assert_eq!((status, reply["error"].is_string()), (expected, expected >= 400), "{body}");
    }
    assert_eq!(answer(create(&bench)).await.0, 500);
    let paths: Vec<_> = bench.received().into_iter().map(|webhook| webhook.path).collect();
    assert_eq!(paths, ["/webhooks/peru"; 4]);
    for (path, field, expected) in [
        ("subscriptions", "status", "active"),
        ("calls", "operation", "create"),
        ("webhooks", "answer", "kept"),
    ] {
        let (_, list) = answer(bench.request(Method::GET, &format!("/control/{path}"))).await;
        assert_eq!(list["data"][0][field], expected);
    }
}

#[tokio::test]
async fn the_checkout_page_escapes_text_and_approves() {
    let bench = Bench::start();
    let body = with(onekey::tests::example(), "description", "<script>");
    let body = with(body, "success_url", "https://example.com/thanks");
    let (_, reply) = answer(onekey::tests::create(&bench, &body)).await;
    let path = reply["redirect_url"].as_str().unwrap().strip_prefix(bench.sandbox.url()).unwrap();
    let page = async |path| bench.request(Method::GET, path).send().await.unwrap().text().await;
    for html in [page(path).await.unwrap(), page("/").await.unwrap()] {
        assert!(html.contains("Sandbox") && html.contains(r#"value="approve""#));
        assert!(html.contains("&#60;script&#62;") && !html.contains("<script>"));
    }

    let press = || answer(bench.request(Method::POST, path).form(&[("action", "approve")]));
    assert_eq!((press().await.0, press().await.0), (303, 409));
    assert_eq!(bench.received().len(), 1);
    assert!(page(path).await.unwrap().contains("https://example.com/thanks"));
}

#[tokio::test]
async fn stopping_or_dropping_closes_the_port_and_a_restart_has_new_ids() {
    let is_open = |url: &str| TcpStream::connect(url.trim_start_matches("http://")).is_ok();
    let first = Bench::start();
    let old_id = created_id(&first).await;
    first.sandbox.stop().await;
    assert!(!is_open(first.sandbox.url()));

    let second = Bench::start();
    assert!(created_id(&second).await > old_id);
    let url = second.sandbox.url().to_owned();
    drop(second);
    until(|| !is_open(&url)).await;
}
