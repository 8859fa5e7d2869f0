//! The API's answers as text for people, or as JSON for scripts.

use comfy_table::Table;
use comfy_table::presets::NOTHING;
use serde_json::{Value, json};
use subgate_domain::input::clip;

use super::Page;
use crate::escape::Escaped;
use crate::stdout::{Unwritable, print_line, print_note, try_print_line};

const MAX_CELL_CHARS: usize = 80;

/// A heading, and the JSON pointer of its value.
pub type Column = (&'static str, &'static str);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    Text,
    Json,
}

impl View {
    /// Every value that is set, one to a line.
    pub fn record(self, record: &Value) -> Result<(), Unwritable> {
        if self == Self::Json {
            return print_line!("{record}");
        }
        let mut rows = Vec::new();
        flatten("", record, &mut rows);
        rows.sort_by_key(|row| !matches!(row[0].as_str(), "id" | "status" | "outcome"));
        print_line!("{}", aligned(rows))
    }

    pub fn page(self, page: &Page, columns: &[Column]) -> Result<(), Unwritable> {
        page.print_warnings();
        if self == Self::Json {
            return print_line!("{}", json!(page));
        }
        let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
        let row =
            |item| columns.iter().map(|(_, pointer)| shortened(cell(item, pointer))).collect();
        print_line!("{}", aligned([headings].into_iter().chain(page.data.iter().map(row))))?;
        if let Some(next) = &page.next {
            print_note!("There are more: add --after {}", Escaped(next));
        } else if page.data.is_empty() {
            print_note!("Nothing was found.");
        }
        Ok(())
    }

    /// One item of a stream, on one line.
    pub fn line(self, item: &Value, pointers: &[&str]) -> Result<(), Unwritable> {
        if self == Self::Json {
            return print_line!("{item}");
        }
        let cells: Vec<_> = pointers.iter().map(|pointer| cell(item, pointer)).collect();
        print_line!("{}", cells.join("  "))
    }

    /// A script gets the problem itself. People get it as the command's error.
    pub(super) fn problem(self, problem: &Value) {
        if self == Self::Json && problem.is_object() {
            try_print_line!("{problem}");
        }
    }
}

/// Prints the `warnings` of a subscription or a payment.
pub fn print_warnings(answer: &Value) {
    for warning in answer["warnings"].as_array().into_iter().flatten() {
        print_note!("warning: {} {}", cell(warning, "/field"), cell(warning, "/message"));
    }
}

/// The value at `pointer`, safe for a terminal.
pub fn cell(item: &Value, pointer: &str) -> String {
    match item.pointer(pointer) {
        None | Some(Value::Null) => "-".to_owned(),
        Some(Value::String(text)) => Escaped(text).to_string(),
        Some(other) => Escaped(other).to_string(),
    }
}

fn shortened(text: String) -> String {
    let start = clip(&text, MAX_CELL_CHARS);
    if start.len() < text.len() { format!("{start}…") } else { text }
}

fn flatten(path: &str, value: &Value, rows: &mut Vec<Vec<String>>) {
    let dot = if path.is_empty() { "" } else { "." };
    match value {
        Value::Null => {}
        Value::Object(members) => {
            members
                .iter()
                .for_each(|(key, item)| flatten(&format!("{path}{dot}{key}"), item, rows));
        }
        Value::Array(items) => {
            items
                .iter()
                .zip(0..)
                .for_each(|(item, at)| flatten(&format!("{path}[{at}]"), item, rows));
        }
        _ => rows.push(vec![Escaped(path).to_string(), cell(value, "")]),
    }
}

fn aligned(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(NOTHING).add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outside_keys_and_values_stay_on_their_own_line() {
        let record = json!({"error": null, "metadata": {"a\nb": "\u{1b}[2J"}, "tags": [7]});
        let mut rows = Vec::new();
        flatten("", &record, &mut rows);
        assert_eq!(aligned(rows), "metadata.a\\nb  \\u{1b}[2J\ntags[0]        7");
    }
}
