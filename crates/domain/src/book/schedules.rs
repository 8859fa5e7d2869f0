//! A subscription's schedule: starting, changing and ending it, with its task and its events.
//!
//! Every change goes through [`Book::change_schedule`]. `renewals` has the changes that charges make.

use jiff::Timestamp;
use jiff::civil::Date;

use super::Book;
use super::attention::AttentionReason;
use crate::schedule::{Notification, Wake};
use crate::string_enum::string_enum;
use crate::{
    ActionKind, Actor, AttentionCode, BillingPeriod, Event, EventData, EventType, Record, Schedule,
    ScheduleRefusal, ScheduleRules, ScheduleState, ScheduleStatus, ScheduleTerms, StallCause,
    Status, SubscriptionId, Warning, Work,
};

string_enum! {
    /// What a person can do to a schedule, apart from setting its terms.
    ScheduleAction {
        Pause = "pause",
        Resume = "resume",
        Retry = "retry",
        End = "end",
    }
}

/// The events that a change of schedule has yet to write. They follow the event that caused it.
#[must_use]
pub(super) struct ScheduleEvents {
    id: SubscriptionId,
    previous: Option<ScheduleStatus>,
    notifications: Vec<Notification>,
    /// Why the renewal is still due, where the change was its failure.
    cause: Option<StallCause>,
}

impl ScheduleEvents {
    pub fn with_cause(self, cause: Option<StallCause>) -> Self {
        Self { cause, ..self }
    }
}

impl<'r> Book<'r> {
    /// Starts a schedule, or applies new terms from its next period.
    pub fn set_schedule(
        &mut self,
        id: SubscriptionId,
        terms: &ScheduleTerms,
        actor: Actor,
    ) -> Result<(), ScheduleRefusal> {
        may_have_schedule(self.record(id))?;
        let (rules, now) = (self.schedule_rules(id), self.now);
        let state = match self.record(id).workings.schedule.as_deref().cloned() {
            Some(mut state) => state.change(terms, rules, now).map(|()| state)?,
            None if terms.has_first_date() => ScheduleState::new(id, terms, rules, now),
            None => return Err(ScheduleRefusal::FirstDateMissing),
        };
        let Schedule { amount, currency, interval, .. } = state.view(rules);
        let summary = format!("The schedule was set to {amount} {currency} {interval}.");
        self.warn_of_repeated_checkout(id, &state);
        self.replace_schedule(id, state, actor, &summary);
        Ok(())
    }

    /// An action that has been done already changes nothing.
    pub fn act_on_schedule(
        &mut self,
        id: SubscriptionId,
        action: ScheduleAction,
        actor: Actor,
    ) -> Result<(), ScheduleRefusal> {
        if action == ScheduleAction::End && self.record(id).workings.planned_schedule.is_some() {
            self.edit(id).workings.planned_schedule = None;
            let summary = "The schedule was dropped before it started.";
            self.log(id, ActionKind::Schedule, actor, summary);
            return Ok(());
        }
        let stored = self.record(id).workings.schedule.as_deref();
        let mut state = stored.ok_or(ScheduleRefusal::NoSchedule)?.clone();
        let (rules, now) = (self.schedule_rules(id), self.now);
        let summary = match action {
            ScheduleAction::Pause => state.pause().map(|()| "The schedule was paused.")?,
            ScheduleAction::Resume => {
                state.resume(rules, now).map(|()| "The schedule was resumed.")?
            }
            ScheduleAction::Retry => state.retry(rules, now).map(|()| "A retry was asked for.")?,
            ScheduleAction::End => {
                state.end();
                "The schedule was ended."
            }
        };
        if action == ScheduleAction::Retry {
            self.clear_attention(id, AttentionCode::PeriodSkipped);
            if matches!(self.stall_cause(id), Some(StallCause::LookUp(_))) {
                self.set_stall_cause(id, StallCause::LookUpWaived);
            }
        }
        self.replace_schedule(id, state, actor, summary);
        Ok(())
    }

    /// Makes a paused schedule from the plan, or moves the dates of one that an import made. It
    /// writes no event, since nothing is charged yet.
    pub(super) fn import_schedule(
        &mut self,
        id: SubscriptionId,
        next_charge_on: Date,
    ) -> Result<(), ScheduleRefusal> {
        if self.record(id).workings.schedule.is_none() {
            let terms = ScheduleTerms::of_plan(&self.record(id).subscription.plan, self.rules(id))?;
            let rules = self.schedule_rules(id);
            let state = ScheduleState::imported(id, terms, next_charge_on, rules, self.now);
            self.edit(id).workings.schedule = Some(Box::new(state));
        }
        drop(
            self.change_schedule(id, |state, rules, now| {
                state.start_on(next_charge_on, rules, now)
            }),
        );
        Ok(())
    }

    /// Runs a schedule's task when no charge is due: a notice, a skip or the end.
    pub fn advance_schedule(&mut self, id: SubscriptionId) {
        let events =
            self.follow_subscription(id).or_else(|| self.change_schedule(id, |_, _, _| {}));
        self.announce_schedule(events);
    }

    /// Starts the schedule that a create asked for, once the provider says that the subscription is
    /// active. Ends a schedule whose subscription is stopped or no longer active.
    pub(super) fn follow_subscription(&mut self, id: SubscriptionId) -> Option<ScheduleEvents> {
        let record = self.record(id);
        if let Some(state) = &record.workings.schedule {
            let is_over =
                record.subscription.stopped_at.is_some() || record.real_status() != Status::Active;
            let must_end = is_over && state.status() != ScheduleStatus::Ended;
            return must_end.then(|| self.change_schedule(id, |state, _, _| state.end()))?;
        }
        record.workings.planned_schedule.as_ref().filter(|_| may_have_schedule(record).is_ok())?;
        let terms = self.edit(id).workings.planned_schedule.take()?;
        let mut state = ScheduleState::new(id, &terms, self.schedule_rules(id), self.now);
        let Record { subscription, workings } = self.record(id);
        if workings.paid_at_checkout && !terms.has_first_date() {
            state.count_first_period_as_paid();
        }
        // Before the restore it may have started on another day, and so with other order numbers.
        let may_have_started = !terms.has_first_date()
            && Some(subscription.created_at) < self.charging(&subscription.account).restored_at;
        if may_have_started {
            let summary =
                "The schedule starts paused: it may have been charged before the restore.";
            self.log(id, ActionKind::Schedule, Actor::System, summary);
        }
        self.warn_of_repeated_checkout(id, &state);
        self.edit(id).workings.schedule = Some(Box::new(state));
        // Both tell a person to check the subscription before it is charged.
        let needs_a_person = [AttentionCode::Revived, AttentionCode::ConflictingReports]
            .into_iter()
            .any(|code| self.has_attention(id, code));
        let pause = match may_have_started {
            true => Some(AttentionReason::PausedAfterRestore),
            false => needs_a_person.then_some(AttentionReason::PausedForCheck),
        };
        pause.iter().for_each(|reason| _ = self.add_attention(id, reason));
        self.change_schedule(id, |state, _, _| {
            if pause.is_some() {
                _ = state.pause();
            }
        })
    }

    fn warn_of_repeated_checkout(&mut self, id: SubscriptionId, state: &ScheduleState) {
        const FIELD: &str = "schedule.first_charge_on";
        let Record { subscription, workings } = self.record(id);
        let Some(paid_at) = subscription.activated_at.filter(|_| workings.paid_at_checkout) else {
            return;
        };
        let repeats = state.repeats_checkout_on(self.schedule_rules(id).date_at(paid_at));
        let message = "is in the period that the customer paid for at the checkout";
        let warnings = &mut self.edit(id).subscription.warnings;
        warnings.retain(|warning| warning.field != FIELD);
        warnings.extend(repeats.then(|| Warning::new(FIELD, message)));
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
            true if doubts_the_date => Vec::new(),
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
        Some(ScheduleEvents { id, previous, notifications, cause: None })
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
        let Some(ScheduleEvents { id, previous, notifications, cause }) = events else { return };
        let missed = notifications.iter().rev().find_map(|notification| match notification {
            Notification::Missed(period) => Some(*period),
            _ => None,
        });
        let status = self.schedule_status(id);
        let changed = status.filter(|_| status != previous).map(EventType::Schedule);
        // No event follows `schedule.ended`.
        let (first, last) =
            if status == Some(ScheduleStatus::Ended) { (None, changed) } else { (changed, None) };
        let periods = notifications.into_iter().map(|notification| match notification {
            Notification::Upcoming(period) => (EventType::ScheduleUpcoming, Some(period)),
            Notification::Skipped(period) | Notification::Missed(period) => {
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
    }

    pub(super) fn schedule_status(&self, id: SubscriptionId) -> Option<ScheduleStatus> {
        self.record(id).subscription.schedule.as_ref().map(|schedule| schedule.status)
    }

    fn replace_schedule(
        &mut self,
        id: SubscriptionId,
        mut new: ScheduleState,
        actor: Actor,
        summary: &str,
    ) {
        if self.record(id).workings.schedule.as_deref() == Some(&new) {
            return;
        }
        self.log(id, ActionKind::Schedule, actor, summary);
        let previous = self.schedule_status(id);
        // Nobody chose the pause of an import, or one that subgate made, to give periods up.
        let is_imported =
            self.record(id).subscription.schedule.as_ref().is_some_and(|it| it.imported);
        let is_running = matches!(previous, Some(ScheduleStatus::Active | ScheduleStatus::PastDue));
        if !is_running && !is_imported && !self.has_attention(id, AttentionCode::SchedulePaused) {
            new.excuse_missed_periods(self.schedule_rules(id).date_at(self.now));
        }
        self.edit(id).workings.schedule.get_or_insert_with(|| Box::new(new.clone()));
        let events = self.change_schedule(id, |state, _, _| *state = new);
        if self.schedule_status(id) == previous {
            self.write_schedule_event(id, EventType::ScheduleUpdated, previous, None);
        }
        self.announce_schedule(events);
    }

    fn write_schedule_event(
        &mut self,
        id: SubscriptionId,
        kind: EventType,
        previous: Option<ScheduleStatus>,
        period: Option<BillingPeriod>,
    ) {
        let data = EventData {
            subscription: Some(self.record(id).subscription.clone()),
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

pub(super) fn may_have_schedule(
    Record { subscription, .. }: &Record,
) -> Result<(), ScheduleRefusal> {
    match subscription.status {
        _ if subscription.stopped_at.is_some() => Err(ScheduleRefusal::Stopped),
        Status::Active if subscription.triggered => Err(ScheduleRefusal::Triggered),
        Status::Active => Ok(()),
        status => Err(ScheduleRefusal::NotActive(status)),
    }
}
