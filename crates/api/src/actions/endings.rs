//! The actions that end a subscription or its charges.

use std::convert::Infallible;
use std::time::Duration;

use subgate_domain::{
    Actor, CancelDay, CancelRefusal, FailureKind, NotChargeable, Status, Subscription,
};
use subgate_worker::{CancelError, NotSupported};
use tokio::time::{Instant, sleep};

use super::Action;
use super::button::{ActionError, Button, Outcome, Verdict};
use super::form::{Input, no_inputs};
use super::subjects::{OnSubscription, found};
use crate::formatting::{Text, day, next_charge};
use crate::problem::{Code, Problem};
use crate::route::route;
use crate::users::UserRole::Support;
use crate::v1::{cancels, charges};

pub static ALL: &[&Action] = &[&UNDO_CANCEL, &CANCEL_LATER, &CANCEL, &STOP];

const BY: Actor = Actor::Console;

pub static CANCEL: Action = Action {
    name: "subscriptions.cancel",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/cancel" => cancels::cancel),
    button: Some(&Button::<OnSubscription> {
        verb: "cancel",
        label: "Cancel subscription",
        is_risky: true,
        rule: may_cancel,
        question: "Cancel this subscription?",
        consequence: |it| {
            let charges = match is_charged_by_provider(it) {
                true => {
                    "The provider makes its charges, and goes on with them if it refuses.".into()
                }
                false => format!(
                    "subgate stops charging it for good, even if the provider refuses or does not \
                     answer. {}",
                    charge_not_made(it)
                ),
            };
            format!(
                "The provider is asked to cancel it. {} This cannot be undone: the customer would \
                 have to subscribe again. Nothing is refunded.",
                charges.trim_end()
            )
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(cancel(it)),
    }),
};

fn may_cancel(it: &OnSubscription) -> Verdict {
    let Subscription { status, account, attention, triggered, .. } = &it.subscription;
    let is_asked_for = *status == Status::Active || !attention.is_empty();
    let may_be_live = status.is_live() || *status == Status::Abandoned || *triggered;
    let refusal = match it.worker.why_no_cancel_on(account) {
        Some(why) => Some(why.to_string()),
        None => {
            it.dry_run.run(|book| book.begin_cancel(it.id, BY)).err().map(|why| why.to_string())
        }
    };
    match refusal {
        None => Verdict::when(is_asked_for || may_be_live),
        Some(why) if is_asked_for && !status.is_open() => Verdict::withheld(why),
        Some(_) => Verdict::Hidden,
    }
}

async fn cancel(it: &OnSubscription) -> Outcome {
    let failure = match it.worker.cancel(it.id, BY).await {
        Ok(answered) => {
            return Ok(match found(answered)?.status {
                Status::Cancelled => "The subscription is cancelled.".to_owned(),
                status => format!(
                    "The provider answered, but the subscription is {status}. {}",
                    still_charged(it)
                ),
            });
        }
        Err(CancelError::Refused(CancelRefusal::UnderWay, _)) => return other_cancel(it).await,
        Err(CancelError::Call(failure, _)) => failure,
        Err(error) => return Err(error.into()),
    };
    let (heading, what) = match failure.kind {
        FailureKind::Unknown => (
            "No answer from the provider",
            "No answer came, so it may have gone through. Ask the provider whether it is cancelled."
                .to_owned(),
        ),
        _ if is_charged_by_provider(it) => ("It is not cancelled", failure.to_string().sentence()),
        _ => ("Charges are stopped, but it is not cancelled", failure.to_string().sentence()),
    };
    let problem = Problem::new(failure.kind.into(), format_args!("{what} {}", still_charged(it)));
    Err(ActionError { heading: Some(heading), problem: problem.quoting(failure.error) })
}

/// Waits for a cancel that another request began, perhaps on another worker, and gives its result.
async fn other_cancel(it: &OnSubscription) -> Outcome {
    const LONGEST_WAIT: Duration = Duration::from_secs(30);
    const BETWEEN_LOOKS: Duration = Duration::from_millis(200);
    let give_up_at = Instant::now() + LONGEST_WAIT;
    loop {
        let record = OnSubscription::find(&it.worker, it.id).await?.record();
        if record.status() == Status::Cancelled {
            return Ok("The subscription is cancelled.".to_owned());
        }
        if record.workings.call_ends_at.is_none() || Instant::now() > give_up_at {
            let detail = format!(
                "a cancel was sent already, and the provider has not confirmed it. The timeline has \
                 its answer, if one came. {}",
                still_charged(it)
            );
            let problem = Problem::new(Code::WrongState, detail);
            return Err(ActionError { heading: Some("The cancel is not confirmed"), problem });
        }
        sleep(BETWEEN_LOOKS).await;
    }
}

/// Who may still charge after a cancel that the provider did not confirm.
fn still_charged(it: &OnSubscription) -> &'static str {
    match is_charged_by_provider(it) {
        true => "Until it is cancelled, the provider goes on charging the customer.",
        false => "subgate has stopped charging it for good, whatever the provider does.",
    }
}

/// A second button for [`CANCEL`]'s route, which plans the cancel when it is given `on`.
pub static CANCEL_LATER: Action = Action {
    name: "subscriptions.cancel",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/cancel" => cancels::cancel),
    button: Some(&Button::<OnSubscription> {
        verb: "plan-cancel",
        label: "Cancel later",
        is_risky: false,
        rule: |it| {
            let today = Some(CancelDay::On(it.zone().to_datetime(it.worker.now()).date()));
            let allowed = it.dry_run.run(|book| book.plan_cancel(it.id, today, BY)).is_ok();
            let makes_calls = !matches!(
                it.worker.why_no_cancel_on(&it.subscription.account),
                Some(NotSupported::NoSuchAccount(_) | NotSupported::ReceiveOnly(_))
            );
            Verdict::when(allowed && makes_calls && it.subscription.cancel_on.is_none())
        },
        question: "Cancel this subscription on a later day?",
        consequence: |_| {
            "No renewal starts from that day, and subgate then cancels it. The customer keeps the \
             days that are paid. Until that day, this can be undone."
                .into()
        },
        inputs: |it| {
            let after = it.after(|book| book.plan_cancel(it.id, Some(CancelDay::PeriodEnd), BY));
            let period_end = after.subscription.cancel_on;
            let hint =
                period_end.map(|end| format!("{} is the end of the current period", day(end)));
            vec![
                Input::date("on", "Cancel from")
                    .required()
                    .value(period_end)
                    .hint(hint.unwrap_or_default()),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let today = found(it.worker.today_for_cancel(it.id).await?)?;
                let asked =
                    form.read(|fields| CancelDay::read(&fields.get("on").required(), today))?;
                let planned = found(it.worker.plan_cancel(it.id, Some(asked), BY).await?)?;
                Ok(format!(
                    "It will be cancelled from {}.",
                    day(planned.cancel_on.unwrap_or(today))
                ))
            })
        },
    }),
};

pub static UNDO_CANCEL: Action = Action {
    name: "subscriptions.cancel.delete",
    role: Support,
    route: route!(DELETE "/v1/subscriptions/{subscription}/cancel" => cancels::undo),
    button: Some(&Button::<OnSubscription> {
        verb: "undo-cancel",
        label: "Undo cancel",
        is_risky: false,
        rule: |it| {
            Verdict::when(it.dry_run.changes(|book| book.plan_cancel(it.id, None, BY)) == Ok(true))
        },
        question: "Undo the planned cancel?",
        consequence: |it| {
            let after = it.after(|book| book.plan_cancel(it.id, None, BY));
            let next =
                next_charge(&after, &it.zone()).map(|next| format!(" The next charge is {next}."));
            format!("The subscription goes on.{}", next.unwrap_or_default())
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                found(it.worker.plan_cancel(it.id, None, BY).await?)?;
                Ok("The planned cancel is undone.".to_owned())
            })
        },
    }),
};

pub static STOP: Action = Action {
    name: "subscriptions.stop",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/stop" => charges::stop),
    button: Some(&Button::<OnSubscription> {
        verb: "stop",
        label: "Stop charges",
        is_risky: true,
        rule: |it| {
            let stops = it.dry_run.changes(|book| {
                book.stop(it.id, BY, false);
                Ok::<_, Infallible>(())
            });
            let has_charges = it.subscription.status.is_live() && !is_charged_by_provider(it);
            Verdict::when(has_charges && stops == Ok(true))
        },
        question: "Stop charging this subscription?",
        consequence: |it| {
            format!(
                "subgate never charges it again, and this cannot be undone. Nothing is refunded. \
                 The provider is not told, so another system can still charge it. {}",
                charge_not_made(it)
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                found(it.worker.stop_subscription(it.id, BY).await?)?;
                Ok("The subscription is stopped. subgate will not charge it again.".to_owned())
            })
        },
    }),
};

fn is_charged_by_provider(it: &OnSubscription) -> bool {
    it.why_not_chargeable() == Some(NotChargeable::ByProvider)
}

fn charge_not_made(it: &OnSubscription) -> String {
    let next = next_charge(&it.record(), &it.zone());
    next.map(|next| format!("Its schedule ends, so the charge of {next} is not made."))
        .unwrap_or_default()
}
