//! An account's settings for schedules, and the times of day and of retries that follow from them.

use std::iter;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::{Date, Time, time};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::calendar::add_days;
use crate::input::{Field, Fields};
use crate::{SubscriptionId, after, before, elapsed};

const DAY: Duration = Duration::from_hours(24);
const LONGEST_WAIT: Duration = Duration::from_hours(24 * 365);
const MAX_RETRIES: usize = 10;
const MAX_DAYS_LATE: i64 = 5;
/// A renewal that has been due for this much of the charging hours is blocked.
const BLOCKED_AFTER: Duration = Duration::from_hours(6);
const HOURS_START: Time = time(9, 0, 0, 0);
const HOURS_END: Time = time(17, 0, 0, 0);
/// Charge times end at 16:30, so that a short queue does not put a charge off to the next day.
const CHARGE_TIME_SECONDS: u32 = 7 * 3600 + 1800;

/// An account's settings for schedules.
#[derive(Debug, Clone, PartialEq)]
pub struct ScheduleRules {
    pub timezone: TimeZone,
    /// How long before a period's charge `schedule.upcoming` is written. Zero for never.
    pub notice: Duration,
    /// The retries of a period, each counted from its first decline, in rising order.
    pub retry_after: Vec<Duration>,
    /// The most renewals that the account starts in a second, over all workers.
    pub max_per_second: u32,
    /// How many renewals in a row must fail, with no decline, to open the circuit breaker.
    pub breaker_after: usize,
}

/// When a charge is to be made.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Due {
    /// The day that it was planned for. Lateness counts from here, also when `at` is put off.
    pub on: Date,
    pub at: Timestamp,
    /// On the day `on`, it need not wait for the charging hours.
    pub any_hour: bool,
}

impl Due {
    pub fn is_too_late(self, today: Date) -> bool {
        is_too_late(self.on, today)
    }

    pub fn last_day(self) -> Date {
        add_days(self.on, MAX_DAYS_LATE)
    }
}

pub(super) fn is_too_late(planned: Date, today: Date) -> bool {
    today > add_days(planned, MAX_DAYS_LATE)
}

/// The subscription's own time of day, which spreads a day's charges evenly.
pub(super) fn charge_time(id: SubscriptionId) -> Time {
    let hash = Sha256::digest(id.to_string());
    let seconds = u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]) % CHARGE_TIME_SECONDS;
    HOURS_START.saturating_add(Duration::from_secs(seconds.into()))
}

impl ScheduleRules {
    /// The defaults.
    pub fn new(timezone: TimeZone) -> Self {
        let retry_after = vec![DAY, 3 * DAY, 7 * DAY];
        Self { timezone, notice: 3 * DAY, retry_after, max_per_second: 10, breaker_after: 5 }
    }

    /// Takes the keys of an account's `charges` section that are about schedules.
    pub fn read(&mut self, charges: &Fields<'_>) {
        let notice = charges.get("notice").duration(Duration::ZERO..=LONGEST_WAIT);
        self.notice = notice.unwrap_or(self.notice);
        let max_per_second = charges.get("max_per_second").integer(1..=100_000);
        self.max_per_second = max_per_second.unwrap_or(self.max_per_second);
        let breaker_after = charges.get("breaker_after").integer(1..=1000);
        self.breaker_after = breaker_after.unwrap_or(self.breaker_after);
        if let Some(waits) = retry_after(&charges.get("retry_after")) {
            self.retry_after = waits;
        }
    }

    /// The date in the account's zone.
    pub fn date_at(&self, time: Timestamp) -> Date {
        self.timezone.to_datetime(time).date()
    }

    /// A renewal is blocked if it has been due since this time, or longer.
    pub fn blocked_if_due_by(&self, now: Timestamp) -> Timestamp {
        let today = self.date_at(now);
        let end = now.min(self.instant(today, HOURS_END));
        match BLOCKED_AFTER.checked_sub(elapsed(self.instant(today, HOURS_START), end)) {
            Some(rest) => before(self.instant(add_days(today, -1), HOURS_END), rest),
            None => before(end, BLOCKED_AFTER),
        }
    }

    /// The wait before the first planned retry, if that is less than a day.
    pub(crate) fn early_retry(&self) -> Option<Duration> {
        self.retry_after.first().copied().filter(|wait| *wait < DAY)
    }

    /// The moment at which `day` begins in the account's zone.
    pub fn start_of(&self, day: Date) -> Timestamp {
        self.instant(day, Time::MIN)
    }

    pub(super) fn instant(&self, day: Date, time: Time) -> Timestamp {
        self.timezone.to_timestamp(day.to_datetime(time)).unwrap_or(Timestamp::MAX)
    }

    pub(super) fn due_on(&self, day: Date, time: Time) -> Due {
        Due { on: day, at: self.instant(day, time), any_hour: false }
    }

    pub(super) fn due_at(&self, at: Timestamp) -> Due {
        Due { on: self.date_at(at), at, any_hour: true }
    }

    /// `due`, moved to the next `time` of day if it has come and `now` is outside the hours.
    pub(super) fn within_hours(&self, due: Due, time: Time, now: Timestamp) -> Due {
        let local = self.timezone.to_datetime(now);
        let is_exempt = due.any_hour && local.date() == due.on;
        if now < due.at || is_exempt || (HOURS_START..HOURS_END).contains(&local.time()) {
            return due;
        }
        let day = add_days(local.date(), i64::from(local.time() >= HOURS_END));
        Due { at: self.instant(day, time), ..due }
    }

    /// Every retry of a period. A wait of whole days ends at `time` of day, and any other exactly.
    pub(super) fn retries(
        &self,
        first_declined_at: Timestamp,
        time: Time,
    ) -> impl Iterator<Item = Due> {
        self.retry_after.iter().map(move |wait| {
            if wait.as_nanos().is_multiple_of(DAY.as_nanos()) {
                let days = (wait.as_secs() / DAY.as_secs()).cast_signed();
                self.due_on(add_days(self.date_at(first_declined_at), days), time)
            } else {
                self.due_at(after(first_declined_at, *wait))
            }
        })
    }

    /// The least time from a declined retry to the next one: half of the shortest planned gap.
    /// So the retries that were missed in a downtime are dropped, and not made one after another.
    pub(super) fn shortest_retry_gap(&self) -> Duration {
        let earlier = iter::once(&Duration::ZERO).chain(&self.retry_after);
        let gaps = self.retry_after.iter().zip(earlier).map(|(wait, last)| *wait - *last);
        gaps.min().unwrap_or_default() / 2
    }
}

fn retry_after(field: &Field<'_>) -> Option<Vec<Duration>> {
    field.json()?;
    let read = |item: &Field<'_>| item.duration(Duration::from_millis(100)..=LONGEST_WAIT);
    let waits: Vec<_> = field.list(MAX_RETRIES).iter().filter_map(read).collect();
    if waits.is_sorted_by(|earlier, later| earlier < later) {
        Some(waits)
    } else {
        field.refuse(r#"must rise, as in ["1d", "3d", "7d"]: each counts from the first decline"#)
    }
}
