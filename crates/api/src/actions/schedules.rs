//! The actions on a subscription's schedule, apart from its terms.

use subgate_domain::{
    Actor, Period, PeriodStatus, ScheduleAction, ScheduleRefusal, ScheduleStatus,
};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::{Input, InputKind, no_inputs};
use super::subjects::{OnSubscription, found};
use crate::formatting::{PeriodText, joined, next_charge, recent_periods, status_words};
use crate::route::route;
use crate::users::UserRole::Billing;
use crate::v1::schedules;

pub static ALL: &[&Action] = &[&RETRY, &RESUME, &WAIVE, &PAUSE, &END, &RESUME_IMPORTED];

const BY: Actor = Actor::Console;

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
        inputs: restart_input,
        run: |it, form| {
            Box::pin(async {
                act(it, form.read(schedules::read_retry)?).await?;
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
            let next = next_charge(&after, &it.zone());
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

pub static WAIVE: Action = Action {
    name: "subscriptions.schedule.waive",
    role: Billing,
    route: route!(POST "/v1/subscriptions/{subscription}/schedule/waive" => schedules::waive),
    button: Some(&Button::<OnSubscription> {
        verb: "waive-periods",
        label: "Waive",
        is_risky: false,
        rule: |it| verdict(it.dry_run.changes(|book| book.waive_periods(it.id, 1, BY).map(drop))),
        question: "Make periods free?",
        consequence: |it| {
            let before = recent_periods(&it.record());
            let after = recent_periods(&it.after(|book| book.waive_periods(it.id, 1, BY)));
            let first =
                after.iter().find(|it| it.status == PeriodStatus::Free && !before.contains(it));
            format!(
                "The first free period is {}. The customer keeps access and is not charged for it. \
                 This cannot be undone.",
                first.map(PeriodText::days).unwrap_or_default()
            )
        },
        inputs: |_| {
            vec![
                Input::text("periods", "How many periods").required().value(Some(1)),
                Input::note().required().hint("why"),
            ]
        },
        run: |it, form| {
            Box::pin(async {
                let count = form.read(schedules::read_waiver)?;
                let waived = found(it.worker.waive_periods(it.id, count, BY).await?)?;
                let record = OnSubscription::find(&it.worker, it.id).await?.record();
                let next = next_charge(&record, &it.zone())
                    .map(|next| format!("The next charge is {next}."));
                let words = [
                    Some("The days are free.".to_owned()),
                    next,
                    it.new_warnings(&waived.warnings),
                ];
                Ok(joined(words).unwrap_or_default())
            })
        },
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

async fn act(it: &OnSubscription, action: ScheduleAction) -> Outcome {
    Ok(match found(it.worker.act_on_schedule(it.id, action, BY).await?)?.schedule {
        Some(schedule) => format!("The schedule is {}.", status_words(schedule.status)),
        None => "The schedule will not start.".to_owned(),
    })
}

fn rule(it: &OnSubscription, action: ScheduleAction) -> Verdict {
    verdict(it.dry_run.changes(|book| book.act_on_schedule(it.id, action, BY)))
}

fn verdict(dry_run: Result<bool, ScheduleRefusal>) -> Verdict {
    match dry_run {
        Err(why @ (ScheduleRefusal::AwaitingPayment | ScheduleRefusal::NoCurrentPeriod)) => {
            Verdict::withheld(why)
        }
        changes => Verdict::when(changes == Ok(true)),
    }
}

/// The period that `action` would charge at once.
fn period_due_after(it: &OnSubscription, action: ScheduleAction) -> Option<Period> {
    it.dry_run.run(|book| {
        book.act_on_schedule(it.id, action, BY).ok()?;
        let first_day = book.due_renewal(it.id)?.key.first_day;
        let mut periods = recent_periods(book.record(it.id)).into_iter();
        periods.rfind(|it| it.first_day == first_day && it.status == PeriodStatus::Due)
    })
}

fn charge_due_after(it: &OnSubscription, action: ScheduleAction) -> Option<String> {
    let period = period_due_after(it, action)?;
    Some(format!("{} is charged now, for {}.", period.price()?, period.days()))
}

/// Offers a new period from today, if the declined one began earlier.
fn restart_input(it: &OnSubscription) -> Vec<Input> {
    let [current, new] =
        [ScheduleAction::Retry, ScheduleAction::Restart].map(|action| period_due_after(it, action));
    let Some((current, new)) = current.zip(new).filter(|(current, new)| current != new) else {
        return Vec::new();
    };
    let options = [("false", "This one", current), ("true", "A new one", new)].map(
        |(value, name, period)| {
            (
                value.to_owned(),
                format!("{name}: {}, {}", period.days(), period.price().unwrap_or_default()),
            )
        },
    );
    let input = Input::text("restart", "Period").hint("a new one moves the billing day to today");
    vec![Input { kind: InputKind::Choice(options.into()), ..input.value(Some(false)) }]
}

fn planned_charge(it: &OnSubscription) -> String {
    let next = next_charge(&it.record(), &it.zone());
    next.map(|next| format!("The next charge would have been {next}.")).unwrap_or_default()
}
