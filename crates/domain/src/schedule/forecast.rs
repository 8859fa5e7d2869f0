//! The charges that a schedule is going to make.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::calendar::Calendar;
use super::periods::is_default;
use super::rules::is_too_late;
use super::{BillingPeriod, ScheduleState};
use crate::{Amount, Currency, Interval};

/// The part of a running schedule that says what it will charge. It is stored apart, so that a
/// preview need not read whole subscriptions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    /// For each listed period that is due: the day of its charge, its last day, and its price.
    #[serde(default, skip_serializing_if = "is_default")]
    listed: Vec<(Date, Date, Amount)>,
    calendar: Calendar,
    /// Only in a row of version 0.2.0: how many of the calendar's periods are past.
    #[serde(default, skip_serializing_if = "is_default")]
    next: u32,
    ends_on: Option<Date>,
    price: (Amount, Currency),
    #[serde(default, skip_serializing_if = "is_default")]
    change: Option<(Date, Amount, Interval)>,
}

impl ScheduleState {
    /// `None` unless a charge is planned.
    pub fn forecast(&self) -> Option<Forecast> {
        let planned = self.periods.entries.iter().filter(|entry| self.will_charge(entry));
        let listed = planned.map(|entry| {
            let day = entry.collection.due.map_or(entry.days.first_day, |due| due.on);
            (day, entry.days.last_day, entry.price.map_or(self.charge.amount, |price| price.0))
        });
        let listed: Vec<_> = listed.collect();
        (self.is_running() || !listed.is_empty()).then(|| Forecast {
            listed,
            calendar: self.calendar,
            next: 0,
            ends_on: self.end_day(),
            price: self.charge.price(),
            change: self.change.as_ref().map(|it| (it.from, it.charge.amount, it.interval)),
        })
    }
}

impl Forecast {
    /// Each charge from `today` through `last_day`, if none is declined. Those that are late, but
    /// will still be made, count too.
    pub fn charges(&self, today: Date, last_day: Date) -> impl Iterator<Item = (Amount, Currency)> {
        self.dated_charges(today, last_day).map(|(_, amount, currency)| (amount, currency))
    }

    /// As [`Self::charges`], with the day of each.
    pub fn dated_charges(
        &self,
        today: Date,
        last_day: Date,
    ) -> impl Iterator<Item = (Date, Amount, Currency)> {
        let is_made = move |&(planned, end, _): &(Date, Date, Amount)| {
            !is_missed(planned, end, today) && self.is_before_end(planned.max(today))
        };
        let charges = self.periods(last_day).filter(is_made);
        charges.map(move |(planned, _, amount)| (planned.max(today), amount, self.price.1))
    }

    /// The days of the periods that it is too late to charge.
    pub fn missed_days(&self, today: Date) -> Option<BillingPeriod> {
        let missed = self.periods(today).filter(|&(planned, end, _)| {
            is_missed(planned, end, today) && self.is_before_end(planned)
        });
        let days = missed.map(|(first_day, last_day, _)| BillingPeriod { first_day, last_day });
        days.reduce(|first, last| BillingPeriod { last_day: last.last_day, ..first })
    }

    fn is_before_end(&self, day: Date) -> bool {
        self.ends_on.is_none_or(|ends_on| day < ends_on)
    }

    /// For each period that is charged by `last_day`: the day of its charge, its last day, its price.
    fn periods(&self, last_day: Date) -> impl Iterator<Item = (Date, Date, Amount)> {
        let (mut calendar, mut amount) = (self.calendar.shifted(self.next.into()), self.price.0);
        let unlisted = std::iter::from_fn(move || {
            if let Some(change) = self.change.filter(|(from, ..)| *from <= calendar.first) {
                (_, amount, calendar.interval) = change;
            }
            let BillingPeriod { first_day, last_day: end } = calendar.next_period();
            calendar = calendar.shifted(1);
            (first_day <= last_day).then_some((first_day, end, amount))
        });
        self.listed
            .iter()
            .copied()
            .filter(move |(planned, ..)| *planned <= last_day)
            .chain(unlisted)
    }
}

fn is_missed(planned: Date, last_day: Date, today: Date) -> bool {
    last_day < today || is_too_late(planned, today)
}
