//! Amounts, text, phones, addresses and ids, as people and other systems write them.

use std::fs;

use lapin::BasicProperties;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_webhook};
use subgate_testkit::sandbox::Provider::{OneKey, TumiPay, Yandex};
use subgate_testkit::{Deployment, Reply, Topology, run_on, until};

use crate::steps::{NOTHING, Steps, each, faulty_fields, text, with};

run_on!([sqlite, postgres]:
    a_number_is_found_as_its_create_wrote_it,
    ids_that_would_be_stored_alike_are_refused,
);
run_on!([sqlite, rabbit_sqlite]: a_webhooks_charset_is_honoured_also_in_a_replay);
run_on!([rabbit_sqlite]: a_commands_charset_is_honoured);

const PREMIUM: &str = "Премиум";
const PREMIUM_1251: &[u8] = b"\xcf\xf0\xe5\xec\xe8\xf3\xec";
const PREMIUM_KOI8: &[u8] = b"\xf0\xd2\xc5\xcd\xc9\xd5\xcd";

/// `body`, with `raw` in place of the string at `pointer` and its quotation marks.
fn spliced(body: Value, pointer: &str, raw: &[u8]) -> Vec<u8> {
    let body = with(body, pointer, "RAW").to_string();
    let (start, end) = body.split_once("\"RAW\"").unwrap();
    [start.as_bytes(), raw, end.as_bytes()].concat()
}

fn quoted(bytes: &[u8]) -> Vec<u8> {
    [b"\"", bytes, b"\""].concat()
}

fn named_plan(name: &[u8]) -> Vec<u8> {
    spliced(create(Yandex), "/plan/name", &quoted(name))
}

async fn post(gateway: &Deployment, body: Vec<u8>) -> Reply {
    gateway.api().post("/v1/subscriptions").body(body).await
}

#[tokio::test]
async fn a_dot_that_may_group_thousands_is_refused_and_other_amounts_are_exact() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let priced = |amount: &str, currency| {
        let body = with(with(create(OneKey), "/plan/currency", currency), "/customer/phone", "");
        spliced(body, "/plan/amount", amount.as_bytes())
    };
    for (amount, currency) in [("\"29.900\"", "COP"), ("\"15.000\"", "CLP"), ("\" 1.500\"", "PEN")]
    {
        let problem =
            post(&gateway, priced(amount, currency)).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), ["plan.amount"]);
        assert!(text(&problem["errors"][0]["message"]).contains("thousands"), "{problem}");
    }
    let item =
        json!({"productId": "a", "title": "A", "quantity": {"count": "1.000"}, "total": "1.500"});
    let cart = json!({"items": [item], "total": {"amount": "1.500"}});
    let refused = gateway.api().create(&with(create(Yandex), "/options/cart", cart)).await;
    let fields = ["options.cart.items[0].total", "options.cart.total.amount"];
    assert_eq!(faulty_fields(&refused.problem(422, "invalid_request")), fields);
    let line = "subscriptions create --account monnet --phone 992212092 --option device=MOBILE \
                --interval month --currency PEN --amount 1.500";
    let said = gateway.run(&line.split_whitespace().collect::<Vec<_>>()).await.expect(6).stderr;
    assert!(said.contains("thousands"), "{said}");
    assert!(gateway.sandbox.calls().is_empty());

    for (amount, currency, meant) in [
        ("\"1500.000\"", "PEN", "1500.00"),
        ("\"0.500\"", "PEN", "0.50"),
        ("1.500", "PEN", "1.50"),
        ("\"1.500\"", "KWD", "1.500"),
        ("1E+2", "PEN", "100.00"),
        ("2.99e4", "CLP", "29900"),
    ] {
        let created = post(&gateway, priced(amount, currency)).await.expect(201);
        assert_eq!(created["plan"]["amount"], meant);
    }
}

#[tokio::test]
async fn a_create_in_a_code_page_is_read_as_written_or_refused_with_the_cause() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    for (name, content_type) in [
        (PREMIUM_1251, "application/json"),
        (PREMIUM_1251, "application/json; charset=windows-1251"),
        (PREMIUM_KOI8, "application/json; charset=KOI8-R"),
        (PREMIUM.as_bytes(), "application/json; charset=windows-1251"),
    ] {
        let request = gateway.api().post("/v1/subscriptions").header("content-type", content_type);
        assert_eq!(request.body(named_plan(name)).await.expect(201)["plan"]["name"], PREMIUM);
        assert!(gateway.sandbox.calls().pop().unwrap().body.contains(PREMIUM));
    }
    until(async || gateway.logs().contains("a request is not UTF-8, and seems to be windows-1251"))
        .await;
    let problem = post(&gateway, named_plan(PREMIUM_KOI8)).await.problem(422, "invalid_request");
    assert!(text(&problem["errors"][0]["message"]).contains("not UTF-8"), "{problem}");

    for (name, options) in [(PREMIUM_1251, &[][..]), (PREMIUM_KOI8, &["--charset", "koi8-r"])] {
        fs::write(gateway.dir().join("create.json"), named_plan(name)).unwrap();
        let line = [&["subscriptions", "create", "--json", "--file", "create.json"], options];
        assert_eq!(gateway.run(&line.concat()).await.expect(0).json()["plan"]["name"], PREMIUM);
    }
}

async fn a_commands_charset_is_honoured(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let keyed = |key: &str| BasicProperties::default().with_message_id(key.into());
    for (name, properties) in [
        (PREMIUM_1251, keyed("1")),
        (PREMIUM_KOI8, keyed("2").with_content_type("application/json; charset=koi8-r".into())),
        (PREMIUM_KOI8, keyed("3").with_content_encoding("KOI8-R".into())),
    ] {
        amqp.publish("commands", &named_plan(name), properties).await;
    }
    let created = gateway.api().listed("/v1/subscriptions?status=pending", 3).await;
    assert_eq!(each(&created, "/plan/name"), [PREMIUM; 3]);
}

async fn a_webhooks_charset_is_honoured_also_in_a_replay(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (id, name, charset) in [(1, PREMIUM_1251, "windows-1251"), (2, PREMIUM_KOI8, "koi8-r")] {
        let webhook = with(monnet_webhook(id, PHONE, "AUTHORIZED"), "/statusDescription", "");
        let request = gateway.ingress().post("/webhooks/monnet");
        let request = request.header("content-type", &format!("text/plain; charset={charset}"));
        request.body(spliced(webhook, "/metadata/Plan", &quoted(name))).await.expect(200);
    }
    for delivery in gateway.api().listed("/v1/deliveries", 2).await {
        let path = format!("/v1/deliveries/{}", text(&delivery["id"]));
        assert!(text(&gateway.api().get(&path).await.expect(200)["body"]).contains(PREMIUM));
        let replayed = gateway.api().post(&format!("{path}/replay")).await.expect(200);
        assert_eq!(replayed["outcome"], "duplicate");
        assert_eq!(gateway.subject_of(&delivery).await["metadata"]["Plan"], PREMIUM);
    }

    let webhook = spliced(monnet_webhook(3, PHONE, "DENIED"), "/note", &quoted(PREMIUM_KOI8));
    gateway.ingress().post("/webhooks/monnet").body(webhook).await.expect(200);
    gateway.api().only("/v1/subscriptions?status=denied").await;
    until(async || gateway.logs().contains("a webhook is not UTF-8")).await;
}

#[tokio::test]
async fn a_configuration_in_a_code_page_is_read_as_written_or_refused_with_the_cause() {
    let gateway = Deployment::on(Topology::Sqlite).prepare().await;
    let check = async |start: &str, name: &[u8], end: &str| {
        let toml = [start.as_bytes(), name, end.as_bytes()].concat();
        fs::write(gateway.dir().join("subgate.toml"), toml).unwrap();
        gateway.run(&["check"]).await
    };
    let report = check("database.url = 'sqlite://", PREMIUM_1251, ".db'").await.expect(0).stdout;
    assert!(report.contains("Премиум.db"), "{report}");
    let said = check("database.url = 'sqlite://", PREMIUM_KOI8, ".db'").await.expect(3).stderr;
    assert!(said.contains("save it as UTF-8"), "{said}");
    check("log.level = 'info' # ", PREMIUM_KOI8, "").await.expect(0);
}

async fn a_number_is_found_as_its_create_wrote_it(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (country, written, number) in [
        ("BR", "(11) 91234-5678", "+5511912345678"),
        ("CL", "9 6123 4567", "+56961234567"),
        ("MX", "+5215512345678", "+525512345678"),
        ("PE", "+51 \u{202a}992\u{2011}212\u{202f}092\u{202c}", "+51992212092"),
    ] {
        let body = with(create(OneKey), "/customer/country", country);
        let created = gateway.created(&with(body, "/customer/phone", written)).await;
        assert_eq!(created["customer"]["phone"], number);
        let found = gateway.api().get("/v1/subscriptions").query("phone", written).await;
        assert_eq!(
            each(found.expect(200)["data"].as_array().unwrap(), "/id"),
            each([&created], "/id")
        );
        let page = gateway.api().get("/subscriptions").query("q", written).await.text;
        assert!(page.contains(text(&created["id"])), "{written}");
    }

    let erase = || gateway.api().post("/v1/erasures").json(&json!({"phone": "(11) 91234-5678"}));
    let live = erase().await.problem(409, "subscription_live");
    gateway.api().act(&live["subscription"], "release").await.expect(200);
    assert_eq!(erase().await.expect(200)["subscriptions"], 1);
}

#[tokio::test]
async fn a_forwarded_ipv6_address_loses_its_port() {
    let whole = "2001:db8:1:2:3:4:5:6:46532";
    let cloudfront = [(whole, 200), ("2001:db8::7:443", 200), ("2001:db8::7:8:443", 403)];
    let other = [(whole, 200), ("2001:db8::7:46532", 200), ("2001:db8::7:443", 403)];
    for (header, cases) in [("CloudFront-Viewer-Address", cloudfront), ("X-Forwarded-For", other)] {
        let toml = format!(
            "ingress = {{ trusted_proxies = ['127.0.0.1'], client_ip_header = '{header}' }}
            accounts.monnet.allow = ['2001:db8:1:2:3:4:5:6', '2001:db8::7']"
        );
        let gateway = Deployment::on(Topology::Sqlite).config(toml).start().await;
        for (address, status) in cases {
            let request = gateway.ingress().post("/webhooks/monnet").header(header, address);
            let reply = request.json(&monnet_webhook(1, PHONE, "PENDING")).await;
            assert_eq!(reply.status, status, "{header}: {address}");
        }
    }
}

async fn ids_that_would_be_stored_alike_are_refused(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let webhook = async |account: &str, body, pointer, id: &[u8]| {
        let request = gateway.ingress().post(&format!("/webhooks/{account}"));
        request.body(spliced(body, pointer, id)).await.status
    };
    let monnet = || monnet_webhook(1, PHONE, "AUTHORIZED");
    for id in [br#""a\u0000b""#, br#""a\ud800b""#] {
        assert_eq!(webhook("monnet", monnet(), "/subscriptionId", id).await, 400);
        assert_eq!(webhook("onekey", json!({}), "/subscription_id", id).await, 400);
        for (pointer, field) in [("/reference", "reference"), ("/customer/id", "customer.id")] {
            let reply = post(&gateway, spliced(create(TumiPay), pointer, id)).await;
            assert_eq!(faulty_fields(&reply.problem(422, "invalid_request")), [field]);
        }
        let trigger = spliced(json!({"account": "monnet", "status": "active"}), "/provider_id", id);
        gateway.api().post("/v1/triggers").body(trigger).await.problem(422, "invalid_request");
    }
    gateway.api().listed("/v1/deliveries?outcome=unreadable", 4).await;
    assert_eq!(gateway.api().list("/v1/subscriptions").await, NOTHING);
    assert_eq!(webhook("monnet", monnet(), "/subscriptionId", br#""a\ufffdb""#).await, 200);
}
