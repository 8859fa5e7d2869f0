//! Refunds: the list that a payment shows, and the state of those that subgate asks for.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::charge::short_hash;
use crate::string_enum::string_enum;
use crate::{AccountName, Amount, Payment, PaymentError, PaymentId, ProviderId, RefundId};

/// Money that went back to the customer, or was meant to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PaymentRefund {
    pub id: RefundId,
    /// In the payment's currency. Null while the provider has not stated it.
    #[schema(required)]
    pub amount: Option<Amount>,
    pub status: RefundStatus,
    pub origin: RefundOrigin,
    /// When it got this status: the provider's time where it gives one, and else subgate's.
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
    /// Null where the provider has named no refund, or reports only their total.
    #[schema(required)]
    pub provider_id: Option<ProviderId>,
    /// What the person who asked for it wrote.
    #[schema(required)]
    pub note: Option<String>,
    /// Why it failed, or why it is `unknown`.
    #[schema(required)]
    pub error: Option<PaymentError>,
}

string_enum! {
    RefundStatus {
        /// subgate asked for it, and cannot tell whether the provider got the request.
        Unknown = "unknown",
        Pending = "pending",
        Failed = "failed",
        Succeeded = "succeeded",
    }
}

impl RefundStatus {
    /// Whether it is still undecided.
    pub fn is_open(self) -> bool {
        self <= Self::Pending
    }
}

string_enum! {
    /// How subgate learnt of a refund.
    RefundOrigin {
        /// subgate asked the provider for it.
        Api = "api",
        Provider = "provider",
        Import = "import",
        Correction = "correction",
    }
}

impl PaymentRefund {
    pub(crate) fn new(origin: RefundOrigin, status: RefundStatus, now: Timestamp) -> Self {
        let (amount, provider_id, note, error) = Default::default();
        Self { id: RefundId::new(now), amount, status, origin, at: now, provider_id, note, error }
    }

    pub(crate) fn set_status(
        &mut self,
        status: RefundStatus,
        error: Option<PaymentError>,
        at: Timestamp,
    ) {
        if status != self.status {
            (self.status, self.error, self.at) = (status, error, at);
        }
    }

    /// Whether it succeeded, and the provider did not say for how much.
    pub(crate) fn lacks_amount(&self) -> bool {
        self.status == RefundStatus::Succeeded && self.amount.is_none()
    }

    /// Whether the refunded total leaves it out, though it may belong there.
    pub(crate) fn is_uncounted(&self) -> bool {
        self.status.is_open() || self.lacks_amount()
    }

    /// Whether it only stands for a rise in the refunded total, which may be several refunds.
    pub(crate) fn is_from_total(&self) -> bool {
        self.status == RefundStatus::Succeeded
            && self.origin != RefundOrigin::Api
            && self.provider_id.is_none()
    }
}

/// What a provider says about a refund in its reply to it, or in its list of a payment's operations.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RefundReport {
    /// Our [number](refund_number) for it, where the provider repeats that.
    pub number: Option<ProviderId>,
    pub provider_id: Option<ProviderId>,
    pub status: RefundStatus,
    pub at: Option<Timestamp>,
    pub error: Option<PaymentError>,
}

impl RefundReport {
    /// The provider has it, and has not said how it ends.
    pub fn pending(provider_id: Option<ProviderId>) -> Self {
        Self { number: None, provider_id, status: RefundStatus::Pending, at: None, error: None }
    }
}

/// The idempotency key that the provider is given: `sr` and 32 hexadecimal digits.
///
/// It depends only on the merchant's key and on the provider's id for the payment, so a restored
/// database repeats it. The formula must never change.
pub fn refund_number(key: &str, payment: &ProviderId) -> ProviderId {
    let number = format!("sr{}", short_hash(&short_hash("refund", key), payment.as_str()));
    number.parse().expect("34 letters and digits are an id")
}

/// A call that a transaction has recorded. It may be sent once, after the commit.
#[derive(Debug, Clone, PartialEq)]
pub struct RefundCall {
    pub account: AccountName,
    pub payment: PaymentId,
    /// The payment's `provider_id`.
    pub payment_number: ProviderId,
    pub refund: RefundId,
    /// From [`refund_number`].
    pub number: ProviderId,
    /// The exact request body. It names no person.
    pub body: String,
    /// How many calls of this refund came before it.
    pub attempt: u32,
}

/// The internal state of a refund that subgate asked for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RefundWorkings {
    pub(crate) id: RefundId,
    pub(crate) number: ProviderId,
    /// The request's amount, to tell a repeat from another use of the key.
    pub(crate) asked: Option<Amount>,
    /// Kept only while it may be sent again.
    pub(crate) body: Option<String>,
    pub(crate) calls: u32,
    /// Set while a call is under way, by the store's clock.
    pub(crate) call_ends_at: Option<Timestamp>,
    /// Only a look-up that was sent after this says what came of the latest call.
    pub(crate) call_ended_at: Option<Timestamp>,
    /// The status in which it had `refund_unsettled`, which is raised once for each.
    pub(crate) reported_as: Option<RefundStatus>,
}

impl Payment {
    pub fn refund(&self, id: RefundId) -> Option<&PaymentRefund> {
        self.refunds.iter().find(|refund| refund.id == id)
    }

    /// The oldest refund that is `unknown` or `pending`.
    pub fn open_refund(&self) -> Option<&PaymentRefund> {
        self.refunds.iter().find(|refund| refund.status.is_open())
    }

    /// Whether the refund still waits for the answer to its first call. No event has had it yet.
    pub fn awaits_refund_answer(&self, id: RefundId) -> bool {
        let is_first_call =
            |it: &RefundWorkings| it.id == id && it.calls == 1 && it.call_ends_at.is_some();
        self.workings.requested_refunds.iter().any(is_first_call)
            && self.refund(id).is_some_and(|refund| refund.status == RefundStatus::Unknown)
    }

    pub(crate) fn announced_refunds(&self) -> impl Iterator<Item = &PaymentRefund> {
        self.refunds.iter().filter(|refund| !self.awaits_refund_answer(refund.id))
    }

    /// Its amount, less what has been refunded. `None` while the amount is not known.
    pub fn remaining_amount(&self) -> Option<Amount> {
        let amount = self.amount?;
        Some(self.refunded_amount.map_or(amount, |refunded| amount.less(refunded)))
    }

    /// A refund that subgate asked for, with its internal state.
    pub(crate) fn requested_refund(
        &mut self,
        fits: impl Fn(&PaymentRefund) -> bool,
    ) -> Option<(&mut PaymentRefund, &mut RefundWorkings)> {
        let is_wanted = |it: &&mut PaymentRefund| it.origin == RefundOrigin::Api && fits(it);
        let refund = self.refunds.iter_mut().find(is_wanted)?;
        let workings = self.workings.requested_refunds.iter_mut().find(|it| it.id == refund.id)?;
        Some((refund, workings))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refunds_number_depends_on_the_key_and_the_payments_id_alone() {
        let number = |key, payment: &str| refund_number(key, &payment.parse().unwrap()).to_string();
        assert_eq!(number("twice", "6"), "sr55b57d259245618f939a103a1bfbdf38");
        assert_ne!(number("twice", "7"), number("twice", "6"));
        assert_ne!(number("again", "6"), number("twice", "6"));
    }
}
