//! The limit on connections. Long polls and idle clients can fill it, so a few more are accepted,
//! for one request each. On those, only the probes are served.

use std::any::Any;
use std::sync::Arc;

use actix_web::Error;
use actix_web::body::MessageBody;
use actix_web::dev::{Extensions, ServiceRequest, ServiceResponse};
use actix_web::http::ConnectionType;
use actix_web::middleware::Next;
use tokio::sync::Semaphore;

use crate::problem::{Code, Problem};

const LIMIT: usize = 1024;
/// With those over the limit. Any more wait in the kernel's queue.
pub(crate) const MAX_ACCEPTED: usize = LIMIT + 256;
const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

struct OverLimit;

/// What the server calls for each new connection.
pub(crate) fn counter() -> impl Fn(&dyn Any, &mut Extensions) + Send + Sync + 'static {
    let permits = Arc::new(Semaphore::new(LIMIT));
    move |_, connection| match Arc::clone(&permits).try_acquire_owned() {
        Ok(permit) => drop(connection.insert(permit)),
        Err(_) => _ = connection.insert(OverLimit),
    }
}

pub(crate) async fn refuse_over_limit(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> Result<ServiceResponse, Error> {
    if request.conn_data::<OverLimit>().is_none() {
        return Ok(next.call(request).await?.map_into_boxed_body());
    }
    let mut response = if PROBES.contains(&request.path()) {
        next.call(request).await?.map_into_boxed_body()
    } else {
        let detail = format!("{LIMIT} connections to this listener are open, which is its limit");
        request.error_response(Problem::new(Code::Busy, detail))
    };
    response.response_mut().head_mut().set_connection_type(ConnectionType::Close);
    Ok(response)
}
