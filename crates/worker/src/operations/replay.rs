//! Parsing and applying a stored delivery again, as after an upgrade or a change of settings.

use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use subgate_domain::{Book, Delivery, DeliveryId, Notice, Outcome, SubscriptionId, Verdict};
use subgate_providers::Account;
use subgate_store::{
    DeliveryFilter, DeliverySummary, KeptDelivery, Keys, Page, Paging, StoreError,
};

use crate::apply::report_each;
use crate::write::{Transaction, WriteOp};
use crate::{NotSupported, Worker};

/// The result of replaying one delivery.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Replayed {
    pub delivery_id: DeliveryId,
    /// Its outcome before the replay.
    pub was: Outcome,
    /// What the replay did, or in a dry run would do.
    pub outcome: Outcome,
    #[schema(required)]
    pub reason: Option<String>,
    #[schema(required)]
    pub subscription_id: Option<SubscriptionId>,
}

/// Why a delivery could not be replayed.
#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error("its body was erased")]
    Erased,
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error(transparent)]
    Store(#[from] StoreError),
}

struct Reread {
    /// With its new notice.
    delivery: Delivery,
    before: DeliverySummary,
    /// Whether its account follows hints with look-ups.
    looks_up: bool,
}

struct Replay(Arc<[Reread]>);

impl WriteOp for Replay {
    /// Also each delivery's new verdict, if that replaced its old one.
    type Output = (Vec<Replayed>, Vec<Option<Verdict>>);

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.0.iter().for_each(|reread| keys.delivery(&reread.delivery));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let replay = |Reread { delivery, before, looks_up }: &Reread| {
            let verdict = verdict_unapplied(&tx.book, *looks_up, delivery, before)
                .unwrap_or_else(|| tx.book.deliver(delivery, None));
            let replayed = Replayed {
                delivery_id: delivery.id,
                was: before.outcome,
                outcome: verdict.outcome,
                reason: verdict.reason.clone(),
                subscription_id: verdict.subscription,
            };
            // A delivery that was understood the first time keeps its first verdict.
            let revises = match before.outcome {
                Outcome::Unrecognised | Outcome::Unreadable => true,
                Outcome::Parked => false,
                _ => matches!(verdict.outcome, Outcome::Applied | Outcome::Parked),
            };
            if revises {
                tx.rows.deliveries.revise(delivery, before.outcome, &verdict);
            }
            (replayed, revises.then_some(verdict))
        };
        self.0.iter().map(replay).unzip()
    }

    fn size(&self) -> usize {
        self.0.len()
    }
}

impl Worker {
    pub async fn replay(
        &self,
        id: DeliveryId,
        dry_run: bool,
    ) -> Result<Option<Replayed>, ReplayError> {
        let Some(kept) = self.store().read().await?.delivery(id).await? else { return Ok(None) };
        Ok(self.apply_again(vec![self.reread(kept)?], dry_run).await?.pop())
    }

    /// Replays one page of the deliveries that match, oldest first. Those that were erased, or
    /// whose account is gone, are passed over.
    pub async fn replay_matching(
        &self,
        filter: &DeliveryFilter,
        paging: Paging<DeliveryId>,
        dry_run: bool,
    ) -> Result<Page<Replayed>, StoreError> {
        let mut reader = self.store().read().await?;
        let Page { data, next } = reader.deliveries(filter, paging).await?;
        let mut batch = Vec::new();
        for summary in data.iter().rev() {
            batch
                .extend(reader.delivery(summary.id).await?.and_then(|kept| self.reread(kept).ok()));
        }
        drop(reader);
        Ok(Page { data: self.apply_again(batch, dry_run).await?, next })
    }

    pub fn why_not_replayable(&self, kept: &KeptDelivery) -> Option<ReplayError> {
        self.replayable(kept).err()
    }

    fn replayable<'a>(
        &'a self,
        kept: &'a KeptDelivery,
    ) -> Result<(&'a Account, &'a [u8]), ReplayError> {
        Ok((self.account(&kept.summary.account)?, kept.body.as_deref().ok_or(ReplayError::Erased)?))
    }

    fn reread(&self, kept: KeptDelivery) -> Result<Reread, ReplayError> {
        let (account, body) = self.replayable(&kept)?;
        let notice =
            if kept.summary.triggered { account.read_sample(body) } else { account.read(body) };
        let (before, looks_up) = (kept.summary.clone(), account.rules().looks_up);
        // Only one body at a time is in memory.
        let delivery = Delivery { body: Bytes::new(), ..kept.with_notice(notice) };
        Ok(Reread { delivery, before, looks_up })
    }

    async fn apply_again(
        &self,
        batch: Vec<Reread>,
        dry_run: bool,
    ) -> Result<Vec<Replayed>, StoreError> {
        let batch: Arc<[Reread]> = batch.into();
        let replay = Replay(Arc::clone(&batch));
        if dry_run {
            return Ok(self.dry_run(&replay).await?.0);
        }
        let (replayed, revised) = self.write(replay).await?;
        report_each(batch.iter().map(|reread| &reread.delivery), &revised);
        Ok(replayed)
    }
}

/// A verdict for the cases in which applying the delivery again could do harm.
fn verdict_unapplied(
    book: &Book<'_>,
    looks_up: bool,
    delivery: &Delivery,
    before: &DeliverySummary,
) -> Option<Verdict> {
    let (outcome, reason) = match &delivery.notice {
        _ if before.outcome == Outcome::Parked => {
            (Outcome::Parked, "It is applied by itself once its create has ended.")
        }
        Notice::Hint(_) if before.event_id.is_some() && !looks_up => {
            (Outcome::Duplicate, "Its event has been sent already.")
        }
        Notice::Subscription(report)
            if before.subscription_id.is_some_and(|first| {
                book.find(&delivery.account, &report.provider_id) != Some(first)
            }) =>
        {
            (Outcome::Stale, "Its provider id now belongs to another subscription.")
        }
        _ => return None,
    };
    Some(Verdict {
        subscription: before.subscription_id,
        ..Verdict::new(outcome, Some(reason.to_owned()))
    })
}
