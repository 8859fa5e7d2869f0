//! Recording which accounts their provider refuses, so that every worker's console shows them.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use subgate_domain::{AccountName, CallId, Failure, FailureKind, before};
use subgate_providers::Account;
use subgate_store::{MisconfiguredAccount, Paging, StoreError, SubscriptionFilter};

use crate::write::Transaction;
use crate::{Busy, Worker};

/// An account that makes no more calls cannot prove that it was fixed.
const SHOWN_FOR: Duration = Duration::from_hours(7 * 24);

/// A check after which the account is not listed as misconfigured.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct AccountCheck {
    pub account: AccountName,
    /// False if the account has no look-up, so that only its next real call can tell.
    pub asked_provider: bool,
    /// The record of the look-up.
    #[schema(required)]
    pub call_id: Option<CallId>,
}

/// Why a check did not clear an account.
#[derive(Debug, thiserror::Error)]
pub enum CheckError {
    #[error(transparent)]
    Call(Failure),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    /// Whether the account has a call that changes nothing.
    pub fn can_check(&self, name: &AccountName) -> bool {
        self.account(name).is_ok_and(|account| account.can_check())
    }

    /// Makes one look-up, if the account has one, and records whether it was refused.
    pub async fn check_account(
        &self,
        name: &AccountName,
    ) -> Result<Option<AccountCheck>, CheckError> {
        let Ok(account) = self.account(name) else { return Ok(None) };
        let asked_provider = account.can_check();
        let check = async {
            let failure = if asked_provider { self.look_up_anything(account).await? } else { None };
            let (name, noted) = (name.clone(), failure.clone());
            self.change(move |tx| tx.note_call(name.clone(), noted.as_ref())).await?;
            failure.map_or(Ok(()), |failure| Err(CheckError::Call(failure)))
        };
        let (checked, calls) = self.with_calls(check).await?;
        let call_id = calls.first().map(|call| call.id);
        checked.map(|()| Some(AccountCheck { account: name.clone(), asked_provider, call_id }))
    }

    /// Asks about one of the account's own subscriptions if it can. The answer is not applied.
    async fn look_up_anything(
        &self,
        account: &Arc<Account>,
    ) -> Result<Option<Failure>, CheckError> {
        const CANDIDATES: usize = 20;
        let filter =
            SubscriptionFilter { account: Some(account.name().clone()), ..Default::default() };
        let newest =
            self.store().read().await?.subscriptions(&filter, Paging::first(CANDIDATES)).await?;
        let own = newest.data.into_iter().find_map(|subscription| subscription.provider_id);
        let _permit = self.acquire_call_permit(account).await?;
        Ok(account.check(own.as_ref()).await.err())
    }

    /// The configured accounts whose latest answered create, cancel or refresh was misconfigured.
    pub async fn misconfigured_accounts(&self) -> Result<Vec<MisconfiguredAccount>, StoreError> {
        let since = before(self.now(), SHOWN_FOR);
        let mut found = self.store().read().await?.misconfigured_accounts().await?;
        found.retain(|row| row.last_at >= since && self.account(&row.account).is_ok());
        Ok(found)
    }
}

impl Transaction<'_> {
    /// Notes what a call's result says about its account.
    pub(crate) fn note_call(&mut self, account: AccountName, failure: Option<&Failure>) {
        let misconfigured = &mut self.rows.misconfigured;
        match failure.map(|failure| (failure.kind, failure)) {
            Some((FailureKind::Misconfigured, failure)) => {
                misconfigured.set(account, failure.to_string(), self.book.now());
            }
            Some((FailureKind::NotSent | FailureKind::Unknown, _)) => {}
            Some((FailureKind::Rejected, _)) | None => misconfigured.clear(account),
        }
    }
}
