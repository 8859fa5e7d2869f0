//! A schedule's charges: when one may start, and what its result does to the schedule.

use std::time::Duration;

use super::Book;
use super::attention::AttentionReason;
use super::schedules::ScheduleEvents;
use crate::{
    ActionKind, Actor, ChargeCall, ChargeLookup, ChargeRefusal, EventType, FailedBy, Failure,
    FailureKind, NewCharge, PauseReason, Payment, PaymentId, PaymentOrigin, PaymentReport,
    PaymentStatus, ProviderId, Renewal, RenewalKey, Retry, StallCause, SubscriptionId,
};

/// The wait after a period's first authorisation that was not captured.
const NEW_AUTHORIZATION_WAIT: Duration = Duration::from_secs(2);

impl Book<'_> {
    /// The charge that the subscription's schedule may make now.
    pub fn due_renewal(&self, id: SubscriptionId) -> Option<Renewal> {
        self.record(id).workings.schedule.as_ref()?.due(self.schedule_rules(id), self.now)
    }

    /// Why an earlier attempt keeps the due renewal from starting, if it does. `lookup` is what the
    /// provider has just said about that attempt, if it was asked.
    pub fn doubt_about_attempt(
        &self,
        id: SubscriptionId,
        number: &ProviderId,
        lookup: Option<&Result<ChargeLookup, Failure>>,
    ) -> Option<StallCause> {
        let earlier = self.payment(&self.account(id), number)?;
        if earlier.is_claimed_as_paid() {
            return Some(StallCause::Disputed(earlier.id));
        }
        match lookup.filter(|_| earlier.may_have_been_paid() && !self.waives_look_ups(id))? {
            Err(failure) => Some(StallCause::LookUp(failure.to_string())),
            Ok(ChargeLookup { report, .. }) => {
                let has_appeared =
                    earlier.failed_by() == Some(FailedBy::Absence) && report.is_some();
                has_appeared
                    .then(|| StallCause::LookUp(format!("it has {} as pending", earlier.id)))
            }
        }
    }

    /// Records the charge for the [due renewal](Self::due_renewal), and returns its call. There is
    /// no call if a look-up has `found` that the provider has the charge already.
    pub fn begin_renewal(
        &mut self,
        charge: NewCharge,
        found: Option<&PaymentReport>,
    ) -> Option<ChargeCall> {
        let id = charge.key.subscription;
        let call = self.begin_charge(charge);
        self.await_renewal(id, call.payment);
        self.set_stall_cause(id, StallCause::Unsettled(Some(call.payment)));
        let Some(report) = found else {
            let now = self.now;
            self.edit_charging(&call.account).renewal_tried(now);
            return Some(call);
        };
        let summary = "The provider had this charge already, so it was not sent again.";
        self.log(id, ActionKind::Schedule, Actor::System, summary);
        self.record_reply(&call, &Ok(report.clone().into()))
    }

    /// Takes a payment that has the due renewal's order number as that renewal. After a restore,
    /// a webhook may report a charge that the database has lost.
    pub fn adopt_renewal(&mut self, id: SubscriptionId, key: RenewalKey, mut payment: Payment) {
        self.await_renewal(id, payment.id);
        let previous = self.schedule_status(id);
        payment.reference = Some(key.to_string());
        let events = self.settle_renewal(&mut payment, None);
        self.save_payment(&mut payment);
        // The payment's own event came before its period was known.
        if self.schedule_status(id) == previous {
            self.write_schedule_event(id, EventType::ScheduleUpdated, previous, None);
        }
        self.announce_schedule(events);
    }

    /// Passes over the attempts before `key`, which the provider has and a restore has lost.
    pub fn skip_to_attempt(&mut self, id: SubscriptionId, key: RenewalKey) {
        let events = self.change_schedule(id, |state, _, _| state.skip_to_attempt(key));
        self.announce_schedule(events);
    }

    /// Checked before a resend or a capture. An earlier attempt may have paid the period meanwhile.
    pub(super) fn may_continue(
        &self,
        payment: &Payment,
        id: SubscriptionId,
    ) -> Result<(), ChargeRefusal> {
        let renewal = renewal_of(payment).zip(self.record(id).workings.schedule.as_ref());
        if renewal.is_some_and(|((_, key), schedule)| schedule.periods.covers_attempt(key)) {
            return Err(ChargeRefusal::PeriodPaid);
        }
        self.may_debit(id)
    }

    fn await_renewal(&mut self, id: SubscriptionId, payment: PaymentId) {
        let events = self.change_schedule(id, |state, rules, _| state.begin(payment, rules));
        self.announce_schedule(events);
    }

    /// Updates a schedule after its payment changed from `previous`. A refund is paid first, so
    /// the result is the same whether or not the success was reported first.
    pub(super) fn settle_renewal(
        &mut self,
        payment: &mut Payment,
        previous: Option<PaymentStatus>,
    ) -> Option<ScheduleEvents> {
        let (id, key) = renewal_of(payment)?;
        // A correction has found that it was not refunded or charged back after all.
        let is_paid_again =
            payment.status == PaymentStatus::Succeeded && previous > Some(PaymentStatus::Succeeded);
        if payment.status.is_open()
            || (previous >= Some(PaymentStatus::Succeeded) && !is_paid_again)
        {
            return self.refund_period(id, payment);
        }
        if payment.status == PaymentStatus::Failed {
            let retry = payment.error.as_ref().map_or(Retry::Unknown, |error| error.retry);
            let failed_by = payment.failed_by().filter(|_| previous != Some(PaymentStatus::Failed));
            let events = self.change_schedule(id, |state, rules, now| {
                let first_wait = match failed_by {
                    None if previous == Some(PaymentStatus::Failed) => {
                        return state.record_decline_cause(key, retry, rules);
                    }
                    None => return state.declined(key, retry, rules, now),
                    Some(FailedBy::Refusal) => None,
                    Some(FailedBy::NoCapture) => Some(NEW_AUTHORIZATION_WAIT),
                    Some(FailedBy::Absence | FailedBy::Person) => rules.early_retry(),
                };
                state.refused(key, payment.created_at, first_wait, rules, now);
            });
            let code = payment.error.as_ref().and_then(|error| error.code.as_deref());
            let cause = failed_by.map(|by| match (by, code) {
                (FailedBy::Refusal, Some(code)) => {
                    format!("the provider refused it (code {})", code.escape_debug())
                }
                (FailedBy::Refusal, None) => format!("the provider did not take {}", payment.id),
                (FailedBy::NoCapture, _) => format!("{} was never captured", payment.id),
                _ => format!("{} was not found to be paid", payment.id),
            });
            return events.map(|events| events.with_cause(cause.map(StallCause::Failed)));
        }
        let mut is_twice = false;
        let events = self.change_schedule(id, |state, _, _| {
            is_twice = state.paid(key, payment.id);
            if payment.status > PaymentStatus::Succeeded {
                state.periods.refund(payment.id);
            }
        });
        let periods = self.record(id).workings.periods();
        let paid = periods.paid_by(payment.id).filter(|_| !is_twice);
        if let Some(entry) = paid.map(|index| periods.entries[index].for_replacement()) {
            self.change_replacement(id, |periods| {
                is_twice = periods.covering(entry.days).next().is_some();
                periods.add(entry);
            });
        }
        if is_twice {
            payment.flag(&AttentionReason::PaidTwice { first_day: key.first_day });
        }
        events
    }

    /// A renewal never reached the provider. That is our fault, so the customer is not `past_due`.
    pub(super) fn withdraw_renewal(&mut self, payment: &Payment, failure: &Failure) {
        let Some((id, key)) = renewal_of(payment) else { return };
        self.pause_if_misconfigured(payment, failure);
        let events = self.change_schedule(id, |state, _, now| state.unsent(key, now));
        let cause = StallCause::Failed(failure.to_string());
        self.announce_schedule(events.map(|events| events.with_cause(Some(cause))));
    }

    /// Pauses the account if a call of a renewal was refused for our credentials or settings.
    pub(super) fn pause_if_misconfigured(&mut self, payment: &Payment, failure: &Failure) {
        if failure.kind == FailureKind::Misconfigured && renewal_of(payment).is_some() {
            self.pause_charging(&payment.account, PauseReason::CredentialsRefused);
        }
    }
}

pub(super) fn renewal_of(payment: &Payment) -> Option<(SubscriptionId, RenewalKey)> {
    let reference =
        payment.reference.as_ref().filter(|_| payment.origin == PaymentOrigin::Schedule);
    payment.subscription_id.zip(RenewalKey::parse(reference?))
}

impl Payment {
    /// The first day of the period that it was meant to pay, if it is a renewal.
    pub fn renewal_day(&self) -> Option<jiff::civil::Date> {
        renewal_of(self).map(|(_, key)| key.first_day)
    }
}
