//! Keeping a subscription's `access` true, and in an event whenever it changes.

use jiff::Timestamp;

use super::Book;
use crate::{Access, EventType, Record, Status, Subscription, SubscriptionId};

impl Book<'_> {
    /// The subscription for an event that is being written.
    pub(super) fn announced(&mut self, id: SubscriptionId) -> Subscription {
        self.refresh_access(id);
        self.unannounced_access.remove(&id);
        self.revised(id).expect("the record was loaded").clone()
    }

    /// Writes `subscription.updated` if `access` has changed and no event has carried that.
    pub(super) fn announce_access(&mut self, id: SubscriptionId) {
        self.refresh_access(id);
        let status = self.record(id).status();
        if self.unannounced_access.contains(&id) && status != Status::Creating {
            self.announce(id, EventType::SubscriptionUpdated, status);
        }
    }

    pub(super) fn refresh_access(&mut self, id: SubscriptionId) {
        let access = self.access_at(self.record(id), self.now);
        if access != self.record(id).subscription.access {
            self.edit(id).subscription.access = access;
            self.unannounced_access.insert(id);
        }
    }

    pub(super) fn access_at(&self, record: &Record, time: Timestamp) -> Option<Access> {
        let account = &record.subscription.account;
        // Without the account's settings, nothing says who charges, or when its days end.
        if !self.rulebook.knows(account) && record.subscription.access.is_some() {
            return record.subscription.access;
        }
        Access::of(record, self.rulebook.of(account), self.rulebook.schedules_of(account), time)
    }
}
