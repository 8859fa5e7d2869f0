//! Reading subscriptions.

use actix_web::HttpRequest;
use actix_web::web::Json;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{AccountName, Action, InvalidPhone, Phone, ProviderId, Status, Subscription};
use subgate_store::{Page, SubscriptionFilter};
use subgate_worker::Worker;

use super::{JsonResult, found};
use crate::contracts::{Limit, PageParameters};
use crate::input::{limit, paging, query, segment};
use crate::state::Gateway;

pub(crate) fn filter(fields: &Fields<'_>, worker: &Worker) -> SubscriptionFilter {
    SubscriptionFilter {
        account: fields.get("account").parse(),
        status: fields.get("status").parse(),
        phones: phones(&fields.get("phone"), worker),
        provider_id: fields.get("provider_id").text(ProviderId::MAX_CHARS),
        reference: fields.get("reference").text(ProviderId::MAX_CHARS),
        attention: fields.get("attention").boolean().unwrap_or(false),
    }
}

pub(crate) fn phones(field: &Field<'_>, worker: &Worker) -> Option<Vec<Phone>> {
    field.with(|text| {
        Some(worker.phone_readings(text))
            .filter(|readings| !readings.is_empty())
            .ok_or(InvalidPhone::NotANumber)
    })
}

/// List subscriptions, newest first
#[utoipa::path(get, path = "/v1/subscriptions", operation_id = "list_subscriptions", tag = "subscriptions",
    params(
        ("account" = Option<AccountName>, Query),
        ("status" = Option<Status>, Query),
        ("phone" = Option<String>, Query, description = "In any spelling."),
        ("provider_id" = Option<String>, Query),
        ("reference" = Option<String>, Query),
        ("attention" = Option<bool>, Query, description = "`true` leaves only those that need attention."),
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = Page<Subscription>)),
)]
pub(crate) async fn list(gateway: Gateway, request: HttpRequest) -> JsonResult<Page<Subscription>> {
    let (filter, paging) =
        query(&request, |fields| Some((filter(fields, &gateway), paging(fields))))?;
    Ok(Json(gateway.store().read().await?.subscriptions(&filter, paging).await?))
}

/// Read a subscription
#[utoipa::path(get, path = "/v1/subscriptions/{subscription}", operation_id = "show_subscription", tag = "subscriptions",
    responses((status = 200, description = "The subscription", body = Subscription)),
)]
pub(crate) async fn show(gateway: Gateway, request: HttpRequest) -> JsonResult<Subscription> {
    found(gateway.subscription(segment(&request, "subscription")?).await?, "subscription")
}

/// List what was done to a subscription, newest first
#[utoipa::path(get, path = "/v1/subscriptions/{subscription}/actions", operation_id = "list_actions", tag = "subscriptions",
    params(Limit),
    responses((status = 200, description = "The newest actions", body = Page<Action>)),
)]
pub(crate) async fn actions(gateway: Gateway, request: HttpRequest) -> JsonResult<Page<Action>> {
    let (id, limit) =
        (segment(&request, "subscription")?, query(&request, |fields| Some(limit(fields)))?);
    found(gateway.subscription(id).await?, "subscription")?;
    Ok(Json(Page::whole(gateway.store().read().await?.actions(id, limit).await?)))
}
