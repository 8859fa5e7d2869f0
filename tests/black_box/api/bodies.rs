//! Bodies and values as they really come, on both databases.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{Client, Deployment, Topology, run_on};

use crate::steps::{Steps, each, faulty_fields, raw_post, raw_status, text, with};

run_on!([sqlite, postgres]:
    a_webhook_means_the_same_in_every_dress,
    a_create_means_the_same_in_every_dress,
    known_meanings_apply_and_the_rest_is_kept,
    text_that_a_database_could_choke_on_holds_nothing_up,
    ids_keep_their_exact_digits,
    amounts_are_exact_or_refused_by_name,
    metadata_stays_text,
);

const ACCENTED: &str = "Año de suscripción";

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

type Dress = (Option<(&'static str, &'static str)>, fn(&str) -> Vec<u8>);

const DRESSES: [Dress; 10] = [
    (None, |json| json.into()),
    (Some(("Content-Type", "application/json; charset=UTF-8")), |json| json.into()),
    (Some(("Content-Type", "text/plain")), |json| json.into()),
    (Some(("Content-Type", "application/x-www-form-urlencoded")), |json| json.into()),
    (Some(("Content-Encoding", "gzip")), |json| gzip(json.as_bytes())),
    (None, |json| format!("\u{feff}{json}\r\n").into()),
    (None, |json| format!("\u{feff}{json}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
    (None, |json| format!("\u{feff}{json}").encode_utf16().flat_map(u16::to_be_bytes).collect()),
    (None, latin_1),
    (Some(("Content-Type", "application/json; charset=ISO-8859-1")), latin_1),
];

fn latin_1(json: &str) -> Vec<u8> {
    json.chars().map(|letter| u8::try_from(letter).unwrap()).collect()
}

/// Posts a body in each dress and one in chunks, and gives the statuses.
async fn post_in_every_dress(client: &Client, path: &str, nth: fn(usize) -> Value) -> Vec<u16> {
    let mut statuses = Vec::new();
    for (index, (header, encode)) in DRESSES.iter().enumerate() {
        let request = client.post(path).body(encode(&nth(index).to_string()));
        statuses.push(header.iter().fold(request, |r, (k, v)| r.header(k, v)).await.status);
    }
    let json = nth(DRESSES.len()).to_string();
    let (start, end) = json.split_at(5);
    let chunks = [start, end, ""].map(|chunk| format!("{:x}\r\n{chunk}\r\n", chunk.len()));
    let chunked = format!("Transfer-Encoding: chunked\r\n\r\n{}", chunks.concat());
    statuses.push(raw_status(raw_post(client, path, &chunked).await).await);
    statuses
}

async fn a_webhook_means_the_same_in_every_dress(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let statuses = post_in_every_dress(gateway.ingress(), "/webhooks/monnet", |index| {
        let body = with(monnet_webhook(index + 1, PHONE, "AUTHORIZED"), "/status", Value::Null);
        with(body, "/metadata", json!([{"key": "Note", "value": ACCENTED}]))
    })
    .await;
    assert_eq!(statuses, [200; 11]);
    let active = gateway.api().listed("/v1/subscriptions?status=active", 11).await;
    assert_eq!(each(&active, "/metadata/Note"), [ACCENTED; 11]);
}

async fn a_create_means_the_same_in_every_dress(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let statuses = post_in_every_dress(gateway.api(), "/v1/subscriptions", |index| {
        with(monnet_create(&phone(index)), "/metadata/Note", ACCENTED)
    })
    .await;
    assert_eq!(statuses, [201; 11]);
    let pending = gateway.api().list("/v1/subscriptions").await;
    assert_eq!(each(&pending, "/metadata/Note"), [ACCENTED; 11]);
    let calls = gateway.sandbox.calls();
    assert_eq!(calls.iter().filter(|call| call.body.contains(ACCENTED)).count(), 11, "{calls:?}");
}

async fn known_meanings_apply_and_the_rest_is_kept(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let cases = [
        ("/status", json!("authorized"), 200, "applied"),
        ("/status", json!(" AUTHORIZED\t"), 200, "applied"),
        ("/loyaltyTier", json!({"new": [1]}), 200, "applied"),
        ("/errorDetails", json!(null), 200, "applied"),
        ("/metadata", json!("not a list"), 200, "applied"),
        ("/customerId", json!(992_212_092), 200, "applied"),
        ("/status", json!("PAUSED"), 200, "unrecognised"),
        ("/subscriptionId", json!({}), 400, "unreadable"),
    ];
    for (index, (pointer, value, status, outcome)) in cases.into_iter().enumerate() {
        let body = with(monnet_webhook(index + 1, PHONE, "AUTHORIZED"), pointer, value);
        let reply = gateway.ingress().post("/webhooks/monnet").json(&body).await;
        let delivery = gateway.api().listed("/v1/deliveries", index + 1).await.remove(0);
        assert_eq!((reply.status, text(&delivery["outcome"])), (status, outcome), "{body}");
        assert!(status == 200 || reply.text.contains("subscriptionId"), "{}", reply.text);
        let kept = gateway.api().get(&format!("/v1/deliveries/{}", text(&delivery["id"]))).await;
        assert_eq!(kept.expect(200)["body"], body.to_string());
    }
    gateway.api().listed("/v1/subscriptions?status=active", 6).await;
}

async fn text_that_a_database_could_choke_on_holds_nothing_up(topology: Topology) {
    let gateway = &Deployment::start(topology).await;
    let escapes = [r"a\u0000b", r"a\ud800b", "plain"];
    join_all(escapes.repeat(5).into_iter().enumerate().map(async |(index, escape)| {
        let body = monnet_webhook(index + 1, "ODD", "FAILED");
        let body = with(body, "/metadata", json!([{"key": "ODD", "value": "ODD"}]));
        let body = with(body, "/errorDetails/message", "ODD").to_string().replace("ODD", escape);
        gateway.ingress().post("/webhooks/monnet").body(body).await.expect(200);
    }))
    .await;
    for subscription in gateway.api().listed("/v1/subscriptions?status=failed", 15).await {
        let is_plain = text(&subscription["provider_id"]).parse::<u8>().unwrap() % 3 == 0;
        let expected = if is_plain { "plain" } else { "a\u{fffd}b" };
        assert_eq!(subscription["metadata"], json!({expected: expected}));
        assert_eq!(subscription["error"]["message"], expected);
    }

    for escape in &escapes[..2] {
        let body = with(create(Provider::TumiPay), "/metadata/note", "ODD").to_string();
        let reply = gateway.api().post("/v1/subscriptions").body(body.replace("ODD", escape)).await;
        assert_eq!(reply.expect(201)["metadata"]["note"], "a\u{fffd}b");
    }
}

async fn ids_keep_their_exact_digits(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let big = 9_007_199_254_740_992_u64;
    for id in [json!(big), json!(big + 1), json!(123), json!("123")] {
        gateway.webhook("monnet", &monnet_webhook(id, PHONE, "AUTHORIZED")).await;
    }
    gateway.api().listed("/v1/deliveries", 4).await;
    gateway.api().listed("/v1/subscriptions", 3).await;
    for id in ["123", "9007199254740992", "9007199254740993"] {
        gateway.api().only(&format!("/v1/subscriptions?provider_id={id}")).await;
    }
}

async fn amounts_are_exact_or_refused_by_name(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let post = |index, amount| {
        let plan =
            json!({"amount": 0, "currency": "PEN", "interval": {"unit": "month", "count": 1}});
        let body = with(monnet_create(&phone(index)), "/plan", plan).to_string();
        let body = body.replace(r#""amount":0"#, &format!(r#""amount":{amount}"#));
        gateway.api().post("/v1/subscriptions").body(body)
    };
    for (index, amount) in ["8.20", r#""8.20""#, r#""8.2""#].into_iter().enumerate() {
        assert_eq!(post(index, amount).await.expect(201)["plan"]["amount"], "8.20");
        let sent = gateway.sandbox.calls().remove(index).body;
        assert!(sent.contains(r#""amount":8.20"#), "{sent}");
    }
    for amount in [r#""8.205""#, r#""1,500""#, "-1"] {
        let problem = post(9, amount).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), ["plan.amount"]);
    }
}

async fn metadata_stays_text(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let awkward = ["<script>alert(1)</script>", "'; --", "=1+1", "one\nforged line", "$1 ? %s"];
    for value in awkward {
        let body =
            with(with(create(Provider::TumiPay), "/metadata/note", value), "/reference", value);
        let subscription = gateway.created(&body).await;
        assert_eq!(subscription["metadata"]["note"], value);
        let found = gateway.api().get("/v1/subscriptions").query("reference", value).await;
        assert_eq!(found.expect(200)["data"], json!([subscription]));
        let webhook = with(monnet_webhook(value, value, "FAILED"), "/status", value);
        gateway.ingress().post("/webhooks/monnet").json(&webhook).await;
    }
    let events = gateway.api().list("/v1/events").await;
    assert_eq!(each(&events, "/data/subscription/metadata/note"), awkward);
    assert!(!gateway.logs().contains("\nforged"));
}
