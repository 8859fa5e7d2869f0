//! What a report changes in one payment.

use jiff::Timestamp;

use super::attention::AttentionReason;
use crate::{
    AccountName, AttentionCode, ChargeStep, Details, Metadata, Payment, PaymentError, PaymentId,
    PaymentOrigin, PaymentReport, PaymentStatus, PaymentWorkings, Retry,
};

impl Payment {
    pub(super) fn first(account: &AccountName, report: &PaymentReport, now: Timestamp) -> Self {
        Self {
            id: PaymentId::new(now),
            account: account.clone(),
            provider_id: report.provider_id.clone(),
            subscription_id: None,
            origin: PaymentOrigin::Provider,
            status: report.status,
            provider_status: report.provider_status.clone(),
            amount: None,
            currency: None,
            refunded_amount: None,
            refunds: Vec::new(),
            reference: None,
            error: None,
            note: None,
            metadata: Metadata::new(),
            attention: Vec::new(),
            warnings: Vec::new(),
            details: Details::new(),
            created_at: now,
            paid_at: None,
            updated_at: now,
            workings: PaymentWorkings::default(),
        }
    }

    pub(super) fn take_report(&mut self, report: &PaymentReport) {
        let climbs = report.status > self.status;
        if climbs || (report.partly_refunded && report.status == self.status) {
            self.status = report.status;
            self.provider_status.clone_from(&report.provider_status);
        }
        if climbs {
            self.error = None;
        }
        if report.status >= PaymentStatus::Succeeded {
            let is_about_paying =
                report.status == PaymentStatus::Succeeded && !report.partly_refunded;
            let event_time = report.event_time.filter(|_| is_about_paying);
            self.paid_at = self.paid_at.or(report.paid_at).or(event_time);
        }
        if (self.status, report.status) == (PaymentStatus::Failed, PaymentStatus::Failed) {
            self.take_error(report);
        }
        if self.charge().is_some() && self.amount.is_some() {
            self.compare_amount(report);
        } else if climbs || self.amount.is_none() {
            self.amount = report.amount.or(self.amount);
            self.currency = report.currency.or(self.currency);
        }
    }

    /// The first cause that has a code stays. A failed charge always says whether to try again.
    fn take_error(&mut self, report: &PaymentReport) {
        let unconfirmed = self.workings.unconfirmed_error.take();
        let unstated = PaymentError { code: None, message: None, retry: Retry::Unknown };
        let unstated = self.charge().map(|_| unstated);
        let causes = [self.error.take(), report.error.clone(), unconfirmed, unstated];
        self.error = causes.into_iter().flatten().min_by_key(|error| error.code.is_none());
    }

    /// A charge keeps the amount that was asked for. After a refund, a provider may report less.
    fn compare_amount(&mut self, report: &PaymentReport) {
        let after_refund = report.partly_refunded || report.status == PaymentStatus::Refunded;
        let Some(amount) = report.amount.filter(|_| !after_refund) else { return };
        let currency = report.currency.or(self.currency);
        let differs = (Some(amount), currency) != (self.amount, self.currency);
        if differs && !std::mem::replace(&mut self.charge_mut().mismatch_reported, true) {
            let unit = currency.map(|currency| format!(" {currency}")).unwrap_or_default();
            self.flag(&AttentionReason::AmountMismatch { reported: format!("{amount}{unit}") });
        }
    }

    /// After a chargeback, it is no news that the provider calls it failed.
    pub(super) fn is_disputed_by_failure(&self) -> bool {
        matches!(self.status, PaymentStatus::Succeeded | PaymentStatus::Refunded)
    }

    /// Drops the request, the deadline and the `attention` entry that only an open charge needs.
    pub(super) fn clear_open_charge_state(&mut self) {
        let status = self.status;
        let Some(charge) = &mut self.workings.charge else { return };
        charge.order.take_if(|order| match order.step {
            ChargeStep::Capture => !status.is_open(),
            _ => status > PaymentStatus::Unknown,
        });
        if !status.is_open() {
            charge.call_ends_at = None;
            self.unflag(AttentionCode::OutcomeUnknown);
        }
    }

    /// Takes what only the newest look-up may decide.
    pub(super) fn take_look_up(&mut self, report: &PaymentReport, asked_at: Timestamp) {
        self.workings.looked_up_at = Some(asked_at);
        self.paid_at = report.paid_at.or(self.paid_at);
        self.details.extend(report.details.clone());
        self.confirm_claim(report);
        if report.status == PaymentStatus::Failed {
            self.workings.charge.iter_mut().for_each(|charge| charge.failed_by = None);
        }
        if self.workings.claim.is_some() {
            // The look-up may only lag, so the provider is asked again before anything is flagged.
        } else if report.status >= PaymentStatus::Succeeded {
            self.unflag(AttentionCode::ProviderDisagrees);
        } else if report.status == PaymentStatus::Failed
            && self.is_disputed_by_failure()
            // An answer that was requested before the success is only stale.
            && self.updated_at <= asked_at
        {
            self.flag(&AttentionReason::PaymentDisputed);
        }
        let word = report.provider_status.clone().filter(|_| report.unknown_status);
        let word = word.or_else(|| self.unknown_refund_word());
        if word != self.workings.unknown_word {
            self.workings.unknown_word.clone_from(&word);
            self.unflag(AttentionCode::UnknownStatus);
            if let Some(word) = word {
                self.flag(&AttentionReason::UnknownStatus { word });
            }
        }
    }

    /// A link to its subscription, and `attention` that clears, are not announced.
    pub(super) fn is_update_of(&self, known: &Self) -> bool {
        self.provider_status != known.provider_status
            || (self.amount, self.refunded_amount) != (known.amount, known.refunded_amount)
            || !self.announced_refunds().eq(known.announced_refunds())
            || self.paid_at != known.paid_at
            || self.details != known.details
            || self.error != known.error
            || self.attention.iter().any(|entry| !known.attention.contains(entry))
    }

    pub(super) fn flag(&mut self, reason: &AttentionReason) {
        if self.attention.iter().all(|entry| entry.code != reason.code()) {
            self.attention.push(reason.entry());
        }
    }

    pub(super) fn unflag(&mut self, code: AttentionCode) {
        self.attention.retain(|entry| entry.code != code);
    }
}
