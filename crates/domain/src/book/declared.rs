//! A check, in debug builds, that a rule looks only for rows that its operation declared.
//!
//! A row that was not loaded reads as "there is none", so a missing declaration would otherwise
//! give a wrong result in silence.

use std::collections::HashSet;

use super::Book;
use crate::{AccountName, Phone, ProviderId, SubscriptionId};

/// What a rule can look for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Row {
    Subscription(SubscriptionId),
    ProviderId(ProviderId),
    Reference(String),
    IdempotencyKey(String),
    Holder(Phone),
    /// Some of a number's subscriptions.
    Number(Phone),
    InFlight(AccountName),
    Payment(ProviderId),
}

impl Book<'_> {
    /// Says what the next rule may look for. A book that is never told allows anything.
    pub fn declare(&mut self, rows: HashSet<Row>) {
        self.declared = Some(rows);
    }

    #[track_caller]
    pub(super) fn assert_declared(&self, row: impl Fn() -> Row) {
        debug_assert!(
            self.declared.as_ref().is_none_or(|declared| declared.contains(&row())),
            "a rule looked for {:?}, which its operation did not declare",
            row(),
        );
    }

    /// A row that is found is right however it was loaded, so only its absence is checked.
    #[track_caller]
    pub(super) fn looked_for<T>(&self, found: Option<T>, row: impl Fn() -> Row) -> Option<T> {
        if found.is_none() {
            self.assert_declared(row);
        }
        found
    }
}
