//! Deliveries with their verdicts.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::Serialize;
use subgate_domain::{AccountName, Delivery, DeliveryId, EventId, Notice, Outcome, SubscriptionId};

use crate::paging::ListIndex;
use crate::sql::{Row, sql, texts};
use crate::{Backlog, Page, Paging, Reader, Result, Writer};

const SUMMARY: &str = "SELECT id, account, provider, received_at, sender, triggered, outcome, reason, subscription_id, event_id";
const LIST_INDEX: ListIndex = ListIndex { table: "deliveries", column: "outcome" };

/// A delivery without its body.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct DeliverySummary {
    pub id: DeliveryId,
    pub account: AccountName,
    pub provider: String,
    #[schema(value_type = String, format = DateTime)]
    pub received_at: Timestamp,
    #[schema(required, value_type = Option<String>)]
    pub sender: Option<IpAddr>,
    /// Made by `subgate trigger`, not sent by the provider.
    pub triggered: bool,
    pub outcome: Outcome,
    #[schema(required)]
    pub reason: Option<String>,
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
    /// The event that it caused.
    #[schema(required)]
    pub event_id: Option<EventId>,
}

/// A stored delivery with its body.
#[derive(Clone, PartialEq, Eq)]
pub struct KeptDelivery {
    pub summary: DeliverySummary,
    /// `None` once erased.
    pub body: Option<Vec<u8>>,
}

impl KeptDelivery {
    /// The delivery as it would be applied again.
    pub fn with_notice(self, notice: Notice) -> Delivery {
        let DeliverySummary { id, account, provider, received_at, sender, triggered, .. } =
            self.summary;
        let body = self.body.unwrap_or_default().into();
        Delivery { id, account, provider, received_at, sender, triggered, body, notice }
    }
}

/// A delivery that waits for a create to be answered, because it may be about that create.
#[derive(Debug, Clone)]
pub struct Parked {
    /// Its body is not loaded.
    pub delivery: Delivery,
    pub behind: SubscriptionId,
}

/// The filters of a list of deliveries.
#[derive(Debug, Clone, Default)]
pub struct DeliveryFilter {
    pub account: Option<AccountName>,
    pub subscription: Option<SubscriptionId>,
    pub outcome: Option<Outcome>,
    /// Received at or after this.
    pub since: Option<Timestamp>,
}

impl Reader {
    pub async fn delivery(&mut self, id: DeliveryId) -> Result<Option<KeptDelivery>> {
        self.link
            .first(sql(SUMMARY).then(", body FROM deliveries WHERE id = ?").bind(id), kept)
            .await
    }

    pub async fn deliveries(
        &mut self,
        filter: &DeliveryFilter,
        paging: Paging<DeliveryId>,
    ) -> Result<Page<DeliverySummary>> {
        let floor = filter.since.map(DeliveryId::floor);
        let all = sql(SUMMARY).then("FROM deliveries WHERE TRUE");
        let query = if filter.subscription.is_some() {
            let query = all
                .and("subscription_id = ?", filter.subscription)
                .and("account || '' = ?", filter.account.as_ref())
                .and("outcome = ?", filter.outcome);
            paging.finish_narrow(query.and("id || '' >= ?", floor))
        } else if filter.account.is_some() || filter.outcome.is_some() {
            let outcomes = filter.outcome.as_ref().map_or(Outcome::ALL, std::slice::from_ref);
            let ids = self
                .page_ids(&LIST_INDEX, filter.account.as_ref(), outcomes, floor, &paging)
                .await?;
            paging.finish(all.and("id IN ?", Some(texts(ids))))
        } else {
            paging.finish(all.and("id >= ?", floor))
        };
        Ok(Page::of(self.link.all(query, summary).await?, &paging, |delivery| delivery.id))
    }

    /// Oldest first.
    pub async fn parked(
        &mut self,
        account: Option<&AccountName>,
        after: Option<DeliveryId>,
        limit: usize,
    ) -> Result<Vec<Parked>> {
        let query = sql(SUMMARY)
            .then(", notice, parked_behind FROM deliveries WHERE parked_behind IS NOT NULL")
            .and("account || '' = ?", account)
            .and("id > ?", after);
        let read = |row: &mut Row| {
            let delivery =
                KeptDelivery { summary: summary(row)?, body: None }.with_notice(row.json()?);
            Ok(Parked { delivery, behind: row.parsed()? })
        };
        self.link.all(query.then("ORDER BY id LIMIT ?").bind(limit), read).await
    }

    pub async fn parked_backlog(&mut self) -> Result<Backlog> {
        let query =
            "SELECT COUNT(*), MIN(received_at) FROM deliveries WHERE parked_behind IS NOT NULL";
        self.link.one(sql(query), Backlog::read).await
    }

    /// The deliveries that belong to no subscription and still have a body, oldest first.
    pub async fn unlinked_deliveries(
        &mut self,
        after: Option<DeliveryId>,
        limit: usize,
    ) -> Result<Vec<KeptDelivery>> {
        let query = sql(SUMMARY)
            .then(", body FROM deliveries WHERE subscription_id IS NULL AND body IS NOT NULL");
        self.link
            .all(query.and("id > ?", after).then("ORDER BY id LIMIT ?").bind(limit), kept)
            .await
    }
}

impl Writer {
    /// Deletes at most `limit` deliveries that were received before `cutoff`. Parked ones stay.
    pub async fn prune_deliveries(&mut self, cutoff: Timestamp, limit: usize) -> Result<u64> {
        let delete = sql(
            "DELETE FROM deliveries WHERE id IN
            (SELECT id FROM deliveries WHERE id < ? AND parked_behind IS NULL ORDER BY id LIMIT ?)",
        );
        self.link.execute(delete.bind(DeliveryId::floor(cutoff)).bind(limit)).await
    }
}

fn summary(row: &mut Row) -> Result<DeliverySummary> {
    Ok(DeliverySummary {
        id: row.parsed()?,
        account: row.parsed()?,
        provider: row.get()?,
        received_at: row.time()?,
        sender: row.parsed_or_null()?,
        triggered: row.get::<i64>()? != 0,
        outcome: row.parsed()?,
        reason: row.get()?,
        subscription_id: row.parsed_or_null()?,
        event_id: row.parsed_or_null()?,
    })
}

fn kept(row: &mut Row) -> Result<KeptDelivery> {
    Ok(KeptDelivery { summary: summary(row)?, body: row.get()? })
}
