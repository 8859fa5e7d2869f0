//! A merchant's request for a subscription, with the fields that all providers share.

use jiff::civil::Date;
use url::Url;

use crate::input::{Field, Fields};
use crate::phone::without_marks;
use crate::{
    Amount, Country, Currency, Customer, Document, Interval, Metadata, Phone, Plan, Rules,
};

pub(crate) const MAX_TEXT_CHARS: usize = 255;
pub(crate) const MAX_LONG_TEXT_CHARS: usize = 2048;
pub(crate) const MAX_METADATA_ENTRIES: usize = 50;

/// A parsed request for a subscription. A field that is not valid is absent here, and has a fault.
#[derive(Debug)]
pub struct CreateRequest<'a> {
    pub reference: Option<String>,
    pub customer: Customer,
    /// The phone as it was written, if it is no valid number and [`Rules::takes_any_phone`].
    pub invalid_phone: Option<String>,
    pub plan: Plan,
    pub return_urls: ReturnUrls,
    pub metadata: Metadata,
    /// Left for the provider to read. It may hold a card token.
    pub options: Field<'a>,
}

/// The URLs that the customer returns to. They are validated, and kept as they were written.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ReturnUrls {
    pub success: Option<String>,
    pub error: Option<String>,
    pub cancel: Option<String>,
}

impl<'a> CreateRequest<'a> {
    /// Reads everything but `account`, which the caller needed in order to find the `rules`.
    pub fn read(body: &Fields<'a>, rules: &Rules) -> Self {
        let reference = body.get("reference").exact().text(MAX_LONG_TEXT_CHARS);
        let (customer, invalid_phone) = body.get("customer").section(|fields| {
            let customer = customer(fields, rules);
            let is_passed_on = rules.takes_any_phone && customer.phone.is_none();
            (customer, is_passed_on.then(|| fields.get("phone").text(MAX_TEXT_CHARS)).flatten())
        });
        Self {
            reference,
            customer,
            invalid_phone,
            plan: body.get("plan").section(|fields| plan(fields, rules)),
            return_urls: body.get("return_urls").section(return_urls),
            metadata: read_metadata(&body.get("metadata")),
            options: body.get("options"),
        }
    }
}

pub(crate) fn customer(fields: &Fields<'_>, rules: &Rules) -> Customer {
    let country = fields.get("country").parse();
    Customer {
        id: fields.get("id").exact().text(MAX_TEXT_CHARS),
        provider_id: None,
        phone: phone(&fields.get("phone"), country, rules),
        email: email(&fields.get("email")),
        first_name: fields.get("first_name").text(MAX_TEXT_CHARS),
        last_name: fields.get("last_name").text(MAX_TEXT_CHARS),
        document: document(&fields.get("document")),
        country,
        ip: fields.get("ip").with(|text| text.parse().map_err(|_| "must be an IP address")),
    }
}

pub(crate) fn document(field: &Field<'_>) -> Option<Document> {
    field.object(|document| {
        let kind = document.get("type").required().text(MAX_TEXT_CHARS);
        let number = document.get("number").required().exact().text(MAX_TEXT_CHARS);
        Some(Document { kind: kind?, number: number? })
    })
}

fn phone(field: &Field<'_>, country: Option<Country>, rules: &Rules) -> Option<Phone> {
    let read = field.with(|text| match Phone::parse(text, country.or(rules.country)) {
        Err(_) if rules.takes_any_phone => Ok(None),
        parsed => parsed.map(Some),
    });
    read.flatten()
}

pub(crate) fn email(field: &Field<'_>) -> Option<String> {
    let text = without_marks(&field.text(MAX_TEXT_CHARS)?);
    let plausible = text.split_once('@').is_some_and(|(mailbox, host)| {
        let labels_filled = host.contains('.') && host.split('.').all(|label| !label.is_empty());
        !mailbox.is_empty() && labels_filled && !host.contains('@')
    });
    if plausible && !text.contains(|c: char| c.is_whitespace() || c.is_control()) {
        Some(text)
    } else {
        field.refuse("must be an email address")
    }
}

fn plan(fields: &Fields<'_>, rules: &Rules) -> Plan {
    let (amount, currency) = price(&fields.get("amount"), fields.get("currency"), rules);
    Plan {
        name: fields.get("name").text(MAX_TEXT_CHARS),
        amount,
        currency,
        interval: interval(&fields.get("interval")),
        start_date: date(&fields.get("start_date")),
    }
}

pub(crate) fn interval(field: &Field<'_>) -> Option<Interval> {
    field.object(|interval| {
        let unit = interval.get("unit").required().parse();
        let count = interval.get("count").integer(1..=i32::MAX.unsigned_abs());
        Some(Interval { unit: unit?, count: count.unwrap_or(1) })
    })
}

pub(crate) fn date(field: &Field<'_>) -> Option<Date> {
    field.with(|text| {
        let date = Date::strptime("%Y-%m-%d", text).ok().filter(|date| date.year() >= 1970);
        date.ok_or("must be a date written YYYY-MM-DD")
    })
}

fn price(
    amount: &Field<'_>,
    currency: Field<'_>,
    rules: &Rules,
) -> (Option<Amount>, Option<Currency>) {
    let currency = match (currency.is_present(), amount.is_present()) {
        (true, _) => currency.parse(),
        (false, true) => currency.faults().require(currency.path(), rules.currency),
        (false, false) => None,
    };
    let exact = amount.amount(currency);
    match exact {
        Some(exact) if exact.decimal().is_zero() => {
            (amount.refuse("must be more than zero"), currency)
        }
        _ => (exact, currency),
    }
}

fn return_urls(fields: &Fields<'_>) -> ReturnUrls {
    let url = |name| return_url(&fields.get(name));
    ReturnUrls { success: url("success"), error: url("error"), cancel: url("cancel") }
}

/// Any scheme may be an app's own, except those that a browser runs or reads by itself.
fn return_url(field: &Field<'_>) -> Option<String> {
    const BROWSER_SCHEMES: [&str; 5] = ["javascript", "vbscript", "data", "blob", "file"];
    let text = field.text(MAX_LONG_TEXT_CHARS)?;
    match Url::parse(&text) {
        Ok(url) if !url.cannot_be_a_base() && !BROWSER_SCHEMES.contains(&url.scheme()) => {
            Some(text)
        }
        _ => field.refuse("must be an http or https URL, or an app's link such as myapp://paid"),
    }
}

pub fn read_metadata(field: &Field<'_>) -> Metadata {
    let entry = |(key, value): (String, Field<'_>)| {
        if !(1..=MAX_TEXT_CHARS).contains(&key.chars().count()) {
            return value
                .refuse(format_args!("must have a key of 1 to {MAX_TEXT_CHARS} characters"));
        }
        Some((key, value.verbatim(MAX_LONG_TEXT_CHARS)?))
    };
    field.entries(MAX_METADATA_ENTRIES).into_iter().filter_map(entry).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::{Faults, Json};

    /// The customer and the plan as JSON, or the fields at fault.
    fn read(body: &str) -> Result<serde_json::Value, Vec<String>> {
        let rules = Rules {
            country: Some(Country::PERU),
            currency: Some(Currency::PEN),
            ..Rules::RECEIVE_ONLY
        };
        let faults = Faults::default();
        let root = Field::new("", Json::parse(body).ok(), &faults);
        let request = root.section(|body| CreateRequest::read(body, &rules));
        let read = serde_json::json!([request.customer, request.plan, request.metadata]);
        faults.verdict(Some(read)).map_err(|faults| faults.into_iter().map(|f| f.field).collect())
    }

    #[test]
    fn numbers_strings_nulls_and_other_letter_cases_are_read_alike() {
        let clean = r#"{"customer":{"id":"7","phone":"+51992212092"},"metadata":{"n":"1"},
            "plan":{"amount":"8.20","currency":"PEN","interval":{"unit":"month","count":3}}}"#;
        let odd = r#"{"Customer":{"id":7,"phone":992212092,"email":"","document":null},"metadata":{"n":1,"m":null},
            "plan":{"amount":8.2,"interval":{"unit":" MONTH ","count":"3"}},"return_urls":[]}"#;
        assert_eq!(read(odd).unwrap(), read(clean).unwrap());
        assert_eq!(read(odd).unwrap()[1]["amount"], "8.20");
    }

    #[test]
    fn the_invisible_marks_of_a_pasted_email_are_left_out() {
        let read = read(r#"{"customer":{"email":"\u202aana@correo.pe\u202c"}}"#).unwrap();
        assert_eq!(read[0]["email"], "ana@correo.pe");
    }

    #[test]
    fn every_fault_is_reported_at_once() {
        let body = r#"{"customer":{"phone":"12","email":"a@b","country":"ZZ","ip":"x"},"return_urls":{"success":"javascript:1"},
            "plan":{"amount":"8.205","interval":{"unit":"moon","count":0},"start_date":"01/02/2027"},"metadata":{"k":{}},"extra":1}"#;
        let expected = [
            "customer.country",
            "customer.phone",
            "customer.email",
            "customer.ip",
            "plan.amount",
            "plan.interval.unit",
            "plan.interval.count",
            "plan.start_date",
            "return_urls.success",
            "metadata.k",
            "extra",
        ];
        assert_eq!(read(body).unwrap_err(), expected);
    }
}
