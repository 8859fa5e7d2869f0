//! What the API, the console and the commands queue can ask of a worker. One that names a
//! subscription or a delivery returns `None` when there is no such thing.

pub mod accounts;
pub mod cancel;
pub mod charge;
pub mod correct;
pub mod create;
pub mod dismiss_delivery;
pub mod erase;
pub mod import;
pub mod manage;
pub mod misconfigured;
pub mod payments;
mod person_matcher;
pub mod planned_cancel;
pub mod previews;
pub mod refund;
pub mod repair;
pub mod repeated_charge;
mod repeats;
pub mod replay;
mod request;
pub mod resend;
pub mod schedules;
pub mod stop;
pub mod trigger;
pub mod update;

use std::sync::Arc;
use std::time::Duration;

use subgate_domain::{AccountName, Backoff};
use subgate_providers::{Account, Operation};
use subgate_store::StoreError;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

pub(crate) use request::read_body;

use crate::Worker;

/// Why an operation should be tried again shortly. Nothing was sent or changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Busy {
    #[error("the account has reached its limit of calls to the provider; try again shortly")]
    Calls,
    #[error(
        "a cancel for this number is under way, and could also cancel a new request; try again shortly"
    )]
    Cancelling,
}

/// What a provider lacks, and what to do instead.
fn lacking(operation: Operation) -> &'static str {
    match operation {
        Operation::Cancel => {
            "cancel; stop the subscription instead, and subgate will not charge it again"
        }
        Operation::Refund => {
            "published refund call; refund it at the provider, and then correct the payment here"
        }
        _ => "status query",
    }
}

/// Why an account cannot do an operation.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NotSupported {
    #[error("account {0} is not in this worker's configuration")]
    NoSuchAccount(AccountName),
    #[error("account {0} only receives webhooks: it has no base_url")]
    ReceiveOnly(AccountName),
    #[error("{provider} has no {}", lacking(*.operation))]
    NotOffered { provider: &'static str, operation: Operation },
    #[error("refunds are off: account {0} does not have allow_refunds = true")]
    RefundsOff(AccountName),
}

impl Worker {
    pub(crate) fn account(&self, name: &AccountName) -> Result<&Arc<Account>, NotSupported> {
        self.accounts().get(name.as_str()).ok_or_else(|| NotSupported::NoSuchAccount(name.clone()))
    }

    pub(crate) fn account_for(
        &self,
        name: &AccountName,
        operation: Operation,
    ) -> Result<&Arc<Account>, NotSupported> {
        match self.account(name)? {
            account if account.can(operation) => Ok(account),
            account if account.can(Operation::Create) => {
                Err(NotSupported::NotOffered { provider: account.provider(), operation })
            }
            _ => Err(NotSupported::ReceiveOnly(name.clone())),
        }
    }

    /// The accounts whose settings have a `charges` section.
    pub fn charging_accounts(&self) -> impl Iterator<Item = &Arc<Account>> {
        self.accounts().iter().filter(|account| account.rules().charges.is_some())
    }

    pub(crate) fn calling_accounts(&self) -> impl Iterator<Item = &Arc<Account>> {
        self.accounts().iter().filter(|account| account.can(Operation::Create))
    }
}

/// Waits for a spawned task, which continues even if the caller disconnects.
pub(crate) async fn join_detached<T>(work: JoinHandle<T>) -> T {
    match work.await {
        Ok(value) => value,
        Err(error) => match error.try_into_panic() {
            Ok(panic) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and is about to drop the caller too.
            Err(_) => std::future::pending().await,
        },
    }
}

/// Retries a write through a short outage of the store, because a provider's reply cannot be
/// fetched again. If it gives up, the call's deadline task marks the outcome as unknown.
pub(crate) async fn retry_through_outage<T, Attempt>(
    attempt: impl Fn() -> Attempt,
) -> Result<T, StoreError>
where
    Attempt: Future<Output = Result<T, StoreError>>,
{
    const BACKOFF: Backoff =
        Backoff { first: Duration::from_millis(100), longest: Duration::from_secs(2) };
    let give_up_at = Instant::now() + Duration::from_mins(1);
    let mut failures = 0;
    loop {
        match attempt().await {
            Err(error) if error.is_transient() && Instant::now() < give_up_at => {
                sleep(BACKOFF.wait(failures)).await
            }
            done => return done,
        }
        failures += 1;
    }
}
