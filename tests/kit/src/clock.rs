//! A wall clock that a test sets for a process, by way of libfaketime.

use std::fs;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use tempfile::TempDir;

/// It runs at the usual speed, at an offset from the real time. Monotonic time is left alone.
pub struct Clock(TempDir);

impl Clock {
    pub fn at(time: Timestamp) -> Self {
        let clock = Self(TempDir::with_prefix("subgate-clock.").unwrap());
        clock.set(time);
        clock
    }

    /// For [`crate::Deployment::launcher`].
    pub fn launcher(&self) -> Vec<String> {
        let file = format!("FAKETIME_TIMESTAMP_FILE={}", self.file().display());
        let library = "LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1";
        let words = [library, &file, "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"];
        ["/usr/bin/env"].into_iter().chain(words).map(str::to_owned).collect()
    }

    pub fn now(&self) -> Timestamp {
        let offset = fs::read_to_string(self.file()).unwrap().parse().unwrap();
        Timestamp::now() + SignedDuration::from_secs(offset)
    }

    pub fn set(&self, time: Timestamp) {
        let draft = self.0.path().join("draft");
        fs::write(&draft, format!("{:+}", time.as_second() - Timestamp::now().as_second()))
            .unwrap();
        fs::rename(draft, self.file()).unwrap();
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("offset")
    }
}
