//! A refund: look up what its body needs, record it, call the provider, record what it said.

use subgate_domain::input::{Fault, Faults};
use subgate_domain::{
    AccountName, Actor, Amount, Failure, FailureKind, NewRefund, Payment, PaymentReport,
    RefundCall, RefundId, RefundRefusal, RefundReport, refund_number,
};
use subgate_providers::{Account, Operation, RefundBody, RefundOrder};
use subgate_store::{Keys, StoreError};

use super::repeats::await_first_answer;
use super::request::check_key;
use crate::driver::{Call, NotRecorded, Request, Settled};
use crate::write::Transaction;
use crate::{Busy, NotSupported, Worker};

/// The payment as it stands now, and which of its refunds the request is about.
pub type Refunded = (Box<Payment>, RefundId);

/// Why no refund was recorded. Nothing was refunded.
#[derive(Debug, thiserror::Error)]
pub enum RefundError {
    #[error("the request is not valid")]
    Invalid(Vec<Fault>),
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("{0}")]
    Refused(RefundRefusal, Box<Payment>),
    /// The key may be used again.
    #[error("nothing was refunded: {0}")]
    NotSent(Box<Failure>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Records the refund.
struct Refund {
    /// As it was before the look-up.
    payment: Payment,
    new: NewRefund,
    amount: Amount,
    /// A failure waits for the transaction, since a repeat that overtook this request answers it.
    body: Result<RefundBody, Failure>,
}

impl Request for Refund {
    type Call = RecordedRefund;
    /// The refund of the earlier request that it repeats.
    type NoCall = Result<Refunded, RefundError>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.payment.provider_id);
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<RecordedRefund, Self::NoCall> {
        let Payment { account, provider_id, .. } = &self.payment;
        let payment = tx.book.payment(account, provider_id).expect("a paid payment stays").clone();
        let refused = |why| Err(RefundError::Refused(why, Box::new(payment.clone())));
        if let Some(earlier) = payment.earlier_refund(&self.new).map_err(refused)? {
            return Err(Ok((Box::new(payment), earlier)));
        }
        tx.note_call(account.clone(), self.body.as_ref().err());
        let body = match &self.body {
            Ok(Ok(body)) => body,
            Ok(Err(rule)) => {
                return Err(Err(RefundError::Invalid(vec![Fault::new("amount", rule)])));
            }
            Err(failure) => return Err(Err(RefundError::NotSent(Box::new(failure.clone())))),
        };
        let call = tx.book.begin_refund(payment.clone(), &self.new, self.amount, body);
        Ok(RecordedRefund::new(call.map_err(refused)?, tx))
    }
}

/// One call of a refund.
pub(crate) struct RecordedRefund {
    call: RefundCall,
    /// As it was when the call was recorded.
    payment: Box<Payment>,
}

impl RecordedRefund {
    pub fn new(call: RefundCall, tx: &Transaction<'_>) -> Self {
        Self { payment: payment_of(&call, tx), call }
    }
}

fn payment_of(call: &RefundCall, tx: &Transaction<'_>) -> Box<Payment> {
    let payment = tx.book.payment(&call.account, &call.payment_number);
    Box::new(payment.expect("a paid payment stays").clone())
}

impl Call for RecordedRefund {
    type Reply = RefundReport;
    type Outcome = Result<Refunded, RefundError>;

    async fn send(&self, account: &Account) -> Result<RefundReport, Failure> {
        account.refund(&self.call).await
    }

    fn log(&self, reply: &Result<RefundReport, Failure>) {
        let RefundCall { payment, refund, .. } = self.call;
        match reply {
            Ok(_) => tracing::info!(%payment, %refund, "a refund was answered"),
            Err(failure) => {
                tracing::warn!(%payment, %refund, %failure, "a refund {}", failure.verdict())
            }
        }
    }

    fn keys<'a>(&'a self, _: Option<&'a RefundReport>, keys: &mut Keys<'a>) {
        keys.payments.push(&self.call.payment_number);
    }

    fn settle(
        &self,
        _: &Account,
        reply: &Result<RefundReport, Failure>,
        tx: &mut Transaction<'_>,
    ) -> Settled<Self> {
        tx.book.refund_answered(&self.call, reply);
        let (payment, id) = (payment_of(&self.call, tx), self.call.refund);
        Settled::Done(match reply {
            // It was withdrawn, since it never reached the provider.
            Err(failure) if payment.refund(id).is_none() => {
                Err(RefundError::NotSent(Box::new(failure.clone())))
            }
            _ => Ok((payment, id)),
        })
    }

    fn unknown(&self, _: Failure) -> Self::Outcome {
        Ok((self.payment.clone(), self.call.refund))
    }
}

impl Worker {
    /// Whether subgate makes refunds on this account.
    pub fn can_refund(&self, account: &AccountName) -> Result<(), NotSupported> {
        match self.account_for(account, Operation::Refund) {
            Err(_) if self.account(account)?.offers(Operation::Refund) => {
                Err(NotSupported::RefundsOff(account.clone()))
            }
            found => found.map(drop),
        }
    }

    /// With no `amount`, it refunds all that remains. Once recorded, the refund finishes even if
    /// this future is dropped.
    pub async fn refund(
        &self,
        payment: Payment,
        amount: Option<Amount>,
        note: Option<String>,
        idempotency_key: Option<&str>,
        actor: Actor,
    ) -> Result<Refunded, RefundError> {
        let faults = Faults::default();
        check_key(idempotency_key, &faults);
        let key = faults.verdict(faults.require("Idempotency-Key", idempotency_key));
        let number = refund_number(key.map_err(RefundError::Invalid)?, &payment.provider_id);
        let new = NewRefund { number, amount, note, actor };
        let refused = |why| RefundError::Refused(why, Box::new(payment.clone()));
        if let Some(earlier) = payment.earlier_refund(&new).map_err(refused)? {
            return self.await_refund((Box::new(payment), earlier)).await;
        }
        self.can_refund(&payment.account)?;
        let (account, amount) =
            (self.account(&payment.account)?, payment.admit_refund(amount).map_err(refused)?);

        let order = RefundOrder {
            payment: payment.provider_id.clone(),
            number: new.number.clone(),
            amount,
            is_whole: Some(amount) == payment.amount,
        };
        let permit = self.acquire_call_permit(account).await?;
        let refund = async {
            let body = account.prepare_refund(&order).await;
            drop(permit);
            self.call(account, Refund { payment, new, amount, body }).await
        };
        let ended = self.recording_calls(refund).await;
        match ended.map_err(NotRecorded::into_error::<RefundError>)? {
            Ok(outcome) => outcome,
            Err(first) => self.await_refund(first?).await,
        }
    }

    /// A repeat waits for the first request's answer.
    async fn await_refund(&self, (first, id): Refunded) -> Result<Refunded, RefundError> {
        let is_answered = |found: &Option<Payment>| {
            found.as_ref().is_none_or(|payment| !payment.awaits_refund_answer(id))
        };
        let rules = self.rulebook().of(&first.account);
        let payment = await_first_answer(rules, || self.payment(first.id), is_answered).await?;
        let payment = payment.filter(|payment| payment.refund(id).is_some()).ok_or_else(|| {
            let cause = "the first request with this key did not reach the provider";
            RefundError::NotSent(Box::new(Failure::new(FailureKind::NotSent, cause)))
        })?;
        Ok((Box::new(payment), id))
    }
}

/// Looks up a payment, and its open refund where the provider reports refunds one by one.
pub(crate) async fn look_up_with_refund(
    account: &Account,
    payment: &Payment,
) -> Result<PaymentReport, Failure> {
    let open = payment.open_refund().and_then(|refund| refund.provider_id.as_ref());
    let refund = match open.filter(|_| account.can(Operation::LookUpRefund)) {
        Some(id) => Some(account.look_up_refund(id).await?),
        None => None,
    };
    let refund = refund.filter(|refund| refund.payment == payment.provider_id);
    Ok(PaymentReport { refund, ..account.look_up_payment(&payment.provider_id).await? })
}
