//! What an imported subscription needs for a cancel: its `customerId` and its charge type.

use subgate_domain::input::{Field, Fields};
use subgate_domain::{Customer, ImportFormat, ImportRow};

use super::order;
use super::values::{ON_DEMAND, RECURRENT, charge_type, phone_in};
use crate::wire::MAX_TEXT_CHARS;

const DNI_DIGITS: usize = 8;

pub fn complete(fields: &Fields<'_>, _: &ImportFormat<'_>, row: Option<&mut ImportRow>) {
    let stated = fields.get("charge_type").with(|text| {
        let word = charge_type(&text.replace([' ', '-'], "_"));
        let is_known = word == ON_DEMAND || word == RECURRENT;
        is_known.then_some(word).ok_or("must be ON_DEMAND or RECURRENT")
    });
    let customer_id = ImportRow::identifier(&fields.get("provider_customer_id"), MAX_TEXT_CHARS);
    let Some(row) = row else { return };
    row.customer.provider_id = customer_id;
    complete_customer(fields, &mut row.customer, row.status.is_live());
    if let Some(stated) = stated {
        row.details.insert("chargeType".to_owned(), stated.as_str().into());
        row.charge_type = Some(stated);
    } else if row.status.is_live() {
        assume_charge_type(&fields.get("charge_type"), row);
    }
    let is_short = |number: &str| number.len() < DNI_DIGITS;
    let document = row.customer.document.as_ref();
    if document.is_some_and(|it| it.kind.eq_ignore_ascii_case("DNI") && is_short(&it.number)) {
        let message = "is shorter than a DNI; a spreadsheet may have dropped its leading zeros";
        fields.get("document_number").warn(message);
    }
}

fn complete_customer(fields: &Fields<'_>, customer: &mut Customer, is_live: bool) {
    let phone = fields.get("phone");
    // Monnet's own reports have no other column for the customer than `customerId`.
    if !phone.is_present()
        && customer.provider_id.is_none()
        && let Some(spelt) = customer.id.as_deref().and_then(phone_in)
    {
        fields.get("customer_id").warn("is a phone number and phone is empty, so it is the phone");
        (customer.id, customer.phone) = (None, Some(spelt));
    }
    match (customer.provider_id.as_deref().and_then(phone_in), &customer.phone) {
        (Some(spelt), Some(known)) if spelt != *known => {
            fields.get("provider_customer_id").refuse::<()>("is a different number from phone");
        }
        (Some(spelt), _) => customer.phone = Some(spelt),
        (None, known) => {
            let is_mobile = known.as_ref().and_then(order::customer_id).is_some();
            if is_live && !is_mobile && customer.provider_id.is_none() {
                phone.warn(
                    "is empty or is not a Peruvian mobile number; a cancel needs one, or Monnet's \
                     customerId as provider_customer_id",
                );
            }
        }
    }
}

/// The type that a create with the same plan would get.
fn assume_charge_type(field: &Field<'_>, row: &mut ImportRow) {
    if row.next_charge_on.is_some() || field.faults().concern("next_charge_on") {
        field.refuse::<()>(
            "is required with next_charge_on, because Monnet charges a RECURRENT one by itself; \
             --default charge_type=ON_DEMAND gives it to every row",
        );
        return;
    }
    let (assumed, why) = match row.plan.interval {
        Some(_) => (RECURRENT, "has an interval"),
        None => (ON_DEMAND, "has no interval"),
    };
    field.warn(format_args!(
        "is empty, and is taken as {assumed} because the row {why}; a cancel needs the right one"
    ));
    row.charge_type = Some(assumed.to_owned());
    row.charge_type_assumed = true;
}
