//! Refresh, release and dismiss. Each returns the subscription.

use actix_web::HttpRequest;
use subgate_domain::{Actor, Subscription};
use subgate_worker::{RefreshError, ReleaseError};

use super::{JsonResult, found};
use crate::contracts::Note;
use crate::input::{Body, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Ask the provider for the status now
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/refresh", tag = "subscriptions", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription after the provider's answer", body = Subscription),
    (status = 409, description = "`wrong_state`: it has no provider id"),
    (status = 422, description = "`not_supported` or `provider_rejected`"),
    (status = 502, description = "`provider_unavailable` or `provider_misconfigured`"),
    (status = 503, description = "`busy`"),
))]
pub(crate) async fn refresh(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note_leniently()?;
    found(worker.refresh(segment(&request, "subscription")?, Actor::Api).await?, "subscription")
}

/// Stop waiting for an open request, and stop holding its number
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/release", tag = "subscriptions", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription: `abandoned`, or as it was if it was not open", body = Subscription),
    (status = 409, description = "`wrong_state`: its create is in flight"),
))]
pub(crate) async fn release(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note_leniently()?;
    found(worker.release(segment(&request, "subscription")?, Actor::Api).await?, "subscription")
}

/// Clear `attention`
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/dismiss", tag = "subscriptions", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription", body = Subscription),
))]
pub(crate) async fn dismiss(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note_leniently()?;
    found(worker.dismiss(segment(&request, "subscription")?, Actor::Api).await?, "subscription")
}

impl From<RefreshError> for Problem {
    fn from(error: RefreshError) -> Self {
        let detail = error.to_string();
        match error {
            RefreshError::NoProviderId(subscription) => {
                Self::new(Code::WrongState, detail).about(*subscription)
            }
            RefreshError::Call(failure, subscription) => {
                Self::new(failure.kind.into(), detail).about(*subscription).quoting(failure.error)
            }
            RefreshError::NotSupported(error) => error.into(),
            RefreshError::Busy(error) => error.into(),
            RefreshError::Store(error) => error.into(),
        }
    }
}

impl From<ReleaseError> for Problem {
    fn from(error: ReleaseError) -> Self {
        match error {
            ReleaseError::InFlight(_) => Self::new(Code::WrongState, error),
            ReleaseError::Store(error) => error.into(),
        }
    }
}
