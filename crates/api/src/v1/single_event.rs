//! Reading one event, and sending it to a sink again.

use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::input::Fault;
use subgate_domain::{AccountName, Event};
use subgate_worker::ResendError;
use utoipa::ToSchema;

use crate::input::{Body, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Resend {
    #[schema(value_type = String)]
    sink: AccountName,
}

/// Read an event
#[utoipa::path(get, path = "/v1/events/{event}", operation_id = "show_event", tag = "events",
    responses((status = 200, description = "The event, as it was sent", body = Event)),
)]
pub(crate) async fn show(
    worker: ReadyWorker,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let event = worker.store().read().await?.event(segment(&request, "event")?).await?;
    let event = event.ok_or_else(|| Problem::not_found("event"))?;
    Ok(HttpResponse::Ok().content_type("application/json").body(event.json))
}

/// Send one event again, with its id, to a sink
#[utoipa::path(post, path = "/v1/events/{event}/resend", operation_id = "resend_event", tag = "events",
    request_body = Resend,
    responses(
        (status = 204, description = "It is on its way"),
        (status = 409, description = "`wrong_state`: it still waits for the sink, or the sink does not take its type"),
    ),
)]
pub(crate) async fn resend(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, Problem> {
    let id = segment(&request, "event")?;
    let Resend { sink } =
        body.read(|fields| Some(Resend { sink: fields.get("sink").required().parse()? }))?;
    worker.resend_event(id, sink.as_str()).await?;
    Ok(HttpResponse::NoContent().finish())
}

impl From<ResendError> for Problem {
    fn from(error: ResendError) -> Self {
        match error {
            ResendError::NoSuchEvent => Self::new(Code::NotFound, error),
            ResendError::NoSuchSink => {
                vec![Fault::new("sink", "is not in the configuration")].into()
            }
            ResendError::NotWanted | ResendError::StillOwed => Self::new(Code::WrongState, error),
            ResendError::Store(error) => error.into(),
        }
    }
}
