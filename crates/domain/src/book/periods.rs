//! The periods that come from a provider's own payments, and those of an earlier version's records.

use jiff::Timestamp;

use super::Book;
use super::renewals::renewal_of;
use super::schedules::ScheduleEvents;
use crate::{
    ListedPeriod, Payment, PaymentOrigin, PaymentStatus, PeriodSource, Record, SubscriptionId,
};

impl Book<'_> {
    /// Applies a payment that subgate did not ask for: a checkout, or a charge that the provider
    /// made. `previous` is the status that the subscription last saw of it.
    pub(super) fn settle_provider_payment(
        &mut self,
        payment: &Payment,
        previous: Option<PaymentStatus>,
        time: Timestamp,
    ) -> Option<ScheduleEvents> {
        let id = payment.subscription_id.filter(|_| payment.origin == PaymentOrigin::Provider)?;
        let record = self.record(id);
        if payment.status == PaymentStatus::Succeeded
            && record.workings.periods().refunded_with(payment.id).is_some()
        {
            self.edit(id).workings.periods_mut().undo_refund(payment.id);
            self.change_replacement(id, |periods| periods.undo_refund(payment.id));
            return self.change_schedule(id, |_, _, _| {});
        }
        let is_paid = payment.status >= PaymentStatus::Succeeded;
        let is_checkout = record.claimed_reference() == Some(payment.provider_id.as_str());
        if self.rules(id).provider_charges(record) {
            self.settle_provider_charge(id, payment, previous, time);
        } else if is_checkout && is_paid {
            self.settle_checkout(id, payment, time);
        }
        let index = self.record(id).workings.periods().paid_by(payment.id)?;
        let price = payment.amount.zip(payment.currency);
        if price.is_some() && self.record(id).workings.periods().entries[index].price.is_none() {
            self.edit(id).workings.periods_mut().entries[index].price = price;
        }
        self.refund_period(id, payment)
    }

    fn settle_provider_charge(
        &mut self,
        id: SubscriptionId,
        payment: &Payment,
        previous: Option<PaymentStatus>,
        time: Timestamp,
    ) {
        let Record { subscription, workings } = self.record(id);
        let (interval, declined_at) = (subscription.plan.interval, workings.declined_at);
        if previous >= Some(payment.status.min(PaymentStatus::Succeeded))
            || payment.status.is_open()
        {
            return;
        }
        let (is_paid, rules) = (payment.status != PaymentStatus::Failed, self.schedule_rules(id));
        let (day, last_paid_at) = (rules.date_at(time), workings.last_paid_at);
        // An import may add a payment that is older than the one that decided the access.
        let is_outdated = match is_paid {
            // A report may give only the day.
            true => declined_at.is_some_and(|at| rules.date_at(at) > day),
            // With no interval, a success is not stored on the subscription.
            false if interval.is_none() => payment.workings.failed_in_import,
            false => {
                let began_at = payment.created_at;
                payment.workings.undated || began_at < self.now && Some(began_at) <= last_paid_at
            }
        };
        let is_outdated =
            is_outdated || time < self.now && workings.periods().has_provider_charge_after(day);
        let since = (!is_paid).then(|| declined_at.unwrap_or(time));
        if since != declined_at && !is_outdated {
            self.edit(id).workings.declined_at = since;
        }
        if let Some(interval) = interval.filter(|_| is_paid) {
            if !payment.workings.undated {
                self.edit(id).workings.last_paid_at = last_paid_at.max(Some(time));
            }
            self.edit(id).workings.periods_mut().add_provider_charge(payment, day, interval);
        }
    }

    /// The checkout's payment may be reported before its subscription turns active, or after.
    fn settle_checkout(&mut self, id: SubscriptionId, payment: &Payment, time: Timestamp) {
        let rules = self.schedule_rules(id);
        if self.record(id).workings.paid_at_checkout {
            self.edit(id).cover_checkout(rules, time);
        }
        let periods = self.record(id).workings.periods();
        let checkout = periods.of_source(PeriodSource::Checkout);
        if let Some(index) = checkout.filter(|index| periods.entries[*index].payment.is_none()) {
            self.edit(id).workings.periods_mut().entries[index].payment = Some(payment.id);
        }
    }

    /// If a payment's money is gone again, its period is no longer covered, here or on a replacement.
    pub(super) fn refund_period(
        &mut self,
        id: SubscriptionId,
        payment: &Payment,
    ) -> Option<ScheduleEvents> {
        if payment.status.is_open() || payment.status == PaymentStatus::Succeeded {
            return None;
        }
        self.edit(id).workings.periods_mut().refund(payment.id);
        self.change_replacement(id, |periods| periods.refund(payment.id));
        self.change_schedule(id, |_, _, _| {})
    }

    /// Gives a record of an earlier version its `access`, as it was at its last change.
    pub(super) fn upgrade(&mut self, record: &mut Record) {
        let Record { subscription, .. } = record;
        if subscription.access.is_some() || !self.rulebook.knows(&subscription.account) {
            return;
        }
        let (rules, changed_at) =
            (self.rulebook.schedules_of(&subscription.account), subscription.updated_at);
        record.add_periods_from_before(rules);
        record.subscription.access = self.access_at(record, changed_at);
        if record.subscription.access.is_some() {
            self.upgraded.insert(record.subscription.id);
        }
    }

    /// Completes the periods of a record that an earlier version stored, from all its payments.
    /// That is no change of the subscription, so it has no event.
    pub fn add_periods_from_before(&mut self, id: SubscriptionId, payments: &[&Payment]) {
        let mut settled: Vec<_> = payments.iter().copied().filter(|it| it.is_announced()).collect();
        settled.sort_by_key(|payment| payment.id);
        let renewals = settled.iter().filter_map(|it| Some((renewal_of(it)?.1, *it)));
        let renewals: Vec<_> = renewals.collect();
        let before = self.record(id).clone();
        if before.workings.schedule.is_some() {
            let schedule = self.edit(id).workings.schedule.iter_mut();
            schedule.for_each(|state| state.add_renewals_from_before(&renewals));
        }
        let was_followed = before.workings.periods().of_source(PeriodSource::Provider).is_some();
        for payment in settled.iter().filter(|_| !was_followed) {
            let events = self.settle_provider_payment(payment, None, payment.created_at);
            self.announce_schedule(events);
        }
        if self.upgraded.contains(&id) {
            let access = self.access_at(self.record(id), before.subscription.updated_at);
            self.edit(id).subscription.access = access;
        }
    }

    /// Takes the periods that no rule needs any more out of a record.
    pub(super) fn archive_periods(&self, record: &mut Record) -> Vec<ListedPeriod> {
        let rules = self.rulebook.schedules_of(&record.subscription.account);
        record.workings.periods_mut().archive(|| rules.date_at(self.now))
    }
}
