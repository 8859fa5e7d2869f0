//! `POST /v1/triggers`.

use actix_web::web::Json;
use subgate_domain::input::{Fault, Field};
use subgate_domain::{Phone, Status, read_metadata};
use subgate_worker::{Trigger, TriggerError, Triggered};

use super::JsonResult;
use crate::contracts::NewTrigger;
use crate::input::Body;
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Simulate a webhook, for testing an integration
///
/// An account with `allow_triggers = false` answers 403.
#[utoipa::path(post, path = "/v1/triggers", tag = "deliveries", request_body = NewTrigger, responses(
    (status = 200, description = "The delivery, which is recorded as triggered, and its subscription", body = Triggered),
))]
pub(crate) async fn trigger(worker: ReadyWorker, body: Body) -> JsonResult<Triggered> {
    let (account, trigger) = body.read(|fields| {
        let account = worker.named_account(&fields.get("account").required());
        let status = reported_status(&fields.get("status").required());
        let country = account.and_then(|account| account.rules().country);
        let phone = fields.get("phone").with(|text| Phone::parse(text, country));
        let metadata = read_metadata(&fields.get("metadata"));
        // The clock makes an id that looks real to every provider, and that none has given out.
        let provider_id = fields
            .get("provider_id")
            .exact()
            .parse()
            .or_else(|| jiff::Timestamp::now().as_microsecond().to_string().parse().ok());
        Some((account?, Trigger { status: status?, provider_id: provider_id?, phone, metadata }))
    })?;
    Ok(Json(worker.trigger(account, trigger).await?))
}

fn reported_status(field: &Field<'_>) -> Option<Status> {
    let words: Vec<_> = Status::REPORTED.iter().map(|status| status.as_str()).collect();
    field.one_of(&words)?.parse().ok()
}

impl From<TriggerError> for Problem {
    fn from(error: TriggerError) -> Self {
        match error {
            TriggerError::NoSuchStatus(_) => {
                vec![Fault::new("status", format_args!("cannot be triggered: {error}"))].into()
            }
            TriggerError::NotAllowed(_) => Self::new(Code::Forbidden, error),
            TriggerError::Store(error) => error.into(),
        }
    }
}
