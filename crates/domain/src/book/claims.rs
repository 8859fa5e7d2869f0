//! A look-up may lag behind the webhook that led to it. So the provider is asked again.

use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use super::charge_checks::{CHECKED_FOR, LONGEST_WAIT, flag_after};
use super::payments::ASKED_ABOUT_PAYMENT;
use crate::{
    AccountName, AttentionCode, Claim, Delivery, Outcome, Payment, PaymentReport, PaymentStatus,
    ProviderId, Verdict, after, elapsed,
};

const FIRST_WAIT: Duration = Duration::from_secs(2);
/// How long the provider is asked again where it is not certain that a look-up lags.
const ASKED_IN_DOUBT_FOR: Duration = Duration::from_hours(1);

impl Book<'_> {
    pub(super) fn operation_webhook(
        &mut self,
        delivery: &Delivery,
        number: &ProviderId,
        status: PaymentStatus,
        is_refund: bool,
    ) -> Verdict {
        if !self.ask_about_payment(delivery, number) {
            let reason = "It is about one operation of an order, and not the order's status.";
            return Verdict::new(Outcome::Ignored, Some(reason.to_owned()));
        }
        self.note_claim(&delivery.account, number, status, is_refund);
        Verdict::new(Outcome::Applied, Some(ASKED_ABOUT_PAYMENT.to_owned()))
    }

    /// Remembers what a webhook said about a payment that is going to be looked up.
    pub(super) fn note_claim(
        &mut self,
        account: &AccountName,
        number: &ProviderId,
        status: PaymentStatus,
        is_refund: bool,
    ) {
        let Some(mut payment) = self.payment(account, number).cloned() else { return };
        let known = payment.workings.claim.as_ref();
        if known.is_none_or(|known| (known.status, known.is_refund) < (status, is_refund)) {
            let (refunded_before, since) = (payment.refunded_amount, self.now);
            let claim = Claim { status, is_refund, refunded_before, since, reported: false };
            payment.workings.claim = Some(claim);
            self.save_payment(&mut payment);
        }
    }

    /// When to ask again about a payment, after a look-up that followed a webhook from `hinted_at`.
    /// `report` is `None` if that look-up failed. A disagreement that lasts is flagged.
    pub fn next_look_up(
        &mut self,
        account: &AccountName,
        number: &ProviderId,
        report: Option<&PaymentReport>,
        hinted_at: Timestamp,
    ) -> Option<Timestamp> {
        let (rules, now) = (self.rulebook.of(account), self.now);
        // Waiting for as long as it has lasted doubles the interval without a counter.
        let again = |since, first: Duration, asked_for| {
            let age = elapsed(since, now);
            (age < asked_for).then(|| after(now, age.min(LONGEST_WAIT).max(first)))
        };
        let mut payment = self.payment(account, number)?.clone();
        let Some(claim) = &mut payment.workings.claim else {
            // An unsigned webhook does not say what changed. A charge has look-ups of its own.
            let report = report.filter(|_| payment.charge().is_none())?;
            let is_unpaid = report.status < PaymentStatus::Succeeded;
            let is_unfinished =
                report.refund.as_ref().is_some_and(|it| it.completed != Some(true) && !it.failed);
            let was_news = payment.updated_at >= hinted_at && !report.status.is_open();
            let may_lag = is_unfinished || (is_unpaid && !was_news);
            return again(hinted_at, rules.poll_pending, ASKED_IN_DOUBT_FOR).filter(|_| may_lag);
        };
        let since = claim.since;
        // The webhook may be about a refund that an earlier look-up has counted.
        let next = if claim.status <= payment.status && claim.refunded_before.is_some() {
            let next = again(since, rules.poll_pending, ASKED_IN_DOUBT_FOR);
            payment.workings.claim.take_if(|_| next.is_none());
            next
        } else {
            let (flag_at, next) =
                (after(since, flag_after(rules)), again(since, FIRST_WAIT, CHECKED_FOR));
            let said = if claim.is_refund { "partly refunded" } else { claim.status.as_str() };
            if now >= flag_at && !std::mem::replace(&mut claim.reported, true) {
                payment.flag(&AttentionReason::ClaimUnconfirmed { said });
            }
            next.into_iter().chain((now < flag_at).then_some(flag_at)).min()
        };
        self.save_payment(&mut payment);
        next
    }
}

impl Payment {
    /// Drops the claim if the look-up says as much as its webhook did.
    pub(super) fn confirm_claim(&mut self, report: &PaymentReport) {
        let is_confirmed = |claim: &mut Claim| {
            let has_refund = report.status == PaymentStatus::Refunded
                || report.refunded_amount > claim.refunded_before
                || (report.partly_refunded && claim.refunded_before.is_none());
            report.status >= claim.status && (has_refund || !claim.is_refund)
        };
        if self.workings.claim.take_if(is_confirmed).is_some_and(|claim| claim.reported) {
            self.unflag(AttentionCode::ProviderDisagrees);
        }
    }
}
