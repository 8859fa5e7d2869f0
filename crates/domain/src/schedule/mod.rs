//! Schedules, which charge a subscription once in each period.
//!
//! [`ScheduleState`] is the stored state of one schedule: its terms, a `calendar` of the periods to
//! come, and the list of `periods` that it has made. Every rule about dates, prices and access reads
//! that list. `changes` and `actions` have what a person does, `renewals` what time does, and
//! `results` what payments do. `rules` gives the time of each charge and retry, and `moving`
//! has what an import and an export do. [`Schedule`] is
//! what the API shows.

mod actions;
mod calendar;
mod changes;
mod forecast;
mod moving;
mod outside;
mod patch;
mod periods;
mod refusal;
mod renewals;
mod results;
mod rules;
mod stall;
mod state;
mod terms;
#[cfg(test)]
mod tests;
mod upgrade;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) use calendar::add_days;
pub use changes::FirstDates;
pub use forecast::Forecast;
pub use moving::ExportedSchedule;
pub use patch::ScheduleChange;
pub use periods::{ListedPeriod, Period, PeriodPosition, PeriodSource, PeriodStatus, Periods};
pub use refusal::ScheduleRefusal;
pub(crate) use renewals::{Notification, Wake};
pub use renewals::{Renewal, RenewalKey};
pub use rules::ScheduleRules;
pub use stall::{Stall, StallCause};
pub use state::ScheduleState;
pub(crate) use state::{Owed, PausedBy};
pub use terms::ScheduleTerms;
pub(crate) use terms::read_day;
pub(crate) use upgrade::read_stored;

use crate::string_enum::string_enum;
use crate::{Amount, Currency, Interval};

/// The charges that subgate makes for a subscription, one in each period.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Schedule {
    pub status: ScheduleStatus,
    /// What each period costs, from the next one on.
    pub amount: Amount,
    pub currency: Currency,
    pub interval: Interval,
    /// The provider's own options for each charge, as they were given.
    #[schema(value_type = Option<Object>)]
    pub options: Option<serde_json::Value>,
    /// A new price or interval, until the first period with it is announced.
    pub change: Option<PlannedChange>,
    #[schema(value_type = String, format = Date)]
    pub first_charge_on: Date,
    /// Nothing is charged on this day or after it.
    #[schema(required, value_type = Option<String>, format = Date)]
    pub ends_on: Option<Date>,
    /// The first day of the next period that has not been charged or skipped.
    #[schema(required, value_type = Option<String>, format = Date)]
    pub next_period_on: Option<Date>,
    /// The time of the next charge or retry. Null when none is planned.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub next_charge_at: Option<Timestamp>,
    /// The last day of the latest period that was paid.
    #[schema(required, value_type = Option<String>, format = Date)]
    pub paid_through: Option<Date>,
    /// The declines in the latest period that was charged. Zero once it is paid.
    pub failed_attempts: u32,
    /// True while a payment is `unknown` or `pending`. Nothing more is charged until it settles.
    pub awaiting_payment: bool,
    /// True from its import until a person first resumes or pauses it.
    pub imported: bool,
}

/// The terms of a schedule's later periods.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PlannedChange {
    /// The first day of the first period that has them.
    #[schema(value_type = String, format = Date)]
    pub from: Date,
    pub amount: Amount,
    pub interval: Interval,
}

string_enum! {
    ScheduleStatus {
        /// The next period will be charged.
        Active = "active",
        /// A charge was declined, and another will be made.
        PastDue = "past_due",
        /// A charge was declined, and nothing more is charged until a person asks.
        Unpaid = "unpaid",
        Paused = "paused",
        Ended = "ended",
    }
}

/// The days that one charge pays for, in the account's time zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct BillingPeriod {
    #[schema(value_type = String, format = Date)]
    pub first_day: Date,
    #[schema(value_type = String, format = Date)]
    pub last_day: Date,
}

impl BillingPeriod {
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.first_day <= other.last_day && other.first_day <= self.last_day
    }

    fn contains(self, day: Date) -> bool {
        (self.first_day..=self.last_day).contains(&day)
    }
}
