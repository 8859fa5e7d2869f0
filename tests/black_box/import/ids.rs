//! A provider id is read as its provider writes it.

use serde_json::json;
use subgate_testkit::bodies::{PHONE, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::{Deployment, Topology, run_on};

use super::{assert_says, import, imported};
use crate::charges::charging;
use crate::schedules::in_days;
use crate::steps::{Steps, attention_codes, each};

run_on!([sqlite, postgres]: an_id_that_0_2_0_stored_in_another_spelling_is_corrected_or_flagged);

const SCHEDULED: &str = "--account monnet --default status=active --default charge_type=ON_DEMAND \
    --default amount=30 --default interval=month";

#[tokio::test]
async fn an_id_with_zeros_in_front_meets_its_webhooks() {
    let gateway = charging(Topology::Sqlite, &[Monnet], "").await;
    let file = format!("provider_id,phone,next_charge_on\n0001001,{PHONE},{}", in_days(5));
    import(&gateway, file, SCHEDULED).await.expect(0);
    gateway.hear(1001, PHONE, "CANCELLED").await;
    let only = gateway.api().only("/v1/subscriptions").await;
    assert_eq!([&only["status"], &only["schedule"]["status"]], ["cancelled", "ended"]);
}

#[tokio::test]
async fn text_is_an_id_only_where_the_provider_has_such_ids() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let uuid = "5d759d6d-cf12-4b4c-8713-2a9252fee73a";
    let ids = ["Total general", "Всего:", "#¡REF!", "Ab-007", "007", &uuid.to_uppercase()];
    let file = format!("provider_id\n{}", ids.join("\n"));
    for (account, stored) in [("onekey", vec!["7"]), ("tumipay", vec![uuid, "007", "Ab-007"])] {
        let options = format!("--account {account} --default status=expired --skip-invalid");
        let said = import(&gateway, &file, &options).await.expect(0).stderr;
        assert_says(&said, &["row 3: it is a row of totals", "is a spreadsheet's error"]);
        assert_eq!(said.contains("must be a whole number"), account == "onekey");
        let listed = gateway.api().list(&format!("/v1/subscriptions?account={account}")).await;
        assert_eq!(each(&listed, "/provider_id"), stored);
    }
}

async fn an_id_that_0_2_0_stored_in_another_spelling_is_corrected_or_flagged(topology: Topology) {
    let mut gateway = charging(topology, &[Monnet], "").await;
    let rows = [1, 2].map(|id| format!("{id},{},{}\n", phone(id), in_days(5))).concat();
    import(&gateway, format!("provider_id,phone,next_charge_on\n{rows}"), SCHEDULED)
        .await
        .expect(0);
    let (alone, doubled) = (imported(&gateway, "1").await, imported(&gateway, "2").await);
    gateway.run(&["schedules", "resume", "--account", "monnet", "--imported"]).await.expect(0);
    let as_in_0_2_0 = r#"UPDATE subscriptions SET provider_id = '00' || provider_id,
        body = replace(body, '"provider_id":"', '"provider_id":"00')"#;
    gateway.database.execute(as_in_0_2_0).await;
    gateway.hear(2, &phone(2), "CANCELLED").await;
    gateway.database.execute("INSERT INTO period_backfill SELECT MAX(id) FROM subscriptions").await;
    gateway.restart().await;

    let corrected = imported(&gateway, "1").await;
    assert_eq!(
        (&corrected["id"], &corrected["schedule"]["status"]),
        (&alone["id"], &json!("active"))
    );
    let flagged = gateway.api().reread(&doubled).await;
    assert_eq!(attention_codes(&flagged), ["id_reused", "schedule_paused"]);
    assert_eq!([&flagged["provider_id"], &flagged["schedule"]["status"]], ["002", "paused"]);
}
