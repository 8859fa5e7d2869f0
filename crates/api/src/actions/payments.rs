//! The actions on a payment.

use subgate_domain::{Actor, Payment, PaymentStatus, ResolveRefusal};

use super::Action;
use super::button::{Button, Verdict};
use super::form::{Input, no_inputs};
use super::subjects::OnPayment;
use crate::formatting::PaymentText;
use crate::problem::Problem;
use crate::route::route;
use crate::users::UserRole::{Billing, Support};
use crate::v1::payments;

pub static ALL: &[&Action] = &[&REFRESH, &RESOLVE, &DISMISS];

const BY: Actor = Actor::Console;

pub static REFRESH: Action = Action {
    name: "payments.refresh",
    role: Support,
    route: route!(POST "/v1/payments/{payment}/refresh" => payments::refresh),
    button: Some(&Button::<OnPayment> {
        verb: "refresh-payment",
        label: "Refresh",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.can_refresh_payment(&it.payment)),
        question: "Ask the provider about this payment?",
        consequence: |_| "The provider's answer is applied. No charge is sent.".into(),
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                Ok(match found(it.worker.refresh_payment(it.payment.id, BY).await?)?.status {
                    PaymentStatus::Unknown => "The provider does not list this payment so far. It \
                        may still have gone through."
                        .to_owned(),
                    status => format!("The provider answered. The payment's status is {status}."),
                })
            })
        },
    }),
};

pub static RESOLVE: Action = Action {
    name: "payments.resolve",
    role: Billing,
    route: route!(POST "/v1/payments/{payment}/resolve" => payments::resolve),
    button: Some(&Button::<OnPayment> {
        verb: "resolve-payment",
        label: "Resolve",
        is_risky: false,
        rule: |it| match resolutions(it) {
            _ if !it.payment.is_in_question() => Verdict::Hidden,
            // Only a correction settles a refund.
            _ if it.payment.open_refund().is_some() => Verdict::Hidden,
            possible => Verdict::of(possible.map(|_| true)),
        },
        question: "What do the provider's records say?",
        consequence: |it| {
            let risk = match it.payment.status {
                status if status >= PaymentStatus::Succeeded => {
                    "A resolution cannot lower its status. If you do not have the money, correct it."
                }
                _ if resolutions(it).is_ok_and(|all| all == [PaymentStatus::Failed]) => {
                    "Its money was never captured, so it cannot count as paid."
                }
                _ => {
                    "If you mark a paid charge as failed, the customer may be charged again for it."
                }
            };
            format!("Look for the provider's id in its records first. {risk}")
        },
        inputs: |it| {
            vec![
                Input::choice("status", "Status", resolutions(it).unwrap_or_default()).required(),
                Input::note().required().hint("where you checked"),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let (status, note) = form.read(payments::read_resolution)?;
                let resolved = it.worker.resolve_payment(it.payment.id, status, &note, BY).await?;
                Ok(format!("The payment is resolved as {}.", found(resolved)?.status))
            })
        },
    }),
};

/// The statuses that the rule accepts. If it accepts none, its reason for the highest.
fn resolutions(it: &OnPayment) -> Result<Vec<PaymentStatus>, ResolveRefusal> {
    let Payment { account, provider_id, .. } = &it.payment;
    let (mut accepted, mut refusal) = (Vec::new(), None);
    for status in payments::RESOLUTIONS {
        match it.dry_run.run(|book| book.resolve_payment(account, provider_id, status, "", BY)) {
            Some(Ok(())) => accepted.push(status),
            Some(Err(why)) => refusal = Some(why),
            None => {}
        }
    }
    refusal.filter(|_| accepted.is_empty()).map_or(Ok(accepted), Err)
}

pub static DISMISS: Action = Action {
    name: "payments.dismiss",
    role: Support,
    route: route!(POST "/v1/payments/{payment}/dismiss" => payments::dismiss),
    button: Some(&Button::<OnPayment> {
        verb: "dismiss-payment",
        label: "Dismiss",
        is_risky: false,
        rule: |it| {
            let Payment { account, provider_id, .. } = &it.payment;
            let changes = it
                .dry_run
                .changes(|book| book.dismiss_payment(account, provider_id).map(drop).ok_or(()));
            Verdict::when(changes == Ok(true))
        },
        question: "Dismiss this warning?",
        consequence: |it| {
            let Payment { status, attention, .. } = &it.payment;
            let messages: Vec<_> = attention.iter().map(|entry| entry.message.as_str()).collect();
            let holds_back = it
                .payer()
                .and_then(|payer| payer.schedule.as_ref())
                .is_some_and(|schedule| schedule.awaiting_payment);
            let waits = match status.is_open() && holds_back {
                true => " Its schedule charges nothing more until this payment is resolved.",
                false => "",
            };
            format!(
                "This is cleared: “{}” The payment stays {status}, and no event is sent.{waits}",
                messages.join(" ")
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let status = found(it.worker.dismiss_payment(it.payment.id).await?)?.status;
                Ok(format!("The warning was dismissed. The payment's status is {status}."))
            })
        },
    }),
};

fn found(payment: Option<Payment>) -> Result<Payment, Problem> {
    payment.ok_or_else(|| Problem::not_found("payment"))
}
