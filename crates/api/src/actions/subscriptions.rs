//! The actions on a subscription, apart from its schedule and its end.

use subgate_domain::{Actor, Correction, Record, Status, Subscription};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::{Input, no_inputs};
use super::subjects::{OnSubscription, found};
use crate::route::route;
use crate::users::UserRole::{Admin, Billing, Support};
use crate::v1::{charges, corrections, create, manage};

pub static ALL: &[&Action] =
    &[&CREATE, &CHARGE, &REPEAT_CHARGE, &REFRESH, &RELEASE, &CORRECT, &DISMISS];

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

static REPEAT_CHARGE: Action = Action {
    name: "subscriptions.charges.repeat",
    role: Admin,
    route: route!(POST "/v1/subscriptions/{subscription}/charges/repeat" => charges::repeat),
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
    let left = it.after(|book| book.dismiss(it.id, BY)).subscription.attention;
    let cleared = it.subscription.attention.iter().filter(|entry| !left.contains(entry));
    cleared.map(|entry| entry.message.as_str()).collect()
}

/// Gives the status too: a webhook may have changed it since the operator looked.
fn with_status(result: &str, subscription: Option<Subscription>) -> Outcome {
    Ok(format!("{result}. The subscription is {}.", found(subscription)?.status))
}
