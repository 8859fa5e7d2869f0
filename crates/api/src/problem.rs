//! Errors as RFC 9457 has them, each with a stable code.

use std::fmt;

use actix_web::body::{BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use actix_web::middleware::Next;
use actix_web::{Error, HttpResponse, ResponseError};
use serde::Serialize;
use subgate_domain::input::Fault;
use subgate_domain::{FailureKind, Payment, ProviderError, Subscription};
use subgate_store::StoreError;
use subgate_worker::{Busy, NotSupported};
use utoipa::ToSchema;

use crate::rate_limit::WINDOW;

pub(crate) const PROBLEM_JSON: &str = "application/problem+json";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ProblemCode)]
pub(crate) enum Code {
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    RequestPending,
    ReferenceExists,
    AlreadyActive,
    SubscriptionLive,
    /// The operation does not fit the state that the thing is in.
    WrongState,
    /// `If-Match` names another revision than the subscription has.
    PreconditionFailed,
    LimitReached,
    CursorPruned,
    CursorUnknown,
    TooLarge,
    InvalidRequest,
    IdempotencyConflict,
    NotSupported,
    ProviderRejected,
    RateLimited,
    Internal,
    ProviderUnavailable,
    ProviderMisconfigured,
    Unavailable,
    Busy,
}

impl Code {
    fn status(self) -> StatusCode {
        match self {
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::RequestTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::RequestPending
            | Self::ReferenceExists
            | Self::AlreadyActive
            | Self::SubscriptionLive
            | Self::LimitReached
            | Self::WrongState => StatusCode::CONFLICT,
            Self::CursorPruned | Self::CursorUnknown => StatusCode::GONE,
            Self::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::InvalidRequest
            | Self::IdempotencyConflict
            | Self::NotSupported
            | Self::ProviderRejected => StatusCode::UNPROCESSABLE_ENTITY,
            Self::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::ProviderUnavailable | Self::ProviderMisconfigured => StatusCode::BAD_GATEWAY,
            Self::Unavailable | Self::Busy => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl From<FailureKind> for Code {
    fn from(kind: FailureKind) -> Self {
        match kind {
            FailureKind::Rejected => Self::ProviderRejected,
            FailureKind::Misconfigured => Self::ProviderMisconfigured,
            FailureKind::NotSent | FailureKind::Unknown => Self::ProviderUnavailable,
        }
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct Problem {
    #[serde(rename = "type")]
    #[schema(example = "about:blank")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    pub code: Code,
    pub detail: String,
    #[serde(flatten)]
    #[schema(inline)]
    extensions: Box<Extensions>,
}

#[derive(Debug, Clone, Default, Serialize, ToSchema)]
struct Extensions {
    /// With `invalid_request`: every fault.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<Fault>,
    /// The subscription that failed, or that blocks the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    subscription: Option<Subscription>,
    /// The payment that failed, or that the request was about.
    #[serde(skip_serializing_if = "Option::is_none")]
    payment: Option<Payment>,
    /// What the provider said to a cancel, a refresh, or a charge that left no payment.
    #[serde(skip_serializing_if = "Option::is_none")]
    provider_error: Option<ProviderError>,
    /// With `cursor_pruned` and `cursor_unknown`: the nearest cursor to continue from.
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
}

impl Problem {
    pub fn new(code: Code, detail: impl fmt::Display) -> Self {
        let status = code.status();
        Self {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            code,
            detail: detail.to_string(),
            extensions: Box::default(),
        }
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(Code::NotFound, format_args!("there is no such {what}"))
    }

    pub fn about(mut self, subscription: Subscription) -> Self {
        self.extensions.subscription = Some(subscription);
        self
    }

    pub fn about_payment(mut self, payment: Payment) -> Self {
        self.extensions.payment = Some(payment);
        self
    }

    pub fn quoting(mut self, error: ProviderError) -> Self {
        self.extensions.provider_error = Some(error);
        self
    }

    /// The provider's own words, unless `detail` has them.
    pub fn provider_message(&self) -> Option<&str> {
        let message = self.extensions.provider_error.as_ref()?.message.as_deref();
        message.filter(|message| !self.detail.contains(message))
    }

    pub fn faults(&self) -> &[Fault] {
        &self.extensions.errors
    }

    /// Whether nothing was done, and the same request may work in a moment.
    pub fn is_transient(&self) -> bool {
        matches!(self.code, Code::Unavailable | Code::Busy)
    }

    pub fn resume_at(mut self, cursor: impl ToString) -> Self {
        self.extensions.next = Some(cursor.to_string());
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        self.code.status()
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        match self.code {
            Code::Unauthorized => response.insert_header((WWW_AUTHENTICATE, "Bearer")),
            Code::Unavailable | Code::Busy => response.insert_header((RETRY_AFTER, "2")),
            Code::RateLimited => response.insert_header((RETRY_AFTER, WINDOW.as_secs())),
            // The rest of the body is still on its way.
            Code::TooLarge | Code::RequestTimeout => response.force_close(),
            _ => &mut response,
        };
        response.content_type(PROBLEM_JSON).json(self)
    }
}

impl From<Vec<Fault>> for Problem {
    fn from(faults: Vec<Fault>) -> Self {
        let first = faults.first().map(Fault::to_string).unwrap_or_default();
        let mut problem = match faults.len() {
            0 | 1 => Self::new(Code::InvalidRequest, first),
            count => Self::new(
                Code::InvalidRequest,
                format_args!("{first}; `errors` lists all {count} faults"),
            ),
        };
        problem.extensions.errors = faults;
        problem
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        if error.is_transient() {
            return Self::new(Code::Unavailable, error);
        }
        if let StoreError::OtherRevision(_) = error {
            return Self::new(Code::PreconditionFailed, error);
        }
        tracing::error!(%error, "a request failed");
        Self::new(Code::Internal, error)
    }
}

impl From<NotSupported> for Problem {
    fn from(error: NotSupported) -> Self {
        Self::new(Code::NotSupported, error)
    }
}

impl From<Busy> for Problem {
    fn from(error: Busy) -> Self {
        Self::new(Code::Busy, error)
    }
}

/// Gives the router's own 404 and 405 a body.
pub(crate) async fn explain_bare_errors(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> Result<ServiceResponse<BoxBody>, Error> {
    let response = next.call(request).await?.map_into_boxed_body();
    let problem = match response.status() {
        _ if response.headers().contains_key(CONTENT_TYPE) => return Ok(response),
        StatusCode::NOT_FOUND => Problem::not_found("route"),
        StatusCode::METHOD_NOT_ALLOWED => {
            Problem::new(Code::MethodNotAllowed, "this route takes other methods")
        }
        _ => return Ok(response),
    };
    let mut explained = problem.error_response();
    if let Some(allowed) = response.headers().get(ALLOW) {
        explained.headers_mut().insert(ALLOW, allowed.clone());
    }
    Ok(response.into_response(explained))
}
