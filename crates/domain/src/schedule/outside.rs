//! The periods that no schedule makes: a checkout's, and those that the provider charges for.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};

use super::calendar::{Calendar, add_days};
use super::periods::Entry;
use super::{BillingPeriod, PeriodSource, PeriodStatus, Periods, ScheduleRules};
use crate::{Interval, IntervalUnit, Payment, Record, Trial};

impl Record {
    /// Lists the period that the checkout pays for, or its trial, as approved at `time`. Only the
    /// first call does anything.
    pub fn cover_checkout(&mut self, rules: &ScheduleRules, time: Timestamp) {
        if let Some(entry) = self.take_checkout(rules, time) {
            self.workings.periods_mut().add_after_covered(entry);
        }
    }

    pub(super) fn take_checkout(
        &mut self,
        rules: &ScheduleRules,
        time: Timestamp,
    ) -> Option<Entry> {
        let plan = &self.subscription.plan;
        let (trial, is_paid) =
            (self.workings.trial.take(), std::mem::take(&mut self.workings.paid_at_checkout));
        let first_day = rules.date_at(time);
        let until = |end| BillingPeriod { first_day, last_day: add_days(rules.date_at(end), -1) };
        let lasting = |interval: Interval| match interval.unit {
            IntervalUnit::Second => until(
                time.saturating_add(SignedDuration::from_secs(interval.count.into()))
                    .unwrap_or(time),
            ),
            _ => Calendar::new(first_day, interval).next_period(),
        };
        let free = |days| Entry::new(days, PeriodStatus::Free, PeriodSource::Trial);
        let entry = match trial {
            Some(Trial::Until(end)) => free(until(end)),
            Some(Trial::For(interval)) => free(lasting(interval)),
            None => {
                let days = lasting(plan.interval.filter(|_| is_paid)?);
                let paid = Entry::new(days, PeriodStatus::Paid, PeriodSource::Checkout);
                Entry { price: plan.amount.zip(plan.currency), ..paid }
            }
        };
        (first_day <= entry.days.last_day).then_some(entry)
    }
}

impl Periods {
    /// Lists the period that one of the provider's own charges has paid for: from the first day that
    /// is not covered. An import may add a charge after later ones, and it then fills the gap.
    pub(crate) fn add_provider_charge(&mut self, payment: &Payment, day: Date, interval: Interval) {
        if interval.unit == IntervalUnit::Second {
            return;
        }
        let covered =
            || self.entries.iter().filter(|entry| entry.is_covered()).map(|entry| entry.days);
        let first = covered().fold(day, |first, days| match days.first_day <= first {
            true => first.max(add_days(days.last_day, 1)),
            false => first,
        });
        let mut days = Calendar::new(first, interval).next_period();
        if let Some(next) = covered().find(|days| first < days.first_day) {
            days.last_day = days.last_day.min(add_days(next.first_day, -1));
        }
        let entry = Entry::new(days, PeriodStatus::Paid, PeriodSource::Provider);
        self.add(Entry {
            price: payment.amount.zip(payment.currency),
            payment: Some(payment.id),
            ..entry
        });
    }

    pub(crate) fn has_provider_charge_after(&self, day: Date) -> bool {
        let mut entries = self.entries.iter();
        entries.any(|entry| entry.source == PeriodSource::Provider && day < entry.days.first_day)
    }

    /// Adds a covered period. If its first days are covered already, it moves to after them, and
    /// keeps its length.
    pub(crate) fn add_after_covered(&mut self, mut entry: Entry) {
        let BillingPeriod { first_day, last_day } = entry.days;
        if let Some(covered) = self.covered_through().filter(|covered| first_day <= *covered) {
            let length = i64::from((last_day - first_day).get_days()) + 1;
            entry.days = BillingPeriod {
                first_day: add_days(covered, 1),
                last_day: add_days(covered, length),
            };
        }
        self.add(entry);
    }

    /// The periods of a subscription that replaces this one, and has had `own` so far.
    pub(crate) fn for_replacement(&self, own: &Self, today: Date) -> Self {
        let (mut new, last) = (Self::default(), self.covered_through());
        for entry in self.entries.iter().filter(|entry| entry.is_covered()) {
            if today <= entry.days.last_day || Some(entry.days.last_day) == last {
                new.add(entry.for_replacement());
            }
        }
        own.entries.iter().cloned().for_each(|entry| new.add_after_covered(entry));
        new
    }
}
