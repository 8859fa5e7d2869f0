//! Signing in with an API key, and out again.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use askama::Template;
use subgate_domain::{Actor, AuditEntry};
use subgate_worker::{Audit, Worker};

use super::context::{Answer, PageContext, page, see_other};
use super::session::Session;
use super::{cookies, forms, session};
use crate::access::authenticate;
use crate::actions::{SIGN_IN, SIGN_OUT};
use crate::input::{Body, query};
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;
use crate::users::Caller;

const MAX_NEXT_CHARS: usize = 16 * 1024;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    context: &'a PageContext,
    refusal: Option<&'static str>,
}

pub async fn ask(request: HttpRequest) -> Answer {
    let context = PageContext::of(&request);
    if context.may_read() {
        return Ok(see_other(&next(&request)));
    }
    context.show(&SignInPage { context: &context, refusal: None })
}

pub async fn sign_in(request: HttpRequest, body: Body) -> Answer {
    forms::check(&request, &body)?;
    let typed = forms::field(&body, "key");
    let key = typed.trim();
    let caller = match authenticate(&request, key.as_bytes(), Actor::Console).await {
        Ok(caller) => caller,
        Err(problem) => return refuse(&request, &problem),
    };
    let worker = ReadyWorker::of(&request)?;
    record(&worker, caller, SIGN_IN).await?;
    let mut response = see_other(&next(&request));
    cookies::SESSION.set(&request, &mut response, &session::open(key, worker.now()));
    Ok(response)
}

fn refuse(request: &HttpRequest, problem: &Problem) -> Answer {
    let (status, refusal) = match problem.code {
        Code::RateLimited => (
            StatusCode::TOO_MANY_REQUESTS,
            "That key is not in the configuration. Too many wrong keys have come from your address.",
        ),
        _ => (StatusCode::FORBIDDEN, "That key is not in the configuration."),
    };
    page(status, &SignInPage { context: &PageContext::of(request), refusal: Some(refusal) })
}

pub async fn sign_out(request: HttpRequest, body: Body) -> Answer {
    forms::check_with_any_token(&request, &body)?;
    if let Some(Session { id, expires_at, caller }) = Session::of(&request).await? {
        let worker = ReadyWorker::of(&request)?;
        let mut writer = worker.store().write().await?;
        writer.end_session(&id, expires_at, worker.now()).await?;
        writer.commit().await?;
        record(&worker, caller, SIGN_OUT).await?;
    }
    let mut response = see_other("/sign-in");
    cookies::SESSION.remove(&request, &mut response);
    Ok(response)
}

async fn record(worker: &Worker, caller: Caller, action: &str) -> Result<(), Problem> {
    let entry = AuditEntry::new(worker.now(), Actor::Console, caller.name, action.to_owned());
    Ok(worker.finish_audit(&Audit::new(entry)).await?)
}

/// The page that was asked for before signing in, provided that it is one of ours.
fn next(request: &HttpRequest) -> String {
    let asked = query(request, |fields| fields.get("next").text(MAX_NEXT_CHARS));
    asked.ok().filter(|path| is_our_path(path)).unwrap_or_else(|| "/".to_owned())
}

/// Browsers read `//host` and `/\host` as another site, and skip tabs and line breaks.
fn is_our_path(path: &str) -> bool {
    let rest = path.strip_prefix('/').unwrap_or_default();
    rest.starts_with(|first: char| first.is_ascii_lowercase())
        && rest.bytes().all(|byte| byte.is_ascii_graphic())
}
