//! The role check and the audit entry of every action, in the API and in the console.

use actix_web::body::BoxBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::middleware::{Next, from_fn};
use actix_web::{Error, HttpMessage, Route, rt};
use subgate_domain::input::clip;
use subgate_domain::{Actor, AuditEntry};
use subgate_worker::Audit;

use crate::actions::Action;
use crate::precondition;
use crate::problem::{Code, Problem};
use crate::state::ReadyWorker;
use crate::users::Caller;

const MAX_TARGET_CHARS: usize = 512;

/// Lets a request through to `route` if the caller's role allows the action, and records it.
pub(crate) fn audited(route: Route, action: &'static Action, actor: Actor) -> Route {
    route.wrap(from_fn(move |request: ServiceRequest, next: Next<BoxBody>| {
        run(action, actor, request, next)
    }))
}

async fn run(
    action: &'static Action,
    actor: Actor,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let (caller, worker) = match admit(action, &request) {
        Ok(admitted) => admitted,
        Err(problem) => return Ok(request.error_response(problem)),
    };
    let audit = Audit::new(AuditEntry {
        target: target(&request, actor).map(|target| clip(&target, MAX_TARGET_CHARS).to_owned()),
        ..AuditEntry::new(worker.now(), actor, caller.name, action.name.to_owned())
    });
    if actor == Actor::Api
        && precondition::applies_to(action.route.path)
        && let Err(problem) = precondition::check(request.request(), &worker, &audit).await
    {
        return Ok(request.error_response(problem));
    }
    // On a task of its own, so that a caller who hangs up leaves no write without its entry.
    let task = rt::spawn(async move {
        let response = audit.scope(async { next.call(request).await }).await?;
        if response.status().as_u16() < 400
            && let Err(error) = worker.finish_audit(&audit).await
            // A write is done by now, and must not look as if it had failed.
            && action.route.method.is_safe()
        {
            return Ok(response.error_response(Problem::from(error)));
        }
        Ok::<_, Error>(response)
    });
    task.await.map_err(|error| Problem::new(Code::Internal, error))?
}

fn admit(action: &Action, request: &ServiceRequest) -> Result<(Caller, ReadyWorker), Problem> {
    let caller = request.extensions().get::<Caller>().cloned();
    let caller = caller.ok_or_else(|| Problem::new(Code::Unauthorized, "sign in first"))?;
    caller.require(action.role, action.name)?;
    Ok((caller, ReadyWorker::of(request.request())?))
}

/// The API names what an action is done to in the path, and the console in the parameter `on`.
fn target(request: &ServiceRequest, actor: Actor) -> Option<String> {
    if actor == Actor::Console {
        let mut parameters = url::form_urlencoded::parse(request.query_string().as_bytes());
        let (_, on) = parameters.find(|(name, _)| name.eq_ignore_ascii_case("on"))?;
        return Some(on.trim().to_owned());
    }
    let ids: Vec<_> = request.match_info().iter().map(|(_, id)| id).collect();
    (!ids.is_empty()).then(|| ids.join("/"))
}
