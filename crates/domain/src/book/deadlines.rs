//! The deadlines of calls.
//!
//! One worker makes a call, and any other may find that its deadline has passed. Their clocks can
//! differ, so a deadline is stored and compared by the store's clock.

use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use crate::{Record, Rules, SubscriptionId, after};

/// A call's deadline is this long after the account's timeout, counted from the transaction that
/// records the call.
pub const CALL_MARGIN: Duration = Duration::from_secs(3);

impl Book<'_> {
    /// Gives the store's time, where the store has a clock of its own.
    pub fn set_store_time(&mut self, time: Timestamp) {
        self.store_now = time;
    }

    pub(super) fn new_deadline(&self, rules: &Rules) -> Timestamp {
        after(self.store_now, rules.timeout + CALL_MARGIN)
    }

    pub(super) fn has_passed(&self, store_time: Timestamp) -> bool {
        store_time <= self.store_now
    }

    pub(super) fn by_own_clock(&self, store_time: Timestamp) -> Timestamp {
        store_time.checked_add(self.now.duration_since(self.store_now)).unwrap_or(store_time)
    }

    /// When the record's deadline task is due.
    pub(super) fn next_deadline(&self, record: &Record) -> Option<Timestamp> {
        let call = record.workings.call_ends_at.map(|ends_at| self.by_own_clock(ends_at));
        let waits = record.end_of_waits(self.rulebook.of(&record.subscription.account));
        call.into_iter().chain(waits).min()
    }

    /// The deadline of a resend that is under way. Until then, its number must stay held.
    pub(super) fn resend_deadline(&self, id: SubscriptionId) -> Option<Timestamp> {
        let ends_at = self.record(id).resend()?.call_ends_at?;
        (!self.has_passed(ends_at)).then(|| self.by_own_clock(ends_at))
    }
}
