//! Whether the intake is in trouble. One failure starts it and only a calm spell ends it, so
//! webhooks do not swing between the intake and the spool.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::intake::Trouble;

const CALM: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Health {
    last_trouble: Mutex<Option<Instant>>,
}

impl Health {
    pub fn is_sound(&self) -> bool {
        self.last_trouble().is_none()
    }

    /// Nothing has gone wrong lately, though nothing may have been tried.
    pub fn is_calm(&self) -> bool {
        self.last_trouble().is_none_or(|at| at.elapsed() >= CALM)
    }

    pub fn suffer(&self, trouble: &Trouble) {
        if self.last_trouble().replace(Instant::now()).is_none() {
            tracing::warn!(cause = trouble.to_string(), "the intake is not keeping webhooks");
        }
    }

    pub fn recover_if_calm(&self) {
        if self.last_trouble().take_if(|at| at.elapsed() >= CALM).is_some() {
            tracing::info!("webhooks go straight to the intake again");
        }
    }

    fn last_trouble(&self) -> MutexGuard<'_, Option<Instant>> {
        self.last_trouble.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
