//! Reading the record of calls to providers.

use actix_web::HttpRequest;
use actix_web::web::Json;
use subgate_domain::{AccountName, CallRecord, CallResult, PaymentId, SubscriptionId, Warning};
use subgate_store::CallFilter;

use super::filters::{self, FilteredPage, filled};
use super::{JsonResult, found};
use crate::contracts::{PageParameters, PeriodParameters};
use crate::input::{paging, query, segment};
use crate::state::ReadyWorker;

/// List the recorded calls to providers, newest first
#[utoipa::path(get, path = "/v1/calls", operation_id = "list_calls", tag = "calls",
    params(
        ("account" = Option<AccountName>, Query),
        ("subscription" = Option<SubscriptionId>, Query),
        ("payment" = Option<PaymentId>, Query),
        ("result" = Option<CallResult>, Query),
        PeriodParameters,
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = FilteredPage<CallRecord>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<CallRecord>> {
    let (filter, paging, mut warnings) = query(&request, |fields| {
        let account = filters::account(&filled(fields.get("account")), &worker);
        let filter = CallFilter {
            subscription: filled(fields.get("subscription")).parse(),
            payment: filled(fields.get("payment")).parse(),
            result: filled(fields.get("result")).parse(),
            period: filters::period(fields, account.as_ref(), &worker),
            account,
        };
        Some((filter, paging(fields), filters::warnings(fields)))
    })?;
    let page = worker.store().read().await?.calls(&filter, paging).await?;
    if let Some(id) = filter.payment.filter(|_| page.data.is_empty())
        && worker.payment(id).await?.is_none()
    {
        warnings.push(Warning::new("payment", "names no payment"));
    }
    let page = FilteredPage::new(page, warnings);
    Ok(Json(page.check_subscription(filter.subscription, &worker).await?))
}

/// Read a recorded call
#[utoipa::path(get, path = "/v1/calls/{call}", operation_id = "show_call", tag = "calls",
    responses((status = 200, description = "The call", body = CallRecord)),
)]
pub(crate) async fn show(worker: ReadyWorker, request: HttpRequest) -> JsonResult<CallRecord> {
    let id = segment(&request, "call")?;
    found(worker.store().read().await?.call(id).await?, "call")
}
