//! A cancel at the provider. It is never sent again by itself.

use jiff::Timestamp;
use subgate_domain::{
    Actor, CancelRefusal, Failure, Phone, Record, Report, Status, Subscription, SubscriptionId,
};
use subgate_providers::{Account, Operation};
use subgate_store::{Keys, StoreError};

use crate::driver::{Call, NotRecorded, Request, Settled};
use crate::write::Transaction;
use crate::{Busy, NotSupported, Worker};

/// Why a cancel did not succeed.
#[derive(Debug, thiserror::Error)]
pub enum CancelError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("it cannot be cancelled: {0}")]
    Refused(CancelRefusal, Box<Subscription>),
    /// With [`subgate_domain::FailureKind::Unknown`], it may have been cancelled all the same.
    #[error("the cancel {verdict}: {0}; subgate itself will not charge it again", verdict = .0.verdict())]
    Call(Box<Failure>, Box<Subscription>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Records that the cancel is going out.
pub(crate) struct Cancel {
    id: SubscriptionId,
    /// As it was when the subscription was read. The guard needs this customer's other records.
    customer: CustomerKey,
    actor: Actor,
}

/// What a provider that cancels by customer knows the customer by.
#[derive(PartialEq)]
struct CustomerKey {
    phone: Option<Phone>,
    id: Option<String>,
}

impl CustomerKey {
    fn of(record: &Record) -> Self {
        Self { phone: record.phone().cloned(), id: record.non_phone_customer_id().map(Into::into) }
    }
}

impl Cancel {
    pub fn of(record: &Record, actor: Actor) -> Self {
        Self { id: record.subscription.id, customer: CustomerKey::of(record), actor }
    }
}

pub(crate) enum NoCancel {
    Refused(CancelRefusal, Box<Subscription>),
    /// Nothing was recorded, and the caller starts again. That ends: a notice only adds a number or
    /// an id that was missing, and an erasure removes both permanently.
    CustomerChanged,
}

impl Request for Cancel {
    type Call = CancelCall;
    type NoCall = NoCancel;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.id);
        keys.records.holders_of.extend(&self.customer.phone);
        keys.active_for.extend(&self.customer.phone);
        keys.live_for_customer_ids.extend(self.customer.id.as_deref());
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<CancelCall, NoCancel> {
        let record = tx.book.get(self.id).filter(|it| CustomerKey::of(it) == self.customer);
        let record = record.cloned().ok_or(NoCancel::CustomerChanged)?;
        match tx.book.begin_cancel(self.id, self.actor) {
            Ok(()) => {
                Ok(CancelCall { record, deadline: tx.book.record(self.id).workings.call_ends_at })
            }
            Err(refusal) => Err(NoCancel::Refused(refusal, Box::new(record.subscription))),
        }
    }
}

pub(crate) struct CancelCall {
    record: Record,
    deadline: Option<Timestamp>,
}

impl Call for CancelCall {
    type Reply = Report;
    type Outcome = Result<Subscription, CancelError>;

    async fn send(&self, account: &Account) -> Result<Report, Failure> {
        account.cancel(&self.record).await
    }

    fn log(&self, reply: &Result<Report, Failure>) {
        if let Err(failure) = reply {
            let subscription = self.record.subscription.id;
            tracing::warn!(%subscription, %failure, "a cancel {}", failure.verdict());
        }
    }

    fn keys<'a>(&'a self, reply: Option<&'a Report>, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.record.subscription.id);
        keys.records.provider_ids.extend(reply.map(|report| &report.provider_id));
    }

    fn settle(
        &self,
        _: &Account,
        reply: &Result<Report, Failure>,
        tx: &mut Transaction<'_>,
    ) -> Settled<Self> {
        let id = self.record.subscription.id;
        tx.book.cancel_answered(id, self.deadline, reply.as_ref());
        let subscription = tx.book.record(id).subscription.clone();
        Settled::Done(match reply {
            Ok(_) => Ok(subscription),
            Err(failure) => Err(CancelError::Call(failure.clone().into(), subscription.into())),
        })
    }

    fn unknown(&self, cause: Failure) -> Self::Outcome {
        Err(CancelError::Call(cause.into(), self.record.subscription.clone().into()))
    }
}

impl Worker {
    /// Cancels at the provider. A subscription that is cancelled already is returned unchanged,
    /// unless only a trigger cancelled it. Once begun, the cancel finishes even if this future is
    /// dropped.
    pub async fn cancel(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, CancelError> {
        loop {
            let Some(record) = self.record(id).await? else { return Ok(None) };
            let subscription = &record.subscription;
            let account = self.account_for(&subscription.account, Operation::Cancel)?;
            // If the provider may still have it as active, allow the cancel whatever our status is.
            let disputed =
                !subscription.attention.is_empty() && !account.rules().cancels_by_customer;
            if subscription.status == Status::Cancelled && !subscription.triggered && !disputed {
                return Ok(Some(record.subscription));
            }
            let ended = self.call(account, Cancel::of(&record, actor)).await;
            match ended.map_err(NotRecorded::into_error::<CancelError>)? {
                Ok(outcome) => return outcome.map(Some),
                Err(NoCancel::Refused(why, it)) => return Err(CancelError::Refused(why, it)),
                Err(NoCancel::CustomerChanged) => {}
            }
        }
    }
}
