//! From our request to Yandex Pay's body, within the limits of its page.

use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;
use subgate_domain::input::{Faults, Fields};
use subgate_domain::{
    Amount, Checkout, CreateRequest, Currency, Details, Interval, IntervalUnit, Metadata, Order,
    Plan, ReturnUrls, Warning,
};

use super::cart::Cart;
use super::values::MAX_CHARS;
use crate::limits::{at_most, only_currency, required};
use crate::terms::START_DATE;
use crate::wire::{MAX_WORD_CHARS, WordMap, order, to_json, without_nulls};

const MAX_TITLE_CHARS: usize = 30;
pub const MAX_PURPOSE_CHARS: usize = 1000;
const TTL_SECONDS: RangeInclusive<u32> = 180..=604_800;
const DEFAULT_TTL_SECONDS: u32 = 1800;
const TRIAL_OPTIONS: [&str; 3] = ["trialCount", "trialUnit", "trialEndAt"];

const UNITS: WordMap<IntervalUnit> = WordMap(&[
    ("SECOND", IntervalUnit::Second),
    ("DAY", IntervalUnit::Day),
    ("WEEK", IntervalUnit::Week),
    ("MONTH", IntervalUnit::Month),
    ("YEAR", IntervalUnit::Year),
]);

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Body<'a> {
    order_id: &'a str,
    currency_code: Currency,
    title: Option<&'a str>,
    cart: Option<Cart>,
    future_write_off_amount: Option<Amount>,
    interval_unit: Option<&'static str>,
    interval_count: Option<u32>,
    is_binding: Option<bool>,
    #[serde(flatten)]
    trial: Trial,
    redirect_urls: Option<RedirectUrls<'a>>,
    metadata: Option<String>,
    order_source: Option<String>,
    purpose: Option<String>,
    ttl: u32,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Trial {
    trial_count: Option<i32>,
    trial_unit: Option<&'static str>,
    trial_end_at: Option<Timestamp>,
}

impl Trial {
    fn length(&self) -> Option<subgate_domain::Trial> {
        let counted = || {
            let (unit, count) =
                (UNITS.meaning(self.trial_unit?)?, self.trial_count?.unsigned_abs());
            Some(subgate_domain::Trial::For(Interval { unit, count }))
        };
        self.trial_end_at.map(subgate_domain::Trial::Until).or_else(counted)
    }
}

#[derive(Serialize)]
struct RedirectUrls<'a> {
    #[serde(rename = "onSuccess")]
    success: &'a str,
    #[serde(rename = "onError")]
    error: &'a str,
    #[serde(rename = "onAbort")]
    abort: Option<&'a str>,
}

pub fn prepare(request: &CreateRequest, options: &Fields, today: Date) -> Option<Order> {
    let CreateRequest { reference, plan, return_urls, .. } = request;
    let faults = options.whole().faults();
    only_currency(faults, plan, Currency::RUB);
    if plan.start_date.is_some_and(|date| date > today) {
        faults.add("plan.start_date", "cannot be later than today: use a trial to start later");
    }
    let is_binding = plan.interval.is_none() && !faults.concern("plan.interval");
    let body = Body {
        currency_code: Currency::RUB,
        title: at_most(faults, "plan.name", plan.name.as_deref(), MAX_TITLE_CHARS),
        cart: cart(plan, options, is_binding),
        future_write_off_amount: plan.amount,
        interval_unit: plan.interval.and_then(|interval| UNITS.word(interval.unit)),
        interval_count: plan.interval.map(|interval| interval.count),
        is_binding: is_binding.then_some(true),
        trial: trial(options, is_binding),
        redirect_urls: redirect_urls(return_urls, faults),
        metadata: metadata(&request.metadata, faults),
        order_source: options
            .get("orderSource")
            .text(MAX_WORD_CHARS)
            .map(|word| word.to_ascii_uppercase()),
        purpose: options.get("purpose").text(MAX_PURPOSE_CHARS),
        ttl: options.get("ttl").integer(TTL_SECONDS).unwrap_or(DEFAULT_TTL_SECONDS),
        order_id: required(faults, "reference", reference.as_deref(), MAX_CHARS)?,
    };
    let checkout = match &body.cart {
        _ if is_binding => Checkout::Free,
        _ if has_trial(options) => Checkout::Trial,
        Some(cart) if Some(cart.total()) == plan.amount => Checkout::FirstPeriod,
        _ => Checkout::Free,
    };
    let ttl = Some(Duration::from_secs(body.ttl.into()));
    let trial = body.trial.length().filter(|_| checkout == Checkout::Trial);
    let fiscal_cart = body.cart.as_ref().filter(|cart| cart.has_receipt());
    let fiscal_cart = fiscal_cart.map(|cart| without_nulls(cart).to_string());
    Some(Order { ttl, checkout, trial, fiscal_cart, ..order(&without_nulls(&body)) })
}

pub fn unsent_terms(plan: &Plan, _details: &Details) -> Vec<Warning> {
    let message = "is not sent to Yandex Pay, which takes no start date; leave it out";
    Vec::from_iter(plan.start_date.map(|_| Warning::new(START_DATE, message)))
}

fn cart(plan: &Plan, options: &Fields, is_binding: bool) -> Option<Cart> {
    let given = options.get("cart");
    if given.is_present() || is_binding {
        return given.object(Cart::read);
    }
    let amount = given.faults().require("plan.amount", plan.amount)?;
    // The cart is what is paid now, so the default would charge a full period for the trial.
    if has_trial(options) {
        return None;
    }
    Cart::of_one(plan.name.as_deref().unwrap_or("Subscription"), amount)
}

fn has_trial(options: &Fields) -> bool {
    TRIAL_OPTIONS.iter().any(|name| options.get(name).is_present())
}

fn trial(options: &Fields, is_binding: bool) -> Trial {
    let fields = TRIAL_OPTIONS.map(|name| options.get(name));
    if let Some(given) = fields.iter().find(|field| is_binding && field.is_present()) {
        given.warn("is sent with a card binding, which has no charge to delay; add plan.interval");
    }
    let [mut count, mut unit, end_at] = fields;
    if count.is_present() || unit.is_present() {
        if end_at.is_present() {
            end_at.refuse::<()>("cannot be given with trialCount or trialUnit");
        } else {
            (count, unit) = (count.required(), unit.required());
        }
    }
    Trial {
        trial_count: count.integer(1..=i32::MAX),
        trial_unit: unit.one_of(&UNITS.all()),
        trial_end_at: end_at.with(|text| {
            text.parse().map_err(|_| "must be a time with its zone, such as 2027-01-31T12:00:00Z")
        }),
    }
}

fn redirect_urls<'a>(urls: &'a ReturnUrls, faults: &Faults) -> Option<RedirectUrls<'a>> {
    if *urls == ReturnUrls::default() {
        return None;
    }
    let success = required(faults, "return_urls.success", urls.success.as_deref(), MAX_CHARS);
    let error = required(faults, "return_urls.error", urls.error.as_deref(), MAX_CHARS);
    let abort = at_most(faults, "return_urls.cancel", urls.cancel.as_deref(), MAX_CHARS);
    Some(RedirectUrls { success: success?, error: error?, abort })
}

pub fn metadata(metadata: &Metadata, faults: &Faults) -> Option<String> {
    let json = (!metadata.is_empty()).then(|| to_json(metadata))?;
    if json.chars().count() > MAX_CHARS {
        faults.add("metadata", format_args!("must be at most {MAX_CHARS} characters as JSON"));
    }
    Some(json)
}
