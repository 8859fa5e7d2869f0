//! One row of an import, with the fields that all providers share.

use jiff::Timestamp;
use jiff::civil::Date;
use unicode_normalization::UnicodeNormalization;

use super::format::{interval, refuse_spreadsheet_errors};
use super::{ImportFormat, RowSchedule, words};
use crate::input::{Field, Fields, Json};
use crate::request::{MAX_LONG_TEXT_CHARS, MAX_METADATA_ENTRIES, MAX_TEXT_CHARS, email};
use crate::{
    AccountName, Country, Customer, Details, Document, Metadata, Origin, Phone, Plan, ProviderId,
    Record, Rules, Status, Subscription, SubscriptionId, Workings, read_metadata,
};

/// The names that a row may have, besides `metadata.KEY` and `options.KEY`.
pub const IMPORT_FIELDS: &[&str] = &[
    "provider_id",
    "status",
    "phone",
    "customer_id",
    "provider_customer_id",
    "email",
    "first_name",
    "last_name",
    "document_type",
    "document_number",
    "country",
    "reference",
    "plan_name",
    "amount",
    "currency",
    "interval",
    "interval_count",
    "charge_type",
    "created_at",
    "stopped_at",
    "next_charge_on",
    "metadata",
    "billing_day",
    "ends_on",
    "change_on",
    "change_amount",
    "change_interval",
    "change_interval_count",
    "change_options",
    "schedule_paused",
    "options",
];

/// A row that has passed every check.
#[derive(Debug, Clone, PartialEq)]
pub struct ImportRow {
    pub provider_id: ProviderId,
    pub status: Status,
    pub provider_status: Option<String>,
    pub reference: Option<String>,
    pub customer: Customer,
    pub plan: Plan,
    pub metadata: Metadata,
    pub created_at: Option<Timestamp>,
    pub stopped_at: Option<Timestamp>,
    /// The first date of a paused schedule. Only an active row that is not stopped has one.
    pub next_charge_on: Option<Date>,
    pub schedule: RowSchedule,
    /// As in [`Workings`].
    pub first_authorization: Option<ProviderId>,
    /// As in [`Workings`].
    pub fiscal_cart: Option<String>,
    pub charge_type: Option<String>,
    /// The row gave no charge type, so it has the one that a create with its plan would get.
    pub charge_type_assumed: bool,
    /// What the provider's reports would say of the charge type.
    pub details: Details,
}

impl ImportRow {
    /// Reads every field but those that only one provider has. `None` only after a fault.
    pub fn read(fields: &Fields<'_>, format: &ImportFormat<'_>) -> Option<Self> {
        refuse_spreadsheet_errors(fields);
        let provider_id = provider_id(&fields.get("provider_id").required());
        let status = status(&fields.get("status").required(), format);
        let reference = Self::identifier(&fields.get("reference"), MAX_LONG_TEXT_CHARS);
        let customer = customer(fields, format.rules);
        let plan = plan(fields, format);
        let created_at = format.time(&fields.get("created_at"));
        let stopped_at = format.time(&fields.get("stopped_at"));
        let is_chargeable = stopped_at.is_none() && matches!(status, Some((Status::Active, _)));
        let (next_charge_on, schedule) = RowSchedule::read(fields, &plan, is_chargeable, format);
        let metadata = metadata(fields);
        let (status, provider_status) = status?;
        Some(Self {
            provider_id: provider_id?,
            status,
            provider_status,
            reference,
            customer,
            plan,
            metadata,
            created_at,
            stopped_at,
            next_charge_on,
            schedule,
            first_authorization: None,
            fiscal_cart: None,
            charge_type: None,
            charge_type_assumed: false,
            details: Details::new(),
        })
    }

    /// The subscription that the row makes if it is new, before it gets the row's status.
    pub fn to_record(&self, account: &AccountName, provider: &str, now: Timestamp) -> Record {
        // The lists take the age from the id.
        let created_at = self.created_at.unwrap_or(now);
        let id = SubscriptionId::new(created_at);
        let subscription = Subscription {
            provider_id: Some(self.provider_id.clone()),
            reference: self.reference.clone(),
            customer: self.customer.clone(),
            plan: self.plan.clone(),
            metadata: self.metadata.clone(),
            details: self.details.clone(),
            stopped_at: self.stopped_at,
            ..Subscription::blank(id, account.clone(), provider, Origin::Import, created_at)
        };
        let workings = Workings {
            charge_type: self.charge_type.clone(),
            charge_type_assumed: self.charge_type_assumed,
            first_authorization: self.first_authorization.clone(),
            fiscal_cart: self.fiscal_cart.clone(),
            began_at: self.created_at,
            failure_reported: self.status.is_failure(),
            ..Workings::default()
        };
        Record { subscription, workings }
    }

    /// Text that must be kept digit for digit. It is refused if a spreadsheet took it for a number.
    pub fn identifier(field: &Field<'_>, max_chars: usize) -> Option<String> {
        const FIX: &str = "format the column as text, and fill it again from its source";
        let text = field.clone().exact().text(max_chars)?;
        let are_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, ""));
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let is_decimal = are_digits(whole) && are_digits(fraction);
        let has_exponent = match exponent.strip_prefix('+') {
            Some(power) => are_digits(power) && (is_decimal || are_digits(mantissa)),
            None => are_digits(exponent) && is_decimal,
        };
        if has_exponent {
            field.refuse(format_args!("was rounded to a number with an exponent; {FIX}"))
        } else if is_decimal && mantissa == text && matches!(fraction, "0" | "00") {
            field.refuse(format_args!("was saved as a decimal number; {FIX}"))
        } else {
            Some(text)
        }
    }
}

pub(super) fn provider_id(field: &Field<'_>) -> Option<ProviderId> {
    let text = ImportRow::identifier(field, ProviderId::MAX_CHARS)?;
    let groups: Vec<_> = text.split(|c: char| c.is_whitespace() || c == '.' || c == ',').collect();
    let is_grouped = groups.len() > 1
        && groups.concat().bytes().all(|b| b.is_ascii_digit())
        && groups[1..].iter().all(|group| group.len() == 3);
    if is_grouped {
        return field.refuse("has separators between thousands; format the column as text");
    }
    field.parse()
}

/// With the provider's word, if that is what was written.
fn status(field: &Field<'_>, format: &ImportFormat<'_>) -> Option<(Status, Option<String>)> {
    let ours = Status::ALL.iter().copied().filter(|status| *status >= Status::Pending);
    field.with(|text| {
        // The English word may be the provider's own.
        let text = if text.eq_ignore_ascii_case("canceled") { "cancelled" } else { text };
        let theirs = format.statuses.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        let status = theirs.map(|(word, status)| (*status, Some((*word).to_owned())));
        let own = || ours.clone().find(|status| status.as_str().eq_ignore_ascii_case(text));
        status.or_else(|| Some((own().or_else(|| words::status(text))?, None))).ok_or_else(|| {
            let theirs = format.statuses.iter().map(|(word, _)| *word);
            let others = theirs.filter(|word| word.parse::<Status>().is_err());
            let words: Vec<_> = ours.clone().map(Status::as_str).chain(others).collect();
            format!("must be one of {}", words.join(", "))
        })
    })
}

/// A name on one line, with its accents composed, so that the same name compares as equal.
fn name(field: &Field<'_>) -> Option<String> {
    let text = field.text(MAX_TEXT_CHARS)?;
    if text.contains(char::REPLACEMENT_CHARACTER) {
        field.warn("has a character that was lost when the file was saved");
    }
    Some(text.split_whitespace().collect::<Vec<_>>().join(" ").nfc().collect())
}

fn customer(fields: &Fields<'_>, rules: &Rules) -> Customer {
    let country = fields.get("country").parse();
    let (kind, number) = (fields.get("document_type"), fields.get("document_number"));
    // A column of types is often filled in for every row, so a type alone says nothing.
    let document = number.json().and_then(|_| {
        let number = ImportRow::identifier(&number, MAX_TEXT_CHARS);
        if !kind.is_present() {
            kind.refuse::<()>("is required with document_number");
        }
        // People write D.N.I. and C.C., and providers take only the letters.
        let kind = name(&kind)?.nfkc().filter(|c| *c != '.').collect();
        Some(Document { kind, number: number? })
    });
    Customer {
        id: ImportRow::identifier(&fields.get("customer_id"), MAX_TEXT_CHARS),
        phone: phone(&fields.get("phone"), country, rules),
        email: one_email(&fields.get("email")),
        first_name: name(&fields.get("first_name")),
        last_name: name(&fields.get("last_name")),
        document,
        country,
        ..Customer::default()
    }
}

/// A mail program's list leaves a separator or angle brackets around an address.
fn one_email(field: &Field<'_>) -> Option<String> {
    let written = field.text(MAX_TEXT_CHARS)?;
    let bare = written.trim_matches(|c: char| c.is_whitespace() || ";,<>".contains(c));
    let bare = bare.strip_prefix("mailto:").unwrap_or(bare);
    let host = bare.rsplit('@').next().unwrap_or_default();
    if bare.contains([';', ',', '<', '>', ':'])
        || host.contains(|c: char| c.is_ascii_punctuation() && !"-._".contains(c))
        || bare.is_empty()
    {
        return field.refuse("must be one email address");
    }
    let json = serde_json::Value::from(bare).to_string();
    email(&Field::new(field.path(), Json::parse(&json).ok(), field.faults()))
}

fn phone(field: &Field<'_>, country: Option<Country>, rules: &Rules) -> Option<Phone> {
    match Phone::parse(&ImportRow::identifier(field, MAX_TEXT_CHARS)?, country.or(rules.country)) {
        Ok(phone) => Some(phone),
        Err(error) if rules.takes_any_phone => {
            field.warn(format_args!("{error}, so it is left out"));
            None
        }
        Err(error) => field.refuse(error),
    }
}

fn plan(fields: &Fields<'_>, format: &ImportFormat<'_>) -> Plan {
    let written = fields.get("amount");
    let currency = format.currency(&fields.get("currency"), &written);
    let mut amount = currency.and_then(|currency| format.amount(&written, currency));
    if amount.take_if(|amount| amount.decimal().is_zero()).is_some() {
        written.warn("is zero, so it is left out");
    }
    Plan {
        name: name(&fields.get("plan_name")),
        amount,
        currency,
        interval: interval(&fields.get("interval"), &fields.get("interval_count")),
        start_date: None,
    }
}

/// From `metadata`, which is an object or the text of one, and from each `metadata.KEY`. It must
/// be read last, since it takes every name that is left.
fn metadata(fields: &Fields<'_>) -> Metadata {
    let whole = fields.get("metadata");
    let text = whole.json().filter(|json| json.is_string()).and_then(Json::text);
    let inner = text.as_deref().and_then(|text| Json::parse(text).ok()).or(whole.json());
    let mut metadata = read_metadata(&Field::new("metadata", inner, whole.faults()));
    for (name, field) in fields.the_rest() {
        match name.strip_prefix("metadata.") {
            Some(key) if (1..=MAX_TEXT_CHARS).contains(&key.chars().count()) => {
                let value = field.json().and_then(|_| field.verbatim(MAX_LONG_TEXT_CHARS));
                metadata.extend(value.map(|value| (key.to_owned(), value)));
            }
            _ if name.starts_with("options.") => {}
            _ if IMPORT_FIELDS.iter().any(|known| known.eq_ignore_ascii_case(&name)) => {}
            _ => _ = field.refuse::<()>("is not a field of an import"),
        }
    }
    if metadata.len() > MAX_METADATA_ENTRIES {
        whole.refuse::<()>(format_args!("must have at most {MAX_METADATA_ENTRIES} entries"));
    }
    metadata
}
