//! What an import prints.

use serde_json::json;
use subgate_domain::input::{Fault, Json};
use subgate_domain::{RowCounts, RowOutcome, RowResult};

use super::columns::quoted;
use super::row::Row;
use super::rows::Rows;
use crate::client::View;
use crate::escape::Escaped;
use crate::stdout::{Unwritable, print_line, print_note, try_print_line};

const MAX_WARNINGS: usize = 100;

pub fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}

/// Each warning once, with the first row that has it and how many do.
#[derive(Default)]
pub struct Warnings {
    all: Vec<(String, u64, u64)>,
    printed: usize,
}

impl Warnings {
    pub fn add(&mut self, row: u64, message: impl AsRef<str>) {
        let (message, has_room) = (message.as_ref(), self.all.len() < MAX_WARNINGS);
        match self.all.iter_mut().find(|(known, ..)| known == message) {
            Some((.., count)) => *count += 1,
            None if has_room => self.all.push((message.to_owned(), row, 1)),
            None => {}
        }
    }

    /// Prints those that are new. A later pass finds more, since it sees the rows that it has stored.
    pub fn print(&mut self) {
        let printed = std::mem::replace(&mut self.printed, self.all.len());
        for (message, first, count) in &self.all[printed..] {
            let more = if *count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            print_note!("warning: row {first}{more}: {}", Escaped(message));
        }
    }
}

/// Faults go to standard error. Changes and conflicts are the command's result.
pub fn row(view: View, row: &Row, result: &RowResult, rows: &Rows) -> Result<(), Unwritable> {
    let Row { number, provider_id, .. } = row;
    for fault in &result.errors {
        print_note!("row {number}{}", place_and_cause(row, fault, rows));
    }
    if view == View::Json {
        let mut line = json!(result);
        (line["row"], line["provider_id"]) = (json!(number), json!(provider_id));
        return print_line!("{line}");
    }
    let findings: Vec<_> = match result.outcome {
        RowOutcome::Invalid => return Ok(()),
        RowOutcome::New => values(row),
        _ => result.changes.iter().chain(&result.conflicts).map(Fault::to_string).collect(),
    };
    let id = match result.payment_id {
        Some(id) => Some(format!(", {id}")),
        None => result.subscription_id.map(|id| format!(", {id}")),
    };
    let provider_id = quoted(provider_id.as_deref().unwrap_or_default());
    print_line!(
        "row {number}, {provider_id}{}: {}: {}",
        id.unwrap_or_default(),
        result.outcome,
        Escaped(findings.join("; "))
    )
}

fn values(row: &Row) -> Vec<String> {
    let fields = Json::parse(row.fields.get()).ok().and_then(Json::object).unwrap_or_default();
    let others = fields.0.iter().filter(|(name, _)| name != "provider_id");
    others.filter_map(|(name, value)| Some(format!("{name} {}", value.text()?))).collect()
}

fn place_and_cause(row: &Row, fault: &Fault, rows: &Rows) -> String {
    let Fault { field, message } = fault;
    let fields = Json::parse(row.fields.get()).ok().and_then(Json::object).unwrap_or_default();
    let value = fields.text(field).map(|value| format!(" {}", quoted(&value))).unwrap_or_default();
    let place = rows.columns.get(field).map(|it| format!(", {}", it.label)).unwrap_or_default();
    let subject = if field.is_empty() { "it" } else { field };
    let is_word = rows.kind.words.contains(&&**field) && message.starts_with("must be");
    let fix = is_word.then(|| format!("; --map-value {field}:FROM=TO reads another word"));
    format!("{place}: {}{value} {}{}", Escaped(subject), Escaped(message), fix.unwrap_or_default())
}

/// A closed pipe is no error here, so that it cannot hide the exit code of a refused file.
pub fn counts(view: View, counts: RowCounts, skipped: u64, missing: Option<u64>, dry_run: bool) {
    if view == View::Json {
        let mut line = json!(counts);
        (line["skipped"], line["dry_run"]) = (json!(skipped), json!(dry_run));
        if let Some(missing) = missing {
            line["missing"] = json!(missing);
        }
        return try_print_line!("{line}");
    }
    let RowCounts { new, changed, unchanged, conflicting, invalid } = counts;
    let mut line =
        format!("{new} new, {changed} changed, {unchanged} unchanged, {conflicting} conflicting");
    for (count, word) in [(invalid, "invalid"), (skipped, "skipped")] {
        if count > 0 {
            line += &format!(", {count} {word}");
        }
    }
    line.extend(missing.map(|count| format!(", {count} missing")));
    try_print_line!(
        "{line}.{}",
        if dry_run { " This was a dry run: nothing was written." } else { "" }
    );
}
