//! `SUBGATE_SECTION__KEY` variables. Values stay text, so `007` keeps its zeros.

use std::ffi::OsString;

use serde_json::Value;
use subgate_domain::input::Faults;

use super::{Table, lists, secret_files};

const PREFIX: &str = "subgate_";
const SEPARATOR: &str = "__";

pub fn overlay(tree: &mut Table, variables: &[(OsString, OsString)], faults: &Faults) {
    let mut layer = Table::new();
    for (name, text) in variables {
        let name = name.to_string_lossy().to_ascii_lowercase();
        let Some(name) = name.strip_prefix(PREFIX).filter(|name| name.contains(SEPARATOR)) else {
            continue;
        };
        let path: Vec<_> = name.split(SEPARATOR).collect();
        let outcome = match text.to_str().map(str::trim) {
            None => Err("is not UTF-8 in the environment"),
            // Taken as unset, it could leave the API open.
            Some("") if path == ["api", "keys"] => Err("is empty in the environment"),
            Some("") => Ok(()),
            Some(text) if lists::is_list(&path) => {
                lists::from_variable(text).and_then(|list| insert(&mut layer, &path, list))
            }
            Some(text) => insert(&mut layer, &path, text.into()),
        };
        outcome.unwrap_or_else(|complaint| faults.add(&path.join("."), complaint));
    }
    merge(tree, layer);
}

fn insert(table: &mut Table, path: &[&str], value: Value) -> Result<(), &'static str> {
    const CLASH: &str = "clashes with another variable";
    match path {
        [key] => table.insert((*key).to_owned(), value).map_or(Ok(()), |_| Err(CLASH)),
        [section, rest @ ..] => {
            let section = table.entry(*section).or_insert_with(|| Table::new().into());
            insert(section.as_object_mut().ok_or(CLASH)?, rest, value)
        }
        [] => Ok(()),
    }
}

/// Variables have no letter case, so each goes to the file's key of any case. `KEY` and `KEY_file`
/// are one setting, and either replaces both.
fn merge(file: &mut Table, layer: Table) {
    for (name, _) in layer.iter().filter(|(_, value)| !value.is_object()) {
        let setting = |key: &str| secret_files::target(key).unwrap_or(key).to_ascii_lowercase();
        file.retain(|key, _| key.eq_ignore_ascii_case(name) || setting(key) != setting(name));
    }
    for (name, value) in layer {
        match (file.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case(&name)), value) {
            (Some((_, Value::Object(section))), Value::Object(layer)) => merge(section, layer),
            (Some((_, old)), value) => *old = value,
            (None, value) => drop(file.insert(name, value)),
        }
    }
}
