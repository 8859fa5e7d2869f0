//! The stored state of one schedule.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use serde::{Deserialize, Serialize};

use super::calendar::{Calendar, add_days};
use super::rules::{Due, charge_time};
use super::terms::ChargeTerms;
use super::{BillingPeriod, RenewalKey, Schedule, ScheduleRules, ScheduleStatus, ScheduleTerms};
use crate::SubscriptionId;

/// What the rules must remember about a schedule. It outlasts the schedule's end, so that a later
/// schedule of the same subscription cannot charge for the same days.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ScheduleState {
    /// Any status but `paused`: the one that it has again when it is resumed.
    pub(super) standing: ScheduleStatus,
    pub(super) paused: bool,
    pub(super) imported: bool,
    pub(super) charge: ChargeTerms,
    pub(super) first_charge_on: Date,
    pub(super) ends_on: Option<Date>,
    pub(super) time_of_day: Time,
    pub(super) calendar: Calendar,
    /// The index of the first period that has been neither charged nor skipped.
    pub(super) next: u32,
    /// Replaces the usual time of the period that contains its day.
    pub(super) moved: Option<Due>,
    /// The first day of the period that `schedule.upcoming` last announced.
    pub(super) notified_of: Option<Date>,
    pub(super) latest: Option<Collection>,
    pub(super) paid_through: Option<Date>,
    /// The latest periods that had a failed payment, since that may still succeed.
    pub(super) declined: Vec<DeclinedPeriod>,
    /// A period's first day, and its attempts that a restored database has no record of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) lost_attempts: Option<(Date, u32)>,
    /// A person chose to give up the periods that were too late on this day.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) excused_on: Option<Date>,
}

/// The charge that a schedule waits for or plans next.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Owed {
    /// Its period's first day and declines. They stay the same until the customer pays or declines.
    pub stage: (Date, u32),
    pub due_at: Timestamp,
}

/// The attempts to collect one period's money.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Collection {
    pub period: BillingPeriod,
    /// The period's own price, once the schedule's has changed.
    pub charge: Option<ChargeTerms>,
    /// The number of the latest attempt, from 1.
    pub attempt: u32,
    /// The latest attempt has not settled.
    pub awaited: bool,
    /// When the next attempt is due, or when the awaited one was.
    pub due: Option<Due>,
    pub paid: bool,
    pub declines: u32,
    /// The declines that did not say whether a retry could succeed.
    pub unexplained_declines: u32,
    /// When the latest decline came, while its cause is unknown and no person has acted on it.
    pub unexplained_at: Option<Timestamp>,
    pub first_declined_at: Option<Timestamp>,
    /// How often in a row the provider could not be reached.
    pub unsent: u32,
    /// The attempts that failed with no decline.
    #[serde(default)]
    pub refusals: u32,
    /// The planned retry, while a retry by hand goes before it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub displaced: Option<Due>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct DeclinedPeriod {
    pub period: BillingPeriod,
    pub paid: bool,
}

impl Collection {
    pub fn new(period: BillingPeriod) -> Self {
        Self {
            period,
            charge: None,
            attempt: 0,
            awaited: false,
            due: None,
            paid: false,
            declines: 0,
            unexplained_declines: 0,
            unexplained_at: None,
            first_declined_at: None,
            unsent: 0,
            refusals: 0,
            displaced: None,
        }
    }

    pub fn key(&self) -> RenewalKey {
        RenewalKey { first_day: self.period.first_day, attempt: self.attempt }
    }
}

impl ScheduleState {
    /// A first charge that is dated today, or not dated, is due at once.
    pub(crate) fn new(
        id: SubscriptionId,
        terms: &ScheduleTerms,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Self {
        let first_charge_on = terms.first_charge_on.unwrap_or(rules.date_at(now));
        let mut state = Self {
            standing: ScheduleStatus::Active,
            paused: false,
            imported: false,
            charge: terms.charge.clone(),
            first_charge_on,
            ends_on: terms.ends_on,
            time_of_day: charge_time(id),
            calendar: Calendar::new(first_charge_on, terms.interval),
            next: 0,
            moved: None,
            notified_of: None,
            latest: None,
            paid_through: None,
            declined: Vec::new(),
            lost_attempts: None,
            excused_on: None,
        };
        state.make_first_charge_due(rules, now);
        state
    }

    /// A paused schedule, since the system that it comes from may still be charging.
    pub(crate) fn imported(
        id: SubscriptionId,
        terms: ScheduleTerms,
        next_charge_on: Date,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Self {
        let terms = ScheduleTerms { first_charge_on: Some(next_charge_on), ..terms };
        Self { paused: true, imported: true, ..Self::new(id, &terms, rules, now) }
    }

    /// Starts a new schedule from its second period, since a checkout has paid for the first.
    pub(crate) fn count_first_period_as_paid(&mut self) {
        self.paid_through = Some(self.calendar.period(0).last_day);
        (self.next, self.moved) = (1, None);
    }

    /// Whether its first charge is still to come, and is for days that a checkout on `day` paid for.
    pub(crate) fn repeats_checkout_on(&self, day: Date) -> bool {
        let paid = Calendar::new(day, self.calendar.interval).period(0);
        self.next == 0 && paid.contains(self.calendar.period(0).first_day)
    }

    pub fn status(&self) -> ScheduleStatus {
        if self.paused { ScheduleStatus::Paused } else { self.standing }
    }

    pub(crate) fn view(&self, rules: &ScheduleRules) -> Schedule {
        Schedule {
            status: self.status(),
            amount: self.charge.amount,
            currency: self.charge.currency,
            interval: self.calendar.interval,
            first_charge_on: self.first_charge_on,
            ends_on: self.ends_on,
            next_period_on: self.next_period().map(|period| period.first_day),
            next_charge_at: self.next_charge(rules).map(|(_, due)| due.at),
            paid_through: self.paid_through,
            failed_attempts: self.latest.as_ref().map_or(0, |latest| latest.declines),
            awaiting_payment: self.is_awaiting(),
            imported: self.imported,
        }
    }

    pub(crate) fn owed(&self, rules: &ScheduleRules) -> Option<Owed> {
        let latest = self.latest.as_ref().filter(|_| self.is_running());
        let (period, due) = match latest.filter(|latest| latest.awaited) {
            Some(awaited) => {
                (awaited.period, awaited.due.or(self.next_charge(rules).map(|it| it.1))?)
            }
            None => self.next_charge(rules)?,
        };
        let declines = latest.filter(|it| it.period == period).map_or(0, |it| it.declines);
        Some(Owed { stage: (period.first_day, declines), due_at: due.at })
    }

    /// When the planned charge can no longer be made. `None` while a payment is awaited.
    pub(crate) fn too_late_at(&self, rules: &ScheduleRules) -> Option<Timestamp> {
        let (period, due) = self.next_charge(rules).filter(|_| !self.is_awaiting())?;
        let day = add_days(due.last_day().min(period.last_day), 1);
        Some(rules.instant(self.ends_on.map_or(day, |end| end.min(day)), Time::MIN))
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.status(), ScheduleStatus::Active | ScheduleStatus::PastDue)
    }

    pub(crate) fn is_awaiting(&self) -> bool {
        self.latest.as_ref().is_some_and(|latest| latest.awaited)
    }

    pub(super) fn is_over_on(&self, day: Date) -> bool {
        self.standing == ScheduleStatus::Ended || self.ends_on.is_some_and(|end| end <= day)
    }

    pub(super) fn next_period(&self) -> Option<BillingPeriod> {
        Some(self.calendar.period(self.next)).filter(|next| !self.is_over_on(next.first_day))
    }

    pub(super) fn due_of(&self, period: BillingPeriod, rules: &ScheduleRules) -> Due {
        let moved = self.moved.filter(|due| period.contains(due.on));
        moved.unwrap_or_else(|| rules.due_on(period.first_day, self.time_of_day))
    }

    /// The next attempt at the latest period, if one is planned.
    pub(super) fn planned_retry(&self) -> Option<(&Collection, Due)> {
        let latest = self.latest.as_ref().filter(|latest| !latest.awaited)?;
        Some((latest, latest.due?))
    }

    /// Whether the latest period may still be charged on `day`. After a change of dates, it may
    /// share days with the next period. Only the next one is then charged.
    pub(super) fn may_retry_on(&self, day: Date) -> bool {
        let next = self.calendar.period(self.next);
        let is_owed = |latest: &Collection| {
            !latest.paid && (day..next.first_day).contains(&latest.period.last_day)
        };
        self.latest.as_ref().is_some_and(is_owed) && !self.is_over_on(day)
    }

    pub(crate) fn is_paid_on(&self, day: Date) -> bool {
        Some(day) <= self.paid_through
    }

    pub(super) fn next_charge(&self, rules: &ScheduleRules) -> Option<(BillingPeriod, Due)> {
        let retry = self.planned_retry().map(|(latest, due)| (latest.period, due));
        let renewal = || self.next_period().map(|period| (period, self.due_of(period, rules)));
        retry.or_else(renewal).filter(|_| self.is_running())
    }

    /// The price of `period`, which is the latest one or a later one.
    pub(super) fn charge_for(&self, period: BillingPeriod) -> &ChargeTerms {
        let retried = self.planned_retry().filter(|(latest, _)| latest.period == period);
        retried.and_then(|(latest, _)| latest.charge.as_ref()).unwrap_or(&self.charge)
    }

    pub(super) fn make_first_charge_due(&mut self, rules: &ScheduleRules, now: Timestamp) {
        let today = rules.date_at(now);
        if self.first_charge_on == today && self.calendar.period(self.next).first_day == today {
            self.moved = Some(rules.due_at(now));
        }
    }
}
