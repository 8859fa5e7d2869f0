//! `POST /v1/imports` and `/v1/imports/payments`.

use std::collections::HashMap;
use std::sync::Arc;

use actix_web::web::Json;
use serde::Serialize;
use subgate_domain::input::{Fault, Faults, Field, Fields};
use subgate_domain::{Actor, ImportFormat, ProviderId, RowCounts, RowOutcome, RowResult, Warning};
use subgate_store::StoreError;
use subgate_worker::{Account, TermsReader, Worker};
use utoipa::ToSchema;

use super::JsonResult;
use crate::contracts::{NewImport, NewPaymentImport};
use crate::input::Body;
use crate::state::ReadyWorker;

const MAX_ROWS: usize = 500;

#[derive(Serialize, ToSchema)]
pub(crate) struct ImportResult {
    dry_run: bool,
    counts: RowCounts,
    /// In the order of the request's rows.
    rows: Vec<RowResult>,
}

/// A row with its warnings, or its faults.
type Checked<Row> = Result<(Row, Vec<Warning>), Vec<Fault>>;

/// Import one page of subscriptions that exist at the provider
///
/// Rows are keyed by account and `provider_id`, so a page can be sent again. The provider is not
/// called.
#[utoipa::path(post, path = "/v1/imports", operation_id = "import_subscriptions", tag = "subscriptions",
    request_body = NewImport,
    responses((status = 200, description = "The result of each row", body = ImportResult)),
)]
pub(crate) async fn import(worker: ReadyWorker, body: Body) -> JsonResult<ImportResult> {
    let read = |account: &Arc<Account>, fields: &Fields<'_>, format: &ImportFormat<'_>| {
        let row = account.read_import(fields, format)?;
        TermsReader::check_import(account, &row, format.now, &fields.get("next_charge_on"));
        Some(row)
    };
    let apply =
        async |account, rows, dry_run| worker.import(account, rows, Actor::Api, dry_run).await;
    import_page(&worker, &body, read, |row| &row.provider_id, apply).await
}

/// Import one page of a provider's report of payments
///
/// It adds the missing payments and raises the known ones. Rows are keyed by account and
/// `provider_id`, so a page can be sent again. The provider is not called.
#[utoipa::path(post, path = "/v1/imports/payments", operation_id = "import_payments", tag = "payments",
    request_body = NewPaymentImport,
    responses((status = 200, description = "The result of each row", body = ImportResult)),
)]
pub(crate) async fn payments(worker: ReadyWorker, body: Body) -> JsonResult<ImportResult> {
    let read = |account: &Arc<Account>, fields: &Fields<'_>, format: &ImportFormat<'_>| {
        account.read_payment_row(fields, format)
    };
    let apply = async |account: Arc<Account>, rows, dry_run| {
        worker.import_payments(account.name().clone(), rows, dry_run).await
    };
    import_page(&worker, &body, read, |row| &row.provider_id, apply).await
}

async fn import_page<Row>(
    worker: &Worker,
    body: &Body,
    read: impl Fn(&Arc<Account>, &Fields<'_>, &ImportFormat<'_>) -> Option<Row>,
    key: fn(&Row) -> &ProviderId,
    apply: impl AsyncFnOnce(Arc<Account>, Vec<Row>, bool) -> Result<Vec<RowResult>, StoreError>,
) -> JsonResult<ImportResult> {
    let (account, mut checked, dry_run, skip_invalid) = body.read(|fields| {
        let flag = |name| fields.get(name).boolean().unwrap_or(false);
        let (dry_run, skip_invalid) = (flag("dry_run"), flag("skip_invalid"));
        let date_order = fields.get("date_order").parse();
        let decimal_mark = fields.get("decimal_mark").parse();
        let timezone = fields.get("timezone").time_zone();
        let rows = fields.get("rows").required().list(MAX_ROWS);
        let account = worker.named_account(&fields.get("account").required())?;
        let format = ImportFormat {
            date_order,
            decimal_mark,
            written_in: timezone.as_ref(),
            ..account.import_format(worker.now())
        };
        let read = |fields: &Fields<'_>| read(account, fields, &format);
        let checked: Vec<_> = rows.iter().map(|row| check(row, read)).collect();
        Some((Arc::clone(account), checked, dry_run, skip_invalid))
    })?;
    refuse_repeats(&mut checked, key);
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
    let mut applied = apply(account, valid, dry_run).await?.into_iter();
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
fn check<Row>(row: &Field<'_>, read: impl FnOnce(&Fields<'_>) -> Option<Row>) -> Checked<Row> {
    let faults = Faults::default();
    let row = Field::new("", row.json(), &faults).section(read);
    faults.verdict(row).map(|row| (row, faults.warnings()))
}

fn refuse_repeats<Row>(rows: &mut [Checked<Row>], key: fn(&Row) -> &ProviderId) {
    let mut first_rows = HashMap::new();
    for (index, checked) in rows.iter_mut().enumerate() {
        let Ok((row, _)) = checked else { continue };
        let first = *first_rows.entry(key(row).clone()).or_insert(index);
        if first != index {
            let message = format_args!("is also in rows[{first}]");
            *checked = Err(vec![Fault::new("provider_id", message)]);
        }
    }
}

fn faults_by_row<Row>(rows: Vec<Checked<Row>>) -> Vec<Fault> {
    let of_row = |(index, row): (usize, Checked<Row>)| {
        let faults = row.err().into_iter().flatten();
        faults.map(move |fault| Fault { field: format!("rows[{index}].{}", fault.field), ..fault })
    };
    rows.into_iter().enumerate().flat_map(of_row).collect()
}
