//! The routes under `/v1/exports`.

use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::input::Fields;
use subgate_domain::{AccountName, DecimalMark, ScheduleStatus};
use subgate_worker::Worker;

use super::filters::filled;
use super::payments::Selection;
use crate::contracts::{ExportParameters, PaymentFilters, PeriodParameters, SubscriptionFilters};
use crate::export::{Format, download, payments, schedules::ScheduleRow};
use crate::input::query;
use crate::problem::Problem;
use crate::state::ReadyWorker;

/// Download every subscription that matches, newest first
#[utoipa::path(get, path = "/v1/exports/subscriptions", operation_id = "export_subscriptions", tag = "subscriptions",
    params(SubscriptionFilters, PeriodParameters, ExportParameters),
    responses((status = 200, description = "The file. If the store fails midway, the connection is closed before the body's end.",
        content((String = "text/csv"), (String = "application/jsonl")))),
)]
pub(crate) async fn subscriptions(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let (format, filter) = query(&request, |fields| {
        Some((format(fields), super::subscriptions::filter(fields, &worker)))
    })?;
    let worker = Worker::clone(&worker);
    download(format, async move |paging| {
        worker.store().read().await?.subscriptions(&filter, paging).await
    })
    .await
}

/// Download every payment that matches, newest first
#[utoipa::path(get, path = "/v1/exports/payments", operation_id = "export_payments", tag = "payments",
    params(PaymentFilters, PeriodParameters, ExportParameters),
    responses((status = 200, description = "The file. If the store fails midway, the connection is closed before the body's end.",
        content((String = "text/csv"), (String = "application/jsonl")))),
)]
pub(crate) async fn payments(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let (format, selection) =
        query(&request, |fields| Some((format(fields), Selection::read(fields, &worker))))?;
    payments::download_payments(format, selection, Worker::clone(&worker)).await
}

/// Download every refund that matches, with its payment
///
/// Refunds of every status are included. Those of the newest payment come first.
#[utoipa::path(get, path = "/v1/exports/refunds", operation_id = "export_refunds", tag = "payments",
    params(
        ("account" = Option<AccountName>, Query),
        ("since" = Option<String>, Query, description = "The refund's `at` is this or later: an RFC 3339 time, a date in the zone of `account`, or an age such as `7d`."),
        ("until" = Option<String>, Query, description = "The refund's `at` is before this."),
        ExportParameters,
    ),
    responses((status = 200, description = "The file. If the store fails midway, the connection is closed before the body's end.",
        content((String = "text/csv"), (String = "application/jsonl")))),
)]
pub(crate) async fn refunds(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let (format, period, account) = query(&request, |fields| {
        let account = super::filters::account(&fields.get("account"), &worker);
        Some((format(fields), super::filters::period(fields, account.as_ref(), &worker), account))
    })?;
    payments::download_refunds(format, account, period, Worker::clone(&worker)).await
}

/// Download every schedule that matches, as rows that an import reads
#[utoipa::path(get, path = "/v1/exports/schedules", operation_id = "export_schedules", tag = "schedules",
    params(
        ("account" = Option<AccountName>, Query),
        ("status" = Option<ScheduleStatus>, Query, description = "The schedule's status."),
        ExportParameters,
    ),
    responses((status = 200, description = "The file. If the store fails midway, the connection is closed before the body's end.",
        content((String = "text/csv"), (String = "application/jsonl")))),
)]
pub(crate) async fn schedules(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let (format, account, status) = query(&request, |fields| {
        let account = super::filters::account(&fields.get("account"), &worker);
        Some((format(fields), account, fields.get("status").parse::<ScheduleStatus>()))
    })?;
    let worker = Worker::clone(&worker);
    download(format, async move |paging| {
        let statuses = status.as_ref().map_or(ScheduleStatus::ALL, std::slice::from_ref);
        let mut reader = worker.store().read().await?;
        let page = reader.scheduled_records(account.as_ref(), statuses, paging).await?;
        Ok(ScheduleRow::page(page, &worker))
    })
    .await
}

/// Also refuses every empty filter, since a file has no place for a warning.
fn format(fields: &Fields<'_>) -> Format {
    fields.whole().entries(usize::MAX).into_iter().for_each(|(_, field)| _ = filled(field));
    let mark = fields.get("decimal_mark");
    match (fields.get("format").one_of(&["csv", "jsonl"]), mark.parse()) {
        (Some("jsonl"), Some(DecimalMark::Comma)) => {
            mark.refuse("can be comma only for csv").unwrap_or(Format::JsonLines)
        }
        (Some("jsonl"), _) => Format::JsonLines,
        (_, mark) => Format::Csv(mark.unwrap_or(DecimalMark::Point)),
    }
}
