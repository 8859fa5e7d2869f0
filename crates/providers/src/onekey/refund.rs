//! OneKey's refund. Its body has no reference of ours, and OneKey does not say how long it keeps an
//! idempotency key. So a refund is never sent again.

use serde::Serialize;
use serde_json::value::RawValue;
use subgate_domain::RefundReport;
use subgate_domain::input::Object;
use url::Url;

use crate::RefundOrder;
use crate::wire::{ObjectExt, ParseError, numeric_id};

#[derive(Serialize)]
struct Body<'a> {
    deposit_id: serde_json::Value,
    invoice_id: &'a str,
    /// A JSON number with the amount's own digits.
    #[serde(skip_serializing_if = "Option::is_none")]
    amount: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    notification_url: Option<&'a str>,
}

/// `deposit` is the answer to a look-up, since OneKey may have made up its `invoice_id`.
pub fn body(
    order: &RefundOrder,
    deposit: &Object<'_>,
    notification_url: Option<&Url>,
) -> Result<String, ParseError> {
    let invoice_id = deposit.text("invoice_id").ok_or_else(|| ParseError::missing("invoice_id"))?;
    // With no amount, OneKey refunds everything, whatever currency it would read an amount in.
    let amount = (!order.is_whole).then(|| order.amount.to_string());
    let body = Body {
        deposit_id: numeric_id(&order.payment),
        invoice_id: &invoice_id,
        amount: amount.map(|digits| RawValue::from_string(digits).expect("an amount is a number")),
        notification_url: notification_url.filter(|url| url.scheme() == "https").map(Url::as_str),
    };
    Ok(serde_json::to_string(&body).expect("it has only string keys"))
}

/// Only a look-up says how it ends: the reply's `refund_info` is known from another brand alone.
pub fn accepted(reply: &Object<'_>) -> Result<RefundReport, ParseError> {
    Ok(RefundReport::pending(Some(reply.required_id("refund_id")?)))
}
