//! `subgate export`, and importing what it wrote.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};
use subgate_testkit::bodies::{monnet_create, phone};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay};
use subgate_testkit::sandbox::{Operation, Script};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::charges::charging;
use crate::console::operator::{Operator, between};
use crate::import::import;
use crate::schedules;
use crate::steps::{Steps, each, text};

run_on!([sqlite, postgres]:
    a_file_of_several_pages_has_each_match_once,
    a_refund_is_exported_with_its_own_month,
);
run_on!([sqlite]:
    no_cell_is_a_formula_and_both_formats_import_as_they_were,
    rows_that_the_provider_does_not_know_are_skipped_by_an_import,
    payments_are_exported_with_their_filters,
    a_payment_is_exported_with_its_payer_period_and_transaction,
);

async fn export(gateway: &Deployment, line: &str) -> String {
    let line = format!("export {line}");
    gateway.run(&line.split(' ').collect::<Vec<_>>()).await.expect(0).stdout
}

fn records(file: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_reader(file.as_bytes()).deserialize().map(Result::unwrap).collect()
}

async fn a_file_of_several_pages_has_each_match_once(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let status = |at| if at % 10 == 0 { "cancelled" } else { "active" };
    let rows: String = (0..1200).map(|at| format!("{at},{}\n", status(at))).collect();
    import(&gateway, format!("provider_id,status\n{rows}"), "--account tumipay").await.expect(0);

    assert_eq!(
        export(&gateway, "subscriptions --status active --since 1h -o active.csv").await,
        ""
    );
    let file = fs::read_to_string(gateway.dir().join("active.csv")).unwrap();
    let ids: Vec<usize> =
        records(&file).iter().map(|row| row["provider_id"].parse().unwrap()).collect();
    assert_eq!(ids, (0..1200).rev().filter(|at| at % 10 != 0).collect::<Vec<_>>());
    assert_eq!(gateway.api().list("/v1/audit").await[0]["action"], "exports.subscriptions");
    gateway.api().get("/v1/exports/subscriptions?phone=").await.problem(422, "invalid_request");
}

async fn no_cell_is_a_formula_and_both_formats_import_as_they_were(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let row = json!({
        "provider_id": "12345678901234567890", "status": "active", "phone": "992212092",
        "customer_id": "007", "first_name": "=HYPERLINK(\"x\",1)", "last_name": "@Núñez; Иванова",
        "reference": "-1+2", "document_type": "CE", "document_number": "MAR-1", "plan_name": "'+1", "amount": "1500", "interval": "month",
        "charge_type": "ON_DEMAND", "metadata": {"=k": "two\nlines, \"quoted\"", "empty": ""},
    });
    let page = json!({"account": "monnet", "rows": [row]});
    gateway.api().post("/v1/imports").json(&page).await.expect(200);
    gateway.hear(6, "006123061", "AUTHORIZED").await;
    let original = gateway.api().list("/v1/subscriptions").await;

    let file = export(&gateway, "subscriptions").await;
    let cells = records(&file).remove(1);
    assert!(file.starts_with('\u{feff}'));
    assert!(cells.values().all(|cell| !cell.starts_with(['=', '+', '-', '@'])), "{cells:?}");
    let kept = ["provider_id", "phone", "customer_id", "amount"].map(|name| &cells[name]);
    assert_eq!(cells["document_number"], "'MAR-1");
    assert_eq!(kept, ["'12345678901234567890", "'+51992212092", "'007", "1500.00"]);

    let with_commas = export(&gateway, "subscriptions --decimal-mark comma").await;
    assert!(with_commas.contains(";1500,00;PEN;"), "{with_commas}");
    for file in [file, with_commas, export(&gateway, "subscriptions --format jsonl").await] {
        let same = import(&gateway, &file, "--account monnet").await.expect(0);
        assert_eq!(same.stdout, "0 new, 0 changed, 2 unchanged, 0 conflicting.\n");
        let other = Deployment::start(topology).await;
        import(&other, &file, "--account monnet").await.expect(0);
        let copies = other.api().list("/v1/subscriptions").await;
        for pointer in
            ["/provider_id", "/status", "/reference", "/plan", "/metadata", "/created_at"]
        {
            assert_eq!(each(&copies, pointer), each(&original, pointer), "{pointer}");
        }
        assert_eq!(copies[1]["customer"], original[1]["customer"]);
        assert_eq!(copies[0]["customer"]["provider_id"], "006123061");
    }
}

async fn rows_that_the_provider_does_not_know_are_skipped_by_an_import(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.activated(Monnet).await;
    gateway.activated(OneKey).await;
    gateway.run(&["trigger", "monnet", "active"]).await.expect(0);
    gateway.script(Monnet, Operation::Create, Script::HangUp);
    gateway.api().create(&monnet_create(&phone(1))).await.expect(202);

    let other = Deployment::start(topology).await;
    let read = import(&other, export(&gateway, "subscriptions").await, "--account monnet").await;
    let read = read.expect(0);
    assert_eq!(read.stdout, "1 new, 0 changed, 0 unchanged, 0 conflicting, 3 skipped.\n");
    for reason in ["another account's", "only a trigger", "never gave it an id"] {
        assert!(read.stderr.contains(reason), "{}", read.stderr);
    }
}

async fn payments_are_exported_with_their_filters(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.activated(OneKey).await;
    let payment = gateway.shows("/v1/payments", "/status", "succeeded").await;
    let rows = records(&export(&gateway, "payments --status succeeded --account onekey").await);
    assert_eq!([&rows[0]["id"], &rows[0]["amount"]], [text(&payment["id"]), "70.00"]);
    let line: Value = serde_json::from_str(&export(&gateway, "payments --json").await).unwrap();
    assert_eq!(line["subscription_id"], payment["subscription_id"]);
    assert!(records(&export(&gateway, "payments --until 1h").await).is_empty());
}

async fn a_payment_is_exported_with_its_payer_period_and_transaction(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    schedules::set(&gateway, &subscription, schedules::monthly("today")).await.expect(200);
    let payment = gateway.shows("/v1/payments", "/status", "succeeded").await;
    let path = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));
    let period = gateway.shows(&path, "/status", "paid").await;

    let file = export(&gateway, "payments").await;
    let released = "id,account,provider_id,subscription_id,status,provider_status,amount,currency,\
        refunded_amount,origin,reference,error_code,error_message,attention,created_at,updated_at,metadata,";
    assert!(file.starts_with(&format!("\u{feff}{released}")), "{file}");
    let row: Value = export(&gateway, "payments --json").await.parse().unwrap();
    for (column, value) in [
        ("paid_at", &payment["paid_at"]),
        ("period_first_day", &period["first_day"]),
        ("period_last_day", &period["last_day"]),
        ("transaction_id", &payment["details"]["transaction_id"]),
        ("capture_id", &payment["details"]["capture_id"]),
        ("subscription_provider_id", &subscription["provider_id"]),
        ("email", &subscription["customer"]["email"]),
        ("last_name", &subscription["customer"]["last_name"]),
    ] {
        assert_eq!(text(&row[column]), text(value), "{column}");
    }
    for file in [file, export(&gateway, "payments --decimal-mark comma").await] {
        let same =
            import(&gateway, file, "--account tumipay --payments --since 1h").await.expect(0);
        assert_eq!(same.stdout, "0 new, 0 changed, 1 unchanged, 0 conflicting, 0 missing.\n");
    }
    gateway.run(&["export", "payments", "--json", "--decimal-mark", "comma"]).await.expect(6);

    // A customer who has left is still `active` at the provider.
    schedules::end(&gateway, &subscription).await.expect(200);
    let left = gateway.api().reread(&subscription).await;
    let row = records(&export(&gateway, "subscriptions").await).remove(0);
    assert_eq!([&row["status"], &row["schedule_status"]], ["active", "ended"]);
    assert_eq!(row["access_until"], text(&left["access"]["until"]));
    assert_eq!(row["schedule_amount"], text(&payment["amount"]));
}

async fn a_refund_is_exported_with_its_own_month(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscriber = "provider_id,status,last_name,amount,interval\n7,active,Quispe,70 BRL,month\n";
    import(&gateway, subscriber, "--account onekey").await.expect(0);
    // Enough months that January's period has left the subscription's record.
    let row = |month| format!("{month},paid,70 BRL,2026-{month:02}-05,7,0\n");
    let header = "provider_id,status,amount,paid_at,subscription_provider_id,refunded_amount\n";
    let report = header.to_owned() + &(1..=11).map(row).collect::<String>();
    import(&gateway, &report, "--account onekey --payments").await.expect(0);
    let report = format!("{header}1,paid,70 BRL,2026-01-05,7,12.50\n");
    import(&gateway, &report, "--account onekey --payments").await.expect(0);

    let january = "refunds --account onekey --since 2026-01-01 --until 2026-02-01";
    assert!(records(&export(&gateway, january).await).is_empty());
    let file = export(&gateway, "refunds --since 1h").await;
    let [refund] = records(&file).try_into().unwrap();
    let columns =
        ["status", "amount", "payment_amount", "period_first_day", "period_last_day", "last_name"];
    assert_eq!(
        columns.map(|name| &refund[name]),
        ["succeeded", "12.50", "70.00", "2026-01-05", "2026-02-04", "Quispe"]
    );
    assert!(export(&gateway, "refunds --decimal-mark comma").await.contains(";12,50;BRL;"));

    let mut operator = Operator::at(&gateway);
    let page = operator.page("/payments?account=onekey&status=failed").await;
    let link = format!("/exports/refunds{}", between(&page, "/exports/refunds", "\""));
    assert_eq!(records(&operator.get(&link).await.text), [refund]);
}
