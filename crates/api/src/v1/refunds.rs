//! Refunding a payment, and recording a refund, a chargeback or a reversal that happened elsewhere.

use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::input::{Fault, Fields};
use subgate_domain::{
    Actor, Amount, Payment, PaymentCorrection, PaymentCorrectionRefusal, PaymentStatus,
    ProviderError, RefundRefusal, RefundStatus,
};
use subgate_worker::{CorrectPaymentError, RefundError, Refunded};

use super::create::idempotency_key;
use super::{JsonResult, found};
use crate::contracts::{NewPaymentCorrection, NewRefund};
use crate::input::{Body, MAX_NOTE_CHARS, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// Refund a payment, or a part of it
///
/// For Yandex Pay and OneKey, once the account has `allow_refunds = true`. The refund is stored
/// before the provider is called, as the last of the payment's `refunds`. One key gives at most one
/// refund.
#[utoipa::path(post, path = "/v1/payments/{payment}/refunds", operation_id = "create_refund", tag = "payments",
    request_body = Option<NewRefund>,
    params(("Idempotency-Key" = String, Header, min_length = 1, max_length = 255,
        description = "Counts for each payment. The same key and amount make no second refund, and get the payment as it is now.")),
    responses(
        (status = 201, description = "Accepted: the refund is `pending` or `succeeded`.", body = Payment),
        (status = 202, description = "It may have been made: the refund is `unknown`.", body = Payment),
        (status = 409, description = "`wrong_state`: the payment has not succeeded, or another refund is open"),
        (status = 422, description = "`not_supported`, `idempotency_conflict` or `provider_rejected`"),
        (status = 502, description = "`provider_unavailable` or `provider_misconfigured`. Nothing was refunded, and the key may be used again."),
        (status = 503, description = "`busy`"),
    ),
)]
pub(crate) async fn refund(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, Problem> {
    let payment = found(worker.payment(segment(&request, "payment")?).await?, "payment")?.0;
    let (amount, note) = body.read(|fields| Some(read_refund(fields, &payment)))?;
    let key = idempotency_key(&request);
    let refunded = worker.refund(payment, amount, note, key.as_deref(), Actor::Api).await?;
    let (status, payment) = unless_failed(refunded)?;
    let is_unknown = status == RefundStatus::Unknown;
    let mut answer =
        HttpResponse::build(if is_unknown { StatusCode::ACCEPTED } else { StatusCode::CREATED });
    Ok(answer.insert_header((LOCATION, format!("/v1/payments/{}", payment.id))).json(payment))
}

/// The amount and the note.
pub(crate) fn read_refund(
    fields: &Fields<'_>,
    payment: &Payment,
) -> (Option<Amount>, Option<String>) {
    let field = fields.get("amount");
    let amount = field.amount(payment.currency);
    if amount.is_some_and(Amount::is_zero) {
        field.refuse::<()>("must be more than zero; leave it out to refund all that remains");
    }
    (amount, fields.get("note").text(MAX_NOTE_CHARS))
}

/// The refund's status, with its payment.
pub(crate) fn unless_failed((payment, id): Refunded) -> Result<(RefundStatus, Payment), Problem> {
    let refund = payment.refund(id).ok_or_else(|| Problem::not_found("refund"))?;
    if refund.status != RefundStatus::Failed {
        return Ok((refund.status, *payment));
    }
    let (code, message) = refund.error.clone().map(|it| (it.code, it.message)).unwrap_or_default();
    let named = code.as_ref().map(|code| format!(" (code {})", code.escape_debug()));
    let detail = format!("the refund failed{}", named.unwrap_or_default());
    let error = ProviderError { code, message, fields: Vec::new() };
    Err(Problem::new(Code::ProviderRejected, detail).about_payment(*payment).quoting(error))
}

/// Record a chargeback, a reversal, or a refund that was made at the provider
///
/// The status may be a lower one. The provider is not called.
#[utoipa::path(post, path = "/v1/payments/{payment}/correct", operation_id = "correct_payment", tag = "payments",
    request_body = NewPaymentCorrection,
    responses(
        (status = 200, description = "The payment", body = Payment),
        (status = 409, description = "`wrong_state`: a call is under way, or its money was never captured"),
    ),
)]
pub(crate) async fn correct(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Payment> {
    let payment = found(worker.payment(segment(&request, "payment")?).await?, "payment")?.0;
    let correction = body.read(|fields| read_correction(fields, &payment))?;
    found(worker.correct_payment(payment, correction, Actor::Api).await?, "payment")
}

/// The statuses that a person can set.
pub(crate) fn statuses() -> Vec<&'static str> {
    PaymentStatus::ALL.iter().filter(|status| !status.is_open()).map(|it| it.as_str()).collect()
}

pub(crate) fn read_correction(fields: &Fields<'_>, payment: &Payment) -> Option<PaymentCorrection> {
    let status = fields.get("status").required().one_of(&statuses());
    let refunded_amount = fields.get("refunded_amount").amount(payment.currency);
    let note = fields.get("note").required().text(MAX_NOTE_CHARS);
    Some(PaymentCorrection { status: status?.parse().ok()?, refunded_amount, note: note? })
}

impl From<RefundError> for Problem {
    fn from(error: RefundError) -> Self {
        let detail = error.to_string();
        match error {
            RefundError::Invalid(faults) => faults.into(),
            RefundError::Refused(RefundRefusal::TooLarge(_), payment) => {
                Self::from(vec![Fault::new("amount", detail)]).about_payment(*payment)
            }
            RefundError::Refused(RefundRefusal::KeyReused, payment) => {
                Self::new(Code::IdempotencyConflict, detail).about_payment(*payment)
            }
            RefundError::Refused(_, payment) => {
                Self::new(Code::WrongState, detail).about_payment(*payment)
            }
            RefundError::NotSent(failure) => {
                Self::new(failure.kind.into(), detail).quoting(failure.error)
            }
            RefundError::NotSupported(error) => error.into(),
            RefundError::Busy(error) => error.into(),
            RefundError::Store(error) => error.into(),
        }
    }
}

impl From<CorrectPaymentError> for Problem {
    fn from(error: CorrectPaymentError) -> Self {
        let detail = error.to_string();
        match error {
            CorrectPaymentError::Refused(PaymentCorrectionRefusal::RefundedAmount(rule), _) => {
                vec![Fault::new("refunded_amount", rule)].into()
            }
            CorrectPaymentError::Refused(_, payment) => {
                Self::new(Code::WrongState, detail).about_payment(*payment)
            }
            CorrectPaymentError::Store(error) => error.into(),
        }
    }
}
