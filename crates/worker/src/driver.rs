//! The one way to make a call that changes something at a provider.
//!
//! 1. **Permit.** Wait for one of the account's calls to be free.
//! 2. **Record.** Commit that the call is going out, with its deadline.
//! 3. **Send**, but only if the call can end before that deadline.
//! 4. **Settle.** Commit the reply, which may record a further call.
//! 5. **Unknown.** If the reply cannot be committed, the caller is told that the outcome is not
//!    known. So is everyone else, by the deadline's task.
//!
//! An operation implements [`Request`] and [`Call`], which state only what is its own.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use subgate_domain::{CALL_MARGIN, Failure, FailureKind};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use crate::operations::{join_detached, retry_through_outage};
use crate::write::{Stopwatch, Transaction, WriteOp};
use crate::{Busy, Worker};

/// A call that starts later than this after its transaction might run past its deadline.
const LATEST_START: Duration = CALL_MARGIN.saturating_sub(Duration::from_millis(500));
/// A request that has waited this long for a permit checks that it needs one.
const SHORT_WAIT: Duration = Duration::from_millis(250);

/// What a caller or a task asks for. It may lead to a call.
pub(crate) trait Request: Send + Sync + 'static {
    type Call: Call;
    /// The answer when no call is made, as after a refusal or for a repeat.
    type NoCall: Send + Sync + 'static;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>);

    /// Checks the request and records its call, as a [rule](WriteOp::rule).
    fn record(&self, tx: &mut Transaction<'_>) -> Result<Self::Call, Self::NoCall>;
}

/// A call that a transaction has recorded. It is sent at most once.
pub(crate) trait Call: Send + Sync + Sized + 'static {
    type Reply: Send + Sync + 'static;
    type Outcome: Send + Sync + 'static;

    fn send(&self, account: &Account) -> impl Future<Output = Result<Self::Reply, Failure>> + Send;

    /// Whether this reply may lead to a further call, for which the permit is kept.
    fn continues_after(_: &Self::Reply) -> bool {
        false
    }

    fn log(&self, reply: &Result<Self::Reply, Failure>);

    fn keys<'a>(&'a self, reply: Option<&'a Self::Reply>, keys: &mut Keys<'a>);

    /// Records the reply, as a [rule](WriteOp::rule). It may run twice for one reply.
    fn settle(
        &self,
        account: &Account,
        reply: &Result<Self::Reply, Failure>,
        tx: &mut Transaction<'_>,
    ) -> Settled<Self>;

    /// The outcome when the reply could not be recorded.
    fn unknown(&self, cause: Failure) -> Self::Outcome;
}

pub(crate) enum Settled<C: Call> {
    /// A further call is recorded, and must now be sent.
    Next(C),
    Done(C::Outcome),
}

/// How a request ended: with its call's outcome, or with no call.
pub(crate) type Ended<R> = Result<<<R as Request>::Call as Call>::Outcome, <R as Request>::NoCall>;

/// Why a request was not recorded. Nothing was sent.
pub(crate) enum NotRecorded {
    Busy(Busy),
    Store(StoreError),
}

impl NotRecorded {
    pub fn into_error<E: From<Busy> + From<StoreError>>(self) -> E {
        match self {
            Self::Busy(busy) => busy.into(),
            Self::Store(error) => error.into(),
        }
    }
}

pub(crate) struct RecordCall<R>(pub Arc<R>);

impl<R: Request> WriteOp for RecordCall<R> {
    type Output = Result<(R::Call, Stopwatch), R::NoCall>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.0.keys(keys);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        self.0.record(tx).map(|call| (call, tx.stopwatch))
    }
}

pub(crate) struct SettleCall<C: Call> {
    pub account: Arc<Account>,
    pub call: C,
    pub reply: Result<C::Reply, Failure>,
}

impl<C: Call> WriteOp for Arc<SettleCall<C>> {
    type Output = (Settled<C>, Stopwatch);

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.call.keys(self.reply.as_ref().ok(), keys);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        tx.note_call(self.account.name().clone(), self.reply.as_ref().err());
        (self.call.settle(&self.account, &self.reply, tx), tx.stopwatch)
    }
}

impl Worker {
    /// Takes a caller's request through every step. It finishes even if this future is dropped.
    pub(crate) async fn call<R: Request>(
        &self,
        account: &Arc<Account>,
        request: R,
    ) -> Result<Ended<R>, NotRecorded> {
        let (worker, account) = (self.clone(), Arc::clone(account));
        join_detached(self.spawn(async move {
            // The permit comes first. A recorded call that waited for one would use up its time,
            // and a crash would leave it `unknown` though it was never sent.
            let record = RecordCall(Arc::new(request));
            let mut waiting = pin!(worker.acquire_call_permit(&account));
            let permit = match timeout(SHORT_WAIT, &mut waiting).await {
                Ok(permit) => permit,
                Err(_) => match worker.dry_run(&record).await.map_err(NotRecorded::Store)? {
                    Ok(_) => waiting.await,
                    Err(no_call) => return Ok(Err(no_call)),
                },
            };
            let permit = permit.map_err(NotRecorded::Busy)?;
            tracing::debug!(account = %account.name(), "a request waits for its record");
            worker.drive(&account, record, Some(permit)).await.map_err(NotRecorded::Store)
        }))
        .await
    }

    /// As [`Self::call`], for a task, which has taken its permit already. A `permit` that is passed
    /// in is released after the last call.
    pub(crate) async fn call_for_task<R: Request>(
        &self,
        account: &Arc<Account>,
        request: R,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Result<Ended<R>, StoreError> {
        self.drive(account, RecordCall(Arc::new(request)), permit).await
    }

    async fn drive<R: Request>(
        &self,
        account: &Arc<Account>,
        record: RecordCall<R>,
        mut permit: Option<OwnedSemaphorePermit>,
    ) -> Result<Ended<R>, StoreError> {
        let (mut call, mut stopwatch) = match self.write_without_unparking(record).await? {
            Ok(recorded) => recorded,
            Err(no_call) => return Ok(Err(no_call)),
        };
        loop {
            let reply = send_in_time(&call, account, stopwatch).await;
            permit.take_if(|_| !reply.as_ref().is_ok_and(R::Call::continues_after));
            call.log(&reply);
            let settle = Arc::new(SettleCall { account: Arc::clone(account), call, reply });
            match retry_through_outage(|| self.write(Arc::clone(&settle))).await {
                Ok((Settled::Next(next), restarted)) => (call, stopwatch) = (next, restarted),
                Ok((Settled::Done(outcome), _)) => return Ok(Ok(outcome)),
                // The call may have been sent, so the caller must not be told to try again.
                Err(error) => {
                    let cause = Failure::new(FailureKind::Unknown, error.to_string());
                    return Ok(Ok(settle.call.unknown(cause)));
                }
            }
        }
    }
}

/// Past the deadline, another worker or a person may have acted as if the call had ended.
async fn send_in_time<C: Call>(
    call: &C,
    account: &Account,
    stopwatch: Stopwatch,
) -> Result<C::Reply, Failure> {
    if stopwatch.elapsed() > LATEST_START {
        return Err(Failure::new(FailureKind::NotSent, "recording it took too long"));
    }
    let (mut sending, deadline) = (pin!(call.send(account)), account.rules().timeout + CALL_MARGIN);
    // The account's timeout ends the call in time, unless the process is frozen meanwhile.
    poll_fn(|context| match stopwatch.elapsed() < deadline {
        true => sending.as_mut().poll(context),
        false => Poll::Ready(Err(Failure::new(FailureKind::Unknown, "its deadline passed"))),
    })
    .await
}
