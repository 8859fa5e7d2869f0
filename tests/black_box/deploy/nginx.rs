//! nginx, with the file in `deploy/` and with the lines in the docs.

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_webhook};
use subgate_testkit::sandbox::credentials::YANDEX_MERCHANT_ID;
use subgate_testkit::{Deployment, Nginx, Role, Topology};

use crate::documentation::blocks;

/// Yandex Pay may have rotated its keys, so such a token is told to come again.
fn token_with_unknown_key() -> String {
    let part = |json: Value| BASE64URL_NOPAD.encode(json.to_string().as_bytes());
    let header = part(json!({"alg": "ES256", "kid": "not-published"}));
    format!("{header}.{}.AAAA", part(json!({"merchantId": YANDEX_MERCHANT_ID})))
}

#[tokio::test]
#[ignore = "needs RabbitMQ and nginx"]
async fn one_accounts_503_touches_no_other_account() {
    let mut gateway = Deployment::on(Topology::RabbitSqlite).prepare().await;
    for role in [Role::Ingress, Role::Ingress, Role::Worker] {
        gateway.spawn(role).connected().await;
    }
    let ingresses = [0, 1].map(|process| gateway.processes[process].ingress.address());
    let nginx = Nginx::start(gateway.dir(), &ingresses).await;

    for id in 1..=4 {
        let refused = nginx.client.post("/webhooks/yandex").body(token_with_unknown_key()).await;
        assert_eq!((refused.status, refused.header("retry-after")), (503, "5"));
        let webhook = monnet_webhook(id, PHONE, "AUTHORIZED");
        nginx.client.post("/webhooks/monnet").json(&webhook).await.expect(200);
    }
    gateway.api().listed("/v1/subscriptions?status=active", 4).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn the_old_system_answers_a_webhook_and_subgate_gets_a_copy() {
    let gateway = Deployment::on(Topology::Sqlite)
        .config("ingress.trusted_proxies = ['127.0.0.1']")
        .start()
        .await;
    let old_system = format!("{}/control/sink", gateway.sandbox.url());
    let locations = blocks("going-live.md", "nginx")[0]
        .replace("http://127.0.0.1:3000", &old_system)
        .replace("http://127.0.0.1:8080", gateway.ingress().url());
    let nginx = Nginx::with_locations(gateway.dir(), &locations).await;
    let answer = nginx.client.post("/monnet").json(&monnet_webhook(1, PHONE, "AUTHORIZED")).await;
    assert_eq!(answer.status, 204);
    gateway.api().listed("/v1/subscriptions?status=active", 1).await;
}
