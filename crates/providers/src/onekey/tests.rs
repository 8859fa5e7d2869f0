use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use subgate_domain::FailureKind::{Misconfigured, Rejected, Unknown};
use subgate_domain::{Notice, PaymentReport, PaymentStatus, Secret, Status};

use super::api::Merchant;
use crate::hmac_sha256::hmac_sha256;
use crate::http::{Call, Method};
use crate::tests::kit::*;
use crate::tests::server::{Server, answer};

pub const ONEKEY: Example = Example("onekey", || {
    json!({"reference": "INV123456", "options": {"plan_unit": 1, "auto_renewal": false},
        "customer": {"id": "PAYER123", "document": {"type": "CPF", "number": "123456789"},
            "email": "customer@example.com", "first_name": "John", "last_name": "Doe",
            "country": "BR", "ip": "192.168.1.1"},
        "plan": {"name": "Premium Subscription", "amount": "70", "currency": "BRL",
            "interval": {"unit": "month"}, "start_date": "2025-01-01"},
        "return_urls": {"cancel": "https://example.com/back", "error": "https://example.com/error",
            "success": "https://example.com/success"}})
});

async fn deposit(patch: Value) -> PaymentReport {
    let body = json!({"deposit_id": 3, "invoice_id": "INV1", "status": "COMPLETED",
        "currency": "BRL", "local_amount": 70.5, "subscription_id": 6,
        "payer": {"email": "a@b.c"}});
    let (account, server) = served("onekey", [answer(200, patched(body, &patch))]);
    let report = account.look_up_payment(&id("3")).await.unwrap();
    assert_eq!(server.only_request().line, "GET /v3/deposits/3");
    report
}

#[test]
fn the_body_is_written_as_the_page_shows() {
    let notify = json!({"notification_url": "https://example.com/notify"});
    let account = configure(&patched(settings("onekey", UNUSED_URL), &notify)).unwrap();
    let body = prepare(&account, &ONEKEY.1()).unwrap().body;
    let expected = json!({"invoice_id": "INV123456", "amount": 70.0, "currency": "BRL",
        "country": "BR", "description": "Premium Subscription", "client_ip": "192.168.1.1",
        "payer": {"id": "PAYER123", "document": "123456789", "document_type": "CPF",
            "email": "customer@example.com", "first_name": "John", "last_name": "Doe"},
        "subscription": {"start_date": "2025-01-01", "plan": "MONTHLY", "plan_unit": 1,
            "auto_renewal": false},
        "back_url": "https://example.com/back", "success_url": "https://example.com/success",
        "error_url": "https://example.com/error",
        "notification_url": "https://example.com/notify"});
    assert_eq!(serde_json::from_str::<Value>(&body).unwrap(), expected);
    assert!(body.contains(r#""amount":70.00,"#));
}

#[test]
fn what_is_not_given_is_left_out_and_the_start_is_today() {
    let patch =
        json!({"return_urls": null, "customer": {"document": null}, "plan": {"start_date": null}});
    let body = ONEKEY.order(patch).body;
    assert!(!body.contains("null") && body.contains(r#""start_date":"2027-01-15""#), "{body}");
}

#[test]
fn every_plan_can_be_had() {
    let plan = |patch| ONEKEY.body(patch)["subscription"]["plan"].clone();
    for (unit, word) in
        [("day", "DAILY"), ("week", "WEEKLY"), ("month", "MONTHLY"), ("year", "ANNUALLY")]
    {
        assert_eq!(plan(json!({"plan": {"interval": {"unit": unit}}})), word);
    }
    assert_eq!(plan(json!({"options": {"plan": "test"}})), "TEST");
    assert_eq!(plan(json!({"options": {"plan": "TEST"}, "plan": {"interval": null}})), "TEST");
}

#[test]
fn every_limit_is_checked() {
    ONEKEY.longest("reference", 128);
    ONEKEY.bounds("reference", json!(["a_B-9"]), json!([null, "a b", "ñ"]));
    for required in ["plan.amount", "plan.currency", "plan.interval", "customer.country"] {
        ONEKEY.bounds(required, json!([]), json!([null]));
    }
    let named_only = json!({"plan": {"interval": null}, "options": {"plan": "DAILY"}});
    assert_eq!(ONEKEY.faults(named_only), ["plan.interval"]);
    ONEKEY.bounds("plan.interval.count", json!([1]), json!([2]));
    ONEKEY.bounds("plan.interval.unit", json!([]), json!(["second"]));
    ONEKEY.bounds("options.plan", json!(["MONTHLY"]), json!(["DAILY", "HOURLY"]));
    ONEKEY.bounds("options.plan_unit", json!([12, "12"]), json!([null, 0, 1.5]));
    ONEKEY.bounds("options.auto_renewal", json!([true, "false"]), json!([null, "maybe"]));
}

#[test]
fn the_signature_matches_the_known_one() {
    let merchant = Merchant {
        login: Secret::new("test_login"),
        secret: Secret::new("test_signature"),
        auth_prefix: "OKP".to_owned(),
        notification_url: None,
    };
    let call = Call::new(Method::GET, &[], |_| Ok(()));
    let call = merchant.sign(call, "2020-06-21T12:33:20.5Z".parse().unwrap());
    let headers: Vec<_> =
        call.headers.iter().map(|(name, value)| (*name, value.expose())).collect();
    let signature = "OKP fe0d1bb7ace33f2b2fe23cf2873bd5d9313976dfa2aae572a2bd4a20e77d50ce";
    let expected = [
        ("X-Date", "2020-06-21T12:33:20Z"),
        ("X-Login", "test_login"),
        ("Authorization", signature),
    ];
    assert_eq!(headers, expected.map(|(name, value)| (name, value.to_owned())));
}

#[tokio::test]
async fn a_create_is_signed_over_its_body_and_a_resend_keeps_its_key() {
    let reply = json!({"subscription_id": 1234, "redirect_url": "https://pay.example/1",
        "expiration_date": "2025-03-06 15:58:02", "payment_amount": 70.0, "redirect": true});
    let server = Server::giving([answer(503, ""), answer(200, reply)]);
    let settings = patched(settings("onekey", &server.url), &json!({"auth_prefix": "D24"}));
    let (account, ours, body) =
        (configure(&settings).unwrap(), new_id(), ONEKEY.order(json!({})).body);
    assert_eq!(account.create(ours, &body, 0).await.unwrap_err().kind, Unknown);
    let created = account.create(ours, &body, 1).await.unwrap();
    assert_eq!((created.report.provider_id, created.report.status), (id("1234"), Status::Pending));
    assert_eq!(created.action_url.unwrap(), "https://pay.example/1");
    assert_eq!(created.expires_at.unwrap().to_string(), "2025-03-06T15:58:02Z");
    for request in server.requests() {
        let signed = format!("{}test_login{body}", request.headers["x-date"]);
        let mac = HEXLOWER.encode(&hmac_sha256(&Secret::new("test_signature"), signed.as_bytes()));
        assert_eq!(request.headers["authorization"], format!("D24 {mac}"));
        assert_eq!(request.headers["x-idempotency-key"], ours.to_string());
        assert_eq!((request.line.as_str(), &request.body), ("POST /v3/subscriptions", &body));
    }
}

#[tokio::test]
async fn each_error_has_its_kind() {
    for (status, code, kind) in [
        (400, 400, Rejected),
        (422, 422, Rejected),
        (200, 422, Rejected),
        (503, 503, Unknown),
        (200, 503, Unknown),
        (429, 429, Unknown),
        (401, 100, Misconfigured),
        (400, 100, Misconfigured),
        (200, 103, Misconfigured),
        (400, 104, Rejected),
    ] {
        let reply = json!({"code": code, "description": "No", "type": "SOME_ERROR"});
        let failure = ONEKEY.answered(status, reply).await.unwrap_err();
        assert_eq!((failure.kind, failure.error.code), (kind, Some(code.to_string())));
        assert_eq!(failure.error.message.unwrap(), "No (SOME_ERROR)");
    }
}

#[tokio::test]
async fn a_cancel_goes_by_the_code_in_the_body() {
    for (status, body, expected) in [
        (200, "{}", Ok(Status::Cancelled)),
        (200, "", Ok(Status::Cancelled)),
        (400, r#"{"code": 421}"#, Ok(Status::Cancelled)),
        (400, r#"{"code": "426"}"#, Ok(Status::Expired)),
        (200, r#"{"code": 420}"#, Err(Rejected)),
        (421, "", Err(Unknown)),
        (200, "<html>", Err(Unknown)),
    ] {
        let (account, server) = served("onekey", [answer(status, body)]);
        let outcome = account.cancel(&record("6")).await;
        assert_eq!(outcome.map(|report| report.status).map_err(|f| f.kind), expected, "{body}");
        assert_eq!(server.only_request().line, "DELETE /v3/subscriptions/6");
    }
}

#[tokio::test]
async fn a_look_up_gives_the_status_of_the_subscription_asked_for() {
    for (named, word, expected) in [
        (6, "PENDING", Ok(Status::Pending)),
        (6, "active", Ok(Status::Active)),
        (6, "CANCELLED", Ok(Status::Cancelled)),
        (6, "TERMINATED", Ok(Status::Expired)),
        (6, "PAUSED", Ok(Status::Unknown)),
        (6, "", Err(Unknown)),
        (7, "ACTIVE", Err(Unknown)),
    ] {
        let reply = json!({"id": named, "status": word, "start_date": [2027], "amount": null});
        let outcome = served("onekey", [answer(200, reply)]).0.look_up(&id("6")).await;
        assert_eq!(outcome.map(|report| report.status).map_err(|f| f.kind), expected, "{word}");
    }
}

#[tokio::test]
async fn a_deposit_is_a_payment_without_its_payer() {
    let expected = json!({"provider_id": "3", "status": "succeeded", "provider_status": "COMPLETED",
        "amount": "70.50", "currency": "BRL", "subscription": "6", "reference": "INV1"});
    assert_eq!(json!(deposit(json!({})).await), expected);
    let fallback = deposit(json!({"local_amount": null, "amount": "1.25E7"})).await;
    assert_eq!(fallback.amount.unwrap().to_string(), "12500000.00");
    assert_eq!(deposit(json!({"refunded": true})).await.status, PaymentStatus::Refunded);
    for word in ["DECLINED", "CANCELLED", "EXPIRED"] {
        assert_eq!(deposit(json!({"status": word})).await.status, PaymentStatus::Failed);
    }
    for word in ["PENDING", "INITIATED", "CREATED", "FOR_REVIEW", "EARLY_RELEASED"] {
        assert_eq!(deposit(json!({"status": word})).await.status, PaymentStatus::Pending);
    }
}

#[tokio::test]
async fn a_refund_counts_only_once_it_is_completed() {
    for (word, completed) in [("COMPLETED", Some(true)), ("DELIVERED", Some(false)), ("HELD", None)]
    {
        let reply =
            json!({"deposit_id": 3, "merchant_invoice_id": "INV1", "status": word, "amount": 20.5});
        let (account, server) = served("onekey", [answer(200, reply)]);
        let refund = account.look_up_refund(&id("168284")).await.unwrap();
        assert_eq!(server.only_request().line, "GET /v3/refunds/168284");
        assert_eq!((refund.payment, refund.completed), (id("3"), completed));
        assert_eq!(refund.amount.unwrap().to_string(), "20.5");
    }
}

#[test]
fn a_webhook_is_only_a_hint_whatever_status_it_claims() {
    let read = |body: Value| account("onekey").read(body.to_string().as_bytes());
    let hint =
        json!({"payment": "3000000001", "subscription": null, "ids": {"deposit_id": "3000000001"}});
    assert_eq!(json!(read(json!({"deposit_id": 3000000001_u64}))), json!({"hint": hint}));
    let hint = json!({"payment": null, "subscription": "6", "ids": {"subscription_id": "6"}});
    assert_eq!(
        json!(read(json!({"subscription_id": "6", "status": "ACTIVE"}))),
        json!({"hint": hint})
    );
    assert!(matches!(read(json!({"id": 6, "status": "ACTIVE"})), Notice::Unrecognised(_)));
    assert!(matches!(read(json!({"deposit_id": {}})), Notice::Unreadable(_)));
}
