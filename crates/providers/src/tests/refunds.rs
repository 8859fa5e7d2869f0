//! Refunds, from the providers' pages and from what third parties saw.

use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::{FailureKind, PaymentId, RefundCall, RefundId, RefundStatus};

use super::kit::{id, served};
use super::server::answer;
use crate::{RefundBody, RefundOrder};

async fn body(provider: &str, payment: Value, amount: &str, is_whole: bool) -> RefundBody {
    let (payment_id, amount) = (id("3000000001"), amount.parse().unwrap());
    let order = RefundOrder { payment: payment_id, number: id("sr1"), amount, is_whole };
    served(provider, [answer(200, payment)]).0.prepare_refund(&order).await.unwrap()
}

fn call() -> RefundCall {
    RefundCall {
        account: "shop".parse().unwrap(),
        payment: PaymentId::new(Timestamp::UNIX_EPOCH),
        payment_number: id("order/1"),
        refund: RefundId::new(Timestamp::UNIX_EPOCH),
        number: id("sr1"),
        body: "{}".to_owned(),
        attempt: 0,
    }
}

#[tokio::test]
async fn onekey_is_given_the_deposits_own_invoice_and_an_amount_only_for_a_part() {
    let deposit = json!({"deposit_id": 3_000_000_001_u64, "invoice_id": "INV1"});
    assert_eq!(
        body("onekey", deposit.clone(), "50.00", false).await.unwrap(),
        r#"{"deposit_id":3000000001,"invoice_id":"INV1","amount":50.00}"#
    );
    let whole = body("onekey", deposit, "70.00", true).await.unwrap();
    assert_eq!(whole, r#"{"deposit_id":3000000001,"invoice_id":"INV1"}"#);
}

#[tokio::test]
async fn yandex_pay_is_given_the_cart_that_is_left_if_there_is_only_one_way_to_leave_it() {
    let order = |items: &[&str]| {
        let items =
            items.iter().map(|count| json!({"productId": "box", "quantity": {"count": count}}));
        let cart = json!({"items": items.collect::<Value>()});
        json!({"data": {"order": {"orderAmount": "900.00", "cart": cart}}})
    };
    let sent = async |items, amount| {
        let body = body("yandex", order(items), amount, false).await;
        body.ok().map(|body| body.parse::<Value>().unwrap())
    };
    let rest = json!({"refundAmount": "900.00", "externalOperationId": "sr1"});
    assert_eq!(sent(&["1", "1"], "900.00").await, Some(rest));
    let part = sent(&["1"], "100.00").await.unwrap();
    assert_eq!(part["targetCart"], json!({"items": [{"productId": "box", "price": "800.00"}]}));
    let refused: [(&[&str], _); 5] =
        [(&["1", "1"], "100"), (&["2"], "100"), (&[], "100"), (&["1"], "0.99"), (&["1"], "899.01")];
    for (items, amount) in refused {
        assert_eq!(sent(items, amount).await, None, "{amount} of {items:?}");
    }
}

#[tokio::test]
async fn only_a_providers_own_refusal_says_that_no_refund_was_made() {
    let operation = |status| json!({"data": {"operation": {"operationId": "7", "status": status}}});
    let refusal = |code| json!({"status": "fail", "reasonCode": code});
    for (provider, status, reply, expected) in [
        ("onekey", 200, json!({"refund_id": 168_284}), Ok(RefundStatus::Pending)),
        ("onekey", 200, json!({"refund_id": "168284"}), Ok(RefundStatus::Pending)),
        ("onekey", 200, json!({}), Err(FailureKind::Unknown)),
        ("onekey", 400, json!({"code": 803, "description": "Low"}), Err(FailureKind::Rejected)),
        ("onekey", 500, json!({"code": 500, "description": "Oops"}), Err(FailureKind::Unknown)),
        ("yandex", 200, operation("PENDING"), Ok(RefundStatus::Pending)),
        ("yandex", 200, operation("SUCCESS"), Ok(RefundStatus::Succeeded)),
        ("yandex", 200, operation("FAIL"), Ok(RefundStatus::Failed)),
        ("yandex", 200, json!({"data": {}}), Err(FailureKind::Unknown)),
        ("yandex", 400, refusal("DUPLICATE_EXTERNAL_OPERATION_ID"), Ok(RefundStatus::Pending)),
        ("yandex", 409, refusal("ANOTHER_OPERATION_IN_PROGRESS"), Err(FailureKind::Rejected)),
        ("yandex", 429, refusal("OTHER"), Err(FailureKind::Unknown)),
    ] {
        let (account, server) = served(provider, [answer(status, &reply)]);
        let read = account.refund(&call()).await.map(|it| it.status).map_err(|it| it.kind);
        assert_eq!(read, expected, "{provider} {reply}");
        let (line, header) = match provider {
            "onekey" => ("POST /v3/refunds", "x-idempotency-key"),
            _ => ("POST /api/merchant/v2/orders/order%2F1/refund", "x-request-id"),
        };
        let request = server.only_request();
        assert_eq!((&*request.line, &*request.headers[header]), (line, "sr1"));
    }
}

#[tokio::test]
async fn a_yandex_order_is_paid_at_the_time_of_its_paying_operation() {
    for (updated, expected) in
        [("2026-10-05T12:00:00+03:00", Some("2026-10-05T09:00:00Z")), ("2026-10-05T12:00:00", None)]
    {
        let paying = json!({"operationType": "RECURRING", "status": "SUCCESS", "updated": updated});
        let reply =
            json!({"data": {"order": {"paymentStatus": "CAPTURED"}, "operations": [paying]}});
        let report = served("yandex", [answer(200, reply)]).0.look_up_payment(&id("o")).await;
        assert_eq!(report.unwrap().paid_at.map(|time| time.to_string()).as_deref(), expected);
    }
}
