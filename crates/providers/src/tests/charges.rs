//! Each provider's charge, look-up and payment webhook, against the examples of its pages.

use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::FailureKind::{Misconfigured, NotSent, Rejected, Unknown};
use subgate_domain::PaymentStatus::{Failed, Pending, Refunded, Succeeded};
use subgate_domain::input::Fault;
use subgate_domain::{
    ChargeCall, ChargeOrder, ChargeReply, ChargeRequest, ChargeStep, Failure, NotChargeable,
    Notice, PaymentReport, Phone, Record, Retry,
};

use super::kit::*;
use super::server::{Answer, Server, answer};
use crate::{Account, error_meaning};

const NUMBER: &str = "ch_0001";
const HASH_OF_30_00: &str = "ff47edd92248c81619504d46919d24e7d8017b36a951d956d91756fadf09b2ba\
                             012a773f29ad23c2f5080758ab3721c138395390cf529568b4255e040ed52b1a";
const HASH_OF_30_0: &str = "b5a5093de35243d0a7761fc35abf10ca94663083d731164f0adb39bd1f85c4ef\
                            1bc7c64a0a0f30b19d60cfbd06688d40b06b551d8e7164faea1c3d55035bd5ae";

fn charging(provider: &str, url: &str, patch: Value) -> Result<Account, Vec<Fault>> {
    let own = match provider {
        "monnet" => json!({"base_url": format!("{url}/pay"), "status_url": format!("{url}/ask"),
            "ok_url": "https://a.example/ok", "error_url": "https://a.example/error"}),
        "tumipay" => json!({"amount_unit": "pesos"}),
        _ => json!({}),
    };
    let charges = patched(patched(own, &json!({"max_amount": 50000, "max_per_day": 9})), &patch);
    configure(&patched(settings(provider, url), &json!({"charges": charges})))
}

fn plain(provider: &str) -> Account {
    charging(provider, UNUSED_URL, json!({})).unwrap()
}

fn serving(provider: &str, answers: impl Into<Vec<Answer>>) -> (Account, Server) {
    let server = Server::giving(answers);
    (charging(provider, &server.url, json!({})).unwrap(), server)
}

fn active() -> Record {
    let mut record = record("6");
    record.subscription.customer.phone = Phone::parse("+51992212092", None).ok();
    record.subscription.reference = Some("order-1".to_owned());
    record.workings.charge_type = Some("ON_DEMAND".to_owned());
    record
}

fn prepared(account: &Account, record: &Record, patch: Value) -> Result<ChargeOrder, Vec<Fault>> {
    let customer = json!({"first_name": "José", "last_name": "Peña", "email": "jose@example.com",
        "document": {"type": "dni", "number": "01234567"}});
    checked(&patched(json!({"amount": "30", "customer": customer}), &patch), |body, faults| {
        let request = ChargeRequest::read(body, &record.subscription, account.rules());
        account.prepare_charge(&request, record, &id(NUMBER), "2027-01-15".parse().unwrap(), faults)
    })
}

fn body(order: Result<ChargeOrder, Vec<Fault>>) -> Value {
    serde_json::from_str(&order.unwrap().body).unwrap()
}

async fn send(account: &Account, order: ChargeOrder, attempt: u32) -> Result<ChargeReply, Failure> {
    let (name, ends_at) = (account.name().clone(), Timestamp::now());
    let payment = subgate_domain::PaymentId::new(ends_at);
    account
        .charge(&ChargeCall { account: name, payment, number: id(NUMBER), order, attempt, ends_at })
        .await
}

async fn answered(provider: &str, status: u16, reply: Value) -> Result<ChargeReply, Failure> {
    let (account, _server) = serving(provider, [answer(status, reply)]);
    send(&account, prepared(&account, &active(), json!({})).unwrap(), 0).await
}

#[track_caller]
fn reported(reply: Result<ChargeReply, Failure>) -> PaymentReport {
    let Ok(ChargeReply::Report(report)) = reply else { panic!("no report: {reply:?}") };
    *report
}

#[test]
fn every_bad_charge_setting_is_named_at_once() {
    let bad = json!({"max_amount": "29.900", "max_per_day": null, "status_url": null,
        "ok_url": "http://a.example", "channel": "web",
        "fields": {"payinCustomerPhone": "992212092", "payinCustomerDocument": "1"}});
    let expected = "channel fields.payinCustomerPhone fields.payinCustomerTypeDocument max_amount \
                    max_per_day ok_url status_url";
    let expected: Vec<_> = expected.split(' ').map(|key| format!("charges.{key}")).collect();
    assert_eq!(fields(charging("monnet", UNUSED_URL, bad)), expected);
    let bad = json!({"amount_unit": null, "path_prefix": "/../x"});
    let faults = fields(charging("tumipay", UNUSED_URL, bad));
    assert_eq!(faults, ["charges.amount_unit", "charges.path_prefix"]);
    assert_eq!(fields(charging("onekey", UNUSED_URL, json!({}))), ["charges"]);
    assert_eq!(fields(charging("yandex", "", json!({}))), ["charges"]);
}

#[test]
fn what_the_provider_charges_itself_is_never_chargeable() {
    let mut recurrent = active();
    recurrent.workings.charge_type = Some("RECURRING".to_owned());
    for account in [account("onekey"), account("monnet"), plain("monnet")] {
        assert_eq!(account.can_charge(&recurrent), Err(NotChargeable::ByProvider));
    }
    let allowed = charging("monnet", UNUSED_URL, json!({"recurrent": true})).unwrap();
    assert_eq!(allowed.can_charge(&recurrent), Ok(()));
    assert_eq!(account("yandex").can_charge(&active()), Err(NotChargeable::Off));
    assert_eq!(plain("yandex").can_charge(&record("6")), Err(NotChargeable::NoReference));
    let resends = |provider| plain(provider).rules().charges.as_ref().unwrap().resends;
    assert_eq!(["monnet", "tumipay", "yandex"].map(resends), [false, false, true]);
}

#[test]
fn a_monnet_charge_has_the_known_hash_and_takes_each_field_from_its_first_source() {
    let own = json!({"channel": "Mobile", "fields": {"payincustomercity": "Cusco",
        "payinCustomerName": "Cliente", "payinCustomerEmail": "a@example.com", "payinProductID": 1}});
    let account = charging("monnet", UNUSED_URL, own).unwrap();
    let request = json!({"customer": {"email": null}, "options": {"payinProductID": "2"}});
    let sent = body(prepared(&account, &active(), request));
    let expected = json!({
        "payinVerification": HASH_OF_30_00, "payinMerchantID": "674", "payinAmount": "30.00",
        "payinDateTime": "2027-01-15", "payinCustomerPhone": "992212092",
        "payinCustomerName": "José", "payinCustomerEmail": "a@example.com",
        "payinCustomerTypeDocument": "DNI", "payinCustomerDocument": "01234567",
        "payinCustomerCity": "Cusco", "payinCustomerRegion": "Lima", "payinProductID": "2",
        "payinRegularCustomer": "", "payinCustomerID": "", "payinFilterBy": "",
        "payinProductDescription": "Mobile", "processorCode": "Yape_on_file",
        "URLMonnet": "http://provider.invalid/pay/api-payin/v1/online-payments",
        "subscription": {"chargeType": "ON_DEMAND", "subscriptionId": 6},
    });
    assert_eq!(patched(sent.clone(), &expected), sent);
}

#[test]
fn every_fault_of_a_charge_is_named_at_once() {
    let request = json!({"amount": "1,5", "currency": "USD", "options": {"colour": 1},
        "customer": {"first_name": "ñ".repeat(31), "email": null, "document": {"number": "1"}}});
    let expected = "amount currency customer.document customer.email customer.first_name \
                    customer.phone options.chargeType options.colour";
    assert_eq!(fields(prepared(&plain("monnet"), &record("6"), request)).join(" "), expected);

    let request = json!({"currency": "USD", "options": {"tax": "31"}});
    assert_eq!(
        fields(prepared(&plain("tumipay"), &active(), request)),
        ["currency", "options.tax"]
    );

    let item = json!({"productId": "a", "title": "Чай", "total": "5", "quantity": {"count": 1}});
    let cart = json!({"items": [item], "total": {"amount": "5"}});
    let request = json!({"amount": "0.99", "options": {"cart": cart}});
    let faults = fields(prepared(&plain("yandex"), &active(), request));
    assert_eq!(faults, ["amount", "options.cart.total.amount"]);
}

#[tokio::test]
async fn only_a_listed_monnet_code_says_that_nothing_was_debited() {
    let reply = |code: Value| json!({"payinErrorCode": code, "payinErrorMessage": "Razón"});
    for created in [json!("0000"), json!(0)] {
        assert_eq!(reported(answered("monnet", 200, reply(created)).await).status, Pending);
    }
    let declined = reported(answered("monnet", 200, reply(json!("9051"))).await);
    assert_eq!((declined.status, declined.error.unwrap().retry), (Failed, Retry::Later));
    for (status, code, kind) in [
        (200, json!("0002"), Rejected),
        (400, json!(44), Rejected),
        (400, json!("0010"), Misconfigured),
        (200, json!("0050"), NotSent),
        (200, json!("0099"), Unknown),
        (200, json!("9097"), Unknown),
        (400, json!("0077"), Unknown),
        (500, json!("0005"), Unknown),
        (502, json!("0000"), Unknown),
        (200, Value::Null, Unknown),
    ] {
        let failure = answered("monnet", status, reply(code.clone())).await.unwrap_err();
        assert_eq!(
            (failure.kind, failure.error.message.as_deref()),
            (kind, Some("Razón")),
            "{code}"
        );
    }
    assert_eq!(error_meaning("monnet", "9051"), Some("no funds"));
    assert_eq!(error_meaning("monnet", "9999"), None);
}

#[tokio::test]
async fn each_monnet_refusal_is_of_the_settings_or_of_the_request_and_none_is_a_decline() {
    let of_settings = [1, 5, 6, 7, 8, 9, 10, 11, 12, 13, 18, 19, 31, 32, 48, 49];
    let of_request = [2, 3, 4, 15, 17, 22, 23, 24, 25, 26, 30, 40, 41, 43, 46, 47, 51];
    for (codes, kind) in
        [(&of_settings[..], Misconfigured), (&of_request, Rejected), (&[42], Unknown)]
    {
        let codes: Vec<_> = codes.iter().map(|code| format!("{code:04}")).collect();
        let replies = codes.iter().map(|code| answer(400, json!({"payinErrorCode": code})));
        let (account, _server) = serving("monnet", replies.collect::<Vec<_>>());
        for code in codes {
            let reply = send(&account, prepared(&account, &active(), json!({})).unwrap(), 0).await;
            assert_eq!(reply.unwrap_err().kind, kind, "{code}");
            assert!(error_meaning("monnet", &code).is_some(), "{code}");
        }
    }
}

#[tokio::test]
async fn monnets_query_finds_only_the_number_that_was_asked_for() {
    let operation = |number, state| {
        json!({"payinMerchantOperationNumber": number, "payinStateID": state,
            "payinAmount": "30.0", "payinCurrency": "PEN", "payinID": "77"})
    };
    let twins = json!({"data": {"operations": [operation(NUMBER, "9"), operation(NUMBER, "6")]}});
    let others = json!({"operations": [operation("other", "5")]});
    let (account, server) = serving("monnet", [answer(200, twins), answer(200, others)]);
    let found = account.look_up_charge(&id(NUMBER)).await.unwrap().unwrap();
    assert_eq!((found.status, json!(found.amount)), (Succeeded, json!("30.00")));
    let request = server.only_request();
    assert_eq!(request.line, "POST /ask/ms-experience-payin/merchant/674/operations");
    assert_eq!(
        request.headers["authorization"],
        "8e55e23e9ba445bdc6fd6de1435d775c59cc58d9af9db4e85cb80b0e2d368c1c"
    );
    assert_eq!(account.look_up_charge(&id(NUMBER)).await.unwrap(), None);
    assert_eq!(account.look_up_payment(&id(NUMBER)).await.unwrap_err().kind, Unknown);
}

#[test]
fn a_monnet_payment_webhook_needs_its_hash_wherever_there_is_a_key() {
    let webhook = |patch: Value| {
        let example = json!({"payinStateID": "5", "payinMerchantID": "674", "payinAmount": "30.00",
            "payinCurrency": "PEN", "payinMerchantOperationNumber": NUMBER,
            "payinVerification": HASH_OF_30_00});
        patched(example, &patch).to_string()
    };
    let read = |patch| account("monnet").read(webhook(patch).as_bytes());
    for (amount, hash) in [("30.0", HASH_OF_30_00), ("30.0", HASH_OF_30_0), ("30.00", HASH_OF_30_0)]
    {
        let report = payment(read(json!({"payinAmount": amount, "payinVerification": hash})));
        assert_eq!((report.status, report.unconfirmed), (Succeeded, true));
    }
    for changed in [
        json!({"payinAmount": "30.04", "payinVerification": HASH_OF_30_0}),
        json!({"payinVerification": null}),
        json!({"payinStateID": "4"}),
    ] {
        assert!(matches!(read(changed), Notice::Unrecognised(_)));
    }
    let receiver = configure(&json!({"provider": "monnet"})).unwrap();
    let unsigned = webhook(json!({"payinVerification": null, "payinStateID": 11}));
    assert_eq!(payment(receiver.read(unsigned.as_bytes())).status, Refunded);

    for (code, status, retry) in [
        ("9051", Failed, Retry::Later),
        ("9057", Failed, Retry::Never),
        ("9097", Failed, Retry::Unknown),
    ] {
        let report =
            payment(read(json!({"payinStateID": "6", "errorDetails": {"codeErrorTrx": code}})));
        assert_eq!((report.status, report.error.unwrap().retry), (status, retry));
    }
    let reserved = json!({"payinStateID": "6", "payinStatusErrorCode": "00"});
    assert_eq!(payment(read(reserved)).error, None);
}

fn tumipay_reply(code: &str, amount: u32) -> Value {
    json!({"code": code, "status": true, "data": {"transaction_id": "t-1", "amount": amount,
        "transaction_status": "APPROVED", "currency": "COP"}})
}

#[tokio::test]
async fn tumipay_captures_what_it_authorised_in_the_accounts_unit() {
    let replies =
        ["AUTHORIZED", "CAPTURED"].map(|code| answer(200, tumipay_reply(code, 2_990_050)));
    let server = Server::giving(replies);
    let account = charging("tumipay", &server.url, json!({"amount_unit": "centavos"})).unwrap();
    let request = json!({"amount": "29900.50", "options": {"tax": "19"}});
    let reply = send(&account, prepared(&account, &active(), request).unwrap(), 0).await;
    let Ok(ChargeReply::Authorized { capture, .. }) = reply else { panic!("{reply:?}") };
    let paid = reported(send(&account, capture, 1).await);
    assert_eq!((paid.status, json!(paid.amount)), (Succeeded, json!("29900.50")));

    let requests = server.requests();
    let sent: Vec<_> = requests.iter().map(|it| json!([it.line, it.json()])).collect();
    let expected = json!([
        ["POST /api/v1/subscription/card/authorize", {"subscription_id": "6",
            "reference_id": NUMBER, "currency": "COP", "amount": 2_990_050, "tax": 1900}],
        ["POST /api/v1/subscription/card/capture",
            {"transaction_id": "t-1", "amount": 2_990_050, "tax": 1900}],
    ]);
    assert_eq!(json!(sent), expected);
    let ids: Vec<_> = requests.iter().map(|it| &it.headers["x-request-id"]).collect();
    assert_eq!(ids, [NUMBER, "ch_0001-capture"]);

    let mut renewing = active();
    renewing.workings.first_authorization = Some(id("t-1"));
    let order = prepared(&plain("tumipay"), &renewing, json!({}));
    assert_eq!(order.as_ref().unwrap().step, ChargeStep::Renew);
    let sent = body(order);
    assert_eq!(json!([sent["linked_transaction_id"], sent["amount"]]), json!(["t-1", 30]));
}

#[tokio::test]
async fn an_unclear_tumipay_step_is_unknown() {
    let error = |code| json!({"code": code, "status": false, "message": "No"});
    for code in ["PAYMENT_AUTHORIZATION_FAILED", "PAYMENT_RENEWAL_FAILED"] {
        let declined = reported(answered("tumipay", 422, error(code)).await);
        assert_eq!((declined.status, declined.error.unwrap().retry), (Failed, Retry::Unknown));
    }
    for (message, kind) in [
        ("Comerciante no encontrado con UUID: 1", Misconfigured),
        ("Suscripción no encontrada", Rejected),
    ] {
        let reply = json!({"code": "NOT_FOUND", "status": false, "message": message});
        assert_eq!(answered("tumipay", 404, reply).await.unwrap_err().kind, kind);
    }
    let held =
        patched(tumipay_reply("AUTHORIZED", 30), &json!({"data": {"transaction_status": "HELD"}}));
    for reply in [held, tumipay_reply("AUTHORIZED", 3000), tumipay_reply("OK", 30)] {
        assert_eq!(answered("tumipay", 200, reply).await.unwrap_err().kind, Unknown);
    }
    for (status, code, kind) in [
        (422, "PAYMENT_CAPTURE_FAILED", Unknown),
        (422, "PROCESSING_ERROR", Rejected),
        (401, "UNAUTHORIZED", Misconfigured),
        (500, "SERVICE_ERROR", Unknown),
    ] {
        let (account, _server) = serving("tumipay", [answer(status, error(code))]);
        let body = json!({"transaction_id": "t-1", "amount": 30, "tax": 0}).to_string();
        let failure = send(&account, ChargeOrder { step: ChargeStep::Capture, body }, 1).await;
        assert_eq!(failure.unwrap_err().kind, kind, "{code}");
    }
}

#[tokio::test]
async fn a_yandex_charge_keeps_its_request_id_and_a_refused_repeat_is_unknown() {
    let refusal = |code| json!({"status": "fail", "reasonCode": code});
    let accepted = json!({"status": "success", "data": {"operationId": "op-1"}});
    let (account, server) = serving("yandex", [answer(200, accepted), answer(400, refusal("X"))]);
    let order = prepared(&account, &active(), json!({"description": "Март"})).unwrap();
    assert_eq!(reported(send(&account, order.clone(), 0).await).status, Pending);
    assert_eq!(send(&account, order, 1).await.unwrap_err().kind, Unknown);
    let item = json!({"productId": "subscription", "title": "Март", "total": "30.00",
        "quantity": {"count": "1"}});
    let expected = json!({"orderId": NUMBER, "parentOrderId": "order-1", "amount": "30.00",
        "currencyCode": "RUB", "cart": {"items": [item], "total": {"amount": "30.00"}}});
    for request in server.requests() {
        assert_eq!(request.line, "POST /api/merchant/v1/subscriptions/recur");
        assert_eq!((&*request.headers["x-request-id"], &request.json()), (NUMBER, &expected));
    }
    for (status, code, kind) in
        [(400, "X", Rejected), (409, "X", Unknown), (400, "ORDER_ALREADY_EXISTS", Unknown)]
    {
        assert_eq!(answered("yandex", status, refusal(code)).await.unwrap_err().kind, kind);
    }
}

#[tokio::test]
async fn only_yandexs_own_404_says_that_an_order_does_not_exist() {
    let missing = json!({"status": "fail", "reasonCode": "ORDER_NOT_FOUND_ERROR"});
    let failed = json!({"data": {"order": {"paymentStatus": "FAILED", "reasonCode": "R"}}});
    let answers =
        [answer(404, &missing), answer(404, "<p>"), answer(500, missing), answer(200, failed)];
    let (account, _server) = serving("yandex", answers);
    let look_up = async || account.look_up_charge(&id(NUMBER)).await;
    assert_eq!(look_up().await, Ok(None));
    assert!(look_up().await.is_err() && look_up().await.is_err());
    assert_eq!(look_up().await.unwrap().unwrap().error.unwrap().code.unwrap(), "R");
}

#[test]
fn a_yandex_charge_carries_the_receipts_of_its_create() {
    let account = plain("yandex");
    let item = |tax: u8| {
        json!({"productId": format!("p{tax}"), "title": "Чай", "total": "15.00",
            "quantity": {"count": "1"}, "receipt": {"tax": tax}})
    };
    let receipts = |items: Vec<Value>, amount: &str| {
        let cart = json!({"total": {"amount": format!("{}.00", 15 * items.len())}, "items": items});
        let mut record = active();
        record.workings.fiscal_cart = Some(cart.to_string());
        let sent = body(prepared(&account, &record, json!({"amount": amount})));
        sent["cart"]["items"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["receipt"].clone())
            .collect::<Value>()
    };
    assert_eq!(receipts(vec![item(1)], "99"), json!([{"tax": 1}]));
    assert_eq!(receipts(vec![item(1), item(2)], "30"), json!([{"tax": 1}, {"tax": 2}]));
    assert_eq!(receipts(vec![item(1), item(2)], "99"), json!([null]));
}
