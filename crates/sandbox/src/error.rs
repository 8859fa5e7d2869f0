//! Why the sandbox refused an instruction.

use crate::{Action, Operation, Provider, Status};

/// Why the sandbox refused an instruction.
#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error("the sandbox has no subscription {0:?}")]
    NoSuchSubscription(String),
    #[error("\"{}\" does not apply to this {status} subscription", action.label())]
    NotPossible { action: Action, status: Status },
    #[error("{provider} has no {operation:?} operation")]
    NoSuchOperation { provider: Provider, operation: Operation },
    #[error("{name} must be from {min} to {max}")]
    OutOfRange { name: &'static str, min: u64, max: u64 },
    #[error("{provider} lists no such error code; it has: {}", codes.join(", "))]
    NoSuchErrorCode { provider: Provider, codes: Vec<&'static str> },
    #[error("{name} does not apply to {provider}")]
    NoSuchBehaviour { provider: Provider, name: &'static str },
    #[error("{0} must be at most 366 days")]
    TooLong(&'static str),
    #[error("{0}")]
    ScriptDoesNotApply(&'static str),
    #[error("the clock moves only in `subgate demo`")]
    ClockIsFixed,
    #[error("{0}")]
    BadMove(&'static str),
    #[error("the clock moves only forward, and it is now {0:.0}")]
    TimeHasPassed(jiff::Timestamp),
    #[error("the clock stopped on its way: {0}")]
    ClockStopped(String),
    #[error("retry_after cannot be sent as a header")]
    BadRetryAfter,
    #[error("{0:?} is not an http or https URL")]
    BadUrl(String),
    #[error("the webhook could not be signed")]
    Signing(#[from] aws_lc_rs::error::Unspecified),
}

pub(crate) fn in_range(
    name: &'static str,
    value: u64,
    min: u64,
    max: u64,
) -> Result<(), ControlError> {
    (min..=max).contains(&value).then_some(()).ok_or(ControlError::OutOfRange { name, min, max })
}
