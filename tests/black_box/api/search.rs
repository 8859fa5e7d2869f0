//! Finding a customer, in the API, the command line and the console's search box.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_create, phone};
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{Deployment, Topology, eventually, run_on};

use crate::console::operator::{Operator, assert_says, page_of};
use crate::steps::{NOTHING, Steps, each, text, with};

run_on!([sqlite, postgres]:
    a_customer_is_found_as_people_type_them,
    an_erased_customer_is_found_no_more,
    subscriptions_from_before_the_index_are_added_to_it,
    event_and_payment_ids_lead_to_their_subscription,
);
run_on!([sqlite]:
    an_empty_search_is_refused,
    a_webhook_with_only_a_phone_writes_no_term_and_its_customer_id_is_found,
);

async fn customer(gateway: &Deployment, index: usize, mut customer: Value) -> Value {
    customer["phone"] = phone(index).into();
    gateway.created(&with(monnet_create(PHONE), "/customer", customer)).await
}

async fn nunez(gateway: &Deployment) -> Value {
    let details = json!({
        "id": "C-7", "first_name": "María José", "last_name": "Núñez-O'Brien",
        "email": "Maria+Shop@Example.com", "document": {"type": "CPF", "number": "123.456.789-09"},
    });
    customer(gateway, 1, details).await
}

async fn found(gateway: &Deployment, filter: &str, value: &str) -> Vec<Value> {
    let page = gateway.api().get("/v1/subscriptions").query(filter, value).await.expect(200);
    each(page["data"].as_array().unwrap(), "/id")
}

async fn a_customer_is_found_as_people_type_them(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let maria = nunez(&gateway).await;
    let pyotr = customer(&gateway, 2, json!({"first_name": "Пётр", "last_name": "Weiß"})).await;
    let mario = customer(&gateway, 3, json!({"first_name": "Mario", "last_name": "Anúñez"})).await;
    let mut operator = Operator::at(&gateway);
    for (filter, value, expected) in [
        ("name", "nunez", vec![&maria]),
        ("name", "NÚÑ", vec![&maria]),
        ("name", "Nu\u{301}n\u{303}ez, maria", vec![&maria]),
        ("name", "o’brien", vec![&maria]),
        ("name", "mari", vec![&mario, &maria]),
        ("name", "mario nunez", vec![]),
        ("name", "m%a_", vec![&mario]),
        ("name", "петр", vec![&pyotr]),
        ("name", "WEISS", vec![&pyotr]),
        ("email", " maria+shop@example.COM ", vec![&maria]),
        ("email", "maria+shop@example", vec![]),
        ("document", "12345678909", vec![&maria]),
        ("document", "123456789", vec![]),
        ("customer_id", "C-7", vec![&maria]),
    ] {
        let ids: Vec<_> = expected.iter().map(|it| it["id"].clone()).collect();
        assert_eq!(found(&gateway, filter, value).await, ids, "{filter}={value}");
        let page =
            operator.send(operator.client.get("/subscriptions").query("q", value)).await.text;
        assert_eq!(page.matches("class=\"row\"").count(), expected.len(), "{value}");
        assert!(expected.iter().all(|it| page.contains(&page_of(it))), "{value}");
    }
    let api = gateway.api();
    api.only("/v1/subscriptions?email=maria+shop@example.com").await;
    assert_eq!(api.only("/v1/subscriptions?name=mari&customer_id=C-7").await["id"], maria["id"]);
    assert_eq!(api.list("/v1/subscriptions?name=mari&status=active").await, NOTHING);
    let first = api.get("/v1/subscriptions?name=mari&limit=1").await.expect(200);
    let next = format!("/v1/subscriptions?name=mari&after={}", text(&first["next"]));
    assert_eq!(api.only(&next).await["id"], maria["id"]);
    let listed = gateway.run(&["subscriptions", "list", "--name", "nunez"]).await.expect(0);
    assert_says(&listed.stdout, &[text(&maria["id"]), "Núñez"]);
}

async fn an_empty_search_is_refused(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for query in ["email=", "customer_id=", "document=%20", "name=", "name=%25", "document=-"] {
        let reply = gateway.api().get(&format!("/v1/subscriptions?{query}")).await;
        let problem = reply.problem(422, "invalid_request");
        assert_eq!(problem["errors"][0]["field"], query.split('=').next().unwrap());
    }
    gateway.run(&["subscriptions", "list", "--email", ""]).await.expect(6);
}

async fn an_erased_customer_is_found_no_more(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let maria = nunez(&gateway).await;
    gateway.api().act(&maria, "release").await.expect(200);
    assert_eq!(found(&gateway, "name", "nunez").await, [maria["id"].clone()]);
    gateway.api().post("/v1/erasures").json(&json!({"customer_id": "C-7"})).await.expect(200);
    assert_eq!(found(&gateway, "name", "nunez").await, NOTHING);
    assert_eq!(gateway.database.texts("SELECT term FROM search_terms").await, [""; 0]);
}

async fn subscriptions_from_before_the_index_are_added_to_it(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    let maria = nunez(&gateway).await;
    // More than one batch comes before her.
    let copies = "WITH RECURSIVE copies (n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM copies WHERE n < 2200)
        INSERT INTO subscriptions (id, account, status, body, workings)
        SELECT 'sub_000000000000000000000' || n || '0', account, status,
            REPLACE(REPLACE(body, id, 'sub_000000000000000000000' || n || '0'), 'Núñez', 'Quispe'), workings
        FROM copies, subscriptions";
    for statement in
        [copies, "DELETE FROM search_terms", "INSERT INTO search_backfill VALUES ('', NULL)"]
    {
        gateway.database.execute(statement).await;
    }
    let behind = gateway.api().get("/v1/subscriptions?name=nunez").await.expect(200);
    assert_says(text(&behind["warnings"][0]["message"]), &["still being indexed"]);

    gateway.restart().await;
    let search = async || gateway.api().get("/v1/subscriptions?name=nunez").await.expect(200);
    let page =
        eventually(async || Some(search().await).filter(|it| it["warnings"].is_null())).await;
    assert_eq!(each(page["data"].as_array().unwrap(), "/id"), [maria["id"].clone()]);
    assert_eq!(gateway.api().list("/v1/subscriptions?name=quispe").await.len(), 1201);
}

async fn a_webhook_with_only_a_phone_writes_no_term_and_its_customer_id_is_found(
    topology: Topology,
) {
    let gateway = Deployment::start(topology).await;
    let delivery = gateway.hear(900, PHONE, "AUTHORIZED").await;
    gateway.created(&monnet_create(PHONE)).await;
    assert_eq!(gateway.database.texts("SELECT term FROM search_terms").await, [""; 0]);
    assert_eq!(found(&gateway, "customer_id", PHONE).await, [delivery["subscription_id"].clone()]);
}

async fn event_and_payment_ids_lead_to_their_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.created(&create(Provider::Monnet)).await;
    let subscription = gateway.activated(Provider::OneKey).await;
    let payment = gateway.api().only("/v1/payments").await;
    let mut operator = Operator::at(&gateway);
    let events = gateway.api().list("/v1/events").await;
    for event in &events {
        let id = text(&event["id"]);
        assert_eq!(gateway.api().get(&format!("/v1/events/{id}")).await.expect(200), *event);
        let reply = operator.get(&format!("/subscriptions?q={id}")).await;
        assert_eq!(
            reply.header("location"),
            format!("/subscriptions/{}#{id}", text(&event["subject"]))
        );
    }
    let shown = gateway.run(&["events", "show", text(&events[0]["id"])]).await.expect(0);
    assert_says(&shown.stdout, &["subscription.pending"]);
    gateway.run(&["events", "show", "evt_0pfdsmh7u0b3o0000003lq9d1k"]).await.expect(5);

    let reply = operator.get(&format!("/subscriptions?q={}", text(&payment["id"]))).await;
    assert_says(&operator.page(reply.header("location")).await, &[text(&subscription["id"])]);
    let by_number = format!("/subscriptions?q={}", text(&payment["provider_id"]));
    assert_says(&operator.page(&by_number).await, &[&page_of(&subscription)]);
}
