//! Following up a refund that is still open: its deadline, its look-ups and its resends.

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use super::charge_checks::{CHECKED_FOR, LONGEST_WAIT, MAX_SENDS, flag_after};
use crate::{
    AccountName, ActionKind, Actor, Failure, FailureKind, Payment, PaymentError, PaymentRefund,
    PaymentReport, ProviderId, RefundCall, RefundOrigin, RefundStatus, Retry, Rules, Work, after,
    elapsed,
};

impl Book<'_> {
    /// Runs the task of a payment's refunds. `lookup` is the provider's answer, with the time at
    /// which it was asked. Returns a resend, if one is due.
    pub fn check_refund(
        &mut self,
        account: &AccountName,
        number: &ProviderId,
        lookup: Option<&(Timestamp, PaymentReport)>,
    ) -> Option<RefundCall> {
        // The look-up goes first, so that a refund that it settles is never announced as unknown.
        if let Some((asked_at, report)) = lookup {
            self.payment_looked_up(account, report, *asked_at);
        }
        let mut payment = self.payment(account, number)?.clone();
        self.run_refund_deadlines(&mut payment);
        let resend = self.advance_refund(&mut payment, lookup.map(|(asked_at, _)| *asked_at));
        self.save_payment(&mut payment);
        self.schedule_refund_check(&payment);
        resend
    }

    fn run_refund_deadlines(&mut self, payment: &mut Payment) {
        let cause = "subgate stopped before it had recorded an answer";
        let error = PaymentError::of(&Failure::new(FailureKind::Unknown, cause), Retry::Unknown);
        let mut has_lapsed = false;
        for workings in &mut payment.workings.requested_refunds {
            if let Some(ended_at) = workings.call_ends_at.take_if(|it| self.has_passed(*it)) {
                workings.call_ended_at = Some(self.by_own_clock(ended_at));
                has_lapsed = true;
            }
        }
        if has_lapsed {
            let unknown =
                payment.refunds.iter_mut().filter(|it| it.status == RefundStatus::Unknown);
            unknown.for_each(|refund| refund.error = Some(error.clone()));
            let summary =
                format!("No answer was recorded for the refund of {} in time.", payment.id);
            self.log_payment(payment, ActionKind::Deadline, Actor::System, summary);
        }
    }

    /// Sends the open refund again if a look-up did not list it, or flags it once it is overdue.
    fn advance_refund(
        &mut self,
        payment: &mut Payment,
        asked_at: Option<Timestamp>,
    ) -> Option<RefundCall> {
        let rules = self.rulebook.of(&payment.account);
        let (refund, workings) = payment.requested_refund(|refund| refund.status.is_open())?;
        let id = refund.id;
        if workings.call_ends_at.is_some() {
            return None;
        }
        if overdue_at(refund, rules) <= self.now {
            workings.body = None;
            if workings.reported_as.replace(refund.status) != Some(refund.status) {
                payment.flag(&AttentionReason::RefundUnsettled(id));
            }
            return None;
        }
        let is_absent = asked_at.is_some() && workings.call_ended_at <= asked_at;
        let may_resend = is_absent && workings.calls < MAX_SENDS && rules.allow_refunds;
        let body = workings.body.clone().filter(|_| may_resend)?;
        let summary = format!(
            "The provider does not have the refund of {}, so it was sent again.",
            payment.id
        );
        self.log_payment(payment, ActionKind::Refund, Actor::System, summary);
        Some(self.record_refund_call(payment, id, body))
    }

    /// A payment's refunds have one task: the deadline of a call under way, and else the next look-up.
    pub(super) fn schedule_refund_check(&mut self, payment: &Payment) {
        let (rules, requests) =
            (self.rulebook.of(&payment.account), &payment.workings.requested_refunds);
        let is_followed =
            |it: &&PaymentRefund| it.origin == RefundOrigin::Api && it.status.is_open();
        let idle = payment.refunds.iter().find(is_followed).and_then(|refund| {
            // Waiting for as long as it has lasted doubles the interval without a counter.
            let age = elapsed(refund.id.made_at(), self.now);
            let wait = age.min(LONGEST_WAIT).max(rules.poll_pending);
            let look_up = (age < CHECKED_FOR).then(|| after(self.now, wait));
            let is_flagged = requests
                .iter()
                .any(|it| (it.id, it.reported_as) == (refund.id, Some(refund.status)));
            look_up.into_iter().chain((!is_flagged).then(|| overdue_at(refund, rules))).min()
        });
        let deadline = requests.iter().filter_map(|it| it.call_ends_at).min();
        let due_at = deadline.map(|ends_at| self.by_own_clock(ends_at)).or(idle);
        let work =
            Work::RefundCheck { payment: payment.id, provider_id: payment.provider_id.clone() };
        self.schedule(&payment.account, work, due_at);
    }
}

/// A bank may take days over a refund that the provider has accepted.
fn overdue_at(refund: &PaymentRefund, rules: &Rules) -> Timestamp {
    let is_unknown = refund.status == RefundStatus::Unknown;
    after(refund.id.made_at(), if is_unknown { flag_after(rules) } else { CHECKED_FOR })
}
