use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD;
use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::{Notice, PaymentStatus, Status};

use crate::Refusal::{Forbidden, Unavailable};
use crate::tests::kit::*;
use crate::tests::server::{Answer, Server, answer};

struct Signer(&'static str, EcdsaKeyPair);

impl Signer {
    fn new(kid: &'static str) -> Self {
        Self(kid, EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    fn published(&self) -> Answer {
        let (x, y) = self.1.public_key().as_ref()[1..].split_at(32);
        let [x, y] = [x, y].map(|half| BASE64URL_NOPAD.encode(half));
        let key = json!({"kid": self.0, "kty": "EC", "crv": "P-256", "x": x, "y": y});
        answer(200, json!({"keys": [{"kid": "other", "kty": "RSA"}, key]}))
    }

    fn token(&self, header: Value, payload: Value) -> Vec<u8> {
        let header = patched(json!({"alg": "ES256", "kid": self.0}), &header);
        let usual = json!({"event": "SUBSCRIPTION_STATUS_UPDATED", "merchantId": MERCHANT_UUID,
            "subscription": {"customerSubscriptionId": "c3", "subscriptionPlanId": "p",
            "status": "ACTIVE"}});
        let parts = [header, patched(usual, &payload)];
        let signed =
            parts.map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes())).join(".");
        let signature = self.1.sign(&SystemRandom::new(), signed.as_bytes()).unwrap();
        format!("{signed}.{}\n", BASE64URL_NOPAD.encode(signature.as_ref())).into_bytes()
    }

    fn usual(&self) -> Vec<u8> {
        self.token(json!({}), json!({}))
    }
}

fn read(payload: Value) -> Notice {
    account("yandex").read(&Signer::new("k").token(json!({"exp": 1}), payload))
}

#[tokio::test]
async fn a_signed_token_is_admitted_with_one_fetch_of_the_keys() {
    let signer = Signer::new("k");
    let (account, server) = served("yandex", [signer.published()]);
    assert!(account.signs_webhooks());
    let later = Timestamp::now().as_second() + 600;
    for exp in
        [json!(null), json!(later), json!(format!("{later}.5")), json!("2999-01-01T00:00:00Z")]
    {
        let token = signer.token(json!({"iat": "1", "exp": exp}), json!({"exp": exp}));
        let (first, second) =
            tokio::join!(account.verify(None, &token), account.verify(None, &token));
        assert_eq!((first, second), (Ok(()), Ok(())));
    }
    assert_eq!(server.only_request().line, "GET /api/jwks");
}

#[tokio::test]
async fn a_token_that_is_forged_stale_or_anothers_is_forbidden() {
    let signer = Signer::new("k");
    let (account, _server) = served("yandex", [signer.published()]);
    let header = |patch| signer.token(patch, json!({}));
    let payload = |patch| signer.token(json!({}), patch);
    let mut unsigned = signer.usual();
    unsigned.truncate(unsigned.iter().rposition(|&byte| byte == b'.').unwrap() + 1);
    for (token, cause) in [
        (Signer::new("k").usual(), "signature"),
        (unsigned, "signature"),
        (header(json!({"alg": "none"})), "ES256"),
        (header(json!({"kid": null})), "no key"),
        (header(json!({"exp": "1"})), "expired"),
        (payload(json!({"exp": 1})), "expired"),
        (payload(json!({"exp": "soon"})), "not a time"),
        (payload(json!({"merchantId": "another"})), "merchantId"),
        (payload(json!({"merchantId": null})), "merchantId"),
        (b"{}".to_vec(), "JWT"),
    ] {
        let outcome = account.verify(None, &token).await;
        assert!(
            matches!(outcome, Err(Forbidden(why)) if why.contains(cause)),
            "{cause}: {outcome:?}"
        );
    }
}

#[tokio::test]
async fn a_new_key_is_fetched_but_unknown_keys_cause_no_flood() {
    let [old, new, unknown] = ["old", "new", "unknown"].map(Signer::new);
    let (account, server) = served("yandex", [old.published(), new.published()]);
    assert_eq!(account.verify(None, &old.usual()).await, Ok(()));
    assert_eq!(account.verify(None, &new.usual()).await, Ok(()));
    for _ in 0..5 {
        assert!(matches!(account.verify(None, &unknown.usual()).await, Err(Unavailable(_))));
    }
    assert_eq!(account.verify(None, &new.usual()).await, Ok(()));
    assert_eq!(server.requests().len(), 2);
}

#[tokio::test]
async fn an_account_that_only_receives_verifies_through_jwks_url_once_that_answers() {
    let signer = Signer::new("k");
    let server = Server::giving([answer(503, ""), signer.published()]);
    let settings = json!({"provider": "yandex", "jwks_url": format!("{}/keys", server.url)});
    assert_eq!(fields(configure(&settings)), ["merchant_id"]);
    let account = configure(&patched(settings, &json!({"merchant_id": MERCHANT_UUID}))).unwrap();
    assert!(matches!(account.verify(None, &signer.usual()).await, Err(Unavailable(_))));
    tokio::time::sleep(std::time::Duration::from_millis(1100)).await;
    assert_eq!(account.verify(None, &signer.usual()).await, Ok(()));
    assert_eq!(server.requests()[1].line, "GET /keys");
}

#[test]
fn a_subscription_event_is_read_even_after_its_token_has_expired() {
    let report = report(read(json!({})));
    assert_eq!((report.provider_id, report.status), (id("c3"), Status::Active));
    assert_eq!(json!(report.details), json!({"subscriptionPlanId": "p"}));
}

#[test]
fn an_order_event_is_a_payment_linked_by_reference() {
    for (words, status) in [
        ("PENDING AUTHORIZED", PaymentStatus::Pending),
        ("CAPTURED CONFIRMED PARTIALLY_REFUNDED", PaymentStatus::Succeeded),
        ("FAILED VOIDED", PaymentStatus::Failed),
        ("REFUNDED", PaymentStatus::Refunded),
    ] {
        for word in words.split(' ') {
            let order = json!({"orderId": "order-1", "paymentStatus": word});
            let payment = payment(read(json!({"event": "ORDER_STATUS_UPDATED", "order": order})));
            assert_eq!((payment.status, payment.reference.as_deref()), (status, Some("order-1")));
        }
    }
}

#[test]
fn an_operation_is_routine_unless_it_is_a_finished_refund_or_charge() {
    use subgate_domain::PaymentStatus::{Failed, Succeeded};
    for (kind, status, expected) in [
        ("REFUND", "SUCCESS", Some((id("o"), Succeeded, true))),
        ("REFUND", "FAIL", None),
        ("CAPTURE", "SUCCESS", None),
        ("RECURRING", "SUCCESS", Some((id("o"), Succeeded, false))),
        ("RECURRING", "FAIL", Some((id("o"), Failed, false))),
        ("RECURRING", "PENDING", None),
    ] {
        let operation = json!({"orderId": "o", "operationType": kind, "status": status});
        let said = match read(json!({"event": "OPERATION_STATUS_UPDATED", "operation": operation}))
        {
            Notice::PaymentOperation { payment, status, is_refund } => {
                Some((payment, status, is_refund))
            }
            Notice::Routine { payment, .. } => {
                assert_eq!(payment.is_some(), (kind, status) == ("REFUND", "FAIL"), "a look-up");
                None
            }
            other => panic!("{other:?}"),
        };
        assert_eq!(said, expected, "{kind} {status}");
    }
}

#[tokio::test]
async fn an_orders_amount_is_what_was_paid_and_not_what_remains() {
    let operation =
        |kind, status, amount| json!({"operationType": kind, "status": status, "amount": amount});
    let refunds = [("SUCCESS", "60.00"), ("SUCCESS", "40"), ("FAIL", "9"), ("PENDING", "9")]
        .map(|(status, amount)| operation("REFUND", status, amount));
    let all = [&[operation("AUTHORIZE", "SUCCESS", "299.00")], refunds.as_slice()].concat();
    for (word, operations, amounts) in [
        ("CAPTURED", json!([]), json!(["199.00", null])),
        ("PARTIALLY_REFUNDED", json!(all), json!(["299.00", "100.00"])),
        ("PARTIALLY_REFUNDED", json!(refunds), json!(["299.00", "100.00"])),
        ("PARTIALLY_REFUNDED", json!(null), json!([null, null])),
    ] {
        let order = json!({"orderId": "o", "paymentStatus": word, "orderAmount": "199"});
        let reply =
            json!({"status": "success", "data": {"order": order, "operations": operations}});
        let (account, server) = served("yandex", [answer(200, reply)]);
        let report = account.look_up_payment(&id("o")).await.unwrap();
        assert_eq!(server.only_request().line, "GET /api/merchant/v1/orders/o");
        assert_eq!(json!([report.amount, report.refunded_amount]), amounts, "{operations}");
    }
}

#[test]
fn other_events_statuses_and_merchants_are_unrecognised() {
    for payload in [json!({"event": "CARD_UPDATED"}), json!({"merchantId": "another"})] {
        assert!(matches!(read(payload), Notice::Unrecognised(_)));
    }
    let paused = read(json!({"subscription": {"status": "PAUSED"}}));
    assert!(matches!(paused, Notice::UnknownStatus { .. }));
    assert!(matches!(read(json!({"subscription": null})), Notice::Unreadable(_)));
}
