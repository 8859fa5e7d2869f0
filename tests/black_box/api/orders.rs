//! What a create sends to its provider, and the warnings about what it does not send.

use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};
use lapin::BasicProperties;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Operation::{Cancel, Create};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::console::operator::{Operator, assert_says, page_of};
use crate::steps::{NOTHING, Steps, each, faulty_fields, text, with};

run_on!([sqlite, postgres]: a_customer_id_that_is_no_phone_is_created_cancelled_and_erased);
run_on!([rabbit_sqlite]: a_commands_reply_has_the_warnings);
run_on!([sqlite]:
    today_is_the_date_in_the_accounts_zone,
    each_term_that_is_not_sent_has_a_warning,
    a_repeat_the_command_line_and_the_console_show_what_was_not_sent,
    a_cancel_uses_the_customer_id_that_monnet_reported,
    a_customer_id_that_is_a_phone_is_held,
    what_a_providers_page_allows_is_sent,
    a_phone_that_is_not_valid_goes_to_tumipay_and_is_not_held,
    what_a_provider_would_refuse_is_not_sent,
    a_notification_url_that_onekey_never_calls_has_a_warning,
);

const EXAMPLE_ID: &str = "006123061";
const FUTURE: &str = "2999-03-01";

fn warned_of(subscription: &Value) -> Vec<Value> {
    each(subscription["warnings"].as_array().expect("it has no warnings"), "/field")
}

fn last_sent(gateway: &Deployment, provider: Provider) -> Value {
    gateway.sandbox.calls_to(provider, Create).last().expect("nothing was sent").json()
}

fn by_customer_id(id: &str) -> Value {
    json!({"account": "monnet", "customer": {"id": "c-7"}, "options": {"customerId": id}})
}

fn with_item(item: Value) -> Value {
    with(create(Yandex), "/options/cart", json!({"items": [item], "total": {"amount": "299.00"}}))
}

fn item() -> Value {
    json!({"productId": "a", "title": "Плюс", "quantity": {"count": "1"}, "total": "299.00"})
}

async fn today_is_the_date_in_the_accounts_zone(topology: Topology) {
    // At any moment, the date in one of these two zones is not that of UTC.
    let zones = "accounts.onekey.timezone = 'Pacific/Pago_Pago'
        accounts.tumipay.timezone = 'Pacific/Kiritimati'
        accounts.yandex.timezone = 'Pacific/Kiritimati'";
    let gateway = Deployment::on(topology).config(zones).env("TZDIR", "/no/zones").start().await;
    let today = |hours| Offset::constant(hours).to_datetime(Timestamp::now()).date();
    for (provider, hours, pointer) in
        [(OneKey, -11, "/subscription/start_date"), (TumiPay, 14, "/start_date")]
    {
        let before = json!(today(hours));
        gateway.created(&create(provider)).await;
        let sent = last_sent(&gateway, provider).pointer(pointer).unwrap().clone();
        assert!([before, json!(today(hours))].contains(&sent), "{provider} was sent {sent}");
    }
    let starting = |date| with(create(Yandex), "/plan/start_date", json!(date));
    gateway.created(&starting(today(14))).await;
    let later = gateway.api().create(&starting(today(14) + 2.days())).await;
    assert_eq!(faulty_fields(&later.expect(422)), ["plan.start_date"]);
}

async fn each_term_that_is_not_sent_has_a_warning(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let monthly = json!({"name": "Premium", "amount": "29.90", "interval": {"unit": "month"}});
    let urls = json!({"success": "https://example.com/ok"});
    let no_amount = || with(create(TumiPay), "/plan/amount", Value::Null);
    let cases: [(Value, &[&str]); 12] = [
        (with(monnet_create(&phone(1)), "/plan", monthly), &[]),
        (with(monnet_create(&phone(2)), "/plan/start_date", FUTURE), &["plan.start_date"]),
        (with(monnet_create(&phone(3)), "/plan/amount", "29.90"), &["plan.amount"]),
        (with(monnet_create(&phone(4)), "/return_urls", urls.clone()), &["return_urls"]),
        (with(create(OneKey), "/customer/phone", Value::Null), &[]),
        (with(create(OneKey), "/options/plan", "TEST"), &["plan.interval"]),
        (create(TumiPay), &["plan.amount"]),
        (with(no_amount(), "/options/periodicity", "custom"), &["plan.interval"]),
        (with(no_amount(), "/return_urls", urls), &["return_urls"]),
        (create(Yandex), &[]),
        (with(create(Yandex), "/plan/start_date", "2020-01-01"), &["plan.start_date"]),
        (with_item(with(item(), "/pointsAmount", "5")), &["options.cart.items[0].pointsAmount"]),
    ];
    for (body, fields) in cases {
        assert_eq!(warned_of(&gateway.created(&body).await), fields, "{body}");
    }
}

async fn a_repeat_the_command_line_and_the_console_show_what_was_not_sent(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body =
        with(monnet_create(PHONE), "/plan", json!({"amount": "29.90", "start_date": FUTURE}));
    let keyed =
        || gateway.api().post("/v1/subscriptions").header("Idempotency-Key", "k").json(&body);
    gateway.script(Monnet, Create, Script::HangUp);
    let first = keyed().await.expect(202);
    let mut operator = Operator::at(&gateway);
    let page = operator.page(&page_of(&first)).await;
    assert!(!page.contains("Starts"), "{page}");
    assert_says(&page, &["29.90 PEN (not sent", "Requested start", "2999-03-01 (not sent"]);
    assert_says(&operator.page("/subscriptions").await, &["29.90 PEN (not sent"]);
    assert_eq!(warned_of(&first), ["plan.amount", "plan.start_date"]);
    assert_eq!(keyed().await.expect(202)["warnings"], first["warnings"]);

    let sent = gateway.created(&with(create(OneKey), "/plan/start_date", FUTURE)).await;
    let page = operator.page(&page_of(&sent)).await;
    assert!(page.contains("Starts") && !page.contains("not sent"), "{page}");

    let command = "subscriptions create --account monnet --phone 987654321 --amount 5";
    let finished = gateway.run(&command.split(' ').collect::<Vec<_>>()).await.expect(0);
    assert_says(&finished.stderr, &["warning: plan.amount is not sent to Monnet"]);
}

async fn a_commands_reply_has_the_warnings(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let properties = BasicProperties::default()
        .with_message_id("order-1".into())
        .with_reply_to(amqp.temporary_queue("replies").await);
    let body = with(monnet_create(PHONE), "/plan/start_date", FUTURE).to_string();
    amqp.publish("commands", body.as_bytes(), properties).await;
    assert_eq!(warned_of(&amqp.take("replies", 1).await[0].json), ["plan.start_date"]);
}

async fn a_customer_id_that_is_no_phone_is_created_cancelled_and_erased(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let approve = async |subscription: &Value| {
        gateway.play(subscription, Action::Approve).await;
        api.reaches(subscription, "active").await
    };
    let older = approve(&gateway.created(&by_customer_id(EXAMPLE_ID)).await).await;
    assert_eq!(last_sent(&gateway, Monnet)["subscriptionDetails"]["customerId"], EXAMPLE_ID);
    assert_eq!(older["customer"], json!({"id": "c-7", "provider_id": EXAMPLE_ID}));
    assert_eq!(warned_of(&older), ["options.customerId"]);

    // A cancel names only the customer, so it waits for that customer's newer subscription.
    let newer = gateway.created(&by_customer_id(EXAMPLE_ID)).await;
    api.act(&older, "cancel").await.problem(409, "request_pending");
    approve(&newer).await;
    api.act(&older, "cancel").await.problem(409, "wrong_state");
    approve(&gateway.created(&by_customer_id("007000111")).await).await;
    for subscription in [newer, older] {
        assert_eq!(api.act(&subscription, "cancel").await.expect(200)["status"], "cancelled");
    }

    let erased = api.post("/v1/erasures").json(&json!({"customer_id": EXAMPLE_ID})).await;
    assert_eq!(erased.expect(200)["subscriptions"], 2);
    assert_eq!(gateway.database.columns_holding(EXAMPLE_ID).await, [""; 0]);
}

async fn a_cancel_uses_the_customer_id_that_monnet_reported(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let older = gateway.subject_of(&gateway.hear(5, EXAMPLE_ID, "AUTHORIZED").await).await;
    gateway.webhook("monnet", &monnet_webhook(6, EXAMPLE_ID, "AUTHORIZED")).await;
    let newer = gateway.api().only("/v1/subscriptions?provider_id=6").await;
    gateway.api().act(&older, "cancel").await.problem(409, "wrong_state");

    let reply = json!({"subscriptionId": 6, "status": "CANCELLED"});
    gateway.script(Monnet, Cancel, Script::answer(200, reply));
    assert_eq!(gateway.api().act(&newer, "cancel").await.expect(200)["status"], "cancelled");
    let sent = gateway.sandbox.calls_to(Monnet, Cancel)[0].json();
    assert_eq!(sent["subscriptionDetails"]["customerId"], EXAMPLE_ID);
}

async fn a_customer_id_that_is_a_phone_is_held(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    assert_eq!(warned_of(&gateway.created(&by_customer_id(PHONE)).await), NOTHING);
    gateway.api().create(&monnet_create(PHONE)).await.problem(409, "request_pending");
    let two_numbers = with(by_customer_id(&phone(1)), "/customer/phone", phone(2));
    let refused = gateway.api().create(&two_numbers).await.expect(422);
    assert_eq!(faulty_fields(&refused), ["options.customerId"]);
}

async fn what_a_providers_page_allows_is_sent(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let trial = with(create(Yandex), "/options", json!({"trialCount": 7, "trialUnit": "DAY"}));
    let app = |provider| with(create(provider), "/return_urls/success", "myapp://paid");
    let passport = with(create(TumiPay), "/customer/document/type", "PPN");
    let colones = with(create(Monnet), "/metadata/price", "₡500");
    for (provider, body, pointer, expected) in [
        (
            Yandex,
            with_item(with(item(), "/receipt/tax", 11)),
            "/cart/items/0/receipt/tax",
            json!(11),
        ),
        (Yandex, with_item(with(item(), "/skuId", "sku-1")), "/cart/items/0/skuId", json!("sku-1")),
        (Yandex, with_item(with(item(), "/newer/a", 1)), "/cart/items/0/newer", json!({"a": 1})),
        (Yandex, trial, "/cart", Value::Null),
        (Yandex, app(Yandex), "/redirectUrls/onSuccess", json!("myapp://paid")),
        (OneKey, app(OneKey), "/success_url", json!("myapp://paid")),
        (TumiPay, passport, "/customer_data/legal_doc_type", json!("PPN")),
        (Monnet, colones, "/metadata/0/value", json!("₡500")),
    ] {
        gateway.created(&body).await;
        assert_eq!(each([&last_sent(&gateway, provider)], pointer), [expected]);
    }
    // A list that may grow is the provider's to judge.
    let unlisted = with(create(TumiPay), "/customer/document/type", "XYZ");
    gateway.api().create(&unlisted).await.problem(422, "provider_rejected");
}

async fn a_phone_that_is_not_valid_goes_to_tumipay_and_is_not_held(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let created = gateway.created(&with(create(TumiPay), "/customer/phone", "234 5678")).await;
    assert_eq!(last_sent(&gateway, TumiPay)["customer_data"]["phone_number"], "2345678");
    assert_eq!(warned_of(&created), ["customer.phone", "plan.amount"]);
    assert_says(text(&created["warnings"][0]["message"]), &["held"]);
    assert_eq!(created["customer"].get("phone"), None);
}

async fn what_a_provider_would_refuse_is_not_sent(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let two_addresses = |provider| with(create(provider), "/customer/email", "a,b@example.com");
    let script = with(create(Yandex), "/return_urls/success", "javascript://%0aalert(1)");
    for (body, field) in [
        (two_addresses(TumiPay), "customer.email"),
        (two_addresses(OneKey), "customer.email"),
        (with_item(with(item(), "/discountedUnitPrice", "100")), "options.cart.items[0].total"),
        (with_item(with(item(), "/quantity/count", "3")), "options.cart.items[0].total"),
        (script, "return_urls.success"),
    ] {
        let problem = gateway.api().create(&body).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), [field]);
    }
    assert!(gateway.sandbox.calls().is_empty());
}

async fn a_notification_url_that_onekey_never_calls_has_a_warning(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    for (port, is_warned) in [(8443, true), (443, false), (80, false)] {
        gateway
            .configure(format!("accounts.onekey.notification_url = 'https://a.example:{port}/'"));
        let checked = gateway.run(&["check"]).await.expect(0);
        let printed = checked.stdout + &checked.stderr;
        assert_eq!(printed.contains("accounts.onekey.notification_url"), is_warned, "{printed}");
    }
}
