//! Applying the rows of an import.

use unicode_normalization::UnicodeNormalization;

use super::Book;
use super::imported_schedules::{has_newer_terms, unused_date};
use crate::input::Fault;
use crate::{
    AccountName, ActionKind, Actor, ImportRow, Origin, Record, Report, RowOutcome, RowResult,
    Status, Subscription, SubscriptionId, Warning, Workings,
};

const MAX_NAMED_DUPLICATES: usize = 3;
const FIRST_CHARGE: &str = "options.linked_transaction_id";
const RECEIPT: &str = "options.receipt";
pub(super) const FILLED: &str = "is filled in";
pub(super) const REPLACED: &str = "is replaced";
pub(super) const DIFFERS: &str = "differs from the stored value, which stays";

impl Book<'_> {
    /// The subscription with the row's provider id must be loaded. So must the holder of a pending
    /// row's number, and the schedules of the number of a row that has `next_charge_on`.
    pub fn import(
        &mut self,
        account: &AccountName,
        provider: &str,
        row: &ImportRow,
        actor: Actor,
    ) -> RowResult {
        let known = self.find(account, &row.provider_id);
        let was_scheduled = known.is_some_and(|id| self.record(id).scheduled_phone().is_some());
        let mut result = match known {
            Some(id) => self.import_known(id, row, actor),
            None => self.import_new(account, provider, row, actor),
        };
        let is_loaded = row.next_charge_on.is_some() && row.customer.phone.is_some();
        let is_new =
            |id: &SubscriptionId| !was_scheduled && self.record(*id).scheduled_phone().is_some();
        if let Some(id) = result.subscription_id.filter(|id| is_loaded && is_new(id)) {
            let others = self.compare_schedules(id);
            let named =
                others.iter().filter_map(|id| self.record(*id).subscription.provider_id.as_ref());
            result.warnings.extend(named.take(MAX_NAMED_DUPLICATES).map(|other| {
                let message = format!(
                    "is also that of provider_id {other}, and both have a schedule: the customer would be debited twice"
                );
                Warning::new("phone", message)
            }));
        }
        result
    }

    fn import_new(
        &mut self,
        account: &AccountName,
        provider: &str,
        row: &ImportRow,
        actor: Actor,
    ) -> RowResult {
        let record = row.to_record(account, provider, self.now);
        let id = record.subscription.id;
        self.add(record);
        let mut result = RowResult::new(RowOutcome::New, Some(id));
        if let Some(Err(why)) =
            row.next_charge_on.map(|day| self.import_schedule(id, day, &row.schedule))
        {
            result.conflicts.push(unused_date(why));
        }
        self.log(id, ActionKind::Import, actor, format!("It was imported as {}.", row.status));
        self.advance_status(id, row.status, |new| {
            new.provider_status.clone_from(&row.provider_status);
        });
        result
    }

    fn import_known(&mut self, id: SubscriptionId, row: &ImportRow, actor: Actor) -> RowResult {
        let mut result = RowResult::new(RowOutcome::Conflicting, Some(id));
        let known = self.record(id);
        if known.phone().zip(row.customer.phone.as_ref()).is_some_and(|(a, b)| a != b) {
            let message = "is not the stored number, so nothing of this row was used";
            result.conflicts.push(Fault::new("phone", message));
            return result;
        }
        let (status, is_triggered) = (known.status(), known.subscription.triggered);
        if !known.workings.erased {
            let mut merged = known.clone();
            if has_newer_terms(known, row) {
                Merge(&mut result).newer_terms(&mut merged, row);
            }
            Merge(&mut result).record(&mut merged, row);
            if self.rules(id).cancels_by_customer {
                Merge(&mut result).began_at(&mut merged, row);
            }
            if !result.changes.is_empty() {
                self.replace(merged);
            }
        }
        if row.stopped_at.is_some() && self.record_stop(id) {
            result
                .changes
                .push(Fault::new("stopped_at", "is set: subgate will not charge it again"));
            self.announce_stop(id);
        }
        let is_lower = row.status < status;
        if is_lower {
            let message = format_args!("is {}, but the subscription stays {status}", row.status);
            result.conflicts.insert(0, Fault::new("status", message));
        } else if row.status > status || is_triggered {
            let by = if is_triggered { " by a trigger" } else { "" };
            let message = format_args!("goes from {status}{by} to {}", row.status);
            result.changes.insert(0, Fault::new("status", message));
            let report = Report::new(row.provider_id.clone(), row.status);
            self.apply_report(
                id,
                &Report { provider_status: row.provider_status.clone(), ..report },
            );
        }
        self.merge_schedule(id, row, &mut result);
        if !result.changes.is_empty() {
            let fields: Vec<_> = result.changes.iter().map(|change| &*change.field).collect();
            let summary = format!("An import changed: {}.", fields.join(", "));
            self.log(id, ActionKind::Import, actor, summary);
        }
        result.outcome = match (result.changes.is_empty(), result.conflicts.is_empty()) {
            (false, _) if !is_lower => RowOutcome::Changed,
            (_, false) => RowOutcome::Conflicting,
            (_, true) => RowOutcome::Unchanged,
        };
        result
    }

    fn replace(&mut self, mut merged: Record) {
        let id = merged.subscription.id;
        merged.subscription.updated_at = self.now;
        let new_number = merged.phone().filter(|_| self.record(id).phone().is_none()).cloned();
        *self.edit(id) = merged;
        if let Some(phone) = new_number {
            self.index.add_number(&phone, id);
            if self.record(id).status() == Status::Pending {
                self.hold_if_free(id);
            }
        }
    }
}

/// Fills a record's blanks from a row, and lists what it filled and what differs. It quotes no
/// value, since the list ends up in logs and on the timeline.
struct Merge<'a>(&'a mut RowResult);

impl Merge<'_> {
    fn newer_terms(&mut self, Record { subscription, workings }: &mut Record, row: &ImportRow) {
        self.replace("currency", &mut subscription.plan.currency, &row.plan.currency);
        self.replace("amount", &mut subscription.plan.amount, &row.plan.amount);
        self.replace("interval", &mut subscription.plan.interval, &row.plan.interval);
        if subscription.origin == Origin::Import {
            self.replace(FIRST_CHARGE, &mut workings.first_authorization, &row.first_authorization);
            self.replace(RECEIPT, &mut workings.fiscal_cart, &row.fiscal_cart);
        }
    }

    fn record(&mut self, record: &mut Record, row: &ImportRow) {
        self.customer_ids(record, row);
        let Record { subscription, workings } = record;
        let Subscription { customer, plan, reference, metadata, details, origin, .. } =
            subscription;
        let theirs = &row.customer;
        self.fill("phone", &mut customer.phone, &theirs.phone);
        self.fill_by("email", &mut customer.email, &theirs.email, is_same_text);
        self.fill_by("first_name", &mut customer.first_name, &theirs.first_name, is_same_text);
        self.fill_by("last_name", &mut customer.last_name, &theirs.last_name, is_same_text);
        self.fill_by("document_number", &mut customer.document, &theirs.document, |a, b| {
            a.number == b.number && is_same_text(&a.kind.replace('.', ""), &b.kind)
        });
        self.fill("country", &mut customer.country, &theirs.country);
        self.fill("reference", reference, &row.reference);
        self.fill_by("plan_name", &mut plan.name, &row.plan.name, is_same_text);
        self.fill("currency", &mut plan.currency, &row.plan.currency);
        if plan.currency == row.plan.currency {
            self.fill("amount", &mut plan.amount, &row.plan.amount);
        }
        self.fill("interval", &mut plan.interval, &row.plan.interval);
        self.fill(FIRST_CHARGE, &mut workings.first_authorization, &row.first_authorization);
        // A create's cart has more than a receipt, so no row repeats it.
        let is_created = *origin == Origin::Api;
        self.fill_by(RECEIPT, &mut workings.fiscal_cart, &row.fiscal_cart, |a, b| {
            is_created || a == b
        });
        self.charge_type(workings, row);
        if workings.charge_type == row.charge_type {
            details.extend(row.details.clone());
        }
        let added = row.metadata.keys().any(|key| !metadata.contains_key(key));
        let mut differs = false;
        for (key, value) in &row.metadata {
            differs |= metadata.entry(key.clone()).or_insert_with(|| value.clone()) != value;
        }
        self.list("metadata", added, differs);
    }

    /// A subscription that the provider told us of has the provider's id for the customer in
    /// `customer.id`. It moves to `customer.provider_id` to make room for the merchant's.
    fn customer_ids(
        &mut self,
        record: &mut Record,
        ImportRow { customer: theirs, .. }: &ImportRow,
    ) {
        let providers_id = record.provider_customer_id().map(str::to_owned);
        let Record { subscription: Subscription { customer, origin, .. }, workings } = record;
        let has_providers_id = *origin == Origin::Provider && !workings.own_customer_id;
        if has_providers_id && theirs.id.is_some() && theirs.id != customer.id {
            (customer.id, workings.own_customer_id) = (None, true);
            customer.provider_id.clone_from(&providers_id);
        }
        self.fill("customer_id", &mut customer.id, &theirs.id);
        match providers_id {
            None => {
                self.fill("provider_customer_id", &mut customer.provider_id, &theirs.provider_id)
            }
            mut known => self.fill("provider_customer_id", &mut known, &theirs.provider_id),
        }
    }

    /// The newest row decides, since a cancel is refused until the order of two imports is known.
    fn began_at(&mut self, Record { subscription, workings }: &mut Record, row: &ImportRow) {
        // Our own export repeats the stored time, which may be only that of an earlier import.
        let stated = row.created_at.filter(|time| *time != subscription.created_at);
        let is_new = stated.is_some() && stated != workings.began_at;
        if is_new && subscription.origin == Origin::Import {
            workings.began_at = row.created_at;
            self.0.changes.push(Fault::new("created_at", "now gives the order for a cancel"));
        }
    }

    /// One that is stated replaces one that was assumed. One that is assumed only fills a blank.
    fn charge_type(&mut self, workings: &mut Workings, row: &ImportRow) {
        if row.charge_type.is_none() || row.charge_type_assumed && workings.charge_type.is_some() {
            return;
        }
        if workings.charge_type.is_none() || workings.charge_type_assumed {
            workings.charge_type = None;
            workings.charge_type_assumed = row.charge_type_assumed;
        }
        self.fill("charge_type", &mut workings.charge_type, &row.charge_type);
    }

    fn replace<T: Clone + PartialEq>(
        &mut self,
        field: &str,
        ours: &mut Option<T>,
        row: &Option<T>,
    ) {
        if ours.is_some() && row.is_some() && ours != row {
            ours.clone_from(row);
            self.0.changes.push(Fault::new(field, REPLACED));
        }
    }

    fn fill<T: Clone + PartialEq>(&mut self, field: &str, ours: &mut Option<T>, row: &Option<T>) {
        self.fill_by(field, ours, row, T::eq);
    }

    fn fill_by<T: Clone>(
        &mut self,
        field: &str,
        ours: &mut Option<T>,
        row: &Option<T>,
        is_same: impl Fn(&T, &T) -> bool,
    ) {
        let Some(theirs) = row else { return };
        let is_blank = ours.is_none();
        let differs = !is_same(ours.get_or_insert_with(|| theirs.clone()), theirs);
        self.list(field, is_blank, differs);
    }

    fn list(&mut self, field: &str, filled: bool, differs: bool) {
        if filled {
            self.0.changes.push(Fault::new(field, FILLED));
        }
        if differs {
            self.0.conflicts.push(Fault::new(field, DIFFERS));
        }
    }
}

/// Whatever the letter case, the spacing and the way that accents are encoded.
fn is_same_text<T: AsRef<str>>(a: &T, b: &T) -> bool {
    let letters = |text: &T| -> String {
        text.as_ref().nfc().filter(|c| !c.is_whitespace()).flat_map(char::to_lowercase).collect()
    };
    letters(a) == letters(b)
}
