//! The settings that are lists, for the sources that have only text.

use serde_json::Value;
use subgate_domain::input::Json;

/// `path` is in lower case. A comma in any other setting is part of its value.
pub fn is_list(path: &[&str]) -> bool {
    matches!(
        path,
        ["api", "keys" | "read_keys"]
            | ["broker", "url"]
            | ["broker", "queues", _]
            | ["ingress", "trusted_proxies"]
            | ["accounts", _, "allow"]
            | ["sinks", _, "secrets" | "events"]
    )
}

/// A JSON array, or items between commas.
pub fn from_variable(text: &str) -> Result<Value, &'static str> {
    match Json::parse(text).ok().and_then(Json::list) {
        Some(items) => Ok(items.into_iter().map(Json::text).collect()),
        // A bracket alone may open an IPv6 address.
        None if text.starts_with('[') && text.contains(['"', '\'']) => {
            Err("must be a JSON array, or items between commas")
        }
        None if text.split(',').all(|item| item.trim().is_empty()) => Err("has only commas"),
        None => Ok(items(text.split(','))),
    }
}

pub fn from_lines(text: &str) -> Value {
    items(text.lines())
}

fn items<'a>(parts: impl Iterator<Item = &'a str>) -> Value {
    parts.map(str::trim).filter(|item| !item.is_empty()).collect()
}
