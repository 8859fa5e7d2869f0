//! Yandex Pay's refund of an order, and the cart that an order has left.

use actix_web::http::StatusCode;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::envelope::{admit, error, refuse_faults, success};
use crate::{
    Payment, PaymentStatus, Provider, Refund, Repeats, Subscription,
    fields::{self, ANY_TEXT, Field, Rule, optional, required, text},
    refund::{MAX_REFUNDS, Stage},
    stand_in::{Answer, Reply, Request},
    state::State,
};

const DECIMAL: Rule = Rule::Like("a decimal", |text| text.parse::<Decimal>().is_ok());
const ITEM: Rule = Rule::Object(&[required("productId", ANY_TEXT), optional("price", DECIMAL)]);
const REFUND: &[Field] = &[
    required("refundAmount", DECIMAL),
    optional("externalOperationId", Rule::Text(2048)),
    optional("targetCart", Rule::Object(&[required("items", Rule::List(&ITEM))])),
];

pub(super) fn create(request: &Request, state: &mut State) -> Answer {
    admit(request)?;
    let body = request.json();
    refuse_faults(&fields::faults(&body, REFUND))?;
    let found = state.payment_with_id(Provider::Yandex, &request.id);
    let (owner, order) = found
        .ok_or_else(|| error(StatusCode::NOT_FOUND, "ORDER_NOT_FOUND_ERROR", "No such order"))?;
    let accepted = |refund: &Refund, stage| {
        Reply::ok(success(json!({"operation": operation(&request.id, (refund, stage))})))
    };
    let key = body["externalOperationId"].as_str();
    if let Some((first, stage)) = state.earlier_refund(Provider::Yandex, &order, key) {
        return match state.behaviour(Provider::Yandex).repeats {
            Repeats::Refused => Err(refusal("DUPLICATE_EXTERNAL_OPERATION_ID")),
            _ => Ok(accepted(first, stage)),
        };
    }
    if order.pending_refund.is_some() {
        let reason = "Another operation of the order has not ended";
        return Err(error(StatusCode::CONFLICT, "ANOTHER_OPERATION_IN_PROGRESS", reason));
    }
    if order.status != PaymentStatus::Succeeded || order.all_refunds().count() >= MAX_REFUNDS {
        return Err(refusal("INVALID_PAYMENT_STATUS"));
    }
    let amount = decimal(&body["refundAmount"]).unwrap_or_default();
    let left = left_by(&body["targetCart"], &cart(&owner, &order))?;
    if order.remaining().checked_sub(left) != Some(amount) {
        return Err(refusal("REFUND_AMOUNT_EXPECTATION_FAILED"));
    }
    if amount < Decimal::ONE {
        return Err(refusal("REFUND_AMOUNT_TOO_SMALL"));
    }
    if left < Decimal::ONE && !left.is_zero() {
        return Err(refusal("REFUND_LEAVES_LESS_THAN_MINIMAL_AMOUNT"));
    }
    Ok(state
        .accept_refund(request, (owner, order), (amount, key), |it| accepted(it, Stage::Pending)))
}

/// What the target cart adds up to. With none, nothing is left.
fn left_by(target: &Value, cart: &Value) -> Result<Decimal, Reply> {
    let total = |wanted: &Value| {
        let mut items = cart["items"].as_array().into_iter().flatten();
        let item = items.find(|item| item["productId"] == wanted["productId"]);
        let item = item.ok_or_else(|| refusal("ORDERUPDATE_UNKNOWN_ITEM_PRODUCT_ID"))?;
        let priced = decimal(&wanted["price"]).zip(decimal(&item["quantity"]["count"]));
        let total = priced.map(|(price, count)| price.saturating_mul(count));
        Ok(total.or(decimal(&item["total"])).unwrap_or_default())
    };
    let mut items = target["items"].as_array().into_iter().flatten();
    items.try_fold(Decimal::ZERO, |sum, item| total(item).map(|total| sum.saturating_add(total)))
}

/// The order's cart. A single item costs what remains of the order.
pub(super) fn cart(owner: &Subscription, order: &Payment) -> Value {
    let is_checkout = owner.reference.as_ref() == Some(&order.id);
    let mut cart = if is_checkout { &owner.terms.request["cart"] } else { &order.cart }.clone();
    match cart.get_mut("items").and_then(Value::as_array_mut) {
        Some(items) if order.status == PaymentStatus::Refunded => items.clear(),
        Some(items) if items.len() == 1 => {
            items[0]["total"] = format!("{:.2}", order.remaining()).into()
        }
        _ => {}
    }
    cart
}

pub(super) fn operation(order_id: &str, (refund, stage): (&Refund, Stage)) -> Value {
    let status = match stage {
        Stage::Pending => "PENDING",
        Stage::Completed => "SUCCESS",
        Stage::Rejected => "FAIL",
    };
    json!({
        "operationId": refund.id, "operationType": "REFUND", "orderId": order_id,
        "externalOperationId": refund.key, "status": status, "updated": refund.at,
        "amount": format!("{:.2}", refund.amount),
    })
}

fn decimal(value: &Value) -> Option<Decimal> {
    text(value)?.parse().ok()
}

fn refusal(code: &str) -> Reply {
    error(StatusCode::BAD_REQUEST, code, "The refund is not possible")
}
