//! Removing one person's details, and keeping the statuses.

use std::collections::BTreeSet;

use serde::Serialize;
use subgate_domain::{
    Actor, Book, CallId, DeliveryId, Outcome, Phone, Record, Subscription, SubscriptionId,
};
use subgate_store::{Batch, HistoryRow, KeptDelivery, Reader, StoreError};

use super::person_matcher::PersonMatcher;
use crate::{Audit, Worker};

const MAX_SUBSCRIPTIONS: usize = 1000;
/// A longer history is erased in parts, since nothing else can be written meanwhile.
const ROWS_PER_TRANSACTION: usize = 500;
/// Bodies in memory at once while unlinked deliveries and calls are searched.
const SEARCH_PAGE: usize = 50;

/// The person whose details are to be erased.
pub enum Person {
    /// Every number that the given text can mean.
    Phone(Vec<Phone>),
    CustomerId(String),
    Subscription(SubscriptionId),
}

/// How many of each were changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Erased {
    pub subscriptions: usize,
    pub deliveries: u64,
    pub events: usize,
}

/// What names a person and belongs to no subscription.
struct Unlinked {
    deliveries: Vec<DeliveryId>,
    calls: Vec<CallId>,
}

impl Unlinked {
    fn rows(&self) -> impl Iterator<Item = HistoryRow> {
        let deliveries = self.deliveries.iter().copied().map(HistoryRow::Delivery);
        deliveries.chain(self.calls.iter().copied().map(HistoryRow::Call))
    }
}

/// Why an erasure was refused or failed.
#[derive(Debug, thiserror::Error)]
pub enum EraseError {
    #[error(
        "this person has a subscription that is open or active; cancel, release or correct it first"
    )]
    Live(Box<Subscription>),
    #[error("a delivery about this person is parked; try again once it has been applied")]
    Parked,
    #[error("more than {MAX_SUBSCRIPTIONS} subscriptions match, which is not one person")]
    TooMany,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// `None` only when a subscription is named and there is none.
    pub async fn erase(&self, person: &Person, actor: Actor) -> Result<Option<Erased>, EraseError> {
        // The search can be long, so it is not done in the transaction.
        let Some((found, unlinked)) = self.find_person(person).await? else { return Ok(None) };
        let mut history = self.store().read().await?.history(&found).await?;
        history.extend(unlinked.rows());
        let is_long = history.len() > ROWS_PER_TRANSACTION;
        let mut deliveries = 0;
        // The subscriptions go last, so that a repeat of an erasure that was cut short finds them.
        if is_long {
            deliveries += self.erase_in_parts(&history, Some(person)).await?;
        }

        let mut writer = self.store().write().await?;
        let records = self.erasable(&mut writer, person).await?;
        let ids: Vec<_> = records.iter().map(|record| record.subscription.id).collect();
        let mut book = Book::new(self.rulebook(), self.now());
        book.load(records);
        ids.iter().for_each(|id| book.erase(*id, actor));
        if !is_long {
            let mut rows = writer.history(&ids).await?;
            rows.extend(unlinked.rows());
            deliveries += writer.erase_history(&rows).await?;
        }
        let (_, events) = writer.erasable_rows(&ids).await?;
        let mut rows = Batch::default();
        rows.audit_entries.extend(Audit::current().and_then(|it| it.attribute(book.actions_mut())));
        writer.stage(rows, &book.close());
        writer.commit().await?;

        // Rows may have been added or changed between the parts. An event never changes.
        if is_long {
            let done: BTreeSet<_> =
                history.into_iter().filter(|row| matches!(row, HistoryRow::Event(_))).collect();
            let mut rest = self.store().read().await?.history(&ids).await?;
            rest.retain(|row| !done.contains(row));
            deliveries += self.erase_in_parts(&rest, None).await?;
        }
        let dropped = self.store().drop_old_pages().await;
        if !matches!(dropped, Ok(true)) {
            let error = dropped.err().map(tracing::field::display);
            tracing::warn!(
                error,
                "erased details are still in SQLite's log; repeat the erasure later"
            );
        }
        Ok(Some(Erased { subscriptions: ids.len(), deliveries, events }))
    }

    /// Other writes run between the parts. It stops if `person` may no longer be erased.
    async fn erase_in_parts(
        &self,
        rows: &[HistoryRow],
        person: Option<&Person>,
    ) -> Result<u64, EraseError> {
        let mut deliveries = 0;
        for part in rows.chunks(ROWS_PER_TRANSACTION) {
            let mut writer = self.store().write().await?;
            if let Some(person) = person {
                self.erasable(&mut writer, person).await?;
            }
            deliveries += writer.erase_history(part).await?;
            writer.commit().await?;
        }
        Ok(deliveries)
    }

    /// What [`Self::erase`] would answer now. Nothing is changed.
    pub async fn preview_erasure(&self, person: &Person) -> Result<Option<Erased>, EraseError> {
        let Some((ids, unlinked)) = self.find_person(person).await? else { return Ok(None) };
        let (linked, events) = self.store().read().await?.erasable_rows(&ids).await?;
        let deliveries = linked + unlinked.deliveries.len() as u64;
        Ok(Some(Erased { subscriptions: ids.len(), deliveries, events }))
    }

    /// The person's subscriptions, and what else names them.
    async fn find_person(
        &self,
        person: &Person,
    ) -> Result<Option<(Vec<SubscriptionId>, Unlinked)>, EraseError> {
        let mut reader = self.store().read().await?;
        let records = self.erasable(&mut reader, person).await?;
        if records.is_empty() && matches!(person, Person::Subscription(_)) {
            return Ok(None);
        }
        let matcher = matcher_for(person, &records);
        let unlinked = Unlinked {
            deliveries: unlinked_deliveries_with(&matcher, &mut reader).await?,
            calls: unlinked_calls_with(&matcher, &mut reader).await?,
        };
        Ok(Some((records.iter().map(|record| record.subscription.id).collect(), unlinked)))
    }

    async fn erasable(
        &self,
        reader: &mut Reader,
        person: &Person,
    ) -> Result<Vec<Record>, EraseError> {
        let limit = MAX_SUBSCRIPTIONS + 1;
        let mut records = match person {
            Person::Phone(phones) => reader.records_of_person(phones, None, limit).await?,
            Person::CustomerId(id) => {
                reader.records_of_person(&self.phone_readings(id), Some(id), limit).await?
            }
            Person::Subscription(id) => reader.record(*id).await?.into_iter().collect(),
        };
        if records.len() > MAX_SUBSCRIPTIONS {
            return Err(EraseError::TooMany);
        }
        if let Person::CustomerId(id) = person {
            records.retain(|Record { subscription: Subscription { customer, .. }, .. }| {
                [&customer.id, &customer.provider_id].into_iter().flatten().any(|known| known == id)
            });
        }
        match records.iter().find(|record| record.status().is_live() || record.may_be_active()) {
            Some(live) => Err(EraseError::Live(Box::new(live.subscription.clone()))),
            None => Ok(records),
        }
    }
}

fn matcher_for(person: &Person, records: &[Record]) -> PersonMatcher {
    let mut matcher = PersonMatcher::default();
    match person {
        Person::Phone(phones) => matcher.add_phones(phones),
        Person::CustomerId(id) => matcher.add_word(id),
        Person::Subscription(_) => {}
    }
    records.iter().for_each(|record| matcher.add_customer(&record.subscription.customer));
    matcher
}

async fn unlinked_deliveries_with(
    matcher: &PersonMatcher,
    reader: &mut Reader,
) -> Result<Vec<DeliveryId>, EraseError> {
    let (mut found, mut after) = (Vec::new(), None);
    loop {
        let page = reader.unlinked_deliveries(after, SEARCH_PAGE).await?;
        let Some(last) = page.last() else { return Ok(found) };
        after = Some(last.summary.id);
        for KeptDelivery { summary, body } in page {
            match summary.outcome {
                _ if !matcher.matches(&body.unwrap_or_default()) => {}
                Outcome::Parked => return Err(EraseError::Parked),
                _ => found.push(summary.id),
            }
        }
    }
}

async fn unlinked_calls_with(
    matcher: &PersonMatcher,
    reader: &mut Reader,
) -> Result<Vec<CallId>, StoreError> {
    let (mut found, mut after) = (Vec::new(), None);
    loop {
        let page = reader.unlinked_calls(after, SEARCH_PAGE).await?;
        let Some(last) = page.last() else { return Ok(found) };
        after = Some(last.id);
        for call in page {
            let bodies = [call.request.map(|it| it.body), call.response.map(|it| it.body)];
            if bodies.iter().flatten().any(|body| matcher.matches(body.as_bytes())) {
                found.push(call.id);
            }
        }
    }
}
