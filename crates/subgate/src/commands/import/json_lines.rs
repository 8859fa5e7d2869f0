//! JSON Lines: one object for each row, whose keys are its columns.

use std::collections::HashMap;
use std::io::{self, BufRead, Read};

use subgate_domain::input::{Fault, Json, Object};

use super::cell::Cell;
use super::columns::{Column, Mapping};
use super::invalid;
use super::rows::Collector;
use super::text::Text;

const TOP_LINES: usize = 3;
const MAX_KEYS: usize = 1000;
/// Each member of an inner object repeats that object's path.
const MAX_PATH_BYTES: usize = 256;
/// As deep as `customer.document.number`.
const MAX_DEPTH: usize = 3;

pub fn is_json(text: &Text) -> anyhow::Result<bool> {
    let bytes =
        text.reader()?.bytes().filter(|byte| !byte.as_ref().is_ok_and(u8::is_ascii_whitespace));
    match bytes.take(2).collect::<io::Result<Vec<_>>>()?[..] {
        [b'[', b'{' | b']'] => {
            Err(invalid("it is one JSON array; jq -c '.[]' turns it into JSON Lines"))
        }
        [b'{', ..] => Ok(true),
        // A comment or a title may stand above the objects. It is then refused as a row.
        _ => {
            let mut top = text.reader()?.lines().take(TOP_LINES).map_while(Result::ok);
            Ok(top.any(|line| Json::parse(&line).is_ok_and(|json| json.object().is_some())))
        }
    }
}

pub fn read(text: &Text, rows: &mut Collector<'_>) -> anyhow::Result<()> {
    let mut columns: HashMap<String, Column> = HashMap::new();
    let mut has_objects = false;
    for (number, line) in (1..).zip(text.reader()?.lines()) {
        let line = line?;
        if line.trim().is_empty() {
            continue;
        }
        let Some(object) = Json::parse(&line).ok().and_then(Json::object) else {
            rows.add_unreadable(number, Fault::new("", "is not one whole JSON object"))?;
            continue;
        };
        has_objects = true;
        let mut members = Vec::new();
        flatten("", object, MAX_DEPTH, rows.mapping, &mut members);
        for (name, _) in &members {
            if !columns.contains_key(name) {
                let column = rows.mapping.column(name, None);
                rows.note_column(&column);
                columns.insert(name.clone(), column);
            }
        }
        if columns.len() > MAX_KEYS {
            return Err(invalid(format_args!("it has more than {MAX_KEYS} different keys")));
        }
        let cell =
            |value: &Json<'_>| (!value.is_blank()).then(|| Cell::Json(value.raw().to_owned()));
        rows.add(number, members.iter().map(|(name, value)| (&columns[name], cell(value))))?;
    }
    if !has_objects {
        return Err(invalid("no line is a whole JSON object; jq -c . puts each on one line"));
    }
    rows.check_columns()
}

/// Names each member of an inner object by its path, such as `customer.phone`.
fn flatten<'a>(
    prefix: &str,
    object: Object<'a>,
    depth: usize,
    mapping: &Mapping<'_>,
    members: &mut Vec<(String, Json<'a>)>,
) {
    for (key, value) in object.0 {
        let name = [prefix, &key].concat();
        let is_whole = || {
            mapping.column(&name, None).field().is_some_and(|it| mapping.kind.objects.contains(&it))
        };
        let is_inner = depth > 1
            && value.raw().starts_with('{')
            && name.len() <= MAX_PATH_BYTES
            && !is_whole();
        match is_inner.then(|| value.object()).flatten() {
            Some(inner) => flatten(&format!("{name}."), inner, depth - 1, mapping, members),
            None => members.push((name, value)),
        }
    }
}
