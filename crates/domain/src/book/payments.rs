//! Payments: their own ladder, and their link to a subscription.

use super::Book;
use super::ladder::step;
use super::notices::{explained, parked};
use crate::{
    AccountName, Event, EventData, EventType, Outcome, Payment, PaymentId, PaymentReport, Status,
    SubscriptionId, Verdict,
};

#[derive(Debug)]
pub(super) struct Entry {
    payment: Payment,
    changed: bool,
}

impl Entry {
    pub(super) fn into_changed(self) -> Option<Payment> {
        self.changed.then_some(self.payment)
    }
}

impl Book<'_> {
    /// Adds stored payments. The subscriptions that they are linked to must be loaded too.
    pub fn load_payments(&mut self, payments: impl IntoIterator<Item = Payment>) {
        for payment in payments {
            let key = (payment.account.clone(), payment.provider_id.clone());
            self.payments.entry(key).or_insert(Entry { payment, changed: false });
        }
    }

    pub fn pay(&mut self, account: &AccountName, report: &PaymentReport) -> Verdict {
        let key = (account.clone(), report.provider_id.clone());
        let known = self.payments.get(&key).map(|entry| &entry.payment);
        let owner = known
            .and_then(|payment| payment.subscription_id)
            .or_else(|| self.payer(account, report));
        // Consumers must hear of a subscription before they hear of its payment.
        if let Some(create) = owner.filter(|id| self.record(*id).status() == Status::Creating) {
            return parked(create);
        }
        let previous = known.map(|payment| payment.status);
        let outcome = step(previous, Some(report.status));
        if outcome == Outcome::Applied {
            let payment = Payment {
                id: known.map_or_else(|| PaymentId::new(self.now), |payment| payment.id),
                account: account.clone(),
                provider_id: report.provider_id.clone(),
                subscription_id: owner,
                status: report.status,
                provider_status: report.provider_status.clone(),
                amount: report.amount.or(known.and_then(|payment| payment.amount)),
                currency: report.currency.or(known.and_then(|payment| payment.currency)),
                created_at: known.map_or(self.now, |payment| payment.created_at),
                updated_at: self.now,
            };
            let subject = owner.map_or_else(|| payment.id.to_string(), |id| id.to_string());
            let data = EventData {
                subscription: owner.map(|id| self.record(id).subscription.clone()),
                previous_status: previous.map(|status| status.to_string()),
                payment: Some(payment.clone()),
                notice: None,
            };
            self.events.push(Event::new(
                account,
                EventType::Payment(report.status),
                subject,
                data,
                self.now,
            ));
            self.payments.insert(key, Entry { payment, changed: true });
        } else if let Some(entry) =
            self.payments.get_mut(&key).filter(|entry| entry.payment.subscription_id != owner)
        {
            // Its subscription was not known when it was announced.
            entry.payment.subscription_id = owner;
            entry.changed = true;
        }
        Verdict {
            subscription: owner,
            ..explained(outcome, report.status, previous.unwrap_or(report.status))
        }
    }

    fn payer(&self, account: &AccountName, report: &PaymentReport) -> Option<SubscriptionId> {
        let by_id = report.subscription.as_ref().and_then(|named| self.find(account, named));
        by_id.or_else(|| self.claimant(account, report.reference.as_deref()?))
    }
}
