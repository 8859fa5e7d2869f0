//! Refresh, release and dismiss.

use subgate_domain::{ActionKind, Actor, Failure, NotReleasable, Subscription, SubscriptionId};
use subgate_providers::Operation;
use subgate_store::{StoreError, Wanted};

use crate::{Busy, NotSupported, Worker};

#[derive(Debug, thiserror::Error)]
pub enum RefreshError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("the provider has given it no id, so there is nothing to ask about")]
    NoProviderId(Box<Subscription>),
    #[error("the status query did not succeed: {0}")]
    Call(Box<Failure>, Box<Subscription>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Debug, thiserror::Error)]
pub enum ReleaseError {
    #[error("it cannot be released: {0}")]
    InFlight(#[from] NotReleasable),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// Asks the provider for the status now.
    pub async fn refresh(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, RefreshError> {
        let Some(subscription) = self.subscription(id).await? else { return Ok(None) };
        let account = self.account_for(&subscription.account, Operation::LookUp)?;
        let Some(provider_id) = &subscription.provider_id else {
            return Err(RefreshError::NoProviderId(Box::new(subscription)));
        };
        let place = self.admit_call(account).await?;
        let asked_at = self.now();
        let reply = account.look_up(provider_id).await;
        drop(place);

        let Some(mut turn) = self.turn_on(id).await? else { return Ok(None) };
        let summary = match &reply {
            Ok(report) => {
                turn.load(&Wanted { provider_ids: vec![&report.provider_id], ..Wanted::default() })
                    .await?;
                turn.book.looked_up(account.name(), account.provider(), report, asked_at, asked_at);
                turn.book.polled(id, Some(asked_at));
                format!("The provider was asked, and says that it is {}.", report.status)
            }
            Err(failure) => format!("The provider was asked, but {failure}."),
        };
        turn.book.log(id, ActionKind::Refresh, actor, summary);
        let refreshed = turn.commit_showing(id).await?;
        match reply {
            Ok(_) => Ok(Some(refreshed)),
            Err(failure) => Err(RefreshError::Call(Box::new(failure), Box::new(refreshed))),
        }
    }

    /// Stops waiting for an open request, and frees its number.
    pub async fn release(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, ReleaseError> {
        let Some(mut turn) = self.turn_on(id).await? else { return Ok(None) };
        turn.book.release(id, actor)?;
        Ok(Some(turn.commit_showing(id).await?))
    }

    /// Clears `attention`.
    pub async fn dismiss(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, StoreError> {
        let Some(mut turn) = self.turn_on(id).await? else { return Ok(None) };
        turn.book.dismiss(id, actor);
        turn.commit_showing(id).await.map(Some)
    }
}
