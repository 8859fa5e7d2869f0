//! The merchant API. Handlers read the request, call one operation, and format its result.

pub mod accounts;
pub mod audit;
pub mod calls;
pub mod cancels;
pub mod charges;
pub mod corrections;
pub mod create;
pub mod deliveries;
pub mod erasures;
pub mod events;
pub mod exports;
mod filters;
pub mod imports;
pub mod manage;
pub mod payments;
pub mod refunds;
pub mod repair;
pub mod schedules;
pub(crate) mod search;
pub mod single_event;
pub mod subscriptions;
mod totals;
pub mod triggers;
pub(crate) mod updates;

use actix_web::web::Json;

use crate::problem::Problem;
use crate::route::{Route, route};

type JsonResult<T> = Result<Json<T>, Problem>;

/// The routes that change nothing and are not audited. The others are in `actions`.
pub(crate) static READS: &[Route] = &[
    route!(GET "/v1/subscriptions" => subscriptions::list),
    route!(GET "/v1/subscriptions/{subscription}" => subscriptions::show),
    route!(GET "/v1/subscriptions/{subscription}/actions" => subscriptions::actions),
    route!(GET "/v1/subscriptions/{subscription}/periods" => schedules::periods),
    route!(GET "/v1/accounts/{account}" => accounts::show),
    route!(GET "/v1/accounts/{account}/charging" => charges::charging),
    route!(GET "/v1/schedules" => schedules::list),
    route!(GET "/v1/schedules/due" => schedules::due),
    route!(GET "/v1/payments" => payments::list),
    route!(GET "/v1/payments/totals" => totals::show),
    route!(GET "/v1/payments/{payment}" => payments::show),
    route!(GET "/v1/deliveries" => deliveries::list),
    route!(GET "/v1/deliveries/{delivery}" => deliveries::show),
    route!(GET "/v1/calls" => calls::list),
    route!(GET "/v1/calls/{call}" => calls::show),
    route!(GET "/v1/events" => events::feed),
    route!(GET "/v1/events/{event}" => single_event::show),
    route!(GET "/v1/audit" => audit::list),
    route!(GET "/v1/dead-letters" => repair::dead_letters),
    route!(GET "/v1/tasks" => repair::failing_tasks),
    route!(GET "/v1/pushes" => repair::failing_pushes),
    route!(GET "/v1/sinks" => repair::sinks),
];

fn found<T>(value: Option<T>, what: &str) -> JsonResult<T> {
    value.map(Json).ok_or_else(|| Problem::not_found(what))
}
