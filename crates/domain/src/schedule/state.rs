//! The stored state of one schedule: its terms, and the periods that it has made.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use serde::{Deserialize, Serialize};

use super::calendar::{Calendar, add_days};
use super::periods::{Entry, is_default};
use super::renewals::Notification;
use super::rules::{Due, charge_time};
use super::terms::ChargeTerms;
use super::{
    BillingPeriod, PeriodSource, PeriodStatus, Periods, PlannedChange, Schedule, ScheduleRules,
    ScheduleStatus, ScheduleTerms,
};
use crate::{Interval, Record};

/// A schedule's terms and periods. It outlasts the schedule's end, so that a later schedule of the
/// same subscription cannot charge for the same days.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ScheduleState {
    /// Any status but `paused`: the one that it has again when it is resumed.
    pub(super) standing: ScheduleStatus,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) paused_by: Option<PausedBy>,
    /// An import made it, and it was paused again before its first resume.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) paused_since_import: bool,
    pub(super) charge: ChargeTerms,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) change: Option<Change>,
    pub(super) first_charge_on: Date,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) ends_on: Option<Date>,
    /// The subscription's `cancel_on`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) cancel_on: Option<Date>,
    pub(super) time_of_day: Time,
    /// The periods that are not in the list yet. One enters it when it is announced, or begins.
    pub(super) calendar: Calendar,
    pub(crate) periods: Periods,
    /// The events that this transaction has yet to write.
    #[serde(skip)]
    pub(super) notifications: Vec<Notification>,
}

/// The charge that a schedule waits for or plans next.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Owed {
    /// Its period's first day and declines. They stay the same until the customer pays or declines.
    pub stage: (Date, u32),
    pub due_at: Timestamp,
}

/// Only a person's pause ends the customer's access.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PausedBy {
    Person,
    Import,
    Subgate,
}

/// Terms for the periods that start on `from` or later.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Change {
    pub from: Date,
    pub charge: ChargeTerms,
    pub interval: Interval,
}

impl ScheduleState {
    /// It takes on the periods that the record has had without a schedule.
    pub(super) fn new(record: &Record, terms: &ScheduleTerms, first_charge_on: Date) -> Self {
        Self {
            standing: ScheduleStatus::Active,
            paused_by: None,
            paused_since_import: false,
            charge: terms.charge.clone(),
            change: None,
            first_charge_on,
            ends_on: terms.ends_on,
            cancel_on: record.subscription.cancel_on,
            time_of_day: charge_time(record.subscription.id),
            calendar: Calendar::new(first_charge_on, terms.interval),
            periods: record.workings.periods().clone(),
            notifications: Vec::new(),
        }
    }

    pub fn status(&self) -> ScheduleStatus {
        if self.paused_by.is_some() { ScheduleStatus::Paused } else { self.standing }
    }

    pub(crate) fn view(&self, rules: &ScheduleRules) -> Schedule {
        let entries = || self.periods.entries.iter();
        let unlisted = Some(self.calendar.first).filter(|day| !self.is_over_on(*day));
        let untried = entries().find(|entry| entry.is_untried());
        let latest = entries().rfind(|entry| entry.attempt > 0);
        Schedule {
            status: self.status(),
            amount: self.charge.amount,
            currency: self.charge.currency,
            interval: self.calendar.interval,
            options: self.charge.options(),
            change: self.planned_change(),
            first_charge_on: self.first_charge_on,
            ends_on: self.ends_on,
            next_period_on: untried.map(|entry| entry.days.first_day).or(unlisted),
            next_charge_at: self.planned_charge(rules).map(|(.., due)| due.at),
            paid_through: self.periods.paid_through(),
            failed_attempts: latest.map_or(0, |entry| entry.collection.declines),
            awaiting_payment: self.periods.is_awaiting(),
            imported: self.paused_by == Some(PausedBy::Import),
        }
    }

    pub(super) fn planned_change(&self) -> Option<PlannedChange> {
        self.change.as_ref().map(|change| PlannedChange {
            from: self.calendar.on_or_after(change.from).first,
            amount: change.charge.amount,
            interval: change.interval,
        })
    }

    /// Whether another period will be charged, unless a person or a decline prevents it.
    pub(crate) fn renews(&self) -> bool {
        let has_due = self.periods.entries.iter().any(|entry| entry.status == PeriodStatus::Due);
        !self.has_ended()
            && self.paused_by != Some(PausedBy::Person)
            && (has_due || !self.is_over_on(self.calendar.first))
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.standing == ScheduleStatus::Ended
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.status(), ScheduleStatus::Active | ScheduleStatus::PastDue)
    }

    /// Whether it charges nothing until a person says so, and that person knows it.
    pub(super) fn is_held_by_choice(&self) -> bool {
        self.paused_by == Some(PausedBy::Person) || self.standing == ScheduleStatus::Unpaid
    }

    pub(crate) fn is_awaiting(&self) -> bool {
        self.periods.is_awaiting()
    }

    pub(crate) fn owed(&self, rules: &ScheduleRules) -> Option<Owed> {
        let is_awaited = |it: &&Entry| it.collection.awaited && self.may_collect(it);
        let awaited = self.periods.entries.iter().find(is_awaited);
        let (days, declines, due) = match awaited {
            Some(entry) => (entry.days, entry.collection.declines, self.due_of(entry, rules)),
            None => self.planned_charge(rules)?,
        };
        Some(Owed { stage: (days.first_day, declines), due_at: due.at })
    }

    /// When the planned charge can no longer be made. `None` while a payment is awaited.
    pub(crate) fn too_late_at(&self, rules: &ScheduleRules) -> Option<Timestamp> {
        let (days, _, due) = self.planned_charge(rules).filter(|_| !self.is_awaiting())?;
        let day = add_days(due.last_day().min(days.last_day), 1);
        Some(rules.start_of(self.end_day().map_or(day, |end| end.min(day))))
    }

    /// The period that is charged next, listed or not, with its declines and its time.
    fn planned_charge(&self, rules: &ScheduleRules) -> Option<(BillingPeriod, u32, Due)> {
        if let Some((index, due)) = self.next_charge(rules) {
            let entry = &self.periods.entries[index];
            return Some((entry.days, entry.collection.declines, due));
        }
        let first = self.calendar.first;
        (self.is_running() && !self.is_over_on(first))
            .then(|| (self.calendar.next_period(), 0, rules.due_on(first, self.time_of_day)))
    }

    /// The first day on which nothing is charged.
    pub(super) fn end_day(&self) -> Option<Date> {
        self.ends_on.into_iter().chain(self.cancel_on).min()
    }

    pub(super) fn is_over_on(&self, day: Date) -> bool {
        self.has_ended() || self.end_day().is_some_and(|end| end <= day)
    }

    pub(super) fn due_of(&self, entry: &Entry, rules: &ScheduleRules) -> Due {
        let usual = || rules.due_on(entry.days.first_day, self.time_of_day);
        entry.collection.due.unwrap_or_else(usual)
    }

    /// The index of the listed period that is charged next, and when.
    pub(super) fn next_charge(&self, rules: &ScheduleRules) -> Option<(usize, Due)> {
        let index = self.periods.entries.iter().position(|entry| self.will_charge(entry))?;
        Some((index, self.due_of(&self.periods.entries[index], rules)))
    }

    pub(super) fn will_charge(&self, entry: &Entry) -> bool {
        entry.is_planned() && self.may_collect(entry)
    }

    /// An `unpaid` schedule makes only the charge that a person asks for.
    fn may_collect(&self, entry: &Entry) -> bool {
        self.is_running() || entry.collection.by_hand && self.status() == ScheduleStatus::Unpaid
    }

    /// Lists the calendar's next period as due, which fixes its price. Returns its index.
    pub(super) fn list_next(&mut self) -> usize {
        if let Some(change) = self.change.take_if(|change| change.from <= self.calendar.first) {
            self.set_terms(change.charge, change.interval);
        }
        let entry =
            Entry::new(self.calendar.next_period(), PeriodStatus::Due, PeriodSource::Renewal);
        self.calendar = self.calendar.shifted(1);
        self.periods.add(Entry { price: Some(self.charge.price()), ..entry })
    }

    /// Sets the terms of the periods that are not listed yet.
    pub(super) fn set_terms(&mut self, charge: ChargeTerms, interval: Interval) {
        let differs = (charge.price(), interval) != (self.charge.price(), self.calendar.interval);
        let old = std::mem::replace(&mut self.charge, charge);
        self.calendar.interval = interval;
        let latest = self.periods.entries.iter_mut().rev();
        for entry in latest.filter(|entry| differs && !entry.is_covered()).take(2) {
            entry.collection.charge.get_or_insert_with(|| old.clone());
        }
    }

    /// Takes the newest period off the list, if it is untried and `fits`. It is listed again later.
    pub(super) fn unlist(&mut self, fits: impl Fn(&Entry) -> bool) {
        while let Some(entry) = self.periods.entries.pop_if(|it| it.is_untried() && fits(it)) {
            self.calendar.move_to(entry.days.first_day);
        }
    }

    /// Gives up every planned period that `fits`, by a person's choice or the schedule's end.
    pub(super) fn give_up(&mut self, fits: impl Fn(&Entry) -> bool) {
        for entry in self.periods.entries.iter_mut().filter(|it| it.is_planned() && fits(it)) {
            entry.status = PeriodStatus::Skipped;
            (entry.collection.unexplained_at, entry.collection.displaced) = (None, None);
            self.notifications.push(Notification::GivenUp(entry.days));
        }
    }
}
