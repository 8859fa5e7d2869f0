use data_encoding::BASE64URL_NOPAD;
use tokio::net::TcpListener;

use super::*;

const BODY: &[u8] = br#"{"id":7,"event":"created"}"#;
/// From `openssl dgst -sha256 -hmac s3cret`.
const SIGNED: &str = "x-sig: 0f3d5e6b73211d62f02d5c4d65e4a324877fa29d8ae8bb9a8a40a7ebe23311bd";

fn token() -> Vec<u8> {
    let parts = [json!({"alg": "ES256", "kid": "k"}), json!({"merchantId": "m", "event": "NEWS"})];
    let [header, payload] = parts.map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes()));
    format!("{header}.{payload}.AAAA").into_bytes()
}

#[tokio::test]
async fn a_signed_account_keeps_only_what_is_signed() {
    let webhook = json!({
        "secret": "s3cret", "signature_header": "X-Sig", "signature_encoding": "hex",
        "id_pointer": "/id", "event_pointer": "/event", "statuses": {"created": "active"},
    });
    let account = json!({"provider": "tumipay", "webhook": webhook});
    let fixture = Fixture::start(json!({}), account, IntakeState::Healthy).await;
    fixture.post(PATH, &[], BODY).await.assert(403, "header is missing");
    fixture.post(PATH, &[SIGNED], b"{}").await.assert(403, "does not match");
    fixture.post(PATH, &["content-encoding: gzip"], b"junk").await.assert(403, "signature");
    assert_eq!(fixture.post(PATH, &[SIGNED], BODY).await.status, 200);
    assert_eq!(fixture.intake.bodies(), [BODY]);
}

#[tokio::test]
async fn keys_that_cannot_be_fetched_are_our_fault_and_not_the_senders() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/keys", silent.local_addr().unwrap());
    let account =
        json!({"provider": "yandex", "merchant_id": "m", "jwks_url": url, "timeout": "100ms"});
    let fixture = Fixture::start(json!({}), account, IntakeState::Healthy).await;
    fixture.post(PATH, &[], &token()).await.assert(503, "retry-after");
    assert!(fixture.intake.offered().is_empty());
}

#[tokio::test]
async fn a_provider_may_append_its_suffix_and_gets_its_acknowledgement() {
    let account = json!({"provider": "yandex", "webhook_token": "s3cret"});
    let fixture = Fixture::start(json!({}), account, IntakeState::Healthy).await;
    for tail in ["/s3cret", "/s3cret/v1/webhook", "/s3cret//v1/webhook/"] {
        let answer = fixture.post(&[PATH, tail].concat(), &[], &token()).await;
        answer.assert(200, r#"{"status":"success"}"#);
    }
    assert_eq!(fixture.post("/webhooks/peru/v1/webhook", &[], &token()).await.status, 403);
}
