//! The schedule that a row of an import makes, replaces or removes.
//!
//! Until a schedule is first resumed, the old system still decides, so the newer file wins. None of
//! this writes a schedule's event, since nothing is charged yet.

use std::fmt;

use jiff::civil::Date;

use super::Book;
use super::imports::{DIFFERS, FILLED, REPLACED};
use crate::input::Fault;
use crate::{
    AttentionCode, ImportRow, Origin, Record, RowResult, RowSchedule, ScheduleRefusal,
    ScheduleState, ScheduleTerms, SubscriptionId, Work,
};

const DATE: &str = "next_charge_on";
const SET_BY_A_PERSON: &str =
    "differs from the schedule's, which a person has set, and which stays";

/// Whether the row's price and interval replace those of the plan. A row with an earlier date is
/// from an older file, and would charge a period that the old system has charged.
pub(super) fn has_newer_terms(record: &Record, row: &ImportRow) -> bool {
    let Record { subscription, workings } = record;
    row.next_charge_on.is_some_and(|day| {
        match workings.schedule.as_ref().zip(subscription.schedule.as_ref()) {
            Some((state, shown)) => state.is_unresumed() && shown.first_charge_on <= day,
            None => subscription.origin == Origin::Import,
        }
    })
}

pub(super) fn unused_date(why: impl fmt::Display) -> Fault {
    Fault::new(DATE, format_args!("is not used: {why}"))
}

impl Book<'_> {
    /// Makes a paused schedule from the plan and the row's other terms.
    pub(super) fn import_schedule(
        &mut self,
        id: SubscriptionId,
        day: Date,
        row: &RowSchedule,
    ) -> Result<(), ScheduleRefusal> {
        let record = self.record(id);
        let terms = ScheduleTerms::of_plan(&record.subscription.plan, self.rules(id))?;
        let mut state = ScheduleState::imported(record, &terms, day);
        state.import_terms(row);
        self.removed_schedules.retain(|removed| *removed != id);
        self.store_imported(id, state, day);
        Ok(())
    }

    /// Call it once the row's plan is merged.
    pub(super) fn merge_schedule(
        &mut self,
        id: SubscriptionId,
        row: &ImportRow,
        result: &mut RowResult,
    ) {
        const TERMS: [&str; 4] = ["amount", "currency", "interval", "charge_type"];
        let record = self.record(id);
        let merged = match (row.next_charge_on, record.workings.schedule.as_deref()) {
            (None, Some(state)) if row.schedule.is_emptied && state.is_unresumed() => {
                result.changes.push(Fault::new(DATE, "is empty, so the schedule is removed"));
                return self.remove_schedule(id);
            }
            (None, Some(state)) if row.schedule.is_emptied && !state.has_ended() => {
                let message =
                    "is empty, but the schedule has run and stays; end it if it should stop";
                return result.conflicts.push(Fault::new(DATE, message));
            }
            (None, _) => return,
            (Some(day), Some(state)) if has_newer_terms(record, row) => {
                self.replace_imported(id, state.clone(), day, &row.schedule, result)
            }
            (Some(day), Some(state)) => {
                let first = record.subscription.schedule.as_ref().map(|it| it.first_charge_on);
                let is_same = [first, state.exported().next_charge_on].contains(&Some(day));
                let terms =
                    if is_same { state.clone().import_terms(&row.schedule) } else { vec![DATE] };
                return result
                    .conflicts
                    .extend(terms.into_iter().map(|it| Fault::new(it, DIFFERS)));
            }
            (Some(_), None) if result.conflicts.iter().any(|it| TERMS.contains(&&*it.field)) => {
                return result.conflicts.push(unused_date("the stored plan is not the row's"));
            }
            (Some(day), None) => record
                .may_have_schedule()
                .and_then(|()| self.import_schedule(id, day, &row.schedule))
                .map(|()| result.changes.push(Fault::new(DATE, FILLED))),
        };
        result.conflicts.extend(merged.err().map(unused_date));
    }

    /// The plan has what the last file said. So a price or an interval that a person has set since
    /// stays, unless the row has changed it in the plan.
    fn replace_imported(
        &mut self,
        id: SubscriptionId,
        mut state: ScheduleState,
        day: Date,
        row: &RowSchedule,
        result: &mut RowResult,
    ) -> Result<(), ScheduleRefusal> {
        let record = self.record(id);
        record.may_have_schedule()?;
        let plan = &record.subscription.plan;
        let terms = ScheduleTerms::of_plan(plan, self.rules(id))?;
        let stored = state.view(self.schedule_rules(id));
        let is_changed = |name: &str| result.changes.iter().any(|change| change.field == name);
        let (new_price, new_interval) =
            (is_changed("amount") || is_changed("currency"), is_changed("interval"));
        if new_price {
            state.import_price(&terms);
        } else if plan.amount != Some(stored.amount) {
            result.conflicts.push(Fault::new("amount", SET_BY_A_PERSON));
        }
        if new_interval {
            state.import_interval(&terms);
        } else if plan.interval != Some(stored.interval) {
            result.conflicts.push(Fault::new("interval", SET_BY_A_PERSON));
        }
        if row.is_paused == Some(false) && !stored.imported {
            let message = "is empty, but the schedule stays paused until it is resumed by its id";
            result.conflicts.push(Fault::new("schedule_paused", message));
        }
        let is_moved = stored.first_charge_on != day;
        let replaced = state.import_terms(row);
        if new_price || new_interval || is_moved || !replaced.is_empty() {
            self.store_imported(id, state, day);
        }
        result.changes.extend(is_moved.then(|| Fault::new(DATE, "is moved later")));
        result.changes.extend(replaced.into_iter().map(|name| Fault::new(name, REPLACED)));
        Ok(())
    }

    fn store_imported(&mut self, id: SubscriptionId, state: ScheduleState, day: Date) {
        self.edit(id).workings.set_schedule(state);
        drop(
            self.change_schedule(id, |state, rules, now| {
                state.import_date(day, rules.date_at(now))
            }),
        );
    }

    /// The days that were paid stay paid.
    fn remove_schedule(&mut self, id: SubscriptionId) {
        let workings = &mut self.edit(id).workings;
        let Some(state) = workings.schedule.take() else { return };
        workings.periods = state.into_periods();
        self.show_schedule(id);
        self.clear_attention(id, AttentionCode::DuplicateSchedule);
        self.clear_attention(id, AttentionCode::SchedulePaused);
        self.schedule(&self.account(id), Work::ScheduleTimer { subscription: id }, None);
        self.removed_schedules.push(id);
    }
}
