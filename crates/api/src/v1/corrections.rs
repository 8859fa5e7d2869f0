//! `POST /v1/subscriptions/ID/correct`.

use actix_web::HttpRequest;
use subgate_domain::input::Fields;
use subgate_domain::{Actor, Correction, Status, Subscription};
use subgate_worker::CorrectError;

use super::{JsonResult, found};
use crate::contracts::NewCorrection;
use crate::input::{Body, MAX_NOTE_CHARS, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Set the status that the provider's records show
///
/// The status may be a lower one. The provider is not called.
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/correct", tag = "subscriptions",
    request_body = NewCorrection,
    responses(
        (status = 200, description = "The subscription", body = Subscription),
        (status = 409, description = "`wrong_state`: a call about it is in flight, it needs a `provider_id`, or another has that id"),
    ),
)]
pub(crate) async fn correct(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    let id = segment(&request, "subscription")?;
    found(worker.correct(id, body.read(read)?, Actor::Api).await?, "subscription")
}

/// The statuses that a person can set.
pub(crate) fn statuses() -> Vec<&'static str> {
    Status::ALL.iter().filter(|status| **status >= Status::Pending).map(|it| it.as_str()).collect()
}

pub(crate) fn read(fields: &Fields<'_>) -> Option<Correction> {
    let status = fields.get("status").required().one_of(&statuses());
    // The audit log keeps it.
    fields.get("note").required().text(MAX_NOTE_CHARS);
    let provider_id = fields.get("provider_id").exact().parse();
    Some(Correction { status: status?.parse().ok()?, provider_id })
}

impl From<CorrectError> for Problem {
    fn from(error: CorrectError) -> Self {
        let detail = error.to_string();
        match error {
            CorrectError::Refused(_, subscription) => {
                Self::new(Code::WrongState, detail).about(*subscription)
            }
            CorrectError::Store(error) => error.into(),
        }
    }
}
