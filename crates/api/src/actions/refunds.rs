//! The actions that give a payment's money back, or record that it has gone.

use subgate_domain::{Actor, PaymentCorrection, PaymentStatus, RefundRefusal, RefundStatus};
use subgate_worker::NotSupported;

use super::Action;
use super::button::{Button, Verdict};
use super::form::Input;
use super::subjects::OnPayment;
use crate::formatting::{PaymentText, money};
use crate::problem::Problem;
use crate::route::route;
use crate::users::UserRole::{Admin, Billing};
use crate::v1::refunds;

pub static ALL: &[&Action] = &[&REFUND, &CORRECT];

const BY: Actor = Actor::Console;

pub static REFUND: Action = Action {
    name: "payments.refund",
    role: Billing,
    route: route!(POST "/v1/payments/{payment}/refunds" => refunds::refund),
    button: Some(&Button::<OnPayment> {
        verb: "refund-payment",
        label: "Refund",
        is_risky: true,
        rule: |it| match (it.worker.can_refund(&it.payment.account), it.payment.admit_refund(None))
        {
            (_, Err(RefundRefusal::NotSucceeded(_))) => Verdict::Hidden,
            (Err(NotSupported::NotOffered { .. }), _) => Verdict::withheld(
                "this provider publishes no refund call. Refund it there, and record that with Correct",
            ),
            (Err(why), _) => Verdict::withheld(why),
            (_, admitted) => Verdict::of(admitted.map(|_| true)),
        },
        question: "Refund this payment?",
        consequence: |_| {
            "The money goes back to the customer, and this cannot be undone. After a whole refund, \
             the period that it paid for is no longer covered. The subscription and its schedule go \
             on."
            .into()
        },
        inputs: |it| {
            let remaining = it.payment.remaining_amount();
            let hint = remaining.map(|sum| format!("at most {}", money(sum, it.payment.currency)));
            vec![
                Input::text("amount", "Amount")
                    .required()
                    .hint(hint.unwrap_or_default())
                    .value(remaining),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let (amount, note) = form.read(|fields| {
                    fields.get("amount").required();
                    Some(refunds::read_refund(fields, &it.payment))
                })?;
                // The form's own value, so that a second click refunds nothing in any process.
                let key = Some(form.get("once")).filter(|once| !once.is_empty());
                let refunded = it.worker.refund(it.payment.clone(), amount, note, key, BY).await?;
                Ok(match refunds::unless_failed(refunded)?.0 {
                    RefundStatus::Unknown => {
                        "No answer came, so the refund may have gone through. \
                        Do not make it again: subgate asks the provider."
                    }
                    RefundStatus::Pending => {
                        "The provider accepted the refund, and has yet to complete it."
                    }
                    _ => "The provider has made the refund.",
                }
                .to_owned())
            })
        },
    }),
};

pub static CORRECT: Action = Action {
    name: "payments.correct",
    role: Admin,
    route: route!(POST "/v1/payments/{payment}/correct" => refunds::correct),
    button: Some(&Button::<OnPayment> {
        verb: "correct-payment",
        label: "Correct",
        is_risky: false,
        // Resolve settles an open payment.
        rule: |it| Verdict::when(!it.payment.status.is_open() && !corrections(it).is_empty()),
        question: "What do the provider's records say?",
        consequence: |_| {
            "Record a chargeback, a reversal, or a refund that was made at the provider. No money \
             moves. Unless the status is succeeded, the period that it paid for is no longer covered. \
             An event is sent, and the totals change."
                .into()
        },
        inputs: |it| {
            let so_far = it.payment.refunded_sum().unwrap_or("nothing".to_owned());
            vec![
                Input::choice("status", "Status", corrections(it)).required(),
                Input::text("refunded_amount", "Refunded in all")
                    .hint(format!("after a partial refund; now {so_far}")),
                Input::note().required().hint("where you checked"),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let correction =
                    form.read(|fields| refunds::read_correction(fields, &it.payment))?;
                let corrected =
                    it.worker.correct_payment(it.payment.clone(), correction, BY).await?;
                let payment = corrected.ok_or_else(|| Problem::not_found("payment"))?;
                let refunded = payment.refunded_sum().unwrap_or("nothing".to_owned());
                Ok(format!("The payment is now {}, with {refunded} refunded.", payment.status))
            })
        },
    }),
};

/// The statuses that the rule accepts.
fn corrections(it: &OnPayment) -> Vec<PaymentStatus> {
    let is_accepted = |status: &PaymentStatus| {
        let correction =
            PaymentCorrection { status: *status, refunded_amount: None, note: String::new() };
        it.dry_run.run(|book| book.correct_payment(it.payment.clone(), &correction, BY)).is_ok()
    };
    PaymentStatus::ALL
        .iter()
        .copied()
        .filter(|status| !status.is_open())
        .filter(is_accepted)
        .collect()
}
