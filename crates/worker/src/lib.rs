//! Everything that changes the store: applying notices, calling providers, and sending events.
//!
//! [`Worker`] is the one handle, and each module adds its methods to it. Start at `apply`, which
//! turns deliveries into events.
//!
//! - `write` runs every frequent change. An operation names the rows that it needs, and the
//!   domain's `Book` decides what changes.
//! - `driver` makes every call that changes something at a provider.
//! - `calls` saves the record of each call.
//! - `operations` has what a caller can ask for, such as a create, a charge or a cancel.
//! - `jobs` has the background loops, such as queue consumers, tasks and the event relay.
//! - `sinks` signs and sends events to the merchant's own URLs.

mod apply;
mod audit;
mod backlogs;
mod calls;
mod charge_metrics;
mod compat;
mod driver;
mod dry_run;
mod isolate;
mod jobs;
mod operations;
mod sinks;
#[cfg(test)]
mod tests;
mod worker;
mod write;

pub use audit::Audit;
pub use backlogs::{BacklogKind, NamedBacklog};
pub use dry_run::DryRun;
pub use jobs::commands::{ChargeReplier, Replier, Reply};
pub use jobs::held::HeldJobs;
pub use jobs::retention::Retention;
pub use operations::accounts::{AccountSummary, Listed, LookUp, LookUpError, LookUpSubject};
pub use operations::cancel::CancelError;
pub use operations::charge::{ChargeError, ChargeOutcome, ChargeResult};
pub use operations::correct::CorrectError;
pub use operations::create::{CreateError, CreateResult, Creation};
pub use operations::dismiss_delivery::DismissDeliveryError;
pub use operations::erase::{EraseError, Erased, Person};
pub use operations::import::{ResumedSchedules, SkippedDays};
pub use operations::manage::{RefreshError, ReleaseError};
pub use operations::misconfigured::{AccountCheck, CheckError};
pub use operations::payments::{CorrectPaymentError, RefreshPaymentError, ResolveError};
pub use operations::planned_cancel::PlannedCancelError;
pub use operations::previews::DueTotal;
pub use operations::refund::{RefundError, Refunded};
pub use operations::repair::{
    DeadLetterError, DeadLetterSummary, ReplayFrom, RewindError, Rewound,
};
pub use operations::repeated_charge::RepeatedCharge;
pub use operations::replay::{ReplayError, Replayed};
pub use operations::resend::{EventPush, ResendError};
pub use operations::schedules::{ScheduleError, TermsReader};
pub use operations::stop::ChargingStatus;
pub use operations::trigger::{Trigger, TriggerError, Triggered};
pub use operations::update::UpdateError;
pub use operations::{Busy, NotSupported};
pub use sinks::{SinkSettings, SinkState, sink_of};
pub use subgate_providers::{Account, decode_token, error_meaning, stored_option, unsent_terms};
pub use worker::{Parts, Worker};
