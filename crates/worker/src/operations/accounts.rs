//! What an account can do, and look-ups whose answers are shown and not applied.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Serialize;
use subgate_domain::{
    AccountName, Amount, CallRecord, Currency, Failure, FailureKind, PaymentReport, PaymentStatus,
    ProviderId, Refund, RefusedSender, before,
};
use subgate_providers::{Account, Operation};
use subgate_store::StoreError;
use utoipa::ToSchema;

use crate::{Busy, NotSupported, Worker};

const REFUSALS_SHOWN_FOR: Duration = Duration::from_hours(24);

/// An account, as this worker has it.
#[derive(Debug, Serialize, ToSchema)]
pub struct AccountSummary {
    pub account: AccountName,
    pub provider: &'static str,
    /// Those that it calls.
    pub hosts: BTreeSet<String>,
    /// The calls that it can make, such as `create`, `charge` or `refund`.
    pub operations: Vec<&'static str>,
    /// The senders that were refused in the last 24 hours.
    pub refused_webhooks: Vec<RefusedSender>,
}

/// What to look up, by the provider's id for it.
pub enum LookUpSubject {
    Payment(ProviderId),
    Refund(ProviderId),
}

/// The provider's answer. With neither `listed` nor `error`, it said that it has no such thing.
#[derive(Debug, Serialize, ToSchema)]
pub struct LookUp {
    #[schema(required)]
    pub listed: Option<Listed>,
    /// Why the answer is of no use.
    #[schema(required)]
    pub error: Option<String>,
    #[schema(required)]
    pub call: Option<CallRecord>,
}

/// A payment or a refund, as its provider lists it.
#[derive(Debug, Serialize, ToSchema)]
pub struct Listed {
    /// A refund is `succeeded` once it is complete, and otherwise `pending`.
    pub status: PaymentStatus,
    #[schema(required)]
    pub provider_status: Option<String>,
    #[schema(required)]
    pub amount: Option<Amount>,
    #[schema(required)]
    pub currency: Option<Currency>,
    /// The provider's id for its subscription, if the answer has one.
    #[schema(required)]
    pub subscription: Option<ProviderId>,
}

/// Why no look-up was made.
#[derive(Debug, thiserror::Error)]
pub enum LookUpError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Worker {
    pub async fn account_summary(
        &self,
        name: &AccountName,
    ) -> Result<Option<AccountSummary>, StoreError> {
        let Ok(account) = self.account(name) else { return Ok(None) };
        let since = before(self.now(), REFUSALS_SHOWN_FOR);
        let mut refused_webhooks = self.store().read().await?.refused_senders(since).await?;
        refused_webhooks.retain(|refused| refused.account == *name);
        Ok(Some(AccountSummary {
            account: name.clone(),
            provider: account.provider(),
            hosts: account.hosts(),
            operations: account.operations().map(Operation::as_str).collect(),
            refused_webhooks,
        }))
    }

    /// `None` if there is no such account.
    pub async fn look_up(
        &self,
        name: &AccountName,
        subject: &LookUpSubject,
    ) -> Result<Option<LookUp>, LookUpError> {
        if self.account(name).is_err() {
            return Ok(None);
        }
        let operation = match subject {
            LookUpSubject::Payment(_) => Operation::LookUpPayment,
            LookUpSubject::Refund(_) => Operation::LookUpRefund,
        };
        let account = self.account_for(name, operation)?;
        let _permit = self.acquire_call_permit(account).await?;
        let (answer, mut calls) = self.with_calls(ask(account, subject)).await?;
        let error = answer.as_ref().err().map(Failure::to_string);
        Ok(Some(LookUp { listed: answer.ok().flatten(), error, call: calls.pop() }))
    }
}

async fn ask(account: &Account, subject: &LookUpSubject) -> Result<Option<Listed>, Failure> {
    let answer = match subject {
        // Only one exact answer tells subgate that a charge is not listed.
        LookUpSubject::Payment(number) if account.can(Operation::Charge) => {
            return Ok(account.look_up_charge(number).await?.map(Listed::from));
        }
        LookUpSubject::Payment(id) => account.look_up_payment(id).await.map(Listed::from),
        LookUpSubject::Refund(id) => account.look_up_refund(id).await.map(Listed::from),
    };
    match answer {
        Err(failure) if failure.kind == FailureKind::Rejected => Ok(None),
        answer => answer.map(Some),
    }
}

impl From<PaymentReport> for Listed {
    fn from(report: PaymentReport) -> Self {
        let PaymentReport { status, provider_status, amount, currency, subscription, .. } = report;
        Self { status, provider_status, amount, currency, subscription }
    }
}

impl From<Refund> for Listed {
    fn from(refund: Refund) -> Self {
        let is_complete = refund.completed == Some(true);
        Self {
            status: if is_complete { PaymentStatus::Succeeded } else { PaymentStatus::Pending },
            provider_status: Some(refund.provider_status),
            amount: refund.amount,
            currency: None,
            subscription: None,
        }
    }
}
