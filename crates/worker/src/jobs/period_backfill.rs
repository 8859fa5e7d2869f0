//! Gives the subscriptions that an earlier version stored their periods and their `access`, and
//! corrects the spelling of imported provider ids.

use std::collections::HashMap;
use std::future::pending;
use std::time::Duration;

use subgate_domain::{Book, Origin, ProviderId, Record, SubscriptionId};
use subgate_store::{Batch, StoreError, Wanted};
use tokio::time::sleep;

use super::{Job, JobError};
use crate::Worker;

const BATCH: usize = 200;
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(10);

/// The job that works through them, newest first, in small transactions.
pub(super) struct PeriodBackfill {
    worker: Worker,
    is_done: bool,
}

impl PeriodBackfill {
    /// Does the first batch, so that a small database is complete from the start.
    pub async fn start(worker: &Worker) -> Result<Self, StoreError> {
        let mut job = Self { worker: worker.clone(), is_done: false };
        job.do_batch().await?;
        Ok(job)
    }

    async fn do_batch(&mut self) -> Result<(), StoreError> {
        let worker = &self.worker;
        self.is_done = worker.store().read().await?.period_backfill().await?.is_none();
        if self.is_done {
            return Ok(());
        }
        let mut writer = worker.store().write().await?;
        let records = writer.take_period_backfill(BATCH).await?;
        let ids: Vec<_> = records.iter().map(|record| record.subscription.id).collect();
        let payments = writer.payments_of(&ids).await?;
        let mut by_owner: HashMap<_, Vec<_>> = HashMap::new();
        payments.iter().for_each(|it| by_owner.entry(it.subscription_id).or_default().push(it));
        let misspelt: Vec<_> = records.iter().filter_map(|it| misspelt_id(worker, it)).collect();
        let provider_ids = misspelt.iter().map(|(_, spelt)| spelt).collect();
        let twins = writer.records(&Wanted { provider_ids, ..Wanted::default() }).await?;
        let mut book = Book::new(worker.rulebook(), worker.now());
        book.load_charging(writer.charging().await?);
        book.load(records.into_iter().chain(twins));
        for id in ids {
            book.add_periods_from_before(id, &by_owner.remove(&Some(id)).unwrap_or_default());
        }
        misspelt.into_iter().for_each(|(id, spelt)| book.respell_provider_id(id, spelt));
        writer.stage(Batch::default(), &book.close());
        writer.commit().await
    }
}

/// The provider's own spelling, if an import stored another.
fn misspelt_id(worker: &Worker, record: &Record) -> Option<(SubscriptionId, ProviderId)> {
    let subscription = &record.subscription;
    let stored =
        subscription.provider_id.as_ref().filter(|_| subscription.origin == Origin::Import)?;
    let spelt = worker.accounts().get(subscription.account.as_str())?.imported_id(stored)?;
    (spelt != *stored).then_some((subscription.id, spelt))
}

impl Job for PeriodBackfill {
    const NAME: &'static str = "period_backfill";

    async fn step(&mut self) -> Result<(), JobError> {
        Ok(self.do_batch().await?)
    }

    async fn wait(&mut self) {
        if self.is_done { pending().await } else { sleep(PAUSE_BETWEEN_BATCHES).await }
    }
}
