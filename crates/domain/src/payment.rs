//! A payment: a charge that subgate asked for, or one that a provider reported.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::string_enum::string_enum;
use crate::{
    AccountName, Amount, Attention, ChargeWorkings, Currency, Details, FailedBy, Failure, Metadata,
    PaymentId, PaymentRefund, PaymentStatus, ProviderId, Refund, RefundWorkings, SubscriptionId,
    Warning,
};

const NOT_CAPTURED: &str = "not_captured";
const NOT_LISTED: &str = "not_listed";
const RESOLVED: &str = "resolved";

/// A charge that subgate asked for, or a payment that a provider reported.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Payment {
    pub id: PaymentId,
    pub account: AccountName,
    /// For a charge, the order number that subgate gave the provider.
    pub provider_id: ProviderId,
    /// Null when the provider names no subscription that we know.
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
    #[serde(default = "PaymentOrigin::of_older_rows")]
    pub origin: PaymentOrigin,
    pub status: PaymentStatus,
    #[schema(required)]
    pub provider_status: Option<String>,
    #[schema(required)]
    pub amount: Option<Amount>,
    #[schema(required)]
    pub currency: Option<Currency>,
    /// The sum of its refunds that succeeded. Null if there is none with a known amount.
    pub refunded_amount: Option<Amount>,
    /// Oldest first.
    #[serde(default)]
    pub refunds: Vec<PaymentRefund>,
    /// The merchant's own name for a charge.
    pub reference: Option<String>,
    /// Why it failed, or why it is `unknown`.
    pub error: Option<PaymentError>,
    /// What the person who resolved or corrected it wrote.
    pub note: Option<String>,
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, String>)]
    pub metadata: Metadata,
    #[serde(default)]
    pub attention: Vec<Attention>,
    /// What its charge asked for and may not get, such as a field that the provider is never sent.
    #[serde(default)]
    pub warnings: Vec<Warning>,
    #[serde(default)]
    #[schema(value_type = Object)]
    pub details: Details,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    /// The provider's time where it gives one, and else when subgate learnt of it. Null unless paid.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub paid_at: Option<Timestamp>,
    #[schema(value_type = String, format = DateTime)]
    pub updated_at: Timestamp,
    #[serde(skip)]
    pub workings: PaymentWorkings,
}

impl Payment {
    /// `None` unless subgate asked for it.
    pub fn charge(&self) -> Option<&ChargeWorkings> {
        self.workings.charge.as_deref()
    }

    /// False for a charge that still waits for the answer to its first call.
    pub fn is_announced(&self) -> bool {
        self.charge().is_none_or(|charge| charge.announced)
    }

    pub fn is_in_flight(&self) -> bool {
        self.charge().is_some_and(|charge| charge.call_ends_at.is_some())
    }

    /// `None` for a decline, and for a payment that has not failed.
    pub fn failed_by(&self) -> Option<FailedBy> {
        let charge = self.charge().filter(|_| self.status == PaymentStatus::Failed)?;
        match self.error.as_ref().and_then(|error| error.code.as_deref()) {
            // 0.2.0 stored only the code.
            Some(RESOLVED) if charge.step.is_none() => Some(FailedBy::Person),
            _ => charge.failed_by,
        }
    }

    /// Whether the provider turned it down, as against a charge that was never completed.
    pub fn is_decline(&self) -> bool {
        self.status == PaymentStatus::Failed
            && self.failed_by().is_none()
            && !self.error.as_ref().is_some_and(PaymentError::has_own_code)
    }

    /// Whether it counts as failed, although the provider never said so.
    pub fn may_have_been_paid(&self) -> bool {
        matches!(self.failed_by(), Some(FailedBy::Absence | FailedBy::Person))
    }

    /// Whether a webhook says that it is paid, and no look-up has confirmed that.
    pub(crate) fn is_claimed_as_paid(&self) -> bool {
        let claimed = self.workings.claim.as_ref().map(|claim| claim.status);
        self.status < PaymentStatus::Succeeded && claimed >= Some(PaymentStatus::Succeeded)
    }

    pub(crate) fn charge_mut(&mut self) -> &mut ChargeWorkings {
        self.workings.charge.as_mut().expect("the payment is a charge")
    }

    /// Removes everything that may name a person. A provider's error text can quote the request.
    pub fn erase(&mut self) {
        self.metadata.clear();
        self.note = None;
        for error in self.error.iter_mut().chain(&mut self.workings.unconfirmed_error) {
            error.message = None;
        }
        if let Some(charge) = &mut self.workings.charge {
            charge.fingerprint = None;
            charge.order = None;
        }
        for refund in &mut self.refunds {
            refund.note = None;
            refund.error.iter_mut().for_each(|error| error.message = None);
        }
    }
}

string_enum! {
    /// Who asked for a payment.
    PaymentOrigin {
        /// The merchant, by the API or the commands queue.
        Api = "api",
        Schedule = "schedule",
        /// The provider reported it, and subgate did not ask for it.
        Provider = "provider",
    }
}

impl PaymentOrigin {
    fn of_older_rows() -> Self {
        Self::Provider
    }
}

/// Why a payment or a refund did not succeed.
#[derive(Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PaymentError {
    #[schema(required)]
    pub code: Option<String>,
    #[schema(required)]
    pub message: Option<String>,
    pub retry: Retry,
}

impl PaymentError {
    /// Whether its code is subgate's, and not a provider's. The message then says it in words.
    pub fn has_own_code(&self) -> bool {
        matches!(self.code.as_deref(), Some(NOT_CAPTURED | NOT_LISTED | RESOLVED))
    }

    pub(crate) fn of(failure: &Failure, retry: Retry) -> Self {
        Self { code: failure.error.code.clone(), message: failure.error.message.clone(), retry }
    }

    pub(crate) fn not_captured(cause: impl fmt::Display, retry: Retry) -> Self {
        let message = format!("the money was reserved but not taken, because {cause}");
        Self { code: Some(NOT_CAPTURED.to_owned()), message: Some(message), retry }
    }

    /// `done` is what it turned out not to be, such as `paid`.
    pub(crate) fn resolved(done: &str) -> Self {
        let message = format!("a person found that it was not {done}");
        Self { code: Some(RESOLVED.to_owned()), message: Some(message), retry: Retry::Later }
    }

    pub(crate) fn not_listed(message: &str, retry: Retry) -> Self {
        Self { code: Some(NOT_LISTED.to_owned()), message: Some(message.to_owned()), retry }
    }
}

/// Leaves out the message: the provider's words may quote the customer's details.
impl fmt::Debug for PaymentError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { code, retry, .. } = self;
        f.debug_struct("PaymentError").field("code", code).field("retry", retry).finish()
    }
}

string_enum! {
    /// Whether a new charge, with a new key, could succeed after one that failed.
    Retry {
        Later = "later",
        Never = "never",
        /// The provider does not say.
        Unknown = "unknown",
    }
}

/// What a signed webhook said about a payment, until a look-up says as much.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub status: PaymentStatus,
    /// It reported a refund, with no amount.
    pub is_refund: bool,
    /// How much was known to be refunded when the webhook came.
    pub refunded_before: Option<Amount>,
    pub since: Timestamp,
    /// It has had `provider_disagrees`, which is raised only once.
    pub reported: bool,
}

/// A payment's internal state. It is stored, and the API never shows it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PaymentWorkings {
    /// Only for a payment that subgate asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge: Option<Box<ChargeWorkings>>,
    /// What an unconfirmed webhook gave as the cause. The look-up that confirms it may give none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unconfirmed_error: Option<PaymentError>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claim: Option<Claim>,
    /// The time and status of the latest webhook, by the provider's clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest_webhook: Option<(Timestamp, PaymentStatus)>,
    /// When the look-up that gave `details` was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub looked_up_at: Option<Timestamp>,
    /// The unknown status word that was flagged, so that it is flagged only once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown_word: Option<String>,
    #[deprecated(since = "0.3.0", note = "it is always `None`")]
    #[serde(skip)]
    pub settled_without_amount: Option<(Timestamp, PaymentStatus)>,
    /// The provider's newest report of each refund, with the time at which its look-up was sent.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub refunds: BTreeMap<ProviderId, (Timestamp, Refund)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub requested_refunds: Vec<RefundWorkings>,
    /// An import added it with no date, so it may be from any time before `created_at`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub undated: bool,
    /// Only an import told of its failure, so a later success may have come first.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub failed_in_import: bool,
    /// A correction has lowered its status or its refunded amount, or a refund that was counted has
    /// failed.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lowered: bool,
}
