//! Totals, and the filters that finance needs.

use std::path::Path;

use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};
use subgate_domain::PaymentId;
use subgate_testkit::sandbox::Provider::{TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Operation, Script};
use subgate_testkit::{Deployment, Role, Topology, run_on};

use super::{PAYMENTS, becomes, correct, path, state};
use crate::charges::{charge, charging};
use crate::console::operator::{Operator, assert_says};
use crate::deploy::upgrade::{FIXTURES, put_database};
use crate::steps::{NOTHING, Steps, each, text};

run_on!([sqlite]: totals_follow_each_payments_latest_state_everywhere);
run_on!([sqlite, postgres]: an_earlier_releases_payments_are_added_up_again_and_can_be_filtered);

/// `COP collected refunded charged_back declined not_completed`, for each currency.
async fn totals(gateway: &Deployment, query: &str) -> Vec<String> {
    let totals = gateway.api().get(&format!("{PAYMENTS}/totals?{query}")).await.expect(200);
    let names = ["currency", "collected", "refunded", "charged_back", "declined", "not_completed"];
    let line = |it: &Value| names.map(|name| text(&it[name])).join(" ");
    totals["data"].as_array().unwrap().iter().map(line).collect()
}

async fn totals_follow_each_payments_latest_state_everywhere(topology: Topology) {
    let gateway = charging(topology, &[TumiPay, Yandex], "").await;
    let wallet = gateway.activated(Yandex).await;
    gateway.shows(PAYMENTS, "/amount", "299.00").await;
    let amount = |amount: &str| json!({"amount": amount});
    gateway.script(Yandex, Operation::Charge, Script::decline());
    charge(&gateway, &wallet, "late", amount("10")).await;
    let late = gateway.shows(PAYMENTS, "/status", "failed").await;
    assert_eq!(totals(&gateway, "").await, ["RUB 299.00 0.00 0.00 10.00 0.00"]);
    gateway.play(&wallet, Action::PayFailed).await;
    becomes(&gateway, &late, "succeeded").await;
    let returned = charge(&gateway, &wallet, "returned", amount("200")).await.expect(201);
    becomes(&gateway, &returned, "succeeded").await;
    gateway.play(&wallet, Action::Refund).await;
    becomes(&gateway, &returned, "refunded, provider 200.00 succeeded").await;

    let card = gateway.activated(TumiPay).await;
    let disputed = charge(&gateway, &card, "disputed", amount("500")).await.expect(201);
    correct(&gateway, &disputed, "charged_back", Some("100")).await.expect(200);
    gateway.script(TumiPay, Operation::Charge, Script::HangUp);
    let uncaptured = charge(&gateway, &card, "uncaptured", amount("40")).await.expect(202);
    correct(&gateway, &uncaptured, "failed", None).await.expect(200);

    let (pesos, roubles) =
        ("COP 0.00 100.00 400.00 0.00 40.00", "RUB 309.00 200.00 0.00 0.00 0.00");
    assert_eq!(totals(&gateway, "").await, [pesos, roubles]);
    assert_eq!(totals(&gateway, "since=2d&account=yandex").await, [roubles]);
    let (start, end) = (text(&late["created_at"]), text(&disputed["created_at"]));
    assert_eq!(
        totals(&gateway, &format!("since={start}&until={end}")).await,
        ["RUB 10.00 200.00 0.00 0.00 0.00"]
    );

    let printed =
        gateway.run(&["payments", "totals", "--account", "yandex"]).await.expect(0).stdout;
    assert_eq!(printed.split_whitespace().skip(6).collect::<Vec<_>>().join(" "), roubles);
    let shown = [
        "Collected</dt><dd>309.00 RUB in 2 payments<",
        "Refunded</dt><dd>200.00 RUB in 1 payment<",
        "Declined</dt><dd>nothing<",
    ];
    for page in ["/", "/payments?account=yandex&since=2020-01-01"] {
        assert_says(&Operator::at(&gateway).page(page).await, &shown);
    }
}

/// A row as 0.2.0 stored it, created this many minutes into 2026 and changed on 5 March.
fn old_row(minutes: i64, fields: Value) -> String {
    let created_at = "2026-01-01T00:00:00.25Z".parse::<Timestamp>().unwrap() + minutes.minutes();
    let (id, number) = (PaymentId::new(created_at), format!("old-{minutes}"));
    let mut body = json!({
        "id": id, "account": "old", "provider_id": number, "subscription_id": null,
        "status": "succeeded", "provider_status": null, "amount": "10.00", "currency": "PEN",
        "created_at": created_at, "updated_at": "2026-03-05T10:00:00.5Z",
    });
    body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    format!("('{id}', 'old', '{number}', '{body}')")
}

async fn an_earlier_releases_payments_are_added_up_again_and_can_be_filtered(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    let file = if topology.has_postgres() { "0.2.0/postgres.sql" } else { "0.2.0/sqlite.db" };
    put_database(&gateway, topology, &Path::new(FIXTURES).join(file)).await;
    let failed = |code| json!({"status": "failed", "error": {"code": code, "message": null, "retry": "later"}});
    let report = |id, word, completed| {
        let refund = json!({"provider_id": id, "payment": "1", "provider_status": word, "completed": completed, "amount": "4.00"});
        json!(["2026-03-04T00:00:00Z", refund])
    };
    let refunds = json!({"1": report("1", "REJECTED", false), "2": report("2", "COMPLETED", true)});
    let rows = [
        old_row(10, json!({"updated_at": "2026-01-01T00:10:01Z"})),
        old_row(50, json!({"refunded_amount": "2.50"})),
        old_row(70, json!({"status": "refunded", "amount": "200.00"})),
        old_row(80, json!({"refunded_amount": "4.00", "workings": {"refunds": refunds}})),
        old_row(130, failed("9051")),
        old_row(140, failed("not_captured")),
        old_row(150, json!({"status": "pending"})),
        old_row(160, json!({"amount": null})),
        old_row(170, json!({"amount": "999999999999999.00"})),
        old_row(180, json!({"amount": "1500", "currency": "CLP"})),
    ];
    let insert =
        format!("INSERT INTO payments (id, account, provider_id, body) VALUES {}", rows.join(", "));
    gateway.database.execute(&insert).await;
    gateway.spawn(Role::Serve).connected().await;

    let all = ["CLP 1500 0 0 0 0", "PEN 23.50 206.50 0.00 10.00 10.00"];
    assert_eq!(totals(&gateway, "account=old").await, all);
    let unknown = gateway.api().get("/v1/payments/totals?account=old").await.expect(200);
    assert_eq!(unknown["without_amount"], 2);
    // Parts of hours are added up from the payments, and whole hours from what the migration stored.
    for (since, until, expected) in [
        ("00:30:00", "02:15:00", "PEN 13.50 206.50 0.00 10.00 0.00"),
        ("01:00:00", "02:00:00", "PEN 6.00 204.00 0.00 0.00 0.00"),
        ("01:15:00", "01:45:00", "PEN 6.00 4.00 0.00 0.00 0.00"),
        ("00:30:00", "01:15:00", "PEN 7.50 202.50 0.00 0.00 0.00"),
    ] {
        let query = format!("since=2026-01-01T{since}Z&until=2026-01-01T{until}Z");
        assert_eq!(totals(&gateway, &query).await, [expected], "{query}");
    }

    let old =
        async |minutes| gateway.api().only(&format!("{PAYMENTS}?provider_id=old-{minutes}")).await;
    assert_eq!(state(&old(70).await), "refunded, provider 200.00 succeeded");
    let listed = old(80).await;
    assert_eq!(state(&listed), "succeeded, provider 4.00 failed, provider 4.00 succeeded");
    assert_eq!(listed["paid_at"], listed["created_at"]);
    assert_eq!(gateway.api().get(&path(&listed)).await.expect(200), listed, "the ids stay");

    let updated = |since: &str| format!("{PAYMENTS}?account=old&updated_since={since}");
    assert_eq!(gateway.api().list(&updated("2026-03-05T10:00:00.5Z")).await.len(), 9);
    assert_eq!(gateway.api().list(&updated("2026-03-05T10:00:00.501Z")).await, NOTHING);
    // The third page has a payment that was created since, and one that was only changed.
    let (mut numbers, mut after) = (Vec::new(), json!(""));
    while let Some(cursor) = after.as_str() {
        let path = format!("{}&limit=2&after={cursor}", updated("2026-01-01T02:15:00Z"));
        let mut page = gateway.api().get(&path).await.expect(200);
        numbers.extend(each(page["data"].as_array().unwrap(), "/provider_id"));
        after = page["next"].take();
    }
    assert_eq!(numbers, [180, 170, 160, 150, 140, 130, 80, 70, 50].map(|it| format!("old-{it}")));

    // What the migration counted is exactly what a later change takes out again.
    for minutes in [10, 50, 70, 80, 160, 170, 180] {
        correct(&gateway, &old(minutes).await, "failed", None).await.expect(200);
    }
    assert_eq!(
        totals(&gateway, "account=old").await,
        ["CLP 0 0 0 0 1500", "PEN 0.00 0.00 0.00 10.00 240.00"]
    );
    assert_eq!(gateway.api().list(&updated("1h")).await.len(), 7);
}
