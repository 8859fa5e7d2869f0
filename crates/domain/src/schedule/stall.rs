//! A renewal that is due and has not been made, and what the operator is told about it.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::PaymentId;

/// A due renewal that has been begun or put off. It lasts until the customer pays or declines, or
/// the schedule no longer asks for that period.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stall {
    /// When the renewal first fell due.
    pub since: Timestamp,
    /// `None` if it has not been tried.
    pub cause: Option<StallCause>,
    /// It has the attention code `renewal_blocked`.
    pub blocked: bool,
}

/// Why a due renewal has not been made. Its text ends with the way out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StallCause {
    /// Its payment is `unknown` or `pending`.
    Unsettled(Option<PaymentId>),
    /// Its latest attempt failed, and the customer did not decline it.
    Failed(String),
    /// subgate's own checks do not allow the charge.
    NotAllowed(String),
    /// A webhook says that this earlier attempt is paid, and no look-up has confirmed it.
    Disputed(PaymentId),
    /// It is not known whether the period has been paid.
    LookUp(String),
    /// As [`Self::LookUp`], and a person has asked for the charge all the same.
    LookUpWaived,
}

impl fmt::Display for StallCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsettled(payment) => write!(
                f,
                "its payment{} has not settled, and nothing more is charged until it does. Look \
                 for that payment in the provider's records, then resolve it",
                payment.map(|id| format!(" {id}")).unwrap_or_default(),
            ),
            Self::Failed(failure) => write!(
                f,
                "its latest attempt failed: {failure}. That is no decline, so subgate tries again. \
                 If it keeps failing, check the account's settings and ask the provider, then retry"
            ),
            Self::NotAllowed(refusal) => write!(
                f,
                "subgate refuses the charge: {refusal}. Change the account's settings or the \
                 schedule, then retry"
            ),
            Self::Disputed(payment) => write!(
                f,
                "a webhook said that {payment} is paid, and the provider's status query does not. \
                 Look for that payment in the provider's records, then resolve it"
            ),
            Self::LookUp(failure) => write!(
                f,
                "the status query cannot tell whether the period is paid already: {failure}. Look \
                 in the provider's records. If it is not paid, retry the schedule: subgate then \
                 charges without that answer"
            ),
            Self::LookUpWaived => f.write_str("its retry waits for its turn"),
        }
    }
}

impl std::error::Error for StallCause {}
