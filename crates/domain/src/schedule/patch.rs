//! A request to change some of a schedule's terms.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde_json::value::{RawValue, to_raw_value};

use super::terms::read_day;
use super::{ScheduleState, ScheduleTerms};
use crate::input::{Field, Fields, Json};
use crate::{Amount, Interval};

/// What a request changes. `None` leaves a term as it is, and `Some(None)` clears it.
#[derive(Clone, PartialEq)]
pub struct ScheduleChange {
    pub(super) amount: Option<Amount>,
    pub(super) interval: Option<Interval>,
    pub(super) ends_on: Option<Option<Date>>,
    pub(super) customer: Option<Option<String>>,
    pub(super) options: Option<Option<String>>,
    pub(super) from: Option<Date>,
}

impl ScheduleChange {
    /// `check` gets the whole terms that result, as a `PUT` would send them, and reads them.
    pub fn read(
        body: &Fields<'_>,
        state: &ScheduleState,
        today: Date,
        check: impl FnOnce(&Fields<'_>) -> Option<ScheduleTerms>,
    ) -> Option<Self> {
        let fields =
            ["amount", "interval", "ends_on", "customer", "options"].map(|it| body.get(it));
        let [amount, interval, ends_on, customer, options] = &fields;
        for field in [amount, interval].into_iter().filter(|field| field.is_null()) {
            field.refuse::<()>("cannot be cleared; leave it out to keep it");
        }
        let start = body.get("from");
        let from = read_day(&start, today);
        if from.is_some_and(|day| day < today) {
            start.refuse::<()>(super::ScheduleRefusal::FirstDatePassed(today));
        } else if from.is_some()
            && !amount.is_present()
            && !interval.is_present()
            && state.change.is_none()
        {
            start.refuse::<()>("needs an amount or an interval that is to apply from it");
        }
        let is_given = |field: &Field<'_>| field.is_present() || field.is_null();
        if !start.is_present() && !fields.iter().any(is_given) {
            body.whole().refuse::<()>("must have amount, interval, ends_on, customer or options");
        }

        let mut whole = stored_terms(state);
        for field in &fields {
            let given = field.json().and_then(|json| raw(json.raw()));
            if given.is_some() || field.is_null() && !field.faults().concern(field.path()) {
                whole.insert(field.path(), given);
            }
        }
        let whole = serde_json::to_string(&whole).ok()?;
        let terms = Field::new("", Json::parse(&whole).ok(), start.faults()).section(check)?;
        Some(Self {
            amount: amount.is_present().then_some(terms.charge.amount),
            interval: interval.is_present().then_some(terms.interval),
            ends_on: is_given(ends_on).then_some(terms.ends_on),
            customer: is_given(customer).then_some(terms.charge.customer),
            options: is_given(options).then_some(terms.charge.options),
            from,
        })
    }
}

fn stored_terms(state: &ScheduleState) -> BTreeMap<&str, Option<Box<RawValue>>> {
    let (charge, interval) = match &state.change {
        Some(change) => (&change.charge, change.interval),
        None => (&state.charge, state.calendar.interval),
    };
    BTreeMap::from([
        ("amount", to_raw_value(&charge.amount).ok()),
        ("currency", to_raw_value(&charge.currency).ok()),
        ("interval", to_raw_value(&interval).ok()),
        ("customer", charge.customer.as_deref().and_then(raw)),
        ("options", charge.options.as_deref().and_then(raw)),
    ])
}

fn raw(json: &str) -> Option<Box<RawValue>> {
    RawValue::from_string(json.to_owned()).ok()
}
