//! Reading and replaying deliveries.

use actix_web::HttpRequest;
use actix_web::web::Json;
use data_encoding::BASE64;
use serde::Serialize;
use subgate_domain::input::{Fields, decode};
use subgate_domain::{AccountName, MaskedText, Outcome, SubscriptionId};
use subgate_store::{DeliveryFilter, DeliverySummary, KeptDelivery};
use subgate_worker::{DismissDeliveryError, ReplayError, Replayed, Worker};
use utoipa::ToSchema;

use super::filters::{self, FilteredPage};
use super::{JsonResult, found};
use crate::contracts::{DeliveryReplay, Note, PageParameters};
use crate::input::{Body, paging, query, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

#[derive(Serialize, ToSchema)]
pub(crate) struct Delivery {
    #[serde(flatten)]
    summary: DeliverySummary,
    /// The body as text. Null once erased.
    #[schema(required)]
    body: Option<String>,
    /// The exact bytes.
    #[schema(required)]
    body_base64: Option<String>,
    /// The body with `***` for credentials and signatures, and a signed token decoded. Null also
    /// if its account is no longer configured.
    #[schema(required)]
    body_masked: Option<MaskedText>,
}

impl Delivery {
    fn new(KeptDelivery { summary, body }: KeptDelivery, worker: &Worker) -> Self {
        let text = body.as_deref().map(|body| decode(body).into_owned());
        let account = worker.accounts().get(summary.account.as_str());
        let body_masked = account.zip(text.as_ref()).map(|(it, text)| it.mask_webhook(text));
        let body_base64 = body.map(|body| BASE64.encode(&body));
        Self { summary, body: text, body_base64, body_masked }
    }
}

pub(crate) fn filter(fields: &Fields<'_>, worker: &Worker) -> DeliveryFilter {
    let account = filters::account(&fields.get("account"), worker);
    DeliveryFilter {
        subscription: fields.get("subscription").parse(),
        outcome: fields.get("outcome").parse(),
        since: filters::moment(&fields.get("since"), account.as_ref(), worker),
        account,
    }
}

fn dry_run(fields: &Fields<'_>) -> bool {
    fields.get("dry_run").boolean().unwrap_or(false)
}

/// List deliveries, newest first, without their bodies
#[utoipa::path(get, path = "/v1/deliveries", operation_id = "list_deliveries", tag = "deliveries",
    params(
        ("account" = Option<AccountName>, Query),
        ("subscription" = Option<SubscriptionId>, Query),
        ("outcome" = Option<Outcome>, Query),
        ("since" = Option<String>, Query, description = "An RFC 3339 time, a date such as `2026-12-01`, or an age such as `1h`."),
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = FilteredPage<DeliverySummary>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<DeliverySummary>> {
    let (filter, paging, warnings) = query(&request, |fields| {
        Some((filter(fields, &worker), paging(fields), filters::warnings(fields)))
    })?;
    let page = worker.store().read().await?.deliveries(&filter, paging).await?;
    let page = FilteredPage::new(page, warnings);
    Ok(Json(page.check_subscription(filter.subscription, &worker).await?))
}

/// Read a delivery with its body
#[utoipa::path(get, path = "/v1/deliveries/{delivery}", operation_id = "show_delivery", tag = "deliveries",
    responses((status = 200, description = "The delivery", body = Delivery)),
)]
pub(crate) async fn show(worker: ReadyWorker, request: HttpRequest) -> JsonResult<Delivery> {
    let id = segment(&request, "delivery")?;
    let kept = worker.store().read().await?.delivery(id).await?;
    found(kept.map(|kept| Delivery::new(kept, &worker)), "delivery")
}

/// Read a delivery's bytes again, with today's code and settings
#[utoipa::path(post, path = "/v1/deliveries/{delivery}/replay", operation_id = "replay_delivery", tag = "deliveries",
    params(("dry_run" = Option<bool>, Query, description = "Says what would happen, and changes nothing.")),
    responses(
        (status = 200, description = "What it did", body = Replayed),
        (status = 409, description = "`wrong_state`: its body was erased"),
        (status = 422, description = "`not_supported`: its account is no longer configured"),
    ),
)]
pub(crate) async fn replay(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Replayed> {
    // A dry run that is asked for in the wrong place must not turn into a real one.
    let asked = |fields: &Fields<'_>| Some(dry_run(fields));
    let dry_run = query(&request, asked)? | body.read(asked)?;
    found(worker.replay(segment(&request, "delivery")?, dry_run).await?, "delivery")
}

/// Replay one page of the deliveries that match a filter
#[utoipa::path(post, path = "/v1/deliveries/replay", operation_id = "replay_deliveries", tag = "deliveries",
    request_body = Option<DeliveryReplay>,
    responses((status = 200, description = "What each did. Pass `next` as `after` to go on.", body = FilteredPage<Replayed>)),
)]
pub(crate) async fn replay_matching(
    worker: ReadyWorker,
    body: Body,
) -> JsonResult<FilteredPage<Replayed>> {
    let (filter, paging, dry_run, warnings) = body.read(|fields| {
        Some((filter(fields, &worker), paging(fields), dry_run(fields), filters::warnings(fields)))
    })?;
    let page = worker.replay_matching(&filter, paging, dry_run).await?;
    let page = FilteredPage::new(page, warnings);
    Ok(Json(page.check_subscription(filter.subscription, &worker).await?))
}

/// Mark a delivery that was not understood as `ignored`
#[utoipa::path(post, path = "/v1/deliveries/{delivery}/dismiss", operation_id = "dismiss_delivery", tag = "deliveries", request_body = Option<Note>,
    responses(
        (status = 200, description = "The delivery", body = DeliverySummary),
        (status = 409, description = "`wrong_state`: it is neither unrecognised nor unreadable"),
    ),
)]
pub(crate) async fn dismiss(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<DeliverySummary> {
    body.read_note()?;
    query(&request, |_| Some(()))?;
    found(worker.dismiss_delivery(segment(&request, "delivery")?).await?, "delivery")
}

impl From<DismissDeliveryError> for Problem {
    fn from(error: DismissDeliveryError) -> Self {
        match error {
            DismissDeliveryError::Understood(_) => Self::new(Code::WrongState, error),
            DismissDeliveryError::Store(error) => error.into(),
        }
    }
}

impl From<ReplayError> for Problem {
    fn from(error: ReplayError) -> Self {
        match error {
            ReplayError::Erased => Self::new(Code::WrongState, error),
            ReplayError::NotSupported(error) => error.into(),
            ReplayError::Store(error) => error.into(),
        }
    }
}
