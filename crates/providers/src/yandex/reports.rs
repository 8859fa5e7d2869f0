//! What Yandex Pay says of a subscription and of an order, in a webhook or in a look-up.

use jiff::Timestamp;
use subgate_domain::input::{Json, Object};
use subgate_domain::{
    Amount, Currency, PaymentError, PaymentReport, PaymentStatus, ProviderId, RefundReport,
    RefundStatus, Report, Retry, Status,
};

use super::values::STATUSES;
use crate::wire::{self, MAX_TEXT_CHARS, ObjectExt, ParseError, WordMap};

pub const PARTIALLY_REFUNDED: &str = "PARTIALLY_REFUNDED";
/// The operations that take the customer's money, the most final first.
const PAYING_OPERATIONS: [&str; 3] = ["CAPTURE", "RECURRING", "AUTHORIZE"];

pub const PAYMENT_STATUSES: WordMap<PaymentStatus> = WordMap(&[
    ("PENDING", PaymentStatus::Pending),
    ("AUTHORIZED", PaymentStatus::Pending),
    ("CAPTURED", PaymentStatus::Succeeded),
    ("CONFIRMED", PaymentStatus::Succeeded),
    (PARTIALLY_REFUNDED, PaymentStatus::Succeeded),
    ("FAILED", PaymentStatus::Failed),
    ("VOIDED", PaymentStatus::Failed),
    ("REFUNDED", PaymentStatus::Refunded),
]);

pub fn subscription(id: ProviderId, subscription: &Object<'_>) -> Result<Report, ParseError> {
    let (status, word) = STATUSES.read_any(subscription, "status")?;
    Ok(Report {
        provider_status: Some(word),
        details: subscription.details(&["subscriptionPlanId", "nextWriteOff"]),
        cleared: subscription.blanks(&["nextWriteOff"]),
        ..Report::new(id, status.unwrap_or(Status::Unknown))
    })
}

/// The first order's id is our `reference`. A charge's is our order number. Any other order stays
/// unlinked.
pub fn order(id: ProviderId, order: &Object<'_>) -> Result<PaymentReport, ParseError> {
    let (status, word) = PAYMENT_STATUSES.read_any(order, "paymentStatus")?;
    Ok(PaymentReport {
        reference: Some(id.to_string()),
        unknown_status: status.is_none(),
        error: error(order).filter(|_| status == Some(PaymentStatus::Failed)),
        partly_refunded: word == PARTIALLY_REFUNDED,
        provider_status: Some(word),
        ..PaymentReport::new(id, status.unwrap_or(PaymentStatus::Pending))
    })
}

/// Yandex Pay publishes no list of reasons, so none says whether a new charge could succeed.
fn error(order: &Object<'_>) -> Option<PaymentError> {
    let (code, message) = (order.word("reasonCode"), order.clipped("reason", MAX_TEXT_CHARS));
    (code.is_some() || message.is_some()).then_some(PaymentError {
        code,
        message,
        retry: Retry::Unknown,
    })
}

/// The answer to a look-up: the order, with the amounts that its operations moved.
pub fn order_with_operations(
    id: ProviderId,
    data: &Object<'_>,
) -> Result<PaymentReport, ParseError> {
    let body = data.object("order").ok_or_else(|| ParseError::missing("order"))?;
    if body.id("orderId").is_some_and(|named| named != id) {
        return Err(ParseError::Unreadable("its orderId is not the one asked for".to_owned()));
    }
    let report = order(id, &body)?;
    let operations = data.get("operations").and_then(Json::list).unwrap_or_default();
    let operations: Vec<_> = operations.into_iter().filter_map(Json::object).collect();
    let moved_by = |kind: &str| {
        let done = operations.iter().filter(|operation| has_succeeded(operation, kind));
        Amount::total(done.filter_map(|operation| wire::amount(operation.get("amount")?)))
    };
    let refunded_amount = moved_by("REFUND");
    // `orderAmount` falls with each refund, so after one it is not what was paid.
    let remaining = body.get("orderAmount").and_then(wire::amount);
    let has_refunds = report.partly_refunded || report.status == PaymentStatus::Refunded;
    let paid = PAYING_OPERATIONS.into_iter().find_map(moved_by).or_else(|| match refunded_amount {
        Some(refunded) if report.status == PaymentStatus::Refunded => Some(refunded),
        Some(refunded) => Amount::total([remaining?, refunded]),
        None => remaining.filter(|_| !has_refunds),
    });
    let refunds = operations.iter().filter(|operation| says(operation, "operationType", "REFUND"));
    let currency = body.text("currencyCode").map_or(Some(Currency::RUB), |code| code.parse().ok());
    Ok(PaymentReport {
        amount: paid
            .map(|paid| currency.and_then(|unit| paid.in_currency(unit).ok()).unwrap_or(paid)),
        currency,
        refunded_amount,
        listed_refunds: refunds.map(refund_operation).collect(),
        paid_at: PAYING_OPERATIONS.into_iter().find_map(|kind| {
            operations.iter().filter(|operation| has_succeeded(operation, kind)).find_map(time_of)
        }),
        details: body.details(&["orderAmount", "reasonCode"]),
        ..report
    })
}

/// A status that we do not know counts as pending, so that it is asked about again.
pub fn refund_operation(operation: &Object<'_>) -> RefundReport {
    let ends = [("SUCCESS", RefundStatus::Succeeded), ("FAIL", RefundStatus::Failed)];
    let end = ends.into_iter().find(|(word, _)| says(operation, "status", word));
    let status = end.map_or(RefundStatus::Pending, |(_, status)| status);
    RefundReport {
        number: operation.id("externalOperationId"),
        provider_id: operation.id("operationId"),
        status,
        at: time_of(operation),
        error: error(operation).filter(|_| status == RefundStatus::Failed),
    }
}

/// When an operation last changed. A time with no offset is left out, since its zone is not known.
fn time_of(operation: &Object<'_>) -> Option<Timestamp> {
    ["updated", "created"].into_iter().find_map(|name| operation.text(name)?.parse().ok())
}

pub fn is_failed_refund(operation: &Object<'_>) -> bool {
    says(operation, "operationType", "REFUND") && says(operation, "status", "FAIL")
}

/// Whether an operation is of this `operationType`, and has succeeded.
pub fn has_succeeded(operation: &Object<'_>, kind: &str) -> bool {
    says(operation, "operationType", kind) && says(operation, "status", "SUCCESS")
}

/// Whether an operation is a charge that has ended, either way.
pub fn ends_a_charge(operation: &Object<'_>) -> bool {
    says(operation, "operationType", "RECURRING") && !says(operation, "status", "PENDING")
}

fn says(operation: &Object<'_>, name: &str, word: &str) -> bool {
    operation.text(name).is_some_and(|text| text.eq_ignore_ascii_case(word))
}
