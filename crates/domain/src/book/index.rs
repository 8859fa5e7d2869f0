//! Finding loaded records by number, key or reference.
//!
//! A book may hold the records of many operations, so the frequent rules use this index. Entries
//! are only ever added, so a search checks that the record still has the number, key or reference.

use std::collections::{BTreeSet, HashMap};

use super::Book;
use super::declared::Row;
use crate::{AccountName, Phone, Record, SubscriptionId};

#[derive(Debug, Default)]
pub(super) struct Index {
    numbers: HashMap<Phone, Vec<SubscriptionId>>,
    keys: HashMap<(AccountName, String), SubscriptionId>,
    references: HashMap<(AccountName, String), SubscriptionId>,
    /// The creates that were in flight when they entered the book.
    in_flight: HashMap<AccountName, BTreeSet<SubscriptionId>>,
}

impl Index {
    pub fn add(&mut self, record: &Record) {
        let (id, account) = (record.subscription.id, &record.subscription.account);
        if let Some(phone) = record.phone() {
            self.add_number(phone, id);
        }
        let Some(attempt) = record.attempt() else { return };
        if let Some(key) = &attempt.idempotency_key {
            self.keys.insert((account.clone(), key.clone()), id);
        }
        if let Some(reference) = record.claimed_reference() {
            self.references.insert((account.clone(), reference.to_owned()), id);
        }
        if record.is_in_flight() {
            self.in_flight.entry(account.clone()).or_default().insert(id);
        }
    }

    pub fn add_number(&mut self, phone: &Phone, id: SubscriptionId) {
        self.numbers.entry(phone.clone()).or_default().push(id);
    }
}

impl Book<'_> {
    /// The number's subscriptions on the account, in no order.
    pub(super) fn with_number(
        &self,
        account: &AccountName,
        phone: &Phone,
    ) -> impl Iterator<Item = &Record> {
        self.assert_declared(|| Row::Number(phone.clone()));
        self.loaded_with_number(account, phone)
    }

    /// As [`Self::with_number`], where they were loaded by another subscription's id.
    pub(super) fn loaded_with_number(
        &self,
        account: &AccountName,
        phone: &Phone,
    ) -> impl Iterator<Item = &Record> {
        let records =
            self.index.numbers.get(phone).into_iter().flatten().map(|id| self.record(*id));
        records.filter(move |record| {
            record.subscription.account == *account && record.phone() == Some(phone)
        })
    }

    /// The create that has this idempotency key.
    pub(super) fn with_key(&self, account: &AccountName, key: &str) -> Option<&Record> {
        self.assert_declared(|| Row::IdempotencyKey(key.to_owned()));
        let record = self.record(*self.index.keys.get(&(account.clone(), key.to_owned()))?);
        record.attempt()?.idempotency_key.is_some().then_some(record)
    }

    /// The create that has this `reference`, where no other may use it.
    pub(super) fn with_reference(
        &self,
        account: &AccountName,
        reference: &str,
    ) -> Option<SubscriptionId> {
        self.assert_declared(|| Row::Reference(reference.to_owned()));
        let id = *self.index.references.get(&(account.clone(), reference.to_owned()))?;
        self.record(id).claimed_reference().map(|_| id)
    }

    /// The oldest and the newest create that may be in flight on the account.
    ///
    /// The creates between them are not loaded. So if there are two, they still count after this
    /// book has settled them. The next transaction loads what is left.
    pub(super) fn in_flight_range(
        &self,
        account: &AccountName,
    ) -> Option<(SubscriptionId, SubscriptionId)> {
        self.assert_declared(|| Row::InFlight(account.clone()));
        let ids = self.index.in_flight.get(account)?;
        let (oldest, newest) = (*ids.first()?, *ids.last()?);
        (oldest != newest || self.record(oldest).is_in_flight()).then_some((oldest, newest))
    }
}
