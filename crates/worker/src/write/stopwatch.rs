//! The real time since a transaction began.

use std::time::{Duration, Instant, SystemTime};

/// It reads two clocks. The monotonic one stands still while a machine is suspended, and the
/// system's can be set back.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stopwatch(Instant, SystemTime);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    pub fn elapsed(self) -> Duration {
        self.0.elapsed().max(self.1.elapsed().unwrap_or_default())
    }
}
