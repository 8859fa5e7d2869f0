//! The charges that a merchant starts, and the ledger of the debits and declines.

use rust_decimal::Decimal;

use crate::{
    Payment, PaymentStatus, Provider, Script, Subscription,
    payment::{Charge, Debit, Decline},
    stand_in::{PaymentWebhook, Reply, Request},
    state::State,
};

/// A subscription forgets its oldest payment when a charge would take it past this many.
const MAX_KEPT_PAYMENTS: usize = 1_000;

impl Request {
    /// The payment that this request asks for, as its script and the customer's funds decide it.
    pub fn payment(&self, subscription: &Subscription, amount: Decimal, charge: Charge) -> Payment {
        let (status, decline_code) = match &self.script {
            Some(Script::Decline { code }) => (PaymentStatus::Failed, code.clone()),
            Some(Script::StayPending) => (PaymentStatus::Pending, None),
            _ if subscription.declines_charges => (PaymentStatus::Failed, None),
            _ => (PaymentStatus::Succeeded, None),
        };
        let payment = Payment::new(charge.order_number.clone(), status, amount);
        Payment { charge: Some(Charge { decline_code, ..charge }), ..payment }
    }
}

impl State {
    /// Stores a charge's payment, and enters its result in the ledger.
    pub fn add_charge(&mut self, subscription_id: &str, payment: &Payment) {
        let mut stored = payment.clone();
        stored.changed(self.now());
        let Ok(subscription) = self.subscription_mut(subscription_id) else { return };
        if subscription.payments.len() >= MAX_KEPT_PAYMENTS {
            subscription.payments.remove(0);
        }
        subscription.payments.push(stored);
        let provider = subscription.provider;
        self.enter_in_ledger(provider, subscription_id, payment);
    }

    /// As [`Self::add_charge`], and adds to `reply` the webhooks that report the result.
    pub fn accept_charge(
        &mut self,
        subscription_id: &str,
        payment: &Payment,
        reply: Reply,
        build: PaymentWebhook,
    ) -> Reply {
        self.add_charge(subscription_id, payment);
        let subscription = self.subscription(subscription_id).ok();
        let settled = subscription.filter(|_| payment.status != PaymentStatus::Pending);
        let webhooks = settled.and_then(|subscription| {
            let built = build(self, subscription, payment);
            built.inspect_err(|error| tracing::warn!(%error, "the sandbox sent no webhook")).ok()
        });
        Reply { webhooks: webhooks.unwrap_or_default(), ..reply }
    }

    /// For a charge that has just succeeded or failed. Any other payment is left out.
    pub fn enter_in_ledger(
        &mut self,
        provider: Provider,
        subscription_id: &str,
        payment: &Payment,
    ) {
        let Some(charge) = &payment.charge else { return };
        let asked = Debit {
            provider,
            subscription_id: subscription_id.to_owned(),
            order_number: charge.order_number.clone(),
            amount: payment.amount,
            at: self.now(),
        };
        match payment.status {
            PaymentStatus::Succeeded => self.debits.push(asked),
            PaymentStatus::Failed => {
                self.declines.push(Decline { asked, code: charge.decline_code.clone() });
            }
            PaymentStatus::Pending | PaymentStatus::Refunded => {}
        }
    }

    /// The first charge with this order number, and what the provider remembers of it.
    pub fn earlier_charge(&self, provider: Provider, number: &str) -> Option<(&Payment, &Charge)> {
        self.payments_of(provider).find_map(|(_, payment)| {
            Some((payment, payment.charge.as_ref().filter(|it| it.order_number == number)?))
        })
    }

    /// A provider's payments, each with its subscription.
    pub fn payments_of(
        &self,
        provider: Provider,
    ) -> impl Iterator<Item = (&Subscription, &Payment)> {
        self.of(provider).flat_map(|owner| owner.payments.iter().map(move |each| (owner, each)))
    }
}
