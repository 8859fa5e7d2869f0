//! Monnet's error codes: what each means, and what may be done after it.

use subgate_domain::{FailureKind, Retry};

/// A payment's result codes that say that it was declined.
pub fn retry_after_decline(code: &str) -> Option<Retry> {
    match code {
        "9019" | "9051" | "9061" | "9064" | "9065" | "9090" | "9096" => Some(Retry::Later),
        "9017" | "9025" | "9034" | "9052" | "9057" | "9062" => Some(Retry::Never),
        _ => None,
    }
}

/// What a code in the reply to a charge says about it. One that we do not know says nothing.
pub fn refusal_kind(code: &str) -> FailureKind {
    match code.parse() {
        Ok(2..=4 | 15 | 17 | 22..=26 | 30 | 40 | 41 | 43 | 44 | 46 | 47 | 51) => {
            FailureKind::Rejected
        }
        // These values come from the account's settings, so every charge would be refused.
        Ok(1 | 5..=13 | 18 | 19 | 31 | 32 | 48 | 49) => FailureKind::Misconfigured,
        Ok(50) => FailureKind::NotSent,
        _ => FailureKind::Unknown,
    }
}

pub fn meaning(code: &str) -> Option<&'static str> {
    Some(match code {
        "B400" => "a field is not valid",
        "B401" | "9003" => "the merchant is not known",
        "B402" | "B404" => "the merchant's settings at Monnet do not allow it",
        "B405" | "0044" => "the subscription is not active",
        "B422" => "the customer already has a request",
        "B500" | "0099" => "an internal error at Monnet",
        "E401" => "the credentials were refused",
        "0030" | "0040" | "0041" | "0043" | "0046" | "0047" => "a field for Argentina is not valid",
        "0042" => "an error at one of Monnet's gateways",
        "0048" | "0049" => "the merchant's collector was refused",
        "0051" => "the amount is outside the collector's limits",
        "0050" => "the processor is not available",
        "9025" => "no record was found",
        "9034" => "suspected fraud",
        "9051" => "no funds",
        "9052" => "no account",
        "9057" => "not permitted",
        "9061" | "9064" | "9065" => "over a limit",
        "9068" => "the answer came too late",
        "9094" => "a duplicate",
        "9097" => "a timeout",
        "9099" => "no reason was given",
        _ => match refusal_kind(code) {
            FailureKind::Rejected => "a field is not valid",
            FailureKind::Misconfigured => {
                "the merchant, the hash, a return URL or the processor was refused"
            }
            FailureKind::NotSent | FailureKind::Unknown => return None,
        },
    })
}
