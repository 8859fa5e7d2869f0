//! Charges: the payments that subgate itself asks a provider for.

use std::fmt;
use std::time::Duration;

use data_encoding::HEXLOWER;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::string_enum::string_enum;
use crate::{
    AccountName, Amount, Details, PaymentId, PaymentOrigin, PaymentReport, ProviderId,
    SubscriptionId,
};

/// An account's `charges` settings, as far as the rules of state need them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ChargeRules {
    pub max_amount: Amount,
    pub max_per_day: u32,
    /// How long a charge may stay `unknown` or `pending` before it gets `outcome_unknown`.
    pub flag_after: Duration,
    /// An `unknown` charge may be sent again once a look-up says that it does not exist.
    pub resends: bool,
}

impl ChargeRules {
    pub const DEFAULT_FLAG_AFTER: Duration = Duration::from_hours(1);
}

/// Why subgate makes no charges for a subscription, whatever its status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum NotChargeable {
    #[error("charges are off: the account has no charges section in its settings")]
    Off,
    #[error("the provider makes this subscription's charges itself")]
    ByProvider,
    #[error("the provider needs the reference of its first order, and subgate does not have it")]
    NoReference,
}

/// The idempotency key of a charge. Only its hash is kept, since a key may name a customer.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ChargeKey {
    pub subscription: SubscriptionId,
    hash: String,
}

impl ChargeKey {
    /// The origin is part of it, so that a merchant's key never equals a schedule's.
    pub fn new(subscription: SubscriptionId, origin: PaymentOrigin, key: &str) -> Self {
        Self { subscription, hash: short_hash(origin.as_str(), key) }
    }

    /// The order number that the provider is given: `sg` and 32 hexadecimal digits.
    ///
    /// It depends only on the key and on the provider's id for the subscription, so a restored
    /// database repeats it. The formula must never change.
    pub fn order_number(&self, subscription: &ProviderId) -> ProviderId {
        let number = format!("sg{}", short_hash(&self.hash, subscription.as_str()));
        number.parse().expect("34 letters and digits are an id")
    }
}

impl fmt::Display for ChargeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.subscription, self.hash)
    }
}

pub(crate) fn short_hash(prefix: &str, text: &str) -> String {
    let hash = Sha256::new().chain_update(prefix).chain_update(":").chain_update(text).finalize();
    HEXLOWER.encode(&hash[..16])
}

string_enum! {
    /// What one call of a charge asks of the provider.
    ChargeStep {
        /// The whole charge, in one call.
        Debit = "debit",
        /// Reserve the money, for the first time on this subscription.
        Authorize = "authorize",
        /// Reserve the money, naming the subscription's first authorisation.
        Renew = "renew",
        /// Take the money that was reserved.
        Capture = "capture",
    }
}

/// One call of a charge, with its body ready to send.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ChargeOrder {
    pub step: ChargeStep,
    /// The exact request body. It is stored only while it may still have to be sent.
    pub body: String,
}

impl fmt::Debug for ChargeOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChargeOrder").field("step", &self.step).finish_non_exhaustive()
    }
}

/// The provider's answer to one call of a charge.
#[derive(Debug, Clone, PartialEq)]
pub enum ChargeReply {
    /// It is `pending` or `succeeded`, or was declined and is `failed`.
    Report(Box<PaymentReport>),
    /// The money is reserved, and `capture` takes it.
    Authorized { transaction: ProviderId, capture: ChargeOrder, details: Details },
}

impl From<PaymentReport> for ChargeReply {
    fn from(report: PaymentReport) -> Self {
        Self::Report(Box::new(report))
    }
}

/// A call that a transaction has recorded. It may be sent once, after the commit.
#[derive(Debug, Clone, PartialEq)]
pub struct ChargeCall {
    pub account: AccountName,
    pub payment: PaymentId,
    /// The payment's `provider_id`.
    pub number: ProviderId,
    pub order: ChargeOrder,
    /// How many calls of this charge came before it.
    pub attempt: u32,
    /// After this time by the store's clock, the process that makes the call is assumed to have
    /// died.
    pub ends_at: Timestamp,
}

/// The internal state of a payment that subgate asked for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChargeWorkings {
    pub key: ChargeKey,
    /// A hash of the request, to tell a repeat from another use of the key. Erasure drops it.
    pub fingerprint: Option<String>,
    /// How many calls have been recorded.
    pub calls: u32,
    /// Set while a call is under way. See [`ChargeCall::ends_at`].
    pub call_ends_at: Option<Timestamp>,
    /// When the latest call ended. Only a look-up that was sent later says what came of it.
    pub call_ended_at: Option<Timestamp>,
    /// A debit that may be sent again, or a capture that has not reached the provider.
    pub order: Option<ChargeOrder>,
    /// False until its first event.
    pub announced: bool,
    /// It has had `outcome_unknown`, which is raised only once.
    pub overdue_reported: bool,
    /// It has had `amount_mismatch`, which is raised only once.
    pub mismatch_reported: bool,
    /// The step of the latest call. `None` in a charge that 0.2.0 stored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<ChargeStep>,
    /// `None` unless subgate or a person made it `failed`, and the provider has not said so since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_by: Option<FailedBy>,
}

/// What made a charge `failed`, other than a decline.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailedBy {
    /// The provider refused the request, or certainly never got it.
    Refusal,
    /// Its money was at most reserved.
    NoCapture,
    /// It got no answer, and look-ups or a person did not find it.
    Absence,
    /// A person gave it up while the provider had it as pending.
    Person,
}

impl ChargeWorkings {
    pub(crate) fn new(key: &ChargeKey) -> Self {
        Self {
            key: key.clone(),
            fingerprint: None,
            calls: 0,
            call_ends_at: None,
            call_ended_at: None,
            order: None,
            announced: false,
            overdue_reported: false,
            mismatch_reported: false,
            step: None,
            failed_by: None,
        }
    }

    /// Marks `call` as ended. False, and nothing changes, if a later call has been recorded.
    pub(crate) fn end_call(&mut self, call: &ChargeCall, now: Timestamp) -> bool {
        let is_latest = self.calls == call.attempt + 1;
        if is_latest {
            self.call_ends_at = None;
            self.call_ended_at = Some(now);
        }
        is_latest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_number_depends_on_the_key_and_the_providers_id_alone() {
        let number = |origin, key, provider_id: &str| {
            let key = ChargeKey::new(SubscriptionId::new(Timestamp::UNIX_EPOCH), origin, key);
            key.order_number(&provider_id.parse().unwrap()).to_string()
        };
        let first = number(PaymentOrigin::Api, "march", "6");
        assert_eq!(first, "sgb2e54611f27b1b3f239913f91fe714f2");
        assert_ne!(number(PaymentOrigin::Api, "april", "6"), first);
        assert_ne!(number(PaymentOrigin::Api, "march", "7"), first);
        assert_ne!(number(PaymentOrigin::Schedule, "march", "6"), first);
    }
}
