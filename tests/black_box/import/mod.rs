//! `subgate import` and `POST /v1/imports`.

mod exports;
mod files;
mod ids;
mod libreoffice;
mod limits;
mod options;
mod payments;
mod reconciling;
mod workbooks;

use std::fs;

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, phone};
use subgate_testkit::sandbox::Operation::Cancel;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::Sandbox;
use subgate_testkit::{Deployment, Finished, Running, Topology, run_on, until};

use crate::charges::charge;
use crate::steps::{NOTHING, Steps, each, faulty_fields, text};

run_on!([sqlite, postgres]:
    a_row_becomes_a_subscription_with_one_event_however_often_it_is_imported,
    an_import_that_was_killed_is_finished_by_running_it_again,
);
run_on!([sqlite]:
    every_fault_is_listed_and_nothing_is_written,
    the_api_refuses_a_page_with_an_invalid_row_unless_told_to_skip_it,
    an_imported_subscription_can_be_cancelled,
    an_imported_subscription_can_be_charged_unless_it_was_stopped,
    an_old_subscription_is_not_cancelled_in_place_of_a_newer_one,
    two_imports_of_one_number_are_not_cancelled_until_their_order_is_known,
);

/// Writes the file, and runs `subgate import` on it.
pub async fn import(gateway: &Deployment, content: impl AsRef<[u8]>, options: &str) -> Finished {
    fs::write(gateway.dir().join("rows"), content).unwrap();
    let line = format!("import rows {options}");
    gateway.run(&line.split_whitespace().collect::<Vec<_>>()).await
}

pub async fn imported(gateway: &Deployment, provider_id: &str) -> Value {
    gateway.api().only(&format!("/v1/subscriptions?provider_id={provider_id}")).await
}

#[track_caller]
pub fn assert_says(output: &str, parts: &[&str]) {
    for part in parts {
        assert!(output.contains(part), "no {part:?} in:\n{output}");
    }
}

async fn a_row_becomes_a_subscription_with_one_event_however_often_it_is_imported(
    topology: Topology,
) {
    let gateway = Deployment::start(topology).await;
    let file = "provider_id,status,phone,customer_id,email,first_name,last_name,document_type,\
        document_number,country,reference,plan_name,amount,currency,interval,interval_count,\
        charge_type,created_at,metadata.Order\n\
        007,AUTHORIZED,992 212 092,c-7,ana@example.com,Ana,Núñez,D.N.I.,01234567,pe,r-1,Премиум,29.9,\
        PEN,month,3,recurring,2026-03-05,a-1\n";
    let dry_run = import(&gateway, file, "--account monnet --dry-run").await.expect(0);
    assert_says(&dry_run.stdout, &["1 new, 0 changed", "nothing was written"]);
    assert_eq!(gateway.api().list("/v1/subscriptions").await, NOTHING);
    assert_eq!(gateway.api().list("/v1/audit").await, NOTHING);

    let first = import(&gateway, file, "--account monnet").await.expect(0);
    assert_eq!(first.stdout, "1 new, 0 changed, 0 unchanged, 0 conflicting.\n");
    assert_eq!(first.stderr, "Checked 1 of 1 row.\nSent 1 of 1 row.\n");
    assert_eq!(gateway.api().only("/v1/audit?target=monnet").await["action"], "imports.create");
    let subscription = imported(&gateway, "7").await;
    let expected = json!({
        "origin": "import", "status": "active", "provider_status": "AUTHORIZED", "reference": "r-1",
        "customer": {
            "id": "c-7", "phone": "+51992212092", "email": "ana@example.com", "first_name": "Ana",
            "last_name": "Núñez", "document": {"type": "DNI", "number": "01234567"}, "country": "PE",
        },
        "plan": {"name": "Премиум", "amount": "29.90", "currency": "PEN", "interval": {"unit": "month", "count": 3}},
        "metadata": {"Order": "a-1"}, "details": {"chargeType": "RECURRENT"},
        "created_at": "2026-03-05T05:00:00Z", "activated_at": null,
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&subscription[name], value, "{name}");
    }

    let again = import(&gateway, file, "--account monnet --json").await.expect(0).json();
    assert_eq!((&again["new"], &again["unchanged"]), (&json!(0), &json!(1)));
    assert_eq!(gateway.api().reread(&subscription).await, subscription);
    assert_eq!(gateway.event_types(&subscription).await, ["subscription.imported"]);
    assert!(gateway.sandbox.calls().is_empty());
    let active =
        async || gateway.api().metric("subgate_subscriptions", &["status=\"active\""]).await;
    until(async || active().await == Some(1.0)).await;
}

async fn an_import_that_was_killed_is_finished_by_running_it_again(topology: Topology) {
    const ROWS: usize = 2200;
    let gateway = Deployment::start(topology).await;
    let rows: String = (0..ROWS).map(|at| format!("{at},active,{}\n", phone(at))).collect();
    fs::write(gateway.dir().join("many.csv"), format!("provider_id,status,phone\n{rows}")).unwrap();
    let line = ["import", "many.csv", "--account", "monnet", "--json"];
    let mut first = Running::start(&mut gateway.command(&line));
    until(async || gateway.api().get("/v1/events?limit=1").await.json["data"] != json!([])).await;
    first.kill();

    let counts = gateway.run(&line).await.expect(0).json();
    let count = |name: &str| counts[name].as_u64().unwrap() as usize;
    assert!(count("unchanged") >= 500 && count("new") + count("unchanged") == ROWS, "{counts}");
    gateway.api().listed("/v1/subscriptions", ROWS).await;
    gateway.api().listed("/v1/events", ROWS).await;
}

async fn every_fault_is_listed_and_nothing_is_written(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let file = "provider_id,status,Celular,amount,created_at,first_name,Notas\n\
        1,active,992212092,29.90,2026-01-05,\"Ana\nMaría\",x\n\
        \n\
        2,active,5.19922E+10,1.500,05/06/2026,Eva,x\n\
        3,vigente,12,#REF!,2099-01-01,Eva,x\n\
        4,active,992212094,29,90,2026-01-05,Eva,x\n\
        5,active,992212095,,,,\n\
        5,cancelled,992212095,,,,\n\
        6,cancelled,992212096,,,,\n\
        6,cancelled,992212096,,,,\n\
        Total,,,59.80,,,\n";
    let options = "--account monnet --map Celular=phone";
    let refused = import(&gateway, file, options).await.expect(6);
    assert_says(
        &refused.stderr,
        &[
            "not imported: \"Notas\"",
            "row 4, column C (Celular): phone \"5.19922E+10\" was rounded",
            "row 4, column D (amount): amount \"1.500\" has one separator",
            "row 4, column E (created_at): created_at \"05/06/2026\" can be read as more than one",
            "row 5, column B (status): status \"vigente\" must be one of",
            "row 5, column C (Celular): phone \"12\" is not a valid",
            "row 5, column D (amount): amount \"#REF!\" is a spreadsheet's error",
            "row 5, column E (created_at): created_at \"2099-01-01\" is in the future",
            "row 6: it has more cells than the header",
            "row 7, column A (provider_id): provider_id \"5\" is also in row 8",
            "row 8, column A (provider_id): provider_id \"5\" is also in row 7",
            "row 11: it is a row of totals",
            "6 rows cannot be used, so nothing was imported",
        ],
    );
    assert_eq!(gateway.api().list("/v1/subscriptions").await, NOTHING);

    let rest = import(&gateway, file, &format!("{options} --skip-invalid")).await.expect(0);
    assert_eq!(rest.stdout, "2 new, 0 changed, 1 unchanged, 0 conflicting, 6 invalid.\n");
    assert_eq!(each(&gateway.api().list("/v1/subscriptions").await, "/provider_id"), ["6", "1"]);
}

async fn the_api_refuses_a_page_with_an_invalid_row_unless_told_to_skip_it(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let mut page = json!({"account": "onekey", "rows": [
        {"provider_id": 12345678901234567890_u64, "status": "TERMINATED", "metadata": {"a": 1}},
        {"provider_id": "2", "status": "creating", "amount": "10", "colour": "red"},
        {"provider_id": "12345678901234567890", "status": "active"},
    ]});
    let refused = gateway.api().post("/v1/imports").json(&page).await;
    assert_eq!(
        faulty_fields(&refused.problem(422, "invalid_request")),
        ["rows[1].colour", "rows[1].currency", "rows[1].status", "rows[2].provider_id"]
    );
    assert_eq!(gateway.api().list("/v1/subscriptions").await, NOTHING);

    page["skip_invalid"] = json!(true);
    let answer = gateway.api().post("/v1/imports").json(&page).await.expect(200);
    assert_eq!(each(answer["rows"].as_array().unwrap(), "/outcome"), ["new", "invalid", "invalid"]);
    let subscription = imported(&gateway, "12345678901234567890").await;
    assert_eq!(subscription["id"], answer["rows"][0]["subscription_id"]);
    assert_eq!(
        (&subscription["status"], &subscription["metadata"]["a"]),
        (&json!("expired"), &json!("1"))
    );
}

async fn an_imported_subscription_can_be_cancelled(topology: Topology) {
    let old = Deployment::start(topology).await;
    for provider in [Monnet, OneKey, TumiPay] {
        let provider_id = text(&old.activated(provider).await["provider_id"]).to_owned();
        let account = old.sandbox.account_toml(provider, "moved");
        let new = Deployment::on(topology).config(account).start().await;
        let file = format!("provider_id,status,phone\n{provider_id},active,+51{PHONE}");
        import(&new, file, "--account moved").await.expect(0);

        let cancelled =
            new.api().act(&imported(&new, &provider_id).await, "cancel").await.expect(200);
        assert_eq!(cancelled["status"], "cancelled", "{provider}");
        assert_eq!(old.sandbox.calls_to(provider, Cancel).len(), 1);
    }
}

async fn an_imported_subscription_can_be_charged_unless_it_was_stopped(topology: Topology) {
    let old = Deployment::start(topology).await;
    for (debits, provider) in (1..).zip([Monnet, TumiPay, Yandex]) {
        let original = old.activated(provider).await;
        let settings = [Sandbox::account_toml, Sandbox::charges_toml];
        let settings = settings.map(|toml| toml(&old.sandbox, provider, "moved")).join("\n");
        let new = Deployment::on(topology).config(settings).start().await;
        let move_over = async || {
            let export = ["export", "subscriptions", "--account", &provider.to_string()];
            let file = old.run(&export).await.expect(0).stdout;
            import(&new, file, "--account moved --map account=-").await.expect(0);
            imported(&new, text(&original["provider_id"])).await
        };
        let moved = move_over().await;
        charge(&new, &moved, "june", json!({"amount": "30"})).await.expect(201);
        let ledger = old.sandbox.debits();
        assert_eq!(ledger.len(), debits);
        assert_eq!(ledger[debits - 1].subscription_id, text(&moved["provider_id"]));

        old.api().act(&original, "stop").await.expect(200);
        let stopped = move_over().await;
        charge(&new, &stopped, "july", json!({"amount": "30"})).await.problem(409, "wrong_state");
    }
}

async fn an_old_subscription_is_not_cancelled_in_place_of_a_newer_one(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let newer = gateway.activated(Monnet).await;
    let file = format!("provider_id,status,phone,created_at\n7,active,{PHONE},2025-01-01");
    import(&gateway, file, "--account monnet").await.expect(0);
    let refused = gateway.api().act(&imported(&gateway, "7").await, "cancel").await;
    assert_says(text(&refused.problem(409, "wrong_state")["detail"]), &[text(&newer["id"])]);
}

async fn two_imports_of_one_number_are_not_cancelled_until_their_order_is_known(
    topology: Topology,
) {
    let gateway = Deployment::start(topology).await;
    for (newer_at, older_at, refusal) in [
        ("", "", "may be newer"),
        ("2025-01-01", "2025-01-01", "may be newer"),
        ("2025-01-01 12:00", "2025-01-01 09:00", "which is newer"),
    ] {
        let file = format!(
            "provider_id,status,phone,created_at\n2,active,{PHONE},{newer_at}\n1,active,{PHONE},{older_at}"
        );
        import(&gateway, file, "--account monnet").await.expect(0);
        let refused = gateway.api().act(&imported(&gateway, "1").await, "cancel").await;
        assert_says(text(&refused.problem(409, "wrong_state")["detail"]), &[refusal]);
    }
    gateway.api().act(&imported(&gateway, "2").await, "cancel").await;
    assert_eq!(gateway.sandbox.calls_to(Monnet, Cancel).len(), 1);
}
