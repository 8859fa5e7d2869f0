//! The dates of the periods that are still to come.

use jiff::Span;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::BillingPeriod;
use crate::{Interval, IntervalUnit};

/// Where the next period starts, and how long each one is.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Calendar {
    pub first: Date,
    /// The day of the month on which periods start, so that a short month moves no later one.
    pub day: i8,
    pub interval: Interval,
}

impl Calendar {
    pub fn new(first: Date, interval: Interval) -> Self {
        Self { first, day: first.day(), interval }
    }

    pub fn next_period(self) -> BillingPeriod {
        BillingPeriod { first_day: self.first, last_day: add_days(self.shifted(1).first, -1) }
    }

    /// Keeps the day of the month if `first` falls on it, as 28 February does on the 31st.
    pub fn move_to(&mut self, first: Date) {
        if first.day() != self.day.min(first.days_in_month()) {
            self.day = first.day();
        }
        self.first = first;
    }

    /// The calendar this many periods later, or earlier.
    pub fn shifted(self, periods: i64) -> Self {
        let count = i64::from(self.interval.count).saturating_mul(periods);
        let by_days = |days| Self::new(add_days(self.first, days), self.interval);
        let by_months =
            |months| Self { first: self.add_months(months).unwrap_or(Date::MAX), ..self };
        match self.interval.unit {
            // A schedule's terms never count seconds.
            IntervalUnit::Second | IntervalUnit::Day => by_days(count),
            IntervalUnit::Week => by_days(count.saturating_mul(7)),
            IntervalUnit::Month => by_months(count),
            IntervalUnit::Year => by_months(count.saturating_mul(12)),
        }
    }

    /// The calendar from the first period that starts on `day` or after it.
    pub fn on_or_after(mut self, day: Date) -> Self {
        while self.first < day {
            self = self.shifted(1);
        }
        self
    }

    fn add_months(self, months: i64) -> Result<Date, jiff::Error> {
        let month = self.first.checked_add(Span::new().try_months(months)?)?;
        month.with().day(self.day.min(month.days_in_month())).build()
    }
}

/// Gives the last date that there is, rather than overflow.
pub(crate) fn add_days(date: Date, days: i64) -> Date {
    Span::new().try_days(days).map_or(Date::MAX, |span| date.saturating_add(span))
}
