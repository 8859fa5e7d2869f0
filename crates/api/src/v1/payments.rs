//! Reading payments, and settling those that need a person.

use actix_web::HttpRequest;
use actix_web::web::Json;
use subgate_domain::input::Fields;
use subgate_domain::{Actor, Payment, PaymentId, PaymentStatus};
use subgate_store::{Page, Paging, PaymentFilter, StoreError};
use subgate_worker::{RefreshPaymentError, ResolveError, Worker};

use super::filters::{self, FilteredPage};
use super::{JsonResult, found};
use crate::contracts::{Note, PageParameters, PaymentFilters, PeriodParameters, Resolution};
use crate::input::{Body, MAX_NOTE_CHARS, paging, query, segment};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;

/// The statuses that a payment can be resolved as.
pub(crate) const RESOLUTIONS: [PaymentStatus; 3] =
    [PaymentStatus::Failed, PaymentStatus::Succeeded, PaymentStatus::Refunded];

/// The payments that a list or an export is asked for.
pub(crate) struct Selection {
    pub filter: PaymentFilter,
    pub flagged: bool,
}

impl Selection {
    pub fn read(fields: &Fields<'_>, worker: &Worker) -> Self {
        let account = filters::account(&fields.get("account"), worker);
        let filter = PaymentFilter {
            subscription: fields.get("subscription").parse(),
            status: filters::filled(fields.get("status")).parse(),
            period: filters::period(fields, account.as_ref(), worker),
            provider_id: filters::filled(fields.get("provider_id")).parse(),
            updated_since: filters::moment(
                &filters::filled(fields.get("updated_since")),
                account.as_ref(),
                worker,
            ),
            account,
        };
        Self { filter, flagged: fields.get("attention").boolean().unwrap_or(false) }
    }

    pub async fn page(
        &self,
        worker: &Worker,
        paging: Paging<PaymentId>,
    ) -> Result<Page<Payment>, StoreError> {
        let mut reader = worker.store().read().await?;
        match self.flagged {
            true => reader.flagged_payments(&self.filter, paging).await,
            false => reader.payments(&self.filter, paging).await,
        }
    }
}

/// List payments, newest first
#[utoipa::path(get, path = "/v1/payments", operation_id = "list_payments", tag = "payments",
    params(PaymentFilters, PeriodParameters, PageParameters),
    responses((status = 200, description = "One page", body = FilteredPage<Payment>)),
)]
pub(crate) async fn list(
    worker: ReadyWorker,
    request: HttpRequest,
) -> JsonResult<FilteredPage<Payment>> {
    let (selection, paging, warnings) = query(&request, |fields| {
        Some((Selection::read(fields, &worker), paging(fields), filters::warnings(fields)))
    })?;
    let page = selection.page(&worker, paging).await?;
    let page = FilteredPage::new(page, warnings);
    Ok(Json(page.check_subscription(selection.filter.subscription, &worker).await?))
}

/// Clear a payment's `attention`
#[utoipa::path(post, path = "/v1/payments/{payment}/dismiss", operation_id = "dismiss_payment", tag = "payments", request_body = Option<Note>,
    responses((status = 200, description = "The payment", body = Payment)),
)]
pub(crate) async fn dismiss(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Payment> {
    body.read_note()?;
    found(worker.dismiss_payment(segment(&request, "payment")?).await?, "payment")
}

/// Show a payment
#[utoipa::path(get, path = "/v1/payments/{payment}", operation_id = "show_payment", tag = "payments",
    responses((status = 200, description = "The payment", body = Payment)),
)]
pub(crate) async fn show(worker: ReadyWorker, request: HttpRequest) -> JsonResult<Payment> {
    found(worker.payment(segment(&request, "payment")?).await?, "payment")
}

/// Ask the provider for a payment's status now
#[utoipa::path(post, path = "/v1/payments/{payment}/refresh", operation_id = "refresh_payment", tag = "payments", request_body = Option<Note>, responses(
    (status = 200, description = "The payment after the provider's answer", body = Payment),
    (status = 422, description = "`not_supported` or `provider_rejected`"),
    (status = 502, description = "`provider_unavailable` or `provider_misconfigured`"),
    (status = 503, description = "`busy`"),
))]
pub(crate) async fn refresh(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Payment> {
    body.read_note()?;
    found(worker.refresh_payment(segment(&request, "payment")?, Actor::Api).await?, "payment")
}

/// Record the status that a person found in the provider's records
#[utoipa::path(post, path = "/v1/payments/{payment}/resolve", operation_id = "resolve_payment", tag = "payments",
    request_body = Resolution,
    responses(
        (status = 200, description = "The payment", body = Payment),
        (status = 409, description = "`wrong_state`: a call is under way, or the payment has a higher status"),
    ),
)]
pub(crate) async fn resolve(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<Payment> {
    let id = segment(&request, "payment")?;
    let (status, note) = body.read(read_resolution)?;
    found(worker.resolve_payment(id, status, &note, Actor::Api).await?, "payment")
}

/// The status and the note.
pub(crate) fn read_resolution(fields: &Fields<'_>) -> Option<(PaymentStatus, String)> {
    let status = fields.get("status").required().with(|word| match word.parse() {
        Ok(status) if RESOLUTIONS.contains(&status) => Ok(status),
        Ok(PaymentStatus::ChargedBack) => {
            Err("cannot be charged_back in a resolution; correct the payment instead")
        }
        _ => Err("must be one of failed, succeeded, refunded"),
    });
    status.zip(fields.get("note").required().text(MAX_NOTE_CHARS))
}

impl From<RefreshPaymentError> for Problem {
    fn from(error: RefreshPaymentError) -> Self {
        let detail = error.to_string();
        match error {
            RefreshPaymentError::Call(failure, payment) => Self::new(failure.kind.into(), detail)
                .about_payment(*payment)
                .quoting(failure.error),
            RefreshPaymentError::NotSupported(error) => error.into(),
            RefreshPaymentError::Busy(error) => error.into(),
            RefreshPaymentError::Store(error) => error.into(),
        }
    }
}

impl From<ResolveError> for Problem {
    fn from(error: ResolveError) -> Self {
        let detail = error.to_string();
        match error {
            ResolveError::Refused(_, payment) => {
                Self::new(Code::WrongState, detail).about_payment(*payment)
            }
            ResolveError::Store(error) => error.into(),
        }
    }
}
