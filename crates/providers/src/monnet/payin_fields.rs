//! The fields of a charge that describe the customer and the product. Monnet requires every one.
//!
//! Each takes the first value of: the charge's `options`, the customer's details, the account's
//! `charges.fields`, and a default.

use std::collections::BTreeMap;

use subgate_domain::Customer;
use subgate_domain::input::{Field, Fields};

use crate::wire::MAX_TEXT_CHARS;

const DOCUMENT_TYPE: &str = "payinCustomerTypeDocument";
const DOCUMENT: &str = "payinCustomerDocument";

pub type Values = BTreeMap<&'static str, String>;

/// Monnet's name, our name, its most characters, and where the customer has it.
type FromCustomer = (&'static str, &'static str, usize, fn(&Customer) -> Option<&String>);

const FROM_CUSTOMER: [FromCustomer; 5] = [
    ("payinCustomerName", "customer.first_name", 30, |it| it.first_name.as_ref()),
    ("payinCustomerLastName", "customer.last_name", 30, |it| it.last_name.as_ref()),
    ("payinCustomerEmail", "customer.email", 50, |it| it.email.as_ref()),
    (DOCUMENT_TYPE, "customer.document", 3, |it| Some(&it.document.as_ref()?.kind)),
    (DOCUMENT, "customer.document", 12, |it| Some(&it.document.as_ref()?.number)),
];

const DEFAULTS: [(&str, &str); 21] = [
    ("payinCustomerAddress", ""),
    ("payinCustomerCity", ""),
    ("payinCustomerRegion", "Lima"),
    ("payinCustomerCountry", ""),
    ("payinCustomerZipCode", ""),
    ("payinCustomerShippingName", ""),
    ("payinCustomerShippingPhone", ""),
    ("payinCustomerShippingAddress", ""),
    ("payinCustomerShippingCity", ""),
    ("payinCustomerShippingRegion", ""),
    ("payinCustomerShippingCountry", ""),
    ("payinCustomerShippingZipCode", ""),
    ("payinProductID", "0"),
    ("payinProductAmount", "0"),
    ("payinProductSku", "0"),
    ("payinProductQuantity", "0"),
    ("payinDiscountCoupon", ""),
    ("payinRegularCustomer", ""),
    ("payinCustomerID", ""),
    ("payinFilterBy", ""),
    ("payinExpirationTime", "30"),
];

/// Reads values under Monnet's names, from `charges.fields` or from a charge's `options`.
pub fn read(fields: &Fields<'_>) -> Values {
    let personal = FROM_CUSTOMER.iter().map(|&(name, _, max_chars, _)| (name, max_chars));
    let others = DEFAULTS.iter().map(|(name, _)| *name);
    let names = personal.chain(others.map(|name| (name, MAX_TEXT_CHARS)));
    let value = |(name, max_chars)| Some((name, fields.get(name).text(max_chars)?));
    let values: Values = names.filter_map(value).collect();
    let [kind, number] = [DOCUMENT_TYPE, DOCUMENT].map(|name| fields.get(name));
    if kind.is_present() || number.is_present() {
        let (_, number) = (kind.required(), number.required());
        check_document(&values, &number);
    }
    values
}

/// A value for every field, or a fault under our name for each that has none.
pub fn complete(options: &Fields<'_>, customer: &Customer, settings: &Values) -> Values {
    let faults = options.whole().faults();
    let mut values = read(options);
    for (name, ours, max_chars, find) in FROM_CUSTOMER {
        if options.get(name).is_present() {
            continue;
        }
        match find(customer).or(settings.get(name)) {
            // A document is judged as a whole, below.
            Some(text) if ours == "customer.document" || text.chars().count() <= max_chars => {
                values.insert(name, text.clone());
            }
            Some(_) => faults.add(
                ours,
                format_args!("is over Monnet's {max_chars} characters; give options.{name}"),
            ),
            None if faults.concern(ours) => {}
            None => faults.add(
                ours,
                format_args!("is required by Monnet, unless the account has charges.fields.{name}"),
            ),
        }
    }
    if !options.get(DOCUMENT).is_present() {
        check_document(&values, &Field::new("customer.document", None, faults));
    }
    values.entry(DOCUMENT_TYPE).and_modify(|kind| kind.make_ascii_uppercase());
    let defaults = DEFAULTS.map(|(name, default)| (name, default.to_owned()));
    defaults.into_iter().chain(settings.clone()).chain(values).collect()
}

fn check_document(values: &Values, field: &Field<'_>) {
    let Some((kind, number)) = values.get(DOCUMENT_TYPE).zip(values.get(DOCUMENT)) else { return };
    let (length, is_digits) = (number.chars().count(), number.bytes().all(|b| b.is_ascii_digit()));
    let fits = match kind.to_ascii_uppercase().as_str() {
        "DNI" => is_digits && length == 8,
        "CE" => (8..=12).contains(&length),
        "PAS" => (7..=12).contains(&length),
        // Monnet's page says 9 or 10 digits, and a real RUC has 11.
        "RUC" => is_digits && (9..=11).contains(&length),
        _ => false,
    };
    if !fits {
        field.refuse::<()>(
            "must be a DNI of 8 digits, a CE of 8 to 12 characters, a PAS of 7 to 12, or a RUC of \
             9 to 11 digits",
        );
    }
}
