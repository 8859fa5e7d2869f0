//! A subscription as its provider sees it, and the steps of its life.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Provider;

pub(crate) const MAX_PAYMENTS: usize = 100;

#[derive(Clone, Serialize)]
pub struct Subscription {
    pub provider: Provider,
    /// The provider's id, which the gateway calls `provider_id`. Unique across providers.
    pub id: String,
    pub status: Status,
    /// OneKey's `invoice_id` or Yandex Pay's `orderId`.
    pub reference: Option<String>,
    /// Monnet's `customerId`, or the customer's email address.
    pub customer: Option<String>,
    pub plan: Option<String>,
    /// The amount with its currency, for display.
    pub price: Option<String>,
    /// Oldest first.
    pub payments: Vec<Payment>,
    pub created_at: Timestamp,
    #[serde(skip)]
    pub(crate) terms: Terms,
}

/// What the create asked for.
#[derive(Clone, Default)]
pub(crate) struct Terms {
    pub request: Value,
    pub idempotency_key: Option<String>,
    pub success_url: Option<String>,
    pub error_url: Option<String>,
    /// Whether the customer's approval is also the first payment.
    pub pays_at_checkout: bool,
    /// How many more payments follow the approval by themselves, one a minute.
    pub test_charges: u64,
}

impl Subscription {
    pub(crate) fn pending(provider: Provider, id: impl ToString, terms: Terms) -> Self {
        Self {
            provider,
            id: id.to_string(),
            status: Status::Pending,
            reference: None,
            customer: None,
            plan: None,
            price: None,
            payments: Vec::new(),
            created_at: Timestamp::now(),
            terms,
        }
    }

    /// Whether a real provider could take this step now.
    pub(crate) fn allows(&self, action: Action) -> bool {
        match action {
            Action::Approve | Action::Deny | Action::Fail => self.status == Status::Pending,
            Action::Expire | Action::Cancel => self.is_live(),
            Action::Charge | Action::FailCharge => {
                self.status == Status::Active
                    && self.provider.stand_in().payment_webhook.is_some()
                    && self.payments.len() < MAX_PAYMENTS
            }
            Action::Refund => self.payments.iter().any(Payment::succeeded),
            Action::Resend => true,
        }
    }

    pub(crate) fn is_live(&self) -> bool {
        matches!(self.status, Status::Pending | Status::Active)
    }
}

/// Leaves out the customer's details and the request.
impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription")
            .field("provider", &self.provider)
            .field("id", &self.id)
            .field("status", &self.status)
            .field("payments", &self.payments)
            .finish_non_exhaustive()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Pending,
    Active,
    Denied,
    Failed,
    Expired,
    Cancelled,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Payment {
    pub id: String,
    pub status: PaymentStatus,
}

impl Payment {
    pub(crate) fn succeeded(&self) -> bool {
        self.status == PaymentStatus::Succeeded
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PaymentStatus {
    Succeeded,
    Failed,
    Refunded,
}

impl fmt::Display for PaymentStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Something that the customer or the provider does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Approve,
    Deny,
    Fail,
    Charge,
    FailCharge,
    /// Refunds the newest payment that succeeded.
    Refund,
    Expire,
    Cancel,
    /// Changes nothing, and sends the webhook for the present status.
    Resend,
}

impl Action {
    pub(crate) const ALL: [Self; 9] = [
        Self::Approve,
        Self::Deny,
        Self::Fail,
        Self::Charge,
        Self::FailCharge,
        Self::Refund,
        Self::Expire,
        Self::Cancel,
        Self::Resend,
    ];

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Approve => "Approve",
            Self::Deny => "Deny",
            Self::Fail => "Fail",
            Self::Charge => "Charge",
            Self::FailCharge => "Fail a charge",
            Self::Refund => "Refund",
            Self::Expire => "Expire",
            Self::Cancel => "Cancel",
            Self::Resend => "Resend",
        }
    }

    /// The status that this step leads to, if it sets one.
    pub(crate) fn status(self) -> Option<Status> {
        match self {
            Self::Approve => Some(Status::Active),
            Self::Deny => Some(Status::Denied),
            Self::Fail => Some(Status::Failed),
            Self::Expire => Some(Status::Expired),
            Self::Cancel => Some(Status::Cancelled),
            Self::Charge | Self::FailCharge | Self::Refund | Self::Resend => None,
        }
    }

    /// The payment that this step adds, if any.
    pub(crate) fn payment(self, terms: &Terms) -> Option<PaymentStatus> {
        match self {
            Self::Charge => Some(PaymentStatus::Succeeded),
            Self::FailCharge => Some(PaymentStatus::Failed),
            Self::Approve if terms.pays_at_checkout => Some(PaymentStatus::Succeeded),
            Self::Deny | Self::Fail if terms.pays_at_checkout => Some(PaymentStatus::Failed),
            _ => None,
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
