//! Starting a schedule, and changing its dates, price or interval.

use jiff::Timestamp;
use jiff::civil::Date;

use super::calendar::{Calendar, add_days};
use super::periods::Entry;
use super::refusal::Refusable;
use super::renewals::MAX_SKIPS_AT_ONCE;
use super::state::Change;
use super::terms::ChargeTerms;
use super::{
    BillingPeriod, PeriodSource, PeriodStatus, Periods, ScheduleChange, ScheduleRefusal,
    ScheduleRules, ScheduleState, ScheduleStatus, ScheduleTerms,
};
use crate::{Charging, Interval, Record, Rules, Warning};

/// The days on which a schedule may start.
#[derive(Debug, Clone, Copy)]
pub struct FirstDates {
    pub(crate) today: Date,
    /// Past days whose charges a restore may have lost, and a look-up can find.
    pub(crate) lost: Option<BillingPeriod>,
}

impl FirstDates {
    pub fn new(
        record: &Record,
        charging: &Charging,
        rules: &Rules,
        calendar: &ScheduleRules,
        now: Timestamp,
    ) -> Self {
        let created_at = record.subscription.created_at;
        let restored_at = charging.restored_at.filter(|_| rules.looks_up_payments);
        let lost = restored_at.filter(|time| created_at < *time).map(|time| BillingPeriod {
            first_day: calendar
                .date_at(charging.backed_up_at.unwrap_or(created_at).max(created_at)),
            last_day: calendar.date_at(time),
        });
        Self { today: calendar.date_at(now), lost }
    }

    /// The date from which the periods are counted anew. `None` if they keep their dates.
    pub(crate) fn check(
        self,
        first: Option<Date>,
        state: Option<&ScheduleState>,
        periods: &Periods,
    ) -> Result<Option<Date>, ScheduleRefusal> {
        let is_live = state.is_some_and(|state| !state.has_ended());
        let Some(first) = first else {
            return if is_live { Ok(None) } else { Err(ScheduleRefusal::FirstDateMissing) };
        };
        let sold = periods.sold_through();
        if state.is_some_and(|state| state.first_charge_on == first) {
            let latest = periods.entries.iter().rfind(|entry| entry.days.first_day == first);
            let is_refunded = latest.is_some_and(|entry| entry.status == PeriodStatus::Refunded);
            if Some(self.today) <= sold || is_live && !(is_refunded && first == self.today) {
                return Ok(None);
            }
        }
        match sold {
            _ if first < self.today && !self.lost.is_some_and(|days| days.contains(first)) => {
                Err(ScheduleRefusal::FirstDatePassed(self.today))
            }
            Some(last_day) if first <= last_day => Err(ScheduleRefusal::FirstDateCharged(last_day)),
            _ => Ok(Some(first)),
        }
    }
}

impl ScheduleState {
    /// A schedule with no first date starts today, or after the days that are covered.
    pub(crate) fn start(
        record: &Record,
        terms: &ScheduleTerms,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Self {
        let today = rules.date_at(now);
        let after_trial = terms.trial_days.map(|days| add_days(today, days.into()));
        let mut state =
            Self::new(record, terms, terms.first_charge_on.or(after_trial).unwrap_or(today));
        if let Some(day) = after_trial {
            let days = BillingPeriod { first_day: today, last_day: add_days(day, -1) };
            state.periods.add(Entry::new(days, PeriodStatus::Free, PeriodSource::Trial));
        }
        state.pass_covered_days(today);
        state.hasten_first_charge(rules, now);
        state
    }

    /// Replaces all the terms, for the periods that have not begun. It also starts a schedule again
    /// that has ended.
    pub(crate) fn set(
        &mut self,
        terms: &ScheduleTerms,
        dates: FirstDates,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Refusable {
        let (today, new) = (dates.today, &terms.charge);
        let first = dates.check(terms.first_charge_on, Some(self), &self.periods)?;
        if self.has_ended() {
            self.standing = ScheduleStatus::Active;
        }
        self.ends_on = terms.ends_on;
        if first.is_none() {
            self.list_begun(today);
        }
        self.change = None;
        let same_interval = terms.interval == self.calendar.interval;
        if !same_interval || new.price() != self.charge.price() {
            // A first charge of today had no notice, and has not begun before it is tried.
            let is_unannounced = |it: &Entry| it.collection.due.is_some_and(|due| due.any_hour);
            self.unlist(|it| {
                today < it.days.first_day || today == it.days.first_day && is_unannounced(it)
            });
        }
        self.set_terms_or_lower(new.clone(), terms.interval);
        if !same_interval {
            self.ignore_late_causes();
        }
        if let Some(first) = first {
            self.first_charge_on = first;
            self.start_on(first, today);
        }
        self.drop_after_end();
        self.hasten_first_charge(rules, now);
        if first.is_some_and(|first| first < today) {
            self.charge_next_now(rules, now);
        }
        Ok(())
    }

    /// As [`Self::set_terms`]. A lower price also goes for a period that has begun and was not
    /// declined, since its price may be what keeps it from being charged.
    fn set_terms_or_lower(&mut self, new: ChargeTerms, interval: Interval) {
        let is_lower = interval == self.calendar.interval
            && new.currency == self.charge.currency
            && new.amount < self.charge.amount;
        let lowered = self.periods.entries.iter().position(|it| {
            is_lower
                && it.is_planned()
                && it.collection.declines == 0
                && it.collection.charge.is_none()
        });
        self.set_terms(new, interval);
        if let Some(entry) = lowered.map(|index| &mut self.periods.entries[index]) {
            (entry.price, entry.collection.charge) = (Some(self.charge.price()), None);
        }
    }

    /// Changes some of the terms. The warnings say where that differs from what was asked for.
    pub(crate) fn patch(
        &mut self,
        asked: &ScheduleChange,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Result<Vec<Warning>, ScheduleRefusal> {
        self.require_not_ended()?;
        let today = rules.date_at(now);
        self.list_begun(today);
        self.ends_on = asked.ends_on.unwrap_or(self.ends_on);
        self.drop_after_end();
        let mut warnings = Vec::new();
        let planned = self.change.take();
        let (mut charge, interval) = match &planned {
            Some(change) => (change.charge.clone(), change.interval),
            None => (self.charge.clone(), self.calendar.interval),
        };
        // Options can go with a price, as a tax does. So they wait for a new one that comes with them.
        let is_dated = asked.amount.is_some() || asked.interval.is_some() || asked.from.is_some();
        if let Some(options) = &asked.options {
            if is_dated || charge.options == self.charge.options {
                charge.options.clone_from(options);
            }
            if !is_dated {
                self.charge.options.clone_from(options);
            }
        }
        if let Some(customer) = &asked.customer {
            let kept = self.periods.entries.iter_mut().flat_map(|it| &mut it.collection.charge);
            kept.chain([&mut charge, &mut self.charge])
                .for_each(|it| it.customer.clone_from(customer));
        }
        if !is_dated {
            self.change = planned.map(|change| Change { charge, ..change });
            return Ok(warnings);
        }
        charge.amount = asked.amount.unwrap_or(charge.amount);
        let interval = asked.interval.unwrap_or(interval);
        if (charge.price(), interval) == (self.charge.price(), self.calendar.interval) {
            self.charge = charge;
            return Ok(warnings);
        }
        if let Some(from) = asked.from {
            let is_affected = |it: &Entry| from <= it.days.first_day;
            self.unlist(|it| is_affected(it) && it.price.is_some_and(|old| charge.amount <= old.0));
            if let Some(entry) = self.periods.entries.iter().rfind(|it| is_affected(it)) {
                let day = entry.days.first_day;
                let message = format_args!(
                    "does not apply to the period from {day}, which has been announced or settled"
                );
                warnings.push(Warning::new("from", message));
            }
        }
        let from = self.calendar.on_or_after(asked.from.unwrap_or(today)).first;
        if let Some(old) = planned.filter(|old| asked.from.is_none() && old.from > from) {
            let message = format_args!("is now {from}; the change was planned from {}", old.from);
            warnings.push(Warning::new("from", message));
        }
        if self.is_over_on(from) {
            let message = format_args!("is {from}, and the schedule ends before that period");
            warnings.push(Warning::new("from", message));
        }
        self.change = Some(Change { from, charge, interval });
        self.hasten_first_charge(rules, now);
        Ok(warnings)
    }

    pub(crate) fn set_cancel_on(&mut self, cancel_on: Option<Date>) {
        self.cancel_on = cancel_on;
        self.drop_after_end();
    }

    /// Counts the periods from a new date. One that is owed and reaches that date is given up.
    pub(super) fn start_on(&mut self, first: Date, today: Date) {
        self.unlist(|entry| entry.days.first_day >= today.min(first));
        self.give_up(|entry| entry.attempt == 0 || first <= entry.days.last_day);
        self.forgive_unpaid();
        self.calendar = Calendar::new(first, self.calendar.interval);
    }

    /// Lists the periods that began while the schedule was not running, at the terms of their time.
    pub(super) fn list_begun(&mut self, today: Date) {
        let mut listed = 0;
        while self.calendar.first < today && !self.is_over_on(self.calendar.first) {
            let index = self.list_next();
            listed += 1;
            // Years of short periods become one, which keeps the record small.
            if listed > MAX_SKIPS_AT_ONCE && self.calendar.first <= today {
                let passed = self.periods.entries.remove(index);
                self.periods.entries[index - 1].days.last_day = passed.days.last_day;
            }
        }
    }

    /// Drops the planned charges that would come on the last day or after it.
    fn drop_after_end(&mut self) {
        let Some(end) = self.end_day() else { return };
        self.unlist(|entry| end <= entry.days.first_day);
        for entry in &mut self.periods.entries {
            entry.collection.displaced.take_if(|due| end <= due.on);
        }
        self.give_up(|entry| entry.collection.due.is_some_and(|due| end <= due.on));
    }

    /// A first charge that is dated today is made at once.
    pub(super) fn hasten_first_charge(&mut self, rules: &ScheduleRules, now: Timestamp) {
        let today = rules.date_at(now);
        if self.first_charge_on != today || self.is_over_on(today) || !self.is_running() {
            return;
        }
        if self.calendar.first == today {
            self.list_next();
        }
        let first = self
            .periods
            .entries
            .iter_mut()
            .find(|it| it.is_untried() && it.days.first_day == today);
        if let Some(entry) = first.filter(|it| it.collection.due.is_none_or(|due| !due.any_hour)) {
            entry.collection.due = Some(rules.due_at(now));
        }
    }

    /// Lists the next period, and makes it due at once. Returns its index.
    pub(crate) fn charge_next_now(&mut self, rules: &ScheduleRules, now: Timestamp) -> usize {
        let index = self.list_next();
        self.periods.entries[index].collection.due = Some(rules.due_at(now));
        index
    }
}
