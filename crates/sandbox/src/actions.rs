//! Applying an [`Action`] to a subscription, and sending the webhooks that report it.

use std::time::Duration;

use jiff::Timestamp;

use crate::{
    Action, ControlError, Payment, PaymentStatus, Refund, Subscription, monnet,
    refund::Stage,
    registry,
    state::{Shared, State},
    subscription::MAX_PAYMENTS,
    webhooks::Webhook,
};

const TEST_CHARGE_INTERVAL: Duration = Duration::from_secs(60);

struct Step {
    subscription: Subscription,
    webhooks: Vec<Webhook>,
}

impl State {
    /// Takes a step, and returns the changed subscription with the webhooks that report it.
    /// `force` sets a status even where no provider should.
    fn apply(&mut self, id: &str, action: Action, force: bool) -> Result<Step, ControlError> {
        let (serial, now) = (self.next_serial(), self.now());
        let subscription = self.subscription_mut(id)?;
        if !(subscription.allows(action) || force && action.status().is_some()) {
            return Err(ControlError::NotPossible { action, status: subscription.status });
        }
        if let Some(status) = action.status() {
            subscription.status = status;
            subscription.history.push(now, status);
        }
        subscription.extensions += u32::from(action == Action::Extend);
        if matches!(action, Action::DeclineCharges | Action::AcceptCharges) {
            subscription.declines_charges = action == Action::DeclineCharges;
        }
        let before = subscription.payments.iter().rfind(|each| action.applies_to(each)).cloned();
        let payment = record_payment(subscription, action, serial, now);
        let subscription = subscription.clone();
        let stage = match action {
            Action::Refund | Action::PartialRefund | Action::CompleteRefund => {
                Some(Stage::Completed)
            }
            Action::RejectRefund => Some(Stage::Rejected),
            _ => None,
        };
        match (&payment, before.filter(|_| stage.is_some())) {
            (Some(payment), Some(before)) => {
                self.enter_refunds(subscription.provider, id, &before.refunds, payment);
            }
            (Some(payment), None) => self.enter_in_ledger(subscription.provider, id, payment),
            (None, _) => {}
        }
        let payment = payment.filter(|_| action != Action::PayFailedSilently);

        let stand_in = registry::stand_in(subscription.provider);
        let mut webhooks = Vec::new();
        if action.status().is_some() || matches!(action, Action::Resend | Action::Extend) {
            webhooks.push((stand_in.status_webhook)(self, &subscription)?);
        }
        if action == Action::ResendOlder {
            webhooks.push(monnet::older_webhook(&subscription));
        }
        if let Some((payment, build)) = payment.zip(stand_in.payment_webhook) {
            let refund = payment.all_refunds().filter(|(_, its)| Some(*its) == stage).last();
            webhooks.extend(match refund.zip(stand_in.refund_webhook) {
                Some((refund, build)) => build(self, &subscription, &payment, refund)?,
                None => build(self, &subscription, &payment)?,
            });
        }
        // OneKey's one hint stands for both the status and the payment.
        webhooks.dedup();
        Ok(Step { subscription, webhooks })
    }
}

impl Shared {
    /// Takes a step and waits for the answers to its webhooks.
    pub async fn act(
        &self,
        id: &str,
        action: Action,
        force: bool,
    ) -> Result<Subscription, ControlError> {
        let Step { subscription, webhooks } = self.lock().apply(id, action, force)?;
        if action == Action::Approve && subscription.terms.test_charges > 0 {
            let charges = self.clone().charge_each_minute(subscription.clone());
            self.lock().spawn(charges);
        }
        self.dispatch(subscription.provider, webhooks).await;
        Ok(subscription)
    }

    /// Cancels for the merchant, under the lock that found it possible. The reply does not wait
    /// for the webhook.
    pub fn cancel(&self, state: &mut State, id: &str) {
        if let Ok(Step { subscription, webhooks }) = state.apply(id, Action::Cancel, false) {
            self.dispatch_soon(state, subscription.provider, webhooks);
        }
    }

    async fn charge_each_minute(self, subscription: Subscription) {
        for _ in 0..subscription.terms.test_charges {
            tokio::time::sleep(TEST_CHARGE_INTERVAL).await;
            let Ok(step) = self.lock().apply(&subscription.id, Action::Charge, false) else {
                return;
            };
            self.dispatch(subscription.provider, step.webhooks).await;
        }
    }
}

/// Adds or changes the payment that a step is about, if any, and returns it.
fn record_payment(
    subscription: &mut Subscription,
    action: Action,
    serial: u64,
    now: Timestamp,
) -> Option<Payment> {
    if let Some(payment) = subscription.payments.iter_mut().rfind(|each| action.applies_to(each)) {
        match action {
            Action::PartialRefund => {
                payment.complete_refund(Refund::new(serial, payment.part(), now), now)
            }
            Action::Refund => {
                payment.complete_refund(Refund::new(serial, payment.remaining(), now), now)
            }
            Action::CompleteRefund => {
                let pending = payment.pending_refund.take()?;
                payment.complete_refund(pending, now);
            }
            Action::RejectRefund => payment.reject_refund(now),
            Action::PayPending | Action::PayFailed | Action::PayFailedSilently => {
                payment.status = PaymentStatus::Succeeded;
            }
            _ => payment.status = PaymentStatus::Failed,
        }
        payment.changed(now);
        return Some(payment.clone());
    }
    let has_room = subscription.payments.len() < MAX_PAYMENTS;
    let status = action.payment(&subscription.terms).filter(|_| has_room)?;
    let id = (registry::stand_in(subscription.provider).payment_id)(subscription, serial);
    let amount = subscription.terms.amount;
    let mut payment = Payment::new(id, status, amount);
    payment.changed(now);
    subscription.payments.push(payment.clone());
    Some(payment)
}
