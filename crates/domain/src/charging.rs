//! An account's charging: its pause, its circuit breaker, and how many charges it has started lately.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::string_enum::string_enum;
use crate::{SubscriptionId, after};

const FIRST_TRY_AFTER: Duration = Duration::from_mins(1);
const LONGEST_TRY_WAIT: Duration = Duration::from_hours(1);
const PERIOD_SECONDS: i64 = 15 * 60;
const PERIODS_PER_DAY: i64 = 24 * 60 * 60 / PERIOD_SECONDS;

/// What limits an account's charges. It is stored, so that it applies to every worker.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Charging {
    pub pause: Option<Pause>,
    /// `None` while it is closed.
    pub breaker: Option<Breaker>,
    /// When a pause last ended that no person had asked for.
    pub resumed_at: Option<Timestamp>,
    /// When any pause last ended, or the breaker closed.
    pub released_at: Option<Timestamp>,
    /// When the database was last found to be, or perhaps to be, a backup or a copy.
    pub restored_at: Option<Timestamp>,
    /// When schedules had last run in that backup. What happened after it may be lost.
    pub backed_up_at: Option<Timestamp>,
    /// When a worker last ran the account's schedules.
    pub schedules_ran_at: Option<Timestamp>,
    /// No renewal starts before this, so that `max_per_second` holds for all workers together.
    /// It is by the store's clock.
    pub next_renewal_at: Option<Timestamp>,
    /// The charges started in each quarter of an hour, numbered from 1970.
    started: BTreeMap<i64, u32>,
    /// Whose renewals have failed since the last one that the provider accepted or declined.
    failed_in_a_row: Vec<SubscriptionId>,
    /// The renewals that were tried since the breaker opened.
    tries: u32,
}

/// An open circuit breaker. The account's renewals wait, and one at a time is tried.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Breaker {
    #[schema(value_type = String, format = DateTime)]
    pub open_since: Timestamp,
    /// How the latest renewal failed.
    pub cause: String,
    /// No renewal is tried before this.
    #[schema(value_type = String, format = DateTime)]
    pub next_try_at: Timestamp,
}

/// Why, and since when, an account starts no charges.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Pause {
    pub reason: PauseReason,
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
}

string_enum! {
    PauseReason {
        /// A person asked for it.
        Requested = "requested",
        /// The provider refused subgate's credentials or settings for a renewal.
        CredentialsRefused = "credentials_refused",
        /// Schedules had not run for 24 hours, so the database may be a backup or a copy.
        SchedulesIdle = "schedules_idle",
        /// `subgate migrate --pause-charging` was run, as it is after a restore.
        Restored = "restored",
    }
}

impl Charging {
    /// The charges started in the last 24 hours. Each counts for up to 15 minutes longer, so that
    /// no span of 24 hours holds more than the limit.
    pub fn started_in_last_day(&self, now: Timestamp) -> u32 {
        self.started.range(period(now) - PERIODS_PER_DAY..).map(|(_, count)| count).sum()
    }

    /// Whether the account's renewals wait, for a pause or an open breaker.
    pub fn holds_renewals(&self) -> bool {
        self.pause.is_some() || self.breaker.is_some()
    }

    /// The earliest time from `due_at` on at which a renewal may start. `None` while it is paused.
    pub fn allows_renewal_at(&self, due_at: Timestamp) -> Option<Timestamp> {
        let next_try_at = self.breaker.as_ref().map_or(due_at, |breaker| breaker.next_try_at);
        self.pause.is_none().then_some(due_at.max(next_try_at))
    }

    /// Whether the latest renewal failed with no decline.
    pub fn is_failing(&self) -> bool {
        !self.failed_in_a_row.is_empty()
    }

    /// One subscription counts once, since its failures may be its own.
    pub(crate) fn renewal_failed(
        &mut self,
        id: SubscriptionId,
        cause: String,
        breaker_after: usize,
        now: Timestamp,
    ) {
        if let Some(breaker) = &mut self.breaker {
            breaker.cause = cause;
        } else if !self.failed_in_a_row.contains(&id) {
            self.failed_in_a_row.push(id);
            let next_try_at = after(now, FIRST_TRY_AFTER);
            let opens = self.failed_in_a_row.len() >= breaker_after;
            self.breaker = opens.then_some(Breaker { open_since: now, cause, next_try_at });
        }
    }

    /// Puts the next try off, since one has begun.
    pub(crate) fn renewal_tried(&mut self, now: Timestamp) {
        if let Some(breaker) = &mut self.breaker {
            self.tries += 1;
            let wait = FIRST_TRY_AFTER * (1 << self.tries.min(16));
            breaker.next_try_at = after(now, wait.min(LONGEST_TRY_WAIT));
        }
    }

    pub(crate) fn close_breaker(&mut self, now: Timestamp) {
        (self.failed_in_a_row, self.tries) = (Vec::new(), 0);
        if self.breaker.take().is_some() {
            self.released_at = Some(now);
        }
    }

    pub(crate) fn count(&mut self, now: Timestamp) {
        self.started = self.started.split_off(&(period(now) - PERIODS_PER_DAY));
        *self.started.entry(period(now)).or_default() += 1;
    }

    /// Takes back the count of a charge that never reached the provider.
    pub(crate) fn uncount(&mut self, started_at: Timestamp) {
        self.started.entry(period(started_at)).and_modify(|count| *count = count.saturating_sub(1));
    }
}

fn period(time: Timestamp) -> i64 {
    time.as_second().div_euclid(PERIOD_SECONDS)
}
