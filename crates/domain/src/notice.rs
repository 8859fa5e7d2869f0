//! What a delivery means, in our terms.
//!
//! Notices wait in queues and in the spool, so their JSON is a stored format: add only fields that
//! have a default.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Amount, Currency, Customer, Details, Metadata, PaymentStatus, Plan, ProviderError, ProviderId,
    Status,
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notice {
    Subscription(Box<Report>),
    Payment(Box<PaymentReport>),
    Hint(Hint),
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

/// The provider's word on one subscription, from a webhook, a look-up or a reply.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub provider_id: ProviderId,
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
        }
    }
}

impl From<Report> for Notice {
    fn from(report: Report) -> Self {
        Self::Subscription(Box::new(report))
    }
}

/// The provider's word on one payment.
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
}

impl From<PaymentReport> for Notice {
    fn from(report: PaymentReport) -> Self {
        Self::Payment(Box::new(report))
    }
}

/// An unsigned "something changed". Only a look-up is believed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hint {
    pub payment: Option<ProviderId>,
    pub subscription: Option<ProviderId>,
    /// The same ids under the provider's field names, for `notice.unverified`.
    pub ids: BTreeMap<String, String>,
}
