//! A subscription's `revision`, `If-Match`, and the update of its details.

use reqwest::Method;
use serde_json::{Value, json};
use subgate_testkit::sandbox::Operation::{Cancel, Charge};
use subgate_testkit::sandbox::Provider::{Monnet, TumiPay};
use subgate_testkit::{Deployment, Request, Topology, run_on};

use crate::charges::{charge, charging};
use crate::console::operator::{Operator, page_of};
use crate::steps::{Steps, faulty_fields, text};

run_on!([sqlite, postgres]: of_writes_with_one_revision_only_one_is_made);
run_on!([sqlite]:
    an_update_changes_what_it_names_and_later_charges_have_it,
    a_bad_update_gets_every_fault_and_changes_nothing,
    the_revision_rises_with_each_change_and_with_nothing_else,
    the_command_and_the_console_update_and_clear,
);

fn path(subscription: &Value, rest: &str) -> String {
    format!("/v1/subscriptions/{}{rest}", text(&subscription["id"]))
}

fn patch(gateway: &Deployment, subscription: &Value, body: Value) -> Request {
    gateway.api().request(Method::PATCH, &path(subscription, "")).json(&body)
}

fn revision(subscription: &Value) -> u64 {
    subscription["revision"].as_u64().unwrap()
}

async fn an_update_changes_what_it_names_and_later_charges_have_it(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let (api, before) = (gateway.api(), gateway.activated(Monnet).await);
    let first = json!({"customer": {"id": "c-1", "first_name": "Ñusta"}, "plan": {"name": "Oro"},
        "metadata": {"a": "1", "b": "2"}});
    patch(&gateway, &before, first).await.expect(200);
    let second = json!({"customer": {"id": null, "email": "nusta@example.com"},
        "metadata": {"a": null}, "note": "Ticket 7"});
    let updated = patch(&gateway, &before, second.clone()).await.expect(200);
    let customer = &updated["customer"];
    assert_eq!(
        json!([customer["id"], customer["first_name"], updated["plan"]["name"]]),
        json!([null, "Ñusta", "Oro"])
    );
    assert_eq!([&updated["metadata"]["a"], &updated["metadata"]["b"]], [&json!(null), &json!("2")]);
    assert_eq!(customer["phone"], before["customer"]["phone"]);
    assert_eq!(patch(&gateway, &before, second).await.expect(200), updated);

    let event = api.list("/v1/events").await.pop().unwrap();
    assert_eq!(
        (text(&event["type"]), &event["data"]["subscription"]),
        ("subscription.updated", &updated)
    );
    assert_eq!(api.only("/v1/subscriptions?name=nusta").await, updated);
    assert_eq!(api.list("/v1/audit").await[0]["note"], "Ticket 7");
    charge(&gateway, &updated, "a", json!({"amount": "30"})).await;
    let sent = gateway.calls(Monnet, Charge, 1).await[0].json();
    assert_eq!(sent["payinCustomerEmail"], "nusta@example.com");
}

async fn a_bad_update_gets_every_fault_and_changes_nothing(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let before = gateway.activated(Monnet).await;
    let bad = json!({"customer": {"phone": "999888777", "email": "x", "first_name": "", "id": "ok"},
        "plan": {"amount": "1"}, "status": "active"});
    let problem = patch(&gateway, &before, bad).await.problem(422, "invalid_request");
    let expected =
        ["customer.email", "customer.first_name", "customer.phone", "plan.amount", "status"];
    assert_eq!(faulty_fields(&problem), expected);
    patch(&gateway, &before, json!({})).await.problem(422, "invalid_request");
    let name = json!({"plan": {"name": "Oro"}});
    let unreadable = patch(&gateway, &before, name.clone()).header("If-Match", "soon").await;
    assert_eq!(faulty_fields(&unreadable.problem(422, "invalid_request")), ["If-Match"]);
    assert_eq!(gateway.api().reread(&before).await, before);

    gateway.api().act(&before, "cancel").await.expect(200);
    let erasure = json!({"phone": before["customer"]["phone"]});
    gateway.api().post("/v1/erasures").json(&erasure).await.expect(200);
    patch(&gateway, &before, name).await.problem(409, "wrong_state");
}

async fn the_revision_rises_with_each_change_and_with_nothing_else(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let (api, active) = (gateway.api(), gateway.activated(TumiPay).await);
    api.act(&active, "dismiss").await.expect(200);
    let shown = api.get(&path(&active, "")).await;
    assert_eq!(shown.header("etag"), format!("\"{}\"", revision(&active)));

    let terms = json!({"first_charge_on": &(jiff::Timestamp::now() + jiff::SignedDuration::from_hours(200)).to_string()[..10]});
    let set = api.request(Method::PUT, &path(&active, "/schedule")).json(&terms);
    assert!(set.await.status < 300);
    api.act(&active, "schedule/pause").await.expect(200);
    let stale =
        api.post(&path(&active, "/schedule/resume")).header("If-Match", shown.header("etag"));
    let now = stale.await.problem(412, "precondition_failed")["subscription"].take();
    assert_eq!(now["schedule"]["status"], "paused");

    let events = api.list("/v1/events").await;
    let copies: Vec<_> = events.iter().map(|event| &event["data"]["subscription"]).collect();
    for pair in copies.windows(2) {
        assert_eq!(revision(pair[0]) < revision(pair[1]), pair[0] != pair[1], "{pair:?}");
    }
    assert_eq!(copies.last(), Some(&&now));

    let cancel = |revision: u64| {
        api.post(&path(&active, "/cancel")).header("If-Match", &revision.to_string())
    };
    cancel(revision(&active)).await.problem(412, "precondition_failed");
    assert!(gateway.sandbox.calls_to(TumiPay, Cancel).is_empty());
    assert_eq!(cancel(revision(&now)).await.expect(200)["status"], "cancelled");
}

async fn of_writes_with_one_revision_only_one_is_made(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let active = gateway.activated(Monnet).await;
    let tag = format!("\"{}\"", revision(&active));
    let writes = (0..16).map(|n| {
        patch(&gateway, &active, json!({"metadata": {"n": n}}))
            .header("If-Match", &tag)
            .into_future()
    });
    let mut statuses: Vec<_> =
        futures_util::future::join_all(writes).await.iter().map(|it| it.status).collect();
    statuses.sort();
    assert_eq!(statuses[..2], [200, 412]);
    assert_eq!(statuses.last(), Some(&412));
    assert_eq!(revision(&gateway.api().reread(&active).await), revision(&active) + 1);
}

async fn the_command_and_the_console_update_and_clear(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let active = gateway.activated(Monnet).await;
    let run = async |options: &str| {
        let line = format!("subscriptions update {} --json {options}", text(&active["id"]));
        gateway.run(&line.split(' ').collect::<Vec<_>>()).await
    };
    run("--email a@example.com --plan Oro --metadata a=1 --metadata b=2").await.expect(0);
    let updated = run("--clear email --clear metadata.a").await.expect(0).json();
    let kept =
        json!([updated["customer"]["email"], updated["metadata"]["a"], updated["plan"]["name"]]);
    assert_eq!(kept, json!([null, null, "Oro"]));
    assert!(run("--plan Plata --if-revision 1").await.said().contains("has changed"));
    assert!(run("--plan Plata --clear plan").await.said().contains("--clear"));

    let mut operator = Operator::at(&gateway);
    let link = operator.link(&page_of(&active), "update").await;
    assert!(operator.page(&link).await.contains(r#"value="Oro""#));
    let token = operator.token(&link).await;
    let fields =
        format!(r#"token={token}&customer.first_name=Eva&plan.name=&metadata={{"c":"3"}}"#);
    assert_eq!(operator.send(gateway.api().post(&link).body(fields)).await.status, 303);
    let now = gateway.api().reread(&active).await;
    let shown = json!([now["customer"]["first_name"], now["plan"]["name"], now["metadata"]]);
    assert_eq!(shown, json!(["Eva", null, {"c": "3"}]));
}
