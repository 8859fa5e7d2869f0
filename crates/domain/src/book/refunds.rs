//! How much of a payment has gone back. A provider reports either the total, or each refund.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{Amount, Attention, AttentionCode, Payment, PaymentStatus, Refund};

impl Payment {
    /// Keeps the newest report of the refund, and shows every refund in `details`.
    pub(super) fn record_refund(&mut self, refund: &Refund, asked_at: Timestamp) {
        let known = self.workings.refunds.get(&refund.provider_id);
        if known.is_some_and(|(known_at, _)| *known_at > asked_at) {
            return;
        }
        let amount = refund.amount.map(|amount| self.in_own_currency(amount));
        let known = known.map(|(_, known)| known);
        // A refund's amount does not change, and a provider may state it only in some statuses.
        let refund = Refund { amount: amount.or(known.and_then(|it| it.amount)), ..refund.clone() };
        self.flag_refund(&refund, known.and_then(|it| it.completed) == Some(true));
        self.workings.refunds.insert(refund.provider_id.clone(), (asked_at, refund));
        let shown = self.refunds().map(|Refund { provider_id, provider_status, amount, .. }| {
            json!({"refund_id": provider_id, "status": provider_status, "amount": amount})
        });
        let shown: Value = shown.collect();
        self.details.insert("refunds".to_owned(), shown);
    }

    /// Flags a refund that has just been taken back, or just been completed with no amount.
    fn flag_refund(&mut self, refund: &Refund, was_completed: bool) {
        let Refund { provider_id, provider_status, .. } = refund;
        let no_amount = Attention {
            code: AttentionCode::AmountMismatch,
            message: format!(
                "The provider completed the refund {provider_id} and gave no amount, so \
                 refunded_amount may be wrong. Find the amount in the provider's records."
            ),
        };
        if refund.amount.is_some() {
            self.attention.retain(|entry| *entry != no_amount);
        }
        let entry = match (was_completed, refund.completed) {
            (false, Some(true)) if refund.amount.is_none() => no_amount,
            (true, Some(false)) => Attention {
                code: AttentionCode::ConflictingReports,
                message: format!(
                    "The provider reported the refund {provider_id} as completed, and now says \
                     {provider_status}. Check in its records whether the customer has the money."
                ),
            },
            _ => return,
        };
        if self.attention.iter().all(|known| known.code != entry.code) {
            self.attention.push(entry);
        }
    }

    /// Sets `refunded_amount`, and makes it `refunded` once that is the whole amount.
    pub(super) fn total_refunds(&mut self, reported: Option<Amount>) {
        let completed = self.refunds().filter(|refund| refund.completed == Some(true));
        // A reported total only grows, so the highest is the newest.
        let highest = self.refunded_amount.max(reported);
        let total = match Amount::total(completed.filter_map(|refund| refund.amount)) {
            Some(sum) => Some(sum),
            None if self.status == PaymentStatus::Refunded => self.amount.or(highest),
            None => highest.filter(|_| self.workings.refunds.is_empty()),
        };
        self.refunded_amount = total.map(|total| self.in_own_currency(total));
        let is_whole = total.zip(self.amount).is_some_and(|(total, amount)| total >= amount);
        if is_whole && self.status == PaymentStatus::Succeeded {
            self.status = PaymentStatus::Refunded;
        }
    }

    pub(super) fn unknown_refund_word(&self) -> Option<String> {
        let refund = self.refunds().find(|refund| refund.completed.is_none())?;
        Some(refund.provider_status.clone())
    }

    fn refunds(&self) -> impl Iterator<Item = &Refund> {
        self.workings.refunds.values().map(|(_, refund)| refund)
    }

    fn in_own_currency(&self, amount: Amount) -> Amount {
        self.currency.and_then(|currency| amount.in_currency(currency).ok()).unwrap_or(amount)
    }
}
