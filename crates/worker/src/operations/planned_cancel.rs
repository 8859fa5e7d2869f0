//! Planning a cancel on a later day, and undoing it.

use jiff::civil::Date;
use subgate_domain::{Actor, CancelDay, PlannedCancelRefusal, Subscription, SubscriptionId};
use subgate_providers::Operation;
use subgate_store::StoreError;

use crate::{NotSupported, Worker};

/// Why a cancel on a later day could not be planned or undone.
#[derive(Debug, thiserror::Error)]
pub enum PlannedCancelError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("{0}")]
    Refused(PlannedCancelRefusal, Box<Subscription>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// Today's date in the zone of the subscription's account, if a cancel can be planned there.
    pub async fn today_for_cancel(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<Date>, PlannedCancelError> {
        let Some(subscription) = self.subscription(id).await? else { return Ok(None) };
        // An account that makes no calls runs no tasks.
        Ok(Some(self.account_for(&subscription.account, Operation::Create)?.date_at(self.now())))
    }

    /// Sets the subscription's `cancel_on`, or with `None` clears it.
    pub async fn plan_cancel(
        &self,
        id: SubscriptionId,
        day: Option<CancelDay>,
        actor: Actor,
    ) -> Result<Option<Subscription>, PlannedCancelError> {
        match self.update(id, move |book| book.plan_cancel(id, day, actor)).await? {
            Some((Err(why), subscription)) => {
                Err(PlannedCancelError::Refused(why, subscription.into()))
            }
            updated => Ok(updated.map(|(_, subscription)| subscription)),
        }
    }
}
