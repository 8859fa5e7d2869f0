//! Schedules, which charge a subscription once in each period.
//!
//! `calendar` gives the periods, and `rules` the time of each charge and retry. [`ScheduleState`]
//! is the stored state of one schedule: `changes` has what a person does to it, and `renewals` what
//! time and payments do. [`Schedule`] is what the API shows of that state.

mod calendar;
mod changes;
mod forecast;
mod renewals;
mod rules;
mod stall;
mod state;
mod terms;
#[cfg(test)]
mod tests;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use changes::ScheduleRefusal;
pub use forecast::Forecast;
pub(crate) use renewals::{Notification, Wake};
pub use renewals::{Renewal, RenewalKey};
pub use rules::ScheduleRules;
pub use stall::{Stall, StallCause};
pub(crate) use state::Owed;
pub use state::ScheduleState;
pub use terms::ScheduleTerms;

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
    fn contains(self, day: Date) -> bool {
        (self.first_day..=self.last_day).contains(&day)
    }
}
