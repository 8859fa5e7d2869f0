//! A charge: record the payment, call the provider, record what it said.
//!
//! The request is checked inside the transaction that records it, since most checks need the
//! subscription.

use std::sync::Arc;

use subgate_domain::input::{Fault, Faults, Field, Json};
use subgate_domain::{
    Actor, ChargeCall, ChargeKey, ChargeRefusal, ChargeReply, ChargeRequest, Failure, FailureKind,
    NewCharge, NotChargeable, Payment, PaymentOrigin, ProviderId, Subscription, SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};

use super::repeats::await_first_answer;
use super::request::{check_key, fingerprint, read_body};
use crate::driver::{Call, NotRecorded, Request, Settled};
use crate::write::Transaction;
use crate::{Busy, NotSupported, Worker};

pub type ChargeResult = Result<ChargeOutcome, ChargeError>;

/// The result of a charge that passed every check.
#[derive(Debug, Clone, PartialEq)]
pub enum ChargeOutcome {
    /// The payment as it stands now, in any status.
    Recorded(Box<Payment>),
    /// Nothing was debited and no payment remains, so the key may be used again.
    NotSent(Failure),
}

/// Why a charge was not sent to the provider.
#[derive(Debug, thiserror::Error)]
pub enum ChargeError {
    #[error("the request is not valid")]
    Invalid(Vec<Fault>),
    #[error("there is no such subscription")]
    NoSuchSubscription,
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error(transparent)]
    NotChargeable(#[from] NotChargeable),
    #[error("{0}")]
    Refused(ChargeRefusal, Box<Subscription>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A request for a charge, not yet checked.
pub(crate) struct ChargeInput {
    pub key: ChargeKey,
    pub origin: PaymentOrigin,
    pub actor: Actor,
    /// The API's JSON.
    pub body: String,
    /// With `None`, any request with the same key is a repeat.
    pub fingerprint: Option<String>,
    /// What is wrong with the idempotency key. It is reported with the faults of the body.
    pub key_faults: Vec<Fault>,
}

/// A request that has passed its checks, or the payment of the earlier request that it repeats.
pub(crate) enum Checked {
    New(Box<NewCharge>),
    Repeat(Box<Payment>),
}

impl Transaction<'_> {
    /// Checks the request, the subscription and the account's limits. The result goes to
    /// `Book::begin_charge`. It needs what [`Keys::charge`] loads.
    pub(crate) fn check_request(
        &mut self,
        account: &Account,
        input: &ChargeInput,
    ) -> Result<Checked, ChargeError> {
        let ChargeInput { key, origin, fingerprint, .. } = input;
        self.book.get(key.subscription).ok_or(ChargeError::NoSuchSubscription)?;
        let earlier = self.book.earlier_charge(key, *origin, fingerprint.as_deref());
        let record = self.book.record(key.subscription);
        let refused = |why| ChargeError::Refused(why, Box::new(record.subscription.clone()));
        if let Some(payment) = earlier.map_err(refused)? {
            return Ok(Checked::Repeat(Box::new(payment)));
        }
        self.new_charge(account, input).map(Box::new).map(Checked::New)
    }

    /// As [`Self::check_request`], whether or not the key has been used.
    pub(super) fn new_charge(
        &self,
        account: &Account,
        input: &ChargeInput,
    ) -> Result<NewCharge, ChargeError> {
        let ChargeInput { key, origin, actor, body, fingerprint, key_faults } = input;
        let record = self.book.record(key.subscription);
        let refused = |why| ChargeError::Refused(why, Box::new(record.subscription.clone()));
        account.can_charge(record)?;
        let number = self.book.admit_charge(key).map_err(refused)?;

        let (faults, today) = (Faults::default(), account.date_at(self.book.now()));
        key_faults.iter().for_each(|fault| faults.add(&fault.field, &fault.message));
        let json =
            Json::parse(body).map_err(|error| faults.add("body", format_args!("is {error}")));
        let checked = Field::new("", json.ok(), &faults).section(|fields| {
            let request = ChargeRequest::read(fields, &record.subscription, account.rules());
            let order = account.prepare_charge(&request, record, &number, today, &faults)?;
            Some(NewCharge {
                key: key.clone(),
                number,
                fingerprint: fingerprint.clone(),
                origin: *origin,
                actor: *actor,
                amount: request.amount?,
                currency: request.currency?,
                reference: request.reference,
                metadata: request.metadata,
                warnings: faults.warnings(),
                order,
            })
        });
        faults.verdict(checked).map_err(ChargeError::Invalid)
    }
}

/// Records the payment.
struct Charge {
    worker: Worker,
    input: Arc<ChargeInput>,
    /// Loaded too, if given.
    number: Option<ProviderId>,
}

impl Request for Charge {
    type Call = DebitCall;
    /// The payment of the earlier request that it repeats.
    type NoCall = Result<Box<Payment>, ChargeError>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.charge(&self.input.key);
        keys.payments.extend(&self.number);
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<DebitCall, Self::NoCall> {
        let mut check = || {
            let record = tx.book.get(self.input.key.subscription);
            let name = &record.ok_or(ChargeError::NoSuchSubscription)?.subscription.account;
            tx.check_request(self.worker.account(name)?, &self.input)
        };
        match check().map_err(Err)? {
            Checked::Repeat(payment) => Err(Ok(payment)),
            Checked::New(new) => Ok(DebitCall::new(tx.book.begin_charge(*new), tx)),
        }
    }
}

/// One call of a charge.
pub(crate) struct DebitCall {
    call: ChargeCall,
    /// As it was when the call was recorded.
    payment: Box<Payment>,
}

impl DebitCall {
    pub fn new(call: ChargeCall, tx: &Transaction<'_>) -> Self {
        let payment = payment_of(&call, tx).expect("a call is recorded with its payment");
        Self { call, payment }
    }
}

fn payment_of(call: &ChargeCall, tx: &Transaction<'_>) -> Option<Box<Payment>> {
    let payment = tx.book.payment(&call.account, &call.number);
    payment.filter(|payment| payment.id == call.payment).cloned().map(Box::new)
}

impl Call for DebitCall {
    type Reply = ChargeReply;
    type Outcome = ChargeOutcome;

    async fn send(&self, account: &Account) -> Result<ChargeReply, Failure> {
        account.charge(&self.call).await
    }

    fn continues_after(reply: &ChargeReply) -> bool {
        matches!(reply, ChargeReply::Authorized { .. })
    }

    fn log(&self, reply: &Result<ChargeReply, Failure>) {
        let (payment, step) = (self.call.payment, self.call.order.step);
        match reply {
            Ok(_) => tracing::info!(%payment, %step, "a charge was answered"),
            Err(failure) => {
                tracing::warn!(%payment, %step, %failure, "a charge {}", failure.verdict())
            }
        }
    }

    fn keys<'a>(&'a self, _: Option<&'a ChargeReply>, keys: &mut Keys<'a>) {
        keys.payments.push(&self.call.number);
    }

    fn settle(
        &self,
        account: &Account,
        reply: &Result<ChargeReply, Failure>,
        tx: &mut Transaction<'_>,
    ) -> Settled<Self> {
        if let Some(next) = tx.book.charge_answered(&self.call, reply) {
            return Settled::Next(Self::new(next, tx));
        }
        Settled::Done(match (payment_of(&self.call, tx), reply) {
            (Some(payment), reply) => {
                let is_inactive = reply.as_ref().is_err_and(|it| account.found_inactive(it));
                if let Some(id) = payment.subscription_id.filter(|_| is_inactive) {
                    tx.book.charge_found_inactive(id);
                }
                ChargeOutcome::Recorded(payment)
            }
            // It was withdrawn, since it never reached the provider.
            (None, Err(failure)) => ChargeOutcome::NotSent(failure.clone()),
            (None, Ok(_)) => ChargeOutcome::Recorded(self.payment.clone()),
        })
    }

    fn unknown(&self, _: Failure) -> ChargeOutcome {
        ChargeOutcome::Recorded(self.payment.clone())
    }
}

impl Worker {
    /// `body` is the API's JSON. Once begun, the charge finishes even if this future is dropped.
    pub async fn charge(
        &self,
        id: SubscriptionId,
        body: &[u8],
        idempotency_key: Option<&str>,
        actor: Actor,
    ) -> ChargeResult {
        let input = read_charge(id, body, idempotency_key, actor).map_err(ChargeError::Invalid)?;
        let (input, account) = (Arc::new(input), self.account_to_charge(id).await?);
        let call = |number| {
            self.call(account, Charge { worker: self.clone(), input: Arc::clone(&input), number })
        };
        let ended = match call(None).await {
            // After a restore, a webhook may have made a payment with this order number and no
            // key. The unique index then refuses ours.
            Err(NotRecorded::Store(StoreError::Refused(_))) => {
                let provider_id = self.subscription(id).await?.and_then(|it| it.provider_id);
                call(provider_id.map(|id| input.key.order_number(&id))).await
            }
            ended => ended,
        };
        match ended.map_err(NotRecorded::into_error::<ChargeError>)? {
            Ok(outcome) => Ok(outcome),
            Err(first) => self.await_charge(*first?).await,
        }
    }

    /// Where only one account charges, nothing is read: a charge on any other is refused.
    async fn account_to_charge(&self, id: SubscriptionId) -> Result<&Arc<Account>, ChargeError> {
        if let [only] = self.charging_accounts().collect::<Vec<_>>()[..] {
            return Ok(only);
        }
        let subscription = self.subscription(id).await?.ok_or(ChargeError::NoSuchSubscription)?;
        Ok(self.account(&subscription.account)?)
    }

    /// A repeat waits for the first request's answer.
    async fn await_charge(&self, first: Payment) -> ChargeResult {
        let payment = match first.is_announced() {
            true => Some(first),
            false => {
                let read = || async { self.store().read().await?.payment(first.id).await };
                let is_answered =
                    |found: &Option<Payment>| found.as_ref().is_none_or(Payment::is_announced);
                await_first_answer(self.rulebook().of(&first.account), read, is_answered).await?
            }
        };
        let cause = "the first request with this key did not reach the provider";
        Ok(match payment {
            Some(payment) => ChargeOutcome::Recorded(Box::new(payment)),
            None => ChargeOutcome::NotSent(Failure::new(FailureKind::NotSent, cause)),
        })
    }
}

/// Checks what can be checked without the subscription. An empty body is read as `{}`.
pub(super) fn read_charge(
    id: SubscriptionId,
    body: &[u8],
    key: Option<&str>,
    actor: Actor,
) -> Result<ChargeInput, Vec<Fault>> {
    let body = if body.trim_ascii().is_empty() { b"{}" } else { body };
    read_body(body, |json| {
        let faults = Faults::default();
        check_key(key, &faults);
        let key = faults.require("Idempotency-Key", key).unwrap_or_default();
        let origin = PaymentOrigin::Api;
        Ok(ChargeInput {
            key: ChargeKey::new(id, origin, key),
            origin,
            actor,
            body: json.raw().to_owned(),
            fingerprint: Some(fingerprint(json)),
            key_faults: faults.verdict(Some(())).err().unwrap_or_default(),
        })
    })
}
