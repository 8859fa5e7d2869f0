//! The machine-readable contracts, made from the handlers and types themselves.

mod asyncapi;
mod openapi;
mod shapes;

use actix_web::HttpResponse;

pub use asyncapi::asyncapi;
pub use openapi::openapi;
pub(crate) use shapes::*;

pub(crate) async fn serve_openapi() -> HttpResponse {
    HttpResponse::Ok().content_type("application/json").body(openapi())
}

pub(crate) async fn serve_asyncapi() -> HttpResponse {
    HttpResponse::Ok().content_type("application/json").body(asyncapi())
}
