//! What a person asks of a schedule.

use super::Book;
use crate::schedule::PausedBy;
use crate::string_enum::string_enum;
use crate::{
    ActionKind, Actor, AttentionCode, EventType, FirstDates, Schedule, ScheduleChange,
    ScheduleRefusal, ScheduleState, ScheduleTerms, StallCause, SubscriptionId, Warning,
};

string_enum! {
    /// What a person can do to a schedule, apart from setting its terms.
    ScheduleAction {
        Pause = "pause",
        Resume = "resume",
        Retry = "retry",
        End = "end",
        /// A retry that begins a new period today.
        Restart = "restart",
    }
}

impl Book<'_> {
    /// Starts a schedule, or applies new terms from its next period.
    pub fn set_schedule(
        &mut self,
        id: SubscriptionId,
        terms: &ScheduleTerms,
        actor: Actor,
    ) -> Result<(), ScheduleRefusal> {
        let (record, rules, now) = (self.record(id), self.schedule_rules(id), self.now);
        record.may_have_schedule()?;
        let charging = self.charging(&record.subscription.account);
        let dates = FirstDates::new(record, charging, self.rules(id), rules, now);
        let state = match record.workings.schedule.as_deref().cloned() {
            Some(mut state) => state.set(terms, dates, rules, now).map(|()| state)?,
            None => {
                let first =
                    dates.check(terms.first_charge_on(), None, record.workings.periods())?;
                let mut state = ScheduleState::start(record, terms, rules, now);
                if first < Some(dates.today) {
                    state.charge_next_now(rules, now);
                }
                state
            }
        };
        let Schedule { amount, currency, interval, .. } = state.view(rules);
        let summary = format!("The schedule was set to {amount} {currency} {interval}.");
        // Version 0.2.0 only warned of a first date within the checkout's period.
        let warnings = &mut self.edit(id).subscription.warnings;
        warnings.retain(|warning| warning.field != "schedule.first_charge_on");
        self.replace_schedule(id, state, actor, &summary);
        Ok(())
    }

    /// Changes some of a schedule's terms. The warnings say where the result is not as asked.
    pub fn patch_schedule(
        &mut self,
        id: SubscriptionId,
        change: &ScheduleChange,
        actor: Actor,
    ) -> Result<Vec<Warning>, ScheduleRefusal> {
        let (mut state, rules) = (self.schedule_state(id)?, self.schedule_rules(id));
        let warnings = state.patch(change, rules, self.now)?;
        let Schedule { change, currency, .. } = state.view(rules);
        let summary = match change {
            Some(it) => format!(
                "The schedule was changed. From {} it charges {} {currency} {}.",
                it.from, it.amount, it.interval
            ),
            None => "The schedule was changed.".to_owned(),
        };
        self.replace_schedule(id, state, actor, &summary);
        Ok(warnings)
    }

    /// Makes `count` periods free: the one that is owed, if there is one, and then the next.
    pub fn waive_periods(
        &mut self,
        id: SubscriptionId,
        count: u32,
        actor: Actor,
    ) -> Result<Vec<Warning>, ScheduleRefusal> {
        let mut state = self.schedule_state(id)?;
        let waived = state.waive(count, self.schedule_rules(id).date_at(self.now))?;
        let (first, last) =
            waived.first().zip(waived.last()).ok_or(ScheduleRefusal::NothingToWaive)?;
        let summary =
            format!("The days from {} to {} were made free.", first.first_day, last.last_day);
        self.replace_schedule(id, state, actor, &summary);
        let message = format!("is more than the {} left before the schedule ends", waived.len());
        Ok(Vec::from_iter(
            (waived.len() < count as usize).then(|| Warning::new("periods", message)),
        ))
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
        let (mut state, rules, now) = (self.schedule_state(id)?, self.schedule_rules(id), self.now);
        let summary = match action {
            ScheduleAction::Pause => {
                state.pause(PausedBy::Person).map(|()| "The schedule was paused.")?
            }
            ScheduleAction::Resume => {
                state.resume(rules, now).map(|()| "The schedule was resumed.")?
            }
            ScheduleAction::Retry => {
                state.retry(false, rules, now).map(|()| "A retry was asked for.")?
            }
            ScheduleAction::Restart => state
                .retry(true, rules, now)
                .map(|()| "A retry was asked for, with a new period from today.")?,
            ScheduleAction::End => {
                state.end(rules.date_at(now));
                "The schedule was ended."
            }
        };
        if matches!(action, ScheduleAction::Retry | ScheduleAction::Restart) {
            self.clear_attention(id, AttentionCode::PeriodSkipped);
            if matches!(self.stall_cause(id), Some(StallCause::LookUp(_))) {
                self.set_stall_cause(id, StallCause::LookUpWaived);
            }
        }
        self.replace_schedule(id, state, actor, summary);
        Ok(())
    }

    /// A copy to change, so that a refusal changes nothing.
    fn schedule_state(&self, id: SubscriptionId) -> Result<ScheduleState, ScheduleRefusal> {
        self.record(id).workings.schedule.as_deref().cloned().ok_or(ScheduleRefusal::NoSchedule)
    }

    fn replace_schedule(
        &mut self,
        id: SubscriptionId,
        new: ScheduleState,
        actor: Actor,
        summary: &str,
    ) {
        if self.record(id).workings.schedule.as_deref() == Some(&new) {
            return;
        }
        self.log(id, ActionKind::Schedule, actor, summary);
        let previous = self.schedule_status(id);
        if previous.is_none() {
            self.edit(id).workings.set_schedule(new.clone());
        }
        let events = self.change_schedule(id, |state, _, _| *state = new);
        if self.schedule_status(id) == previous {
            self.write_schedule_event(id, EventType::ScheduleUpdated, previous, None);
        }
        self.announce_schedule(events);
    }
}
