//! A subscription's schedule, and the lists of all schedules.

use actix_web::HttpRequest;
use actix_web::web::Json;
use subgate_domain::input::Fields;
use subgate_domain::{
    AccountName, Actor, Period, PeriodPosition, ScheduleAction, ScheduleRefusal, ScheduleStatus,
    Subscription,
};
use subgate_store::Page;
use subgate_worker::{DueTotal, ResumedSchedules, ScheduleError};

use super::filters::{self, FilteredPage};
use super::{JsonResult, found};
use crate::contracts::{
    ImportedSchedules, Note, PageParameters, ScheduleChange, ScheduleReplacement, ScheduleRetry,
    Waiver,
};
use crate::input::{Body, MAX_NOTE_CHARS, paging, query, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

const DEFAULT_DAYS: u16 = 7;
const MAX_DAYS: u16 = 366;
const MAX_WAIVED_PERIODS: u32 = 36;

/// Start a schedule, or replace all its terms from its next period
#[utoipa::path(put, path = "/v1/subscriptions/{subscription}/schedule", operation_id = "set_schedule", tag = "schedules",
    request_body = ScheduleReplacement,
    responses(
        (status = 200, description = "The subscription, with its schedule. Its `warnings` name each term that was dropped or reset because it was left out.", body = Subscription),
        (status = 409, description = "`wrong_state`: the subscription is not active, or is stopped"),
        (status = 422, description = "`not_supported`: charges are off, or the provider makes them itself"),
    ),
)]
pub(crate) async fn set(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    let id = segment(&request, "subscription")?;
    let reader = found(worker.terms_reader(id).await?, "subscription")?;
    let (terms, warnings) = body.read(|fields| {
        fields.get("note").text(MAX_NOTE_CHARS);
        reader.read_replacement(fields)
    })?;
    let mut answer = found(worker.set_schedule(id, terms, Actor::Api).await?, "subscription")?;
    answer.warnings.extend(warnings);
    Ok(answer)
}

/// Change some of a schedule's terms, and keep the rest
#[utoipa::path(patch, path = "/v1/subscriptions/{subscription}/schedule", operation_id = "change_schedule", tag = "schedules",
    request_body = ScheduleChange,
    responses(
        (status = 200, description = "The subscription, with its schedule", body = Subscription),
        (status = 409, description = "`wrong_state`: it has no schedule, or that has ended"),
        (status = 422, description = "`not_supported`: charges are off, or the provider makes them itself"),
    ),
)]
pub(crate) async fn change(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    let id = segment(&request, "subscription")?;
    let reader = found(worker.terms_reader(id).await?, "subscription")?;
    reader.require_schedule()?;
    let change = body.read(|fields| {
        fields.get("note").text(MAX_NOTE_CHARS);
        reader.read_change(fields)
    })?;
    found(worker.patch_schedule(id, change, Actor::Api).await?, "subscription")
}

/// Make the period that is owed free, or else the next ones
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/schedule/waive", operation_id = "waive_periods", tag = "schedules", request_body = Waiver, responses(
    (status = 200, description = "The subscription, with its schedule", body = Subscription),
    (status = 409, description = "`wrong_state`: it has no schedule or no period left, or a payment has not settled"),
))]
pub(crate) async fn waive(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    let id = segment(&request, "subscription")?;
    let count = body.read(read_waiver)?;
    found(worker.waive_periods(id, count, Actor::Api).await?, "subscription")
}

/// List a subscription's periods, newest first
#[utoipa::path(get, path = "/v1/subscriptions/{subscription}/periods", operation_id = "list_periods", tag = "schedules",
    params(PageParameters),
    responses((status = 200, description = "One page", body = Page<Period>)),
)]
pub(crate) async fn periods(worker: ReadyWorker, request: HttpRequest) -> JsonResult<Page<Period>> {
    let id = segment(&request, "subscription")?;
    let paging = query(&request, |fields| Some(paging::<PeriodPosition>(fields)))?;
    found(worker.store().read().await?.periods(id, paging).await?, "subscription")
}

/// End a schedule
#[utoipa::path(delete, path = "/v1/subscriptions/{subscription}/schedule", operation_id = "end_schedule", tag = "schedules", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription, with its schedule `ended`", body = Subscription),
    (status = 409, description = "`wrong_state`: it has no schedule"),
))]
pub(crate) async fn end(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note()?;
    act(&worker, &request, ScheduleAction::End).await
}

/// Pause a schedule
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/schedule/pause", operation_id = "pause_schedule", tag = "schedules", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription, with its schedule `paused`", body = Subscription),
    (status = 409, description = "`wrong_state`: it has no schedule, or that has ended"),
))]
pub(crate) async fn pause(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note()?;
    act(&worker, &request, ScheduleAction::Pause).await
}

/// Resume a paused schedule, or let an unpaid one go on without its declined period
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/schedule/resume", operation_id = "resume_schedule", tag = "schedules", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription, with its schedule", body = Subscription),
    (status = 409, description = "`wrong_state`: it has no schedule, or that has ended"),
))]
pub(crate) async fn resume(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note()?;
    act(&worker, &request, ScheduleAction::Resume).await
}

/// Charge the current period of a past due or unpaid schedule now
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/schedule/retry", operation_id = "retry_schedule", tag = "schedules", request_body = Option<ScheduleRetry>, responses(
    (status = 200, description = "The subscription, with its charge due now. The result comes as events.", body = Subscription),
    (status = 409, description = "`wrong_state`: nothing was declined, or a payment has not settled"),
))]
pub(crate) async fn retry(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    act(&worker, &request, body.read(read_retry)?).await
}

pub(crate) fn read_retry(fields: &Fields<'_>) -> Option<ScheduleAction> {
    fields.get("note").text(MAX_NOTE_CHARS);
    let restart = fields.get("restart").boolean().unwrap_or(false);
    Some(if restart { ScheduleAction::Restart } else { ScheduleAction::Retry })
}

/// How many periods.
pub(crate) fn read_waiver(fields: &Fields<'_>) -> Option<u32> {
    fields.get("note").required().text(MAX_NOTE_CHARS);
    Some(fields.get("periods").integer(1..=MAX_WAIVED_PERIODS).unwrap_or(1))
}

async fn act(
    worker: &ReadyWorker,
    request: &HttpRequest,
    action: ScheduleAction,
) -> JsonResult<Subscription> {
    let id = segment(request, "subscription")?;
    found(worker.act_on_schedule(id, action, Actor::Api).await?, "subscription")
}

/// List the subscriptions that have a schedule, newest first
#[utoipa::path(get, path = "/v1/schedules", operation_id = "list_schedules", tag = "schedules",
    params(
        ("account" = Option<AccountName>, Query),
        ("status" = Option<ScheduleStatus>, Query, description = "The schedule's status."),
        PageParameters,
    ),
    responses((status = 200, description = "One page", body = FilteredPage<Subscription>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<Subscription>> {
    let (account, status, paging, warnings) = query(&request, |fields| {
        let account = filters::account(&fields.get("account"), &worker);
        let status: Option<ScheduleStatus> = fields.get("status").parse();
        Some((account, status, paging(fields), filters::warnings(fields)))
    })?;
    let statuses = status.as_ref().map_or(ScheduleStatus::ALL, std::slice::from_ref);
    let mut reader = worker.store().read().await?;
    let page = reader.scheduled_subscriptions(account.as_ref(), statuses, paging).await?;
    Ok(Json(FilteredPage::new(page, warnings)))
}

/// Preview what schedules will charge, by account and currency
#[utoipa::path(get, path = "/v1/schedules/due", operation_id = "preview_schedules", tag = "schedules",
    params(
        ("days" = Option<u16>, Query, description = "From 1 to 366, and by default 7. Today is the first."),
        ("imported" = Option<bool>, Query, description = "Previews the schedules that are paused since their import, as if they were resumed now."),
        ("account" = Option<AccountName>, Query),
    ),
    responses((status = 200, description = "The totals, if nothing is declined", body = FilteredPage<DueTotal>)),
)]
pub(crate) async fn due(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<DueTotal>> {
    let (account, days, imported, mut warnings) = query(&request, |fields| {
        let account = filters::account(&fields.get("account"), &worker);
        let days = fields.get("days").integer(1..=MAX_DAYS).unwrap_or(DEFAULT_DAYS);
        let imported = fields.get("imported").boolean().unwrap_or(false);
        Some((account, days, imported, filters::warnings(fields)))
    })?;
    let (totals, more) = worker.preview_schedules(account.as_ref(), days, imported).await?;
    warnings.extend(more);
    Ok(Json(FilteredPage::new(Page::whole(totals), warnings)))
}

/// Resume a batch of the schedules that an import made
#[utoipa::path(post, path = "/v1/schedules/resume", operation_id = "resume_imported_schedules", tag = "schedules",
    request_body = ImportedSchedules,
    responses((status = 200, description = "How many were resumed, and which periods they skip", body = ResumedSchedules)),
)]
pub(crate) async fn resume_imported(
    worker: ReadyWorker,
    body: Body,
) -> JsonResult<ResumedSchedules> {
    let account = body.read(|fields| {
        let imported = fields.get("imported").required();
        if imported.boolean() == Some(false) {
            imported.refuse::<()>("must be true: other schedules are resumed one at a time");
        }
        Some(worker.named_account(&fields.get("account").required())?.name().clone())
    })?;
    Ok(Json(worker.resume_imported(&account, Actor::Api).await?))
}

impl From<ScheduleError> for Problem {
    fn from(error: ScheduleError) -> Self {
        match error {
            ScheduleError::Refused(ScheduleRefusal::NotChargeable(why), _) => {
                Self::new(Code::NotSupported, why)
            }
            ScheduleError::Refused(why, subscription) => match why.fault() {
                Some(fault) => vec![fault].into(),
                None => Self::new(Code::WrongState, why).about(*subscription),
            },
            ScheduleError::NotSupported(error) => error.into(),
            ScheduleError::Store(error) => error.into(),
        }
    }
}
