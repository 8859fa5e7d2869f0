//! What time and payments do to a schedule: notices, skips, charges and retries.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::{Date, Time};

use super::calendar::add_days;
use super::rules::Due;
use super::state::{Collection, DeclinedPeriod};
use super::{BillingPeriod, ScheduleRules, ScheduleState, ScheduleStatus};
use crate::{Retry, after, before};

/// Bounds the events of one transaction. The rest are skipped by the next.
const MAX_SKIPS_AT_ONCE: usize = 32;
const MAX_DECLINED_PERIODS: usize = 24;
const FIRST_UNSENT_WAIT: Duration = Duration::from_secs(2);
const LONGEST_UNSENT_WAIT: Duration = Duration::from_mins(15);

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
    /// A period is given up, and a person chose that.
    Skipped(BillingPeriod),
    /// A period is given up, and nobody chose that.
    Missed(BillingPeriod),
}

/// When a schedule next needs attention from a worker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wake {
    Charge(Timestamp),
    /// For a notice, a skip or the end, which make no call.
    Timer(Timestamp),
}

impl ScheduleState {
    /// Does all that has fallen due, except a charge.
    pub(crate) fn advance(&mut self, rules: &ScheduleRules, now: Timestamp) -> Vec<Notification> {
        let (today, mut notifications) = (rules.date_at(now), Vec::new());
        while let Some(period) = self.missed_period(rules, today) {
            if notifications.len() == MAX_SKIPS_AT_ONCE {
                return notifications;
            }
            let is_excused = |day| self.missed_period(rules, day) == Some(period);
            let is_chosen = !self.is_running() || self.excused_on.is_some_and(is_excused);
            let kind = if is_chosen { Notification::Skipped } else { Notification::Missed };
            notifications.extend(self.skip(period, rules, today).map(kind));
        }
        if self.is_over_on(today) {
            self.end();
        }
        if let Some((_, due)) = self.next_charge(rules).filter(|_| !self.is_awaiting()) {
            match rules.within_hours(due, self.time_of_day, now) {
                same if same == due => {}
                later if self.planned_retry().is_some() => self.plan_retry(Some(later)),
                later => self.moved = Some(later),
            }
        }
        notifications.extend(self.give_notice(rules, now));
        notifications
    }

    /// As [`Self::advance`], while the account's charging is paused: no period is given up.
    pub(crate) fn advance_in_pause(
        &mut self,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Vec<Notification> {
        let today = rules.date_at(now);
        if self.is_over_on(today) && self.missed_period(rules, today).is_none() {
            self.end();
        }
        self.give_notice(rules, now).into_iter().collect()
    }

    fn give_notice(&mut self, rules: &ScheduleRules, now: Timestamp) -> Option<Notification> {
        let (period, _) = self.notice(rules, now).filter(|(_, at)| *at <= now)?;
        self.notified_of = Some(period.first_day);
        Some(Notification::Upcoming(period))
    }

    /// As [`Self::wake`]. What is overdue waits with the account's renewals for the end of the
    /// pause. It keeps its own time, which is still right if the clock turns out to be wrong.
    pub(crate) fn wake_in_pause(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Wake> {
        let wake @ (Wake::Charge(at) | Wake::Timer(at)) = self.wake(rules, now)?;
        let charge = self.next_charge(rules).map(|(_, due)| due);
        let is_announced = charge.is_none_or(|due| !due.any_hour);
        let notice = self.notice(rules, Timestamp::MIN).filter(|_| is_announced);
        let end = self.ends_on.map(|day| rules.instant(day, Time::MIN));
        let times = [charge.map(|due| due.at), notice.map(|(_, at)| at), end];
        Some(if now < at {
            wake
        } else {
            Wake::Charge(times.into_iter().flatten().fold(at, Ord::min))
        })
    }

    /// Call it after [`Self::advance`].
    pub(crate) fn wake(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Wake> {
        if self.standing == ScheduleStatus::Ended {
            return None;
        }
        if self.missed_period(rules, rules.date_at(now)).is_some() {
            return Some(Wake::Timer(now));
        }
        let end = self.ends_on.map(|day| rules.instant(day, Time::MIN));
        let timer = self.notice(rules, now).map(|(_, at)| at).into_iter().chain(end).min();
        match self.next_charge(rules).filter(|_| !self.is_awaiting()) {
            Some((_, due)) if timer.is_none_or(|timer| due.at < timer) => {
                Some(Wake::Charge(due.at))
            }
            _ => timer.map(Wake::Timer),
        }
    }

    /// The charge that may be made right now, if there is one.
    pub fn due(&self, rules: &ScheduleRules, now: Timestamp) -> Option<Renewal> {
        let (period, due) = self.next_charge(rules).filter(|_| !self.is_awaiting())?;
        let is_due = rules.within_hours(due, self.time_of_day, now).at <= now
            && self.missed_period(rules, rules.date_at(now)).is_none();
        let key = RenewalKey { first_day: period.first_day, attempt: self.attempts_at(period) + 1 };
        is_due.then(|| Renewal { key, body: self.charge_for(period).body(key) })
    }

    /// Records that the charge which [`Self::due`] gave has begun.
    pub(crate) fn begin(&mut self, rules: &ScheduleRules) {
        let Some((period, due)) = self.next_charge(rules) else { return };
        let attempt = self.attempts_at(period) + 1;
        let retried = self.planned_retry().map(|(latest, _)| latest.clone());
        let collection = retried.unwrap_or_else(|| {
            (self.next, self.moved) = (self.next + 1, None);
            Collection::new(period)
        });
        self.latest = Some(Collection { attempt, awaited: true, due: Some(due), ..collection });
    }

    /// The attempt that has begun and not settled.
    fn awaited(&self) -> Option<RenewalKey> {
        self.latest.as_ref().filter(|latest| latest.awaited).map(Collection::key)
    }

    /// The charge never reached the provider. That is no decline, and its key is used again.
    pub(crate) fn unsent(&mut self, key: RenewalKey, now: Timestamp) {
        let Some(latest) = self.stop_awaiting(key) else { return };
        let wait = (FIRST_UNSENT_WAIT * (1 << latest.unsent.min(16))).min(LONGEST_UNSENT_WAIT);
        latest.unsent += 1;
        latest.attempt -= 1;
        latest.due = latest.due.map(|due| Due { at: after(now, wait), ..due });
    }

    /// The charge that began at `began_at` failed, and the customer did not decline it. The period
    /// is tried again on the next day. Only its first such failure is followed after `first_wait`.
    pub(crate) fn refused(
        &mut self,
        key: RenewalKey,
        began_at: Timestamp,
        first_wait: Option<Duration>,
        rules: &ScheduleRules,
        now: Timestamp,
    ) {
        let Some(latest) = self.stop_awaiting(key).filter(|latest| !latest.paid) else { return };
        latest.unsent = 0;
        latest.refusals += 1;
        let first_wait = first_wait.filter(|_| latest.refusals == 1);
        let (period, is_dropped, planned) =
            (latest.period, latest.due.is_none(), latest.displaced.take());
        self.remember_decline(period);
        let today = rules.date_at(now);
        let is_last_chance =
            !self.may_retry_on(add_days(today, 1)) && rules.date_at(began_at) < today;
        let daily = rules.due_on(add_days(today, i64::from(!is_last_chance)), self.time_of_day);
        let next = first_wait.map_or(daily, |wait| rules.due_at(after(now, wait)));
        self.plan_retry(planned.or(Some(next)).filter(|_| !is_dropped));
    }

    /// Makes `key` its period's next attempt.
    pub(crate) fn skip_to_attempt(&mut self, key: RenewalKey) {
        self.lost_attempts = Some((key.first_day, key.attempt - 1));
    }

    pub(crate) fn declined(
        &mut self,
        key: RenewalKey,
        retry: Retry,
        rules: &ScheduleRules,
        now: Timestamp,
    ) {
        let Some(latest) = self.stop_awaiting(key).filter(|latest| !latest.paid) else { return };
        latest.first_declined_at.get_or_insert(now);
        latest.unsent = 0;
        latest.declines += 1;
        // A schedule that was ended during the attempt has dropped the period, also if it has
        // been set again since.
        let (period, is_dropped) = (latest.period, latest.due.is_none());
        let planned = latest.displaced.take().filter(|_| latest.declines > 1);
        self.remember_decline(period);
        match planned.filter(|due| retry != Retry::Never && self.may_retry_on(due.on)) {
            _ if is_dropped => {}
            Some(due) => {
                let at = if now < due.at { due.at } else { after(now, rules.shortest_retry_gap()) };
                self.plan_retry(Some(Due { at, ..due }));
            }
            None => self.plan_after_decline(retry, rules, now),
        }
    }

    /// Takes the cause of the latest decline, which can come after the decline itself.
    pub(crate) fn record_decline_cause(
        &mut self,
        key: RenewalKey,
        retry: Retry,
        rules: &ScheduleRules,
    ) {
        let is_its = |it: &&mut Collection| it.key() == key && !it.awaited && !it.paid;
        let Some(latest) = self.latest.as_mut().filter(is_its) else { return };
        if let Some(declined_at) = latest.unexplained_at.filter(|_| retry != Retry::Unknown) {
            latest.unexplained_declines -= 1;
            self.plan_after_decline(retry, rules, declined_at);
        }
    }

    fn plan_after_decline(&mut self, retry: Retry, rules: &ScheduleRules, declined_at: Timestamp) {
        let Some(latest) = &mut self.latest else { return };
        latest.unexplained_at = (retry == Retry::Unknown).then_some(declined_at);
        latest.unexplained_declines += u32::from(retry == Retry::Unknown);
        let may_retry = match retry {
            Retry::Later => true,
            Retry::Never => false,
            Retry::Unknown => latest.unexplained_declines == 1,
        };
        let gap = if latest.declines == 1 { Duration::ZERO } else { rules.shortest_retry_gap() };
        let first_declined_at = latest.first_declined_at.unwrap_or(declined_at);
        let mut retries = rules.retries(first_declined_at, self.time_of_day);
        let next = retries.find(|due| due.at >= after(declined_at, gap));
        let next = next.filter(|due| may_retry && self.may_retry_on(due.on));
        self.plan_retry(next);
        self.standing = next.map_or(ScheduleStatus::Unpaid, |_| ScheduleStatus::PastDue);
    }

    /// Records a payment that succeeded, however late. True if its period was paid already.
    pub(crate) fn paid(&mut self, key: RenewalKey) -> bool {
        self.stop_awaiting(key);
        let is_its = |period: BillingPeriod| period.first_day == key.first_day;
        let mut was_paid = false;
        if let Some(declined) = self.declined.iter_mut().find(|declined| is_its(declined.period)) {
            // After a change of dates, a later period may have paid for some of its days.
            let shares_days = |later: &Collection| {
                later.paid
                    && later.period != declined.period
                    && declined.period.contains(later.period.first_day)
            };
            was_paid = self.latest.as_ref().is_some_and(shares_days);
            was_paid |= std::mem::replace(&mut declined.paid, true);
            self.paid_through = self.paid_through.max(Some(declined.period.last_day));
        }
        if let Some(latest) = self.latest.as_mut().filter(|latest| is_its(latest.period)) {
            (latest.paid, latest.declines) = (true, 0);
            (latest.due, latest.displaced, latest.charge) = (None, None, None);
            self.paid_through = self.paid_through.max(Some(latest.period.last_day));
            if self.standing != ScheduleStatus::Ended {
                self.standing = ScheduleStatus::Active;
            }
            // A schedule that was set again may start on the same day.
            if is_its(self.calendar.period(self.next)) {
                self.next += 1;
            }
        }
        was_paid
    }

    pub(super) fn plan_retry(&mut self, due: Option<Due>) {
        if let Some(latest) = &mut self.latest {
            latest.due = due;
        }
    }

    fn stop_awaiting(&mut self, key: RenewalKey) -> Option<&mut Collection> {
        let is_awaited = self.awaited() == Some(key);
        let latest = self.latest.as_mut().filter(|_| is_awaited)?;
        latest.awaited = false;
        Some(latest)
    }

    /// Attempts are counted by the day, so a schedule that is set again repeats no key.
    fn attempts_at(&self, period: BillingPeriod) -> u32 {
        let same = self.latest.as_ref().filter(|last| last.period.first_day == period.first_day);
        let lost = self.lost_attempts.filter(|(first_day, _)| *first_day == period.first_day);
        same.map_or(0, |latest| latest.attempt).max(lost.map_or(0, |(_, attempts)| attempts))
    }

    fn remember_decline(&mut self, period: BillingPeriod) {
        if self.declined.iter().all(|known| known.period.first_day != period.first_day) {
            self.declined.push(DeclinedPeriod { period, paid: false });
            self.declined.drain(..self.declined.len().saturating_sub(MAX_DECLINED_PERIODS));
        }
    }

    /// The period whose planned charge can no longer be made.
    fn missed_period(&self, rules: &ScheduleRules, today: Date) -> Option<BillingPeriod> {
        let is_over = self.is_over_on(today);
        if !is_over && (!self.is_running() || self.is_awaiting()) {
            return None;
        }
        if let Some((latest, due)) = self.planned_retry() {
            return (!self.may_retry_on(today) || due.is_too_late(today)).then_some(latest.period);
        }
        self.next_period().filter(|period| {
            is_over
                || period.last_day < today
                || self.is_paid_on(period.first_day)
                || self.due_of(*period, rules).is_too_late(today)
        })
    }

    /// Gives the period up, and returns it, unless it has a later retry that can still be made.
    fn skip(
        &mut self,
        period: BillingPeriod,
        rules: &ScheduleRules,
        today: Date,
    ) -> Option<BillingPeriod> {
        let Some((latest, missed)) = self.planned_retry() else {
            self.next += 1;
            return Some(period);
        };
        let later = latest.first_declined_at.and_then(|first_declined_at| {
            let mut retries = rules.retries(first_declined_at, self.time_of_day);
            retries.find(|due| due.on > missed.on && !due.is_too_late(today))
        });
        let later = later.filter(|due| self.may_retry_on(due.on.max(today)));
        self.plan_retry(later);
        self.latest.iter_mut().for_each(|latest| latest.displaced = None);
        later.is_none().then_some(period)
    }

    /// The period that `schedule.upcoming` has yet to announce, and when it should.
    fn notice(&self, rules: &ScheduleRules, now: Timestamp) -> Option<(BillingPeriod, Timestamp)> {
        let period = self.next_period().filter(|_| self.is_running() && !self.is_awaiting())?;
        let due_at = self.due_of(period, rules).at;
        let is_owed = self.notified_of != Some(period.first_day) && !rules.notice.is_zero();
        (is_owed && now < due_at).then(|| (period, before(due_at, rules.notice)))
    }
}
