//! Cancels, and the guard for a provider whose cancel names the customer.

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use crate::{
    ActionKind, Actor, Failure, FailureKind, Origin, Record, Report, Status, SubscriptionId, Work,
};

/// Why a cancel is not sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum CancelRefusal {
    #[error("the provider has given it no id, so there is nothing to cancel; release it instead")]
    NoProviderId,
    #[error("it is {0}, and the provider cannot cancel that")]
    WrongStatus(Status),
    #[error("another cancel of it is under way")]
    UnderWay,
    #[error("the provider cancels by phone number and charge type, and one of them is not known")]
    CustomerUnknown,
    #[error("the provider cancels by phone number, and would cancel {0}, which is newer")]
    NewerExists(SubscriptionId),
    #[error("the provider cancels by phone number, and could cancel {0}, which holds the number")]
    NumberHeld(SubscriptionId),
    #[error(
        "the provider cancels the newest subscription of a phone number, and {0} may be newer; import both with the time of their created_at"
    )]
    OrderUnknown(SubscriptionId),
    #[error("only a trigger gave it its status, and a cancel by phone number would cancel {0}")]
    OtherActive(SubscriptionId),
}

impl Book<'_> {
    /// Stops it, and records that a cancel is going out. Where the provider cancels by customer, the number's
    /// holder and the customer's live subscriptions must be loaded.
    pub fn begin_cancel(&mut self, id: SubscriptionId, actor: Actor) -> Result<(), CancelRefusal> {
        let (record, rules) = (self.record(id), self.rules(id));
        if record.subscription.provider_id.is_none() {
            return Err(CancelRefusal::NoProviderId);
        }
        if record.workings.call_ends_at.is_some() {
            return Err(CancelRefusal::UnderWay);
        }
        if rules.cancels_by_customer {
            self.guard(id)?;
            // No request may begin while the cancel could still hit it.
            self.hold_if_free(id);
        }
        self.edit(id).workings.call_ends_at = Some(self.new_deadline(rules));
        self.log(id, ActionKind::Cancel, actor, "The provider was asked to cancel it.");
        // Where subgate makes no charges, the cancel's own event is all that a consumer needs.
        if self.record_stop(id) && (rules.charges.is_some() || self.schedule_status(id).is_some()) {
            self.announce_stop(id);
        }
        Ok(())
    }

    fn guard(&self, id: SubscriptionId) -> Result<(), CancelRefusal> {
        let record = self.record(id);
        let account = &record.subscription.account;
        let (status, triggered) = (record.real_status(), record.subscription.triggered);
        if status != Status::Active && (status.is_ended() || !triggered) {
            return Err(CancelRefusal::WrongStatus(status));
        }
        let (phone, customer_id) = (record.phone(), record.non_phone_customer_id());
        let is_named = phone.is_some() || customer_id.is_some();
        let Some(charge_type) = record.workings.charge_type.as_ref().filter(|_| is_named) else {
            return Err(CancelRefusal::CustomerUnknown);
        };
        let same_customer = self.entries.values().map(|entry| &entry.record).filter(|other| {
            other.subscription.account == *account
                && other.non_phone_customer_id() == customer_id
                && (customer_id.is_some() || other.phone() == phone)
        });
        // An id that is not a phone has no hold, so any open request of that customer counts as
        // one.
        let open =
            same_customer.clone().find(|other| customer_id.is_some() && other.status().is_open());
        let holder = phone.and_then(|phone| self.holder(account, phone));
        if let Some(holder) = holder.or(open.map(|other| other.subscription.id)) {
            return Err(CancelRefusal::NumberHeld(holder));
        }
        let others = same_customer.filter(|other| {
            other.subscription.id != id
                && other.real_status() == Status::Active
                && other.workings.charge_type.as_ref().is_none_or(|theirs| theirs == charge_type)
        });
        let rivals = others.filter(|other| status != Status::Active || !is_newer(record, other));
        match rivals.max_by_key(|other| (is_newer(other, record), other.subscription.id)) {
            None => Ok(()),
            Some(other) => Err(match other.subscription.id {
                rival if status != Status::Active => CancelRefusal::OtherActive(rival),
                rival if is_newer(other, record) => CancelRefusal::NewerExists(rival),
                rival => CancelRefusal::OrderUnknown(rival),
            }),
        }
    }

    /// Records the reply to the cancel whose `call_ends_at` was `deadline`. The subscription that
    /// the reply names must be loaded if we have it.
    pub fn cancel_answered(
        &mut self,
        id: SubscriptionId,
        deadline: Option<Timestamp>,
        reply: Result<&Report, &Failure>,
    ) {
        // A reply that is recorded late must not free the number under a newer cancel.
        if self.record(id).workings.call_ends_at == deadline {
            self.edit(id).workings.call_ends_at = None;
            if !self.record(id).status().is_open() {
                self.free_hold(id);
            }
        }
        match reply {
            Ok(report) => self.take_cancel_reply(id, report),
            Err(failure) => self.take_cancel_failure(id, failure),
        }
    }

    fn take_cancel_reply(&mut self, id: SubscriptionId, reply: &Report) {
        let summary =
            format!("The provider answered that {} is {}.", reply.provider_id, reply.status);
        self.log(id, ActionKind::Reply, Actor::System, summary);
        let hit = self.apply_reply(id, reply);
        if hit != id {
            self.raise_attention(id, &AttentionReason::CancelMissed { hit });
        }
    }

    fn take_cancel_failure(&mut self, id: SubscriptionId, failure: &Failure) {
        self.log(id, ActionKind::Reply, Actor::System, failure.sentence("The cancel"));
        if failure.kind == FailureKind::Unknown && !self.record(id).real_status().is_ended() {
            self.raise_attention(id, &AttentionReason::CancelUnanswered);
            if self.rules(id).polls() {
                self.schedule(&self.account(id), Work::Poll { subscription: id }, Some(self.now));
            }
        }
    }

    /// Applies the reply to a call about `asked` to whichever subscription the reply names.
    pub(super) fn apply_reply(&mut self, asked: SubscriptionId, reply: &Report) -> SubscriptionId {
        let account = self.account(asked);
        let named = self.find(&account, &reply.provider_id).unwrap_or_else(|| {
            let provider = self.record(asked).subscription.provider.clone();
            self.discover(&account, &provider, reply)
        });
        self.apply_report(named, reply);
        named
    }
}

/// Whether `one` certainly began later. Of an import with no date, we know only that it began
/// before it was imported.
fn is_newer(one: &Record, other: &Record) -> bool {
    let is_imported = |record: &Record| record.subscription.origin == Origin::Import;
    if !is_imported(one) && !is_imported(other) {
        return one.subscription.id > other.subscription.id;
    }
    let began_at = |record: &Record| match is_imported(record) {
        true => record.workings.began_at,
        false => Some(record.subscription.created_at),
    };
    began_at(one) > began_at(other).or(Some(other.subscription.created_at))
}
