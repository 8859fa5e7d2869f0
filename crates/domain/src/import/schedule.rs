//! What a row says of its schedule, beside the plan and `next_charge_on`.

use jiff::civil::Date;
use serde_json::{Map, Value};

use super::ImportFormat;
use super::format::{has_date, interval};
use crate::input::{Faults, Field, Fields, Json};
use crate::spreadsheet::is_false;
use crate::{IntervalUnit, Plan, PlannedChange};

/// As deep as `options.receipt.agent.transferOperator.name`.
const MAX_OPTION_DEPTH: usize = 4;

/// A term is `None` if the row does not name it, and then stays as it is. One that the row names
/// and leaves empty is removed.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct RowSchedule {
    /// The row names `next_charge_on`, and says that nothing more is charged.
    pub is_emptied: bool,
    pub billing_day: Option<i8>,
    pub ends_on: Option<Option<Date>>,
    pub change: Option<Option<PlannedChange>>,
    /// The options from the day of the change, if they are others.
    pub change_options: Option<Map<String, Value>>,
    /// Paused by a person, so that it is not resumed with the others.
    pub is_paused: Option<bool>,
    /// The provider's own options for each charge.
    pub options: Option<Map<String, Value>>,
}

impl RowSchedule {
    /// Also gives the first date. Only a row that `is_chargeable` has one.
    pub(super) fn read(
        fields: &Fields<'_>,
        plan: &Plan,
        is_chargeable: bool,
        format: &ImportFormat<'_>,
    ) -> (Option<Date>, Self) {
        let (next, end) = (fields.get("next_charge_on"), fields.get("ends_on"));
        let options = options(fields);
        let without_date = Self { is_emptied: is_named(&next), options, ..Self::default() };
        if !has_date(&next) {
            if is_chargeable && has_date(&end) {
                end.warn("is left out, because the row has no next_charge_on");
            }
            return (None, without_date);
        } else if !is_chargeable {
            next.warn("is left out, because the subscription is stopped or not active");
            return (None, Self { is_emptied: false, ..without_date });
        }
        let (first, ends_on) = (format.day_within_ten_years(&next), format.day(&end));
        let Some(day) = first else { return (None, without_date) };
        if ends_on.is_some_and(|end| end <= format.today()) {
            next.warn("is left out, because ends_on has passed");
            return (None, without_date);
        } else if ends_on.is_some_and(|end| end <= day) {
            end.warn("is not after next_charge_on, so nothing more is charged");
        } else if day < format.today() {
            next.warn("has passed; check that the old system has not charged that period");
        }
        let paused = fields.get("schedule_paused");
        let schedule = Self {
            is_emptied: false,
            billing_day: billing_day(&fields.get("billing_day"), day, plan),
            ends_on: is_named(&end).then_some(ends_on),
            change: is_named(&fields.get("change_on")).then(|| change(fields, plan, format)),
            change_options: object(&fields.get("change_options")),
            is_paused: is_named(&paused).then(|| is_paused(&paused)),
            ..without_date
        };
        for term in
            ["change_amount", "change_interval", "change_options"].map(|name| fields.get(name))
        {
            if term.is_present() && !has_date(&fields.get("change_on")) {
                term.refuse::<()>("needs change_on");
            }
        }
        (first, schedule)
    }

    /// Takes out an option that describes the subscription, and is not one of each charge.
    pub fn take_option<T>(
        &mut self,
        name: &str,
        faults: &Faults,
        read: impl FnOnce(&Field<'_>) -> Option<T>,
    ) -> Option<T> {
        let options = self.options.as_mut()?;
        let key = options.keys().find(|key| key.eq_ignore_ascii_case(name))?.clone();
        let json = options.remove(&key)?.to_string();
        read(&Field::new(format!("options.{name}"), Json::parse(&json).ok(), faults))
    }

    /// The options as a schedule stores them. `None` if there are none.
    pub fn options_json(&self) -> Option<String> {
        stored(self.options.as_ref()?)
    }

    /// As [`Self::options_json`], from the day of the change.
    pub fn change_options_json(&self) -> Option<String> {
        stored(self.change_options.as_ref().or(self.options.as_ref())?)
    }
}

fn stored(options: &Map<String, Value>) -> Option<String> {
    serde_json::to_string(options).ok().filter(|_| !options.is_empty())
}

fn is_named(field: &Field<'_>) -> bool {
    field.is_present() || field.is_null() || field.is_empty_string()
}

fn is_paused(field: &Field<'_>) -> bool {
    let read = |text: &str| match &*text.to_lowercase() {
        "true" | "verdadero" | "verdadeiro" | "истина" | "1" => Ok(true),
        _ if is_false(text) => Ok(false),
        _ => Err("must be true or false"),
    };
    field.with(read).unwrap_or(false)
}

fn billing_day(field: &Field<'_>, first: Date, plan: &Plan) -> Option<i8> {
    let day = field.integer(1..=31_i8)?;
    if !matches!(plan.interval?.unit, IntervalUnit::Month | IntervalUnit::Year) {
        field.warn("is left out, because the interval is not in months or years");
        None
    } else if first.day() != day.min(first.days_in_month()) {
        field.refuse("must be the day of next_charge_on, or later if that is its month's last day")
    } else {
        Some(day)
    }
}

fn change(fields: &Fields<'_>, plan: &Plan, format: &ImportFormat<'_>) -> Option<PlannedChange> {
    let from = format.day_within_ten_years(&fields.get("change_on"))?;
    let amount = format.amount(&fields.get("change_amount"), plan.currency?);
    let interval = interval(&fields.get("change_interval"), &fields.get("change_interval_count"));
    if amount.is_none() && interval.is_none() {
        return fields.get("change_on").refuse("needs change_amount or change_interval");
    }
    Some(PlannedChange {
        from,
        amount: amount.or(plan.amount)?,
        interval: interval.or(plan.interval)?,
    })
}

/// From `options`, which is an object or the text of one, and from each `options.KEY`.
fn options(fields: &Fields<'_>) -> Option<Map<String, Value>> {
    let whole = fields.get("options");
    let mut options = is_named(&whole).then(|| object(&whole).unwrap_or_default());
    for (name, field) in fields.whole().entries(usize::MAX) {
        let Some(path) = name.strip_prefix("options.") else { continue };
        let options = options.get_or_insert_default();
        if field.json().is_some_and(|json| insert(options, path, value(json)).is_none()) {
            field.refuse::<()>("is not an option");
        }
    }
    options
}

fn object(field: &Field<'_>) -> Option<Map<String, Value>> {
    match value(field.json()?) {
        Value::Object(members) => Some(members),
        _ => field.refuse("must be a JSON object"),
    }
}

/// A cell may hold a JSON object or list as text.
fn value(json: Json<'_>) -> Value {
    let text = json.text().unwrap_or_default();
    let inner = text.starts_with(['{', '[']).then(|| serde_json::from_str(&text).ok()).flatten();
    inner.or_else(|| serde_json::from_str(json.raw()).ok()).unwrap_or_default()
}

/// `None` if the path is too deep, or leads through a value that is no object.
fn insert(mut object: &mut Map<String, Value>, path: &str, value: Value) -> Option<()> {
    let keys: Vec<_> = path.split('.').collect();
    let (last, outer) = keys.split_last().filter(|_| keys.len() <= MAX_OPTION_DEPTH)?;
    for key in outer {
        object = object.entry(*key).or_insert_with(|| Map::new().into()).as_object_mut()?;
    }
    object.insert((*last).to_owned(), value);
    Some(())
}
