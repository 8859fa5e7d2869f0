//! Beginning a charge: the checks, and the record that is committed before the call.
//!
//! `charge_replies` takes the provider's answer, and `charge_checks` follows up a charge that the
//! answer did not settle.

use super::Book;
use crate::{
    AccountName, ActionKind, Actor, Amount, ChargeCall, ChargeKey, ChargeOrder, ChargeWorkings,
    Currency, Metadata, Payment, PaymentOrigin, PaymentReport, PaymentStatus, ProviderId, Status,
    SubscriptionId, Warning,
};

/// A request that has passed every check.
#[derive(Debug)]
pub struct NewCharge {
    pub key: ChargeKey,
    /// From [`Book::admit_charge`].
    pub number: ProviderId,
    pub fingerprint: Option<String>,
    pub origin: PaymentOrigin,
    pub actor: Actor,
    pub amount: Amount,
    pub currency: Currency,
    pub reference: Option<String>,
    pub metadata: Metadata,
    pub warnings: Vec<Warning>,
    pub order: ChargeOrder,
}

/// Why a charge is not sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ChargeRefusal {
    #[error("the subscription is {0}, and only an active one can be charged")]
    NotActive(Status),
    #[error("only a trigger made the subscription active; the provider has not said so")]
    Triggered,
    #[error("the subscription was stopped")]
    Stopped,
    #[error("the provider gave this subscription's id to another")]
    NoProviderId,
    #[error("another payment has paid for its period")]
    PeriodPaid,
    #[error("the account's charging is paused")]
    Paused,
    #[error("the account has started its charges.max_per_day charges in the last 24 hours")]
    LimitReached,
    #[error("this idempotency key was used for another charge")]
    KeyReused,
}

impl Book<'_> {
    /// The payment that this key made earlier, if there is one.
    ///
    /// After a restore, the payment may be known only from a webhook. It is then assigned to this
    /// key.
    pub fn earlier_charge(
        &mut self,
        key: &ChargeKey,
        origin: PaymentOrigin,
        fingerprint: Option<&str>,
    ) -> Result<Option<Payment>, ChargeRefusal> {
        let subscription = &self.record(key.subscription).subscription;
        let derived = || subscription.provider_id.as_ref().map(|id| key.order_number(id));
        let number = self.charge_numbers.get(key).cloned().or_else(derived);
        let Some(earlier) =
            number.and_then(|number| self.loaded_payment(&subscription.account, &number))
        else {
            return Ok(None);
        };
        let mut earlier = earlier.clone();
        if let Some(charge) = earlier.charge() {
            let differs =
                charge.fingerprint.as_deref().zip(fingerprint).is_some_and(|(a, b)| a != b);
            let is_repeat = charge.key == *key && !differs;
            return if is_repeat { Ok(Some(earlier)) } else { Err(ChargeRefusal::KeyReused) };
        }
        earlier.origin = origin;
        earlier.subscription_id = Some(key.subscription);
        let charge = ChargeWorkings { calls: 1, announced: true, ..ChargeWorkings::new(key) };
        earlier.workings.charge = Some(Box::new(charge));
        self.save_payment(&mut earlier);
        Ok(Some(earlier))
    }

    /// The order number for a new charge, if one may start now.
    pub fn admit_charge(&self, key: &ChargeKey) -> Result<ProviderId, ChargeRefusal> {
        self.may_debit(key.subscription)?;
        let subscription = &self.record(key.subscription).subscription;
        let provider_id = subscription.provider_id.as_ref().ok_or(ChargeRefusal::NoProviderId)?;
        let limit = self.rules(key.subscription).charges.as_ref().map_or(0, |c| c.max_per_day);
        if self.charging(&subscription.account).started_in_last_day(self.now) >= limit {
            return Err(ChargeRefusal::LimitReached);
        }
        Ok(key.order_number(provider_id))
    }

    /// Checked before every call that can take money: a charge, its capture and its resend.
    pub(super) fn may_debit(&self, id: SubscriptionId) -> Result<(), ChargeRefusal> {
        let subscription = &self.record(id).subscription;
        if subscription.status != Status::Active {
            Err(ChargeRefusal::NotActive(subscription.status))
        } else if subscription.stopped_at.is_some() {
            Err(ChargeRefusal::Stopped)
        } else if subscription.triggered {
            Err(ChargeRefusal::Triggered)
        } else if self.charging(&subscription.account).pause.is_some() {
            Err(ChargeRefusal::Paused)
        } else {
            Ok(())
        }
    }

    /// Records a charge that has no [earlier one](Self::earlier_charge) and was
    /// [admitted](Self::admit_charge). The call may go out once this is committed.
    pub fn begin_charge(&mut self, new: NewCharge) -> ChargeCall {
        let NewCharge { key, number, fingerprint, origin, amount, currency, order, .. } = new;
        let (id, now) = (key.subscription, self.now);
        let account = self.account(id);
        let resends = self.rules(id).charges.as_ref().is_some_and(|rules| rules.resends);
        let mut payment = Payment {
            subscription_id: Some(id),
            origin,
            amount: Some(amount),
            currency: Some(currency),
            reference: new.reference,
            metadata: new.metadata,
            warnings: new.warnings,
            ..Payment::first(&account, &PaymentReport::new(number, PaymentStatus::Unknown), now)
        };
        let schedule = self.record(id).workings.schedule.as_ref();
        let one_off = schedule.filter(|_| origin != PaymentOrigin::Schedule);
        if let Some(owed) =
            one_off.and_then(|it| it.owed_period(self.schedule_rules(id).date_at(now)))
        {
            let message = format_args!(
                "still has to charge the period from {}, which this charge does not pay; collect \
                 that with the schedule's retry, or waive it",
                owed.first_day
            );
            payment.warnings.push(Warning::new("schedule", message));
        }
        let kept = resends.then(|| order.clone());
        let charge = ChargeWorkings { fingerprint, order: kept, ..ChargeWorkings::new(&key) };
        payment.workings.charge = Some(Box::new(charge));
        let call = self.record_call(&mut payment, order);
        let summary =
            format!("The provider was asked to charge {amount} {currency}, as {}.", payment.id);
        self.log(id, ActionKind::Charge, new.actor, summary);
        self.edit_charging(&account).count(now);
        self.save_payment(&mut payment);
        call
    }

    /// Records a second call of a charge that has succeeded, to test that the provider ignores a
    /// resend. `None` unless the account resends charges, and this one has been sent only once.
    pub fn repeat_charge(&mut self, new: NewCharge) -> Option<ChargeCall> {
        let (mut payment, id) = self.charge(&self.account(new.key.subscription), &new.number)?;
        let resends = self.rules(id).charges.as_ref().is_some_and(|rules| rules.resends);
        if !resends || payment.status != PaymentStatus::Succeeded || payment.charge()?.calls != 1 {
            return None;
        }
        let summary = format!("{} was sent again, to test the provider.", payment.id);
        self.log(id, ActionKind::Charge, new.actor, summary);
        let call = self.record_call(&mut payment, new.order);
        self.save_payment(&mut payment);
        Some(call)
    }

    /// Marks a call as under way. The caller must save the payment.
    pub(super) fn record_call(&self, payment: &mut Payment, order: ChargeOrder) -> ChargeCall {
        let ends_at = self.new_deadline(self.rulebook.of(&payment.account));
        let charge = payment.charge_mut();
        let attempt = charge.calls;
        charge.calls += 1;
        charge.step = Some(order.step);
        charge.call_ends_at = Some(ends_at);
        let (account, number) = (payment.account.clone(), payment.provider_id.clone());
        ChargeCall { account, payment: payment.id, number, order, attempt, ends_at }
    }

    /// A copy of the payment to change and save, if it is a charge, and its subscription.
    pub(super) fn charge(
        &self,
        account: &AccountName,
        number: &ProviderId,
    ) -> Option<(Payment, SubscriptionId)> {
        let payment = self.payment(account, number)?;
        Some((payment.clone(), payment.charge()?.key.subscription))
    }
}
