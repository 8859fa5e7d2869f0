//! The business rules, applied in memory to the records that one transaction has loaded.
//!
//! A worker loads the records, calls the [`Book`], and saves the [`Changes`]. Each file here adds
//! the rules of one subject to `Book`. A webhook enters at [`Book::deliver`] in `notices`, which
//! finds its subscription. `reports` applies it, and `transitions` changes the status and writes
//! the event.

mod access;
mod attention;
mod breaker;
mod cancels;
mod charge_checks;
mod charge_replies;
mod charges;
mod claims;
mod corrections;
mod creates;
mod deadlines;
mod declared;
mod details;
mod duplicates;
mod imported_ids;
mod imported_payments;
mod imported_schedules;
mod imports;
mod index;
mod notices;
mod operator;
mod payment_corrections;
mod payment_reports;
mod payments;
mod periods;
mod planned_cancels;
mod refund_calls;
mod refund_checks;
mod refunds;
mod renewals;
mod replacements;
mod reports;
mod revisions;
mod schedule_requests;
mod schedules;
mod stalls;
mod stops;
#[cfg(test)]
mod tests;
mod timers;
mod transitions;
mod triggers;
mod updates;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use jiff::Timestamp;

pub use cancels::CancelRefusal;
pub use charge_checks::{ChargeLookup, ResolveRefusal};
pub use charges::{ChargeRefusal, NewCharge};
pub use corrections::{Correction, CorrectionRefusal};
pub use creates::{CreateConflict, NewCreate};
pub use deadlines::CALL_MARGIN;
pub use declared::Row;
pub use operator::NotReleasable;
pub use payment_corrections::{PaymentCorrection, PaymentCorrectionRefusal};
pub use planned_cancels::{CancelDay, PlannedCancelRefusal};
pub use refund_calls::{NewRefund, RefundRefusal};
pub use replacements::ReplaceRefusal;
pub use schedule_requests::ScheduleAction;
pub use updates::{SubscriptionUpdate, UpdateRefusal};

use crate::{
    AccountName, Action, ActionKind, Actor, ChargeKey, Charging, Event, LateAmount, ListedPeriod,
    Payment, PaymentId, Phone, ProviderId, Record, RefundOrigin, RefundStatus, Rulebook, Rules,
    Share, SubscriptionId, Task, Work,
};

/// A unit of work: the records that one transaction has loaded, with the rules that change them.
///
/// Methods that take a subscription's id panic unless its record was loaded.
#[derive(Debug)]
pub struct Book<'r> {
    now: Timestamp,
    /// The same moment by the store's clock, which all workers share.
    store_now: Timestamp,
    rulebook: &'r Rulebook,
    declared: Option<HashSet<Row>>,
    entries: BTreeMap<SubscriptionId, Box<Entry>>,
    /// Each subscription that was edited since its revision was last set, as it was then.
    /// A new one has nothing to be compared with.
    unrevised: BTreeMap<SubscriptionId, Option<Box<crate::Subscription>>>,
    by_provider_id: HashMap<(AccountName, ProviderId), SubscriptionId>,
    holders: HashMap<(AccountName, Phone), SubscriptionId>,
    index: index::Index,
    payments: HashMap<(AccountName, ProviderId), payments::Entry>,
    charge_numbers: HashMap<ChargeKey, ProviderId>,
    removed_payments: Vec<PaymentId>,
    refund_statuses: Vec<(AccountName, RefundOrigin, RefundStatus)>,
    removed_schedules: Vec<SubscriptionId>,
    charging: HashMap<AccountName, Charging>,
    changed_charging: BTreeSet<AccountName>,
    tasks: BTreeMap<String, Task>,
    events: Vec<Event>,
    actions: Vec<Action>,
    /// The searchable texts, as stored, of each changed record that had any.
    searchable_before: HashMap<SubscriptionId, [Option<String>; 4]>,
    accounts_to_unpark: BTreeSet<AccountName>,
    /// The subscriptions whose `access` has changed since their last event.
    unannounced_access: BTreeSet<SubscriptionId>,
    /// The records that an earlier version stored without `access`.
    upgraded: BTreeSet<SubscriptionId>,
}

/// A loaded record, with what is needed to save it.
#[derive(Debug)]
struct Entry {
    record: Record,
    is_new: bool,
    changed: bool,
    /// When its deadline task is due, as far as the store knows.
    stored_deadline: Option<Timestamp>,
    /// Whether the store has its [scheduled phone](Record::scheduled_phone).
    stored_phone: bool,
    /// Its schedule has been compared with the others of its phone.
    is_compared: bool,
}

impl Entry {
    fn new(record: Record) -> Self {
        let (stored_deadline, stored_phone, is_compared) = Default::default();
        Self { record, is_new: true, changed: true, stored_deadline, stored_phone, is_compared }
    }
}

/// Everything that a transaction must write.
#[derive(Debug, Default)]
pub struct Changes {
    pub added: Vec<Record>,
    pub updated: Vec<Record>,
    /// Those of `updated` whose customer has another name, email or document now.
    pub to_reindex: BTreeSet<SubscriptionId>,
    /// The records that have gained or lost their [scheduled phone](Record::scheduled_phone).
    pub scheduled_phones: Vec<(SubscriptionId, AccountName, Option<Phone>)>,
    /// Those of `updated` whose imported schedule a newer file has removed.
    pub removed_schedules: Vec<SubscriptionId>,
    pub payments: Vec<Payment>,
    /// Charges that never reached their provider.
    pub removed_payments: Vec<PaymentId>,
    #[deprecated(since = "0.3.0", note = "it is always empty; use `shares`")]
    pub late_amounts: Vec<LateAmount>,
    /// What the changed payments add to the totals and take from them, by when each was created.
    pub shares: Vec<(AccountName, Timestamp, Share)>,
    /// One entry for each status that a refund was announced with.
    pub refund_statuses: Vec<(AccountName, RefundOrigin, RefundStatus)>,
    /// The periods that their records no longer keep.
    pub archived_periods: Vec<(SubscriptionId, ListedPeriod)>,
    pub charging: Vec<(AccountName, Charging)>,
    pub events: Vec<Event>,
    pub tasks: Vec<Task>,
    pub actions: Vec<Action>,
    /// Accounts on which a create has ended, so that their parked notices may now apply.
    pub landed: BTreeSet<AccountName>,
}

impl<'r> Book<'r> {
    pub fn new(rulebook: &'r Rulebook, now: Timestamp) -> Self {
        Self {
            now,
            store_now: now,
            rulebook,
            declared: None,
            entries: BTreeMap::new(),
            unrevised: BTreeMap::new(),
            by_provider_id: HashMap::new(),
            holders: HashMap::new(),
            index: index::Index::default(),
            payments: HashMap::new(),
            charge_numbers: HashMap::new(),
            removed_payments: Vec::new(),
            refund_statuses: Vec::new(),
            removed_schedules: Vec::new(),
            charging: HashMap::new(),
            changed_charging: BTreeSet::new(),
            tasks: BTreeMap::new(),
            events: Vec::new(),
            actions: Vec::new(),
            searchable_before: HashMap::new(),
            accounts_to_unpark: BTreeSet::new(),
            unannounced_access: BTreeSet::new(),
            upgraded: BTreeSet::new(),
        }
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Adds stored records. One that is here already stays as the book has it.
    pub fn load(&mut self, records: impl IntoIterator<Item = Record>) {
        for mut record in records {
            if !self.entries.contains_key(&record.subscription.id) {
                self.upgrade(&mut record);
                self.enter(Entry {
                    is_new: false,
                    changed: false,
                    stored_deadline: self.next_deadline(&record),
                    stored_phone: record.scheduled_phone().is_some(),
                    ..Entry::new(record)
                });
            }
        }
    }

    pub fn get(&self, id: SubscriptionId) -> Option<&Record> {
        self.looked_for(self.entries.get(&id).map(|entry| &entry.record), || Row::Subscription(id))
    }

    pub fn record(&self, id: SubscriptionId) -> &Record {
        &self.entries[&id].record
    }

    pub fn find(&self, account: &AccountName, provider_id: &ProviderId) -> Option<SubscriptionId> {
        let found = self.by_provider_id.get(&(account.clone(), provider_id.clone())).copied();
        self.looked_for(found, || Row::ProviderId(provider_id.clone()))
    }

    /// Adds to the subscription's timeline.
    pub fn log(
        &mut self,
        id: SubscriptionId,
        kind: ActionKind,
        actor: Actor,
        summary: impl Into<String>,
    ) {
        self.actions.push(Action {
            subscription_id: id,
            kind,
            actor,
            actor_name: None,
            summary: summary.into(),
            at: self.now,
        });
    }

    /// The actions that were logged so far, oldest first.
    pub fn actions_mut(&mut self) -> &mut [Action] {
        &mut self.actions
    }

    /// Sets when a task is due, or withdraws it.
    pub fn schedule(&mut self, account: &AccountName, work: Work, due_at: Option<Timestamp>) {
        self.tasks.insert(work.key(account), Task { account: account.clone(), work, due_at });
    }

    pub fn close(mut self) -> Changes {
        let changed = self.entries.iter().filter(|(_, entry)| entry.changed).map(|(id, _)| *id);
        changed.collect::<Vec<_>>().into_iter().for_each(|id| self.announce_access(id));
        self.revise_all();
        let (mut added, mut updated, mut archived_periods) = (Vec::new(), Vec::new(), Vec::new());
        let mut scheduled_phones = Vec::new();
        for (id, mut entry) in std::mem::take(&mut self.entries) {
            if entry.changed {
                let archived = self.archive_periods(&mut entry.record);
                archived_periods.extend(archived.into_iter().map(|period| (id, period)));
            }
            let account = &entry.record.subscription.account;
            let deadline = self.next_deadline(&entry.record);
            if deadline != entry.stored_deadline {
                self.schedule(account, Work::Deadline { subscription: id }, deadline);
            }
            let phone = entry.record.scheduled_phone();
            if phone.is_some() != entry.stored_phone {
                scheduled_phones.push((id, account.clone(), phone.cloned()));
                if !entry.is_compared {
                    let work = Work::DuplicateCheck { subscription: id };
                    self.schedule(account, work, Some(self.now));
                }
            }
            if entry.is_new {
                added.push(entry.record);
            } else if entry.changed {
                updated.push(entry.record);
            }
        }
        // Unique indexes are checked row by row, so rows that release an id or a hold go first.
        updated.sort_by_key(|r| {
            (r.subscription.provider_id.is_some(), r.workings.holds, r.subscription.id)
        });
        let needs_reindex = |record: &&Record| {
            let before = self.searchable_before.get(&record.subscription.id);
            let before = before.map_or([None; 4], |texts| texts.each_ref().map(Option::as_ref));
            before != record.subscription.customer.searchable()
        };
        Changes {
            to_reindex: updated.iter().filter(needs_reindex).map(|it| it.subscription.id).collect(),
            added,
            updated,
            scheduled_phones,
            shares: self.payments.values().flat_map(payments::Entry::changed_shares).collect(),
            removed_schedules: self.removed_schedules,
            payments: self
                .payments
                .into_values()
                .filter_map(payments::Entry::into_changed)
                .collect(),
            removed_payments: self.removed_payments,
            refund_statuses: self.refund_statuses,
            archived_periods,
            charging: self
                .charging
                .into_iter()
                .filter(|(account, _)| self.changed_charging.contains(account))
                .collect(),
            events: self.events,
            tasks: self.tasks.into_values().collect(),
            actions: self.actions,
            landed: self.accounts_to_unpark,
            ..Changes::default()
        }
    }

    fn add(&mut self, record: Record) {
        self.enter(Entry::new(record));
    }

    fn enter(&mut self, entry: Entry) {
        let record = &entry.record;
        let (id, account) = (record.subscription.id, &record.subscription.account);
        if let Some(provider_id) = &record.subscription.provider_id {
            self.by_provider_id.insert((account.clone(), provider_id.clone()), id);
        }
        if let Some(phone) = record.phone().filter(|_| record.workings.holds) {
            self.holders.insert((account.clone(), phone.clone()), id);
        }
        self.index.add(record);
        self.entries.insert(id, Box::new(entry));
    }

    fn edit(&mut self, id: SubscriptionId) -> &mut Record {
        let entry = self.entries.get_mut(&id).expect("the record was loaded");
        let searchable = entry.record.subscription.customer.searchable();
        if !entry.changed && searchable != [None; 4] {
            self.searchable_before.insert(id, searchable.map(|text| text.cloned()));
        }
        let subscription = &entry.record.subscription;
        let was_shown = !entry.is_new || subscription.revision > 0;
        let before = || was_shown.then(|| Box::new(subscription.clone()));
        self.unrevised.entry(id).or_insert_with(before);
        entry.changed = true;
        &mut entry.record
    }

    fn account(&self, id: SubscriptionId) -> AccountName {
        self.record(id).subscription.account.clone()
    }

    fn rules(&self, id: SubscriptionId) -> &'r Rules {
        self.rulebook.of(&self.record(id).subscription.account)
    }

    fn holder(&self, account: &AccountName, phone: &Phone) -> Option<SubscriptionId> {
        let found = self.holders.get(&(account.clone(), phone.clone())).copied();
        self.looked_for(found, || Row::Holder(phone.clone()))
    }
}
