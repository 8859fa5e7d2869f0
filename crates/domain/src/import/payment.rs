//! One row of a provider's report of payments.

use super::format::refuse_spreadsheet_errors;
use super::row::provider_id;
use super::{ImportFormat, words};
use crate::input::{Field, Fields};
use crate::{Amount, PaymentReport, PaymentStatus};

/// The names that a row may have.
pub const PAYMENT_FIELDS: &[&str] = &[
    "provider_id",
    "status",
    "amount",
    "currency",
    "paid_at",
    "refunded_amount",
    "subscription_provider_id",
    "created_at",
];

impl PaymentReport {
    /// `statuses` are the provider's words. `None` only after a fault.
    pub fn read_row(
        fields: &Fields<'_>,
        format: &ImportFormat<'_>,
        statuses: &[(&'static str, PaymentStatus)],
    ) -> Option<Self> {
        refuse_spreadsheet_errors(fields);
        let id = provider_id(&fields.get("provider_id").required());
        let status = status(&fields.get("status").required(), statuses);
        let (paid, refunded) = (fields.get("amount"), fields.get("refunded_amount"));
        let either = if paid.is_present() { &paid } else { &refunded };
        let currency = format.currency(&fields.get("currency"), either);
        let [amount, refunded_amount] =
            [&paid, &refunded].map(|field| format.amount(field, currency?));
        // A payment that failed was never paid, so a report may have only this date for it.
        let created_at = fields.get("created_at");
        let paid_at = format.time(&fields.get("paid_at")).or_else(|| format.time(&created_at));
        let subscription = provider_id(&fields.get("subscription_provider_id"));
        let (status, provider_status) = status?;
        let status = after_refund(status, amount, refunded_amount, &refunded)?;
        Some(Self {
            provider_status,
            amount,
            currency,
            paid_at,
            refunded_amount,
            subscription,
            ..Self::new(id?, status)
        })
    }
}

/// With the provider's own word, if the row has that.
fn status(
    field: &Field<'_>,
    theirs: &[(&'static str, PaymentStatus)],
) -> Option<(PaymentStatus, Option<String>)> {
    let ours = PaymentStatus::ALL.iter().copied().filter(|it| *it != PaymentStatus::Unknown);
    field.with(|text| {
        let known = theirs.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        let known = known.map(|(word, status)| (*status, Some((*word).to_owned())));
        let own = || ours.clone().find(|status| status.as_str().eq_ignore_ascii_case(text));
        known.or_else(|| Some((own().or_else(|| words::payment_status(text))?, None))).ok_or_else(
            || {
                let theirs = theirs.iter().map(|(word, _)| *word);
                let others = theirs.filter(|word| word.parse::<PaymentStatus>().is_err());
                let words: Vec<_> = ours.clone().map(PaymentStatus::as_str).chain(others).collect();
                format!("must be one of {}", words.join(", "))
            },
        )
    })
}

/// A payment is `refunded` exactly when all of it has gone back, whatever the report calls it.
fn after_refund(
    status: PaymentStatus,
    amount: Option<Amount>,
    refunded: Option<Amount>,
    field: &Field<'_>,
) -> Option<PaymentStatus> {
    use PaymentStatus::{Refunded, Succeeded};
    let Some(refunded) = refunded else { return Some(status) };
    match status {
        Refunded if refunded.is_zero() => field.refuse("is zero, though the status is refunded"),
        _ if refunded.is_zero() => Some(status),
        _ if status < Succeeded => field.refuse(format_args!("is given for a {status} payment")),
        _ if amount.is_some_and(|amount| refunded > amount) => field.refuse("is more than amount"),
        Succeeded | Refunded if amount == Some(refunded) => Some(Refunded),
        Refunded => Some(Succeeded),
        _ => Some(status),
    }
}
