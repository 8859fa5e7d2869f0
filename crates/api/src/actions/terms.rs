//! The actions that set or change a schedule's terms.

use subgate_domain::{
    Actor, Amount, AttentionCode, Interval, IntervalUnit, NotChargeable, ScheduleStatus,
    Subscription, Warning,
};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::Input;
use super::subjects::{OnSubscription, found};
use crate::formatting::{ScheduleText, day, joined, next_charge};
use crate::route::route;
use crate::users::UserRole::Billing;
use crate::v1::schedules;

pub static ALL: &[&Action] = &[&SET, &CHANGE];

const BY: Actor = Actor::Console;
const END_HINT: &str = "optional; nothing is charged from this day";

pub static SET: Action = Action {
    name: "subscriptions.schedule.set",
    role: Billing,
    route: route!(PUT "/v1/subscriptions/{subscription}/schedule" => schedules::set),
    button: Some(&Button::<OnSubscription> {
        verb: "set-schedule",
        label: "Set schedule",
        is_risky: false,
        rule: |it| {
            // Its entry may ask for a later first date, which a change cannot give.
            let entries = &it.subscription.attention;
            let is_wanted = !is_running(it)
                || entries.iter().any(|it| it.code == AttentionCode::SchedulePaused);
            match (it.dry_run.run(|book| book.may_set_schedule(it.id)), it.why_not_chargeable()) {
                (Ok(()), None) => Verdict::when(is_wanted),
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
                Input::date("ends_on", "End")
                    .hint(END_HINT)
                    .value(old.and_then(|old| old.ends_on).filter(|end| today < *end)),
                Input::text("customer", "Customer's details")
                    .hint("JSON, if the provider needs more"),
                options_input(it),
            ]);
            inputs
        },
        run: |it, form| {
            Box::pin(async {
                let reader = found(it.worker.terms_reader(it.id).await?)?;
                let (terms, dropped) = form.read(|fields| reader.read_replacement(fields))?;
                let set = found(it.worker.set_schedule(it.id, terms, BY).await?)?;
                new_terms(it, [set.warnings, dropped].concat()).await
            })
        },
    }),
};

pub static CHANGE: Action = Action {
    name: "subscriptions.schedule.change",
    role: Billing,
    route: route!(PATCH "/v1/subscriptions/{subscription}/schedule" => schedules::change),
    button: Some(&Button::<OnSubscription> {
        verb: "change-schedule",
        label: "Change schedule",
        is_risky: false,
        rule: |it| Verdict::when(is_running(it) && it.why_not_chargeable().is_none()),
        question: "Change this schedule?",
        consequence: |_| {
            "What you leave as it is stays. A new price or interval starts with a later period: one \
             that was announced or has begun keeps its price."
                .into()
        },
        inputs: change_inputs,
        run: |it, form| {
            Box::pin(async {
                let reader = found(it.worker.terms_reader(it.id).await?)?;
                reader.require_schedule()?;
                let change =
                    form.read_changes(&change_inputs(it), |fields| reader.read_change(fields))?;
                let changed = found(it.worker.patch_schedule(it.id, change, BY).await?)?;
                new_terms(it, changed.warnings).await
            })
        },
    }),
};

fn change_inputs(it: &OnSubscription) -> Vec<Input> {
    let Some(schedule) = &it.subscription.schedule else { return Vec::new() };
    let (amount, interval) = match schedule.change {
        Some(change) => (change.amount, change.interval),
        None => (schedule.amount, schedule.interval),
    };
    let mut inputs = price_inputs(Some(amount), Some(interval));
    inputs.extend([
        Input::date("from", "From")
            .hint("optional; by default, the first period not yet announced"),
        Input::date("ends_on", "End").hint(END_HINT).value(schedule.ends_on),
        options_input(it),
    ]);
    inputs
}

fn options_input(it: &OnSubscription) -> Input {
    let options = it.subscription.schedule.as_ref().and_then(|schedule| schedule.options.as_ref());
    Input::text("options", "Provider's options").hint("JSON, such as a tax").value(options)
}

fn is_running(it: &OnSubscription) -> bool {
    it.subscription.schedule.as_ref().is_some_and(|it| it.status != ScheduleStatus::Ended)
}

fn price_inputs(amount: Option<Amount>, interval: Option<Interval>) -> Vec<Input> {
    let units = IntervalUnit::ALL.iter().filter(|unit| **unit != IntervalUnit::Second);
    let interval = interval.unwrap_or(Interval { unit: IntervalUnit::Month, count: 1 });
    vec![
        Input::text("amount", "Amount").required().value(amount).hint("such as 29.90"),
        Input::text("interval.count", "Every").required().value(Some(interval.count)),
        Input::choice("interval.unit", "Unit", units).required().value(Some(interval.unit)),
    ]
}

/// What the schedule charges now, with those of `warnings` that the change brought.
async fn new_terms(it: &OnSubscription, warnings: Vec<Warning>) -> Outcome {
    let record = OnSubscription::find(&it.worker, it.id).await?.record();
    let schedule = record.subscription.schedule.as_ref();
    let change =
        schedule.and_then(ScheduleText::planned_change).map(|words| format!(", and {words}"));
    let terms = schedule
        .map(|it| format!("The schedule charges {}{}.", it.price(), change.unwrap_or_default()));
    let next = next_charge(&record, &it.zone()).map(|next| format!("The next charge is {next}."));
    Ok(joined([terms, next, it.new_warnings(&warnings)]).unwrap_or_default())
}
