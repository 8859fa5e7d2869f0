//! A cancel at the provider. It is never sent again by itself.

use subgate_domain::{
    Actor, CancelRefusal, Failure, FailureKind, Record, Report, Status, Subscription,
    SubscriptionId,
};
use subgate_providers::Operation;
use subgate_store::{StoreError, Wanted};

use super::{outlive, persist};
use crate::{Busy, NotSupported, Worker};

/// The guard needs only the newest of each charge type.
const MAX_RIVALS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum CancelError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("it cannot be cancelled: {0}")]
    Refused(CancelRefusal, Box<Subscription>),
    /// With [`FailureKind::Unknown`], it may have been cancelled all the same.
    #[error("the cancel did not succeed: {0}")]
    Call(Box<Failure>, Box<Subscription>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// One that is cancelled already is returned as it is.
    pub async fn cancel(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, CancelError> {
        let worker = self.clone();
        outlive(self.spawn(async move { worker.send_cancel(id, actor).await })).await
    }

    async fn send_cancel(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, CancelError> {
        let Some(subscription) = self.subscription(id).await? else { return Ok(None) };
        let account = self.account_for(&subscription.account, Operation::Cancel)?;
        // One that the provider still has as active must be stoppable, whatever we think of it.
        let disputed = !subscription.attention.is_empty() && !account.rules().cancels_by_customer;
        if subscription.status == Status::Cancelled && !disputed {
            return Ok(Some(subscription));
        }
        let place = self.admit_call(account).await?;
        let Some(record) = self.begin_cancel(id, actor).await? else { return Ok(None) };
        let reply = account.cancel(&record).await;
        drop(place);
        let (settled, failure) = match persist(|| self.settle_cancel(id, &reply)).await {
            Ok(settled) => (settled, reply.err()),
            // The call has gone out, so the store's trouble must not read as "try again".
            Err(error) => (
                Some(record.subscription),
                Some(Failure::new(FailureKind::Unknown, error.to_string())),
            ),
        };
        match (settled, failure) {
            (Some(settled), Some(failure)) => {
                Err(CancelError::Call(Box::new(failure), Box::new(settled)))
            }
            (settled, _) => Ok(settled),
        }
    }

    async fn begin_cancel(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Record>, CancelError> {
        let Some(mut turn) = self.turn_on(id).await? else { return Ok(None) };
        let record = turn.book.record(id).clone();
        if let Some(phone) = record.phone() {
            turn.load(&Wanted { holders_of: vec![phone], ..Wanted::default() }).await?;
            turn.book.load(turn.writer.active_records(phone, MAX_RIVALS).await?);
        }
        if let Err(refusal) = turn.book.begin_cancel(id, actor) {
            return Err(CancelError::Refused(refusal, Box::new(record.subscription)));
        }
        turn.commit().await?;
        Ok(Some(record))
    }

    async fn settle_cancel(
        &self,
        id: SubscriptionId,
        reply: &Result<Report, Failure>,
    ) -> Result<Option<Subscription>, StoreError> {
        let Some(mut turn) = self.turn_on(id).await? else { return Ok(None) };
        match reply {
            Ok(report) => {
                turn.load(&Wanted { provider_ids: vec![&report.provider_id], ..Wanted::default() })
                    .await?;
                turn.book.cancel_succeeded(id, report);
            }
            Err(failure) => {
                tracing::warn!(subscription = %id, %failure, "a cancel did not succeed");
                turn.book.cancel_failed(id, failure);
            }
        }
        turn.commit_showing(id).await.map(Some)
    }
}
