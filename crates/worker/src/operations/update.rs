//! The merchant's update of a subscription's customer, metadata or plan name.

use subgate_domain::{Actor, Subscription, SubscriptionId, SubscriptionUpdate, UpdateRefusal};
use subgate_store::StoreError;

use crate::Worker;

/// Why an update failed.
#[derive(Debug, thiserror::Error)]
pub enum UpdateError {
    #[error("it cannot be updated: {0}")]
    Refused(UpdateRefusal, Box<Subscription>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// The provider is not called. `None` if there is no such subscription.
    pub async fn update_subscription(
        &self,
        id: SubscriptionId,
        update: SubscriptionUpdate,
        actor: Actor,
    ) -> Result<Option<Subscription>, UpdateError> {
        match self.update(id, move |book| book.update(id, &update, actor)).await? {
            Some((Err(refusal), unchanged)) => Err(UpdateError::Refused(refusal, unchanged.into())),
            updated => Ok(updated.map(|(_, subscription)| subscription)),
        }
    }
}
