//! An account, and the calls to its provider that change nothing.

use actix_web::HttpRequest;
use subgate_worker::{
    AccountCheck, AccountSummary, CheckError, LookUp, LookUpError, LookUpSubject,
};

use super::{JsonResult, found};
use crate::contracts::{NewLookUp, Note};
use crate::input::{Body, segment};
use crate::problem::Problem;
use crate::state::ReadyWorker;

/// Show what an account can do, and whose webhooks it has refused
#[utoipa::path(get, path = "/v1/accounts/{account}", operation_id = "show_account", tag = "repair",
    responses((status = 200, description = "The account", body = AccountSummary)),
)]
pub(crate) async fn show(worker: ReadyWorker, request: HttpRequest) -> JsonResult<AccountSummary> {
    found(worker.account_summary(&segment(&request, "account")?).await?, "account")
}

/// Ask the provider about a payment or a refund, by its own id
///
/// The answer is shown, and not applied.
#[utoipa::path(post, path = "/v1/accounts/{account}/look-up", operation_id = "look_up", tag = "repair", request_body = NewLookUp, responses(
    (status = 200, description = "The provider's answer, with the record of the call", body = LookUp),
    (status = 422, description = "`not_supported`"),
    (status = 503, description = "`busy`"),
))]
pub(crate) async fn look_up(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<LookUp> {
    let subject = body.read(|fields| {
        let (payment, refund) = (fields.get("payment"), fields.get("refund"));
        match (payment.is_present(), refund.is_present()) {
            (true, true) => refund.refuse("cannot be given with payment"),
            (false, true) => refund.parse().map(LookUpSubject::Refund),
            (_, false) => payment.required().parse().map(LookUpSubject::Payment),
        }
    })?;
    found(worker.look_up(&segment(&request, "account")?, &subject).await?, "account")
}

/// Check whether the provider accepts the account's credentials now
///
/// It makes one look-up, if the account has one. Unless that is refused or gets no answer, the
/// account is no longer listed as misconfigured.
#[utoipa::path(post, path = "/v1/accounts/{account}/check", operation_id = "check_account", tag = "repair", request_body = Option<Note>, responses(
    (status = 200, description = "It is not listed as misconfigured", body = AccountCheck),
    (status = 502, description = "`provider_unavailable` or `provider_misconfigured`"),
    (status = 503, description = "`busy`"),
))]
pub(crate) async fn check(
    worker: ReadyWorker,
    request: HttpRequest,
    body: Body,
) -> JsonResult<AccountCheck> {
    body.read_note()?;
    found(worker.check_account(&segment(&request, "account")?).await?, "account")
}

impl From<CheckError> for Problem {
    fn from(error: CheckError) -> Self {
        match error {
            CheckError::Call(failure) => {
                Self::new(failure.kind.into(), &failure).quoting(failure.error)
            }
            CheckError::Busy(error) => error.into(),
            CheckError::Store(error) => error.into(),
        }
    }
}

impl From<LookUpError> for Problem {
    fn from(error: LookUpError) -> Self {
        match error {
            LookUpError::NotSupported(error) => error.into(),
            LookUpError::Busy(error) => error.into(),
            LookUpError::Store(error) => error.into(),
        }
    }
}
