//! `PATCH /v1/subscriptions/ID`.

use actix_web::HttpRequest;
use subgate_domain::input::Fields;
use subgate_domain::{Actor, Subscription, SubscriptionUpdate};
use subgate_worker::UpdateError;

use super::{JsonResult, found};
use crate::contracts::SubscriptionPatch;
use crate::input::{Body, MAX_NOTE_CHARS, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Change the customer's details, the metadata or the plan's name
///
/// The provider is not called. Later charges have the new details.
#[utoipa::path(patch, path = "/v1/subscriptions/{subscription}", operation_id = "update_subscription", tag = "subscriptions",
    request_body = SubscriptionPatch,
    responses(
        (status = 200, description = "The subscription", body = Subscription),
        (status = 409, description = "`wrong_state`: it is erased, its create has no answer yet, or it would have too much metadata"),
    ),
)]
pub(crate) async fn update(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    let id = segment(&request, "subscription")?;
    found(worker.update_subscription(id, body.read(read)?, Actor::Api).await?, "subscription")
}

pub(crate) fn read(fields: &Fields<'_>) -> Option<SubscriptionUpdate> {
    // The audit log keeps it.
    fields.get("note").text(MAX_NOTE_CHARS);
    SubscriptionUpdate::read(fields)
}

impl From<UpdateError> for Problem {
    fn from(error: UpdateError) -> Self {
        let detail = error.to_string();
        match error {
            UpdateError::Refused(_, unchanged) => {
                Self::new(Code::WrongState, detail).about(*unchanged)
            }
            UpdateError::Store(error) => error.into(),
        }
    }
}
