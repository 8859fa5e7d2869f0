//! Giving a stored body a second reading, as after an upgrade or a change of settings.

use bytes::Bytes;
use serde::Serialize;
use subgate_domain::{Book, Delivery, DeliveryId, Notice, Outcome, SubscriptionId, Verdict};
use subgate_store::{DeliveryFilter, DeliverySummary, KeptDelivery, Page, Paging, StoreError};

use crate::apply::{mentions, report};
use crate::{NotSupported, Worker};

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

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error("its body was erased")]
    Erased,
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A delivery with its new notice, and what it was before.
type Reread = (Delivery, DeliverySummary);

impl Worker {
    pub async fn replay(
        &self,
        id: DeliveryId,
        dry_run: bool,
    ) -> Result<Option<Replayed>, ReplayError> {
        let Some(kept) = self.store().read().await?.delivery(id).await? else { return Ok(None) };
        Ok(self.apply_again(&[self.reread(kept)?], dry_run).await?.pop())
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
        Ok(Page { data: self.apply_again(&batch, dry_run).await?, next })
    }

    fn reread(&self, kept: KeptDelivery) -> Result<Reread, ReplayError> {
        let account = self.account(&kept.summary.account)?;
        let body = kept.body.as_deref().ok_or(ReplayError::Erased)?;
        let notice =
            if kept.summary.triggered { account.read_sample(body) } else { account.read(body) };
        let before = kept.summary.clone();
        // Only one body at a time is in memory.
        Ok((Delivery { body: Bytes::new(), ..kept.with_notice(notice) }, before))
    }

    async fn apply_again(
        &self,
        batch: &[Reread],
        dry_run: bool,
    ) -> Result<Vec<Replayed>, StoreError> {
        let mut turn = self.turn().await?;
        turn.load_mentioned(mentions(batch.iter().map(|(delivery, _)| delivery))).await?;
        let (mut replayed, mut revised) = (Vec::new(), Vec::new());
        for (delivery, before) in batch {
            let verdict = self
                .verdict_unapplied(&turn.book, delivery, before)
                .unwrap_or_else(|| turn.book.deliver(delivery, None));
            replayed.push(Replayed {
                delivery_id: delivery.id,
                was: before.outcome,
                outcome: verdict.outcome,
                reason: verdict.reason.clone(),
                subscription_id: verdict.subscription,
            });
            // One that was understood the first time keeps the record of what it did then.
            let revises = match before.outcome {
                Outcome::Unrecognised | Outcome::Unreadable => true,
                Outcome::Parked => false,
                _ => matches!(verdict.outcome, Outcome::Applied | Outcome::Parked),
            };
            if revises {
                turn.writer.revise_delivery(delivery, before.outcome, &verdict).await?;
                revised.push((delivery, verdict));
            }
        }
        if !dry_run {
            turn.commit().await?;
            revised.iter().for_each(|(delivery, verdict)| report(delivery, verdict));
        }
        Ok(replayed)
    }

    /// The cases in which the ladder alone would not make a replay harmless.
    fn verdict_unapplied(
        &self,
        book: &Book<'_>,
        delivery: &Delivery,
        before: &DeliverySummary,
    ) -> Option<Verdict> {
        let (outcome, reason) = match &delivery.notice {
            _ if before.outcome == Outcome::Parked => {
                (Outcome::Parked, "It is applied by itself once its create has ended.")
            }
            Notice::Hint(_)
                if before.event_id.is_some() && !self.rulebook().of(&delivery.account).looks_up =>
            {
                (Outcome::Duplicate, "It has been announced already.")
            }
            Notice::Subscription(report)
                if before.subscription_id.is_some_and(|first| {
                    book.find(&delivery.account, &report.provider_id) != Some(first)
                }) =>
            {
                (Outcome::Stale, "Its provider id has gone to another subscription since.")
            }
            _ => return None,
        };
        Some(Verdict {
            subscription: before.subscription_id,
            ..Verdict::new(outcome, Some(reason.to_owned()))
        })
    }
}
