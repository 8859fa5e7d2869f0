//! `POST /v1/accounts/NAME/check`.

use actix_web::HttpRequest;
use subgate_worker::{AccountCheck, CheckError};

use super::{JsonResult, found};
use crate::contracts::Note;
use crate::input::{Body, segment};
use crate::problem::Problem;
use crate::state::Gateway;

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
    gateway: Gateway,
    request: HttpRequest,
    body: Body,
) -> JsonResult<AccountCheck> {
    body.read_note()?;
    found(gateway.check_account(&segment(&request, "account")?).await?, "account")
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
