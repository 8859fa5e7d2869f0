use reqwest::{Method, RequestBuilder};

use super::*;
use crate::{
    Action,
    test_bench::{Bench, answer, with},
};

fn example() -> Value {
    json!({"merchantId": 674, "subscriptionDetails": {
        "type": "ON_DEMAND", "device": "MOBILE",
        "customerId": "992212092", "processorCode": "Yape_on_file",
    }})
}

fn post(bench: &Bench, path: &str, body: &Value, key: &str) -> RequestBuilder {
    let request = bench.request(Method::POST, &format!("/monnet/api/v1/subscription{path}"));
    request.bearer_auth(token(body, key)).json(body)
}

pub(crate) fn create(bench: &Bench) -> RequestBuilder {
    post(bench, "", &example(), MONNET_KEY_PAYIN)
}

pub(crate) async fn created_id(bench: &Bench) -> String {
    answer(create(bench)).await.1["subscriptionId"].as_u64().unwrap().to_string()
}

#[test]
fn the_token_matches_the_known_vector() {
    assert_eq!(
        token(&example(), "test_key"),
        "c665df7fdc340e9de2434a4577dbdb39a3315340f3de73784118416b029ab797\
         4f8805c3373f854817069bdc46d415e058065dd1d2dd4d9e10251276ced635d4"
    );
}

#[test]
fn an_amount_is_judged_as_it_was_written() {
    for (amount, fits) in [("150.00", true), ("150.0", false), ("150", false), ("100000.00", false)]
    {
        let body = with(example(), "subscriptionDetails.amount", "AMOUNT").to_string();
        let body = body.replace("\"AMOUNT\"", amount);
        let written = request::amount_as_written(body.as_bytes());
        let faults = request::create_faults(&body.parse().unwrap(), written);
        assert_eq!(faults.is_empty(), fits, "{amount}");
    }
}

#[tokio::test]
async fn each_refusal_has_its_documented_code() {
    let bench = Bench::start();
    for (path, value, code, field) in [
        ("merchantId", json!(1), "B401", None),
        ("subscriptionDetails.processorCode", json!("Plin"), "B404", None),
        ("subscriptionDetails.device", json!("WEBB"), "B400", Some("device")),
        ("subscriptionDetails.customerId", json!(992212092), "B400", Some("customerId")),
        ("subscriptionDetails.type", json!("RECURRENT"), "B400", Some("periodicity")),
        ("metadata", json!([]), "B400", Some("metadata")),
        ("metadata", json!([{"key": "a", "value": "<b>"}]), "B400", Some("metadata[0].value")),
    ] {
        let body = with(example(), path, value);
        let (_, reply) = answer(post(&bench, "", &body, MONNET_KEY_PAYIN)).await;
        assert_eq!(reply["errorCode"], code, "{path}");
        if let Some(field) = field {
            assert!(reply["errorFieldDetails"][0]["field"].as_str().unwrap().ends_with(field));
        }
    }
    assert_eq!(answer(post(&bench, "", &example(), "wrong")).await.1["errorCode"], "E401");
    assert!(bench.sandbox.subscriptions().is_empty());
}

#[tokio::test]
async fn a_number_is_refused_only_while_it_has_a_pending_request() {
    let bench = Bench::start();
    let id = created_id(&bench).await;
    assert_eq!(answer(create(&bench)).await.1["errorCode"], "B422");
    bench.act(&id, Action::Expire).await;
    assert_ne!(created_id(&bench).await, id);
}

#[tokio::test]
async fn a_denial_has_no_status_and_repeats_the_metadata() {
    let bench = Bench::start();
    let metadata = json!([{"key": "MerchantReference", "value": "S/ 150.00"}]);
    let body = with(example(), "subscriptionDetails.device", "WEB");
    let body = with(body, "metadata", metadata.clone());
    let (_, reply) = answer(post(&bench, "", &body, MONNET_KEY_PAYIN)).await;
    assert_eq!(reply["deepLink"], "");

    let webhooks = bench.act(&reply["subscriptionId"].to_string(), Action::Deny).await;
    let expected = json!({
        "subscriptionId": reply["subscriptionId"], "chargeType": "ON_DEMAND",
        "customerId": "992212092", "originType": "WEB", "metadata": metadata,
        "statusDescription": "La suscripción fue denegada por el processor",
        "errorDetails": {"code": "9099", "message": "Error"},
    });
    assert_eq!((webhooks[0].path.as_str(), webhooks[0].json()), ("/webhooks/monnet", expected));
}

#[tokio::test]
async fn a_cancel_hits_the_customers_newest_active_subscription() {
    let bench = Bench::start();
    let cancel = async || answer(post(&bench, "/cancel", &example(), MONNET_KEY_PAYIN)).await.1;
    assert_eq!(cancel().await["errorCode"], "9025");
    let older = created_id(&bench).await;
    assert_eq!(cancel().await["errorCode"], "B405");
    bench.act(&older, Action::Approve).await;
    let newer = created_id(&bench).await;
    bench.act(&newer, Action::Approve).await;

    assert_eq!(cancel().await["subscriptionId"].to_string(), newer);
    assert_eq!(bench.awaited(1).await[0].json()["status"], "CANCELLED");
    assert_eq!(bench.sandbox.subscription(&older).unwrap().status, Status::Active);
}

fn payin(bench: &Bench, number: &str, change: (&str, Value)) -> RequestBuilder {
    let mut body = json!({
        "payinMerchantID": "674", "payinMerchantOperationNumber": number, "payinAmount": "30.00",
        "payinCurrency": "PEN", "payinMethod": "Wallet", "payinLanguage": "ES",
        "payinVerification": payin::hash(number, "30.00", MONNET_KEY_PAYIN),
        "payinTransactionOKURL": "https://a.example", "payinExpirationTime": "30",
        "payinTransactionErrorURL": "https://a.example", "payinDateTime": "2027-01-15",
        "payinCustomerName": "Ana", "payinCustomerLastName": "Peña",
        "payinCustomerEmail": "ana@example.com", "payinCustomerPhone": "992212092",
        "payinCustomerTypeDocument": "DNI", "payinCustomerDocument": "12345678",
        "payinProductID": "0", "payinProductAmount": "0", "payinProductSku": "0",
        "payinProductQuantity": "0", "payinProductDescription": "MOBILE",
        "payinDiscountCoupon": "", "URLMonnet": "https://a.example", "typePost": "json",
        "payinCustomerShippingName": "", "payinCustomerShippingPhone": "",
        "payinRegularCustomer": "", "payinCustomerID": "", "payinFilterBy": "",
        "processorCode": "Yape_on_file", "subscription": {"chargeType": "ON_DEMAND"},
    });
    for part in ["Address", "City", "Region", "Country", "ZipCode"] {
        body[format!("payinCustomer{part}")] = "".into();
        body[format!("payinCustomerShipping{part}")] = "".into();
    }
    let request = bench.request(Method::POST, "/monnet/api-payin/v3/online-payments");
    request.json(&with(body, change.0, change.1))
}

pub(crate) async fn charged(bench: &Bench, number: &str) -> Value {
    answer(payin(bench, number, ("typePost", "json".into()))).await.1["payinErrorCode"].take()
}

pub(crate) async fn query(bench: &Bench, number: &str) -> (u16, Value) {
    let key = digest::digest(&digest::SHA256, b"674sandbox-monnet-key");
    let path = "/monnet/ms-experience-payin/merchant/674/operations";
    let request =
        bench.request(Method::POST, path).header("authorization", HEXLOWER.encode(key.as_ref()));
    answer(request.json(&json!({"payinMerchantOperationNumber": number}))).await
}

pub(crate) async fn active() -> (Bench, String) {
    let bench = Bench::start();
    let id = created_id(&bench).await;
    assert_eq!(charged(&bench, "early").await, "0044");
    bench.act(&id, Action::Approve).await;
    (bench, id)
}

#[test]
fn the_payment_hash_matches_the_known_vector() {
    assert_eq!(
        payin::hash("ch_0001", "30.00", "test_key"),
        "ff47edd92248c81619504d46919d24e7d8017b36a951d956d91756fadf09b2ba\
         012a773f29ad23c2f5080758ab3721c138395390cf529568b4255e040ed52b1a"
    );
}

#[tokio::test]
async fn a_charge_is_debited_each_time_that_it_is_sent_and_a_refused_one_never() {
    let (bench, id) = active().await;
    for (path, value, code) in [
        ("payinAmount", json!("30.0"), "0002"),
        ("payinCustomerCity", Value::Null, "0002"),
        ("payinFilterBy", Value::Null, "0002"),
        ("payinAmount", json!("31.00"), "0010"),
        ("subscription.subscriptionId", json!(1), "0044"),
    ] {
        assert_eq!(answer(payin(&bench, "a", (path, value))).await.1["payinErrorCode"], code);
    }
    assert!(bench.sandbox.debits().is_empty());

    assert_eq!([charged(&bench, "a").await, charged(&bench, "a").await], ["0000"; 2]);
    assert_eq!(bench.awaited(2).await[0].json()["payinStateID"], "5");
    let (_, ledger) = answer(bench.request(Method::GET, "/control/debits")).await;
    let second = ["subscription_id", "order_number", "amount"].map(|key| &ledger["data"][1][key]);
    assert_eq!(second, [id.as_str(), "a", "30.00"]);
}

#[tokio::test]
async fn a_charge_can_be_declined_or_left_pending() {
    let (bench, id) = active().await;
    let script = |script| bench.sandbox.script(Provider::Monnet, Operation::Charge, script, 1);
    script(Script::Decline { code: Some("9057".into()) }).unwrap();
    bench.act(&id, Action::DeclineCharges).await;
    for code in ["9057", "9051"] {
        assert_eq!(charged(&bench, code).await, "0000");
        assert_eq!(bench.awaited(1).await[0].json()["errorDetails"]["codeErrorTrx"], code);
    }

    script(Script::StayPending).unwrap();
    charged(&bench, "slow").await;
    assert_eq!(query(&bench, "slow").await.1["operations"][0]["payinStateID"], "2");
    assert!(bench.sandbox.debits().is_empty());
    assert_eq!(bench.act(&id, Action::PayPending).await[0].json()["payinStateID"], "5");
    assert_eq!(bench.sandbox.debits()[0].order_number, "slow");
}
