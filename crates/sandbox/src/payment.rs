//! A payment as its provider sees it, with its refunds.

use std::fmt;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::{Provider, history::History};

/// A partial refund returns one of this many parts. The last part is left for a whole refund.
pub(crate) const REFUND_PARTS: usize = 4;

/// A payment as its provider sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Payment {
    pub id: String,
    pub status: PaymentStatus,
    #[serde(serialize_with = "as_text")]
    pub amount: Decimal,
    /// Oldest first.
    pub refunds: Vec<Refund>,
    /// Set if the merchant asked for this payment.
    #[serde(skip)]
    pub(crate) charge: Option<Charge>,
    /// The refunds that failed, at once or after they were completed.
    #[serde(skip)]
    pub(crate) rejected_refunds: Vec<Refund>,
    /// A refund that is accepted, and has not ended.
    #[serde(skip)]
    pub(crate) pending_refund: Option<Refund>,
    /// The cart of a charge at Yandex Pay.
    #[serde(skip)]
    pub(crate) cart: Value,
    #[serde(skip)]
    pub(crate) paid_at: Option<Timestamp>,
    #[serde(skip)]
    pub(crate) history: History<Version>,
}

/// What changes about a payment: its status, and its completed, rejected and pending refunds.
type Version = (PaymentStatus, Vec<Refund>, Vec<Refund>, Option<Refund>);

/// Money that was returned from a payment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Refund {
    pub id: String,
    #[serde(serialize_with = "as_text")]
    pub amount: Decimal,
    /// The merchant's idempotency key, if the merchant's call made it.
    #[serde(skip)]
    pub(crate) key: Option<String>,
    /// When it last changed.
    #[serde(skip)]
    pub(crate) at: Timestamp,
}

/// A payment's status at the provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PaymentStatus {
    Succeeded,
    Failed,
    Refunded,
    Pending,
}

impl fmt::Display for PaymentStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

pub(crate) fn as_text<S: Serializer>(amount: &Decimal, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{amount:.2}"))
}

impl Payment {
    pub(crate) fn new(id: String, status: PaymentStatus, amount: Decimal) -> Self {
        let (refunds, rejected_refunds, pending_refund, cart, paid_at, history) =
            Default::default();
        Self {
            id,
            status,
            amount,
            refunds,
            charge: None,
            rejected_refunds,
            pending_refund,
            cart,
            paid_at,
            history,
        }
    }

    /// Adds its present state to its history.
    pub(crate) fn changed(&mut self, now: Timestamp) {
        if self.status == PaymentStatus::Succeeded {
            self.paid_at.get_or_insert(now);
        }
        let (completed, rejected) = (self.refunds.clone(), self.rejected_refunds.clone());
        self.history.push(now, (self.status, completed, rejected, self.pending_refund.clone()));
    }

    /// `None` if it did not exist then.
    pub(crate) fn as_of(&self, at: Timestamp) -> Option<Self> {
        let (status, refunds, rejected_refunds, pending_refund) = self.history.as_of(at)?.clone();
        Some(Self { status, refunds, rejected_refunds, pending_refund, ..self.clone() })
    }

    /// What a partial refund by an action returns.
    pub(crate) fn part(&self) -> Decimal {
        (self.amount / Decimal::from(REFUND_PARTS)).round_dp(2)
    }

    /// What has not been refunded.
    pub(crate) fn remaining(&self) -> Decimal {
        self.amount - self.refunds.iter().map(|refund| refund.amount).sum::<Decimal>()
    }
}

/// Money that was taken from a customer at the merchant's request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Debit {
    pub provider: Provider,
    /// The provider's id for the subscription.
    pub subscription_id: String,
    /// The merchant's number for the charge, which the gateway calls the payment's `provider_id`.
    pub order_number: String,
    #[serde(serialize_with = "as_text")]
    pub amount: Decimal,
    pub at: Timestamp,
}

/// A merchant's charge that the customer's bank or wallet refused.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Decline {
    /// The debit that was asked for. Its time is the decline's.
    #[serde(flatten)]
    pub asked: Debit,
    /// `None` for the provider's usual code.
    pub code: Option<String>,
}

/// What a provider remembers about a payment that the merchant asked for.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Charge {
    pub order_number: String,
    /// The provider's own id for the operation.
    pub operation_id: String,
    pub request_id: Option<String>,
    /// The code of its decline, unless that is the provider's usual one.
    pub decline_code: Option<String>,
}
