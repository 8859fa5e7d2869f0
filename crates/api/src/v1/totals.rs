//! `GET /v1/payments/totals`.

use actix_web::HttpRequest;
use actix_web::web::Json;
use serde::Serialize;
use subgate_domain::{Amount, Currency, Total, Totals, Warning};
use utoipa::ToSchema;

use super::{JsonResult, filters};
use crate::contracts::{PeriodParameters, TotalsFilters};
use crate::input::query;
use crate::state::ReadyWorker;

#[derive(Serialize, ToSchema)]
pub(crate) struct PaymentTotals {
    /// One entry for each currency that has a settled payment.
    data: Vec<CurrencyTotals>,
    /// The settled payments that are in no sum, since their amount or currency is not known.
    without_amount: u64,
    /// About filters that are probably mistakes. Absent when there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
struct CurrencyTotals {
    currency: Currency,
    /// `amount` less `refunded_amount`, of the payments that are `succeeded` or `refunded`.
    collected: Amount,
    /// `refunded_amount`, of all payments.
    refunded: Amount,
    /// `amount` less `refunded_amount`, of those that are `charged_back`.
    charged_back: Amount,
    /// `amount`, of those that are `failed` by a decline.
    declined: Amount,
    /// `amount`, of the others that are `failed`.
    not_completed: Amount,
}

/// Add up the payments that a list with the same filters has
#[utoipa::path(get, path = "/v1/payments/totals", operation_id = "show_payment_totals", tag = "payments",
    params(TotalsFilters, PeriodParameters),
    responses((status = 200, description = "The totals", body = PaymentTotals)),
)]
pub(crate) async fn show(worker: ReadyWorker, request: HttpRequest) -> JsonResult<PaymentTotals> {
    let (period, account, warnings) = query(&request, |fields| {
        let account = filters::account(&fields.get("account"), &worker);
        Some((
            filters::period(fields, account.as_ref(), &worker),
            account,
            filters::warnings(fields),
        ))
    })?;
    let totals = worker.store().read().await?.totals(account.as_ref(), period).await?;
    Ok(Json(PaymentTotals {
        data: totals.currencies().into_iter().map(|it| in_currency(&totals, it)).collect(),
        without_amount: Total::ALL.iter().map(|total| totals.count(*total, None)).sum(),
        warnings,
    }))
}

fn in_currency(totals: &Totals, currency: Currency) -> CurrencyTotals {
    let sum = |total| totals.amount(total, currency);
    CurrencyTotals {
        currency,
        collected: sum(Total::Collected),
        refunded: sum(Total::Refunded),
        charged_back: sum(Total::ChargedBack),
        declined: sum(Total::Declined),
        not_completed: sum(Total::NotCompleted),
    }
}
