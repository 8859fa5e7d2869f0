//! Time arithmetic that cannot overflow, and the one way that we back off.

use std::time::Duration;

use jiff::Timestamp;

pub fn after(time: Timestamp, wait: Duration) -> Timestamp {
    time.checked_add(wait).unwrap_or(Timestamp::MAX)
}

pub fn before(time: Timestamp, age: Duration) -> Timestamp {
    time.checked_sub(age).unwrap_or(Timestamp::MIN)
}

/// Zero when `to` is the earlier one.
pub fn elapsed(from: Timestamp, to: Timestamp) -> Duration {
    to.duration_since(from).try_into().unwrap_or_default()
}

/// Waits that double from `first` up to `longest`.
#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// The longest `Retry-After` that is believed.
    const LONGEST_ASKED: Duration = Duration::from_hours(6);

    /// The wait after `failures` earlier failures, with jitter so that retries do not bunch.
    pub fn wait(self, failures: u32) -> Duration {
        let full = self.first.saturating_mul(1 << failures.min(24)).min(self.longest);
        full.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    /// As [`Self::wait`], but no sooner than the other side `asked`.
    pub fn wait_at_least(self, failures: u32, asked: Option<Duration>) -> Duration {
        self.wait(failures).max(asked.unwrap_or_default().min(Self::LONGEST_ASKED))
    }
}
