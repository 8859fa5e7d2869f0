//! Yandex Pay's fiscal receipts.

use serde_json::json;
use subgate_testkit::bodies::create;
use subgate_testkit::sandbox::Action;
use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::Yandex;
use subgate_testkit::{Topology, run_on};

use crate::charges::{charge, charging};
use crate::steps::Steps;

run_on!([sqlite]: a_charge_has_the_receipt_of_its_create_which_erasure_removes);

async fn a_charge_has_the_receipt_of_its_create_which_erasure_removes(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "").await;
    let (api, receipt) = (gateway.api(), json!({"tax": 11, "title": "Уроки для Ивана"}));
    let item = json!({"productId": "p", "title": "Уроки", "total": "299.00",
        "quantity": {"count": "1"}, "receipt": receipt});
    let mut body = create(Yandex);
    body["customer"]["id"] = "c-9".into();
    body["options"]["cart"] = json!({"items": [item], "total": {"amount": "299.00"}});
    let subscription = gateway.created(&body).await;
    gateway.play(&subscription, Action::Approve).await;
    api.reaches(&subscription, "active").await;

    charge(&gateway, &subscription, "a", json!({"amount": "30"})).await;
    let sent = gateway.calls(Yandex, Charge, 1).await[0].json();
    assert_eq!(sent["cart"]["items"][0]["receipt"], receipt);

    gateway.shows("/v1/payments", "/status", "succeeded").await;
    gateway.play(&subscription, Action::Cancel).await;
    api.reaches(&subscription, "cancelled").await;
    api.post("/v1/erasures").json(&json!({"customer_id": "c-9"})).await.expect(200);
    assert_eq!(gateway.database.columns_holding("Ивана").await, [""; 0]);
}
