//! The charges that a schedule is going to make.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::ScheduleState;
use super::calendar::Calendar;
use super::rules::is_too_late;
use crate::{Amount, Currency};

/// The part of a running schedule that says what it will charge. It is stored apart, so that a
/// preview need not read whole subscriptions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    retry: Option<(Date, Amount, Currency)>,
    calendar: Calendar,
    next: u32,
    /// The day that the next period's charge was moved to.
    moved_to: Option<Date>,
    ends_on: Option<Date>,
    price: (Amount, Currency),
}

impl ScheduleState {
    /// `None` unless it is `active` or `past_due`.
    pub fn forecast(&self) -> Option<Forecast> {
        let retry = self.planned_retry().map(|(latest, due)| {
            let charge = self.charge_for(latest.period);
            (due.on, charge.amount, charge.currency)
        });
        self.is_running().then(|| Forecast {
            retry,
            calendar: self.calendar,
            next: self.next,
            moved_to: self.moved.map(|due| due.on),
            ends_on: self.ends_on,
            price: (self.charge.amount, self.charge.currency),
        })
    }
}

impl Forecast {
    /// Each charge from `today` through `last_day`, if none is declined. Those that are late, but
    /// will still be made, count too.
    pub fn charges(&self, today: Date, last_day: Date) -> impl Iterator<Item = (Amount, Currency)> {
        let is_made = move |planned: Date| {
            planned <= last_day
                && !is_too_late(planned, today)
                && self.ends_on.is_none_or(|end| planned.max(today) < end)
        };
        let next_starts = self.calendar.period(self.next).first_day;
        let retry = self.retry.filter(|(on, ..)| today.max(*on) < next_starts && is_made(*on));
        let periods = (self.next..).map(|index| self.calendar.period(index));
        let renewals =
            periods.take_while(move |period| period.first_day <= last_day).filter(move |period| {
                let moved_to = self.moved_to.filter(|day| period.contains(*day));
                today <= period.last_day && is_made(moved_to.unwrap_or(period.first_day))
            });
        let retry = retry.map(|(_, amount, currency)| (amount, currency));
        retry.into_iter().chain(renewals.map(|_| self.price))
    }
}
