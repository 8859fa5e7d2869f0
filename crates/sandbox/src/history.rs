//! The earlier states of something, for look-ups that lag.

use jiff::Timestamp;

const MAX_STATES: usize = 32;

/// States with the times at which they began, oldest first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct History<T>(Vec<(Timestamp, T)>);

impl<T> Default for History<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> History<T> {
    pub fn push(&mut self, at: Timestamp, state: T) {
        if self.0.len() == MAX_STATES {
            // The first is kept, since it says when the thing began.
            self.0.remove(1);
        }
        self.0.push((at, state));
    }

    pub fn began_at(&self) -> Option<Timestamp> {
        self.0.first().map(|(at, _)| *at)
    }

    /// `None` before the first state.
    pub fn as_of(&self, at: Timestamp) -> Option<&T> {
        self.0.iter().rfind(|(since, _)| *since <= at).map(|(_, state)| state)
    }
}
