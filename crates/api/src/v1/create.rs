//! `POST /v1/subscriptions`, and the same answers for creates that come by queue.

use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use subgate_domain::input::decode;
use subgate_domain::{Actor, Answer, Failure, FailureKind, Subscription};
use subgate_worker::{CreateError, CreateResult, Creation, Reply};

use crate::contracts::NewSubscription;
use crate::input::Body;
use crate::problem::{Code, PROBLEM_JSON, Problem};
use crate::state::ReadyWorker;

/// Create a subscription
///
/// The number is held before the provider is called, so it has at most one open request.
#[utoipa::path(post, path = "/v1/subscriptions", operation_id = "create_subscription", tag = "subscriptions",
    request_body = NewSubscription,
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255,
        description = "The same key and body make no second call, and get the first one's status.")),
    responses(
        (status = 201, description = "Created. Send the customer to `action_url`, if there is one.", body = Subscription),
        (status = 202, description = "The call may have reached the provider: its status is `unknown`.", body = Subscription),
        (status = 409, description = "`request_pending`, `already_active` or `reference_exists`"),
        (status = 422, description = "`not_supported`, `idempotency_conflict` or `provider_rejected`"),
        (status = 502, description = "`provider_unavailable` or `provider_misconfigured`"),
        (status = 503, description = "`busy`"),
    ),
)]
pub(crate) async fn create(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, Problem> {
    let key = idempotency_key(&request);
    let (status, subscription) = answer(worker.create(&body.0, key.as_deref(), Actor::Api).await)?;
    let location = format!("/v1/subscriptions/{}", subscription.id);
    Ok(HttpResponse::build(status).insert_header((LOCATION, location)).json(subscription))
}

pub(super) fn idempotency_key(request: &HttpRequest) -> Option<String> {
    request.headers().get("idempotency-key").map(|key| decode(key.as_bytes()).to_string())
}

pub fn command_reply(result: CreateResult) -> Reply {
    reply(answer(result))
}

pub(super) fn reply(answer: Result<(StatusCode, impl serde::Serialize), Problem>) -> Reply {
    let (status, content_type, body) = match answer {
        Ok((status, record)) => (status, "application/json", serde_json::to_vec(&record)),
        Err(problem) => (problem.status_code(), PROBLEM_JSON, serde_json::to_vec(&problem)),
    };
    Reply {
        status: status.as_u16(),
        content_type,
        body: body.expect("our types have only string keys"),
    }
}

fn answer(result: CreateResult) -> Result<(StatusCode, Subscription), Problem> {
    let Creation { answer, subscription } = result?;
    match answer {
        Answer::Created => Ok((StatusCode::CREATED, subscription)),
        Answer::Failed(FailureKind::Unknown) => Ok((StatusCode::ACCEPTED, subscription)),
        Answer::Failed(kind) => {
            let failure = Failure {
                kind,
                error: subscription.error.clone().unwrap_or_default(),
                retry_after: None,
            };
            Err(Problem::new(kind.into(), failure).about(subscription))
        }
    }
}

impl From<CreateError> for Problem {
    fn from(error: CreateError) -> Self {
        let detail = error.to_string();
        match error {
            CreateError::Invalid(faults) => faults.into(),
            CreateError::NumberHeld(holder) => {
                Self::new(Code::RequestPending, detail).about(*holder)
            }
            CreateError::ReferenceTaken(owner) => {
                Self::new(Code::ReferenceExists, detail).about(*owner)
            }
            CreateError::AlreadyActive(active) => {
                Self::new(Code::AlreadyActive, detail).about(*active)
            }
            CreateError::KeyReused => Self::new(Code::IdempotencyConflict, detail),
            CreateError::NotSupported(error) => error.into(),
            CreateError::Busy(error) => error.into(),
            CreateError::Store(error) => error.into(),
        }
    }
}
