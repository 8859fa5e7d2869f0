//! Posted forms, and the two checks that they came from our own pages.

use actix_web::http::header::ORIGIN;
use actix_web::{HttpMessage, HttpRequest};
use subgate_domain::Secret;
use subgate_worker::Audit;
use uuid::Uuid;

use super::{cookies, session};
use crate::access::is_same_origin;
use crate::input::Body;
use crate::problem::{Code, Problem};

/// The seed of a browser that came without one.
struct NewSeed(String);

/// Gives this request a seed if it has none, and returns it for the response to set.
pub fn ensure_seed(request: &HttpRequest) -> Option<String> {
    if cookies::FORM_SEED.read(request).is_some() {
        return None;
    }
    let seed = Uuid::new_v4().simple().to_string();
    request.extensions_mut().insert(NewSeed(seed.clone()));
    Some(seed)
}

/// Covers the session too, so that whoever can plant a seed still cannot work out the token.
pub fn token(request: &HttpRequest) -> String {
    let extensions = request.extensions();
    let new = extensions.get::<NewSeed>().map(|seed| seed.0.as_str());
    let seed = new.or(cookies::FORM_SEED.read(request)).unwrap_or_default();
    session::sign(seed, cookies::SESSION.read(request).unwrap_or_default())
}

pub fn field(body: &Body, name: &str) -> String {
    let found = url::form_urlencoded::parse(&body.0).find(|(key, _)| key == name);
    found.map(|(_, value)| value.into_owned()).unwrap_or_default()
}

pub fn check(request: &HttpRequest, body: &Body) -> Result<(), Problem> {
    verify(request, Secret::new(token(request)).matches(field(body, "token")))?;
    if let Some(audit) = Audit::current() {
        audit.set_note(&field(body, "note"));
    }
    Ok(())
}

/// For a sign-out, which must also work from a page that was opened in an earlier session.
pub fn check_with_any_token(request: &HttpRequest, body: &Body) -> Result<(), Problem> {
    verify(request, !field(body, "token").is_empty())
}

fn verify(request: &HttpRequest, token_fits: bool) -> Result<(), Problem> {
    let detail = if !comes_from_our_page(request) {
        "this form was sent from another site, so nothing was done. If a proxy changes the Host \
         header, have it set X-Forwarded-Host"
    } else if !token_fits {
        "this form is out of date, so nothing was done. Go back, reload the page and try again"
    } else {
        return Ok(());
    };
    Err(Problem::new(Code::Forbidden, detail))
}

/// `Sec-Fetch-Site` is reliable whatever a proxy does to `Host`, but browsers send it only over
/// https and on loopback.
fn comes_from_our_page(request: &HttpRequest) -> bool {
    let headers = request.headers();
    if let Some(site) = headers.get("sec-fetch-site") {
        return site == "same-origin";
    }
    let origin = headers.get(ORIGIN).and_then(|origin| origin.to_str().ok()?.split_once("://"));
    is_same_origin(headers)
        || origin
            .is_some_and(|(_, site)| site.eq_ignore_ascii_case(request.connection_info().host()))
}
