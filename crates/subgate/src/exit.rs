//! The last line and the exit code. docs/commands.md lists the codes.

use std::process::ExitCode;

use crate::client::ClientError;
use crate::commands::certify::NotCertified;
use crate::commands::check::Unreachable;
use crate::commands::import::InvalidFile;
use crate::config::ConfigError;
use crate::stdout::{Unwritable, print_note};

/// 2 is clap's, for a wrong command line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Code {
    Failed = 1,
    Configuration = 3,
    Unavailable = 4,
    NotFound = 5,
    Refused = 6,
    Forbidden = 7,
    OutcomeUnknown = 8,
}

pub fn report(outcome: anyhow::Result<()>) -> ExitCode {
    match outcome {
        Err(error) if !error.downcast_ref().is_some_and(Unwritable::is_closed_pipe) => {
            let code = code_of(&error);
            let label = if code == Code::OutcomeUnknown { "outcome unknown" } else { "error" };
            print_note!("{label}: {error:#}");
            ExitCode::from(code as u8)
        }
        _ => ExitCode::SUCCESS,
    }
}

fn code_of(error: &anyhow::Error) -> Code {
    match error.downcast_ref() {
        Some(ClientError::Unreachable { .. }) => Code::Unavailable,
        Some(
            ClientError::NoAnswer { .. }
            | ClientError::CreateUnknown
            | ClientError::CancelUnknown
            | ClientError::ChargeUnknown
            | ClientError::RefundUnknown,
        ) => Code::OutcomeUnknown,
        Some(ClientError::Refused { status, .. }) => match status.as_u16() {
            401 | 403 | 429 => Code::Forbidden,
            404 => Code::NotFound,
            400..500 => Code::Refused,
            502..=504 => Code::Unavailable,
            _ => Code::Failed,
        },
        Some(ClientError::NoSuchReference) => Code::NotFound,
        Some(ClientError::SharedReference) => Code::Refused,
        Some(ClientError::CutShort { .. }) => Code::Unavailable,
        _ if error.is::<InvalidFile>() || error.is::<NotCertified>() => Code::Refused,
        _ if error.is::<ConfigError>() => Code::Configuration,
        _ if error.is::<Unreachable>() => Code::Unavailable,
        _ => Code::Failed,
    }
}
