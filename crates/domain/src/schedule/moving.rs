//! Schedules that come from another system, and that go to another gateway.

use jiff::civil::Date;

use super::calendar::{Calendar, add_days};
use super::periods::Entry;
use super::state::{Change, PausedBy};
use super::terms::ChargeTerms;
use super::{
    BillingPeriod, Forecast, PeriodSource, PeriodStatus, Periods, PlannedChange, ScheduleState,
    ScheduleStatus, ScheduleTerms,
};
use crate::{Amount, Currency, Interval, IntervalUnit, Record, RowSchedule};

/// What an import needs to go on with a schedule's charges.
#[derive(Debug, Clone, PartialEq)]
pub struct ExportedSchedule {
    /// The first day of the first period that is not paid. `None` once the schedule has ended.
    pub next_charge_on: Option<Date>,
    pub amount: Amount,
    pub currency: Currency,
    pub interval: Interval,
    pub billing_day: Option<i8>,
    /// Its own end, or the day of a planned cancel.
    pub ends_on: Option<Date>,
    pub change: Option<PlannedChange>,
    /// It charges nothing until a person says so.
    pub is_paused: bool,
    /// The details that each charge adds to the subscription's customer.
    pub customer: Option<serde_json::Value>,
    pub options: Option<serde_json::Value>,
    /// The options from the day of the change, if they are others.
    pub change_options: Option<serde_json::Value>,
}

impl ScheduleState {
    /// A paused schedule, since the system that it comes from may still be charging.
    pub(crate) fn imported(record: &Record, terms: &ScheduleTerms, next_charge_on: Date) -> Self {
        Self { paused_by: Some(PausedBy::Import), ..Self::new(record, terms, next_charge_on) }
    }

    /// Whether an import made it, and it has never run.
    pub(crate) fn is_unresumed(&self) -> bool {
        self.paused_by == Some(PausedBy::Import) || self.paused_since_import
    }

    /// What it would charge if the imported schedules were resumed. `None` if it is not one of them.
    pub fn forecast_after_import(&self) -> Option<Forecast> {
        self.paused_by.filter(|by| *by == PausedBy::Import)?;
        Self { paused_by: None, ..self.clone() }.forecast()
    }

    pub(crate) fn import_price(&mut self, terms: &ScheduleTerms) {
        (self.charge.amount, self.charge.currency) = terms.charge.price();
    }

    pub(crate) fn import_interval(&mut self, terms: &ScheduleTerms) {
        self.calendar.interval = terms.interval;
    }

    /// Takes the terms that the row names. Returns the fields that were different.
    pub(crate) fn import_terms(&mut self, row: &RowSchedule) -> Vec<&'static str> {
        let before = self.clone();
        self.ends_on = row.ends_on.unwrap_or(self.ends_on);
        self.calendar.day = row.billing_day.unwrap_or(self.calendar.day);
        if row.options.is_some() {
            self.charge.options = row.options_json();
        }
        if let Some(planned) = row.change {
            let mut charge = self.charge.clone();
            if row.change_options.is_some() {
                charge.options = row.change_options_json();
            }
            self.change = planned.map(|PlannedChange { from, amount, interval }| Change {
                from,
                charge: ChargeTerms { amount, ..charge },
                interval,
            });
        }
        if row.is_paused == Some(true) && self.paused_by == Some(PausedBy::Import) {
            _ = self.pause(PausedBy::Person);
        }
        let change_options = |state: &Self| state.change.as_ref()?.charge.options();
        let differences = [
            ("ends_on", self.ends_on != before.ends_on),
            ("billing_day", self.calendar.day != before.calendar.day),
            ("options", self.charge.options() != before.charge.options()),
            ("change_on", self.planned_change() != before.planned_change()),
            ("change_options", change_options(self) != change_options(&before)),
            ("schedule_paused", self.paused_by != before.paused_by),
        ];
        differences.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name).collect()
    }

    /// Counts the periods from an import's date. The days before it were paid elsewhere.
    pub(crate) fn import_date(&mut self, next_charge_on: Date, today: Date) {
        let stays = |entry: &Entry| entry.attempt > 0 || entry.is_covered();
        self.periods.entries.retain(|entry| entry.source != PeriodSource::Import && stays(entry));
        self.first_charge_on = next_charge_on;
        self.calendar.move_to(next_charge_on);
        self.add_imported_period(today);
    }

    pub(super) fn add_imported_period(&mut self, today: Date) {
        let earlier = self.calendar_from(self.first_charge_on).shifted(-1).first;
        let uncovered = self.periods.covered_through().map(|day| add_days(day, 1));
        let first_day = earlier.min(today).max(uncovered.unwrap_or(Date::MIN));
        if first_day < self.first_charge_on {
            let days = BillingPeriod { first_day, last_day: add_days(self.first_charge_on, -1) };
            let entry = Entry::new(days, PeriodStatus::Paid, PeriodSource::Import);
            self.periods.add(Entry { price: Some(self.charge.price()), ..entry });
        }
    }

    /// The periods that outlast a schedule which has never run.
    pub(crate) fn into_periods(mut self) -> Periods {
        self.periods.entries.retain(|entry| !entry.is_untried());
        self.periods
    }

    pub fn exported(&self) -> ExportedSchedule {
        let stages = self.coming_terms();
        let (PlannedChange { from, amount, interval }, charge) = stages[0];
        let later = stages.get(1).filter(|(_, later)| later.options != charge.options);
        let is_monthly = matches!(interval.unit, IntervalUnit::Month | IntervalUnit::Year);
        ExportedSchedule {
            next_charge_on: (!self.has_ended()).then_some(from),
            amount,
            currency: self.charge.currency,
            interval,
            billing_day: is_monthly.then(|| self.calendar_from(from).day),
            ends_on: self.end_day(),
            change: stages.get(1).map(|(change, _)| *change),
            is_paused: self.paused_by.is_some() || self.standing == ScheduleStatus::Unpaid,
            customer: self.charge.customer.as_deref().and_then(|json| json.parse().ok()),
            options: charge.options(),
            change_options: later.map(|(_, it)| it.options().unwrap_or(serde_json::json!({}))),
        }
    }

    /// What an import of [`Self::exported`] cannot take over.
    pub fn export_warnings(&self, today: Date) -> Vec<&'static str> {
        let (stages, sold) = (self.coming_terms(), self.periods.sold_through());
        if self.has_ended() {
            let lost = "its schedule has ended, and the days that are still paid are left out; \
                start no new schedule within them";
            return (Some(today) <= sold).then_some(lost).into_iter().collect();
        }
        let from = stages[0].0.from;
        let was_tried = self.standing == ScheduleStatus::Unpaid
            || self.periods.entries.iter().any(|entry| entry.is_planned() && entry.attempt > 0);
        let warnings = [
            (stages.len() > 2, "its second change of price or interval is left out; plan it again"),
            (self.cancel_on.is_some(), "its planned cancel only ends the schedule; plan it again"),
            (self.is_awaiting(), "its latest payment has not settled, and counts as paid"),
            (
                was_tried,
                "its failed attempts and planned retries are left out, so a resume charges the \
                 owed period at once, or skips it if that is too late",
            ),
            (
                today < from && sold < Some(add_days(from, -1)),
                "the days before next_charge_on were not paid, and count as paid",
            ),
        ];
        warnings.into_iter().filter(|(is, _)| *is).map(|(_, text)| text).collect()
    }

    /// The terms of the first period that is owed or planned, and then each change of them.
    fn coming_terms(&self) -> Vec<(PlannedChange, &ChargeTerms)> {
        let entries = &self.periods.entries;
        let declined = entries.iter().rfind(|entry| entry.attempt > 0).filter(|entry| {
            entry.status == PeriodStatus::Unpaid && self.standing == ScheduleStatus::Unpaid
        });
        let listed = declined.into_iter().chain(entries.iter().filter(|it| it.is_planned()));
        let listed = listed.map(|entry| {
            let amount = entry.price.map_or(self.charge.amount, |(amount, _)| amount);
            let (from, interval) = (entry.days.first_day, self.interval_of(entry.days));
            let charge = entry.collection.charge.as_ref().unwrap_or(&self.charge);
            (PlannedChange { from, amount, interval }, charge)
        });
        let Calendar { first, interval, .. } = self.calendar;
        let change = self.planned_change().zip(self.change.as_ref().map(|it| &it.charge));
        let unlisted =
            (PlannedChange { from: first, amount: self.charge.amount, interval }, &self.charge);
        let unlisted = change.is_none_or(|(change, _)| first < change.from).then_some(unlisted);
        let mut stages: Vec<_> = listed.chain(unlisted).chain(change).collect();
        stages.dedup_by_key(|(stage, charge)| (stage.amount, stage.interval, charge.options()));
        stages
    }

    /// A period that began under an earlier interval is counted in days.
    fn interval_of(&self, days: BillingPeriod) -> Interval {
        if self.calendar_from(days.first_day).next_period() == days {
            return self.calendar.interval;
        }
        let count = (days.last_day - days.first_day).get_days().unsigned_abs() + 1;
        Interval { unit: IntervalUnit::Day, count }
    }

    fn calendar_from(&self, first: Date) -> Calendar {
        let mut calendar = self.calendar;
        calendar.move_to(first);
        calendar
    }
}
