//! From our request to Monnet's body, within the limits of its page.

use serde::Serialize;
use subgate_domain::input::{Faults, Fields};
use subgate_domain::{
    Amount, CreateRequest, Currency, Details, Interval, IntervalUnit, Metadata, Order, Phone,
};

use super::api::Merchant;
use super::{ON_DEMAND, RECURRENT, is_mobile};
use crate::limits::{is_identifier, only_currency};
use crate::wire::{Number, order};

const MAX_METADATA_PAIRS: usize = 5;
const MAX_KEY_CHARS: usize = 20;
const MAX_VALUE_CHARS: usize = 100;
const VALUE_SYMBOLS: &str = " -_.:,/@$€£¥";
/// Amounts are written `#####.##`.
const AMOUNT_LIMIT: u32 = 100_000;

/// The body of a create and, without the optional parts, of a cancel.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Body<'a> {
    pub merchant_id: i64,
    pub subscription_details: Terms<'a>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub metadata: Vec<Pair<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Terms<'a> {
    #[serde(rename = "type")]
    pub charge_type: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<&'a str>,
    pub customer_id: &'a str,
    pub processor_code: &'a str,
    #[serde(flatten)]
    pub recurrence: Option<Recurrence>,
}

#[derive(Serialize)]
pub struct Recurrence {
    /// Months.
    periodicity: String,
    amount: Number,
}

#[derive(Serialize)]
pub struct Pair<'a> {
    key: &'a str,
    value: &'a str,
}

pub fn pairs(metadata: &Metadata) -> Vec<Pair<'_>> {
    metadata.iter().map(|(key, value)| Pair { key, value }).collect()
}

pub fn prepare(merchant: &Merchant, request: &CreateRequest, options: &Fields) -> Option<Order> {
    let CreateRequest { customer, plan, metadata, .. } = request;
    let faults = options.whole().faults();
    let device = options.get("device").one_of(&["WEB", "MOBILE"]).unwrap_or("WEB");
    let phone = faults.require("customer.phone", customer.phone.as_ref());
    if phone.is_some_and(|phone| customer_id(phone).is_none()) {
        faults.add("customer.phone", "must be a Peruvian mobile number: 9 digits, the first a 9");
    }
    only_currency(faults, plan, Currency::PEN);
    check_metadata(metadata, faults);
    let (charge_type, recurrence) = match plan.interval {
        Some(interval) => (RECURRENT, Some(recurrence(interval, plan.amount, faults)?)),
        None => (ON_DEMAND, None),
    };
    let terms = Terms {
        charge_type,
        device: Some(device),
        customer_id: customer_id(phone?)?,
        processor_code: &merchant.processor_code,
        recurrence,
    };
    let body =
        Body { merchant_id: merchant.id, subscription_details: terms, metadata: pairs(metadata) };
    let details = [("chargeType", charge_type), ("originType", device)];
    Some(Order {
        charge_type: Some(charge_type.to_owned()),
        details: Details::from(details.map(|(name, value)| (name.to_owned(), value.into()))),
        ..order(&body)
    })
}

pub fn customer_id(phone: &Phone) -> Option<&str> {
    phone.e164().strip_prefix("+51").filter(|digits| is_mobile(digits))
}

fn recurrence(interval: Interval, amount: Option<Amount>, faults: &Faults) -> Option<Recurrence> {
    let amount = faults.require("plan.amount", amount);
    if amount.is_some_and(|amount| amount.decimal() >= AMOUNT_LIMIT.into()) {
        faults.add("plan.amount", "must be at most 99999.99");
    }
    let months = match interval.unit {
        IntervalUnit::Month => u64::from(interval.count),
        IntervalUnit::Year => u64::from(interval.count) * 12,
        _ => {
            faults.add("plan.interval.unit", "must be month or year");
            return None;
        }
    };
    Some(Recurrence { periodicity: months.to_string(), amount: Number(amount?) })
}

fn check_metadata(metadata: &Metadata, faults: &Faults) {
    if metadata.len() > MAX_METADATA_PAIRS {
        faults.add("metadata", format_args!("must have at most {MAX_METADATA_PAIRS} entries"));
    }
    for (key, value) in metadata {
        let field = format!("metadata.{key}");
        let in_value =
            |c: char| c.is_alphabetic() || c.is_ascii_digit() || VALUE_SYMBOLS.contains(c);
        if !is_identifier(key, MAX_KEY_CHARS) {
            let rule = format!("must have a key of at most {MAX_KEY_CHARS} of A-Z a-z 0-9 - _");
            faults.add(&field, rule);
        } else if value.trim().is_empty() || value.chars().count() > MAX_VALUE_CHARS {
            faults.add(&field, format_args!("must be 1 to {MAX_VALUE_CHARS} characters"));
        } else if !value.chars().all(in_value) {
            faults.add(
                &field,
                format_args!("may hold only letters, digits, spaces and{VALUE_SYMBOLS}"),
            );
        }
    }
}
