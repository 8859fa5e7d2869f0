//! Actions: the entries of a subscription's timeline that are not webhooks.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::SubscriptionId;
use crate::string_enum::string_enum;

/// Something that subgate or the merchant did to a subscription.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Action {
    pub subscription_id: SubscriptionId,
    pub kind: ActionKind,
    pub actor: Actor,
    /// The user, or a key's position such as `keys[0]`. Null where no key was needed.
    #[serde(default)]
    #[schema(required)]
    pub actor_name: Option<String>,
    /// What happened, in words. It never holds a person's details.
    pub summary: String,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
}

impl Action {
    /// A stored summary as people should read it. Up to 0.2.0, a call that got no answer was stored
    /// as one that "did not succeed".
    pub fn reword(summary: &str) -> String {
        let unanswered = summary
            .strip_prefix("The ")
            .and_then(|rest| rest.split_once(" did not succeed: no usable answer came"));
        match unanswered {
            Some((call, cause)) => {
                format!("No answer came to the {call}, so it may have gone through{cause}")
            }
            None => summary.to_owned(),
        }
    }
}

string_enum! {
    ActionKind {
        Create = "create",
        /// The provider's answer to a create, a cancel, a charge or a refund, or the lack of one.
        Reply = "reply",
        Cancel = "cancel",
        Refresh = "refresh",
        Release = "release",
        Dismiss = "dismiss",
        Import = "import",
        Correct = "correct",
        /// The customer's details, the metadata or the plan's name was changed.
        Update = "update",
        /// A wait ran out.
        Deadline = "deadline",
        Erase = "erase",
        Charge = "charge",
        Refund = "refund",
        Stop = "stop",
        /// The schedule was set, paused, resumed, retried or ended.
        Schedule = "schedule",
        /// A person settled a payment.
        Resolve = "resolve",
        /// A sink did not accept an event, or accepted it after that.
        Push = "push",
        /// An event was given up for one sink.
        Skip = "skip",
    }
}

string_enum! {
    /// The way by which an action was asked for.
    Actor {
        Api = "api",
        Console = "console",
        Queue = "queue",
        /// subgate itself.
        System = "system",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unanswered_call_of_an_earlier_release_is_reworded() {
        assert_eq!(
            Action::reword("The cancel did not succeed: no usable answer came (HTTP 504)."),
            "No answer came to the cancel, so it may have gone through (HTTP 504)."
        );
        let refused = "The cancel did not succeed: the provider refused it.";
        assert_eq!(Action::reword(refused), refused);
    }
}
