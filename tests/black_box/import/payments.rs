//! `subgate import --payments`: a provider's report beside subgate's payments.

use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};
use subgate_testkit::bodies::create;
use subgate_testkit::sandbox::Operation::{Capture, Charge};
use subgate_testkit::sandbox::Provider::{OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script, WebhookMode};
use subgate_testkit::{Deployment, Topology, run_on};

use super::{assert_says, import, imported};
use crate::charges::{charge, charging};
use crate::schedules;
use crate::steps::{NOTHING, Steps, faulty_fields, text};

run_on!([sqlite, postgres]: a_payment_whose_webhook_was_lost_is_added_once_with_its_date);
run_on!([sqlite]:
    a_dry_run_lists_every_difference_and_changes_nothing,
    every_fault_of_a_report_is_listed_and_nothing_is_written,
    a_report_settles_a_charge_and_never_leads_to_one,
    a_payment_is_linked_once_its_subscription_is_known,
    an_old_decline_takes_no_access_from_a_customer_who_has_paid_since,
    an_old_report_does_not_undo_a_correction,
);

const HEADER: &str =
    "provider_id,status,amount,currency,paid_at,refunded_amount,subscription_provider_id\n";

async fn payment(gateway: &Deployment, provider_id: &str) -> Value {
    gateway.api().only(&format!("/v1/payments?provider_id={provider_id}")).await
}

async fn a_payment_whose_webhook_was_lost_is_added_once_with_its_date(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.sandbox.set_webhook_mode(OneKey, WebhookMode::Drop).unwrap();
    let subscription = gateway.created(&create(OneKey)).await;
    gateway.play(&subscription, Action::Approve).await;
    gateway.api().act(&subscription, "refresh").await.expect(200);
    assert_eq!(gateway.api().list("/v1/payments").await, NOTHING);

    let day = (Timestamp::now() - 48.hours()).strftime("%Y-%m-%d").to_string();
    let report = format!(
        "Deposit;Status;Amount;Date;Subscription\n0077;COMPLETED;70,00 BRL;{day} 09:30;{}\n",
        text(&subscription["provider_id"])
    );
    let options = "--account onekey --payments --map Deposit=provider_id --map Date=paid_at \
        --map Subscription=subscription_provider_id --timezone America/Sao_Paulo --since 7d";
    let first = import(&gateway, &report, options).await.expect(0).stdout;
    let added = payment(&gateway, "77").await;
    assert_says(&first, &[&format!("row 2, \"0077\", {}: new", text(&added["id"]))]);
    assert!(
        first.ends_with("1 new, 0 changed, 0 unchanged, 0 conflicting, 0 missing.\n"),
        "{first}"
    );
    let paid_at = format!("{day}T12:30:00Z");
    let shown = ["/status", "/amount", "/currency", "/paid_at", "/created_at", "/subscription_id"];
    assert_eq!(
        shown.map(|pointer| text(added.pointer(pointer).unwrap())),
        ["succeeded", "70.00", "BRL", &paid_at, &paid_at, text(&subscription["id"])]
    );
    let periods = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));
    let period = gateway.api().only(&periods).await;
    assert_eq!((text(&period["first_day"]), &period["payment_id"]), (&*day, &added["id"]));

    let events = gateway.event_types(&subscription).await;
    assert!(events.contains(&json!("payment.succeeded")), "{events:?}");
    let again = import(&gateway, &report, options).await.expect(0).stdout;
    assert_eq!(again, "0 new, 0 changed, 1 unchanged, 0 conflicting, 0 missing.\n");
    assert_eq!(gateway.event_types(&subscription).await, events);
    let totals = gateway.api().get("/v1/payments/totals?account=onekey&until=1d").await.expect(200);
    assert_eq!(totals["data"][0]["collected"], "70.00");
    assert_eq!(gateway.api().list("/v1/audit").await[0]["action"], "imports.payments");
}

async fn a_dry_run_lists_every_difference_and_changes_nothing(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let ours = "1,succeeded,10,BRL,2026-03-01,,\n2,pending,10,BRL,2026-03-02,,\n\
        3,succeeded,10,BRL,2026-03-03,,\n4,succeeded,10,BRL,2026-03-04,,\n\
        5,succeeded,10,BRL,2026-03-05,,\n6,succeeded,10,BRL,2026-03-06,,\n\
        7,failed,10,BRL,2026-03-07,,\n8,succeeded,10,BRL,2026-04-01,,\n\
        10,succeeded,10,BRL,2026-03-10,4,\n11,succeeded,10,BRL,2026-03-11,,\n";
    import(&gateway, format!("{HEADER}{ours}"), "--account onekey --payments").await.expect(0);
    let before = gateway.api().list("/v1/payments").await;

    let theirs = "1,paid,10.00,BRL,2026-03-01,0,\n2,paid,10,BRL,2026-03-02,,\n\
        3,refunded,10,BRL,2026-03-03,2.50,\n4,declined,10,BRL,2026-03-04,,\n\
        5,refunded,2,USD,2026-03-05,,\n9,paid,10,BRL,2026-03-09,10,\n\
        10,paid,10,BRL,2026-03-10,3,\n11,charged_back,,,,,\n";
    let (report, march) = (format!("{HEADER}{theirs}"), "--since 2026-03-01 --until 2026-04-01");
    let options = format!("--account onekey --payments {march}");
    let said = import(&gateway, &report, &format!("{options} --dry-run")).await.expect(0).stdout;
    let lacking = format!("not in the file, \"6\", {}", text(&payment(&gateway, "6").await["id"]));
    assert_says(
        &said,
        &[
            "changed: status was pending, and is now succeeded; paid_at is now 2026-03-02T00:00:00Z",
            "changed: refunded_amount is now 2.50\n",
            "conflicting: status is succeeded here, and failed in the file\n",
            "amount is 10.00 here, and 2.00 in the file; currency is BRL here, and USD in the file",
            "row 7, \"9\": new: status paid; amount 10;",
            "conflicting: refunded_amount is 4.00 here, and 3.00 in the file\n",
            &lacking,
            "1 new, 3 changed, 1 unchanged, 3 conflicting, 1 missing. This was a dry run",
        ],
    );
    assert_eq!(gateway.api().list("/v1/payments").await, before);

    let lines = import(&gateway, &report, &format!("{options} --json")).await.expect(0).stdout;
    let lines: Vec<Value> = lines.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(lines[7]["payment"]["provider_id"], "6");
    assert_eq!([&lines[8]["changed"], &lines[8]["missing"]], [3, 1]);
    for (id, status, refunded) in [
        ("2", "succeeded", None),
        ("3", "succeeded", Some("2.50")),
        ("4", "succeeded", None),
        ("5", "succeeded", None),
        ("9", "refunded", Some("10.00")),
        ("11", "charged_back", None),
    ] {
        let stored = payment(&gateway, id).await;
        assert_eq!(
            (text(&stored["status"]), stored["refunded_amount"].as_str()),
            (status, refunded)
        );
    }
    let again = import(&gateway, &report, &options).await.expect(0).stdout;
    assert_says(&again, &["0 new, 0 changed, 5 unchanged, 3 conflicting"]);
}

async fn every_fault_of_a_report_is_listed_and_nothing_is_written(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let rows = "1,paid,10,BRL,2026-03-01,,\nD-2,paid,10,BRL,,,S-1\n3,settled,10,,2999-01-01,,\n\
        4,paid,10,BRL,,11,\n5,failed,10,BRL,,1,\n6,refunded,10,BRL,,0,\n7,paid,1.500,BRL,,,\n";
    let report = format!("{HEADER}{rows}");
    let refused = import(&gateway, &report, "--account onekey --payments").await.expect(6).stderr;
    assert_says(
        &refused,
        &[
            "row 3, column A (provider_id): provider_id \"D-2\" must be a whole number",
            "subscription_provider_id \"S-1\" must be a whole number",
            "--map-value status:FROM=TO",
            "row 4, column D (currency): currency is required",
            "is in the future",
            "refunded_amount \"11\" is more than amount",
            "is given for a failed payment",
            "is zero, though the status is refunded",
            "row 8, column C (amount)",
            "6 rows cannot be used",
        ],
    );
    let valid = format!("{HEADER}1,paid,10,BRL,2026-03-01,,\n");
    import(&gateway, &valid, "--account onekey --payments --since March").await.expect(6);
    import(&gateway, &valid, "--account onekey --since 2026-03-01").await.expect(2);

    let rows = json!([{"provider_id": "a", "status": "PARTIALLY_REFUNDED"}, {"provider_id": "b", "status": "paid", "phone": "1"}]);
    let page = gateway
        .api()
        .post("/v1/imports/payments")
        .json(&json!({"account": "yandex", "rows": rows}));
    let problem = page.await.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&problem), ["rows[0].refunded_amount", "rows[1].phone"]);
    assert_eq!(gateway.api().list("/v1/payments").await, NOTHING);
}

async fn a_report_settles_a_charge_and_never_leads_to_one(topology: Topology) {
    let settings = "accounts.tumipay.charges.retry_after = '100ms'";
    let gateway = charging(topology, &[TumiPay], settings).await;
    let subscription = gateway.activated(TumiPay).await;
    let report = async |payment: &Value, status: &str| {
        let file = format!("provider_id,status\n{},{status}\n", text(&payment["provider_id"]));
        import(&gateway, file, "--account tumipay --payments").await.expect(0)
    };

    gateway.script(TumiPay, Charge, Script::HangUp);
    let reserved = charge(&gateway, &subscription, "k", json!({})).await.expect(202);
    assert_says(&report(&reserved, "paid").await.stdout, &["its capture was never sent"]);
    assert_says(&report(&reserved, "failed").await.stdout, &["0 new, 1 changed"]);

    gateway.script(TumiPay, Capture, Script::HangUp);
    schedules::set(&gateway, &subscription, schedules::monthly("today")).await.expect(200);
    let renewal = gateway.shows("/v1/payments", "/origin", "schedule").await;
    gateway.shows("/v1/calls?result=unknown", "/operation", "capture").await;
    assert_says(&report(&renewal, "failed").await.stdout, &["a failed renewal is charged again"]);
    assert_eq!(payment(&gateway, text(&renewal["provider_id"])).await["status"], "unknown");
    assert_says(&report(&renewal, "paid").await.stdout, &["was unknown, and is now succeeded"]);
    assert!(gateway.api().reread(&subscription).await["schedule"]["paid_through"].is_string());
    assert_eq!(gateway.sandbox.calls_to(TumiPay, Charge).len(), 2);

    let stranger = report(&json!({"provider_id": "their-own-id"}), "paid").await;
    assert_says(&stranger.stderr, &["is not one of subgate's order numbers", "in no total"]);
}

async fn a_payment_is_linked_once_its_subscription_is_known(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "").await;
    let report = format!("{HEADER}op-1,5,29.90,,2026-03-01,,0042\n");
    let early = import(&gateway, &report, "--account monnet --payments").await.expect(0);
    assert_says(&early.stderr, &["names no subscription"]);
    import(&gateway, "provider_id,status\n42,active\n", "--account monnet").await.expect(0);
    let late = import(&gateway, &report, "--account monnet --payments").await.expect(0).stdout;
    assert_says(&late, &["changed: subscription_id is now sub_"]);
    assert_eq!(payment(&gateway, "op-1").await["status"], "succeeded");

    // Yandex Pay's first order has the subscription's reference as its id.
    let subscription = gateway.created(&create(Yandex)).await;
    let order = text(&subscription["reference"]);
    let report = format!("{HEADER}{order},CAPTURED,299,,,,\nan-operation,CAPTURED,299,,,,\n");
    let said = import(&gateway, &report, "--account yandex --payments").await.expect(0).stderr;
    assert_says(&said, &["row 3: provider_id is not one of subgate's order numbers"]);
    assert_eq!(payment(&gateway, order).await["subscription_id"], subscription["id"]);
}

async fn an_old_decline_takes_no_access_from_a_customer_who_has_paid_since(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let report = async |rows: &str| {
        let header = "provider_id,status,paid_at,created_at,subscription_provider_id";
        import(&gateway, format!("{header}\n{rows}"), "--account onekey --payments").await.expect(0)
    };
    let linked_later = "50,failed,2026-02-01,,5\n";
    report(linked_later).await;
    let subscribers = "provider_id,status,interval\n\
        1,active,month\n2,active,\n3,active,month\n4,active,month\n5,active,\n6,active,month\n";
    import(&gateway, subscribers, "--account onekey").await.expect(0);
    report(
        "11,paid,2026-03-01 10:00,,1\n10,failed,2026-03-01 09:00,,1\n\
         21,paid,2026-03-01,,2\n20,failed,,2026-02-01,2\n\
         31,paid,2026-03-01,,3\n30,failed,,,3\n\
         40,failed,2026-03-01 09:00,,4\n41,paid,2026-03-01,,4\n\
         51,paid,2026-03-01,,5\n\
         61,failed,,2026-04-01,6\n60,paid,2026-03-01,,6\n",
    )
    .await;
    report(linked_later).await;

    for id in ["1", "2", "3", "4", "5"] {
        assert_eq!(
            imported(&gateway, id).await["access"],
            json!({"granted": true, "until": null}),
            "{id}"
        );
    }
    assert_eq!(imported(&gateway, "6").await["access"]["until"], "2026-04-08T00:00:00Z");
    assert_eq!(payment(&gateway, "20").await["created_at"], "2026-02-01T00:00:00Z");
}

async fn an_old_report_does_not_undo_a_correction(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let rows = "1,paid,10,BRL,2026-03-01,,\n2,paid,10,BRL,2026-03-01,4,\n\
        3,charged_back,10,BRL,2026-03-01,,\n4,refunded,10,BRL,2026-03-01,,\n";
    let (report, options) = (format!("{HEADER}{rows}"), "--account onekey --payments");
    import(&gateway, &report, options).await.expect(0);
    for (id, status) in
        [("1", "failed"), ("2", "succeeded"), ("3", "succeeded"), ("4", "succeeded")]
    {
        let route = format!("/v1/payments/{}/correct", text(&payment(&gateway, id).await["id"]));
        let body =
            json!({"status": status, "refunded_amount": "0", "note": "the bank's statement"});
        gateway.api().post(&route).json(&body).await.expect(200);
    }
    let corrected = gateway.api().list("/v1/payments").await;
    let again = import(&gateway, &report, options).await.expect(0).stdout;
    assert_says(&again, &["it has been lowered before", "0 changed, 0 unchanged, 4 conflicting"]);
    assert_eq!(gateway.api().list("/v1/payments").await, corrected);
}
