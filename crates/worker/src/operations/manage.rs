//! Refresh, release and dismiss.

use std::sync::Arc;

use jiff::Timestamp;
use subgate_domain::{
    AccountName, ActionKind, Actor, Failure, NotReleasable, Payment, PaymentId, Report,
    Subscription, SubscriptionId,
};
use subgate_providers::{Account, Operation};
use subgate_store::{Keys, StoreError};

use crate::write::{Transaction, WriteOp};
use crate::{Busy, NotSupported, Worker};

/// Why a subscription could not be refreshed.
#[derive(Debug, thiserror::Error)]
pub enum RefreshError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("the provider has given it no id, so there is nothing to ask about")]
    NoProviderId(Box<Subscription>),
    #[error("the status is still not known: {0}")]
    Call(Box<Failure>, Box<Subscription>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Why a subscription could not be released.
#[derive(Debug, thiserror::Error)]
pub enum ReleaseError {
    #[error("it cannot be released: {0}")]
    InFlight(#[from] NotReleasable),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Records the provider's answer to a refresh.
struct Refreshed {
    account: Arc<Account>,
    id: SubscriptionId,
    actor: Actor,
    asked_at: Timestamp,
    reply: Result<Report, Failure>,
}

impl WriteOp for Refreshed {
    type Output = Option<Subscription>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.id);
        self.reply.iter().for_each(|report| keys.report(self.account.name(), report));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Self { ref account, id, actor, asked_at, ref reply } = *self;
        tx.book.get(id)?;
        tx.note_call(account.name().clone(), reply.as_ref().err());
        let summary = match reply {
            Ok(report) => {
                tx.book.looked_up(account.name(), account.provider(), report, asked_at, asked_at);
                tx.book.polled(id, Some(asked_at));
                format!("The provider was asked, and says that it is {}.", report.status)
            }
            Err(failure) => format!("The provider was asked, but {failure}."),
        };
        tx.book.log(id, ActionKind::Refresh, actor, summary);
        tx.subscription(id)
    }
}

struct DismissPayment(Payment);

impl WriteOp for DismissPayment {
    type Output = Option<Payment>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.0.provider_id);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        tx.book.dismiss_payment(&self.0.account, &self.0.provider_id).cloned()
    }
}

impl Worker {
    /// Whether its provider can be asked about it.
    pub fn can_refresh(&self, subscription: &Subscription) -> bool {
        let account = self.account_for(&subscription.account, Operation::LookUp);
        account.is_ok() && subscription.provider_id.is_some()
    }

    pub fn why_no_cancel_on(&self, account: &AccountName) -> Option<NotSupported> {
        self.account_for(account, Operation::Cancel).err()
    }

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
        let permit = self.acquire_call_permit(account).await?;
        let asked_at = self.now();
        let looked_up = self.recording_calls(async {
            let reply = account.look_up(provider_id).await;
            drop(permit);
            let account = Arc::clone(account);
            (
                self.write(Refreshed { account, id, actor, asked_at, reply: reply.clone() }).await,
                reply,
            )
        });
        let (refreshed, reply) = looked_up.await;
        let Some(refreshed) = refreshed? else { return Ok(None) };
        match reply {
            Ok(_) => Ok(Some(refreshed)),
            Err(failure) => Err(RefreshError::Call(Box::new(failure), Box::new(refreshed))),
        }
    }

    /// Stops waiting for an open request, and stops holding its number.
    pub async fn release(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, ReleaseError> {
        let updated = self.update(id, move |book| book.release(id, actor)).await?;
        Ok(updated.map(|(released, subscription)| released.map(|()| subscription)).transpose()?)
    }

    /// Clears `attention`.
    pub async fn dismiss(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, StoreError> {
        let updated = self.update(id, move |book| book.dismiss(id, actor)).await?;
        Ok(updated.map(|((), subscription)| subscription))
    }

    /// Clears a payment's `attention`.
    pub async fn dismiss_payment(&self, id: PaymentId) -> Result<Option<Payment>, StoreError> {
        let Some(payment) = self.store().read().await?.payment(id).await? else { return Ok(None) };
        self.write_without_unparking(DismissPayment(payment)).await
    }
}
