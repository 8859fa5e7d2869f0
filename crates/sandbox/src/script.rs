//! Scripts, which replace or change the answer to a coming call.

use serde::{Deserialize, Serialize};

/// What happens to one coming call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Script {
    /// Accepts a create and approves it, or accepts a charge or a refund, and replies only once the webhooks
    /// are answered.
    ApproveFirst,
    /// Accepts, then closes the connection without a reply.
    HangUp,
    /// Accepts, then waits before the reply.
    Stall { ms: u64 },
    /// Gives this reply and accepts nothing.
    Answer {
        status: u16,
        #[serde(default)]
        body: String,
        retry_after: Option<String>,
    },
    /// Lets a Monnet create through although its number has a pending one.
    AllowSecondPending,
    /// Answers as usual, but leaves out every optional field.
    Minimal,
    /// Gives the error that the provider lists under this code, and accepts nothing.
    Error { code: String },
    /// Gives an error in the provider's format with only a message, and accepts nothing.
    ErrorWithoutCode { message: String },
    /// Gives a firewall's 403, and accepts nothing.
    Firewall,
    /// Gives a proxy's HTML page, and accepts nothing.
    ProxyPage { status: u16 },
    /// Accepts a charge or a refund, which then fails. The provider reports `code` as a charge's reason.
    Decline { code: Option<String> },
    /// Accepts a charge or a refund, and leaves it pending until an action settles it.
    StayPending,
}

impl Script {
    /// [`Script::Answer`] with no `Retry-After`.
    pub fn answer(status: u16, body: impl ToString) -> Self {
        Self::Answer { status, body: body.to_string(), retry_after: None }
    }

    /// [`Script::Decline`] for lack of funds.
    pub fn decline() -> Self {
        Self::Decline { code: None }
    }
}
