//! What a merchant asks of a schedule.

use std::fmt;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::calendar::add_days;
use super::{BillingPeriod, FirstDates, RenewalKey, ScheduleRefusal};
use crate::input::{Field, Fields, Json};
use crate::request::{date, interval};
use crate::{
    Amount, ChargeRequest, Currency, Interval, IntervalUnit, NotChargeable, Plan, Record, Rules,
    Status, Subscription, Warning,
};

/// Ten years: the longest interval, and the longest wait for a first charge.
pub(super) const MAX_DAYS: u32 = 3660;

/// A request for a schedule, with the plan's values for what it leaves out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ScheduleTerms {
    pub(super) first_charge_on: Option<Date>,
    pub(super) interval: Interval,
    pub(super) ends_on: Option<Date>,
    pub(super) charge: ChargeTerms,
    /// Only in a create: how many days are free, from the day of the approval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) trial_days: Option<u32>,
}

/// What each charge of a schedule asks for.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ChargeTerms {
    pub amount: Amount,
    pub currency: Currency,
    /// JSON, as it was sent. Each charge reads it again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub options: Option<String>,
}

impl ScheduleTerms {
    /// Gives the terms, which are `None` only after a fault, and the charge that each period would
    /// make. The caller has the provider check that charge, which reads `options`.
    pub fn read<'a>(
        body: &Fields<'a>,
        subscription: &Subscription,
        rules: &Rules,
        today: Date,
    ) -> (Option<Self>, ChargeRequest<'a>) {
        let previous = subscription.schedule.as_ref().map(|schedule| schedule.first_charge_on);
        Self::read_with(body, subscription, rules, today, |first| match first {
            Some(day) if day < today && first != previous => {
                Err(ScheduleRefusal::FirstDatePassed(today))
            }
            _ => Ok(()),
        })
    }

    /// As [`Self::read`], and checks the first date against the record's periods. A record that is
    /// `creating` stands for a create, which may ask for a trial and needs no first date.
    pub fn read_for<'a>(
        body: &Fields<'a>,
        record: &Record,
        rules: &Rules,
        dates: FirstDates,
    ) -> (Option<Self>, ChargeRequest<'a>) {
        let Record { subscription, workings } = record;
        let is_create = record.status() == Status::Creating;
        if !is_create && record.may_have_schedule().is_err() {
            return Self::read(body, subscription, rules, dates.today);
        }
        let check = |first: Option<Date>| match first {
            None if is_create => Ok(()),
            _ => dates.check(first, workings.schedule.as_deref(), workings.periods()).map(drop),
        };
        let (mut terms, request) = Self::read_with(body, subscription, rules, dates.today, check);
        if is_create {
            let trial_days = read_trial(body, record, terms.as_ref(), dates.today);
            terms.iter_mut().for_each(|terms| terms.trial_days = trial_days);
        }
        (terms, request)
    }

    fn read_with<'a>(
        body: &Fields<'a>,
        subscription: &Subscription,
        rules: &Rules,
        today: Date,
        check_first: impl FnOnce(Option<Date>) -> Result<(), ScheduleRefusal>,
    ) -> (Option<Self>, ChargeRequest<'a>) {
        let (first, end) = (body.get("first_charge_on"), body.get("ends_on"));
        let (first_charge_on, ends_on) = (read_day(&first, today), date(&end));
        if let Err(refusal) = check_first(first_charge_on) {
            first.refuse::<()>(refusal);
        }
        let earliest = first_charge_on.unwrap_or(today).max(today);
        if ends_on.is_some_and(|day| day <= earliest) {
            end.refuse::<()>(format_args!(
                "must be after {earliest}, since nothing is charged on the day that a schedule ends"
            ));
        }
        let request = ChargeRequest::read_for_schedule(body, subscription, rules);
        let interval = read_interval(&body.get("interval"), &subscription.plan);
        let raw = |name| body.get(name).json().map(|json| json.raw().to_owned());
        let terms = || {
            let (amount, currency) = (request.amount?, request.currency?);
            let (customer, options) = (raw("customer"), raw("options"));
            let charge = ChargeTerms { amount, currency, customer, options };
            Some(Self { first_charge_on, interval: interval?, ends_on, charge, trial_days: None })
        };
        (terms(), request)
    }

    pub(crate) fn first_charge_on(&self) -> Option<Date> {
        self.first_charge_on
    }

    /// What a person who sets these terms with `body` may not expect.
    pub fn warnings(&self, body: &Fields<'_>, record: &Record, dates: FirstDates) -> Vec<Warning> {
        let mut warnings = self.omissions(body, record);
        if let Some(day) = record.subscription.cancel_on {
            let message = format_args!("is {day}, and nothing is charged from that day");
            warnings.push(Warning::new("cancel_on", message));
        }
        let is_recent = |lost: &BillingPeriod| dates.today <= add_days(lost.last_day, 31);
        let is_later = |lost: &BillingPeriod| {
            lost.first_day < dates.today && Some(dates.today) <= self.first_charge_on
        };
        if let Some(lost) = dates.lost.filter(is_recent).filter(is_later) {
            let message = format_args!(
                "may repeat a charge that a restore has lost; if this schedule had started since \
                 {}, give its true first date, and subgate looks its payment up",
                lost.first_day
            );
            warnings.push(Warning::new("first_charge_on", message));
        }
        warnings
    }

    /// A warning for each term of a running schedule that `body` drops or resets by leaving it out.
    fn omissions(&self, body: &Fields<'_>, record: &Record) -> Vec<Warning> {
        let running = record.workings.schedule.as_deref();
        let Some(old) = running.filter(|state| !state.has_ended()) else {
            return Vec::new();
        };
        let reset = |new: &dyn fmt::Display, old: &dyn fmt::Display| {
            format!("it is now the plan's, {new}, and was {old}")
        };
        let (new, interval) = (&self.charge, old.calendar.interval);
        let results = [
            (
                "amount",
                (new.amount != old.charge.amount).then(|| reset(&new.amount, &old.charge.amount)),
            ),
            ("interval", (self.interval != interval).then(|| reset(&self.interval, &interval))),
            ("ends_on", old.ends_on.map(|day| format!("the schedule no longer ends on {day}"))),
            ("customer", old.charge.customer.as_ref().map(|_| "it is dropped".to_owned())),
            ("options", old.charge.options.as_ref().map(|_| "they are dropped".to_owned())),
        ];
        let omitted = results.into_iter().filter(|(name, _)| !body.get(name).is_present());
        let warnings = omitted.filter_map(|(name, result)| {
            let hint = "PATCH, or `schedules change`, keeps what is left out";
            Some(Warning::new(name, format_args!("was left out, so {}; {hint}", result?)))
        });
        let change = old.change.as_ref().map(|change| {
            Warning::new("change", format_args!("was planned from {}, and is dropped", change.from))
        });
        warnings.chain(change).collect()
    }

    /// The terms of an imported schedule, which are all the plan's.
    pub fn of_plan(plan: &Plan, rules: &Rules) -> Result<Self, ScheduleRefusal> {
        let max_amount = rules.charges.as_ref().ok_or(NotChargeable::Off)?.max_amount;
        let currency = plan.currency.or(rules.currency).ok_or(ScheduleRefusal::PlanIncomplete)?;
        let amount = plan.amount.and_then(|amount| amount.in_currency(currency).ok());
        let amount = amount.filter(|amount| !amount.decimal().is_zero());
        let (amount, interval) =
            amount.zip(plan.interval).ok_or(ScheduleRefusal::PlanIncomplete)?;
        if amount > max_amount {
            return Err(ScheduleRefusal::AboveMaxAmount(max_amount));
        }
        let charge = ChargeTerms { amount, currency, customer: None, options: None };
        let interval = checked(interval)?;
        Ok(Self { first_charge_on: None, interval, ends_on: None, charge, trial_days: None })
    }
}

impl ChargeTerms {
    /// The key is the payment's `reference`, which is how a late payment finds its period.
    pub fn body(&self, key: RenewalKey) -> String {
        let Self { amount, currency, customer, options } = self;
        let [customer, options] = [customer, options].map(|json| json.as_deref().unwrap_or("null"));
        format!(
            r#"{{"amount":"{amount}","currency":"{currency}","reference":"{key}","customer":{customer},"options":{options}}}"#
        )
    }

    pub fn price(&self) -> (Amount, Currency) {
        (self.amount, self.currency)
    }

    pub fn options(&self) -> Option<serde_json::Value> {
        serde_json::from_str(self.options.as_deref()?).ok()
    }

    pub fn erase(&mut self) {
        (self.customer, self.options) = (None, None);
    }
}

/// Leaves out what may name the customer.
impl fmt::Debug for ChargeTerms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.amount, self.currency)
    }
}

/// `today`, or a date of the next ten years or earlier.
pub(crate) fn read_day(field: &Field<'_>, today: Date) -> Option<Date> {
    let text = field.json().and_then(Json::text);
    if text.is_some_and(|text| text.eq_ignore_ascii_case("today")) {
        return Some(today);
    }
    let day = date(field)?;
    if day > add_days(today, MAX_DAYS.into()) {
        field.refuse("must be within ten years")
    } else {
        Some(day)
    }
}

fn read_trial(
    body: &Fields<'_>,
    record: &Record,
    terms: Option<&ScheduleTerms>,
    today: Date,
) -> Option<u32> {
    let field = body.get("trial_days");
    let days = field.integer(1..=MAX_DAYS)?;
    let ends_on = terms.and_then(|terms| terms.ends_on);
    if body.get("first_charge_on").is_present() {
        field.refuse("cannot be given with first_charge_on: the first charge follows the trial")
    } else if !record.workings.periods().is_empty() {
        field.refuse("cannot be given here: the provider's checkout covers the first days")
    } else if ends_on.is_some_and(|end| end <= add_days(today, days.into())) {
        field.refuse("must end before ends_on, or nothing is ever charged")
    } else {
        Some(days)
    }
}

fn read_interval(field: &Field<'_>, plan: &Plan) -> Option<Interval> {
    let interval = match field.is_present() {
        true => interval(field),
        false => plan.interval.or_else(|| field.refuse("is required, since the plan has none")),
    };
    checked(interval?).map_or_else(|_| field.refuse(INTERVAL_RULE), Some)
}

pub(super) const INTERVAL_RULE: &str =
    "must be in days, weeks, months or years, and at most ten years";

fn checked(interval: Interval) -> Result<Interval, ScheduleRefusal> {
    let max_count = match interval.unit {
        IntervalUnit::Second => 0,
        IntervalUnit::Day => MAX_DAYS,
        IntervalUnit::Week => MAX_DAYS / 7,
        IntervalUnit::Month => 120,
        IntervalUnit::Year => 10,
    };
    let fits = (1..=max_count).contains(&interval.count);
    fits.then_some(interval).ok_or(ScheduleRefusal::IntervalUnusable)
}
