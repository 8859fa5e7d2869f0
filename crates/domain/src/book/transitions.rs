//! Moving a subscription's status up, and the effects and the event of every change of status.
//!
//! Only `corrections` moves a status down. A payment's status changes in `payments`.

use std::cmp::Ordering;

use super::Book;
use super::attention::AttentionReason;
use crate::{
    AttentionCode, Event, EventData, EventType, Origin, Outcome, Status, Subscription,
    SubscriptionId, after,
};

/// Compares a reported status with the current one: higher is applied, equal is a duplicate, and
/// lower is stale.
pub(super) fn compare_status<S: Ord>(current: S, offered: S) -> Outcome {
    match offered.cmp(&current) {
        Ordering::Greater => Outcome::Applied,
        Ordering::Equal => Outcome::Duplicate,
        Ordering::Less => Outcome::Stale,
    }
}

impl Book<'_> {
    /// Moves the subscription to `status` if that is higher than its current one. It then calls
    /// `describe` to fill in the report's other fields, and writes the event.
    pub(super) fn advance_status(
        &mut self,
        id: SubscriptionId,
        status: Status,
        describe: impl FnOnce(&mut Subscription),
    ) -> Outcome {
        self.advance_status_from(id, status, None, describe)
    }

    /// As [`Self::advance_status`]. For a trigger, `untriggered` is the subscription's real status.
    pub(super) fn advance_status_from(
        &mut self,
        id: SubscriptionId,
        status: Status,
        untriggered: Option<Status>,
        describe: impl FnOnce(&mut Subscription),
    ) -> Outcome {
        let previous = self.record(id).status();
        let outcome = compare_status(previous, status);
        if outcome == Outcome::Applied {
            let subscription = &mut self.edit(id).subscription;
            subscription.status = status;
            describe(subscription);
            self.set_untriggered(id, untriggered);
            self.on_status_change(id, previous);
        }
        outcome
    }

    /// Applies the effects of the subscription's new status, and writes its event.
    pub(super) fn on_status_change(&mut self, id: SubscriptionId, previous: Status) {
        let now = self.now;
        let record = self.edit(id);
        let status = record.status();
        // Its status is not new, so no consumer should welcome the customer.
        let is_import =
            previous == Status::Creating && record.subscription.origin == Origin::Import;
        if record.workings.erased {
            record.subscription.erase();
        }
        if status == Status::Active && !is_import {
            // A correction of a wrong end keeps the time at which it first turned active.
            let first = record.subscription.activated_at.filter(|_| previous.is_ended());
            record.subscription.activated_at = first.or(Some(now));
            if record.workings.failure_reported {
                self.add_attention(id, &AttentionReason::ConflictingReports);
            }
            if previous == Status::Abandoned {
                self.add_attention(id, &AttentionReason::Revived);
            }
        }
        if self.record(id).real_status().is_ended() {
            self.clear_attention(id, AttentionCode::OutcomeUnknown);
            self.clear_attention(id, AttentionCode::CancelMissed);
            self.clear_attention(id, AttentionCode::CancelFailed);
            self.clear_attention(id, AttentionCode::LookupFailed);
        }
        match status {
            Status::Creating | Status::Unknown => {}
            Status::Pending => self.start_waiting(id),
            _ => self.stop_waiting(id),
        }
        self.schedule_poll(id);
        let kind = if is_import { EventType::Imported } else { EventType::Subscription(status) };
        self.announce(id, kind, previous);
    }

    pub(super) fn announce(&mut self, id: SubscriptionId, kind: EventType, previous: Status) {
        let schedule_events = self.follow_subscription(id);
        let now = self.now;
        let subscription = &mut self.edit(id).subscription;
        subscription.version += 1;
        subscription.updated_at = now;
        let account = subscription.account.clone();
        let data = EventData {
            subscription: Some(self.announced(id)),
            previous_status: (previous != Status::Creating).then(|| previous.as_str().to_owned()),
            ..EventData::default()
        };
        self.events.push(Event::new(&account, kind, id.to_string(), data, now));
        self.announce_schedule(schedule_events);
    }

    fn start_waiting(&mut self, id: SubscriptionId) {
        let lapses_at = after(self.now, self.rules(id).pending_ttl);
        self.edit(id).workings.lapses_at.get_or_insert(lapses_at);
        self.hold_if_free(id);
    }

    fn stop_waiting(&mut self, id: SubscriptionId) {
        self.stop_resending(id);
        let record = self.edit(id);
        record.subscription.action_url = None;
        record.workings.lapses_at = None;
        self.free_hold(id);
    }

    pub(super) fn hold_if_free(&mut self, id: SubscriptionId) {
        if let Some(phone) = self.record(id).phone().cloned() {
            let account = self.account(id);
            let holder = self.holder(&account, &phone).unwrap_or(id);
            self.holders.insert((account, phone), holder);
            self.edit(id).workings.holds = holder == id;
        }
    }

    pub(super) fn free_hold(&mut self, id: SubscriptionId) {
        let record = self.edit(id);
        if std::mem::take(&mut record.workings.holds)
            && let Some(phone) = record.phone().cloned()
        {
            self.holders.remove(&(self.account(id), phone));
        }
    }
}
