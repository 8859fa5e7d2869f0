//! Reading subscriptions.

use actix_web::http::header::{ETag, EntityTag};
use actix_web::web::Json;
use actix_web::{HttpRequest, Responder};
use subgate_domain::input::{Field, Fields};
use subgate_domain::{Action, InvalidPhone, Phone, ProviderId, Subscription};
use subgate_store::{Page, SubscriptionFilter};
use subgate_worker::Worker;

use super::filters::{self, FilteredPage};
use super::{JsonResult, found, search};
use crate::contracts::{Limit, PageParameters, PeriodParameters, SubscriptionFilters};
use crate::input::{limit, paging, query, segment};
use crate::problem::Problem;
use crate::state::ReadyWorker;

pub(crate) fn filter(fields: &Fields<'_>, worker: &Worker) -> SubscriptionFilter {
    let account = filters::account(&fields.get("account"), worker);
    SubscriptionFilter {
        period: filters::period(fields, account.as_ref(), worker),
        account,
        status: fields.get("status").parse(),
        phones: phones(&fields.get("phone")),
        provider_id: fields.get("provider_id").exact().text(ProviderId::MAX_CHARS),
        reference: fields.get("reference").exact().text(ProviderId::MAX_CHARS),
        customer: search::read(fields),
        attention: fields.get("attention").boolean().unwrap_or(false),
    }
}

pub(crate) fn phones(field: &Field<'_>) -> Option<Vec<Phone>> {
    field.with(|text| {
        Some(Phone::readings_anywhere(text))
            .filter(|readings| !readings.is_empty())
            .ok_or(InvalidPhone::NotANumber)
    })
}

/// List subscriptions, newest first
#[utoipa::path(get, path = "/v1/subscriptions", operation_id = "list_subscriptions", tag = "subscriptions",
    params(
        SubscriptionFilters, PeriodParameters,
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = FilteredPage<Subscription>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<Subscription>> {
    let (filter, paging, mut warnings) = query(&request, |fields| {
        Some((filter(fields, &worker), paging(fields), filters::warnings(fields)))
    })?;
    let mut reader = worker.store().read().await?;
    warnings.extend(search::warning(&filter.customer, &mut reader).await?);
    let page = reader.subscriptions(&filter, paging).await?;
    Ok(Json(FilteredPage::new(page, warnings)))
}

/// Read a subscription
#[utoipa::path(get, path = "/v1/subscriptions/{subscription}", operation_id = "show_subscription", tag = "subscriptions",
    responses((status = 200, description = "The subscription", body = Subscription)),
)]
pub(crate) async fn show(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<impl Responder, Problem> {
    let shown =
        found(worker.subscription(segment(&request, "subscription")?).await?, "subscription")?;
    let tag = EntityTag::new_strong(shown.revision.to_string());
    Ok(shown.customize().insert_header(ETag(tag)))
}

/// List what was done to a subscription, newest first
#[utoipa::path(get, path = "/v1/subscriptions/{subscription}/actions", operation_id = "list_actions", tag = "subscriptions",
    params(Limit),
    responses((status = 200, description = "The newest actions", body = Page<Action>)),
)]
pub(crate) async fn actions(worker: ReadyWorker, request: HttpRequest) -> JsonResult<Page<Action>> {
    let (id, limit) =
        (segment(&request, "subscription")?, query(&request, |fields| Some(limit(fields)))?);
    found(worker.subscription(id).await?, "subscription")?;
    Ok(Json(Page::whole(worker.store().read().await?.actions(id, limit).await?)))
}
