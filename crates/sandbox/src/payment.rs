//! A payment as its provider sees it, with its refunds.

use std::fmt;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};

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
    /// OneKey's refunds that were completed, and then rejected.
    #[serde(skip)]
    pub(crate) rejected_refunds: Vec<Refund>,
    #[serde(skip)]
    pub(crate) history: History<(PaymentStatus, Vec<Refund>, Vec<Refund>)>,
}

/// Money that was returned from a payment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Refund {
    pub id: String,
    #[serde(serialize_with = "as_text")]
    pub amount: Decimal,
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
        let (refunds, rejected_refunds, history) = Default::default();
        Self { id, status, amount, refunds, charge: None, rejected_refunds, history }
    }

    /// Adds its present state to its history.
    pub(crate) fn changed(&mut self, now: Timestamp) {
        self.history.push(now, (self.status, self.refunds.clone(), self.rejected_refunds.clone()));
    }

    /// `None` if it did not exist then.
    pub(crate) fn as_of(&self, at: Timestamp) -> Option<Self> {
        let (status, refunds, rejected_refunds) = self.history.as_of(at)?.clone();
        Some(Self { status, refunds, rejected_refunds, ..self.clone() })
    }

    /// What has not been refunded.
    pub(crate) fn remaining(&self) -> Decimal {
        self.amount - self.refunds.iter().map(|refund| refund.amount).sum::<Decimal>()
    }

    pub(crate) fn refund(&mut self, amount: Decimal, serial: u64) {
        self.refunds.push(Refund { id: serial.to_string(), amount });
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
