//! Subscriptions that exist at a provider already, as rows of a merchant's file.
//!
//! [`ImportRow::read`] checks one row, and [`crate::Book::import`] applies it. A provider's report
//! of payments has [`crate::PaymentReport::read_row`] and [`crate::Book::import_payment_row`].

mod amounts;
mod dates;
mod format;
mod payment;
mod row;
mod schedule;
#[cfg(test)]
mod tests;
mod words;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use amounts::DecimalMark;
pub use dates::DateOrder;
pub use format::ImportFormat;
pub use payment::PAYMENT_FIELDS;
pub use row::{IMPORT_FIELDS, ImportRow};
pub use schedule::RowSchedule;

use crate::input::Fault;
use crate::string_enum::string_enum;
use crate::{PaymentId, SubscriptionId, Warning};

string_enum! {
    /// What an import did with one row.
    RowOutcome {
        /// It made a subscription or a payment.
        New = "new",
        /// It filled blanks, raised the status or replaced an imported schedule.
        Changed = "changed",
        Unchanged = "unchanged",
        /// It has a lower status or another value than the stored one, which is kept.
        Conflicting = "conflicting",
        /// It has errors, and was not used.
        Invalid = "invalid",
    }
}

/// The result of one row of an import.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct RowResult {
    pub outcome: RowOutcome,
    /// Null for an invalid row, and for a new subscription in a dry run.
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
    /// Only in an import of payments. Absent for an invalid row, and for a new one in a dry run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub payment_id: Option<PaymentId>,
    /// What changed in a known subscription or payment.
    pub changes: Vec<Fault>,
    /// What the row says differently from the stored values.
    pub conflicts: Vec<Fault>,
    pub errors: Vec<Fault>,
    pub warnings: Vec<Warning>,
}

impl RowResult {
    pub fn new(outcome: RowOutcome, subscription_id: Option<SubscriptionId>) -> Self {
        let (changes, conflicts, errors, warnings) = Default::default();
        Self { outcome, subscription_id, payment_id: None, changes, conflicts, errors, warnings }
    }

    pub fn invalid(errors: Vec<Fault>) -> Self {
        Self { errors, ..Self::new(RowOutcome::Invalid, None) }
    }
}

/// How many rows had each outcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct RowCounts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
    pub conflicting: u64,
    pub invalid: u64,
}

impl RowCounts {
    pub fn add(&mut self, outcome: RowOutcome) {
        *match outcome {
            RowOutcome::New => &mut self.new,
            RowOutcome::Changed => &mut self.changed,
            RowOutcome::Unchanged => &mut self.unchanged,
            RowOutcome::Conflicting => &mut self.conflicting,
            RowOutcome::Invalid => &mut self.invalid,
        } += 1;
    }
}
