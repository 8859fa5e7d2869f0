//! Retention and erasure.

use std::fs;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use serde_json::json;
use sqlx::{Connection, SqliteConnection};
use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Operation::{Cancel, Create};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Deployment, Line, Receiver, Role, Topology, run_on, until};

use crate::steps::{NOTHING, Steps, each, text, with};

run_on!([sqlite, cluster]: a_resend_after_pruning_changes_nothing);
run_on!([sqlite, postgres]:
    an_event_that_a_sink_is_owed_is_not_pruned,
    an_erased_person_is_in_no_table_and_stays_out,
    an_erasure_reaches_a_request_that_was_kept_for_resending,
    an_erasure_reaches_what_a_provider_quoted_back,
    a_long_history_is_erased_in_parts_and_a_repeat_finishes_it,
);
run_on!([sqlite]: an_erasure_during_a_backup_is_answered_and_a_repeat_empties_the_log);
run_on!([rabbit_sqlite]: an_event_that_the_exchange_is_owed_is_not_pruned);

const BRIEF: &str = "retention = { deliveries = '1s', events = '1s' }";

async fn emptied(gateway: &Deployment, list: &str) {
    until(async || gateway.api().get(list).await.json["data"] == json!([])).await;
}

async fn assert_nowhere(gateway: &Deployment, details: &[&str]) {
    // SQLite could keep deleted text in free pages, or in its log.
    let files = ["subgate.db", "subgate.db-wal"].map(|name| fs::read(gateway.dir().join(name)));
    let on_disk = files.into_iter().flatten().flatten().map(char::from).collect::<String>();
    for detail in details {
        assert_eq!(gateway.database.columns_holding(detail).await, [""; 0], "{detail}");
        assert!(!on_disk.contains(detail), "{detail} is still in the file");
    }
}

async fn a_resend_after_pruning_changes_nothing(topology: Topology) {
    let gateway = Deployment::on(topology).config(BRIEF).start().await;
    let (api, webhook) = (gateway.api(), monnet_webhook(1, PHONE, "AUTHORIZED"));
    let start = api.get("/v1/events").await.expect(200);
    gateway.webhook("monnet", &webhook).await;
    let subscription = api.only("/v1/subscriptions").await;
    emptied(&gateway, "/v1/deliveries").await;
    emptied(&gateway, "/v1/events").await;
    let behind = api.get("/v1/events").query("after", text(&start["next"])).await;
    let resume_at = behind.problem(410, "cursor_pruned");

    gateway.webhook("monnet", &webhook).await;
    until(async || {
        let duplicate = [r#"outcome="duplicate""#];
        let counts = gateway
            .apis()
            .into_iter()
            .map(|api| api.metric("subgate_deliveries_total", &duplicate));
        join_all(counts).await.contains(&Some(1.0))
    })
    .await;
    assert_eq!(api.only("/v1/subscriptions").await, subscription);
    let since = api.get("/v1/events").query("after", text(&resume_at["next"])).await;
    assert_eq!(since.expect(200), json!({"data": [], "next": resume_at["next"]}));
}

async fn an_event_that_a_sink_is_owed_is_not_pruned(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|_| 500);
    let gateway =
        Deployment::on(topology).config(BRIEF).config(receiver.sink("shop")).start().await;
    gateway.webhook("monnet", &monnet_webhook(1, PHONE, "AUTHORIZED")).await;
    let owed = gateway.api().only("/v1/events").await;
    // This is younger than the event, so the event was old enough when this went.
    gateway.webhook("monnet", &monnet_webhook(1, PHONE, "AUTHORIZED")).await;
    emptied(&gateway, "/v1/deliveries").await;
    assert_eq!(gateway.api().only("/v1/events").await, owed);

    receiver.answer(|_| 200);
    gateway.api().post("/v1/sinks/shop/retry").await.expect(200);
    assert_eq!(receiver.answered(200, 1).await[0].event, owed);
    emptied(&gateway, "/v1/events").await;
}

async fn an_event_that_the_exchange_is_owed_is_not_pruned(topology: Topology) {
    let gateway = Deployment::on(topology).config(BRIEF).proxied().start().await;
    let link = gateway.broker_link.as_ref().unwrap();
    link.set(Line::Cut);
    for _ in 0..2 {
        let trigger = json!({"account": "monnet", "status": "active", "provider_id": "1"});
        gateway.api().post("/v1/triggers").json(&trigger).await.expect(200);
    }
    emptied(&gateway, "/v1/deliveries").await;
    let owed = gateway.api().only("/v1/events").await;

    link.set(Line::Open);
    assert_eq!(gateway.amqp().await.events("events.all", 1).await[0].json, owed);
    emptied(&gateway, "/v1/events").await;
}

async fn an_erased_person_is_in_no_table_and_stays_out(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let (api, database) = (gateway.api(), &gateway.database);
    let details = [PHONE, "ana@example.com", "Quispe", "45671234", "customer-7", "198.51.100.4"];
    let customer = json!({
        "phone": details[0], "email": details[1], "last_name": details[2],
        "document": {"type": "DNI", "number": details[3]}, "id": details[4], "ip": details[5],
    });
    let body = with(monnet_create(PHONE), "/customer", customer);
    let keyed = api.post("/v1/subscriptions").header("Idempotency-Key", "order-1").json(&body);
    let subscription = keyed.await.expect(201);
    let erase = || api.post("/v1/erasures").json(&json!({"phone": "+51 992 212 092"}));
    erase().await.problem(409, "subscription_live");
    gateway.play(&subscription, Action::Deny).await;
    api.reaches(&subscription, "denied").await;
    assert_eq!(gateway.hear(77, PHONE, "PAUSED").await["outcome"], "unrecognised");
    let bystander = gateway.subject_of(&gateway.hear(78, &phone(1), "DENIED").await).await;
    for detail in details {
        assert!(!database.columns_holding(detail).await.is_empty(), "{detail} was never stored");
    }

    assert_eq!(
        erase().await.expect(200),
        json!({"subscriptions": 1, "deliveries": 2, "events": 2})
    );
    gateway.play(&subscription, Action::Resend).await;
    api.listed("/v1/deliveries", 4).await;
    assert_nowhere(&gateway, &details).await;
    assert_eq!(api.reread(&subscription).await["status"], "denied");
    let types = gateway.event_types(&subscription).await;
    assert_eq!(types, ["subscription.pending", "subscription.denied"]);
    assert_eq!(api.reread(&bystander).await, bystander);
    assert_eq!(api.list(&format!("/v1/subscriptions?phone={PHONE}")).await, NOTHING);
}

async fn a_long_history_is_erased_in_parts_and_a_repeat_finishes_it(topology: Topology) {
    const CHARGES: usize = 260;
    let mut gateway = Deployment::on(topology).prepare().await;
    gateway.configure(gateway.sandbox.charges_toml(Monnet, "monnet"));
    gateway.spawn(Role::Serve).connected().await;
    let (api, database) = (gateway.api(), &gateway.database);
    let subscription = gateway.activated(Monnet).await;
    let charges = format!("/v1/subscriptions/{}/charges", text(&subscription["id"]));
    let body = json!({"amount": "1.00", "metadata": {"buyer": "Quispe"}});
    let charge = async |key: usize| {
        api.post(&charges)
            .header("Idempotency-Key", &key.to_string())
            .json(&body)
            .await
            .expect(201);
    };
    stream::iter(0..CHARGES).for_each_concurrent(8, charge).await;
    api.act(&subscription, "cancel").await.expect(200);
    let erase = || api.post("/v1/erasures").json(&json!({"phone": PHONE}));

    // The erasure fails at its last payment, as it would if the process died there.
    let last = "WHERE id = (SELECT MAX(id) FROM payments)";
    database.execute(&format!("CREATE TABLE saved AS SELECT body FROM payments {last}")).await;
    database.execute(&format!("UPDATE payments SET body = '{{}}' {last}")).await;
    erase().await.expect(500);
    let named = "SELECT id FROM events WHERE body LIKE '%Quispe%'";
    assert!(database.texts(named).await.len() < CHARGES, "no part was committed");
    database.execute(&format!("UPDATE payments SET body = (SELECT body FROM saved) {last}")).await;
    database.execute("DELETE FROM saved").await;

    let erased = erase().await.expect(200);
    assert_eq!(erased["subscriptions"], 1);
    assert!(erased["events"].as_u64() > Some(CHARGES as u64), "{erased}");
    for detail in [PHONE, "Quispe"] {
        assert_eq!(database.columns_holding(detail).await, [""; 0], "{detail}");
    }
    assert_eq!(api.list("/v1/payments").await.len(), CHARGES);
}

async fn an_erasure_reaches_a_request_that_was_kept_for_resending(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    gateway.sandbox.script(OneKey, Create, Script::answer(503, "down"), 100).unwrap();
    let unknown = api.create(&create(OneKey)).await.expect(202);
    api.act(&unknown, "release").await.expect(200);

    let erased = api.post("/v1/erasures").json(&json!({"customer_id": "c-7"})).await.expect(200);
    assert_eq!(erased["subscriptions"], 1);
    assert_nowhere(&gateway, &["11987654321", "ana@example.com", "Quispe", "12345678909"]).await;
    assert_eq!(each(&api.list("/v1/subscriptions").await, "/status"), ["abandoned"]);
}

async fn an_erasure_reaches_what_a_provider_quoted_back(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let said = format!("ana@example.com ({PHONE}) is blocked");
    let reply = json!({
        "errorCode": "B400", "errorMessage": said, "code": 300, "description": said,
        "message": said, "reasonCode": "OTHER", "reason": said,
    });
    let cancelled = gateway.activated(Monnet).await;
    gateway.script(Monnet, Cancel, Script::answer(500, &reply));
    api.act(&cancelled, "cancel").await.expect(202);
    gateway.play(&cancelled, Action::Expire).await;
    api.reaches(&cancelled, "expired").await;
    gateway.script(TumiPay, Create, Script::answer(400, json!({"message": said})));
    api.create(&create(TumiPay)).await.problem(502, "provider_misconfigured");
    for provider in Provider::ALL {
        let body = with(create(provider), "/customer/id", "c-7");
        gateway.script(provider, Create, Script::answer(422, &reply));
        api.create(&body).await.problem(422, "provider_rejected");
        gateway.sandbox.script(provider, Create, Script::answer(500, &reply), 100).unwrap();
        api.create(&body).await.expect(202);
    }
    for open in api.list("/v1/subscriptions?status=unknown").await {
        api.act(&open, "release").await.expect(200);
    }
    assert!(!gateway.database.columns_holding("is blocked").await.is_empty());

    for person in [json!({"customer_id": "c-7"}), json!({"phone": PHONE})] {
        api.post("/v1/erasures").json(&person).await.expect(200);
    }
    assert_nowhere(&gateway, &[PHONE, "ana@example.com"]).await;
}

async fn an_erasure_during_a_backup_is_answered_and_a_repeat_empties_the_log(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.hear(1, PHONE, "DENIED").await;
    let mut backup = SqliteConnection::connect(&gateway.database.url).await.unwrap();
    sqlx::raw_sql("BEGIN; SELECT * FROM subscriptions").execute(&mut backup).await.unwrap();

    let erase = || gateway.api().post("/v1/erasures").json(&json!({"phone": PHONE}));
    assert_eq!(erase().await.expect(200)["subscriptions"], 1);
    until(async || gateway.logs().contains("repeat the erasure")).await;
    backup.close().await.unwrap();
    erase().await.expect(200);
    assert_nowhere(&gateway, &[PHONE]).await;
}
