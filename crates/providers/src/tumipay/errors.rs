//! What TumiPay's errors mean. One may come inside a 200.

use subgate_domain::input::Json;
use subgate_domain::{Failure, FailureKind};

use crate::Operation;
use crate::http::{Reply, provider_error};

/// Fails if the body is an error: it says `status: false`, or explains an HTTP error.
pub fn check(reply: &Reply, operation: Operation) -> Result<(), Failure> {
    let error = reply.find(|body| {
        let error = provider_error(body, ["code", "message", "details"]);
        let explains = reply.status >= 400 && (error.code.is_some() || error.message.is_some());
        let says_false = body.get("status").and_then(Json::boolean) == Some(false);
        (explains || says_false).then_some((error, says_false))
    });
    let Some((error, says_false)) = error else { return Ok(()) };
    let code = error.code.as_deref().map(str::to_ascii_uppercase);
    let names_merchant =
        error.message.as_ref().is_some_and(|text| text.to_lowercase().contains("comerciante"));
    let kind = match (reply.refusal_kind(), code.as_deref()) {
        (FailureKind::Unknown, _) | (_, Some("SERVICE_ERROR")) => FailureKind::Unknown,
        (_, Some("UNAUTHORIZED" | "ACCESS_DENIED")) => FailureKind::Misconfigured,
        // To a create it means the merchant; to another call only its message tells.
        (_, Some("NOT_FOUND")) if operation == Operation::Create || names_merchant => {
            FailureKind::Misconfigured
        }
        // A header is missing. Only that error has nothing but a message.
        (_, None) if reply.status == 400 && !says_false => FailureKind::Misconfigured,
        _ if reply.was_blocked_with(error.code.as_deref()) => FailureKind::Misconfigured,
        (kind, _) => kind,
    };
    Err(Failure { kind, error, retry_after: None })
}
