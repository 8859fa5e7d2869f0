//! Who may call the private listener, and for what.

use std::net::IpAddr;
use std::time::Instant;

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{AUTHORIZATION, HOST, HeaderMap, ORIGIN};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, HttpRequest, Result};
use subgate_domain::Actor;
use tokio::time::sleep;

use crate::problem::{Code, Problem};
use crate::rate_limit::{DELAY, LimitState};
use crate::state::State;
use crate::users::Caller;

/// Finds the holder of a key that was sent to the API or typed into the console.
pub(crate) async fn authenticate(
    request: &HttpRequest,
    key: &[u8],
    actor: Actor,
) -> Result<Caller, Problem> {
    let (state, peer) = (State::of(request), request.peer_addr().map(|peer| peer.ip()));
    if let Some(caller) = state.settings.get().holder_of(key) {
        if state.rate_limit.delays(peer, &caller.name, Instant::now()) {
            sleep(DELAY).await;
        }
        return Ok(caller);
    }
    let address = peer.map(tracing::field::display);
    match state.rate_limit.count_failure(peer, Instant::now()) {
        LimitState::Within => {
            tracing::warn!(address, %actor, "refused a wrong key");
            return Err(unauthorized());
        }
        LimitState::JustExceeded => {
            tracing::warn!(address, %actor, "too many wrong keys; no more are logged this minute");
        }
        LimitState::Exceeded => {}
    }
    sleep(DELAY).await;
    let detail = "this key is wrong, and too many wrong keys have come from this address";
    Err(Problem::new(Code::RateLimited, detail))
}

fn unauthorized() -> Problem {
    Problem::new(Code::Unauthorized, "send an API key as Authorization: Bearer KEY")
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, key) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"bearer ").then(|| key.trim_ascii())
}

pub(crate) async fn require_key(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> Result<ServiceResponse, Error> {
    let caller = if State::of(request.request()).settings.get().is_open() {
        Caller::ANYONE
    } else {
        let key = bearer(request.headers()).ok_or_else(unauthorized)?;
        authenticate(request.request(), key, Actor::Api).await?
    };
    request.extensions_mut().insert(caller);
    Ok(next.call(request).await?.map_into_boxed_body())
}

/// Without keys, any web page that the operator visits could reach the listener through their
/// browser: by posting to it, or by pointing its own name at loopback.
pub(crate) async fn refuse_foreign_sites(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    if State::of(request.request()).settings.get().is_open() && !is_local(request.headers()) {
        let detail = "without api.keys, only a loopback Host, and no other Origin, is served";
        return Err(Problem::new(Code::Forbidden, detail).into());
    }
    next.call(request).await
}

fn is_local(headers: &HeaderMap) -> bool {
    let host = headers.get(HOST).map(|host| host.to_str().unwrap_or_default());
    host.is_none_or(is_loopback) && is_same_origin(headers)
}

pub(crate) fn is_same_origin(headers: &HeaderMap) -> bool {
    headers.get_all(ORIGIN).all(|origin| {
        let site = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        site.zip(headers.get(HOST))
            .is_some_and(|((_, site), host)| host.as_bytes().eq_ignore_ascii_case(site.as_bytes()))
    })
}

fn is_loopback(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
    name.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}
