//! A cancel on a later day. Its task stops the subscription, and the worker then cancels it.

use std::fmt;

use jiff::Timestamp;
use jiff::civil::Date;

use super::Book;
use super::attention::AttentionReason;
use crate::input::Field;
use crate::schedule::{add_days, read_day};
use crate::{ActionKind, Actor, EventType, Status, SubscriptionId, Work};

/// The day from which a subscription is to be cancelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CancelDay {
    /// The day after those that are paid, free or being charged for.
    PeriodEnd,
    On(Date),
}

impl CancelDay {
    /// `period_end`, `today` or a date.
    pub fn read(field: &Field<'_>, today: Date) -> Option<Self> {
        let text = field.with(|text| Ok::<_, String>(text.to_ascii_lowercase()))?;
        if text == "period_end" {
            return Some(Self::PeriodEnd);
        }
        if text != "today" && !text.starts_with(|c: char| c.is_ascii_digit()) {
            return field.refuse("must be period_end, or a date written YYYY-MM-DD");
        }
        match read_day(field, today)? {
            day if day < today => field.refuse(crate::ScheduleRefusal::FirstDatePassed(today)),
            day => Some(Self::On(day)),
        }
    }
}

/// Why a cancel on a later day is not planned, or not undone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum PlannedCancelRefusal {
    #[error("the subscription is {0}, and only an active one can be cancelled on a later day")]
    NotActive(Status),
    #[error("the subscription is stopped already, and that is final")]
    Stopped,
    #[error("cannot be period_end: subgate knows no period of this subscription; give a date")]
    NoPeriod,
}

impl Book<'_> {
    /// Sets `cancel_on`, or with `None` clears it.
    pub fn plan_cancel(
        &mut self,
        id: SubscriptionId,
        day: Option<CancelDay>,
        actor: Actor,
    ) -> Result<(), PlannedCancelRefusal> {
        let (record, today) = (self.record(id), self.schedule_rules(id).date_at(self.now));
        if record.real_status() != Status::Active {
            return Err(PlannedCancelRefusal::NotActive(record.real_status()));
        }
        if record.subscription.stopped_at.is_some() {
            return Err(PlannedCancelRefusal::Stopped);
        }
        let periods = record.workings.periods();
        let cancel_on = match day {
            Some(CancelDay::PeriodEnd)
                if periods.is_empty() && record.workings.schedule.is_none() =>
            {
                return Err(PlannedCancelRefusal::NoPeriod);
            }
            Some(CancelDay::PeriodEnd) => {
                periods.sold_through().map(|last| add_days(last, 1)).max(Some(today))
            }
            Some(CancelDay::On(day)) => Some(day),
            None => None,
        };
        if cancel_on == record.subscription.cancel_on {
            return Ok(());
        }
        let summary = match cancel_on {
            Some(day) => format!("It is to be cancelled from {day}."),
            None => "The planned cancel was undone.".to_owned(),
        };
        self.log(id, ActionKind::Cancel, actor, summary);
        self.set_cancel_on(id, cancel_on);
        let events = self.change_schedule(id, |state, _, _| state.set_cancel_on(cancel_on));
        self.announce(id, EventType::SubscriptionUpdated, self.record(id).status());
        self.announce_schedule(events);
        Ok(())
    }

    pub(super) fn set_cancel_on(&mut self, id: SubscriptionId, day: Option<Date>) {
        self.edit(id).subscription.cancel_on = day;
        self.schedule(&self.account(id), Work::Cancel { subscription: id }, self.cancel_time(id));
    }

    /// A provider that charges by itself might do so at any hour of `cancel_on`.
    fn cancel_time(&self, id: SubscriptionId) -> Option<Timestamp> {
        let record = self.record(id);
        let days_early = i64::from(self.rules(id).provider_charges(record));
        Some(
            self.schedule_rules(id).start_of(add_days(record.subscription.cancel_on?, -days_early)),
        )
    }

    /// Runs the task of a planned cancel: stops the subscription if its time has come. True if it
    /// must now be cancelled at the provider.
    pub fn begin_planned_cancel(&mut self, id: SubscriptionId) -> bool {
        let record = self.record(id);
        if record.real_status() != Status::Active {
            return false;
        }
        let time = self.cancel_time(id);
        if record.subscription.replaced_by.is_none() && time.is_none_or(|time| self.now < time) {
            self.schedule(&self.account(id), Work::Cancel { subscription: id }, time);
            return false;
        }
        if self.record_stop(id) {
            let summary = "It was stopped, since the day of its planned cancel has come.";
            self.log(id, ActionKind::Stop, Actor::System, summary);
            self.announce_stop(id);
        }
        true
    }

    /// The subscription is stopped, and still active at the provider. One that was replaced needs
    /// no person, since only subgate could charge it.
    pub fn planned_cancel_failed(&mut self, id: SubscriptionId, cause: impl fmt::Display) {
        if self.record(id).subscription.replaced_by.is_some() {
            let summary = format!("It stays stopped, and active at the provider: {cause}.");
            self.log(id, ActionKind::Cancel, Actor::System, summary);
        } else {
            self.raise_attention(id, &AttentionReason::CancelFailed { cause: cause.to_string() });
        }
    }
}
