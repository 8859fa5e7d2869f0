//! Sending a test charge a second time, for `subgate certify`. A resend is safe only if the provider
//! ignores it, and nothing else shows whether it does.

use std::sync::Arc;

use serde::Serialize;
use subgate_domain::input::Fault;
use subgate_domain::{
    Actor, CallRecord, ChargeCall, ChargeReply, Details, Failure, SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::Keys;
use utoipa::ToSchema;

use super::charge::{ChargeError, ChargeInput, Checked, read_charge};
use crate::Worker;
use crate::driver::{Call, NotRecorded, Request, Settled};
use crate::write::Transaction;

/// Only a charge whose key starts so can be repeated, so that no customer's is by mistake.
const TEST_KEYS: &str = "certify-";

/// The provider's answer to a charge that it already has.
#[derive(Debug, Serialize, ToSchema)]
pub struct RepeatedCharge {
    /// What it said of the charge, as in a payment's `details`. Null unless it accepted it.
    #[schema(required, value_type = Option<Object>)]
    pub details: Option<Details>,
    #[schema(required)]
    pub call: Option<CallRecord>,
}

struct Repeat {
    account: Arc<Account>,
    input: ChargeInput,
}

impl Request for Repeat {
    type Call = RepeatCall;
    /// `Ok` if there is no charge to repeat.
    type NoCall = Result<(), ChargeError>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.charge(&self.input.key);
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<RepeatCall, Self::NoCall> {
        if let Checked::New(_) = tx.check_request(&self.account, &self.input).map_err(Err)? {
            return Err(Ok(()));
        }
        let new = tx.new_charge(&self.account, &self.input).map_err(Err)?;
        tx.book.repeat_charge(new).map(RepeatCall).ok_or(Ok(()))
    }
}

struct RepeatCall(ChargeCall);

impl Call for RepeatCall {
    type Reply = ChargeReply;
    type Outcome = Option<Details>;

    async fn send(&self, account: &Account) -> Result<ChargeReply, Failure> {
        account.charge(&self.0).await
    }

    fn log(&self, reply: &Result<ChargeReply, Failure>) {
        let (payment, accepted) = (self.0.payment, reply.is_ok());
        tracing::info!(%payment, accepted, "a test charge was sent again");
    }

    fn keys<'a>(&'a self, _: Option<&'a ChargeReply>, _: &mut Keys<'a>) {}

    /// The payment has succeeded, and no answer changes that.
    fn settle(
        &self,
        _: &Account,
        reply: &Result<ChargeReply, Failure>,
        _: &mut Transaction<'_>,
    ) -> Settled<Self> {
        Settled::Done(reply.as_ref().ok().map(|reply| match reply {
            ChargeReply::Report(report) => report.details.clone(),
            ChargeReply::Authorized { details, .. } => details.clone(),
        }))
    }

    fn unknown(&self, _: Failure) -> Option<Details> {
        None
    }
}

impl Worker {
    /// Takes the key and the body of an earlier [charge](Self::charge). `None` if that may not be
    /// sent again.
    pub async fn repeat_charge(
        &self,
        id: SubscriptionId,
        body: &[u8],
        idempotency_key: Option<&str>,
        actor: Actor,
    ) -> Result<Option<RepeatedCharge>, ChargeError> {
        let input = read_charge(id, body, idempotency_key, actor).map_err(ChargeError::Invalid)?;
        let subscription = self.subscription(id).await?.ok_or(ChargeError::NoSuchSubscription)?;
        if !idempotency_key.is_some_and(|key| key.starts_with(TEST_KEYS)) {
            let rule = format_args!("must start with {TEST_KEYS}, as that of a test charge does");
            return Err(ChargeError::Invalid(vec![Fault::new("Idempotency-Key", rule)]));
        }
        let account = self.account(&subscription.account)?;
        let repeat = Repeat { account: Arc::clone(account), input };
        let (ended, mut calls) = self.with_calls(self.call(account, repeat)).await?;
        match ended.map_err(NotRecorded::into_error::<ChargeError>)? {
            Ok(details) => Ok(Some(RepeatedCharge { details, call: calls.pop() })),
            Err(no_call) => no_call.map(|()| None),
        }
    }
}
