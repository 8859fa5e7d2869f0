//! The actions on a subscription's schedule.

use serde_json::Value;
use subgate_domain::{
    Actor, Amount, Interval, IntervalUnit, NotChargeable, ScheduleAction, ScheduleRefusal,
    ScheduleStatus, Subscription,
};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::{Input, no_inputs};
use super::subjects::{OnSubscription, found};
use crate::formatting::{ScheduleText, day, money, status_words};
use crate::route::route;
use crate::users::UserRole::Billing;
use crate::v1::schedules;

pub static ALL: &[&Action] =
    &[&RETRY, &RESUME, &SET, &CHANGE, &WAIVE, &PAUSE, &END, &RESUME_IMPORTED];

const BY: Actor = Actor::Console;

pub static SET: Action = Action {
    name: "subscriptions.schedule.set",
    role: Billing,
    route: route!(PUT "/v1/subscriptions/{subscription}/schedule" => schedules::set),
    button: Some(&Button::<OnSubscription> {
        verb: "set-schedule",
        label: "Set schedule",
        is_risky: false,
        rule: |it| {
            let schedule = it.subscription.schedule.as_ref();
            let is_running = schedule.is_some_and(|it| it.status != ScheduleStatus::Ended);
            match (it.dry_run.run(|book| book.may_set_schedule(it.id)), it.why_not_chargeable()) {
                (Ok(()), None) => Verdict::when(!is_running),
                (Ok(()), Some(why @ NotChargeable::NoReference)) => Verdict::withheld(why),
                _ => Verdict::Hidden,
            }
        },
        question: "Charge this customer on a schedule?",
        consequence: |_| {
            "subgate charges this amount on the first day, and then once in each period. If the \
             first day is today, the customer is charged now."
                .into()
        },
        inputs: |it| {
            let Subscription { schedule, plan, account, .. } = &it.subscription;
            let today = it.zone().to_datetime(it.worker.now()).date();
            let usual =
                it.worker.accounts().get(account.as_str()).and_then(|it| it.rules().currency);
            let old = schedule.as_ref();
            let mut inputs = price_inputs(
                old.map(|old| old.amount).or(plan.amount),
                old.map(|old| old.interval).or(plan.interval),
            );
            inputs.insert(
                1,
                Input::text("currency", "Currency")
                    .value(old.map(|old| old.currency).or(plan.currency).or(usual)),
            );
            inputs.extend([
                Input::date("first_charge_on", "First charge")
                    .required()
                    .hint(format_args!("today is {}", day(today))),
                Input::date("ends_on", "End").hint("optional; nothing is charged from this day"),
                Input::text("customer", "Customer's details")
                    .hint("JSON, if the provider needs more"),
                Input::text("options", "Provider's options").hint("JSON, such as a tax"),
            ]);
            inputs
        },
        run: |it, form| {
            Box::pin(async {
                let reader = found(it.worker.terms_reader(it.id).await?)?;
                let terms = form.read(|fields| reader.read(fields))?;
                Ok(new_terms(it, &found(it.worker.set_schedule(it.id, terms, BY).await?)?))
            })
        },
    }),
};

pub static CHANGE: Action = Action {
    name: "subscriptions.schedule.change",
    role: Billing,
    route: route!(PATCH "/v1/subscriptions/{subscription}/schedule" => schedules::change),
    button: None,
};

pub static WAIVE: Action = Action {
    name: "subscriptions.schedule.waive",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/schedule/waive" => schedules::waive),
    button: None,
};

fn price_inputs(amount: Option<Amount>, interval: Option<Interval>) -> Vec<Input> {
    let units = IntervalUnit::ALL.iter().filter(|unit| **unit != IntervalUnit::Second);
    let interval = interval.unwrap_or(Interval { unit: IntervalUnit::Month, count: 1 });
    vec![
        Input::text("amount", "Amount").required().value(amount).hint("such as 29.90"),
        Input::text("interval.count", "Every").required().value(Some(interval.count)),
        Input::choice("interval.unit", "Unit", units).required().value(Some(interval.unit)),
    ]
}

/// What a schedule charges after a change, with the warnings that the change brought.
fn new_terms(it: &OnSubscription, after: &Subscription) -> String {
    let terms = after.schedule.iter().map(|schedule| {
        let next =
            schedule.next_charge(&it.zone()).map(|next| format!(" The next charge is {next}."));
        format!("The schedule charges {}.{}", schedule.price(), next.unwrap_or_default())
    });
    let new = after.warnings.iter().filter(|warning| !it.subscription.warnings.contains(warning));
    terms.chain(new.map(|warning| format!(" Warning: {warning}."))).collect()
}

pub static RETRY: Action = Action {
    name: "subscriptions.schedule.retry",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/schedule/retry" => schedules::retry),
    button: Some(&Button::<OnSubscription> {
        verb: "retry-schedule",
        label: "Retry charge",
        is_risky: false,
        rule: |it| rule(it, ScheduleAction::Retry),
        question: "Charge the customer now?",
        consequence: |it| {
            let charge = charge_due_after(it, ScheduleAction::Retry);
            let charge = charge.unwrap_or("The period that contains today is charged.".into());
            format!("{charge} Earlier periods are not charged.")
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                act(it, ScheduleAction::Retry).await?;
                let charging = it.worker.charging(&it.subscription.account).await?;
                Ok(match charging.filter(|it| it.pause.is_some() || it.breaker.is_some()) {
                    Some(_) => {
                        "The charge is due, and waits until the account's charging is resumed."
                    }
                    None => "The charge is due now. Reload to see its result.",
                }
                .to_owned())
            })
        },
    }),
};

pub static RESUME: Action = Action {
    name: "subscriptions.schedule.resume",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/schedule/resume" => schedules::resume),
    button: Some(&Button::<OnSubscription> {
        verb: "resume-schedule",
        label: "Resume schedule",
        is_risky: false,
        rule: |it| rule(it, ScheduleAction::Resume),
        question: "Resume this schedule?",
        consequence: |it| {
            let after = it.after(|book| book.act_on_schedule(it.id, ScheduleAction::Resume, BY));
            let next = after.schedule.and_then(|schedule| schedule.next_charge(&it.zone()));
            let next = next.map(|next| format!("The next charge is {next}."));
            let next = charge_due_after(it, ScheduleAction::Resume).or(next);
            let left_out = match it.subscription.schedule.as_ref().map(|schedule| schedule.status) {
                Some(ScheduleStatus::Unpaid) => "The period that was declined is not collected.",
                _ => "Periods that passed during the pause are not collected.",
            };
            format!("{} {left_out}", next.as_deref().unwrap_or("No charge is planned after it."))
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(act(it, ScheduleAction::Resume)),
    }),
};

pub static PAUSE: Action = Action {
    name: "subscriptions.schedule.pause",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/schedule/pause" => schedules::pause),
    button: Some(&Button::<OnSubscription> {
        verb: "pause-schedule",
        label: "Pause schedule",
        is_risky: false,
        rule: |it| match it.subscription.schedule.as_ref().map(|schedule| schedule.status) {
            // The rule allows these, but nothing is being charged.
            Some(ScheduleStatus::Paused | ScheduleStatus::Unpaid) => Verdict::Hidden,
            _ => rule(it, ScheduleAction::Pause),
        },
        question: "Pause this schedule?",
        consequence: |it| {
            format!(
                "Nothing is charged until it is resumed, and the periods that pass meanwhile are \
                 skipped. {}",
                planned_charge(it)
            )
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(act(it, ScheduleAction::Pause)),
    }),
};

pub static END: Action = Action {
    name: "subscriptions.schedule.delete",
    role: Billing,
    route: route!(DELETE "/v1/subscriptions/{subscription}/schedule" => schedules::end),
    button: Some(&Button::<OnSubscription> {
        verb: "end-schedule",
        label: "End schedule",
        is_risky: true,
        rule: |it| rule(it, ScheduleAction::End),
        question: "End this schedule?",
        consequence: |it| {
            format!(
                "No further period is charged. The subscription keeps its status, and can get a new \
                 schedule. {}",
                planned_charge(it)
            )
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(act(it, ScheduleAction::End)),
    }),
};

static RESUME_IMPORTED: Action = Action {
    name: "schedules.resume",
    role: Billing,
    route: route!(POST "/v1/schedules/resume" => schedules::resume_imported),
    button: None,
};

fn rule(it: &OnSubscription, action: ScheduleAction) -> Verdict {
    match it.dry_run.changes(|book| book.act_on_schedule(it.id, action, BY)) {
        Err(why @ (ScheduleRefusal::AwaitingPayment | ScheduleRefusal::NoCurrentPeriod)) => {
            Verdict::withheld(why)
        }
        changes => Verdict::when(changes == Ok(true)),
    }
}

async fn act(it: &OnSubscription, action: ScheduleAction) -> Outcome {
    Ok(match found(it.worker.act_on_schedule(it.id, action, BY).await?)?.schedule {
        Some(schedule) => format!("The schedule is {}.", status_words(schedule.status)),
        None => "The schedule will not start.".to_owned(),
    })
}

/// The charge that `action` would make due at once. Its price may be older than the schedule's.
fn charge_due_after(it: &OnSubscription, action: ScheduleAction) -> Option<String> {
    let renewal = it.dry_run.run(|book| {
        book.act_on_schedule(it.id, action, BY).ok()?;
        book.due_renewal(it.id)
    })?;
    let charge: Value = serde_json::from_str(&renewal.body).ok()?;
    let amount: Amount = charge["amount"].as_str()?.parse().ok()?;
    let (sum, first_day) = (money(amount, charge["currency"].as_str()), day(renewal.key.first_day));
    Some(format!("{sum} is charged now, for the period that starts on {first_day}."))
}

fn planned_charge(it: &OnSubscription) -> String {
    let next =
        it.subscription.schedule.as_ref().and_then(|schedule| schedule.next_charge(&it.zone()));
    next.map(|next| format!("The next charge would have been {next}.")).unwrap_or_default()
}
