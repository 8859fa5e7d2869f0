//! The actions on a subscription, apart from its schedule.

use std::convert::Infallible;
use std::time::Duration;

use subgate_domain::{
    Actor, CancelRefusal, Correction, FailureKind, NotChargeable, Record, Status, Subscription,
};
use subgate_worker::CancelError;
use tokio::time::{Instant, sleep};

use super::Action;
use super::button::{ActionError, Button, Outcome, Verdict};
use super::form::{Input, no_inputs};
use super::subjects::{OnSubscription, found};
use crate::formatting::{ScheduleText, Text};
use crate::problem::{Code, Problem};
use crate::route::route;
use crate::users::UserRole::{Admin, Billing, Support};
use crate::v1::{cancels, charges, corrections, create, manage};

pub static ALL: &[&Action] =
    &[&CREATE, &CHARGE, &REFRESH, &RELEASE, &CORRECT, &DISMISS, &CANCEL, &UNDO_CANCEL, &STOP];

const BY: Actor = Actor::Console;

static CREATE: Action = Action {
    name: "subscriptions.create",
    role: Billing,
    route: route!(POST "/v1/subscriptions" => create::create),
    button: None,
};

static CHARGE: Action = Action {
    name: "subscriptions.charges.create",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/charges" => charges::charge),
    button: None,
};

pub static REFRESH: Action = Action {
    name: "subscriptions.refresh",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/refresh" => manage::refresh),
    button: Some(&Button::<OnSubscription> {
        verb: "refresh",
        label: "Refresh",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.can_refresh(&it.subscription)),
        question: "Ask the provider for the status?",
        consequence: |_| "If the status has changed, it is applied and an event is sent.".into(),
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                with_status("The provider answered", it.worker.refresh(it.id, BY).await?)
            })
        },
    }),
};

pub static RELEASE: Action = Action {
    name: "subscriptions.release",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/release" => manage::release),
    button: Some(&Button::<OnSubscription> {
        verb: "release",
        label: "Release",
        is_risky: false,
        rule: |it| Verdict::of(it.dry_run.changes(|book| book.release(it.id, BY))),
        question: "Release this request?",
        consequence: |it| {
            format!(
                "It becomes abandoned. The provider is not told: if the customer approves it after \
                 all, it turns active and is flagged. {}",
                number_after_release(it)
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let released = found(it.worker.release(it.id, BY).await?)?;
                if released.status != Status::Abandoned {
                    return with_status(
                        "Nothing was released, since it is no longer open",
                        Some(released),
                    );
                }
                Ok(format!("It is released, and now abandoned. {}", number_after_release(it)))
            })
        },
    }),
};

/// What a new request for the customer's number will meet.
fn number_after_release(it: &OnSubscription) -> String {
    let Subscription { id, account, customer, .. } = &it.subscription;
    let Some(phone) = &customer.phone else { return String::new() };
    let others = it.dry_run.records().iter().filter(|other| {
        other.subscription.id != *id
            && other.subscription.account == *account
            && other.phone() == Some(phone)
    });
    match others.max_by_key(|other| other.workings.holds) {
        Some(Record { subscription: other, workings }) if workings.holds => {
            format!("Its number stays held by another request, {}.", other.id)
        }
        Some(Record { subscription: other, .. }) => {
            format!("Its number also has {}, which is {}.", other.id, other.status)
        }
        None => "subgate no longer holds its number, but the provider may refuse a new request \
                 while it has this one open."
            .to_owned(),
    }
}

pub static CORRECT: Action = Action {
    name: "subscriptions.correct",
    role: Admin,
    route: route!(POST "/v1/subscriptions/{subscription}/correct" => corrections::correct),
    button: Some(&Button::<OnSubscription> {
        verb: "correct",
        label: "Correct status",
        is_risky: false,
        rule: |it| {
            let Subscription { status, attention, .. } = &it.subscription;
            let correction = Correction { status: Status::Failed, provider_id: None };
            let allowed = it.dry_run.run(|book| book.correct(it.id, &correction, BY)).is_ok();
            Verdict::when(allowed && (status.is_open() || !attention.is_empty()))
        },
        question: "What do the provider's records say?",
        consequence: |_| {
            "The subscription gets this status, even a lower one, and your service gets an event. \
             The provider is not told. An active subscription can be charged."
                .into()
        },
        inputs: |it| {
            vec![
                Input::choice("status", "Status", corrections::statuses()).required(),
                Input::text("provider_id", "Provider's id")
                    .value(it.subscription.provider_id.as_ref()),
                Input::note().required().hint("where you checked"),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let corrected = it.worker.correct(it.id, form.read(corrections::read)?, BY).await?;
                with_status("The status is recorded", corrected)
            })
        },
    }),
};

pub static DISMISS: Action = Action {
    name: "subscriptions.dismiss",
    role: Support,
    route: route!(POST "/v1/subscriptions/{subscription}/dismiss" => manage::dismiss),
    button: Some(&Button::<OnSubscription> {
        verb: "dismiss",
        label: "Dismiss",
        is_risky: false,
        rule: |it| Verdict::when(!dismissed(it).is_empty()),
        question: "Dismiss this warning?",
        consequence: |it| {
            format!(
                "This is cleared: “{}” The status and the schedule stay as they are, and no event \
                 is sent.",
                dismissed(it).join(" ")
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                with_status("The warning was dismissed", it.worker.dismiss(it.id, BY).await?)
            })
        },
    }),
};

/// The messages of the entries that a dismiss would clear.
fn dismissed(it: &OnSubscription) -> Vec<&str> {
    let left = it.after(|book| book.dismiss(it.id, BY)).attention;
    let cleared = it.subscription.attention.iter().filter(|entry| !left.contains(entry));
    cleared.map(|entry| entry.message.as_str()).collect()
}

pub static UNDO_CANCEL: Action = Action {
    name: "subscriptions.cancel.delete",
    role: Support,
    route: route!(DELETE "/v1/subscriptions/{subscription}/cancel" => cancels::undo),
    button: None,
};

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
    let next =
        it.subscription.schedule.as_ref().and_then(|schedule| schedule.next_charge(&it.zone()));
    next.map(|next| format!("Its schedule ends, so the charge of {next} is not made."))
        .unwrap_or_default()
}

/// Gives the status too: a webhook may have changed it since the operator looked.
fn with_status(result: &str, subscription: Option<Subscription>) -> Outcome {
    Ok(format!("{result}. The subscription is {}.", found(subscription)?.status))
}
