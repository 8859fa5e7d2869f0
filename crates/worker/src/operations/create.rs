//! A create: hold the number, call the provider, record what it said.

use std::sync::Arc;
use std::time::Duration;

use subgate_domain::input::Fault;
use subgate_domain::{
    Actor, Answer, CreateConflict, Created, Failure, FailureKind, NewCreate, Subscription,
    SubscriptionId,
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
        // The place is taken first, so that the call's deadline never counts time in a queue.
        let place = self.admit_call(&account).await?;
        let id = match self.begin_create(&create).await? {
            Begun::Ours => {
                let id = create.subscription.id;
                let reply = account.create(id, &create.order.body, 0).await;
                drop(place);
                persist(|| self.settle_create(id, &reply)).await?;
                id
            }
            Begun::RepeatOf(first) => {
                drop(place);
                first
            }
        };
        self.await_answer(id, account.rules().timeout + REPEAT_MARGIN).await
    }

    pub(crate) async fn begin_create(&self, create: &NewCreate) -> Result<Begun, CreateError> {
        let Subscription { account, customer, reference, .. } = &create.subscription;
        let unique = self.rulebook().of(account).unique_reference;
        let wanted = Wanted {
            idempotency_keys: create.idempotency_key.as_deref().into_iter().collect(),
            holders_of: customer.phone.iter().collect(),
            claimed_references: reference.as_deref().filter(|_| unique).into_iter().collect(),
            ..Wanted::default()
        };
        let mut turn = self.turn().await?;
        turn.load(&wanted).await?;
        let begun = turn.book.begin_create(create);
        let other = |id| Box::new(turn.book.record(id).subscription.clone());
        match begun {
            Ok(()) => Ok(turn.commit().await.map(|()| Begun::Ours)?),
            Err(CreateConflict::Repeat(first)) => Ok(Begun::RepeatOf(first)),
            Err(CreateConflict::KeyReused) => Err(CreateError::KeyReused),
            Err(CreateConflict::NumberHeld(id)) => Err(CreateError::NumberHeld(other(id))),
            Err(CreateConflict::ReferenceTaken(id)) => Err(CreateError::ReferenceTaken(other(id))),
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
            let overdue =
                (Instant::now() > give_up_at).then_some(Answer::Failed(FailureKind::Unknown));
            if let Some(answer) = record.attempt().and_then(|attempt| attempt.answer).or(overdue) {
                return Ok(Creation { answer, subscription: record.subscription });
            }
            sleep(REPEAT_POLL).await;
        }
    }
}
