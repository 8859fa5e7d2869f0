//! A create: hold the number, call the provider, record what it said.

use std::sync::Arc;

use subgate_domain::input::Fault;
use subgate_domain::{
    Actor, Answer, Book, CreateConflict, Created, Failure, FailureKind, NewCreate, Record, Rules,
    Status, Subscription, SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};

use super::repeats::await_first_answer;
use super::retry_through_outage;
use crate::driver::{Call, NotRecorded, Request, Settled};
use crate::write::Transaction;
use crate::{Busy, NotSupported, Worker};

pub type CreateResult = Result<Creation, CreateError>;

/// A create that was recorded, and how its call went.
#[derive(Debug, Clone, PartialEq)]
pub struct Creation {
    pub answer: Answer,
    pub subscription: Subscription,
}

impl Creation {
    /// `None` until its call has an answer.
    fn of(record: &Record) -> Option<Self> {
        Some(Self { answer: record.attempt()?.answer?, subscription: record.subscription.clone() })
    }

    /// The result for a create whose answer was not recorded. Its deadline task will mark it
    /// `unknown`.
    fn unknown(subscription: Subscription) -> Self {
        let subscription = Subscription { status: Status::Unknown, ..subscription };
        Self { answer: Answer::Failed(FailureKind::Unknown), subscription }
    }
}

/// Why a create was not sent to the provider.
#[derive(Debug, thiserror::Error)]
pub enum CreateError {
    #[error("the request is not valid")]
    Invalid(Vec<Fault>),
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("this number has a request that is still open")]
    NumberHeld(Box<Subscription>),
    #[error("another subscription has this reference")]
    ReferenceTaken(Box<Subscription>),
    #[error("this number has an active subscription, and the account allows only one")]
    AlreadyActive(Box<Subscription>),
    #[error("this idempotency key was used with another body")]
    KeyReused,
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Records the request and takes the hold.
pub(crate) struct Create {
    create: Arc<NewCreate>,
    claims_reference: bool,
    one_active_per_number: bool,
}

impl Create {
    pub fn new(create: &Arc<NewCreate>, rules: &Rules) -> Self {
        Self {
            create: Arc::clone(create),
            claims_reference: rules.unique_reference,
            one_active_per_number: rules.one_active_per_number,
        }
    }
}

impl Request for Create {
    type Call = CreateCall;
    /// The earlier create that it repeats.
    type NoCall = Result<SubscriptionId, CreateError>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        let Subscription { customer, reference, replaces, .. } = &self.create.subscription;
        let wanted = &mut keys.records;
        wanted.idempotency_keys.extend(self.create.idempotency_key.as_deref());
        wanted.ids.extend(replaces);
        wanted.holders_of.extend(&customer.phone);
        wanted.claimed_references.extend(reference.as_deref().filter(|_| self.claims_reference));
        keys.active_for.extend(customer.phone.as_ref().filter(|_| self.one_active_per_number));
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<CreateCall, Self::NoCall> {
        let NewCreate { subscription, order, .. } = &*self.create;
        tx.book.begin_create(&self.create).map_err(|it| first_of_repeat(it, &tx.book))?;
        Ok(CreateCall { id: subscription.id, body: order.body.clone(), attempt: 0 })
    }
}

/// A create's first call, or a resend of it.
pub(crate) struct CreateCall {
    pub id: SubscriptionId,
    pub body: String,
    /// How many calls came before it.
    pub attempt: u32,
}

/// How a create's call ended.
pub(crate) enum CreateOutcome {
    Answered(Box<Creation>),
    /// A parked delivery may have changed it right after the commit, so it must be read again.
    Outdated,
    /// The create is still `unknown`.
    Unknown(Failure),
}

impl Call for CreateCall {
    type Reply = Created;
    type Outcome = CreateOutcome;

    async fn send(&self, account: &Account) -> Result<Created, Failure> {
        account.create(self.id, &self.body, self.attempt).await
    }

    fn log(&self, reply: &Result<Created, Failure>) {
        let subscription = self.id;
        match reply {
            Ok(created) => {
                tracing::info!(%subscription, status = %created.report.status, "created")
            }
            Err(failure) => {
                tracing::warn!(%subscription, %failure, "a create {}", failure.verdict())
            }
        }
    }

    fn keys<'a>(&'a self, reply: Option<&'a Created>, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.id);
        keys.records.provider_ids.extend(reply.map(|created| &created.report.provider_id));
    }

    fn settle(
        &self,
        _: &Account,
        reply: &Result<Created, Failure>,
        tx: &mut Transaction<'_>,
    ) -> Settled<Self> {
        match reply {
            _ if tx.book.get(self.id).is_none() => return Settled::Done(CreateOutcome::Outdated),
            Ok(created) => tx.book.create_succeeded(self.id, created),
            Err(failure) if self.attempt == 0 => tx.book.create_failed(self.id, failure),
            Err(failure) => {
                tx.book.resend_failed(self.id);
                return Settled::Done(CreateOutcome::Unknown(failure.clone()));
            }
        }
        let current = tx.book.get(self.id).filter(|_| !tx.rows.deliveries.any_parked());
        let answered = current.and_then(Creation::of).map(Box::new);
        Settled::Done(answered.map_or(CreateOutcome::Outdated, CreateOutcome::Answered))
    }

    fn unknown(&self, cause: Failure) -> CreateOutcome {
        CreateOutcome::Unknown(cause)
    }
}

impl Worker {
    /// `body` is the API's JSON. Once begun, the create finishes even if this future is dropped.
    pub async fn create(
        &self,
        body: &[u8],
        idempotency_key: Option<&str>,
        actor: Actor,
    ) -> CreateResult {
        let (account, create) = self.read_create(body, idempotency_key, actor)?;
        let create = Arc::new(create);
        let ended = self.call(&account, Create::new(&create, account.rules())).await;
        let record = match ended.map_err(NotRecorded::into_error::<CreateError>)? {
            Err(first) => return self.await_answer(first?, &account).await,
            Ok(CreateOutcome::Answered(creation)) => return Ok(*creation),
            Ok(CreateOutcome::Unknown(_)) => None,
            Ok(CreateOutcome::Outdated) => {
                retry_through_outage(|| self.record(create.subscription.id)).await.ok().flatten()
            }
        };
        let unknown = || Creation::unknown(create.subscription.clone());
        Ok(record.as_ref().and_then(Creation::of).unwrap_or_else(unknown))
    }

    async fn await_answer(&self, id: SubscriptionId, account: &Account) -> CreateResult {
        let read = || async { self.record(id).await?.ok_or(StoreError::Corrupt("create")) };
        let is_answered = |record: &Record| Creation::of(record).is_some();
        let record = await_first_answer(account.rules(), read, is_answered).await?;
        Ok(Creation::of(&record).unwrap_or_else(|| Creation::unknown(record.subscription)))
    }
}

/// The earlier create that this one repeats. Any other conflict is an error.
fn first_of_repeat(
    conflict: CreateConflict,
    book: &Book<'_>,
) -> Result<SubscriptionId, CreateError> {
    let other = |id| Box::new(book.record(id).subscription.clone());
    match conflict {
        CreateConflict::Repeat(first) => Ok(first),
        CreateConflict::KeyReused => Err(CreateError::KeyReused),
        CreateConflict::NumberHeld(id) => Err(CreateError::NumberHeld(other(id))),
        CreateConflict::Cancelling => Err(Busy::Cancelling.into()),
        CreateConflict::AlreadyActive(id) => Err(CreateError::AlreadyActive(other(id))),
        CreateConflict::CannotReplace(why) => {
            Err(CreateError::Invalid(vec![Fault::new("replaces", why)]))
        }
        CreateConflict::ReferenceTaken(id) => Err(CreateError::ReferenceTaken(other(id))),
    }
}
