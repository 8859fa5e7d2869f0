//! Recording the result of one call of a charge.

use super::Book;
use super::attention::AttentionReason;
use crate::{
    ActionKind, Actor, ChargeCall, ChargeOrder, ChargeRefusal, ChargeReply, ChargeStep, FailedBy,
    Failure, FailureKind, Payment, PaymentError, PaymentReport, PaymentStatus, Retry, Status,
    SubscriptionId,
};

impl Book<'_> {
    /// Records the reply to `call`, and returns the charge's next call if it has one.
    ///
    /// A reply may come after its deadline, and may be recorded twice when the result of a commit
    /// was lost. So only the first reply to the latest call can lead to another call.
    pub fn charge_answered(
        &mut self,
        call: &ChargeCall,
        reply: &Result<ChargeReply, Failure>,
    ) -> Option<ChargeCall> {
        self.count_for_breaker(call, reply);
        self.record_reply(call, reply)
    }

    /// The provider refused a charge because it has the subscription as inactive.
    pub fn charge_found_inactive(&mut self, id: SubscriptionId) {
        if self.record(id).real_status() == Status::Active {
            self.raise_attention(id, &AttentionReason::InactiveAtProvider);
        }
    }

    pub(super) fn record_reply(
        &mut self,
        call: &ChargeCall,
        reply: &Result<ChargeReply, Failure>,
    ) -> Option<ChargeCall> {
        let found = self.charge(&call.account, &call.number);
        let (mut payment, id) = found.filter(|(payment, _)| payment.id == call.payment)?;
        let is_latest = payment.charge_mut().end_call(call, self.now);
        let decides = is_latest && payment.status.is_open();
        // A resend that fails says nothing about the first call.
        let is_resend = call.order.step == ChargeStep::Debit && call.attempt > 0;
        self.log(id, ActionKind::Reply, Actor::System, summary(call, reply));
        let mut next = None;
        match reply {
            Ok(ChargeReply::Report(report))
                if is_resend && report.status == PaymentStatus::Failed => {}
            Ok(ChargeReply::Report(report)) => {
                payment.take_report(report);
                payment.details.extend(report.details.clone());
            }
            Ok(ChargeReply::Authorized { transaction, capture, details }) => {
                payment.details.extend(details.clone());
                if self.record(id).workings.first_authorization.is_none() {
                    self.edit(id).workings.first_authorization = Some(transaction.clone());
                }
                if decides {
                    next = self.capture(&mut payment, id, capture.clone());
                }
            }
            Err(_) if is_resend || !decides => {}
            Err(failure) => match failure.kind {
                FailureKind::Unknown => self.leave_unanswered(&mut payment, failure),
                FailureKind::Rejected => {
                    payment.fail(PaymentError::of(failure, Retry::Never), FailedBy::Refusal)
                }
                _ if call.order.step == ChargeStep::Capture => {
                    self.pause_if_misconfigured(&payment, failure);
                    payment.defer_capture(call.order.clone());
                }
                _ if !payment.is_announced() => {
                    self.withdraw_charge(call, failure);
                    return None;
                }
                _ if payment.status == PaymentStatus::Unknown => {
                    payment.fail(PaymentError::of(failure, Retry::Later), FailedBy::Refusal);
                }
                // The provider has reported this number, so an earlier call did reach it.
                _ => {}
            },
        }
        self.save_payment(&mut payment);
        next
    }

    /// Takes money that is reserved, unless the subscription may no longer be charged.
    pub(super) fn capture(
        &self,
        payment: &mut Payment,
        id: SubscriptionId,
        order: ChargeOrder,
    ) -> Option<ChargeCall> {
        match self.may_continue(payment, id) {
            Ok(()) => {
                payment.charge_mut().order = None;
                return Some(self.record_call(payment, order));
            }
            Err(ChargeRefusal::Paused) => payment.defer_capture(order),
            Err(refusal) => {
                payment.fail(PaymentError::not_captured(refusal, Retry::Never), FailedBy::NoCapture)
            }
        }
        None
    }

    /// The call may have taken effect. Without a status query, only a person can find out.
    pub(super) fn leave_unanswered(&self, payment: &mut Payment, failure: &Failure) {
        let looks_up = self.rulebook.of(&payment.account).looks_up_payments;
        if payment.status == PaymentStatus::Unknown || !looks_up {
            payment.error = Some(PaymentError::of(failure, Retry::Unknown));
        }
        if !looks_up {
            payment.charge_mut().overdue_reported = true;
            self.flag_unsettled(payment);
        }
    }

    pub(super) fn flag_unsettled(&self, payment: &mut Payment) {
        payment.flag(&match self.is_uncaptured(payment) {
            true => AttentionReason::AuthorizationUnanswered,
            false => AttentionReason::ChargeUnsettled,
        });
    }

    /// Whether the charge has two steps, and the one that takes the money was never sent.
    pub(super) fn is_uncaptured(&self, payment: &Payment) -> bool {
        let Some(charge) = payment.charge() else { return false };
        let rules = self.rulebook.of(&payment.account);
        match charge.step {
            _ if payment.status >= PaymentStatus::Succeeded => false,
            Some(ChargeStep::Debit) => false,
            Some(ChargeStep::Authorize | ChargeStep::Renew) => true,
            _ if charge.order.as_ref().is_some_and(|it| it.step == ChargeStep::Capture) => true,
            Some(ChargeStep::Capture) => charge.failed_by == Some(FailedBy::NoCapture),
            // 0.2.0 stored no step. Its only charges with no status query had two steps.
            None => charge.calls == 1 && rules.charges.is_some() && !rules.looks_up_payments,
        }
    }

    /// The provider never got the charge, so the payment is removed and its key may be used again.
    fn withdraw_charge(&mut self, call: &ChargeCall, failure: &Failure) {
        let Some(payment) = self.remove_payment(&call.account, &call.number) else { return };
        self.edit_charging(&call.account).uncount(payment.created_at);
        self.withdraw_renewal(&payment, failure);
    }
}

impl Payment {
    pub(super) fn fail(&mut self, error: PaymentError, by: FailedBy) {
        self.workings.charge.iter_mut().for_each(|charge| charge.failed_by = Some(by));
        let failed = PaymentReport::new(self.provider_id.clone(), PaymentStatus::Failed);
        self.take_report(&PaymentReport { error: Some(error), ..failed });
    }

    /// Keeps a capture that has certainly not reached the provider, to send it later.
    fn defer_capture(&mut self, capture: ChargeOrder) {
        self.take_report(&PaymentReport::new(self.provider_id.clone(), PaymentStatus::Pending));
        self.charge_mut().order = Some(capture);
    }
}

fn summary(call: &ChargeCall, reply: &Result<ChargeReply, Failure>) -> String {
    let payment = call.payment;
    match reply {
        Ok(ChargeReply::Report(report)) => {
            format!("The provider answered that {payment} is {}.", report.status)
        }
        Ok(ChargeReply::Authorized { .. }) => {
            format!("The provider reserved the money for {payment}.")
        }
        Err(failure) => match call.order.step {
            ChargeStep::Debit => failure.sentence(format_args!("The charge {payment}")),
            ChargeStep::Capture => failure.sentence(format_args!("The capture of {payment}")),
            _ => failure.sentence(format_args!("The authorisation of {payment}")),
        },
    }
}
