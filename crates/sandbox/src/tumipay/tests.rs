use reqwest::{Method, RequestBuilder};

use super::*;
use crate::{
    Action,
    test_bench::{Bench, answer, with},
};

fn example() -> Value {
    json!({
        "token": "card_token_abc123", "plan_name": "Plan Premium", "periodicity": "monthly",
        "start_date": "2026-01-01",
        "customer_data": {
            "legal_doc": "1234567890", "legal_doc_type": "CC", "full_name": "John Doe",
            "phone_code": "+57", "phone_number": "3121234567", "email": "customer@example.com",
        },
    })
}

fn post_as(bench: &Bench, path: &str, merchant: &str, password: &str) -> RequestBuilder {
    (bench.request(Method::POST, &format!("/tumipay/api/subscription/card{path}")))
        .header("token-top", TUMIPAY_TOKEN)
        .header("x-merchant-id", merchant)
        .header("x-request-id", "1")
        .basic_auth(TUMIPAY_USERNAME, Some(password))
}

async fn post(bench: &Bench, path: &str, body: &Value) -> (u16, Value) {
    answer(post_as(bench, path, TUMIPAY_MERCHANT_ID, TUMIPAY_PASSWORD).json(body)).await
}

#[tokio::test]
async fn each_refusal_has_its_documented_status() {
    let bench = Bench::start();
    for (merchant, password, status) in [
        ("", TUMIPAY_PASSWORD, 400),
        (TUMIPAY_MERCHANT_ID, "wrong", 401),
        (TUMIPAY_INACTIVE_MERCHANT_ID, TUMIPAY_PASSWORD, 403),
        ("stranger", TUMIPAY_PASSWORD, 404),
    ] {
        let request = post_as(&bench, "", merchant, password).json(&example());
        assert_eq!(answer(request).await.0, status);
    }
    let (status, reply) = post(&bench, "", &with(example(), "plan_name", "ñ".repeat(21))).await;
    let message = json!(["plan_name no puede tener más de 20 caracteres."]);
    assert_eq!((status, &reply["details"]), (422, &json!({"plan_name": message})));

    let (status, reply) = post(&bench, "", &with(example(), "token", TUMIPAY_DECLINED_CARD)).await;
    assert_eq!((status, &reply["status"]), (200, &json!(false)));
    assert!(bench.sandbox.subscriptions().is_empty());
}

#[tokio::test]
async fn webhooks_are_signed_and_a_cancel_can_be_repeated() {
    let bench = Bench::start();
    let data = post(&bench, "", &example()).await.1["data"].take();
    let webhook =
        bench.act(data["subscription_id"].as_str().unwrap(), Action::Resend).await.remove(0);
    assert_eq!(webhook.json(), json!({"event": "subscription_created", "data": data}));
    let signature = HEXLOWER.decode(webhook.headers.get(SIGNATURE_HEADER).unwrap().as_bytes());
    let key = hmac::Key::new(hmac::HMAC_SHA256, TUMIPAY_WEBHOOK_SECRET.as_bytes());
    hmac::verify(&key, webhook.body.as_bytes(), &signature.unwrap()).unwrap();

    assert_eq!(post(&bench, "/cancel", &data).await.1["code"], "SUCCESS");
    assert_eq!(post(&bench, "/cancel", &data).await.1["code"], "ALREADY_CANCELLED");
    assert_eq!(bench.awaited(1).await[0].json()["event"], "subscription_cancelled");
}

#[tokio::test]
async fn only_a_capture_debits_and_a_renewal_needs_the_first_authorisation() {
    let bench = Bench::start();
    let id = post(&bench, "", &example()).await.1["data"]["subscription_id"].take();
    let step = async |path: &str, body: &Value| {
        let path = format!("/../../v1/subscription/card/{path}");
        post(&bench, &path, body).await.1
    };
    let hold = json!({
        "subscription_id": id, "reference_id": "a", "currency": "COP", "amount": 400, "tax": 0,
    });
    let first = step("authorize", &hold).await["data"]["transaction_id"].take();
    let capture = json!({"transaction_id": first, "amount": 400, "tax": 0});
    let too_much = with(capture.clone(), "amount", 401);
    assert_eq!(step("capture", &too_much).await["code"], "PROCESSING_ERROR");
    assert!(bench.sandbox.debits().is_empty());
    assert_eq!(step("capture", &capture).await["code"], "CAPTURED");
    assert_eq!(bench.sandbox.debits()[0].order_number, "a");

    let renewal = |link: Value| with(hold.clone(), "linked_transaction_id", link);
    assert_eq!(step("authorize/renewal", &renewal("other".into())).await["code"], "NOT_FOUND");
    assert_eq!(step("authorize/renewal", &renewal(first.clone())).await["code"], "AUTHORIZED");

    let late = step("authorize", &hold).await["data"]["transaction_id"].take();
    bench.pass(std::time::Duration::from_hours(25));
    for (repeats, again, other) in
        [("refused", "INVALID_STATE", "VALIDATION_ERROR"), ("ignored", "CAPTURED", "AUTHORIZED")]
    {
        bench.behave(Provider::TumiPay, json!({"repeats": repeats, "hold_lifetime": "1d"})).await;
        assert_eq!(step("capture", &capture).await["code"], again);
        assert_eq!(step("authorize", &hold).await["code"], other);
    }
    let expired = step("capture", &with(capture, "transaction_id", late)).await;
    assert_eq!(expired["message"], "La autorización ha expirado");

    bench.behave(Provider::TumiPay, json!({})).await;
    bench.act(id.as_str().unwrap(), Action::DeclineCharges).await;
    assert_eq!(step("authorize", &hold).await["code"], "PAYMENT_AUTHORIZATION_FAILED");
    assert_eq!(step("authorize/renewal", &renewal(first)).await["code"], "PAYMENT_RENEWAL_FAILED");
    assert_eq!(bench.sandbox.debits().len(), 1);
}
