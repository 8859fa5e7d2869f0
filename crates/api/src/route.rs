//! A route of the API: its method, its path, its handler and its part of the OpenAPI document.

use actix_web::http::Method;

pub(crate) struct Route {
    pub method: Method,
    pub path: &'static str,
    pub handler: fn() -> actix_web::Route,
    pub document: fn() -> utoipa::openapi::OpenApi,
}

/// `route!(GET "/v1/payments" => payments::list)`. The handler must have a `#[utoipa::path]`.
macro_rules! route {
    ($method:ident $path:literal => $($handler:ident)::+) => {
        crate::route::Route {
            method: actix_web::http::Method::$method,
            path: $path,
            handler: || actix_web::web::to($($handler)::+),
            document: || {
                #[derive(utoipa::OpenApi)]
                #[openapi(paths($($handler)::+))]
                struct Document;
                <Document as utoipa::OpenApi>::openapi()
            },
        }
    };
}

pub(crate) use route;
