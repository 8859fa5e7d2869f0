//! Schedules of one account that debit the same phone.
//!
//! A webhook that starts a schedule has not loaded the others. So a task compares them, just after
//! a schedule starts or ends. An import compares them at once, so that it can name the rows.

use super::Book;
use super::attention::AttentionReason;
use crate::{AttentionCode, SubscriptionId};

impl Book<'_> {
    /// Raises `duplicate_schedule` if its schedule is one of several, and returns the others. Clears
    /// it from a schedule that is left alone. The phone's schedules must be loaded.
    pub fn compare_schedules(&mut self, id: SubscriptionId) -> Vec<SubscriptionId> {
        self.entries.entry(id).and_modify(|entry| entry.is_compared = true);
        let record = self.record(id);
        let Some(phone) = record.phone() else { return Vec::new() };
        let others: Vec<_> = self
            .loaded_with_number(&record.subscription.account, phone)
            .filter(|other| other.subscription.id != id && other.scheduled_phone().is_some())
            .map(|other| other.subscription.id)
            .collect();
        if record.scheduled_phone().is_none() {
            if let [alone] = others[..] {
                self.clear_attention(alone, AttentionCode::DuplicateSchedule);
            }
            return Vec::new();
        }
        for other in &others {
            self.raise_attention(id, &AttentionReason::DuplicateSchedule { other: *other });
            self.raise_attention(*other, &AttentionReason::DuplicateSchedule { other: id });
        }
        others
    }
}
