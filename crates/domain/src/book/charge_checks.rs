//! Following up a charge that is still open: its deadline, its look-ups and its resends.

use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use crate::{
    AccountName, ActionKind, Actor, ChargeCall, ChargeRules, ChargeStep, FailedBy, Failure,
    FailureKind, Payment, PaymentError, PaymentOrigin, PaymentReport, PaymentStatus, ProviderId,
    Retry, Rules, SubscriptionId, Work, after, elapsed,
};

pub(super) const LONGEST_WAIT: Duration = Duration::from_hours(6);
pub(super) const CHECKED_FOR: Duration = Duration::from_hours(7 * 24);
/// Longer than the default retries of a period.
const WATCHED_FOR: Duration = Duration::from_hours(10 * 24);
const DECLINE_CHECKED_EVERY: Duration = Duration::from_hours(46);
/// The first call and three resends.
pub(super) const MAX_SENDS: u32 = 4;
/// After this, an `unknown` renewal that cannot have taken money fails, so that billing goes on.
const RENEWAL_GIVEN_UP_AFTER: Duration = Duration::from_hours(6);

/// The answer to a status query about a charge.
#[derive(Debug, Clone)]
pub struct ChargeLookup {
    pub asked_at: Timestamp,
    /// `None` if the provider says that it has no such order.
    pub report: Option<PaymentReport>,
}

/// Why a payment cannot be resolved by hand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ResolveRefusal {
    #[error("a call to the provider is under way; try again in a few seconds")]
    InFlight,
    #[error("it is {0}, and a payment's status cannot go down, except by a correction")]
    Outranked(PaymentStatus),
    #[error("its capture was never sent, so its money was at most reserved; resolve it as failed")]
    NotCaptured,
}

impl Book<'_> {
    /// Runs a charge's task. Returns a resend or a capture, if one is due.
    pub fn check_charge(
        &mut self,
        account: &AccountName,
        number: &ProviderId,
        lookup: Option<&ChargeLookup>,
    ) -> Option<ChargeCall> {
        // The look-up goes first, so that a charge that it settles is never announced as unknown.
        lookup.inspect(|lookup| self.charge_looked_up(account, number, lookup));
        let (mut payment, id) = self.charge(account, number)?;
        self.run_call_deadline(&mut payment, id);
        let is_idle = payment.status.is_open() && !payment.is_in_flight();
        let next = if is_idle { self.advance(&mut payment, id, lookup) } else { None };
        self.save_payment(&mut payment);
        self.schedule_check(&payment);
        next
    }

    pub fn charge_looked_up(
        &mut self,
        account: &AccountName,
        number: &ProviderId,
        lookup: &ChargeLookup,
    ) {
        let Some((mut payment, _)) = self.charge(account, number) else { return };
        if let Some(report) = &lookup.report {
            let report = PaymentReport { provider_id: number.clone(), ..report.clone() };
            self.payment_looked_up(account, &report, lookup.asked_at);
        } else if payment.status == PaymentStatus::Unknown && !payment.is_in_flight() {
            let message = "the provider's status query does not list it so far";
            payment.error = Some(PaymentError::not_listed(message, Retry::Unknown));
            self.save_payment(&mut payment);
        }
    }

    fn run_call_deadline(&mut self, payment: &mut Payment, id: SubscriptionId) {
        let charge = payment.charge_mut();
        if let Some(ended_at) = charge.call_ends_at.take_if(|ends_at| self.has_passed(*ends_at)) {
            charge.call_ended_at = Some(self.by_own_clock(ended_at));
            let cause = "subgate stopped before it had recorded an answer";
            self.leave_unanswered(payment, &Failure::new(FailureKind::Unknown, cause));
            let summary = format!("No answer was recorded for {} in time.", payment.id);
            self.log(id, ActionKind::Deadline, Actor::System, summary);
        }
    }

    /// Makes the next call of an open charge, or flags it once it is overdue.
    fn advance(
        &mut self,
        payment: &mut Payment,
        id: SubscriptionId,
        lookup: Option<&ChargeLookup>,
    ) -> Option<ChargeCall> {
        let rules = self.rules(id);
        let is_overdue = overdue_at(payment, rules) <= self.now;
        let is_unknown = payment.status == PaymentStatus::Unknown;
        let may_continue = self.may_continue(payment, id).is_ok();
        let is_given_up = given_up_at(payment).is_some_and(|time| time <= self.now);
        let is_uncaptured = self.is_uncaptured(payment);
        let charge = payment.charge_mut();
        let is_absent = lookup.is_some_and(|lookup| {
            lookup.report.is_none() && charge.call_ended_at <= Some(lookup.asked_at)
        });
        // A look-up proves absence only where the provider has a code for an unknown order.
        let is_absent = is_absent && rules.charges.as_ref().is_some_and(|rules| rules.resends);
        let may_resend = is_unknown && is_absent && charge.calls < MAX_SENDS && may_continue;
        match charge.order.clone() {
            Some(order) if order.step == ChargeStep::Capture && !is_overdue => {
                return self.capture(payment, id, order);
            }
            Some(order) if order.step == ChargeStep::Capture => {
                let cause = "the capture could not be sent within charges.flag_after";
                payment.fail(PaymentError::not_captured(cause, Retry::Later), FailedBy::NoCapture);
            }
            _ if is_given_up && is_uncaptured => {
                let cause = "its authorisation got no answer";
                payment.fail(PaymentError::not_captured(cause, Retry::Later), FailedBy::NoCapture);
            }
            _ if is_given_up && is_absent => {
                let message = "the provider says that it has no such order";
                payment.fail(PaymentError::not_listed(message, Retry::Later), FailedBy::Absence);
            }
            _ if is_overdue => {
                charge.order = None;
                if !std::mem::replace(&mut charge.overdue_reported, true) {
                    self.flag_unsettled(payment);
                }
            }
            Some(order) if may_resend => {
                let summary =
                    format!("The provider does not have {}, so it was sent again.", payment.id);
                self.log(id, ActionKind::Charge, Actor::System, summary);
                return Some(self.record_call(payment, order));
            }
            _ => {}
        }
        None
    }

    /// A charge has one task. It is the deadline of a call under way, and else the next look-up.
    pub(super) fn schedule_check(&mut self, payment: &Payment) {
        let Some(charge) = payment.charge() else { return };
        let rules = self.rulebook.of(&payment.account);
        // A failed renewal may be paid after all, with no webhook, and its retry may have paid too.
        let is_watched = payment.origin == PaymentOrigin::Schedule
            && payment.status == PaymentStatus::Failed
            && !matches!(payment.failed_by(), Some(FailedBy::Refusal | FailedBy::NoCapture));
        let (since, first_wait, checked_for) = match is_watched {
            false => (payment.created_at, rules.poll_pending, CHECKED_FOR),
            true if payment.may_have_been_paid() => {
                (payment.updated_at, rules.poll_pending, WATCHED_FOR)
            }
            true => (payment.updated_at, DECLINE_CHECKED_EVERY, WATCHED_FOR),
        };
        // Waiting for as long as it has lasted doubles the interval without a counter.
        let age = elapsed(since, self.now);
        let calls_again = (rules.looks_up_payments || charge.order.is_some()) && age < checked_for;
        let next_call = calls_again.then(|| after(self.now, age.min(LONGEST_WAIT).max(first_wait)));
        let flag = (!charge.overdue_reported).then(|| overdue_at(payment, rules));
        let give_up = given_up_at(payment).filter(|_| self.is_uncaptured(payment));
        let idle = match payment.status.is_open() {
            true => [next_call, flag, give_up].into_iter().flatten().min(),
            false => next_call.filter(|_| is_watched),
        };
        let deadline = charge.call_ends_at.map(|ends_at| self.by_own_clock(ends_at));
        self.schedule(&payment.account, Work::check_of(payment, charge), deadline.or(idle));
    }
}

pub(super) fn flag_after(rules: &Rules) -> Duration {
    rules.charges.as_ref().map_or(ChargeRules::DEFAULT_FLAG_AFTER, |charges| charges.flag_after)
}

fn overdue_at(payment: &Payment, rules: &Rules) -> Timestamp {
    after(payment.created_at, flag_after(rules))
}

fn given_up_at(payment: &Payment) -> Option<Timestamp> {
    let is_due =
        (payment.origin, payment.status) == (PaymentOrigin::Schedule, PaymentStatus::Unknown);
    is_due.then(|| after(payment.created_at, RENEWAL_GIVEN_UP_AFTER))
}
