//! Outages: a script that applies to every call for a time.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    ControlError, Operation, Provider, Script,
    behaviour::{check_duration, duration},
    registry::stand_in,
    state::State,
};

/// A time during which a provider gives every call the same answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Outage {
    /// From now, by the sandbox's clock. Zero ends an outage.
    #[serde(with = "duration")]
    pub lasts: Duration,
    /// Empty means all of the provider's.
    #[serde(default)]
    pub operations: Vec<Operation>,
    pub script: Script,
}

impl State {
    /// Replaces any earlier outage of the same operations.
    pub fn start_outage(&mut self, provider: Provider, outage: Outage) -> Result<(), ControlError> {
        let Outage { lasts, mut operations, script } = outage;
        check_duration("lasts", lasts)?;
        if operations.is_empty() {
            operations.extend(stand_in(provider).routes.iter().map(|route| route.operation));
        }
        operations.iter().try_for_each(|operation| script.check(provider, *operation))?;
        let ends_at = self.later(lasts);
        for operation in operations {
            self.outages.insert((provider, operation), (ends_at, script.clone()));
        }
        Ok(())
    }

    /// A script for the next call comes before an outage's.
    pub fn take_script(&mut self, provider: Provider, operation: Operation) -> Option<Script> {
        let key = (provider, operation);
        self.scripts.get_mut(&key).and_then(|queue| queue.pop_front()).or_else(|| {
            let (ends_at, script): &(Timestamp, _) = self.outages.get(&key)?;
            (self.now() < *ends_at).then(|| script.clone())
        })
    }
}
