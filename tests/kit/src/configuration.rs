//! Merging pieces of TOML, so that a test states only what it changes.

use config::{Config, File, FileFormat};
use serde_json::Value;

/// One document, in which later pieces override earlier ones key by key.
pub(crate) fn merge(pieces: &[String]) -> String {
    let sources: Vec<_> =
        pieces.iter().map(|toml| File::from_str(toml, FileFormat::Toml)).collect();
    let merged = Config::builder().add_source(sources).build().unwrap();
    dotted_lines("", &merged.try_deserialize().unwrap())
}

/// JSON's strings, numbers and lists are also TOML's.
fn dotted_lines(path: &str, value: &Value) -> String {
    match value {
        Value::Object(table) => {
            table.iter().map(|(key, value)| dotted_lines(&format!("{path}.{key}"), value)).collect()
        }
        _ => format!("{} = {value}\n", &path[1..]),
    }
}
