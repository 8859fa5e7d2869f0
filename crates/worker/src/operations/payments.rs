//! Refreshing a payment from its provider, and resolving or correcting it by hand.

use subgate_domain::{
    ActionKind, Actor, ChargeLookup, Failure, Payment, PaymentCorrection, PaymentCorrectionRefusal,
    PaymentId, PaymentStatus, ResolveRefusal,
};
use subgate_providers::Operation;
use subgate_store::{Keys, StoreError};

use super::refund::look_up_with_refund;
use crate::write::{Transaction, WriteOp};
use crate::{Busy, NotSupported, Worker};

/// Why a payment could not be refreshed.
#[derive(Debug, thiserror::Error)]
pub enum RefreshPaymentError {
    #[error(transparent)]
    NotSupported(#[from] NotSupported),
    #[error("the status is still not known: {0}")]
    Call(Box<Failure>, Box<Payment>),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Why a payment could not be resolved.
#[derive(Debug, thiserror::Error)]
pub enum ResolveError {
    #[error("it cannot be resolved: {0}")]
    Refused(ResolveRefusal, Box<Payment>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Why a payment could not be corrected.
#[derive(Debug, thiserror::Error)]
pub enum CorrectPaymentError {
    #[error("it cannot be corrected: {0}")]
    Refused(PaymentCorrectionRefusal, Box<Payment>),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Records the provider's answer to a refresh.
struct Refreshed {
    payment: Payment,
    actor: Actor,
    reply: Result<ChargeLookup, Failure>,
}

impl WriteOp for Refreshed {
    type Output = Option<Payment>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.payment.provider_id);
        self.reply.iter().flat_map(|lookup| &lookup.report).for_each(|report| keys.payment(report));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Payment { id, account, provider_id, .. } = &self.payment;
        tx.note_call(account.clone(), self.reply.as_ref().err());
        match &self.reply {
            Ok(lookup) if self.payment.charge().is_some() => {
                tx.book.charge_looked_up(account, provider_id, lookup);
            }
            Ok(ChargeLookup { asked_at, report: Some(report) }) => {
                tx.book.payment_looked_up(account, report, *asked_at);
            }
            _ => {}
        }
        let answer = match self.reply.as_ref().map(|lookup| &lookup.report) {
            Ok(Some(report)) => format!("and says that it is {}", report.status),
            Ok(None) => "and does not list it".to_owned(),
            Err(failure) => format!("but {failure}"),
        };
        let payment = tx.book.payment(account, provider_id)?.clone();
        if let Some(subscription) = payment.subscription_id {
            let summary = format!("The provider was asked about {id}, {answer}.");
            tx.book.log(subscription, ActionKind::Refresh, self.actor, summary);
        }
        Some(payment)
    }
}

struct Resolve {
    payment: Payment,
    status: PaymentStatus,
    note: String,
    actor: Actor,
}

impl WriteOp for Resolve {
    type Output = Option<Result<Payment, ResolveError>>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.payment.provider_id);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Self { payment: Payment { account, provider_id, .. }, status, note, actor } = self;
        let resolved = tx.book.resolve_payment(account, provider_id, *status, note, *actor)?;
        let payment = tx.book.payment(account, provider_id)?.clone();
        Some(match resolved {
            Ok(()) => Ok(payment),
            Err(refusal) => Err(ResolveError::Refused(refusal, Box::new(payment))),
        })
    }
}

struct Correct {
    payment: Payment,
    correction: PaymentCorrection,
    actor: Actor,
}

impl WriteOp for Correct {
    type Output = Option<Result<Payment, CorrectPaymentError>>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.payment.provider_id);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Payment { account, provider_id, .. } = &self.payment;
        let known = tx.book.payment(account, provider_id)?.clone();
        Some(match tx.book.correct_payment(known.clone(), &self.correction, self.actor) {
            Ok(()) => Ok(tx.book.payment(account, provider_id)?.clone()),
            Err(refusal) => Err(CorrectPaymentError::Refused(refusal, Box::new(known))),
        })
    }
}

impl Worker {
    pub async fn payment(&self, id: PaymentId) -> Result<Option<Payment>, StoreError> {
        self.store().read().await?.payment(id).await
    }

    /// Whether its provider can be asked about it.
    pub fn can_refresh_payment(&self, payment: &Payment) -> bool {
        self.account_for(&payment.account, Operation::LookUpPayment).is_ok()
    }

    /// Asks the provider for the payment's status now. It never sends a charge.
    pub async fn refresh_payment(
        &self,
        id: PaymentId,
        actor: Actor,
    ) -> Result<Option<Payment>, RefreshPaymentError> {
        let Some(payment) = self.payment(id).await? else { return Ok(None) };
        self.recording_calls(self.look_up_payment(payment, actor)).await
    }

    async fn look_up_payment(
        &self,
        payment: Payment,
        actor: Actor,
    ) -> Result<Option<Payment>, RefreshPaymentError> {
        let account = self.account_for(&payment.account, Operation::LookUpPayment)?;
        let permit = self.acquire_call_permit(account).await?;
        let asked_at = self.now();
        let report = match payment.charge() {
            Some(_) => account.look_up_charge(&payment.provider_id).await,
            None => look_up_with_refund(account, &payment).await.map(Some),
        };
        drop(permit);

        let failure = report.as_ref().err().cloned();
        let reply = report.map(|report| ChargeLookup { asked_at, report });
        match (self.write_without_unparking(Refreshed { payment, actor, reply }).await?, failure) {
            (Some(payment), Some(failure)) => {
                Err(RefreshPaymentError::Call(Box::new(failure), Box::new(payment)))
            }
            (payment, _) => Ok(payment),
        }
    }

    /// Moves the payment up to the status that a person found in the provider's records.
    pub async fn resolve_payment(
        &self,
        id: PaymentId,
        status: PaymentStatus,
        note: &str,
        actor: Actor,
    ) -> Result<Option<Payment>, ResolveError> {
        let Some(payment) = self.payment(id).await? else { return Ok(None) };
        let resolve = Resolve { payment, status, note: note.to_owned(), actor };
        self.write_without_unparking(resolve).await?.transpose()
    }

    /// Sets the status and the refunded amount that a person found. The status may be a lower one.
    pub async fn correct_payment(
        &self,
        payment: Payment,
        correction: PaymentCorrection,
        actor: Actor,
    ) -> Result<Option<Payment>, CorrectPaymentError> {
        self.write_without_unparking(Correct { payment, correction, actor }).await?.transpose()
    }
}
