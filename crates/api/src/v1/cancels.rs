//! Cancelling a subscription, now or on a later day.

use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::input::{Fault, Json, clip, decode};
use subgate_domain::{
    Actor, CancelDay, CancelRefusal, FailureKind, PlannedCancelRefusal, Subscription,
    SubscriptionId, Warning,
};
use subgate_worker::{CancelError, PlannedCancelError};

use super::{JsonResult, found};
use crate::contracts::{Cancellation, Note};
use crate::input::{Body, MAX_NOTE_CHARS, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// How other systems ask for a later cancel. To ignore one would cancel now, for good.
const ASKS_FOR_LATER: [&str; 6] = [
    "at_period_end",
    "cancel_at_period_end",
    "period_end",
    "end_of_term",
    "cancel_at",
    "cancel_on",
];
const USE_ON: &str =
    r#"is not known; for a later cancel, send JSON with "on": "period_end" or a date"#;
const MAX_WARNINGS: usize = 20;
const MAX_KEY_CHARS: usize = 64;

/// Cancel at the provider, now or on a later day
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/cancel", tag = "subscriptions", request_body = Option<Cancellation>, responses(
    (status = 200, description = "The subscription after the provider's answer. With `on`, it has `cancel_on`, and the provider has not been called.", body = Subscription),
    (status = 202, description = "No usable answer came. It has `outcome_unknown`.", body = Subscription),
    (status = 409, description = "`wrong_state`, or `request_pending` where the cancel could also end that request"),
    (status = 422, description = "`not_supported` or `provider_rejected`"),
    (status = 502, description = "`provider_unavailable` or `provider_misconfigured`"),
    (status = 503, description = "`busy`"),
))]
pub(crate) async fn cancel(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, Problem> {
    body.read_note_leniently()?;
    let id = segment(&request, "subscription")?;
    let (is_later, warnings) = inspect(&decode(&body.0))?;
    let (mut response, mut subscription) = if is_later {
        (HttpResponse::Ok(), plan(&worker, id, &body).await?.0)
    } else {
        match worker.cancel(id, Actor::Api).await {
            Err(CancelError::Call(failure, it)) if failure.kind == FailureKind::Unknown => {
                (HttpResponse::Accepted(), *it)
            }
            cancelled => (HttpResponse::Ok(), found(cancelled?, "subscription")?.0),
        }
    };
    subscription.warnings.extend(warnings);
    Ok(response.json(subscription))
}

/// Whether the body has `on`, and a warning for each field that is ignored. The route has always
/// taken any body, so it refuses only one that asks for a later cancel in other words.
fn inspect(text: &str) -> Result<(bool, Vec<Warning>), Vec<Fault>> {
    let Some(object) = Json::parse(text).ok().and_then(Json::object) else {
        let text = text.to_ascii_lowercase();
        let mut words = text.split(|c: char| !c.is_ascii_alphabetic() && c != '_');
        let has_on = ["\"on\"", "'on'", "&on=", "{on:"].iter().any(|it| text.contains(it));
        return match words.find(|word| ASKS_FOR_LATER.contains(word)) {
            None if !has_on && !text.starts_with("on=") => Ok((false, Vec::new())),
            _ => Err(vec![Fault::new("body", r#"must be JSON, with "on" for a later cancel"#)]),
        };
    };
    let (mut is_later, mut faults, mut warnings) = (false, Vec::new(), Vec::new());
    let plain = |name: &str| name.replace('_', "").to_ascii_lowercase();
    for (key, value) in object.0.iter().filter(|(_, value)| value.raw() != "null") {
        let (name, key) = (plain(key), clip(key, MAX_KEY_CHARS));
        if name == "on" {
            is_later = true;
        } else if ASKS_FOR_LATER.iter().any(|it| plain(it) == name)
            && value.boolean() != Some(false)
        {
            faults.push(Fault::new(key, USE_ON));
        } else if name != "note" && warnings.len() < MAX_WARNINGS {
            warnings
                .push(Warning::new(key, "is not known, and was ignored (known here: on, note)"));
        }
    }
    faults.truncate(MAX_WARNINGS);
    if faults.is_empty() { Ok((is_later, warnings)) } else { Err(faults) }
}

async fn plan(worker: &ReadyWorker, id: SubscriptionId, body: &Body) -> JsonResult<Subscription> {
    let today = found(worker.today_for_cancel(id).await?, "subscription")?.0;
    let day = body.read(|fields| {
        fields.get("note").text(MAX_NOTE_CHARS);
        fields.excuse_the_rest();
        CancelDay::read(&fields.get("on").required(), today)
    })?;
    found(worker.plan_cancel(id, Some(day), Actor::Api).await?, "subscription")
}

/// Undo a cancel that is planned for a later day
#[utoipa::path(delete, path = "/v1/subscriptions/{subscription}/cancel", operation_id = "undo_cancel", tag = "subscriptions", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription, with no `cancel_on`", body = Subscription),
    (status = 409, description = "`wrong_state`: it is stopped already, or is not active"),
))]
pub(crate) async fn undo(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note()?;
    let id = segment(&request, "subscription")?;
    found(worker.plan_cancel(id, None, Actor::Api).await?, "subscription")
}

impl From<CancelError> for Problem {
    fn from(error: CancelError) -> Self {
        let detail = error.to_string();
        match error {
            CancelError::Refused(CancelRefusal::NumberHeld(_), subscription) => {
                Self::new(Code::RequestPending, detail).about(*subscription)
            }
            CancelError::Refused(_, subscription) => {
                Self::new(Code::WrongState, detail).about(*subscription)
            }
            CancelError::Call(failure, subscription) => {
                Self::new(failure.kind.into(), detail).about(*subscription).quoting(failure.error)
            }
            CancelError::NotSupported(error) => error.into(),
            CancelError::Busy(error) => error.into(),
            CancelError::Store(error) => error.into(),
        }
    }
}

impl From<PlannedCancelError> for Problem {
    fn from(error: PlannedCancelError) -> Self {
        match error {
            PlannedCancelError::Refused(why @ PlannedCancelRefusal::NoPeriod, _) => {
                vec![Fault::new("on", why)].into()
            }
            PlannedCancelError::Refused(why, subscription) => {
                Self::new(Code::WrongState, why).about(*subscription)
            }
            PlannedCancelError::NotSupported(error) => error.into(),
            PlannedCancelError::Store(error) => error.into(),
        }
    }
}
