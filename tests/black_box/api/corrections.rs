//! A person's correction of a status, and the commands that show what happened.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::sandbox::{Operation, Script};
use subgate_testkit::{Deployment, Reply, Topology, run_on};

use crate::steps::{NOTHING, Steps, attention_codes, each, faulty_fields, text};

run_on!([sqlite, postgres]:
    a_correction_moves_down_the_ladder_with_a_marked_event_and_an_audit_entry,
    a_lost_create_is_given_its_id_and_then_hears_webhooks,
);
run_on!([sqlite]:
    a_correction_back_to_pending_holds_the_number_again,
    a_subscription_made_from_options_is_shown_by_its_reference_with_its_history,
);

async fn correct(gateway: &Deployment, subscription: &Value, body: Value) -> Reply {
    let path = format!("/v1/subscriptions/{}/correct", text(&subscription["id"]));
    gateway.api().post(&path).json(&body).await
}

async fn a_correction_moves_down_the_ladder_with_a_marked_event_and_an_audit_entry(
    topology: Topology,
) {
    let gateway = Deployment::start(topology).await;
    let active = gateway.subject_of(&gateway.hear(1, PHONE, "AUTHORIZED").await).await;
    gateway.hear(1, PHONE, "CANCELLED").await;
    let refused = correct(&gateway, &active, json!({"status": "unknown"})).await;
    assert_eq!(faulty_fields(&refused.problem(422, "invalid_request")), ["note", "status"]);

    let id = text(&active["id"]);
    let line =
        ["subscriptions", "correct", id, "--status", "active", "--note", "Ticket 7", "--json"];
    for _ in 0..2 {
        let corrected = gateway.run(&line).await.expect(0).json();
        assert_eq!((&corrected["status"], &corrected["version"]), (&json!("active"), &json!(3)));
        assert_eq!(corrected["activated_at"], active["activated_at"]);
    }
    let events = gateway.api().list("/v1/events").await;
    assert_eq!(each(&events, "/corrected"), [json!(null), json!(null), json!(true)]);
    assert_eq!(events[2]["type"], "subscription.active");
    assert_eq!(events[2]["data"]["previous_status"], "cancelled");
    let entry = gateway.api().list("/v1/audit").await.remove(0);
    assert_eq!(
        [&entry["action"], &entry["target"], &entry["note"]],
        ["subscriptions.correct", id, "Ticket 7"]
    );
}

async fn a_lost_create_is_given_its_id_and_then_hears_webhooks(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.hear(40, &phone(1), "AUTHORIZED").await;
    gateway.script(
        Monnet,
        Operation::Create,
        Script::Answer { status: 500, body: String::new(), retry_after: None },
    );
    let lost = gateway.api().create(&monnet_create(PHONE)).await.expect(202);
    for provider_id in [None, Some("40")] {
        let body = json!({"status": "active", "note": "n", "provider_id": provider_id});
        correct(&gateway, &lost, body).await.problem(409, "wrong_state");
    }
    let body = json!({"status": "active", "note": "n", "provider_id": 41});
    let corrected = correct(&gateway, &lost, body).await.expect(200);
    assert_eq!(attention_codes(&corrected), NOTHING);
    assert_eq!(corrected["error"], json!(null));
    assert_eq!(gateway.hear(41, PHONE, "CANCELLED").await["subscription_id"], lost["id"]);
    gateway.created(&monnet_create(PHONE)).await;
}

async fn a_correction_back_to_pending_holds_the_number_again(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let denied = gateway.subject_of(&gateway.hear(1, PHONE, "DENIED").await).await;
    correct(&gateway, &denied, json!({"status": "pending", "note": "n"})).await.expect(200);
    gateway.api().create(&monnet_create(PHONE)).await.problem(409, "request_pending");
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    assert_eq!(attention_codes(&gateway.api().reaches(&denied, "active").await), NOTHING);
}

async fn a_subscription_made_from_options_is_shown_by_its_reference_with_its_history(
    topology: Topology,
) {
    let gateway = Deployment::start(topology).await;
    let run = async |line: &str| gateway.run(&line.split_whitespace().collect::<Vec<_>>()).await;
    let created = run(
        "subscriptions create --account onekey --reference order-7 --customer-id c-7 \
        --phone 11987654321 --country BR --email ana@example.com --first-name Ana --last-name Souza \
        --document-type CPF --document-number 12345678909 --ip 198.51.100.4 --plan Premium \
        --amount 70 --currency BRL --interval month --start-date 2099-01-01 \
        --success-url https://example.com/ok --error-url https://example.com/no \
        --option plan_unit=12 --option auto_renewal=true --json",
    );
    let created = created.await.expect(0).json();
    assert_eq!(created["customer"]["document"], json!({"type": "CPF", "number": "12345678909"}));
    assert_eq!(created["plan"]["start_date"], "2099-01-01");

    let shown = run("subscriptions show order-7").await.expect(0).stdout;
    let (record, history) = shown.split_once("\n\n").unwrap();
    assert!(record.contains(text(&created["id"])), "{shown}");
    let entries: Vec<_> =
        history.lines().filter_map(|line| line.split_whitespace().nth(1)).collect();
    assert_eq!(entries, ["WHAT", "create", "reply", "subscription.pending"]);

    run(&format!("subscriptions create --account monnet --phone {PHONE} --reference order-7"))
        .await
        .expect(0);
    run("subscriptions show order-7").await.expect(6);
    run("subscriptions show order-8").await.expect(5);
    let narrowed = run("subscriptions show order-7 --account onekey --json").await.expect(0);
    assert_eq!(narrowed.json()["id"], created["id"]);
}
