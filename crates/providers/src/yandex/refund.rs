//! Yandex Pay's refund. `externalOperationId` is its idempotency key.

use rust_decimal::Decimal;
use serde_json::json;
use subgate_domain::input::{Json, Object};
use subgate_domain::{Amount, Failure, RefundReport};

use super::reports::refund_operation;
use crate::wire::{self, ObjectExt, ParseError};
use crate::{RefundBody, RefundOrder};

const DUPLICATE: &str = "DUPLICATE_EXTERNAL_OPERATION_ID";

/// `data` is the answer to a look-up of the order. A refund of less than what remains needs the cart
/// that is left after it.
pub fn body(refund: &RefundOrder, data: &Object<'_>) -> Result<RefundBody, ParseError> {
    let order = data.object("order").ok_or_else(|| ParseError::missing("order"))?;
    let remaining = order.get("orderAmount").and_then(wire::amount);
    let left = remaining.ok_or_else(|| ParseError::missing("orderAmount"))?.less(refund.amount);
    let mut body = json!({"refundAmount": refund.amount, "externalOperationId": refund.number});
    if !left.is_zero() {
        if refund.amount.min(left).decimal() < Decimal::ONE {
            return Ok(Err(
                "must return at least 1.00 and leave at least 1.00, or Yandex Pay refuses it",
            ));
        }
        let Some(product) = only_product(&order) else {
            return Ok(Err(
                "must be all that remains, since the order's cart is not one unit of one item; \
                refund a part of it in Yandex Pay's console",
            ));
        };
        body["targetCart"] = json!({"items": [{"productId": product, "price": left}]});
    }
    Ok(Ok(body.to_string()))
}

/// An amount does not say which of several items or units go back, and the fiscal receipt must.
fn only_product(order: &Object<'_>) -> Option<String> {
    let items = order.object("cart")?.get("items").and_then(Json::list)?;
    let [item] = items[..] else { return None };
    let item = item.object()?;
    let count = item.object("quantity")?.get("count").and_then(wire::amount).map(Amount::decimal);
    item.text("productId").filter(|_| count == Some(Decimal::ONE)).map(Into::into)
}

pub fn accepted(data: &Object<'_>) -> Result<RefundReport, ParseError> {
    let operation = data.object("operation").ok_or_else(|| ParseError::missing("operation"))?;
    operation.required_id("operationId")?;
    Ok(refund_operation(&operation))
}

/// Yandex Pay refuses a key whose refund has started, which means that the refund exists.
pub fn unless_repeated(failure: Failure) -> Result<RefundReport, Failure> {
    match failure.error.code.as_deref() {
        Some(DUPLICATE) => Ok(RefundReport::pending(None)),
        _ => Err(failure),
    }
}
