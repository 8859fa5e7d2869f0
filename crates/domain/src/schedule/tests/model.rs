//! A second, simple statement of the rules. It steps a day at a time, counts days as plain numbers,
//! and shares no code with the schedule, not even for dates.

use crate::{IntervalUnit, Retry};

/// Days since 1 January 2020.
pub type Day = i32;

const FIRST_YEAR: i32 = 2020;
const RETRY_DAYS: [Day; 3] = [1, 3, 7];

fn month_length(month: i32) -> i32 {
    let year = FIRST_YEAR + month / 12;
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    [31, 28 + i32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][(month % 12) as usize]
}

/// The first days of all periods, until a little after `until`.
pub fn period_starts(first: Day, unit: IntervalUnit, count: i32, until: Day) -> Vec<Day> {
    let (mut month, mut day_of_month) = (0, first);
    while day_of_month >= month_length(month) {
        day_of_month -= month_length(month);
        month += 1;
    }
    let in_month = |month: i32| {
        (0..month).map(month_length).sum::<Day>() + day_of_month.min(month_length(month) - 1)
    };
    let mut starts = vec![first];
    while starts.len() < 3 || starts[starts.len() - 2] <= until {
        let units = count * starts.len() as i32;
        starts.push(match unit {
            IntervalUnit::Day | IntervalUnit::Second => first + units,
            IntervalUnit::Week => first + 7 * units,
            IntervalUnit::Month => in_month(month + units),
            IntervalUnit::Year => in_month(month + 12 * units),
        });
    }
    starts
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Charge {
    pub on: Day,
    pub period: Day,
    pub attempt: u32,
    pub price: u32,
}

/// A period that has been charged and is not paid.
struct Debt {
    period: usize,
    price: u32,
    attempts: u32,
    unexplained: u32,
    first_declined_on: Option<Day>,
    retry_on: Option<Day>,
}

#[derive(Default)]
pub struct Model {
    starts: Vec<Day>,
    ends_on: Option<Day>,
    next: usize,
    debt: Option<Debt>,
    awaiting: bool,
    past_due: bool,
    unpaid: bool,
    paused: bool,
    ended: bool,
    pub price: u32,
    pub paid_through: Option<Day>,
    pub skipped: Vec<Day>,
}

impl Model {
    pub fn new(starts: Vec<Day>, ends_on: Option<Day>, price: u32) -> Self {
        Self { starts, ends_on, price, ..Self::default() }
    }

    pub fn status(&self) -> &'static str {
        match self {
            Self { ended: true, .. } => "ended",
            Self { paused: true, .. } => "paused",
            Self { unpaid: true, .. } => "unpaid",
            Self { past_due: true, .. } => "past_due",
            _ => "active",
        }
    }

    pub fn next_start(&self) -> Day {
        self.starts[self.next]
    }

    pub fn pause(&mut self) {
        self.paused = true;
    }

    pub fn resume(&mut self) {
        if !self.paused && self.unpaid {
            (self.unpaid, self.past_due) = (false, false);
        }
        self.paused = false;
    }

    pub fn stop(&mut self) {
        self.ended = true;
    }

    /// Gives up what can no longer be charged.
    pub fn catch_up(&mut self, today: Day) {
        let is_over = self.ends_on.is_some_and(|end| end <= today);
        if self.ended || (!is_over && (self.paused || self.unpaid || self.awaiting)) {
            return;
        }
        let limit = self.retry_limit();
        if let Some(debt) = &mut self.debt
            && let Some((planned, first)) = debt.retry_on.zip(debt.first_declined_on)
        {
            let mut days = RETRY_DAYS.iter().map(|days| first + days);
            let usable = days.find(|day| *day >= planned && today - day <= 5);
            debt.retry_on = usable.filter(|day| today.max(*day) < limit);
            if debt.retry_on.is_none() {
                self.skipped.push(self.starts[debt.period]);
            }
        }
        while self.ends_on.is_none_or(|end| self.starts[self.next] < end)
            && (is_over
                || self.starts[self.next + 1] <= today
                || today - self.starts[self.next] > 5)
        {
            self.skipped.push(self.starts[self.next]);
            self.next += 1;
        }
        self.ended = is_over;
    }

    pub fn charge(&mut self, today: Day) -> Option<Charge> {
        if self.ended || self.paused || self.unpaid || self.awaiting {
            return None;
        }
        if self.starts[self.next] <= today {
            self.debt = Some(Debt {
                period: self.next,
                price: self.price,
                attempts: 0,
                unexplained: 0,
                first_declined_on: None,
                retry_on: Some(today),
            });
            self.next += 1;
        }
        let debt = self.debt.as_mut()?;
        debt.retry_on.take_if(|day| *day <= today)?;
        debt.attempts += 1;
        self.awaiting = true;
        let period = self.starts[debt.period];
        Some(Charge { on: today, period, attempt: debt.attempts, price: debt.price })
    }

    /// With no `decline`, the awaited payment succeeded.
    pub fn settle(&mut self, today: Day, decline: Option<Retry>) {
        self.awaiting = false;
        let limit = self.retry_limit();
        let debt = self.debt.as_mut().unwrap();
        let Some(retry) = decline else {
            self.paid_through = Some(self.starts[debt.period + 1] - 1);
            (self.debt, self.past_due) = (None, false);
            return;
        };
        debt.unexplained += u32::from(retry == Retry::Unknown);
        let first = *debt.first_declined_on.get_or_insert(today);
        let gives_up = retry == Retry::Never || (retry == Retry::Unknown && debt.unexplained > 1);
        let mut days = RETRY_DAYS.iter().map(|days| first + days);
        debt.retry_on = days.find(|day| *day > today).filter(|day| *day < limit && !gives_up);
        (self.past_due, self.unpaid) = (true, debt.retry_on.is_none());
    }

    fn retry_limit(&self) -> Day {
        self.starts[self.next].min(self.ends_on.unwrap_or(Day::MAX))
    }
}
