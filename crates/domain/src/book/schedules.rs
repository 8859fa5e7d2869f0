//! A subscription's schedule: its start and end, its task and its events.
//!
//! Every change goes through [`Book::change_schedule`]. `schedule_requests` has the changes that
//! people make, and `renewals` those that charges make.

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use crate::schedule::{Notification, PausedBy, Wake};
use crate::{
    ActionKind, Actor, AttentionCode, BillingPeriod, Event, EventData, EventType, Record,
    ScheduleRules, ScheduleState, ScheduleStatus, StallCause, Status, SubscriptionId, Work,
};

/// The events that a change of schedule has yet to write. They follow the event that caused it.
#[must_use]
pub(super) struct ScheduleEvents {
    id: SubscriptionId,
    previous: Option<ScheduleStatus>,
    notifications: Vec<Notification>,
    /// Why the renewal is still due, where the change was its failure.
    cause: Option<StallCause>,
    /// The subscription that this one has just taken over from.
    replaced: Option<SubscriptionId>,
}

impl ScheduleEvents {
    pub(super) fn none(id: SubscriptionId) -> Self {
        Self { id, previous: None, notifications: Vec::new(), cause: None, replaced: None }
    }

    pub(super) fn replacing(self, old: SubscriptionId) -> Self {
        Self { replaced: Some(old), ..self }
    }

    pub(super) fn with_cause(self, cause: Option<StallCause>) -> Self {
        Self { cause, ..self }
    }
}

impl<'r> Book<'r> {
    /// Runs a schedule's task when no charge is due: a notice, a skip or the end.
    pub fn advance_schedule(&mut self, id: SubscriptionId) {
        let events =
            self.follow_subscription(id).or_else(|| self.change_schedule(id, |_, _, _| {}));
        self.announce_schedule(events);
    }

    /// Starts what a create asked for, once the provider says that the subscription is active. Ends
    /// a schedule whose subscription is stopped or no longer active.
    pub(super) fn follow_subscription(&mut self, id: SubscriptionId) -> Option<ScheduleEvents> {
        let (record, rules, now) = (self.record(id), self.schedule_rules(id), self.now);
        let is_active = record.real_status() == Status::Active;
        if let Some(state) = &record.workings.schedule {
            let is_over = record.subscription.stopped_at.is_some() || !is_active;
            let must_end = is_over && !state.has_ended();
            return must_end
                .then(|| self.change_schedule(id, |it, _, _| it.end(rules.date_at(now))))?;
        }
        if is_active && (record.workings.paid_at_checkout || record.workings.trial.is_some()) {
            self.edit(id).cover_checkout(rules, now);
        }
        let record = Some(self.record(id)).filter(|it| it.may_have_schedule().is_ok())?;
        let Some(terms) = record.workings.planned_schedule.clone() else {
            return self.take_over(id);
        };
        let subscription = &record.subscription;
        let mut state = ScheduleState::start(record, &terms, rules, now);
        // Before the restore it may have started on another day, and so with other order numbers.
        let may_have_started = terms.first_charge_on().is_none()
            && Some(subscription.created_at) < self.charging(&subscription.account).restored_at;
        if may_have_started {
            let summary =
                "The schedule starts paused: it may have been charged before the restore.";
            self.log(id, ActionKind::Schedule, Actor::System, summary);
        }
        // Both tell a person to check the subscription before it is charged.
        let needs_a_person = [AttentionCode::Revived, AttentionCode::ConflictingReports]
            .into_iter()
            .any(|code| self.has_attention(id, code));
        let pause = match may_have_started {
            true => Some(AttentionReason::PausedAfterRestore),
            false => needs_a_person.then_some(AttentionReason::PausedForCheck),
        };
        if let Some(reason) = pause {
            self.add_attention(id, &reason);
            _ = state.pause(PausedBy::Subgate);
        }
        self.edit(id).workings.set_schedule(state);
        self.change_schedule(id, |_, _, _| {})
    }

    /// Applies `change` and whatever has fallen due, then updates the subscription's `schedule` and
    /// the task. `None` if there is no schedule.
    pub(super) fn change_schedule(
        &mut self,
        id: SubscriptionId,
        change: impl FnOnce(&mut ScheduleState, &ScheduleRules, Timestamp),
    ) -> Option<ScheduleEvents> {
        let (rules, now, account) = (self.schedule_rules(id), self.now, self.account(id));
        let (owed, previous) = (self.owed(id), self.schedule_status(id));
        let doubts_the_date = self.doubts_the_date(&account);
        let is_paused = doubts_the_date || self.charging(&account).pause.is_some();
        let state = self.edit(id).workings.schedule.as_deref_mut()?;
        change(state, rules, now);
        let notifications = match is_paused {
            true if doubts_the_date => state.take_notifications(),
            true => state.advance_in_pause(rules, now),
            false => state.advance(rules, now),
        };
        let wake = if is_paused { state.wake_in_pause(rules, now) } else { state.wake(rules, now) };
        let status = state.status();
        if status != ScheduleStatus::Paused {
            self.clear_attention(id, AttentionCode::SchedulePaused);
        }
        if status == ScheduleStatus::Ended {
            self.clear_attention(id, AttentionCode::DuplicateSchedule);
        }
        if !doubts_the_date || self.record(id).workings.stall.is_some() {
            self.track_stall(id, owed);
        }
        self.show_schedule(id);
        let (work, due_at) = match wake {
            Some(Wake::Charge(at)) => (Work::Renewal { subscription: id }, Some(at)),
            Some(Wake::Timer(at)) => (Work::ScheduleTimer { subscription: id }, Some(at)),
            None => (Work::ScheduleTimer { subscription: id }, None),
        };
        self.schedule(&account, work, due_at);
        Some(ScheduleEvents { previous, notifications, ..ScheduleEvents::none(id) })
    }

    /// Brings the subscription's `schedule` up to date.
    pub(super) fn show_schedule(&mut self, id: SubscriptionId) {
        let (rules, now) = (self.schedule_rules(id), self.now);
        let Record { subscription, workings } = self.edit(id);
        let mut shown = workings.schedule.as_ref().map(|state| state.view(rules));
        let is_blocked = workings.stall.as_ref().is_some_and(|stall| stall.blocked);
        if let Some(stuck) = shown.as_mut().filter(|it| is_blocked && it.awaiting_payment) {
            stuck.next_charge_at = None;
        }
        if shown != subscription.schedule {
            (subscription.schedule, subscription.updated_at) = (shown, now);
        }
    }

    pub(super) fn announce_schedule(&mut self, events: Option<ScheduleEvents>) {
        let Some(ScheduleEvents { id, previous, notifications, cause, replaced }) = events else {
            return;
        };
        let missed = notifications.iter().rev().find_map(|notification| match notification {
            Notification::Missed(period) => Some(*period),
            _ => None,
        });
        let status = self.schedule_status(id);
        let changed = status.filter(|_| status != previous).map(EventType::Schedule);
        // The periods that an end gives up come before `schedule.ended`.
        let (first, last) =
            if status == Some(ScheduleStatus::Ended) { (None, changed) } else { (changed, None) };
        let periods = notifications.into_iter().map(|notification| match notification {
            Notification::Upcoming(period) => (EventType::ScheduleUpcoming, Some(period)),
            Notification::Missed(period) | Notification::GivenUp(period) => {
                (EventType::ScheduleSkipped, Some(period))
            }
        });
        let [first, last] = [first, last].map(|kind| kind.map(|kind| (kind, None)));
        let mut announced = previous;
        for (kind, period) in first.into_iter().chain(periods).chain(last) {
            self.write_schedule_event(id, kind, announced, period);
            if period.is_none() {
                announced = status;
            }
        }
        if let Some(period) = missed {
            self.renew_attention(id, &AttentionReason::PeriodSkipped(period));
        } else if let Some(cause) = cause {
            self.renewal_stalled(id, cause);
        }
        self.announce_access(id);
        match replaced {
            Some(old) => self.retire(old, id),
            None => self.resume_replacement(id),
        }
    }

    pub(super) fn schedule_status(&self, id: SubscriptionId) -> Option<ScheduleStatus> {
        self.record(id).subscription.schedule.as_ref().map(|schedule| schedule.status)
    }

    pub(super) fn write_schedule_event(
        &mut self,
        id: SubscriptionId,
        kind: EventType,
        previous: Option<ScheduleStatus>,
        period: Option<BillingPeriod>,
    ) {
        let data = EventData {
            subscription: Some(self.announced(id)),
            previous_status: previous.map(|status| status.to_string()),
            period,
            ..EventData::default()
        };
        self.events.push(Event::new(&self.account(id), kind, id.to_string(), data, self.now));
    }

    pub(super) fn schedule_rules(&self, id: SubscriptionId) -> &'r ScheduleRules {
        self.rulebook.schedules_of(&self.record(id).subscription.account)
    }
}
