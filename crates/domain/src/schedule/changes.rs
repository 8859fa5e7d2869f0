//! What a person does to a schedule: change, pause, resume, retry and end.

use jiff::Timestamp;
use jiff::civil::Date;

use super::calendar::Calendar;
use super::terms::INTERVAL_RULE;
use super::{ScheduleRules, ScheduleState, ScheduleStatus, ScheduleTerms};
use crate::input::Fault;
use crate::{Amount, NotChargeable, Status};

/// Why a schedule is not made or changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ScheduleRefusal {
    #[error(transparent)]
    NotChargeable(#[from] NotChargeable),
    #[error("the subscription is {0}, and only an active one can have a schedule")]
    NotActive(Status),
    #[error("only a trigger made the subscription active")]
    Triggered,
    #[error("the subscription is stopped, so it can never be charged again")]
    Stopped,
    #[error("the subscription has no schedule")]
    NoSchedule,
    #[error("the schedule has ended; set a new one")]
    Ended,
    #[error(
        "the schedule is {0}, and only a past_due or unpaid one, or a skipped or overdue period, can be retried"
    )]
    NotDeclined(ScheduleStatus),
    #[error("the schedule's latest payment has not settled yet")]
    AwaitingPayment,
    #[error("today is in no period that can still be charged")]
    NoCurrentPeriod,
    #[error("a schedule needs the plan's amount, currency and interval")]
    PlanIncomplete,
    #[error("the amount must be at most {0}, the account's charges.max_amount")]
    AboveMaxAmount(Amount),
    #[error("the interval of a schedule {}", INTERVAL_RULE)]
    IntervalUnusable,
    #[error("is required for a new schedule")]
    FirstDateMissing,
    #[error("must not be in the past; today is {0} in the account's time zone")]
    FirstDatePassed(Date),
    #[error("must be after {0}, the last day that has been charged for")]
    FirstDateCharged(Date),
}

impl ScheduleRefusal {
    /// The refusal as a fault of the request, where it is one.
    pub fn fault(self) -> Option<Fault> {
        use ScheduleRefusal::{FirstDateCharged, FirstDateMissing, FirstDatePassed};
        matches!(self, FirstDateMissing | FirstDatePassed(_) | FirstDateCharged(_))
            .then(|| Fault::new("first_charge_on", self))
    }
}

type Refusable = Result<(), ScheduleRefusal>;

impl ScheduleState {
    /// Applies new terms from the next period on, or starts again if the schedule has ended.
    /// With the same first date, or none, the periods keep their dates.
    pub(crate) fn change(
        &mut self,
        terms: &ScheduleTerms,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Refusable {
        let new_first_date = self.new_first_date(terms, rules.date_at(now))?;
        if self.standing == ScheduleStatus::Ended {
            self.standing = ScheduleStatus::Active;
        }
        if let Some(first) = new_first_date {
            self.calendar.interval = terms.interval;
            self.start_on(first, rules, now);
        } else if terms.interval != self.calendar.interval {
            self.calendar = self.calendar.with_interval_from(self.next, terms.interval);
            self.next = 0;
        }
        let old = std::mem::replace(&mut self.charge, terms.charge.clone());
        if (old.amount, old.currency) != (self.charge.amount, self.charge.currency) {
            // The customer was notified of another price.
            self.notified_of = None;
            if let Some(latest) = &mut self.latest {
                latest.charge.get_or_insert(old);
            }
        }
        self.ends_on = terms.ends_on;
        if self.planned_retry().is_some_and(|(_, due)| !self.may_retry_on(due.on)) {
            self.plan_retry(None);
        }
        Ok(())
    }

    /// Counts the periods from a new first date.
    pub(crate) fn start_on(&mut self, first: Date, rules: &ScheduleRules, now: Timestamp) {
        self.first_charge_on = first;
        (self.calendar, self.next) = (Calendar::new(first, self.calendar.interval), 0);
        self.moved = None;
        self.forgive_unpaid();
        self.make_first_charge_due(rules, now);
    }

    fn new_first_date(
        &self,
        terms: &ScheduleTerms,
        today: Date,
    ) -> Result<Option<Date>, ScheduleRefusal> {
        let has_ended = self.standing == ScheduleStatus::Ended;
        let Some(first) = terms.first_charge_on else {
            return if has_ended { Err(ScheduleRefusal::FirstDateMissing) } else { Ok(None) };
        };
        let awaited = self.latest.as_ref().filter(|latest| latest.awaited);
        let charged_through = self.paid_through.max(awaited.map(|latest| latest.period.last_day));
        let refusal = match charged_through {
            _ if first < today => Some(ScheduleRefusal::FirstDatePassed(today)),
            Some(last_day) if first <= last_day => {
                Some(ScheduleRefusal::FirstDateCharged(last_day))
            }
            _ => None,
        };
        match (refusal, first == self.first_charge_on) {
            (Some(refusal), false) => Err(refusal),
            (Some(_), true) => Ok(None),
            (None, is_same) => Ok((has_ended || !is_same).then_some(first)),
        }
    }

    pub(crate) fn pause(&mut self) -> Refusable {
        self.require_not_ended()?;
        (self.paused, self.imported) = (true, false);
        Ok(())
    }

    /// Ends a pause. An `unpaid` schedule that is not paused goes on without the declined period.
    pub(crate) fn resume(&mut self, rules: &ScheduleRules, now: Timestamp) -> Refusable {
        self.require_not_ended()?;
        if std::mem::take(&mut self.paused) {
            self.imported = false;
            self.make_first_charge_due(rules, now);
        } else {
            self.forgive_unpaid();
        }
        Ok(())
    }

    /// Makes the period that contains today due at once, if it is declined, skipped or overdue.
    pub(crate) fn retry(&mut self, rules: &ScheduleRules, now: Timestamp) -> Refusable {
        let (status, due) = (self.status(), rules.due_at(now));
        let is_declined = matches!(status, ScheduleStatus::PastDue | ScheduleStatus::Unpaid);
        if !is_declined && (status != ScheduleStatus::Active || self.is_paid_on(due.on)) {
            return Err(ScheduleRefusal::NotDeclined(status));
        }
        if self.is_awaiting() {
            return Err(ScheduleRefusal::AwaitingPayment);
        }
        let is_open = !self.is_over_on(due.on);
        let previous =
            self.next.checked_sub(1).filter(|it| self.calendar.period(*it).contains(due.on));
        let may_retry = self.may_retry_on(due.on);
        if let Some(latest) = self.latest.as_mut().filter(|_| may_retry) {
            let planned = latest.due.replace(due).filter(|planned| now < planned.at);
            latest.displaced = latest.displaced.or(planned);
        } else if is_open && self.calendar.period(self.next).first_day <= due.on {
            self.moved = Some(due);
        } else if let Some(skipped) = previous.filter(|_| is_open && !self.is_paid_on(due.on)) {
            (self.next, self.moved) = (skipped, Some(due));
        } else if is_declined {
            return Err(ScheduleRefusal::NoCurrentPeriod);
        } else {
            return Err(ScheduleRefusal::NotDeclined(status));
        }
        if is_declined {
            self.overrule_decline(ScheduleStatus::PastDue);
        }
        Ok(())
    }

    /// Records that a person has chosen to give up the periods that are too late by now.
    pub(crate) fn excuse_missed_periods(&mut self, today: Date) {
        self.excused_on = Some(today);
    }

    /// An awaited payment still counts when it settles.
    pub(crate) fn end(&mut self) {
        self.overrule_decline(ScheduleStatus::Ended);
        (self.paused, self.imported, self.moved) = (false, false, None);
        self.charge.erase();
        if let Some(latest) = &mut self.latest {
            (latest.due, latest.displaced, latest.charge) = (None, None, None);
        }
    }

    fn forgive_unpaid(&mut self) {
        if self.standing == ScheduleStatus::Unpaid {
            self.overrule_decline(ScheduleStatus::Active);
        }
    }

    /// A person's choice stands, whatever the provider later says about the latest decline.
    fn overrule_decline(&mut self, standing: ScheduleStatus) {
        self.standing = standing;
        if let Some(latest) = &mut self.latest {
            latest.unexplained_at = None;
        }
    }

    fn require_not_ended(&self) -> Refusable {
        if self.standing == ScheduleStatus::Ended { Err(ScheduleRefusal::Ended) } else { Ok(()) }
    }
}
