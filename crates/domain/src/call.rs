//! Calls to a provider: what goes out, and what can come back.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;

use crate::string_enum::string_enum;
use crate::{Details, Interval, ProviderError, Report};

/// A create that has passed every check and is ready to send.
#[derive(Clone)]
pub struct Order {
    /// The exact request body. It is stored only where [`crate::Rules::resends`], so only other
    /// providers may put a card token in it.
    pub body: String,
    pub charge_type: Option<String>,
    /// How long the provider waits for the customer, where it fixes that. Replaces `pending_ttl`.
    pub ttl: Option<Duration>,
    pub details: Details,
    pub checkout: Checkout,
    /// Its cart as JSON, if that has a fiscal receipt, which later charges need too.
    pub fiscal_cart: Option<String>,
    /// Set with [`Checkout::Trial`].
    pub trial: Option<Trial>,
}

/// How long the trial of a provider's checkout lasts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trial {
    For(Interval),
    Until(Timestamp),
}

/// What the customer pays when they approve a create.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Checkout {
    /// Nothing, or an amount that is not the plan's. It covers no day.
    Free,
    /// The plan's amount, for one interval of the plan.
    FirstPeriod,
    /// A trial, which may have a price and a length of its own.
    Trial,
}

impl fmt::Debug for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Order").finish_non_exhaustive()
    }
}

/// The provider accepted a create.
#[derive(Debug, Clone, PartialEq)]
pub struct Created {
    pub report: Report,
    pub action_url: Option<String>,
    /// When the provider stops waiting. The number is held at least until then.
    pub expires_at: Option<Timestamp>,
}

/// A call that did not succeed.
#[derive(Debug, Clone, PartialEq)]
pub struct Failure {
    pub kind: FailureKind,
    pub error: ProviderError,
    pub retry_after: Option<Duration>,
}

string_enum! {
    FailureKind {
        /// A definite no.
        Rejected = "rejected",
        /// A definite no, because of our credentials or merchant settings.
        Misconfigured = "misconfigured",
        /// It certainly did not reach the provider.
        NotSent = "not_sent",
        /// It may have taken effect.
        Unknown = "unknown",
    }
}

impl Failure {
    /// A failure in our own words, with no code from the provider.
    pub fn new(kind: FailureKind, message: impl Into<String>) -> Self {
        let error = ProviderError { message: Some(message.into()), ..ProviderError::default() };
        Self { kind, error, retry_after: None }
    }

    /// Such as `did not succeed`. An unknown outcome is not worded as a failure.
    pub fn verdict(&self) -> &'static str {
        if self.kind == FailureKind::Unknown { "may have gone through" } else { "did not succeed" }
    }

    pub(crate) fn sentence(&self, call: impl fmt::Display) -> String {
        format!("{call} {}: {self}.", self.verdict())
    }
}

/// Leaves out a message that came with a provider's code: it may quote the customer's details.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            FailureKind::Rejected => "the provider refused it",
            FailureKind::Misconfigured => "the provider refused our credentials or settings",
            FailureKind::NotSent => "it was not sent",
            FailureKind::Unknown => "no usable answer came",
        })?;
        match (&self.error.code, &self.error.message) {
            (Some(code), _) => write!(f, " (code {})", code.escape_debug()),
            (None, Some(message)) if self.kind != FailureKind::Rejected => {
                write!(f, " ({})", without_contacts(message))
            }
            _ => Ok(()),
        }
    }
}

impl std::error::Error for Failure {}

/// One line, with whatever could be a phone number or an email address hidden.
pub fn without_contacts(message: &str) -> String {
    const PHONE_DIGITS: usize = 7;
    let words = message.split(|c: char| c.is_whitespace() || c.is_control());
    let words: Vec<_> = words.map(|word| if word.contains('@') { "•••" } else { word }).collect();
    let hide = |run: &str| match run.matches(char::is_numeric).count() {
        ..PHONE_DIGITS => run.to_owned(),
        _ => run.replace(char::is_numeric, "•"),
    };
    let ends_a_run = |c: char| !c.is_numeric() && !" -()".contains(c);
    words.join(" ").split_inclusive(ends_a_run).map(hide).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_with_no_code_is_shown_without_phones_or_addresses() {
        let said = "HTTP 400 from 127.0.0.1:45035:\nana@example.com, +51 (992) 212-092";
        assert_eq!(
            Failure::new(FailureKind::Unknown, said).to_string(),
            "no usable answer came (HTTP 400 from 127.0.0.1:45035: ••• +•• (•••) •••-•••)"
        );
    }
}
