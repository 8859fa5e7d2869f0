//! Who may send webhooks, and who may use the API.

use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook};
use subgate_testkit::sandbox::Provider::{TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, WebhookMode};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{NOTHING, Steps, each, raw_post, raw_status};

run_on!([sqlite, cluster]:
    an_untrusted_peers_headers_are_not_believed,
    behind_a_proxy_the_sender_is_the_last_address_that_is_not_ours,
);
run_on!([sqlite]:
    a_token_and_an_allowlist_must_both_pass,
    the_public_listener_takes_webhooks_and_nothing_else,
    a_signed_webhook_that_was_altered_is_refused,
    keys_guard_the_api_and_read_keys_cannot_write,
    without_keys_other_sites_are_refused,
);

const ALLOW: &str = "accounts.monnet.allow = ['203.0.113.0/24', '2001:db8::/64']";

async fn status_of(gateway: &Deployment, path: &str, headers: &[(&str, &str)]) -> u16 {
    let request = gateway.ingress().post(path).json(&monnet_webhook(1, PHONE, "PENDING"));
    headers.iter().fold(request, |request, (name, value)| request.header(name, value)).await.status
}

async fn an_untrusted_peers_headers_are_not_believed(topology: Topology) {
    let gateway = Deployment::on(topology).config(ALLOW).start().await;
    for header in [
        ("X-Forwarded-For", "203.0.113.7"),
        ("Forwarded", "for=203.0.113.7"),
        ("X-Real-IP", "203.0.113.7"),
    ] {
        assert_eq!(status_of(&gateway, "/webhooks/monnet", &[header]).await, 403, "{header:?}");
    }
    let bodiless = raw_post(gateway.ingress(), "/webhooks/monnet", "Content-Length: 9\r\n\r\n");
    assert_eq!(raw_status(bodiless.await).await, 403, "the body is not waited for");
    assert_eq!(gateway.api().list("/v1/deliveries").await, NOTHING);
}

async fn behind_a_proxy_the_sender_is_the_last_address_that_is_not_ours(topology: Topology) {
    let proxies = "ingress.trusted_proxies = ['::ffff:127.0.0.1', '10.0.0.0/8']";
    let gateway = Deployment::on(topology).config(ALLOW).config(proxies).start().await;
    let cases: [(&[&str], Option<&str>); 11] = [
        (&["203.0.113.7, 198.51.100.1"], None),
        (&["203.0.113.7", "198.51.100.1"], None),
        (&[], None),
        (&["203.0.113.7, what"], None),
        (&[""], None),
        (&["198.51.100.1, 203.0.113.1"], Some("203.0.113.1")),
        (&["198.51.100.1", "203.0.113.2"], Some("203.0.113.2")),
        (&["203.0.113.3, 10.1.2.3"], Some("203.0.113.3")),
        (&["203.0.113.4:17085"], Some("203.0.113.4")),
        (&["::ffff:203.0.113.5"], Some("203.0.113.5")),
        (&["[2001:db8::7]:443"], Some("2001:db8::7")),
    ];
    for (lines, sender) in cases {
        let headers: Vec<_> = lines.iter().map(|line| ("X-Forwarded-For", *line)).collect();
        let expected = if sender.is_some() { 200 } else { 403 };
        assert_eq!(status_of(&gateway, "/webhooks/monnet", &headers).await, expected, "{lines:?}");
    }
    let senders: Vec<_> = cases.iter().rev().filter_map(|(_, sender)| *sender).collect();
    let deliveries = gateway.api().listed("/v1/deliveries", senders.len()).await;
    assert_eq!(each(&deliveries, "/sender"), senders);
}

async fn a_token_and_an_allowlist_must_both_pass(topology: Topology) {
    let accounts = "
        accounts.monnet.webhook_token = 'a-long-token-0123456789'
        [accounts.far]
        provider = 'monnet'
        allow = ['203.0.113.0/24']
        webhook_token = 'a-long-token-0123456789'";
    let gateway = Deployment::on(topology).config(accounts).start().await;
    for (path, expected) in [
        ("/webhooks/monnet/a-long-token-0123456789", 200),
        ("/webhooks/monnet/a-long-token-0123456789/", 200),
        ("/webhooks/monnet/a-long-token-012345678", 403),
        ("/webhooks/monnet", 403),
        ("/webhooks/far/a-long-token-0123456789", 403),
    ] {
        assert_eq!(status_of(&gateway, path, &[]).await, expected, "{path}");
    }
    gateway.api().listed("/v1/deliveries", 2).await;
}

async fn the_public_listener_takes_webhooks_and_nothing_else(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    assert_eq!(status_of(&gateway, "/webhooks/monnet/", &[]).await, 200);
    assert_eq!(status_of(&gateway, "/webhooks/chile", &[]).await, 404);
    gateway.ingress().get("/webhooks/monnet").await.expect(405);
    for private in ["/v1/subscriptions", "/metrics", "/openapi.json", "/"] {
        gateway.ingress().get(private).await.expect(404);
    }
}

async fn a_signed_webhook_that_was_altered_is_refused(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in [TumiPay, Yandex] {
        let subscription = gateway.activated(provider).await;
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
        gateway.play(&subscription, Action::Cancel).await;
        let webhook = gateway.sandbox.webhooks().pop().unwrap();
        let post = |body: &str| {
            let path = webhook.url.strip_prefix(gateway.ingress().url()).unwrap();
            let request = gateway.ingress().post(path).body(body);
            webhook.headers.iter().fold(request, |request, (k, v)| request.header(k, v))
        };
        let mut altered = webhook.body.clone();
        altered.insert_str(altered.len() / 2, "AAAA");

        post(&altered).await.expect(403);
        assert_eq!(gateway.api().reread(&subscription).await["status"], "active");
        post(&webhook.body).await.expect(200);
        gateway.api().reaches(&subscription, "cancelled").await;
    }
}

async fn keys_guard_the_api_and_read_keys_cannot_write(topology: Topology) {
    let keys = "api = { keys = ['old-write-key', 'new-write-key'], read_keys = ['read-key'] }";
    let gateway = Deployment::on(topology).config(keys).start().await;
    let (api, body) = (gateway.api(), monnet_create(PHONE));
    for stranger in [api.clone(), api.with_key("new-write-ke"), api.with_key("")] {
        stranger.get("/v1/subscriptions").await.problem(401, "unauthorized");
        stranger.create(&body).await.problem(401, "unauthorized");
    }
    let reader = api.with_key("read-key");
    reader.create(&body).await.problem(403, "forbidden");
    let subscription = api.with_key("old-write-key").create(&body).await.expect(201);
    reader.act(&subscription, "release").await.problem(403, "forbidden");
    assert_eq!(reader.reread(&subscription).await["status"], "pending");
    api.with_key("new-write-key").act(&subscription, "release").await.expect(200);
    for open in ["/healthz", "/readyz", "/metrics"] {
        api.get(open).await.expect(200);
    }
}

async fn without_keys_other_sites_are_refused(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let create = || api.post("/v1/subscriptions").json(&monnet_create(PHONE));
    api.get("/v1/events").header("Host", "shop.example").await.problem(403, "forbidden");
    for origin in ["https://shop.example", "null"] {
        create().header("Origin", origin).await.problem(403, "forbidden");
    }
    api.get("/v1/events").header("Host", "localhost:8081").await.expect(200);
    create().header("Origin", api.url()).await.expect(201);
}
