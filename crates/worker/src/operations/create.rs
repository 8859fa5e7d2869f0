//! A create: hold the number, call the provider, record what it said.

use std::sync::Arc;
use std::time::Duration;

use subgate_domain::input::Fault;
use subgate_domain::{
    Actor, Answer, Book, CreateConflict, Created, Failure, FailureKind, NewCreate, Status,
    Subscription, SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::{StoreError, Wanted};
use tokio::time::{Instant, sleep};

use super::{outlive, persist};
use crate::{Busy, NotSupported, Worker};

const REPEAT_POLL: Duration = Duration::from_millis(50);
/// Beyond the call's timeout: time for the first caller, or for its deadline, to record an answer.
const REPEAT_MARGIN: Duration = Duration::from_secs(6);

pub type CreateResult = Result<Creation, CreateError>;

/// A create that was recorded, and how its call went.
#[derive(Debug, Clone, PartialEq)]
pub struct Creation {
    pub answer: Answer,
    pub subscription: Subscription,
}

impl Creation {
    /// For a create that has no recorded answer, and that its deadline is about to mark so.
    fn unknown(subscription: Subscription) -> Self {
        let subscription = Subscription { status: Status::Unknown, ..subscription };
        Self { answer: Answer::Failed(FailureKind::Unknown), subscription }
    }
}

/// A create that made no call.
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
    #[error("this idempotency key was used with another body")]
    KeyReused,
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Whether the call is this caller's to make.
pub(crate) enum Begun {
    Ours,
    RepeatOf(SubscriptionId),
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
        let worker = self.clone();
        outlive(self.spawn(async move { worker.send_create(account, create).await })).await
    }

    async fn send_create(&self, account: Arc<Account>, create: NewCreate) -> CreateResult {
        let patience = account.rules().timeout + REPEAT_MARGIN;
        // A create that will make no call waits neither for a place nor for a turn.
        let mut book = Book::new(self.rulebook(), self.now());
        book.load(self.store().read().await?.records(&self.rivals(&create)).await?);
        if let Some(conflict) = book.conflict(&create) {
            return self.await_answer(first_of_repeat(conflict, &book)?, patience).await;
        }
        // The place is taken first, so that the call's deadline never counts time in a queue.
        let place = self.admit_call(&account).await?;
        if let Begun::RepeatOf(first) = self.begin_create(&create).await? {
            drop(place);
            return self.await_answer(first, patience).await;
        }
        let id = create.subscription.id;
        let reply = account.create(id, &create.order.body, 0).await;
        drop(place);
        let settled = || async {
            persist(|| self.settle_create(id, &reply)).await.ok()?;
            persist(|| self.record(id)).await.ok().flatten()
        };
        Ok(match settled().await.and_then(|record| Some((record.attempt()?.answer?, record))) {
            Some((answer, record)) => Creation { answer, subscription: record.subscription },
            // The call has gone out, so the store's trouble must not read as "try again".
            None => Creation::unknown(create.subscription.clone()),
        })
    }

    fn rivals<'a>(&self, create: &'a NewCreate) -> Wanted<'a> {
        let Subscription { account, customer, reference, .. } = &create.subscription;
        let unique = self.rulebook().of(account).unique_reference;
        Wanted {
            idempotency_keys: create.idempotency_key.as_deref().into_iter().collect(),
            holders_of: customer.phone.iter().collect(),
            claimed_references: reference.as_deref().filter(|_| unique).into_iter().collect(),
            ..Wanted::default()
        }
    }

    pub(crate) async fn begin_create(&self, create: &NewCreate) -> Result<Begun, CreateError> {
        let mut turn = self.turn().await?;
        turn.load(&self.rivals(create)).await?;
        match turn.book.begin_create(create) {
            Ok(()) => Ok(turn.commit().await.map(|()| Begun::Ours)?),
            Err(conflict) => first_of_repeat(conflict, &turn.book).map(Begun::RepeatOf),
        }
    }

    pub(crate) async fn settle_create(
        &self,
        id: SubscriptionId,
        reply: &Result<Created, Failure>,
    ) -> Result<(), StoreError> {
        let Some(mut turn) = self.turn_on(id).await? else { return Ok(()) };
        match reply {
            Ok(created) => {
                turn.load(&Wanted {
                    provider_ids: vec![&created.report.provider_id],
                    ..Wanted::default()
                })
                .await?;
                turn.book.create_succeeded(id, created);
                tracing::info!(subscription = %id, status = %created.report.status, "created");
            }
            Err(failure) => {
                turn.book.create_failed(id, failure);
                tracing::warn!(subscription = %id, %failure, "a create did not succeed");
            }
        }
        turn.commit().await
    }

    /// The first caller may be in another process, so only the store can say when it is done.
    async fn await_answer(&self, id: SubscriptionId, patience: Duration) -> CreateResult {
        let give_up_at = Instant::now() + patience;
        loop {
            let record = self.record(id).await?.ok_or(StoreError::Corrupt("create"))?;
            match record.attempt().and_then(|attempt| attempt.answer) {
                Some(answer) => return Ok(Creation { answer, subscription: record.subscription }),
                None if Instant::now() > give_up_at => {
                    return Ok(Creation::unknown(record.subscription));
                }
                None => sleep(REPEAT_POLL).await,
            }
        }
    }
}

/// Any other conflict is an error.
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
        CreateConflict::ReferenceTaken(id) => Err(CreateError::ReferenceTaken(other(id))),
    }
}
