//! A refund that subgate asks for: the checks, the record before the call, and the call's result.

use jiff::Timestamp;

use super::Book;
use crate::RefundStatus::{Failed, Pending, Succeeded, Unknown};
use crate::{
    ActionKind, Actor, Amount, AttentionCode, Failure, FailureKind, Payment, PaymentError,
    PaymentRefund, PaymentStatus, ProviderId, RefundCall, RefundId, RefundOrigin, RefundReport,
    RefundWorkings, Retry,
};

/// Failed ones count too, so that a payment's row stays small.
const MAX_REFUNDS: usize = 100;

/// A request for a refund.
#[derive(Debug, Clone)]
pub struct NewRefund {
    /// From [`crate::refund_number`].
    pub number: ProviderId,
    /// `None` for all that remains.
    pub amount: Option<Amount>,
    pub note: Option<String>,
    pub actor: Actor,
}

/// Why a refund is not sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum RefundRefusal {
    #[error("the payment is {0}, and only one that succeeded can be refunded")]
    NotSucceeded(PaymentStatus),
    #[error("the payment's amount is not known yet; refresh it first")]
    NoAmount,
    #[error("the refund {0} is still open, and a payment has one refund at a time")]
    AnotherOpen(RefundId),
    #[error(
        "the amount of the refund {0} is not known; correct the payment with its refunded_amount first"
    )]
    AnotherWithoutAmount(RefundId),
    #[error("must be at most {0}, which is what remains of the payment")]
    TooLarge(Amount),
    #[error("the payment has {MAX_REFUNDS} refunds; make further ones at the provider")]
    TooMany,
    #[error("this idempotency key was used for another refund of this payment")]
    KeyReused,
}

impl Payment {
    /// The refund that the request's key made earlier, if there is one.
    pub fn earlier_refund(&self, new: &NewRefund) -> Result<Option<RefundId>, RefundRefusal> {
        match self.workings.requested_refunds.iter().find(|it| it.number == new.number) {
            Some(earlier) if earlier.asked != new.amount => Err(RefundRefusal::KeyReused),
            earlier => Ok(earlier.map(|earlier| earlier.id)),
        }
    }

    /// The amount of a new refund, if one may start now. `None` asks for all that remains.
    pub fn admit_refund(&self, amount: Option<Amount>) -> Result<Amount, RefundRefusal> {
        if self.status != PaymentStatus::Succeeded {
            return Err(RefundRefusal::NotSucceeded(self.status));
        }
        if let Some(open) = self.open_refund() {
            return Err(RefundRefusal::AnotherOpen(open.id));
        }
        if let Some(made) = self.refunds.iter().find(|refund| refund.lacks_amount()) {
            return Err(RefundRefusal::AnotherWithoutAmount(made.id));
        }
        if self.refunds.len() >= MAX_REFUNDS {
            return Err(RefundRefusal::TooMany);
        }
        let remaining = self.remaining_amount().ok_or(RefundRefusal::NoAmount)?;
        match amount.unwrap_or(remaining) {
            amount if amount > remaining => Err(RefundRefusal::TooLarge(remaining)),
            amount => Ok(amount),
        }
    }

    /// Drops the request's body and the `attention` entry that only an open refund needs.
    pub(super) fn clear_open_refund_state(&mut self) {
        let mut is_unsettled = false;
        for workings in &mut self.workings.requested_refunds {
            let status = self.refunds.iter().find(|it| it.id == workings.id).map(|it| it.status);
            workings.body.take_if(|_| status != Some(Unknown));
            is_unsettled |= workings.reported_as.is_some() && workings.reported_as == status;
        }
        if !is_unsettled {
            self.unflag(AttentionCode::RefundUnsettled);
        }
    }

    /// Takes the provider's reply. A look-up may have listed the same refund as the provider's own.
    fn take_refund_reply(&mut self, id: RefundId, reply: &RefundReport, now: Timestamp) {
        let is_twin = |it: &PaymentRefund| {
            it.origin != RefundOrigin::Api
                && it.provider_id.is_some()
                && it.provider_id == reply.provider_id
        };
        let twin = self.refunds.iter().position(is_twin).map(|index| self.refunds.remove(index));
        let Some((refund, _)) = self.requested_refund(|refund| refund.id == id) else { return };
        refund.provider_id = reply.provider_id.clone().or(refund.provider_id.take());
        match twin {
            Some(twin) => refund.set_status(twin.status, twin.error, twin.at),
            // A look-up or a webhook that overtook the reply is the newer report.
            None if refund.status == Succeeded
                || (refund.status == Failed && reply.status.is_open()) => {}
            // Only a look-up, with the total, shows whether a success is one that is counted already.
            None if reply.status == Succeeded => refund.set_status(Pending, None, now),
            None => refund.set_status(reply.status, reply.error.clone(), reply.at.unwrap_or(now)),
        }
    }
}

impl Book<'_> {
    /// Records a refund that has no [earlier one](Payment::earlier_refund). The call may go out
    /// once this is committed. `body` is the provider's request, which was written for `amount`.
    pub fn begin_refund(
        &mut self,
        mut payment: Payment,
        new: &NewRefund,
        amount: Amount,
        body: &str,
    ) -> Result<RefundCall, RefundRefusal> {
        payment.admit_refund(Some(amount))?;
        let refund = PaymentRefund {
            amount: Some(amount),
            note: new.note.clone(),
            ..PaymentRefund::new(RefundOrigin::Api, Unknown, self.now)
        };
        let (id, resends) = (refund.id, self.rulebook.of(&payment.account).resends_refunds);
        payment.refunds.push(refund);
        payment.workings.requested_refunds.push(RefundWorkings {
            id,
            number: new.number.clone(),
            asked: new.amount,
            body: resends.then(|| body.to_owned()),
            calls: 0,
            call_ends_at: None,
            call_ended_at: None,
            reported_as: None,
        });
        let call = self.record_refund_call(&mut payment, id, body.to_owned());
        let unit = payment.currency.map(|currency| format!(" {currency}")).unwrap_or_default();
        let summary = format!("The provider was asked to refund {amount}{unit} of {}.", payment.id);
        self.log_payment(&payment, ActionKind::Refund, new.actor, summary);
        self.save_payment(&mut payment);
        Ok(call)
    }

    /// Marks a call as under way. The caller must save the payment.
    pub(super) fn record_refund_call(
        &self,
        payment: &mut Payment,
        refund: RefundId,
        body: String,
    ) -> RefundCall {
        let (account, payment_number) = (payment.account.clone(), payment.provider_id.clone());
        let id = payment.id;
        let (_, workings) = payment.requested_refund(|it| it.id == refund).expect("it is listed");
        let (number, attempt) = (workings.number.clone(), workings.calls);
        workings.calls += 1;
        workings.call_ends_at = Some(self.new_deadline(self.rulebook.of(&account)));
        RefundCall { account, payment: id, payment_number, refund, number, body, attempt }
    }

    /// Records the reply to `call`. It may come after its deadline, and may be recorded twice.
    pub fn refund_answered(&mut self, call: &RefundCall, reply: &Result<RefundReport, Failure>) {
        let Some(mut payment) = self.payment(&call.account, &call.payment_number).cloned() else {
            return;
        };
        let (id, now) = (call.refund, self.now);
        let is_announced = !payment.awaits_refund_answer(id);
        let Some((refund, workings)) = payment.requested_refund(|it| it.id == id) else { return };
        if workings.calls == call.attempt + 1 {
            (workings.call_ends_at, workings.call_ended_at) = (None, Some(now));
        }
        // A failure says nothing about another call of the same refund.
        let decides = workings.calls == 1 && refund.provider_id.is_none();
        match reply {
            Ok(reply) => {
                payment.take_refund_reply(id, reply, now);
                // It takes the place of an earlier one that failed.
                if payment.refund(id).is_some_and(|refund| refund.status != Failed) {
                    payment.unflag(AttentionCode::RefundFailed);
                }
            }
            Err(_) if !decides => {}
            Err(failure) if failure.kind == FailureKind::Unknown => {
                if refund.status == Unknown {
                    refund.error = Some(PaymentError::of(failure, Retry::Unknown));
                }
            }
            Err(failure) if failure.kind == FailureKind::Rejected || is_announced => {
                refund.set_status(Failed, Some(PaymentError::of(failure, Retry::Unknown)), now);
            }
            // The provider never got it, so its key may be used again.
            Err(_) => {
                payment.refunds.retain(|refund| refund.id != id);
                payment.workings.requested_refunds.retain(|workings| workings.id != id);
            }
        }
        payment.total_refunds(payment.refunded_amount, RefundOrigin::Provider, &[], now);
        let summary = match reply {
            Ok(reply) => format!(
                "The provider answered that the refund of {} is {}.",
                call.payment, reply.status
            ),
            Err(failure) => failure.sentence(format_args!("The refund of {}", call.payment)),
        };
        self.log_payment(&payment, ActionKind::Reply, Actor::System, summary);
        self.save_payment(&mut payment);
    }

    /// Whether a call of one of its refunds is under way.
    pub(super) fn is_refunding(&self, payment: &Payment) -> bool {
        let mut deadlines =
            payment.workings.requested_refunds.iter().filter_map(|it| it.call_ends_at);
        deadlines.any(|ends_at| !self.has_passed(ends_at))
    }

    /// Adds to the timeline of the payment's subscription, if it has one.
    pub(super) fn log_payment(
        &mut self,
        payment: &Payment,
        kind: ActionKind,
        actor: Actor,
        summary: String,
    ) {
        if let Some(id) = payment.subscription_id {
            self.log(id, kind, actor, summary);
        }
    }
}
