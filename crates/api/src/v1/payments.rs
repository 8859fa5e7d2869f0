//! Reading payments.

use actix_web::HttpRequest;
use actix_web::web::Json;
use subgate_domain::{AccountName, Payment, SubscriptionId};
use subgate_store::{Page, PaymentFilter};

use super::JsonResult;
use crate::contracts::PageParameters;
use crate::input::{paging, query};
use crate::state::Gateway;

/// List payments, newest first
#[utoipa::path(get, path = "/v1/payments", operation_id = "list_payments", tag = "payments",
    params(("account" = Option<AccountName>, Query), ("subscription" = Option<SubscriptionId>, Query), PageParameters),
    responses((status = 200, description = "One page", body = Page<Payment>)),
)]
pub(crate) async fn list(gateway: Gateway, request: HttpRequest) -> JsonResult<Page<Payment>> {
    let (filter, paging) = query(&request, |fields| {
        let filter = PaymentFilter {
            account: fields.get("account").parse(),
            subscription: fields.get("subscription").parse(),
        };
        Some((filter, paging(fields)))
    })?;
    Ok(Json(gateway.store().read().await?.payments(&filter, paging).await?))
}
