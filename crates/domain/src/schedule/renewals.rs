//! What time does to a schedule: notices, skips and charges. `results` has what payments do.

use std::collections::BTreeSet;
use std::fmt;

use jiff::Timestamp;
use jiff::civil::Date;

use super::calendar::add_days;
use super::periods::Entry;
use super::{BillingPeriod, PeriodStatus, ScheduleRules, ScheduleState};
use crate::{PaymentId, before};

/// Bounds the events of one transaction. The next one writes the rest.
pub(super) const MAX_SKIPS_AT_ONCE: usize = 32;

/// One attempt at one period, written `2027-03-01/1`. It is the charge's idempotency key, and so
/// gives its order number. The way that it is written must never change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RenewalKey {
    pub first_day: Date,
    pub attempt: u32,
}

impl RenewalKey {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (first_day, attempt) = text.split_once('/')?;
        Some(Self { first_day: first_day.parse().ok()?, attempt: attempt.parse().ok()? })
    }
}

impl fmt::Display for RenewalKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.first_day, self.attempt)
    }
}

/// A charge that is due now.
#[derive(Clone, PartialEq)]
pub struct Renewal {
    pub key: RenewalKey,
    /// In the JSON of `POST /v1/subscriptions/ID/charges`.
    pub body: String,
}

/// An event that is no change of status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notification {
    Upcoming(BillingPeriod),
    /// It is too late to charge, and nobody chose that.
    Missed(BillingPeriod),
    /// It will not be charged, because of a person's choice or another payment.
    GivenUp(BillingPeriod),
}

/// When a schedule next needs attention from a worker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wake {
    Charge(Timestamp),
    /// For a notice, a skip or the end, which make no call.
    Timer(Timestamp),
}

impl ScheduleState {
    /// Does all that has fallen due, except a charge. Returns the events of the whole change.
    pub(crate) fn advance(&mut self, rules: &ScheduleRules, now: Timestamp) -> Vec<Notification> {
        let today = rules.date_at(now);
        self.pass_covered_days(today);
        loop {
            if self.notifications.len() >= MAX_SKIPS_AT_ONCE {
                return self.take_notifications();
            } else if let Some(index) = self.missed(rules, today) {
                self.skip(index, rules, today);
            } else if self.listing_time(rules, now).is_some_and(|time| time <= now) {
                self.announce_next(rules, now);
            } else {
                break;
            }
        }
        if self.is_over_on(today) {
            self.end(today);
        }
        if let Some((index, due)) = self.next_charge(rules) {
            let later = rules.within_hours(due, self.time_of_day, now);
            if later != due && !self.periods.is_awaiting() {
                self.periods.entries[index].collection.due = Some(later);
            }
        }
        self.take_notifications()
    }

    /// As [`Self::advance`], while the account's charging is paused: no period is missed.
    pub(crate) fn advance_in_pause(
        &mut self,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Vec<Notification> {
        let today = rules.date_at(now);
        self.pass_covered_days(today);
        match self.listing_time(rules, now) {
            Some(time) if time <= now && !self.is_over_on(today) => self.announce_next(rules, now),
            None if self.is_over_on(today) && self.missed(rules, today).is_none() => {
                self.end(today)
            }
            _ => {}
        }
        self.take_notifications()
    }

    pub(crate) fn take_notifications(&mut self) -> Vec<Notification> {
        std::mem::take(&mut self.notifications)
    }

    fn announce_next(&mut self, rules: &ScheduleRules, now: Timestamp) {
        let index = self.list_next();
        let entry = &self.periods.entries[index];
        if now < self.due_of(entry, rules).at {
            self.notifications.push(Notification::Upcoming(entry.days));
        }
    }

    /// As [`Self::wake`]. What is overdue waits with the account's renewals for the end of the
    /// pause. It keeps its own time, which is still right if the clock turns out to be wrong.
    pub(crate) fn wake_in_pause(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Wake> {
        let wake @ (Wake::Charge(at) | Wake::Timer(at)) = self.wake(rules, now)?;
        let charge = self.next_charge(rules).map(|(_, due)| due.at);
        let end = self.end_day().map(|day| rules.start_of(day));
        let times = [charge, self.listing_time(rules, Timestamp::MIN), end].into_iter().flatten();
        Some(if now < at { wake } else { Wake::Charge(times.fold(at, Ord::min)) })
    }

    /// Call it after [`Self::advance`].
    pub(crate) fn wake(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Wake> {
        if self.has_ended() {
            return None;
        }
        let missed = self.missed(rules, rules.date_at(now)).map(|_| now);
        let end = self.end_day().map(|day| rules.start_of(day));
        let timer = [missed, self.listing_time(rules, now), end].into_iter().flatten().min();
        match self.next_charge(rules).filter(|_| missed.is_none() && !self.periods.is_awaiting()) {
            Some((_, due)) if timer.is_none_or(|timer| due.at < timer) => {
                Some(Wake::Charge(due.at))
            }
            _ => timer.map(Wake::Timer),
        }
    }

    /// The charge that may be made right now, if there is one.
    pub fn due(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Renewal> {
        let (index, due) = self.next_charge(rules).filter(|_| !self.periods.is_awaiting())?;
        let entry = &self.periods.entries[index];
        let is_due = rules.within_hours(due, self.time_of_day, now).at <= now
            && self.missed(rules, rules.date_at(now)).is_none()
            && self.periods.covering(entry.days).next().is_none();
        let key = self.periods.next_key(entry.days.first_day);
        let charge = entry.collection.charge.as_ref().unwrap_or(&self.charge);
        is_due.then(|| Renewal { key, body: charge.body(key) })
    }

    /// The attempts that were made for any of the days of the next charge, newest first. After a
    /// restart or a new date, they belong to another period.
    pub fn earlier_attempts(&self, rules: &ScheduleRules) -> Vec<RenewalKey> {
        let entries = &self.periods.entries;
        let days = self.next_charge(rules).map(|(index, _)| entries[index].days);
        let sharing = entries.iter().filter(|it| days.is_some_and(|days| days.overlaps(it.days)));
        let attempts: BTreeSet<_> = sharing
            .flat_map(|it| (1..=it.attempt).map(|number| (it.days.first_day, number)))
            .collect();
        attempts
            .into_iter()
            .rev()
            .map(|(first_day, attempt)| RenewalKey { first_day, attempt })
            .collect()
    }

    /// Records that the charge which [`Self::due`] gave has begun.
    pub(crate) fn begin(&mut self, payment: PaymentId, rules: &ScheduleRules) {
        let Some((index, due)) = self.next_charge(rules) else { return };
        let key = self.periods.next_key(self.periods.entries[index].days.first_day);
        let entry = &mut self.periods.entries[index];
        (entry.attempt, entry.payment) = (key.attempt, Some(payment));
        (entry.collection.awaited, entry.collection.due) = (true, Some(due));
    }

    /// Makes `key` its period's next attempt.
    pub(crate) fn skip_to_attempt(&mut self, key: RenewalKey) {
        let is_its = |it: &&mut Entry| it.is_planned() && it.days.first_day == key.first_day;
        if let Some(entry) = self.periods.entries.iter_mut().find(is_its) {
            entry.attempt = key.attempt - 1;
        }
    }

    /// When the calendar's next period is to be listed: at its notice, and one at a time.
    fn listing_time(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Timestamp> {
        let first = Some(self.calendar.first).filter(|day| !self.is_over_on(*day))?;
        if self.is_over_on(rules.date_at(now)) {
            // The periods that a pause held back until the end are listed, to be skipped.
            return Some(now);
        }
        let is_busy = |entry: &Entry| entry.is_untried() || entry.collection.awaited;
        (self.is_running() && !self.periods.entries.iter().any(is_busy))
            .then(|| before(rules.due_on(first, self.time_of_day).at, rules.notice))
    }

    /// The index of a period whose planned charge can no longer be made.
    pub(super) fn missed(&self, rules: &ScheduleRules, today: Date) -> Option<usize> {
        self.periods.entries.iter().position(|entry| {
            entry.is_planned()
                && !self.has_ended()
                && (!self.may_charge_on(entry, today)
                    || self.due_of(entry, rules).is_too_late(today))
        })
    }

    pub(super) fn may_charge_on(&self, entry: &Entry, day: Date) -> bool {
        day <= entry.days.last_day && !self.is_over_on(day)
    }

    /// Gives the period up, unless it has a later retry that can still be made.
    pub(super) fn skip(&mut self, index: usize, rules: &ScheduleRules, today: Date) {
        let entry = &self.periods.entries[index];
        let missed = self.due_of(entry, rules);
        let later = entry.collection.first_declined_at.and_then(|first_declined_at| {
            let mut retries = rules.retries(first_declined_at, self.time_of_day);
            retries.find(|due| due.on > missed.on && !due.is_too_late(today))
        });
        let later = later.filter(|due| self.may_charge_on(entry, due.on.max(today)));
        let is_chosen = self.is_held_by_choice() && !entry.collection.by_hand;
        let entry = &mut self.periods.entries[index];
        let collection = &mut entry.collection;
        (collection.due, collection.displaced, collection.by_hand) = (later, None, false);
        if later.is_none() {
            (entry.status, entry.collection.unexplained_at) = (PeriodStatus::Skipped, None);
            let notify = if is_chosen { Notification::GivenUp } else { Notification::Missed };
            self.notifications.push(notify(entry.days));
        }
    }

    /// No period may contain a covered day. A late payment can cover days of one that is listed
    /// already, which is then given up for one that starts after those days.
    pub(super) fn pass_covered_days(&mut self, today: Date) {
        let Some(covered) = self.periods.covered_through() else { return };
        let is_overtaken = |entry: &Entry| {
            let mut covering = self.periods.covering(entry.days);
            match entry.status {
                PeriodStatus::Unpaid => covering.any(|other| other.number < entry.number),
                _ => entry.is_planned() && covering.next().is_some(),
            }
        };
        let mut must_move = self.calendar.first <= covered;
        if let Some(index) = self.periods.entries.iter().rposition(is_overtaken) {
            let (days, number) =
                (self.periods.entries[index].days, self.periods.entries[index].number);
            self.unlist(|later| later.days.first_day >= days.first_day);
            if let Some(entry) =
                self.periods.entries.get_mut(index).filter(|it| it.number == number)
            {
                entry.settle(PeriodStatus::Skipped);
                self.notifications.push(Notification::GivenUp(days));
                self.clear_decline();
            }
            must_move |= self.calendar.first <= add_days(days.last_day, 1);
        }
        if must_move && !self.periods.is_awaiting() {
            self.calendar.move_to(add_days(covered, 1).max(today));
        }
    }
}
