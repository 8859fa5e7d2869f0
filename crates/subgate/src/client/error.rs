//! Why a call to the API was refused, or has no known result.

use reqwest::{StatusCode, Url};
use serde_json::Value;

use super::cell;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("cannot reach the API at {origin} (api.listen or --url): {cause}")]
    Unreachable { origin: String, cause: String },
    #[error("the API at {origin} did not answer, and may or may not have acted: {cause}")]
    NoAnswer { origin: String, cause: String },
    #[error("the download was cut short, so the file is not complete: {cause}")]
    CutShort { cause: String },
    #[error("there is no such subscription: none has that id or reference")]
    NoSuchReference,
    #[error("more than one subscription has that reference; give an id, or --account")]
    SharedReference,
    #[error("the key cannot be sent as a header")]
    BadKey,
    #[error("the answer is not one of subgate's API; check the URL")]
    NotTheApi,
    #[error("{}", explain(*status, problem))]
    Refused { status: StatusCode, problem: Value },
    #[error(
        "no answer came from the provider, so the create may have gone through and the subscription \
         may exist; do not create it again"
    )]
    CreateUnknown,
    #[error(
        "no answer came from the provider, so the cancel may have gone through. subgate will not \
         charge it again, but where the provider charges, the customer may still be billed"
    )]
    CancelUnknown,
    #[error(
        "no answer came from the provider, so the charge may have gone through and the customer may \
         have been debited; do not charge again with another key"
    )]
    ChargeUnknown,
    #[error(
        "no answer came from the provider, so the refund may have gone through; repeat this command \
         with the same key to see its result, and do not refund it in another way"
    )]
    RefundUnknown,
}

impl ClientError {
    pub(super) fn broken(url: &Url, error: reqwest::Error) -> Self {
        if error.is_builder() {
            return Self::BadKey;
        }
        let never_sent = error.is_connect();
        // The whole URL may hold a phone number or a password.
        let origin = url.origin().ascii_serialization();
        let cause = anyhow::Error::new(error.without_url()).root_cause().to_string();
        if never_sent {
            Self::Unreachable { origin, cause }
        } else {
            Self::NoAnswer { origin, cause }
        }
    }

    /// The API's `code` for a refusal.
    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Refused { problem, .. } => problem["code"].as_str(),
            _ => None,
        }
    }

    /// Whether the same read may succeed a moment later.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable { .. } | Self::NoAnswer { .. } => true,
            Self::Refused { status, .. } => status.is_server_error(),
            _ => false,
        }
    }
}

fn explain(status: StatusCode, problem: &Value) -> String {
    if !problem["code"].is_string() {
        return format!("the answer was {status}; check that the URL is the private listener's");
    }
    let faults = problem["errors"].as_array().map_or(&[][..], Vec::as_slice);
    let detail = match status {
        StatusCode::UNAUTHORIZED => "give a valid key with --key or SUBGATE_KEY".to_owned(),
        _ if !faults.is_empty() => "the request is not valid".to_owned(),
        _ => cell(problem, "/detail"),
    };
    let mut lines = vec![format!("{detail} ({})", cell(problem, "/code"))];
    // A failed create or charge has its error in what it made. Any other error there is older.
    let failed_call = problem["code"].as_str().is_some_and(|code| code.starts_with("provider_"));
    let recorded = problem.pointer("/payment/error").or(problem.pointer("/subscription/error"));
    let recorded = recorded.filter(|_| failed_call);
    let provider_error = problem.get("provider_error").or(recorded).unwrap_or(&Value::Null);
    let message = cell(provider_error, "/message");
    if provider_error["message"].is_string() && !detail.contains(&message) {
        lines.push(format!("the provider said: {message}"));
    }
    let provider_faults = provider_error["fields"].as_array();
    for fault in faults.iter().chain(provider_faults.into_iter().flatten()) {
        lines.push(format!("{} {}", cell(fault, "/field"), cell(fault, "/message")));
    }
    for (name, pointer) in
        [("subscription", "/subscription/id"), ("payment", "/payment/id"), ("next", "/next")]
    {
        if problem.pointer(pointer).is_some() {
            lines.push(format!("{name}: {}", cell(problem, pointer)));
        }
    }
    lines.join("\n  ")
}
