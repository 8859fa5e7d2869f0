//! `POST /v1/imports`.

use std::collections::HashMap;
use std::sync::Arc;

use actix_web::web::Json;
use serde::Serialize;
use subgate_domain::input::{Fault, Faults, Field, Fields};
use subgate_domain::{Actor, ImportFormat, ImportRow, RowCounts, RowOutcome, RowResult, Warning};
use subgate_worker::TermsReader;
use utoipa::ToSchema;

use super::JsonResult;
use crate::contracts::NewImport;
use crate::input::Body;
use crate::state::Gateway;

const MAX_ROWS: usize = 500;

#[derive(Serialize, ToSchema)]
pub(crate) struct ImportResult {
    dry_run: bool,
    counts: RowCounts,
    /// In the order of the request's rows.
    rows: Vec<RowResult>,
}

/// A row with its warnings, or its faults.
type Checked = Result<(ImportRow, Vec<Warning>), Vec<Fault>>;

/// Import one page of subscriptions that exist at the provider
///
/// Rows are keyed by account and `provider_id`, so a page can be sent again. The provider is not
/// called.
#[utoipa::path(post, path = "/v1/imports", operation_id = "import_subscriptions", tag = "subscriptions",
    request_body = NewImport,
    responses((status = 200, description = "The result of each row", body = ImportResult)),
)]
pub(crate) async fn import(gateway: Gateway, body: Body) -> JsonResult<ImportResult> {
    let (account, mut checked, dry_run, skip_invalid) = body.read(|fields| {
        let flag = |name| fields.get(name).boolean().unwrap_or(false);
        let (dry_run, skip_invalid) = (flag("dry_run"), flag("skip_invalid"));
        let date_order = fields.get("date_order").parse();
        let decimal_mark = fields.get("decimal_mark").parse();
        let timezone = fields.get("timezone").time_zone();
        let rows = fields.get("rows").required().list(MAX_ROWS);
        let account = gateway.named_account(&fields.get("account").required())?;
        let format = ImportFormat {
            date_order,
            decimal_mark,
            written_in: timezone.as_ref(),
            ..account.import_format(gateway.now())
        };
        let read = |fields: &Fields<'_>| {
            let row = account.read_import(fields, &format)?;
            TermsReader::check_import(account, &row, format.now, &fields.get("next_charge_on"));
            Some(row)
        };
        let checked: Vec<_> = rows.iter().map(|row| check(row, read)).collect();
        Some((Arc::clone(account), checked, dry_run, skip_invalid))
    })?;
    refuse_repeats(&mut checked);
    if !skip_invalid && checked.iter().any(Result::is_err) {
        return Err(faults_by_row(checked).into());
    }

    let (mut valid, mut places) = (Vec::new(), Vec::new());
    for row in checked {
        places.push(row.map(|(row, warnings)| {
            valid.push(row);
            warnings
        }));
    }
    let mut applied = gateway.import(account, valid, Actor::Api, dry_run).await?.into_iter();
    let result = |place: Result<_, _>| match place {
        // A warning says how the row is stored, so a row that stores nothing gets none.
        Ok(warnings) => applied.next().map(|result| match result.outcome {
            RowOutcome::New | RowOutcome::Changed => {
                RowResult { warnings: [warnings, result.warnings].concat(), ..result }
            }
            _ => result,
        }),
        Err(errors) => Some(RowResult::invalid(errors)),
    };
    let rows: Vec<_> = places.into_iter().filter_map(result).collect();
    let mut counts = RowCounts::default();
    rows.iter().for_each(|row| counts.add(row.outcome));
    Ok(Json(ImportResult { dry_run, counts, rows }))
}

/// Each row has faults of its own, so that one bad row does not hide those of the next.
fn check(row: &Field<'_>, read: impl FnOnce(&Fields<'_>) -> Option<ImportRow>) -> Checked {
    let faults = Faults::default();
    let row = Field::new("", row.json(), &faults).section(read);
    faults.verdict(row).map(|row| (row, faults.warnings()))
}

fn refuse_repeats(rows: &mut [Checked]) {
    let mut first_rows = HashMap::new();
    for (index, checked) in rows.iter_mut().enumerate() {
        let Ok((row, _)) = checked else { continue };
        let first = *first_rows.entry(row.provider_id.clone()).or_insert(index);
        if first != index {
            let message = format_args!("is also in rows[{first}]");
            *checked = Err(vec![Fault::new("provider_id", message)]);
        }
    }
}

fn faults_by_row(rows: Vec<Checked>) -> Vec<Fault> {
    let of_row = |(index, row): (usize, Checked)| {
        let faults = row.err().into_iter().flatten();
        faults.map(move |fault| Fault { field: format!("rows[{index}].{}", fault.field), ..fault })
    };
    rows.into_iter().enumerate().flat_map(of_row).collect()
}
