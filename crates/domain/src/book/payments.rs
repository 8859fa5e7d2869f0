//! The book's payments: applying reports, linking them to a subscription, and announcing them.

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use super::declared::Row;
use super::notices::{parked, verdict_with_reason};
use super::transitions::compare_status;
use crate::{
    AccountName, AttentionCode, Delivery, Event, EventData, EventType, Outcome, Payment,
    PaymentOrigin, PaymentReport, PaymentStatus, ProviderId, RefundOrigin, Share, Status,
    SubscriptionId, Verdict, Work,
};

pub(super) const ASKED_ABOUT_PAYMENT: &str = "The provider was asked about the payment.";

/// A loaded payment, with what is needed to save it.
#[derive(Debug)]
pub(super) struct Entry {
    payment: Payment,
    changed: bool,
    /// What the stored totals have of it.
    counted: Vec<Share>,
}

impl Entry {
    /// The shares that bring the stored totals up to date.
    pub(super) fn changed_shares(&self) -> Vec<(AccountName, Timestamp, Share)> {
        let Self { payment, counted, .. } = self;
        if payment.shares().eq(counted.iter().copied()) {
            return Vec::new();
        }
        let shares = counted.iter().map(|share| share.negated()).chain(payment.shares());
        shares.map(|share| (payment.account.clone(), payment.id.made_at(), share)).collect()
    }

    pub(super) fn into_changed(self) -> Option<Payment> {
        self.changed.then_some(self.payment)
    }
}

impl Book<'_> {
    /// Adds stored payments. The subscriptions that they are linked to must be loaded too.
    pub fn load_payments(&mut self, payments: impl IntoIterator<Item = Payment>) {
        for payment in payments {
            if self.loaded_payment(&payment.account, &payment.provider_id).is_none() {
                let counted = payment.shares().collect();
                self.enter_payment(Entry { payment, changed: false, counted });
            }
        }
    }

    pub fn payment(&self, account: &AccountName, provider_id: &ProviderId) -> Option<&Payment> {
        let found = self.loaded_payment(account, provider_id);
        self.looked_for(found, || Row::Payment(provider_id.clone()))
    }

    /// As [`Self::payment`], for a new payment, whose unique index refuses it if it is not new.
    pub(super) fn loaded_payment(
        &self,
        account: &AccountName,
        provider_id: &ProviderId,
    ) -> Option<&Payment> {
        self.payments.get(&(account.clone(), provider_id.clone())).map(|entry| &entry.payment)
    }

    /// Removes what may name a person from every loaded payment of an erased subscription.
    #[deprecated(since = "0.3.0", note = "use `Payment::erase`")]
    pub fn erase_payments(&mut self) {
        for Entry { payment, changed, .. } in self.payments.values_mut() {
            let owner = payment.subscription_id.and_then(|id| self.entries.get(&id));
            if owner.is_some_and(|owner| owner.record.workings.erased) {
                payment.erase();
                *changed = true;
            }
        }
    }

    fn enter_payment(&mut self, entry: Entry) {
        let Payment { account, provider_id, .. } = &entry.payment;
        if let Some(charge) = entry.payment.charge() {
            self.charge_numbers.insert(charge.key.clone(), provider_id.clone());
        }
        self.payments.insert((account.clone(), provider_id.clone()), entry);
    }

    /// Removes a charge that was never announced, with its task.
    pub(super) fn remove_payment(
        &mut self,
        account: &AccountName,
        provider_id: &ProviderId,
    ) -> Option<Payment> {
        let payment = self.payments.remove(&(account.clone(), provider_id.clone()))?.payment;
        self.removed_payments.push(payment.id);
        self.schedule(account, Work::check_of(&payment, payment.charge()?), None);
        Some(payment)
    }

    /// Applies the answer to a look-up that was sent at `asked_at`.
    pub fn payment_looked_up(
        &mut self,
        account: &AccountName,
        report: &PaymentReport,
        asked_at: Timestamp,
    ) -> Verdict {
        let (known, now) = (self.payment(account, &report.provider_id), self.now);
        if report.refund.is_some() && known.is_some_and(|known| self.is_refunding(known)) {
            let reason = "It may be about a refund whose call has not been answered yet.";
            return Verdict::new(Outcome::Parked, Some(reason.to_owned()));
        }
        self.apply_to_payment(account, report, |payment| {
            if let Some(refund) = &report.refund {
                payment.record_refund(refund, asked_at, now);
            }
            if payment.workings.looked_up_at <= Some(asked_at) {
                payment.take_listed_refunds(report, now);
                payment.take_look_up(report, asked_at);
            }
        })
    }

    /// Clears the payment's `attention`. `None` if it is not loaded.
    pub fn dismiss_payment(
        &mut self,
        account: &AccountName,
        provider_id: &ProviderId,
    ) -> Option<&Payment> {
        let entry = self.payments.get_mut(&(account.clone(), provider_id.clone()))?;
        if !entry.payment.attention.is_empty() {
            entry.payment.attention.clear();
            entry.payment.updated_at = self.now;
            entry.changed = true;
        }
        // Its schedule still waits for it, and must not do so in silence.
        let Payment { origin, status, subscription_id, .. } = entry.payment;
        if origin == PaymentOrigin::Schedule && status.is_open() {
            self.block_renewal(subscription_id?);
        }
        self.payment(account, provider_id)
    }

    /// The provider is asked when a webhook is not enough: it is unconfirmed, it lacks the amount
    /// of the payment or of a partial refund, it lacks the cause of a charge's decline, or it reports
    /// a failure after a success.
    pub(super) fn payment_webhook(
        &mut self,
        delivery: &Delivery,
        report: &PaymentReport,
    ) -> Verdict {
        let looks_up = self.rulebook.of(&delivery.account).looks_up_payments;
        let ours = self.payment(&delivery.account, &report.provider_id).map(|known| known.status);
        let is_news = Some(report.status) > ours;
        let claims_an_end = !report.status.is_open() || report.error.is_some();
        let may_change_it = is_news || ours.is_some_and(PaymentStatus::is_open);
        let must_confirm = looks_up && report.unconfirmed && claims_an_end && may_change_it;
        let (said, is_refund) = (report.status, report.partly_refunded);
        let (pending, cause) = (PaymentStatus::Pending, &report.error);
        let report = &match must_confirm {
            true => PaymentReport { status: pending, provider_status: None, ..report.clone() },
            false => report.clone(),
        };
        let mut in_question = report.partly_refunded || must_confirm;
        let verdict = self.apply_to_payment(&delivery.account, report, |payment| {
            if must_confirm {
                payment.workings.unconfirmed_error.clone_from(cause);
            }
            let lacks_cause = said == PaymentStatus::Failed
                && payment.charge().is_some()
                && payment.error.as_ref().is_none_or(|error| error.code.is_none());
            in_question |= is_news && (payment.amount.is_none() || lacks_cause);
            let known = payment.workings.latest_webhook;
            let latest = known.max(report.event_time.map(|time| (time, report.status)));
            payment.workings.latest_webhook = latest;
            let failed_last = match (report.status, latest) {
                (PaymentStatus::Failed, Some((newest, _))) => {
                    report.event_time.is_none_or(|time| time == newest)
                }
                (status, None) | (_, Some((_, status))) => status == PaymentStatus::Failed,
            };
            if failed_last && payment.is_disputed_by_failure() {
                in_question = true;
                payment.workings.claim = None;
                if !looks_up {
                    payment.flag(&AttentionReason::PaymentDisputed);
                }
            }
        });
        if in_question
            && verdict.outcome != Outcome::Parked
            && self.ask_about_payment(delivery, &report.provider_id)
        {
            if !said.is_open() {
                self.note_claim(&delivery.account, &report.provider_id, said, is_refund);
            }
            let reason = Some(ASKED_ABOUT_PAYMENT.to_owned());
            return Verdict { outcome: Outcome::Applied, reason, ..verdict };
        }
        verdict
    }

    /// Schedules a look-up. False if the account has no credentials for one.
    pub(super) fn ask_about_payment(&mut self, delivery: &Delivery, payment: &ProviderId) -> bool {
        let looks_up = self.rulebook.of(&delivery.account).looks_up_payments;
        if looks_up {
            let work = Work::PaymentLookup { provider_id: payment.clone(), delivery: delivery.id };
            self.schedule(&delivery.account, work, Some(self.now));
        }
        looks_up
    }

    /// Takes the report, lets `amend` add what depends on its source, and announces any change.
    pub(crate) fn apply_to_payment(
        &mut self,
        account: &AccountName,
        report: &PaymentReport,
        amend: impl FnOnce(&mut Payment),
    ) -> Verdict {
        let known = self.payment(account, &report.provider_id);
        let owner = known
            .and_then(|payment| payment.subscription_id)
            .or_else(|| self.payer(account, report));
        // A subscription's first event must come before the event of its payment.
        if let Some(create) = owner.filter(|id| self.record(*id).status() == Status::Creating) {
            return parked(create);
        }
        let mut payment =
            known.cloned().unwrap_or_else(|| Payment::first(account, report, self.now));
        payment.subscription_id = owner;
        payment.take_report(report);
        amend(&mut payment);
        let (total, listed) = (report.refunded_amount, &report.listed_refunds);
        payment.total_refunds(total, RefundOrigin::Provider, listed, self.now);

        let previous = known.map(|known| known.status);
        let outcome = match self.save_payment(&mut payment) {
            true => Outcome::Applied,
            false => compare_status(previous, Some(report.status)),
        };
        Verdict {
            subscription: owner,
            ..verdict_with_reason(outcome, report.status, previous.unwrap_or(report.status))
        }
    }

    /// Keeps a changed copy of a payment, and announces the change. True if there was an event.
    pub(super) fn save_payment(&mut self, payment: &mut Payment) -> bool {
        payment.clear_open_charge_state();
        payment.clear_open_refund_state();
        let is_paid = payment.status >= PaymentStatus::Succeeded;
        payment.paid_at = is_paid.then(|| payment.paid_at.unwrap_or(self.now));
        if payment.status != PaymentStatus::Succeeded {
            payment.unflag(AttentionCode::PaidTwice);
        }
        if payment.subscription_id.is_some_and(|id| self.record(id).workings.erased) {
            payment.erase();
        }
        let known = self.loaded_payment(&payment.account, &payment.provider_id);
        if known == Some(payment) {
            return false;
        }
        let announced = known.filter(|known| known.is_announced());
        let previous = announced.map(|known| known.status);
        let kind = match announced {
            Some(known) if known.status == payment.status => {
                payment.is_update_of(known).then_some(EventType::PaymentUpdated)
            }
            None if payment.status == PaymentStatus::Unknown && payment.is_in_flight() => None,
            _ => Some(EventType::Payment(payment.status)),
        };
        let linked =
            known.filter(|known| known.subscription_id.is_some()).map(|known| known.status);
        // A payment that is only linked now was settled earlier.
        let first_seen_at =
            known.is_none_or(|known| known.status == payment.status).then_some(payment.created_at);
        let settled_at =
            payment.paid_at.or(first_seen_at).map_or(self.now, |time| time.min(self.now));
        let had_requests = known.is_some_and(|known| !known.workings.requested_refunds.is_empty());
        let refund_statuses = payment.new_refund_statuses(known);
        if known.is_none_or(|known| known.status.is_open()) {
            self.schedule_check(payment);
        }
        if had_requests || !payment.workings.requested_refunds.is_empty() {
            self.schedule_refund_check(payment);
        }
        let mut schedule_events = self.settle_provider_payment(payment, linked, settled_at);
        if let Some(kind) = kind {
            payment.updated_at = self.now;
            payment.workings.charge.iter_mut().for_each(|charge| charge.announced = true);
            schedule_events = schedule_events.or_else(|| self.settle_renewal(payment, previous));
            self.announce_payment(payment, kind, previous);
            self.refund_statuses.extend(refund_statuses);
        }
        self.announce_schedule(schedule_events);
        let stored = self.payments.remove(&(payment.account.clone(), payment.provider_id.clone()));
        let counted = stored.map(|stored| stored.counted).unwrap_or_default();
        self.enter_payment(Entry { payment: payment.clone(), changed: true, counted });
        kind.is_some()
    }

    fn announce_payment(
        &mut self,
        payment: &Payment,
        kind: EventType,
        previous: Option<PaymentStatus>,
    ) {
        let owner = payment.subscription_id;
        let subject = owner.map_or_else(|| payment.id.to_string(), |id| id.to_string());
        let data = EventData {
            subscription: owner.map(|id| self.announced(id)),
            previous_status: previous.map(|status| status.to_string()),
            payment: Some(payment.clone()),
            ..EventData::default()
        };
        self.events.push(Event::new(&payment.account, kind, subject, data, self.now));
    }

    fn payer(&self, account: &AccountName, report: &PaymentReport) -> Option<SubscriptionId> {
        let by_id = report.subscription.as_ref().and_then(|named| self.find(account, named));
        by_id.or_else(|| self.with_reference(account, report.reference.as_deref()?))
    }
}
