//! The metrics, the log line and the `X-Request-Id` of each request to the merchant API.

use std::time::Instant;

use actix_web::Error;
use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::error::InternalError;
use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::middleware::Next;
use uuid::Uuid;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 200;
/// A label must not take any word that a caller sends.
const METHODS: [&str; 6] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];

struct Observed {
    started: Instant,
    id: HeaderValue,
    /// A read that succeeds is logged only for debugging, unless its caller gave it an id.
    is_routine: bool,
    method: &'static str,
    /// The pattern, since a path or a query may hold a customer's details. Empty if none matches.
    route: String,
}

pub(crate) async fn observe(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    if !request.path().starts_with("/v1/") {
        return next.call(request).await;
    }
    let observed = Observed::begin(&request);
    match next.call(request).await {
        Ok(mut response) => {
            let id = observed.end(response.status());
            response.headers_mut().insert(REQUEST_ID, id);
            Ok(response)
        }
        Err(error) => {
            let mut response = error.error_response();
            let id = observed.end(response.status());
            response.headers_mut().insert(REQUEST_ID, id);
            Err(InternalError::from_response(error, response).into())
        }
    }
}

impl Observed {
    fn begin(request: &ServiceRequest) -> Self {
        let given = request.headers().get(REQUEST_ID).filter(|id| {
            (1..=MAX_ID_BYTES).contains(&id.len()) && id.as_bytes().iter().all(u8::is_ascii_graphic)
        });
        let fresh = || Uuid::new_v4().to_string().try_into().expect("a UUID is ASCII");
        Self {
            started: Instant::now(),
            is_routine: given.is_none() && request.method().is_safe(),
            id: given.cloned().unwrap_or_else(fresh),
            method: METHODS.into_iter().find(|it| request.method() == *it).unwrap_or_default(),
            route: request.match_pattern().unwrap_or_default(),
        }
    }

    /// Returns the request's id.
    fn end(self, status: StatusCode) -> HeaderValue {
        let Self { started, id, is_routine, method, route } = self;
        let (elapsed, code) = (started.elapsed(), status.as_u16());
        let (request_id, duration_ms) = (id.to_str().ok(), elapsed.as_millis() as u64);
        if is_routine && status.is_success() {
            tracing::debug!(request_id, method, route, code, duration_ms, "request answered");
        } else {
            tracing::info!(request_id, method, route, code, duration_ms, "request answered");
        }
        let labels = [("method", method.to_owned()), ("route", route), ("code", code.to_string())];
        metrics::counter!("subgate_api_requests_total", &labels).increment(1);
        metrics::histogram!("subgate_api_request_duration_seconds", &labels).record(elapsed);
        id
    }
}
