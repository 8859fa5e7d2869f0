//! A subscription as its provider sees it, and the steps of its life.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Payment, PaymentStatus, Provider, history::History, payment::REFUND_PARTS};

pub(crate) const MAX_PAYMENTS: usize = 100;
const MAX_AUTHORIZATIONS: usize = 1_000;
const EXTENSION: SignedDuration = SignedDuration::from_hours(30 * 24);

/// A subscription as its provider sees it.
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
    /// How often it has been extended.
    #[serde(skip)]
    pub(crate) extensions: u32,
    /// Whether the customer has no funds for the merchant's charges.
    pub(crate) declines_charges: bool,
    /// TumiPay's first authorisations, to which a renewal may be linked.
    #[serde(skip)]
    pub(crate) authorizations: Vec<String>,
    /// Its statuses since it was pending.
    #[serde(skip)]
    pub(crate) history: History<Status>,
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
    /// Of each payment. Zero where the provider is told no amount.
    pub amount: Decimal,
}

impl Subscription {
    pub(crate) fn pending(
        provider: Provider,
        id: impl ToString,
        terms: Terms,
        now: Timestamp,
    ) -> Self {
        Self {
            provider,
            id: id.to_string(),
            status: Status::Pending,
            reference: None,
            customer: None,
            plan: None,
            price: None,
            payments: Vec::new(),
            created_at: now,
            terms,
            extensions: 0,
            declines_charges: false,
            authorizations: Vec::new(),
            history: History::default(),
        }
    }

    pub(crate) fn status_as_of(&self, at: Timestamp) -> Status {
        self.history.as_of(at).copied().unwrap_or(Status::Pending)
    }

    pub(crate) fn remember_authorization(&mut self, id: &str) {
        if self.authorizations.len() < MAX_AUTHORIZATIONS {
            self.authorizations.push(id.to_owned());
        }
    }

    /// Whether a real provider could take this step now.
    pub(crate) fn allows(&self, action: Action) -> bool {
        match action {
            Action::Approve | Action::Deny | Action::Fail => self.status == Status::Pending,
            Action::Expire | Action::Cancel => self.is_live(),
            Action::Charge | Action::FailCharge => {
                self.status == Status::Active
                    && self.provider != Provider::Monnet
                    && self.payments.len() < MAX_PAYMENTS
            }
            // Monnet has no state for a partial refund, and only a capture settles a TumiPay hold.
            Action::PartialRefund if self.provider == Provider::Monnet => false,
            Action::PayPending
            | Action::DeclinePending
            | Action::PayFailed
            | Action::PayFailedSilently
                if self.provider == Provider::TumiPay =>
            {
                false
            }
            // Only OneKey takes back a refund that it has completed.
            Action::RejectRefund if self.provider != Provider::OneKey => {
                self.allows(Action::CompleteRefund)
            }
            Action::Refund
            | Action::PartialRefund
            | Action::FailPayment
            | Action::PayFailed
            | Action::PayFailedSilently
            | Action::RejectRefund
            | Action::CompleteRefund
            | Action::PayPending
            | Action::DeclinePending => {
                self.payments.iter().any(|payment| action.applies_to(payment))
            }
            Action::DeclineCharges => {
                self.status == Status::Active
                    && self.provider != Provider::OneKey
                    && !self.declines_charges
            }
            Action::AcceptCharges => self.declines_charges,
            Action::Extend => {
                self.status == Status::Active
                    && matches!(self.provider, Provider::OneKey | Provider::Yandex)
            }
            Action::Resend => true,
            Action::ResendOlder => self.provider == Provider::Monnet,
        }
    }

    /// OneKey's `end_date` and Yandex Pay's `nextWriteOff`, once it has been extended.
    pub(crate) fn extended_to(&self) -> Option<Timestamp> {
        let extensions = i32::try_from(self.extensions).ok().filter(|count| *count > 0)?;
        self.created_at.checked_add(EXTENSION.checked_mul(extensions)?).ok()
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

/// A subscription's status at the provider.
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
    /// Refunds a quarter of the newest payment that succeeded.
    PartialRefund,
    /// Makes the newest payment that succeeded fail after all.
    FailPayment,
    /// Moves the date of the next charge, or of the end, 30 days on.
    Extend,
    Expire,
    Cancel,
    /// Changes nothing, and sends the webhook for the present status.
    Resend,
    /// As `Resend`, in the older shape of Monnet's webhook.
    ResendOlder,
    /// Declines the merchant's charges from now on, as for a customer with no funds.
    DeclineCharges,
    /// Undoes `DeclineCharges`.
    AcceptCharges,
    /// Pays the newest charge that is pending.
    PayPending,
    /// Declines the newest charge that is pending.
    DeclinePending,
    /// Makes the newest payment that failed succeed after all.
    PayFailed,
    /// As `PayFailed`, with no webhook.
    PayFailedSilently,
    /// Rejects the pending refund, or else OneKey's newest completed one. The merchant keeps the money.
    RejectRefund,
    /// Completes the pending refund.
    CompleteRefund,
}

impl Action {
    pub(crate) const ALL: [Self; 21] = [
        Self::Approve,
        Self::Deny,
        Self::Fail,
        Self::Charge,
        Self::FailCharge,
        Self::Refund,
        Self::PartialRefund,
        Self::FailPayment,
        Self::PayPending,
        Self::DeclinePending,
        Self::PayFailed,
        Self::PayFailedSilently,
        Self::CompleteRefund,
        Self::RejectRefund,
        Self::DeclineCharges,
        Self::AcceptCharges,
        Self::Extend,
        Self::Expire,
        Self::Cancel,
        Self::Resend,
        Self::ResendOlder,
    ];

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Approve => "Approve",
            Self::Deny => "Deny",
            Self::Fail => "Fail",
            Self::Charge => "Charge",
            Self::FailCharge => "Fail a charge",
            Self::Refund => "Refund",
            Self::PartialRefund => "Refund a part",
            Self::FailPayment => "Fail a paid charge",
            Self::PayPending => "Pay the pending charge",
            Self::DeclinePending => "Decline the pending charge",
            Self::PayFailed => "Pay the failed charge",
            Self::PayFailedSilently => "Pay the failed charge, with no webhook",
            Self::RejectRefund => "Reject the refund",
            Self::CompleteRefund => "Complete the refund",
            Self::DeclineCharges => "Decline charges",
            Self::AcceptCharges => "Accept charges",
            Self::Extend => "Extend",
            Self::Expire => "Expire",
            Self::Cancel => "Cancel",
            Self::Resend => "Resend",
            Self::ResendOlder => "Resend in the older shape",
        }
    }

    /// Whether this step can change `payment`, which exists already.
    pub(crate) fn applies_to(self, payment: &Payment) -> bool {
        let is_paid =
            payment.status == PaymentStatus::Succeeded && payment.pending_refund.is_none();
        match self {
            Self::Refund => is_paid,
            Self::PartialRefund => {
                is_paid
                    && payment.refunds.len() < REFUND_PARTS - 1
                    && payment.remaining() >= payment.part()
            }
            Self::FailPayment => is_paid && payment.refunds.is_empty(),
            Self::PayPending | Self::DeclinePending => payment.status == PaymentStatus::Pending,
            Self::PayFailed | Self::PayFailedSilently => payment.status == PaymentStatus::Failed,
            Self::RejectRefund => !payment.refunds.is_empty() || payment.pending_refund.is_some(),
            Self::CompleteRefund => payment.pending_refund.is_some(),
            _ => false,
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
            _ => None,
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
