//! Yandex Pay's charge, which it calls recur. It makes an order of its own under the first one.

use rust_decimal::Decimal;
use serde_json::{Value, json};
use subgate_domain::input::{Fields, Object};
use subgate_domain::{
    Amount, ChargeOrder, ChargeStep, Currency, Failure, FailureKind, PaymentReport, PaymentStatus,
    ProviderId,
};

use super::cart::Cart;
use super::order::{MAX_PURPOSE_CHARS, metadata};
use crate::charges::NewCharge;
use crate::wire::{ObjectExt, ParseError, without_nulls};

pub fn prepare(charge: &NewCharge<'_>, options: &Fields<'_>) -> Option<ChargeOrder> {
    let NewCharge { request, record, number, faults, .. } = *charge;
    charge.only_currency(Currency::RUB);
    if request.amount.is_some_and(|amount| amount.decimal() < Decimal::ONE) {
        faults.add("amount", "must be at least 1.00, the least that Yandex Pay takes");
    }
    let purpose = options.get("purpose").text(MAX_PURPOSE_CHARS);
    let metadata = metadata(&request.metadata, faults);
    let given = options.get("cart");
    let cart = if given.is_present() {
        if request.description.is_some() {
            faults.warn("description", "is not sent beside options.cart, which has its own titles");
        }
        given.object(Cart::read)?
    } else {
        let title = request.description.as_ref().or(record.subscription.plan.name.as_ref());
        Cart::of_one(title.map_or("Subscription", String::as_str), request.amount?)?
    };
    let amount = request.amount?;
    if cart.total() != amount {
        faults.add("options.cart.total.amount", format_args!("must be the amount, {amount}"));
    }
    let mut sent = json!(cart);
    let first = record.workings.fiscal_cart.as_deref().and_then(|json| json.parse().ok());
    if let Some(first) = first.filter(|_| !cart.has_receipt()) {
        match with_receipts(&sent, first, amount).filter(|_| !given.is_present()) {
            Some(fiscal) => sent = fiscal,
            None => faults.warn(
                "options.cart",
                "is needed with a receipt for each item: the create had receipts, and this charge is sent with none",
            ),
        }
    }
    let body = json!({
        "orderId": number,
        "parentOrderId": faults.require("reference", record.subscription.reference.as_ref())?,
        "amount": amount,
        "currencyCode": Currency::RUB,
        "cart": sent,
        "metadata": metadata,
        "purpose": purpose,
    });
    Some(ChargeOrder { step: ChargeStep::Debit, body: without_nulls(&body).to_string() })
}

/// A cart of one item, with the receipt of the create's cart. Where that has several receipts, an
/// amount cannot be divided among them, so its items are sent again if they add up to the amount.
fn with_receipts(of_one: &Value, first: Value, amount: Amount) -> Option<Value> {
    let (items, mut cart) = (first["items"].as_array()?, of_one.clone());
    let receipt = &items.first()?["receipt"];
    if items.iter().all(|item| item["receipt"] == *receipt) {
        cart["items"][0]["receipt"] = receipt.clone();
    } else if first["total"]["amount"].as_str()?.parse() == Ok(amount) {
        cart["items"] = first["items"].clone();
    } else {
        return None;
    }
    Some(cart)
}

/// An operation's id means that the charge is accepted, and not yet that it is paid.
pub fn accepted(number: ProviderId, data: &Object<'_>) -> Result<PaymentReport, ParseError> {
    data.required_id("operationId")?;
    let details = data.details(&["operationId"]);
    Ok(PaymentReport { details, ..PaymentReport::new(number, PaymentStatus::Pending) })
}

/// Yandex Pay does not say how it refuses an order that it already has. A refusal that could be of
/// that kind leaves the charge to the look-up.
pub fn unless_repeated(failure: Failure, http_status: u16, attempt: u32) -> Failure {
    let code = failure.error.code.as_deref().unwrap_or_default().to_ascii_uppercase();
    let names_a_repeat = ["ALREADY", "DUPLICATE"].iter().any(|word| code.contains(word));
    let may_exist = attempt > 0 || http_status == 409 || names_a_repeat;
    match failure.kind {
        FailureKind::Rejected if may_exist => Failure { kind: FailureKind::Unknown, ..failure },
        _ => failure,
    }
}
