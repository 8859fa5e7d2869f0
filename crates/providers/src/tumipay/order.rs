//! From our request to TumiPay's body, within its validation tables.

use jiff::civil::Date;
use serde::Serialize;
use subgate_domain::IntervalUnit::{Day, Month, Week, Year};
use subgate_domain::input::{Faults, Field, Fields};
use subgate_domain::{CreateRequest, Currency, Customer, Details, Interval, IntervalUnit, Order};

use crate::limits::{only_currency, required};
use crate::wire::{Words, order};

const MAX_TOKEN_CHARS: usize = 60;
const MAX_PLAN_NAME_CHARS: usize = 20;
const MAX_DOCUMENT_CHARS: usize = 15;
const MAX_EMAIL_CHARS: usize = 255;
const MAX_FULL_NAME_CHARS: usize = 50;
const PHONE_CODE: &str = "+57";
const DOCUMENT_TYPES: [&str; 5] = ["CC", "CE", "NIT", "TI", "PAS"];
const CUSTOM: &str = "custom";

const PERIODICITIES: Words<(u32, IntervalUnit)> = Words(&[
    ("daily", (1, Day)),
    ("weekly", (1, Week)),
    ("biweekly", (2, Week)),
    ("threefortnights", (6, Week)),
    ("monthly", (1, Month)),
    ("bimonthly", (2, Month)),
    ("quarterly", (3, Month)),
    ("fourmonths", (4, Month)),
    ("halfyearly", (6, Month)),
    ("yearly", (1, Year)),
]);

#[derive(Serialize)]
struct Body<'a> {
    token: String,
    plan_name: &'a str,
    periodicity: &'static str,
    customer_data: CustomerData<'a>,
    start_date: Date,
}

#[derive(Serialize)]
struct CustomerData<'a> {
    legal_doc: &'a str,
    legal_doc_type: &'static str,
    phone_code: &'static str,
    phone_number: &'a str,
    email: &'a str,
    full_name: String,
}

pub fn prepare(request: &CreateRequest, options: &Fields, today: Date) -> Option<Order> {
    let CreateRequest { customer, plan, .. } = request;
    let faults = options.whole().faults();
    let token = options.get("token").required().text(MAX_TOKEN_CHARS);
    let periodicity = periodicity(plan.interval, &options.get("periodicity"));
    let plan_name = required(faults, "plan.name", plan.name.as_deref(), MAX_PLAN_NAME_CHARS);
    only_currency(faults, plan, Currency::COP);
    let body = Body {
        customer_data: customer_data(customer, faults)?,
        token: token?,
        plan_name: plan_name?,
        periodicity: periodicity?,
        start_date: plan.start_date.unwrap_or(today),
    };
    let details = Details::from([("periodicity".to_owned(), body.periodicity.into())]);
    Some(Order { details, ..order(&body) })
}

fn periodicity(interval: Option<Interval>, option: &Field<'_>) -> Option<&'static str> {
    let implied = interval.and_then(|Interval { count, unit }| match (count, unit) {
        (12, Month) => PERIODICITIES.word((1, Year)),
        (7 | 14 | 42, Day) => PERIODICITIES.word((count / 7, Week)),
        exact => PERIODICITIES.word(exact),
    });
    if option.is_present() {
        let named = option.one_of(&[PERIODICITIES.all(), vec![CUSTOM]].concat())?;
        let disagrees = named != CUSTOM && interval.is_some() && implied != Some(named);
        return if disagrees {
            option.refuse("must agree with plan.interval")
        } else {
            Some(named)
        };
    }
    if implied.is_none() && !option.faults().concern("plan.interval") {
        let rule = "must be 1 day; 1, 2 or 6 weeks; 1, 2, 3, 4 or 6 months; or 1 year, \
                    unless options.periodicity is given";
        option.faults().add("plan.interval", rule);
    }
    implied
}

fn customer_data<'a>(customer: &'a Customer, faults: &Faults) -> Option<CustomerData<'a>> {
    let document = faults.require("customer.document", customer.document.as_ref());
    let number = document.map(|document| document.number.as_str());
    let legal_doc = required(faults, "customer.document.number", number, MAX_DOCUMENT_CHARS);
    let legal_doc_type = document.and_then(|document| document_type(&document.kind, faults));
    let phone = faults.require("customer.phone", customer.phone.as_ref());
    if phone.is_some_and(|phone| phone.calling_code() != PHONE_CODE) {
        faults.add("customer.phone", format_args!("must be a Colombian number ({PHONE_CODE})"));
    }
    let email = required(faults, "customer.email", customer.email.as_deref(), MAX_EMAIL_CHARS);
    Some(CustomerData {
        full_name: full_name(customer, faults)?,
        legal_doc: legal_doc?,
        legal_doc_type: legal_doc_type?,
        phone_code: PHONE_CODE,
        phone_number: phone?.national(),
        email: email?,
    })
}

fn document_type(written: &str, faults: &Faults) -> Option<&'static str> {
    let known = DOCUMENT_TYPES.into_iter().find(|kind| kind.eq_ignore_ascii_case(written));
    if known.is_none() {
        let rule = format!("must be one of {}", DOCUMENT_TYPES.join(", "));
        faults.add("customer.document.type", rule);
    }
    known
}

fn full_name(customer: &Customer, faults: &Faults) -> Option<String> {
    let parts = [customer.first_name.as_deref(), customer.last_name.as_deref()];
    let name = parts.into_iter().flatten().collect::<Vec<_>>().join(" ");
    if name.chars().count() > MAX_FULL_NAME_CHARS {
        let rule = format!("with last_name, must be at most {MAX_FULL_NAME_CHARS} characters");
        faults.add("customer.first_name", rule);
    }
    faults.require("customer.first_name", Some(name).filter(|name| !name.is_empty()))
}
