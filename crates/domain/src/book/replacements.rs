//! A subscription that replaces another, for a new card or phone.
//!
//! The two records name each other, and the store loads them together.

use super::Book;
use super::attention::AttentionReason;
use super::schedules::ScheduleEvents;
use crate::{
    ActionKind, Actor, AttentionCode, EventType, Periods, Record, Status, Subscription,
    SubscriptionId, Work,
};

/// Why a create cannot replace the subscription that it names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ReplaceRefusal {
    #[error("must be a subscription of the same account")]
    NotFound,
    #[error("is {0}, so it has nothing to take over")]
    NeverActive(Status),
    #[error("is charged by the provider itself, so subgate cannot take its charges over")]
    ByProvider,
    #[error("has been replaced already, by {0}")]
    Replaced(SubscriptionId),
}

impl Book<'_> {
    pub(super) fn check_replacement(&self, new: &Subscription) -> Result<(), ReplaceRefusal> {
        let Some(old) = new.replaces else { return Ok(()) };
        let found = self.get(old).filter(|old| old.subscription.account == new.account);
        let record = found.ok_or(ReplaceRefusal::NotFound)?;
        match record.subscription.replaced_by {
            Some(other) => Err(ReplaceRefusal::Replaced(other)),
            None if record.real_status() < Status::Active => {
                Err(ReplaceRefusal::NeverActive(record.real_status()))
            }
            None if self.rules(old).provider_charges(record) => Err(ReplaceRefusal::ByProvider),
            None => Ok(()),
        }
    }

    /// The subscription that has taken `id`'s place by now, which is `id` if none has.
    fn latest_replacement(&self, id: SubscriptionId) -> SubscriptionId {
        let next = |id: &SubscriptionId| {
            self.record(*id).subscription.replaced_by.filter(|next| self.entries.contains_key(next))
        };
        std::iter::successors(Some(id), next).last().unwrap_or(id)
    }

    /// Gives an active subscription the schedule and the covered days of the one that it replaces.
    /// While a renewal of that one has not settled, it waits: either might pay for the period.
    pub(super) fn take_over(&mut self, id: SubscriptionId) -> Option<ScheduleEvents> {
        let named =
            self.record(id).workings.predecessor.filter(|old| self.entries.contains_key(old))?;
        let old = self.latest_replacement(named);
        self.edit(old).workings.successor = Some(id);
        if self.record(old).workings.periods().is_awaiting() {
            return None;
        }
        let (rules, now) = (self.schedule_rules(id), self.now);
        let own = self.record(id).workings.periods();
        let periods = self.record(old).workings.periods().for_replacement(own, rules.date_at(now));
        let Record { subscription, workings } = self.edit(old);
        subscription.replaced_by = Some(id);
        let cancel_on = subscription.cancel_on.filter(|_| subscription.stopped_at.is_none());
        let running = workings.schedule.as_deref_mut().filter(|state| !state.has_ended());
        let state = running.map(|state| Box::new(state.hand_over(periods.clone(), rules, now)));
        let workings = &mut self.edit(id).workings;
        workings.periods = if state.is_none() { periods } else { Periods::default() };
        (workings.predecessor, workings.schedule) = (None, state);
        if self.has_attention(old, AttentionCode::SchedulePaused) {
            self.add_attention(id, &AttentionReason::PausedForCheck);
        }
        if cancel_on.is_some() {
            self.set_cancel_on(id, cancel_on);
        }
        self.log(id, ActionKind::Schedule, Actor::System, format!("It took over from {old}."));
        let events = self.change_schedule(id, |_, _, _| {});
        Some(events.unwrap_or_else(|| ScheduleEvents::none(id)).replacing(old))
    }

    /// Runs after the events of its replacement, so that a consumer never sees both without access.
    pub(super) fn retire(&mut self, old: SubscriptionId, new: SubscriptionId) {
        self.record_stop(old);
        self.log(old, ActionKind::Stop, Actor::System, format!("It was replaced by {new}."));
        self.announce_stop(old);
        self.schedule(&self.account(old), Work::Cancel { subscription: old }, Some(self.now));
    }

    /// Completes a replacement that was waiting for a renewal of `id`.
    pub(super) fn resume_replacement(&mut self, id: SubscriptionId) {
        let Record { subscription, workings } = self.record(id);
        let waiting = workings.successor.filter(|_| subscription.replaced_by.is_none());
        let ready = waiting
            .and_then(|new| Some(&self.entries.get(&new)?.record))
            .filter(|new| new.workings.predecessor.is_some() && new.may_have_schedule().is_ok());
        if let Some(new) = ready.filter(|_| !workings.periods().is_awaiting()) {
            self.announce(new.subscription.id, EventType::SubscriptionUpdated, new.status());
        }
    }

    /// Passes a late payment or a refund of a replaced subscription on to the one that has its days.
    pub(super) fn change_replacement(
        &mut self,
        id: SubscriptionId,
        change: impl FnOnce(&mut Periods),
    ) {
        let new = self.latest_replacement(id);
        if new != id {
            change(self.edit(new).workings.periods_mut());
            let events = self.change_schedule(new, |_, _, _| {});
            self.announce(new, EventType::SubscriptionUpdated, self.record(new).status());
            self.announce_schedule(events);
        }
    }
}
