//! What an imported subscription needs for its next charge: its first order, and its receipt.

use serde_json::{Value, json};
use subgate_domain::input::Fields;
use subgate_domain::{ImportFormat, ImportRow, PaymentReport, Record};

use super::receipt::Receipt;
use super::reports::{PARTIALLY_REFUNDED, PAYMENT_STATUSES};
use super::values::STATUSES;
use crate::import::{IdSpelling, Import, warn_of_unused};
use crate::wire::without_nulls;

pub const IMPORT: Import = Import {
    complete,
    stored_option,
    payment_statuses: PAYMENT_STATUSES.0,
    complete_payment,
    ..Import::new(STATUSES.0, IdSpelling::Text)
};

fn complete(fields: &Fields<'_>, _: &ImportFormat<'_>, row: Option<&mut ImportRow>) {
    warn_of_unused(fields);
    let Some(row) = row else { return };
    if row.status.is_live() && row.reference.is_none() {
        fields.get("reference").warn("is empty; a charge needs it to be the first order's id");
    }
    let faults = fields.whole().faults();
    let receipt = row.schedule.take_option("receipt", faults, |it| it.object(Receipt::read));
    // A charge takes the receipt from the create's cart, and needs nothing else of it.
    row.fiscal_cart =
        receipt.map(|receipt| without_nulls(&json!({"items": [{"receipt": receipt}]})).to_string());
}

/// The receipt of the create's cart, or the whole cart if its items have different receipts.
fn stored_option(record: &Record) -> Option<(&'static str, Value)> {
    let cart: Value = record.workings.fiscal_cart.as_deref()?.parse().ok()?;
    let items = cart["items"].as_array()?;
    let receipt = &items.first()?["receipt"];
    if items.iter().all(|item| item["receipt"] == *receipt) {
        return Some(("receipt", receipt.clone()));
    }
    let total = cart["total"]["amount"].as_str()?.parse().ok();
    let price = record.subscription.schedule.as_ref().map(|schedule| schedule.amount);
    (total == price).then(|| ("cart", json!({"items": items, "total": cart["total"]})))
}

/// The first order's id is its subscription's `reference`.
fn complete_payment(fields: &Fields<'_>, row: &mut PaymentReport) {
    row.reference = Some(row.provider_id.to_string());
    row.partly_refunded = row.provider_status.as_deref() == Some(PARTIALLY_REFUNDED);
    if row.partly_refunded && row.refunded_amount.is_none_or(|amount| amount.is_zero()) {
        fields.get("refunded_amount").refuse::<()>("is required for a partly refunded order");
    }
}
