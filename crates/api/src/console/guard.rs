//! What is done around every page: its headers, its form seed, the check of the session, and
//! errors shown as pages.

use actix_web::body::{BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use actix_web::middleware::{DefaultHeaders, Next};
use actix_web::{Error, HttpMessage, HttpRequest};

use super::context::{Answer, PageContext, see_other};
use super::error::error_page;
use super::session::Session;
use super::{cookies, forms};
use crate::formatting::link;
use crate::problem::{Code, Problem};
use crate::state::State;
use crate::users::Caller;

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
                      base-uri 'none'; frame-ancestors 'none'";

pub fn headers() -> DefaultHeaders {
    DefaultHeaders::new()
        .add((CONTENT_SECURITY_POLICY, POLICY))
        // With `no-referrer`, browsers would post our own forms with `Origin: null`.
        .add((REFERRER_POLICY, "same-origin"))
        .add((X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .add((CACHE_CONTROL, "no-store"))
}

pub async fn guard(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> Result<ServiceResponse<BoxBody>, Error> {
    let new_seed = forms::ensure_seed(request.request());
    let (request, mut response) = admit(request, next).await?.into_parts();
    if let Some(problem) = response.error().and_then(Error::as_error::<Problem>) {
        response = explain(&request, problem)?;
    } else if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        let problem = Problem::new(Code::MethodNotAllowed, "this page cannot be used that way");
        response = explain(&request, &problem)?;
    }
    if let Some(seed) = new_seed {
        cookies::FORM_SEED.set(&request, &mut response, &seed);
    }
    Ok(ServiceResponse::new(request, response))
}

/// Tells the handler who is signed in.
async fn admit(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> Result<ServiceResponse, Error> {
    let caller = match request.path() {
        // An error page needs these while the database is away.
        "/console.css" | "/icon.svg" => None,
        _ if State::of(request.request()).settings.get().is_open() => Some(Caller::ANYONE),
        _ => match Session::of(request.request()).await {
            Ok(session) => session.map(|session| session.caller),
            Err(problem) => return Ok(request.error_response(problem)),
        },
    };
    if let Some(caller) = caller {
        request.extensions_mut().insert(caller);
    }
    Ok(next.call(request).await?.map_into_boxed_body())
}

fn explain(request: &HttpRequest, problem: &Problem) -> Answer {
    if problem.code != Code::Unauthorized {
        return error_page(&PageContext::of(request), None, problem, "/");
    }
    let here = request.uri().path_and_query().map(|here| here.as_str());
    let next = here.filter(|here| *here != "/").unwrap_or_default();
    Ok(see_other(&link("/sign-in", [("next", next)])))
}
