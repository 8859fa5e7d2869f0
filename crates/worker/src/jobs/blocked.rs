//! Finds the renewals that have been due for too long, whatever keeps them from being made.
//!
//! It does not rely on a schedule's own task, since that may be what is not running.

use std::collections::BTreeSet;
use std::time::Duration;

use subgate_domain::{AccountName, Charging, SubscriptionId};
use subgate_store::{Keys, StoreError};
use tokio::time::sleep;

use super::{Job, JobError};
use crate::Worker;
use crate::apply::MAX_BATCH;
use crate::write::{Transaction, WriteOp};

const EVERY: Duration = Duration::from_secs(5);
/// Bounds one step. The next step takes the rest.
const MAX_BATCHES: usize = 20;

/// The job that raises `renewal_blocked`.
pub(super) struct BlockedRenewals(pub Worker);

impl Job for BlockedRenewals {
    const NAME: &'static str = "blocked_renewals";
    const RUNS_TASKS: bool = true;

    async fn step(&mut self) -> Result<(), JobError> {
        // An account that is no longer configured still has its schedules.
        let counts = self.0.store().read().await?.status_counts().await?;
        let accounts: BTreeSet<_> = counts.into_iter().map(|count| count.account).collect();
        let (rows, unused) = (self.0.store().read().await?.charging().await?, Charging::default());
        for account in &accounts {
            let found = rows.iter().find(|(name, _)| name == account);
            self.review(account, found.map_or(&unused, |row| &row.1)).await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        sleep(EVERY).await;
    }
}

impl BlockedRenewals {
    /// The time for which the whole account waited does not count.
    async fn review(&self, account: &AccountName, charging: &Charging) -> Result<(), StoreError> {
        let Self(worker) = self;
        let due_by = worker.rulebook().schedules_of(account).blocked_if_due_by(worker.now());
        if charging.holds_renewals() || charging.released_at > Some(due_by) {
            return Ok(());
        }
        for _ in 0..MAX_BATCHES {
            let ids =
                worker.store().read().await?.renewals_due_by(account, due_by, MAX_BATCH).await?;
            let is_last = ids.len() < MAX_BATCH;
            if !ids.is_empty() {
                worker.write(ReviewRenewals(ids)).await?;
            }
            if is_last {
                break;
            }
        }
        Ok(())
    }
}

struct ReviewRenewals(Vec<SubscriptionId>);

impl WriteOp for ReviewRenewals {
    type Output = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.extend(&self.0);
    }

    fn rule(&self, tx: &mut Transaction<'_>) {
        self.0.iter().for_each(|id| tx.book.review_renewal(*id));
    }

    fn size(&self) -> usize {
        self.0.len()
    }
}
