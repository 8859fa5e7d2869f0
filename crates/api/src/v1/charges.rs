//! Charging a subscription, stopping it, and pausing an account's charging.

use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::web::Json;
use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::{Actor, ChargeRefusal, Payment, PaymentStatus, Subscription};
use subgate_worker::{
    ChargeError, ChargeOutcome, ChargeResult, ChargingStatus, RepeatedCharge, Reply,
};

use super::create::{idempotency_key, reply};
use super::{JsonResult, found};
use crate::contracts::{NewCharge, Note};
use crate::input::{Body, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Charge a subscription
///
/// The payment is stored before the provider is called. The same key never debits twice.
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/charges", operation_id = "create_charge", tag = "payments",
    request_body = NewCharge,
    params(("Idempotency-Key" = String, Header, min_length = 1, max_length = 255,
        description = "Counts for each subscription. The same key and body make no second call, and get the payment as it is now.")),
    responses(
        (status = 201, description = "Accepted: `pending` or `succeeded`. Only `succeeded` means paid.", body = Payment),
        (status = 202, description = "It may have been debited: its status is `unknown`.", body = Payment),
        (status = 409, description = "`wrong_state` or `limit_reached`"),
        (status = 422, description = "`not_supported`, `idempotency_conflict` or `provider_rejected`"),
        (status = 502, description = "`provider_unavailable` or `provider_misconfigured`. Nothing was debited, and the key may be used again."),
        (status = 503, description = "`busy`"),
    ),
)]
pub(crate) async fn charge(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, Problem> {
    let (id, key) = (segment(&request, "subscription")?, idempotency_key(&request));
    let (status, payment) = answer(worker.charge(id, &body.0, key.as_deref(), Actor::Api).await)?;
    let location = format!("/v1/payments/{}", payment.id);
    Ok(HttpResponse::build(status).insert_header((LOCATION, location)).json(payment))
}

/// Send a test charge to the provider a second time
///
/// `subgate certify` uses it to see whether the provider ignores a resend. If it does not, the test
/// customer is debited again, and subgate has no payment for that.
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/charges/repeat", operation_id = "repeat_charge", tag = "repair",
    request_body = NewCharge,
    params(("Idempotency-Key" = String, Header, min_length = 1, max_length = 255,
        description = "That of the first request, which must also have had this body. It must start with `certify-`.")),
    responses(
        (status = 200, description = "The provider's answer, with the record of the call", body = RepeatedCharge),
        (status = 409, description = "`wrong_state` or `limit_reached`"),
        (status = 422, description = "`not_supported` or `idempotency_conflict`"),
        (status = 503, description = "`busy`"),
    ),
)]
pub(crate) async fn repeat(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<RepeatedCharge> {
    let (id, key) = (segment(&request, "subscription")?, idempotency_key(&request));
    let repeated = worker.repeat_charge(id, &body.0, key.as_deref(), Actor::Api).await?;
    let rule = "only a charge that has succeeded can be repeated, once, and only on an account that \
        resends charges";
    repeated.map(Json).ok_or_else(|| Problem::new(Code::WrongState, rule))
}

/// The API's answer, for a charge that came by queue.
pub fn charge_reply(result: ChargeResult) -> Reply {
    reply(answer(result))
}

fn answer(result: ChargeResult) -> Result<(StatusCode, Payment), Problem> {
    let payment = match result? {
        ChargeOutcome::Recorded(payment) => *payment,
        ChargeOutcome::NotSent(failure) => {
            let detail = format!("nothing was debited: {failure}");
            return Err(Problem::new(failure.kind.into(), detail).quoting(failure.error));
        }
    };
    match payment.status {
        PaymentStatus::Unknown => Ok((StatusCode::ACCEPTED, payment)),
        PaymentStatus::Failed => {
            let code = payment.error.as_ref().and_then(|error| error.code.as_deref());
            let code = code.map(|code| format!(" (code {})", code.escape_debug()));
            let detail = format!("the charge failed{}", code.unwrap_or_default());
            Err(Problem::new(Code::ProviderRejected, detail).about_payment(payment))
        }
        _ => Ok((StatusCode::CREATED, payment)),
    }
}

/// Stop charging a subscription permanently
///
/// The provider is not called, and the status does not change.
#[utoipa::path(post, path = "/v1/subscriptions/{subscription}/stop", tag = "subscriptions", request_body = Option<Note>, responses(
    (status = 200, description = "The subscription, with `stopped_at`", body = Subscription),
))]
pub(crate) async fn stop(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Subscription> {
    body.read_note()?;
    let id = segment(&request, "subscription")?;
    found(worker.stop_subscription(id, Actor::Api).await?, "subscription")
}

/// Show whether an account may start charges
#[utoipa::path(get, path = "/v1/accounts/{account}/charging", operation_id = "show_charging", tag = "payments",
    responses((status = 200, description = "The account's charging", body = ChargingStatus)),
)]
pub(crate) async fn charging(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<ChargingStatus> {
    found(worker.charging(&segment(&request, "account")?).await?, "account")
}

/// Pause an account's charging, on every worker
#[utoipa::path(post, path = "/v1/accounts/{account}/charging/pause", operation_id = "pause_charging", tag = "payments", request_body = Option<Note>,
    responses((status = 200, description = "The account's charging", body = ChargingStatus)),
)]
pub(crate) async fn pause(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<ChargingStatus> {
    body.read_note()?;
    found(worker.set_charging_paused(&segment(&request, "account")?, true).await?, "account")
}

/// Resume an account's charging
#[utoipa::path(post, path = "/v1/accounts/{account}/charging/resume", operation_id = "resume_charging", tag = "payments", request_body = Option<Note>,
    responses((status = 200, description = "The account's charging", body = ChargingStatus)),
)]
pub(crate) async fn resume(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<ChargingStatus> {
    body.read_note()?;
    found(worker.set_charging_paused(&segment(&request, "account")?, false).await?, "account")
}

impl From<ChargeError> for Problem {
    fn from(error: ChargeError) -> Self {
        let detail = error.to_string();
        match error {
            ChargeError::Invalid(faults) => faults.into(),
            ChargeError::NoSuchSubscription => Self::not_found("subscription"),
            ChargeError::NotChargeable(_) => Self::new(Code::NotSupported, detail),
            ChargeError::Refused(refusal, subscription) => {
                let code = match refusal {
                    ChargeRefusal::KeyReused => Code::IdempotencyConflict,
                    ChargeRefusal::LimitReached => Code::LimitReached,
                    _ => Code::WrongState,
                };
                Self::new(code, detail).about(*subscription)
            }
            ChargeError::NotSupported(error) => error.into(),
            ChargeError::Busy(error) => error.into(),
            ChargeError::Store(error) => error.into(),
        }
    }
}
