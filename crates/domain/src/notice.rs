//! What a delivery means, in our terms.
//!
//! Notices wait in queues and in the spool, so their JSON is a stored format: add only fields that
//! have a default.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Amount, Currency, Customer, Details, Metadata, PaymentError, PaymentStatus, Plan,
    ProviderError, ProviderId, RefundReport, Status,
};

/// The content of a webhook, in a form that is the same for every provider.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notice {
    Subscription(Box<Report>),
    Payment(Box<PaymentReport>),
    Hint(Hint),
    /// A normal kind of webhook that reports no status.
    Routine {
        reason: String,
        /// The subscription that it names, for the timeline and for an erasure.
        subscription: Option<ProviderId>,
        /// A payment that it says has changed, to be looked up if the account can.
        payment: Option<ProviderId>,
    },
    /// A signed webhook about one operation of a payment, which is then looked up.
    PaymentOperation {
        payment: ProviderId,
        /// The lowest status that the payment has after that operation.
        status: PaymentStatus,
        is_refund: bool,
    },
    /// Well formed, but of a kind that we do not know. The text says which.
    Unrecognised(String),
    /// Unrecognised too, but it names its subscription: so it is on that timeline, and an erasure
    /// reaches it.
    UnknownStatus {
        subscription: ProviderId,
        reason: String,
    },
    /// Not a notice at all. The text names the cause, and never quotes a person's details.
    Unreadable(String),
}

/// What a provider says about one subscription, in a webhook, a look-up or a reply.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub provider_id: ProviderId,
    /// [`Status::Unknown`] when a look-up answers with a word that we do not know.
    pub status: Status,
    pub provider_status: Option<String>,
    #[serde(default)]
    pub customer: Customer,
    #[serde(default)]
    pub plan: Plan,
    /// Compared with [`crate::Order::charge_type`] when a create is adopted.
    pub charge_type: Option<String>,
    pub error: Option<ProviderError>,
    #[serde(default)]
    pub metadata: Metadata,
    #[serde(default)]
    pub details: Details,
    /// The details that it says have no value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cleared: Vec<String>,
    /// When it was true, where the provider says so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_time: Option<Timestamp>,
}

impl Report {
    /// A report that says nothing but the status.
    pub fn new(provider_id: ProviderId, status: Status) -> Self {
        Self {
            provider_id,
            status,
            provider_status: None,
            customer: Customer::default(),
            plan: Plan::default(),
            charge_type: None,
            error: None,
            metadata: Metadata::new(),
            details: Details::new(),
            cleared: Vec::new(),
            event_time: None,
        }
    }
}

impl From<Report> for Notice {
    fn from(report: Report) -> Self {
        Self::Subscription(Box::new(report))
    }
}

/// What a provider says about one payment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PaymentReport {
    pub provider_id: ProviderId,
    pub status: PaymentStatus,
    pub provider_status: Option<String>,
    pub amount: Option<Amount>,
    pub currency: Option<Currency>,
    /// The provider's id for the subscription that it belongs to.
    pub subscription: Option<ProviderId>,
    /// Failing that, the `reference` that the subscription was created with.
    pub reference: Option<String>,
    /// Why it failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<PaymentError>,
    /// A webhook whose signature does not cover the status. Where the account can ask the provider,
    /// only the look-up settles the payment.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unconfirmed: bool,
    /// `provider_status` is a word that we do not know, so `status` is only the lowest one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unknown_status: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partly_refunded: bool,
    /// The total of its refunds, where the provider reports them with the payment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refunded_amount: Option<Amount>,
    /// The refund that led to this look-up, where the provider reports them one by one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refund: Option<Refund>,
    /// Its refunds in any status, where the provider lists them with the payment.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub listed_refunds: Vec<RefundReport>,
    /// When it was paid, where the provider says so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paid_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Details::is_empty")]
    pub details: Details,
    /// When it was true, where the provider says so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_time: Option<Timestamp>,
}

impl PaymentReport {
    /// A report that says nothing but the status.
    pub fn new(provider_id: ProviderId, status: PaymentStatus) -> Self {
        Self {
            provider_id,
            status,
            provider_status: None,
            amount: None,
            currency: None,
            subscription: None,
            reference: None,
            error: None,
            unconfirmed: false,
            unknown_status: false,
            partly_refunded: false,
            refunded_amount: None,
            refund: None,
            listed_refunds: Vec::new(),
            paid_at: None,
            details: Details::new(),
            event_time: None,
        }
    }
}

/// What a provider says about one refund, in a look-up.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Refund {
    pub provider_id: ProviderId,
    /// The provider's id for the payment that it returns.
    pub payment: ProviderId,
    pub provider_status: String,
    /// Whether the money has gone back. `None` for a status that we do not know.
    pub completed: Option<bool>,
    /// It is not completed, and never will be.
    #[serde(default)]
    pub failed: bool,
    pub amount: Option<Amount>,
}

impl From<PaymentReport> for Notice {
    fn from(report: PaymentReport) -> Self {
        Self::Payment(Box::new(report))
    }
}

/// An unsigned webhook that only says that something changed. The status comes from a look-up.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hint {
    pub payment: Option<ProviderId>,
    pub subscription: Option<ProviderId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refund: Option<ProviderId>,
    /// The same ids under the provider's field names, for `notice.unverified`.
    pub ids: BTreeMap<String, String>,
}
