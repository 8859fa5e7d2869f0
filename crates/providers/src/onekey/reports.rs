//! What OneKey's successful replies say. Their payer and card details are left unread.

use subgate_domain::input::{Json, Object};
use subgate_domain::{
    Created, Currency, Interval, PaymentReport, PaymentStatus, Plan, ProviderId, Refund,
    RefundStatus, Report, Status,
};

use super::values::PLANS;
use crate::wire::{self, MAX_TEXT_CHARS, ObjectExt, ParseError, WordMap};

pub const STATUSES: WordMap<Status> = WordMap(&[
    ("PENDING", Status::Pending),
    ("ACTIVE", Status::Active),
    ("CANCELLED", Status::Cancelled),
    ("TERMINATED", Status::Expired),
]);

pub const DEPOSIT_STATUSES: WordMap<PaymentStatus> = WordMap(&[
    ("COMPLETED", PaymentStatus::Succeeded),
    ("DECLINED", PaymentStatus::Failed),
    ("CANCELLED", PaymentStatus::Failed),
    ("EXPIRED", PaymentStatus::Failed),
    ("PENDING", PaymentStatus::Pending),
    ("INITIATED", PaymentStatus::Pending),
    ("CREATED", PaymentStatus::Pending),
    ("FOR_REVIEW", PaymentStatus::Pending),
    ("EARLY_RELEASED", PaymentStatus::Pending),
]);

const REFUND_STATUSES: WordMap<RefundStatus> = WordMap(&[
    ("COMPLETED", RefundStatus::Succeeded),
    ("PENDING", RefundStatus::Pending),
    ("INCORRECT_DETAILS", RefundStatus::Pending),
    ("DELIVERED", RefundStatus::Pending),
    ("REJECTED", RefundStatus::Failed),
    ("CANCELLED", RefundStatus::Failed),
    ("DECLINED", RefundStatus::Failed),
]);

pub fn created(body: &Object<'_>) -> Result<Created, ParseError> {
    let mut report = Report::new(body.required_id("subscription_id")?, Status::Pending);
    report.details = body.details(&["expiration_date", "payment_amount"]);
    report.details.extend(flag(body, "redirect"));
    Ok(Created {
        report,
        action_url: body.text("redirect_url").map(Into::into),
        expires_at: body.text("expiration_date").and_then(|text| wire::time(&text)),
    })
}

pub fn subscription(id: ProviderId, body: &Object<'_>) -> Result<Report, ParseError> {
    let (status, word) = STATUSES.read_any(body, "status")?;
    let unit = body.text("subscription_plan").and_then(|word| PLANS.meaning(&word));
    let plan = Plan {
        interval: unit.map(|unit| Interval { unit, count: 1 }),
        start_date: body.text("start_date").and_then(|text| text.get(..10)?.parse().ok()),
        ..Plan::default()
    };
    // The amount comes without its currency, so it is no `plan.amount`.
    let mut details = body.details(&["subscription_plan", "amount", "end_date"]);
    details.extend(flag(body, "auto_renewal"));
    Ok(Report {
        provider_status: Some(word),
        plan,
        details,
        cleared: body.blanks(&["end_date"]),
        ..Report::new(id, status.unwrap_or(Status::Unknown))
    })
}

pub fn deposit(id: ProviderId, body: &Object<'_>) -> Result<PaymentReport, ParseError> {
    let (known, word) = DEPOSIT_STATUSES.read_any(body, "status")?;
    let status = match known {
        Some(PaymentStatus::Succeeded) if flag_of(body, "refunded") == Some(true) => {
            PaymentStatus::Refunded
        }
        known => known.unwrap_or(PaymentStatus::Pending),
    };
    let currency: Option<Currency> = body.text("currency").and_then(|code| code.parse().ok());
    let amount = ["local_amount", "amount"].iter().find_map(|name| wire::amount(body.get(name)?));
    let in_currency = amount.zip(currency).and_then(|(sum, unit)| sum.in_currency(unit).ok());
    Ok(PaymentReport {
        provider_status: Some(word),
        unknown_status: known.is_none(),
        amount: in_currency.or(amount),
        currency,
        subscription: body.id("subscription_id"),
        reference: body.clipped("invoice_id", MAX_TEXT_CHARS),
        ..PaymentReport::new(id, status)
    })
}

pub fn refund(id: ProviderId, body: &Object<'_>) -> Result<Refund, ParseError> {
    let (status, provider_status) = REFUND_STATUSES.read_any(body, "status")?;
    Ok(Refund {
        provider_id: id,
        payment: body.required_id("deposit_id")?,
        provider_status,
        completed: status.map(|status| status == RefundStatus::Succeeded),
        failed: status == Some(RefundStatus::Failed),
        amount: body.get("amount").and_then(wire::amount),
    })
}

fn flag_of(body: &Object<'_>, name: &str) -> Option<bool> {
    body.get(name).and_then(Json::boolean)
}

fn flag(body: &Object<'_>, name: &str) -> Option<(String, serde_json::Value)> {
    Some((name.to_owned(), flag_of(body, name)?.into()))
}
