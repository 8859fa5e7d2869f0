//! Setting aside a delivery that was not understood.

use subgate_domain::{Changes, DeliveryId, Notice, Outcome, Verdict};
use subgate_store::{Batch, DeliverySummary, StoreError};

use crate::Worker;

/// Why a delivery could not be dismissed.
#[derive(Debug, thiserror::Error)]
pub enum DismissDeliveryError {
    #[error("its outcome is {0}, and only an unrecognised or unreadable delivery can be dismissed")]
    Understood(Outcome),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl DismissDeliveryError {
    pub fn check(delivery: &DeliverySummary) -> Result<(), Self> {
        match delivery.outcome {
            Outcome::Unrecognised | Outcome::Unreadable => Ok(()),
            outcome => Err(Self::Understood(outcome)),
        }
    }
}

impl Worker {
    /// Makes it `ignored`. Its body is kept, so it can still be replayed.
    pub async fn dismiss_delivery(
        &self,
        id: DeliveryId,
    ) -> Result<Option<DeliverySummary>, DismissDeliveryError> {
        // It is read in the transaction, so that a replay cannot come in between.
        let mut writer = self.store().write().await?;
        let Some(kept) = writer.delivery(id).await? else { return Ok(None) };
        let before = kept.summary.clone();
        DismissDeliveryError::check(&before)?;
        let cause = before.reason.clone().unwrap_or_default();
        let reason = Some(format!("It was {}, and has been dismissed: {cause}", before.outcome));
        let verdict = Verdict::new(Outcome::Ignored, reason.clone());
        let delivery = kept.with_notice(Notice::Unrecognised(cause));
        let mut rows = Batch::default();
        rows.deliveries.revise(&delivery, before.outcome, &verdict);
        writer.stage(rows, &Changes::default());
        writer.commit().await?;
        Ok(Some(DeliverySummary { outcome: Outcome::Ignored, reason, ..before }))
    }
}
