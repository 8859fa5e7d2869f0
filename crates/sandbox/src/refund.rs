//! Refunds, whether the merchant's call or an action makes them, and their ledger.

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::Serialize;

use crate::{
    Payment, PaymentStatus, Provider, Refund, Repeats, Script, Subscription,
    payment::as_text,
    registry::stand_in,
    stand_in::{Reply, Request},
    state::State,
};

/// A payment takes no further refund call after this many.
pub(crate) const MAX_REFUNDS: usize = 200;

/// Money that went back to a customer, or that came back to the merchant when its refund was rejected.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Credit {
    pub provider: Provider,
    /// The provider's id for the subscription.
    pub subscription_id: String,
    /// The provider's id for the payment.
    pub payment_id: String,
    pub refund_id: String,
    /// The merchant's idempotency key. `None` for a refund that an action made.
    pub key: Option<String>,
    /// Negative for a rejection.
    #[serde(serialize_with = "as_text")]
    pub amount: Decimal,
    pub at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Pending,
    Completed,
    Rejected,
}

impl Refund {
    pub(crate) fn new(serial: u64, amount: Decimal, at: Timestamp) -> Self {
        Self { id: serial.to_string(), amount, key: None, at }
    }
}

impl Payment {
    pub(crate) fn all_refunds(&self) -> impl Iterator<Item = (&Refund, Stage)> {
        let completed = self.refunds.iter().map(|refund| (refund, Stage::Completed));
        let rejected = self.rejected_refunds.iter().map(|refund| (refund, Stage::Rejected));
        completed.chain(rejected).chain(self.pending_refund.iter().map(|it| (it, Stage::Pending)))
    }

    pub(crate) fn complete_refund(&mut self, refund: Refund, now: Timestamp) {
        self.refunds.push(Refund { at: now, ..refund });
        if self.remaining() <= Decimal::ZERO {
            self.status = PaymentStatus::Refunded;
        }
    }

    /// Rejects the pending refund, or else the newest completed one.
    pub(crate) fn reject_refund(&mut self, now: Timestamp) {
        let refund = self.pending_refund.take().or_else(|| self.refunds.pop());
        self.rejected_refunds.extend(refund.map(|refund| Refund { at: now, ..refund }));
        self.status = PaymentStatus::Succeeded;
    }
}

impl State {
    /// The payment's refund that has this key, unless the provider has forgotten its keys.
    pub fn earlier_refund<'p>(
        &self,
        provider: Provider,
        payment: &'p Payment,
        key: Option<&str>,
    ) -> Option<(&'p Refund, Stage)> {
        let key = key.filter(|_| self.behaviour(provider).repeats != Repeats::Debited)?;
        payment.all_refunds().find(|(refund, _)| refund.key.as_deref() == Some(key))
    }

    /// Takes a merchant's refund of `payment`, which ends as the request's script says. `reply` gives
    /// the answer, to which the webhooks that report the result are added.
    pub fn accept_refund(
        &mut self,
        request: &Request,
        (owner, mut payment): (Subscription, Payment),
        (amount, key): (Decimal, Option<&str>),
        reply: impl FnOnce(&Refund) -> Reply,
    ) -> Reply {
        let (before, now) = (payment.refunds.clone(), self.now());
        let key = key.map(str::to_owned);
        let refund = Refund { key, ..Refund::new(self.next_serial(), amount, now) };
        let stage = match request.script {
            Some(Script::StayPending) => Stage::Pending,
            Some(Script::Decline { .. }) => Stage::Rejected,
            _ => Stage::Completed,
        };
        match stage {
            Stage::Pending => payment.pending_refund = Some(refund.clone()),
            Stage::Rejected => payment.rejected_refunds.push(refund.clone()),
            Stage::Completed => payment.complete_refund(refund.clone(), now),
        }
        payment.changed(now);
        let mut payments =
            self.subscription_mut(&owner.id).into_iter().flat_map(|it| &mut it.payments);
        if let Some(stored) = payments.rfind(|each| each.id == payment.id) {
            stored.clone_from(&payment);
        }
        self.enter_refunds(owner.provider, &owner.id, &before, &payment);
        let build = stand_in(owner.provider).refund_webhook.filter(|_| stage != Stage::Pending);
        let webhooks = build.and_then(|build| {
            let built = build(self, &owner, &payment, (&refund, stage));
            built.inspect_err(|error| tracing::warn!(%error, "the sandbox sent no webhook")).ok()
        });
        Reply { webhooks: webhooks.unwrap_or_default(), ..reply(&refund) }
    }

    /// A copy of the newest payment with this id, and of its subscription.
    pub fn payment_with_id(&self, provider: Provider, id: &str) -> Option<(Subscription, Payment)> {
        let found = self.payments_of(provider).filter(|(_, each)| each.id == id).last();
        found.map(|(owner, payment)| (owner.clone(), payment.clone()))
    }

    /// Enters the refund that the payment has gained or lost since it had the completed ones `before`.
    pub fn enter_refunds(
        &mut self,
        provider: Provider,
        subscription_id: &str,
        before: &[Refund],
        payment: &Payment,
    ) {
        let gained = payment.refunds.iter().skip(before.len()).map(|it| (it, it.amount));
        let lost = before.iter().skip(payment.refunds.len()).map(|it| (it, -it.amount));
        for (refund, amount) in gained.chain(lost) {
            let credit = Credit {
                provider,
                subscription_id: subscription_id.to_owned(),
                payment_id: payment.id.clone(),
                refund_id: refund.id.clone(),
                key: refund.key.clone(),
                amount,
                at: self.now(),
            };
            self.credits.push(credit);
        }
    }
}
