//! Why a request about a schedule is refused.

use jiff::civil::Date;

use super::ScheduleStatus;
use super::terms::INTERVAL_RULE;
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
    #[error("must be after {0}, the last day that is paid, free or being charged for")]
    FirstDateCharged(Date),
    #[error("the schedule has no period left to waive")]
    NothingToWaive,
}

impl ScheduleRefusal {
    /// The refusal as a fault of the request, where it is one.
    pub fn fault(self) -> Option<Fault> {
        use ScheduleRefusal::{FirstDateCharged, FirstDateMissing, FirstDatePassed};
        matches!(self, FirstDateMissing | FirstDatePassed(_) | FirstDateCharged(_))
            .then(|| Fault::new("first_charge_on", self))
    }
}

pub(super) type Refusable = Result<(), ScheduleRefusal>;
