//! Applying deliveries: the hot path, the same with and without a broker.

use std::borrow::Borrow;

use metrics::{Counter, counter};
use subgate_domain::{AccountName, Delivery, Notice, Outcome, Verdict};
use subgate_store::{Parked, StoreError};

use crate::Worker;
use crate::isolate::isolate;
use crate::turn::Mentions;

/// Bounds a transaction's memory, and how long the other writers wait for it.
pub(crate) const MAX_BATCH: usize = 512;

impl Worker {
    /// Keeps and applies deliveries, many to a transaction. One that is kept already is skipped, so
    /// after an error it is safe to pass the same ones again.
    pub async fn apply(&self, deliveries: &[impl Borrow<Delivery>]) -> Result<(), StoreError> {
        let deliveries: Vec<&Delivery> = deliveries.iter().map(Borrow::borrow).collect();
        for batch in deliveries.chunks(MAX_BATCH) {
            // Nearly every batch is new and sound, so it is tried as it is.
            match self.apply_together(batch, false).await {
                Err(error) if !error.is_transient() => self.apply_warily(batch).await?,
                applied => applied?,
            }
        }
        Ok(())
    }

    async fn apply_warily(&self, batch: &[&Delivery]) -> Result<(), StoreError> {
        for (delivery, error) in isolate(batch, |part| self.apply_together(part, true)).await? {
            // Its bytes are kept all the same, for a replay once the cause is mended.
            let notice = unappliable(delivery, &error);
            self.apply_together(&[&Delivery { notice, ..Delivery::clone(delivery) }], true).await?;
        }
        Ok(())
    }

    async fn apply_together(&self, batch: &[&Delivery], skip_kept: bool) -> Result<(), StoreError> {
        let mut turn = self.turn().await?;
        let mut new = batch.to_vec();
        if skip_kept {
            let mut kept = turn.writer.known_deliveries(batch.iter().map(|one| one.id)).await?;
            new.retain(|delivery| kept.insert(delivery.id));
        }
        turn.load_mentioned(mentions(new.iter().copied())).await?;
        let verdicts: Vec<Verdict> =
            new.iter().map(|delivery| turn.book.deliver(delivery, None)).collect();
        turn.writer.add_deliveries(new.iter().copied().zip(&verdicts));
        turn.commit_without_unparking().await?;
        new.into_iter().zip(&verdicts).for_each(|(delivery, verdict)| report(delivery, verdict));
        Ok(())
    }

    /// Applies the parked deliveries whose creates have ended.
    pub(crate) async fn unpark(&self, account: Option<&AccountName>) -> Result<(), StoreError> {
        let mut after = None;
        loop {
            let parked = self.store().read().await?.parked(account, after, MAX_BATCH).await?;
            for (one, error) in isolate(&parked, |part| self.unpark_together(part)).await? {
                let delivery =
                    Delivery { notice: unappliable(&one.delivery, &error), ..one.delivery.clone() };
                self.unpark_together(&[Parked { delivery, behind: one.behind }]).await?;
            }
            match parked.last() {
                Some(last) if parked.len() == MAX_BATCH => after = Some(last.delivery.id),
                _ => return Ok(()),
            }
        }
    }

    async fn unpark_together(&self, batch: &[Parked]) -> Result<(), StoreError> {
        let mut turn = self.turn().await?;
        // Another worker may have come to some of them since they were read.
        let still = turn.writer.still_parked(batch.iter().map(|parked| parked.delivery.id)).await?;
        let batch: Vec<&Parked> =
            batch.iter().filter(|parked| still.contains(&parked.delivery.id)).collect();
        turn.load_mentioned(mentions(batch.iter().map(|parked| &parked.delivery))).await?;
        let mut freed = Vec::new();
        for Parked { delivery, behind } in batch {
            let verdict = turn.book.deliver(delivery, Some(*behind));
            if verdict.outcome != Outcome::Parked {
                turn.writer.revise_delivery(delivery, Outcome::Parked, &verdict).await?;
                freed.push((delivery, verdict));
            }
        }
        turn.commit_without_unparking().await?;
        freed.iter().for_each(|(delivery, verdict)| report(delivery, verdict));
        Ok(())
    }
}

pub(crate) fn mentions<'a>(deliveries: impl Iterator<Item = &'a Delivery>) -> Mentions<'a> {
    let mut mentions = Mentions::default();
    deliveries.for_each(|delivery| mentions.notice(&delivery.account, &delivery.notice));
    mentions
}

fn unappliable(delivery: &Delivery, error: &StoreError) -> Notice {
    tracing::error!(delivery = %delivery.id, %error, "a delivery could not be applied");
    Notice::Unreadable(format!("it could not be applied: {error}"))
}

pub(crate) fn report(delivery: &Delivery, verdict: &Verdict) {
    let outcome = verdict.outcome;
    deliveries_total(&delivery.account, outcome).increment(1);
    tracing::info!(
        delivery = %delivery.id,
        subscription = verdict.subscription.map(display),
        event = verdict.event.map(display),
        "{outcome}",
    );
}

pub(crate) fn deliveries_total(account: &AccountName, outcome: Outcome) -> Counter {
    counter!("subgate_deliveries_total", "account" => account.shared(), "outcome" => outcome.as_str())
}
