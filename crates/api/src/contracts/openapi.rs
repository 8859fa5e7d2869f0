//! OpenAPI 3.1 for the private listener.

use serde_json::{Value, json};
use utoipa::OpenApi;

use super::{errors, members, schemas};
use crate::problem::Problem;
use crate::{actions, health, precondition, v1};

#[derive(OpenApi)]
#[openapi(
    info(title = "subgate", description = "Subscriptions with Monnet, OneKey, TumiPay and Yandex Pay, behind one API. Each answer under `/v1` has the header `X-Request-Id`: the request's own, or else a new one."),
    paths(health::healthz, health::readyz, health::metrics),
    components(schemas(super::ChargeCommand, Problem)),
    security(("key" = [])),
)]
struct Document;

pub fn openapi() -> String {
    format!("{:#}\n", document())
}

pub(super) fn document() -> Value {
    let mut whole = Document::openapi();
    for route in v1::READS.iter().chain(actions::all().map(|action| &action.route)) {
        whole.merge((route.document)());
    }
    let mut document = json!(whole);
    document["components"]["securitySchemes"] =
        json!({"key": {"type": "http", "scheme": "bearer"}});
    schemas::refine(&mut document["components"]["schemas"]);
    let codes = document["components"]["schemas"]["ProblemCode"]["enum"].as_array();
    let codes = codes.cloned().unwrap_or_default();
    for (path, item) in members(&mut document["paths"]).filter(|(path, _)| path.starts_with("/v1/"))
    {
        for (method, operation) in members(item) {
            add_path_parameters(path, operation);
            if method != "get" && precondition::applies_to(path) {
                add_if_match(operation);
            }
            errors::describe(method, operation, &codes);
        }
    }
    document
}

fn add_if_match(operation: &mut Value) {
    let header = json!({
        "name": "If-Match", "in": "header", "required": false, "schema": {"type": "string"},
        "description": "Act only if this is still the subscription's `revision`",
    });
    if let Some(parameters) = operation["parameters"].as_array_mut() {
        parameters.push(header);
    }
    operation["responses"]["412"]["description"] = "`precondition_failed`".into();
}

fn add_path_parameters(path: &str, operation: &mut Value) {
    let segments: Vec<Value> = path
        .split('/')
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}))
        .collect();
    if !segments.is_empty() {
        let others = operation["parameters"].as_array().cloned().unwrap_or_default();
        operation["parameters"] = [segments, others].concat().into();
    }
}
