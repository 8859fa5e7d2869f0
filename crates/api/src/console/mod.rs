//! The operator's console: pages rendered on the server, with no script.
//!
//! A handler takes a [`context::PageContext`], which proves that the caller may read. It fails with
//! a `Problem`, which [`guard`] turns into a page. Every change is a button of [`crate::actions`],
//! which [`confirm`] runs.

mod attention;
mod audit;
mod backlogs;
mod billing;
mod buttons;
mod calls;
mod charging;
mod chart;
mod collections;
mod confirm;
mod context;
mod cookies;
mod deliveries;
mod error;
mod forms;
mod guard;
mod listing;
mod notes;
mod overview;
mod payments;
mod presses;
mod pushes;
mod reported;
mod schedules;
mod search;
mod session;
mod sign_in;
mod subscription;
mod subscriptions;
mod summary;
mod timeline;
mod totals;

use actix_web::http::header::{ACCEPT, CACHE_CONTROL};
use actix_web::middleware::from_fn;
use actix_web::web::{ServiceConfig, get, post, resource, scope, to};
use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::Actor;

use self::context::{Answer, PageContext};
use crate::actions::{self, data};
use crate::audit::audited;
use crate::input::Body;
use crate::problem::Problem;
use crate::state::ReadyWorker;

const STYLE: &str = include_str!("../../templates/console.css");
const ICON: &str = include_str!("../../templates/icon.svg");

/// Takes every path that is left, so it must be mounted last.
pub(crate) fn routes(config: &mut ServiceConfig) {
    config.service(
        scope("")
            .service(resource("/").get(overview::show))
            .service(resource("/attention").get(attention::show))
            .service(resource("/subscriptions").get(subscriptions::list))
            .service(resource("/subscriptions/{subscription}").get(subscription::show))
            .service(resource("/payments").get(payments::list))
            .service(resource("/payments/{payment}").get(payments::show))
            .service(resource("/deliveries").get(deliveries::list))
            .service(resource("/deliveries/{delivery}").get(deliveries::show))
            .service(resource("/calls").get(calls::list))
            .service(resource("/calls/{call}").get(calls::show))
            .service(resource("/audit").get(audit::list))
            .configure(action_routes)
            .service(resource("/sign-in").get(sign_in::ask).post(sign_in::sign_in))
            .service(resource("/sign-out").post(sign_in::sign_out))
            .service(resource("/console.css").get(async || asset("text/css; charset=utf-8", STYLE)))
            .service(resource("/icon.svg").get(async || asset("image/svg+xml", ICON)))
            .default_service(to(not_found_page))
            .wrap(from_fn(guard::guard))
            .wrap(guard::headers()),
    );
}

fn action_routes(config: &mut ServiceConfig) {
    for (path, download, action) in [
        ("/exports/subscriptions", get().to(subscriptions::export), &data::EXPORT_SUBSCRIPTIONS),
        ("/exports/payments", get().to(payments::export), &data::EXPORT_PAYMENTS),
        ("/exports/refunds", get().to(payments::export_refunds), &data::EXPORT_REFUNDS),
    ] {
        config.service(resource(path).route(audited(download, action, Actor::Console)));
    }
    for (action, button) in actions::all().filter_map(|action| Some((action, action.button?))) {
        let ask = move |context: PageContext, worker: ReadyWorker| {
            confirm::ask(action, button, context, worker)
        };
        let perform = move |context: PageContext, worker: ReadyWorker, body: Body| {
            confirm::perform(button, context, worker, body)
        };
        let perform = audited(post().to(perform), action, Actor::Console);
        config.service(resource(button.link("")).get(ask).route(perform));
    }
}

fn asset(content_type: &'static str, body: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(content_type)
        .insert_header((CACHE_CONTROL, "max-age=300"))
        .body(body)
}

/// A program that mistyped a route still gets the API's own 404.
async fn not_found_page(request: HttpRequest) -> Answer {
    let accepted = request.headers().get(ACCEPT).and_then(|types| types.to_str().ok());
    if accepted.is_some_and(|types| types.contains("text/html")) {
        return Err(Problem::not_found("page"));
    }
    Ok(HttpResponse::NotFound().finish())
}
