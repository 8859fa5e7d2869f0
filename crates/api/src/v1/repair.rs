//! Listing and repairing what is stuck: dead letters, failing tasks and failing pushes.

use actix_web::web::Json;
use actix_web::{HttpRequest, HttpResponse};
use serde::Serialize;
use subgate_domain::AccountName;
use subgate_domain::input::Fields;
use subgate_store::{FailingPush, FailingTask, Page};
use subgate_worker::{DeadLetterError, DeadLetterSummary, SinkState};
use utoipa::ToSchema;

use super::JsonResult;
use crate::contracts::{Batch, Limit, TaskKey};
use crate::input::{Body, limit, query, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

const MAX_KEY_CHARS: usize = 512;

#[derive(Serialize, ToSchema)]
pub(crate) struct Count {
    count: u64,
}

fn only_limit(fields: &Fields<'_>) -> Option<usize> {
    Some(limit(fields))
}

fn task_key(fields: &Fields<'_>) -> Option<String> {
    fields.get("key").required().text(MAX_KEY_CHARS)
}

fn done(found: bool, what: &str) -> Result<HttpResponse, Problem> {
    if found { Ok(HttpResponse::NoContent().finish()) } else { Err(Problem::not_found(what)) }
}

/// List the oldest dead letters
#[utoipa::path(get, path = "/v1/dead-letters", tag = "repair", params(Limit),
    responses((status = 200, description = "They stay in the queue", body = Page<DeadLetterSummary>), (status = 422, description = "`not_supported`: there is no broker")))]
pub(crate) async fn dead_letters(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<Page<DeadLetterSummary>> {
    Ok(Json(Page::whole(worker.dead_letters(query(&request, only_limit)?).await?)))
}

/// Return the oldest dead letters to the queues that they came from
#[utoipa::path(post, path = "/v1/dead-letters/redrive", tag = "repair", request_body = Option<Batch>,
    responses((status = 200, description = "How many", body = Count), (status = 422, description = "`not_supported`: there is no broker")))]
pub(crate) async fn redrive(worker: ReadyWorker, body: Body) -> JsonResult<Count> {
    Ok(Json(Count { count: worker.redrive_dead_letters(body.read(only_limit)?).await? as u64 }))
}

/// Delete the oldest dead letters permanently
#[utoipa::path(post, path = "/v1/dead-letters/discard", tag = "repair", request_body = Option<Batch>,
    responses((status = 200, description = "How many", body = Count), (status = 422, description = "`not_supported`: there is no broker")))]
pub(crate) async fn discard(worker: ReadyWorker, body: Body) -> JsonResult<Count> {
    Ok(Json(Count { count: worker.discard_dead_letters(body.read(only_limit)?).await? as u64 }))
}

/// List the tasks whose last attempt failed
#[utoipa::path(get, path = "/v1/tasks", tag = "repair", params(Limit),
    responses((status = 200, description = "The tasks", body = Page<FailingTask>)))]
pub(crate) async fn failing_tasks(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<Page<FailingTask>> {
    let limit = query(&request, only_limit)?;
    Ok(Json(Page::whole(worker.store().read().await?.failing_tasks(limit).await?)))
}

/// Run a failing task now
#[utoipa::path(post, path = "/v1/tasks/retry", tag = "repair", request_body = TaskKey,
    responses((status = 204, description = "It is due"), (status = 404, description = "`not_found`: no failing task has this key")))]
pub(crate) async fn retry_task(worker: ReadyWorker, body: Body) -> Result<HttpResponse, Problem> {
    done(worker.retry_task(&body.read(task_key)?).await?, "failing task")
}

/// Drop a task that has been given up
#[utoipa::path(post, path = "/v1/tasks/discard", tag = "repair", request_body = TaskKey,
    responses((status = 204, description = "It is gone"), (status = 404, description = "`not_found`: no such task has been given up")))]
pub(crate) async fn discard_task(worker: ReadyWorker, body: Body) -> Result<HttpResponse, Problem> {
    done(worker.discard_task(&body.read(task_key)?).await?, "task that has been given up")
}

/// List the events that a sink has refused or not answered
#[utoipa::path(get, path = "/v1/pushes", tag = "repair", params(Limit),
    responses((status = 200, description = "Oldest first", body = Page<FailingPush>)))]
pub(crate) async fn failing_pushes(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<Page<FailingPush>> {
    let limit = query(&request, only_limit)?;
    Ok(Json(Page::whole(worker.store().read().await?.failing_pushes(limit).await?)))
}

/// List the sinks, each with its backlog and any pause
#[utoipa::path(get, path = "/v1/sinks", operation_id = "list_sinks", tag = "repair",
    responses((status = 200, description = "Every configured sink", body = Page<SinkState>)))]
pub(crate) async fn sinks(worker: ReadyWorker) -> JsonResult<Page<SinkState>> {
    Ok(Json(Page::whole(worker.sink_states().await?)))
}

/// End a sink's pause, and try its failing pushes now
#[utoipa::path(post, path = "/v1/sinks/{sink}/retry", tag = "repair",
    responses((status = 200, description = "How many", body = Count)))]
pub(crate) async fn retry_sink(worker: ReadyWorker, request: HttpRequest) -> JsonResult<Count> {
    let sink: AccountName = segment(&request, "sink")?;
    done(worker.has_sink(sink.as_str()), "sink")?;
    Ok(Json(Count { count: worker.retry_sink(sink.as_str()).await? }))
}

/// Skip one push, so that its subscription's later events can be sent
#[utoipa::path(delete, path = "/v1/sinks/{sink}/pushes/{push}", tag = "repair",
    responses((status = 204, description = "It is gone")))]
pub(crate) async fn skip_push(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let sink: AccountName = segment(&request, "sink")?;
    done(worker.skip_push(sink.as_str(), segment(&request, "push")?).await?, "push")
}

/// Drop the waiting events of a sink that was removed from the configuration
#[utoipa::path(delete, path = "/v1/sinks/{sink}", tag = "repair",
    responses((status = 204, description = "Its events can now be pruned")))]
pub(crate) async fn forget_sink(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let sink: AccountName = segment(&request, "sink")?;
    done(
        worker.forget_outlet(Some(sink.as_str())).await?,
        "sink that was removed from the configuration",
    )
}

/// Drop the waiting events of the exchange, after the broker was removed from the configuration
#[utoipa::path(delete, path = "/v1/relay", tag = "repair",
    responses((status = 204, description = "Its events can now be pruned"), (status = 404, description = "`not_found`: the broker is still configured, or never was")))]
pub(crate) async fn forget_relay(worker: ReadyWorker) -> Result<HttpResponse, Problem> {
    done(worker.forget_outlet(None).await?, "relay whose broker was removed from the configuration")
}

impl From<DeadLetterError> for Problem {
    fn from(error: DeadLetterError) -> Self {
        match error {
            DeadLetterError::NoBroker => Self::new(Code::NotSupported, error),
            DeadLetterError::Broker(_) => Self::new(Code::Unavailable, error),
        }
    }
}
