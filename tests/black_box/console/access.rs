//! Signing in, read keys, and forms from elsewhere.

use serde_json::Value;
use subgate_testkit::bodies::{PHONE, monnet_create};
use subgate_testkit::{Client, Deployment, Topology, run_on};

use super::operator::{KEY, Operator, READ_KEY, assert_says, keys, page_of};
use crate::steps::text;

run_on!([sqlite]:
    no_page_opens_without_a_key,
    signing_in_leads_back_to_our_own_pages_only,
    a_read_key_sees_no_actions_and_can_do_none,
    a_form_needs_its_token_and_our_origin,
);
run_on!([sqlite, cluster]: a_session_holds_on_every_worker_until_its_key_is_removed);

/// A gateway with keys, a pending subscription, and the address that releases it.
async fn locked(topology: Topology) -> (Deployment, Value, String) {
    let gateway = Deployment::on(topology).config(keys()).start().await;
    let pending = gateway.api().with_key(KEY).create(&monnet_create(PHONE)).await.expect(201);
    let release = format!("/actions/release?on={}", text(&pending["id"]));
    (gateway, pending, release)
}

async fn no_page_opens_without_a_key(topology: Topology) {
    let (gateway, pending, release) = locked(topology).await;
    let mut stranger = Operator::at(&gateway);
    let refused = stranger.sign_in("/sign-in", "not-the-key").await;
    assert_eq!(refused.status, 403);
    assert_says(&refused.text, &["That key is not in the configuration."]);
    for path in ["/", "/subscriptions", "/deliveries", "/attention", &page_of(&pending), &release] {
        assert!(stranger.get(path).await.header("location").starts_with("/sign-in"), "{path}");
    }
    let form = stranger.form("/sign-in", &release).await;
    assert!(stranger.send(form).await.header("location").starts_with("/sign-in"));
    assert_eq!(gateway.api().with_key(KEY).reread(&pending).await, pending);

    let cookie = stranger.sign_in("/sign-in", KEY).await.header("set-cookie").to_owned();
    assert_says(&cookie, &["subgate_session=", "HttpOnly", "SameSite=Lax"]);
    assert!(!cookie.contains(KEY) && !cookie.contains("Secure"), "{cookie}");
    assert_eq!(stranger.get("/v1/subscriptions").await.status, 401);
    let form = stranger.form("/", "/sign-out").await;
    let behind_tls = stranger.send(form.header("x-forwarded-proto", "https")).await;
    assert_says(behind_tls.header("set-cookie"), &["subgate_session=;", "Secure"]);
    assert_eq!(stranger.get("/").await.header("location"), "/sign-in");
}

async fn signing_in_leads_back_to_our_own_pages_only(topology: Topology) {
    let gateway = Deployment::on(topology).config(keys()).start().await;
    let wanted = "/deliveries?account=monnet&outcome=stale";
    let sign_in = Operator::at(&gateway).get(wanted).await.header("location").to_owned();
    assert_eq!(Operator::at(&gateway).sign_in(&sign_in, KEY).await.header("location"), wanted);
    for next in ["//shop.example", "/%5Cshop.example", "/%09/shop.example", "https://shop.example"]
    {
        let reply = Operator::at(&gateway).sign_in(&format!("/sign-in?next={next}"), KEY).await;
        assert_eq!(reply.header("location"), "/", "{next}");
    }
}

async fn a_read_key_sees_no_actions_and_can_do_none(topology: Topology) {
    let (gateway, pending, release) = locked(topology).await;
    gateway.ingress().post("/webhooks/monnet").body("not JSON").await.expect(400);
    let mut reader = Operator::signed_in(&gateway, READ_KEY).await;
    let mut writer = Operator::signed_in(&gateway, KEY).await;
    for path in [&page_of(&pending), "/attention"] {
        assert!(writer.page(path).await.contains("/actions/"), "{path}");
        assert!(!reader.page(path).await.contains("/actions/"), "{path}");
    }
    assert_eq!(reader.get(&release).await.status, 403);
    let form = reader.form("/", &release).await;
    assert_says(&reader.send(form).await.text, &["may only read"]);
    assert_eq!(gateway.api().with_key(KEY).reread(&pending).await, pending);
}

async fn a_form_needs_its_token_and_our_origin(topology: Topology) {
    let (gateway, pending, release) = locked(topology).await;
    let mut operator = Operator::signed_in(&gateway, KEY).await;
    let refused = [
        operator.client.post(&release),
        operator.client.post("/sign-out"),
        operator.client.post("/sign-in").body(format!("key={KEY}")),
        Operator::signed_in(&gateway, KEY).await.form(&release, &release).await,
        operator.form(&release, &release).await.header("origin", "https://shop.example"),
        operator.form(&release, &release).await.header("origin", "null"),
        operator.form(&release, &release).await.header("sec-fetch-site", "same-site"),
    ];
    for request in refused {
        let reply = operator.send(request).await;
        assert_eq!(reply.status, 403);
        assert_says(&reply.text, &["<html", "nothing was done"]);
    }
    assert_eq!(gateway.api().with_key(KEY).reread(&pending).await, pending);

    // As through a proxy that rewrites `Host`.
    for (name, value) in [("x-forwarded-host", "ops.example"), ("sec-fetch-site", "same-origin")] {
        let form = operator.form(&release, &release).await.header("origin", "https://ops.example");
        let reply = operator.send(form.header(name, value)).await;
        assert_eq!(reply.header("location"), page_of(&pending), "{name}");
    }
}

async fn a_session_holds_on_every_worker_until_its_key_is_removed(topology: Topology) {
    let mut gateway = Deployment::on(topology).config(keys()).start().await;
    let mut operator = Operator::signed_in(&gateway, KEY).await;
    gateway.restart().await;
    for api in gateway.apis() {
        operator.client = Client::new(api.url());
        assert_says(&operator.page("/").await, &["Sign out"]);
    }
    gateway.configure("api.keys = ['another-key-0d9c4b72e6a1f853']");
    gateway.restart().await;
    operator.client = Client::new(gateway.api().url());
    assert_eq!(operator.get("/").await.header("location"), "/sign-in");
}
