//! The record of a call to a provider: what was sent and what came back, with no secret.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::string_enum::string_enum;
use crate::{AccountName, CallId, FailureKind, MaskedText, PaymentId, SubscriptionId};

/// One call to a provider. Each body is cut at 16 KiB.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct CallRecord {
    pub id: CallId,
    pub account: AccountName,
    /// Such as `create`, `cancel`, `charge`, `refund` or `look_up`.
    #[schema(example = "charge")]
    pub operation: String,
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
    #[schema(required)]
    pub payment_id: Option<PaymentId>,
    #[schema(value_type = String, format = DateTime)]
    pub started_at: Timestamp,
    pub duration_ms: u64,
    pub result: CallResult,
    /// Null once erased.
    #[schema(required)]
    pub request: Option<CallRequest>,
    /// Null if none came, and once erased.
    #[schema(required)]
    pub response: Option<CallResponse>,
    /// Why the result is not `ok`. Null once erased.
    #[schema(required)]
    pub error: Option<MaskedText>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct CallRequest {
    pub method: String,
    pub url: MaskedText,
    /// By lower-case name.
    pub headers: BTreeMap<String, MaskedText>,
    pub body: MaskedText,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct CallResponse {
    pub status: u16,
    /// By lower-case name.
    pub headers: BTreeMap<String, MaskedText>,
    pub body: MaskedText,
}

string_enum! {
    CallResult {
        /// The reply was understood. It may report a declined payment.
        Ok = "ok",
        Rejected = "rejected",
        Misconfigured = "misconfigured",
        NotSent = "not_sent",
        /// No reply came, or it was not understood.
        Unknown = "unknown",
    }
}

impl From<FailureKind> for CallResult {
    fn from(kind: FailureKind) -> Self {
        match kind {
            FailureKind::Rejected => Self::Rejected,
            FailureKind::Misconfigured => Self::Misconfigured,
            FailureKind::NotSent => Self::NotSent,
            FailureKind::Unknown => Self::Unknown,
        }
    }
}

string_enum! {
    /// Which of an account's calls are recorded. A call that fails always is.
    RecordCalls {
        Failures = "failures",
        /// Every call but a look-up.
        Writes = "writes",
        All = "all",
    }
}
