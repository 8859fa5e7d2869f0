//! What an imported subscription needs for its next charge: the tax, and its first authorisation.

use serde_json::json;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{Currency, ImportFormat, ImportRow};

use crate::import::{IdSpelling, Import, warn_of_unused};
use crate::wire::MAX_TEXT_CHARS;

const LINKED: &str = "linked_transaction_id";

pub const IMPORT: Import = Import {
    complete,
    stored_option: |record| Some((LINKED, json!(record.workings.first_authorization.as_ref()?))),
    ..Import::new(&[], IdSpelling::Text)
};

fn complete(fields: &Fields<'_>, format: &ImportFormat<'_>, row: Option<&mut ImportRow>) {
    warn_of_unused(fields);
    // A column has the file's decimal mark. Within `options`, it is written as in any request.
    let column = format.amount(&fields.get("options.tax"), Currency::COP);
    let Some(row) = row else { return };
    let faults = fields.whole().faults();
    let id = |field: &Field<'_>| {
        ImportRow::identifier(field, MAX_TEXT_CHARS)?;
        IdSpelling::Text.of(&field.parse()?)
    };
    row.first_authorization = row.schedule.take_option(LINKED, faults, id);
    let mut has_tax = false;
    for (name, value) in row.schedule.options.iter_mut().flatten() {
        if name.eq_ignore_ascii_case("tax") {
            has_tax = true;
            *value = column.map_or(value.take(), |tax| json!(tax));
        }
    }
    if row.next_charge_on.is_some() && row.first_authorization.is_none() {
        let message =
            "is empty, so the next charge is sent as the card's first, and not as a renewal";
        faults.warn(&format!("options.{LINKED}"), message);
    }
    if row.next_charge_on.is_some() && !has_tax {
        faults.warn("options.tax", "is empty, so each charge is sent with a tax of 0");
    }
}
