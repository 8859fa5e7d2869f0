//! What a person found in the provider's records about a payment. A resolution only moves its
//! status up. A correction may also lower it, and sets how much was refunded.

use super::Book;
use crate::{
    AccountName, ActionKind, Actor, Amount, AttentionCode, FailedBy, Payment, PaymentError,
    PaymentReport, PaymentStatus, ProviderId, RefundOrigin, RefundStatus, ResolveRefusal,
};

/// What a payment really is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PaymentCorrection {
    /// `failed` or higher.
    pub status: PaymentStatus,
    /// The total of all its refunds.
    pub refunded_amount: Option<Amount>,
    pub note: String,
}

/// Why a payment is not corrected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum PaymentCorrectionRefusal {
    #[error(transparent)]
    State(#[from] ResolveRefusal),
    /// What `refunded_amount` must be.
    #[error("{0}")]
    RefundedAmount(&'static str),
}

impl Book<'_> {
    /// `None` if the payment is not loaded.
    pub fn resolve_payment(
        &mut self,
        account: &AccountName,
        provider_id: &ProviderId,
        status: PaymentStatus,
        note: &str,
        actor: Actor,
    ) -> Option<Result<(), ResolveRefusal>> {
        let mut payment = self.payment(account, provider_id)?.clone();
        let previous = payment.status;
        let set = self.set_by_hand(&mut payment, status, note);
        if status < previous && set != Err(ResolveRefusal::InFlight) {
            return Some(Err(ResolveRefusal::Outranked(previous)));
        }
        Some(set.map(|()| {
            let whole = payment.amount.filter(|_| status == PaymentStatus::Refunded);
            payment.total_refunds(whole, RefundOrigin::Correction, &[], self.now);
            let summary = format!("{} was resolved as {status}.", payment.id);
            self.log_payment(&payment, ActionKind::Resolve, actor, summary);
            self.save_payment(&mut payment);
        }))
    }

    /// `payment` is a copy of one that is loaded.
    pub fn correct_payment(
        &mut self,
        mut payment: Payment,
        correction: &PaymentCorrection,
        actor: Actor,
    ) -> Result<(), PaymentCorrectionRefusal> {
        let PaymentCorrection { status, refunded_amount, ref note } = *correction;
        let (previous, refunded_before, now) = (payment.status, payment.refunded_amount, self.now);
        let total =
            correction.total_for(&payment).map_err(PaymentCorrectionRefusal::RefundedAmount)?;
        self.set_by_hand(&mut payment, status, note)?;
        // The provider's earlier reports must not be taken for a dispute of the corrected status.
        payment.workings.latest_webhook = None;

        let not_made = || Some(PaymentError::resolved("made"));
        for index in (0..payment.refunds.len()).rev() {
            let is_too_much = payment.refunded_sum().is_some_and(|sum| sum > total);
            if is_too_much && payment.refunds[index].status == RefundStatus::Succeeded {
                payment.refunds[index].set_status(RefundStatus::Failed, not_made(), now);
            }
        }
        payment.total_refunds(Some(total), RefundOrigin::Correction, &[], now);
        if refunded_amount.is_some()
            || matches!(status, PaymentStatus::Failed | PaymentStatus::Refunded)
        {
            let rest = payment.refunds.iter_mut().filter(|refund| refund.is_uncounted());
            rest.for_each(|refund| refund.set_status(RefundStatus::Failed, not_made(), now));
        }
        payment.workings.lowered |= status < previous || payment.refunded_amount < refunded_before;

        let mut summary = match status == previous {
            true => format!("{} was confirmed as {status}.", payment.id),
            false => format!("{} was corrected from {previous} to {status}.", payment.id),
        };
        if payment.refunded_amount != refunded_before {
            summary += &format!(" Its refunded amount is now {total}.");
        }
        self.log_payment(&payment, ActionKind::Correct, actor, summary);
        let events_before = self.events.len();
        self.save_payment(&mut payment);
        self.events[events_before..].iter_mut().for_each(|event| event.corrected = true);
        Ok(())
    }

    /// Gives a copy of a payment any settled status, and clears what asked a person to find it out.
    fn set_by_hand(
        &self,
        payment: &mut Payment,
        status: PaymentStatus,
        note: &str,
    ) -> Result<(), ResolveRefusal> {
        let ends_at = payment.charge().and_then(|charge| charge.call_ends_at);
        if ends_at.is_some_and(|ends_at| !self.has_passed(ends_at)) || self.is_refunding(payment) {
            return Err(ResolveRefusal::InFlight);
        }
        let is_uncaptured = self.is_uncaptured(payment);
        if is_uncaptured && status > PaymentStatus::Failed {
            return Err(ResolveRefusal::NotCaptured);
        }
        let failed_by = match payment.status {
            _ if is_uncaptured => FailedBy::NoCapture,
            PaymentStatus::Unknown => FailedBy::Absence,
            _ => FailedBy::Person,
        };
        if status < payment.status {
            payment.status = PaymentStatus::Pending;
        }
        match status {
            _ if status == payment.status => {}
            PaymentStatus::Failed => payment.fail(PaymentError::resolved("paid"), failed_by),
            _ => payment.take_report(&PaymentReport::new(payment.provider_id.clone(), status)),
        }
        payment.note = Some(note.to_owned());
        payment.workings.claim = None;
        // That entry ends when its refund is settled.
        payment.attention.retain(|entry| entry.code == AttentionCode::RefundUnsettled);
        Ok(())
    }
}

impl PaymentCorrection {
    /// How much counts as refunded afterwards. If that is not given, a partial refund stays, and a
    /// whole one goes with the status `refunded`.
    fn total_for(&self, payment: &Payment) -> Result<Amount, &'static str> {
        let compared = self.refunded_amount.zip(payment.amount).map(|(it, amount)| it.cmp(&amount));
        let is_partial = |refunded: &Amount| payment.amount.is_none_or(|amount| *refunded < amount);
        let total = match self.status {
            PaymentStatus::Refunded if compared.is_some_and(|it| it.is_ne()) => {
                return Err(
                    "must be the whole amount, or left out; after a partial refund, the status is succeeded",
                );
            }
            PaymentStatus::Refunded => {
                self.refunded_amount.or(payment.amount).or(payment.refunded_amount)
            }
            PaymentStatus::Succeeded if compared.is_some_and(|it| it.is_ge()) => {
                return Err(
                    "must be less than the payment's amount; after a whole refund, the status is refunded",
                );
            }
            PaymentStatus::ChargedBack if compared.is_some_and(|it| it.is_gt()) => {
                return Err("must be at most the payment's amount");
            }
            PaymentStatus::Succeeded | PaymentStatus::ChargedBack => {
                self.refunded_amount.or(payment.refunded_amount.filter(is_partial))
            }
            _ if self.refunded_amount.is_some_and(|amount| !amount.is_zero()) => {
                return Err("must be left out, since a failed payment has no refunds");
            }
            _ => None,
        };
        Ok(total.unwrap_or(Amount::ZERO))
    }
}
