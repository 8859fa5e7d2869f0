//! The file's rows, under the API's field names, in a temporary file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use serde_json::value::RawValue;
use subgate_domain::SubscriptionId;
use subgate_domain::input::{Fault, Json};

use super::columns::{Column, Mapping, Target, is_same_name, quoted};
use super::invalid;
use super::repeats::{BloomFilter, Repeats};
use super::report::Warnings;
use super::row::Row;
use crate::commands::pairs::Pair;
use crate::stdout::print_note;

/// So that any row fits in one request.
pub const MAX_ROW_BYTES: usize = 200 * 1024;
const TOTALS: [&str; 4] = ["total", "totals", "totales", "итого"];

/// A value that is not empty.
pub enum Cell {
    Text(String),
    /// A workbook's number or a value of a JSON file, as JSON.
    Json(String),
    /// A workbook's date, in ISO 8601.
    Date(String),
}

impl Cell {
    /// Exports with fixed widths fill a cell up with NULs.
    pub fn trim(text: &str) -> &str {
        text.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\0' | '\u{200b}' | '\u{feff}')
        })
    }

    pub fn of_text(text: &str) -> Option<Self> {
        Some(Self::trim(text)).filter(|text| !text.is_empty()).map(|text| Self::Text(text.into()))
    }

    pub fn text(&self) -> &str {
        let (Self::Text(text) | Self::Json(text) | Self::Date(text)) = self;
        text
    }

    /// The text, also of a JSON string.
    fn value(&self) -> String {
        let inner = || Some(Json::parse(self.text()).ok()?.text()?.into_owned());
        matches!(self, Self::Json(_))
            .then(inner)
            .flatten()
            .unwrap_or_else(|| self.text().to_owned())
    }

    fn into_json(self) -> String {
        match self {
            Self::Text(text) | Self::Date(text) => serde_json::Value::from(text).to_string(),
            Self::Json(json) => json,
        }
    }
}

/// Takes the rows as a reader finds them.
pub struct Collector<'a> {
    pub mapping: &'a Mapping<'a>,
    pub warnings: Warnings,
    account: &'a str,
    defaults: &'a [Pair],
    columns: Vec<Column>,
    file: BufWriter<File>,
    filter: BloomFilter,
    count: u64,
    skipped: u64,
}

impl<'a> Collector<'a> {
    pub fn new(
        account: &'a str,
        mapping: &'a Mapping<'a>,
        defaults: &'a [Pair],
    ) -> anyhow::Result<Self> {
        let file = BufWriter::new(tempfile::tempfile()?);
        let (warnings, columns, filter) = Default::default();
        Ok(Self {
            mapping,
            warnings,
            account,
            defaults,
            columns,
            file,
            filter,
            count: 0,
            skipped: 0,
        })
    }

    pub fn note_column(&mut self, column: &Column) {
        self.columns.push(column.clone());
    }

    /// Fails unless the columns that were noted have the required fields and those of `--map`.
    pub fn check_columns(&self) -> anyhow::Result<()> {
        let names: Vec<_> = self.columns.iter().map(|column| quoted(&column.name)).collect();
        let fail =
            |cause: String| Err(invalid(format!("{cause}. Its columns are {}", names.join(", "))));
        for (name, _) in self.mapping.0 {
            if !self.columns.iter().any(|column| is_same_name(&column.name, name)) {
                return fail(format!("it has no column {}, which --map names", quoted(name)));
            }
        }
        for field in ["provider_id", "status"] {
            let has_default = self.defaults.iter().any(|(name, _)| name == field);
            if !has_default && self.columns.iter().all(|column| column.field() != Some(field)) {
                return fail(format!(
                    "it has no column {field}; name it with --map COLUMN={field}"
                ));
            }
        }
        Ok(())
    }

    pub fn add(&mut self, number: u64, cells: Vec<(&Column, Cell)>) -> anyhow::Result<()> {
        let id = cells.iter().find(|(column, _)| column.field() == Some("provider_id"));
        let provider_id = id.map(|(_, cell)| cell.value());
        if let Some(reason) = self.reason_to_skip(&cells, provider_id.is_some()) {
            self.warnings.add(number, reason);
            self.skipped += 1;
            return Ok(());
        }
        if provider_id.as_ref().is_some_and(|id| TOTALS.iter().any(|word| is_same_name(word, id))) {
            return self.add_unreadable(number, Fault::new("", "is a row of totals"));
        }
        let is_missing = |(field, _): &&Pair| cells.iter().all(|(it, _)| it.field() != Some(field));
        let defaults = self.defaults.iter().filter(is_missing);
        let mut members: Vec<_> =
            defaults.map(|(field, value)| member(field, Cell::Text(value.clone()))).collect();
        let mut faults = Vec::new();
        for (column, cell) in cells {
            let Some(field) = column.field() else {
                if column.name.is_empty() && column.target == Target::Unknown {
                    self.warnings.add(
                        number,
                        format!("{} has no name, so it is not imported", column.label),
                    );
                }
                continue;
            };
            if matches!(cell, Cell::Date(_)) && !may_be_a_date(field) {
                faults.push(Fault::new(field, "was turned into a date; format the column as text"));
            }
            members.push(member(field, cell));
        }
        let fields = format!("{{{}}}", members.join(","));
        if fields.len() > MAX_ROW_BYTES {
            return self.add_unreadable(number, Fault::new("", "is larger than 200 KiB"));
        }
        self.store(&Row { number, provider_id, fields: RawValue::from_string(fields)?, faults })
    }

    pub fn add_unreadable(&mut self, number: u64, fault: Fault) -> anyhow::Result<()> {
        let fields = RawValue::NULL.to_owned();
        self.store(&Row { number, provider_id: None, fields, faults: vec![fault] })
    }

    /// An export also has rows that are no subscriptions of this account at its provider.
    fn reason_to_skip(&self, cells: &[(&Column, Cell)], has_id: bool) -> Option<&'static str> {
        let unmapped = |name: &str| {
            let is_it = |column: &Column| column.target == Target::Unknown && column.name == name;
            cells.iter().find(|(column, _)| is_it(column)).map(|(_, cell)| cell.value())
        };
        unmapped("id")?.parse::<SubscriptionId>().ok()?;
        if unmapped("account").is_some_and(|name| !name.eq_ignore_ascii_case(self.account)) {
            Some("it is skipped, because it is another account's; --map account=- takes it")
        } else if unmapped("triggered").is_some_and(|flag| flag.eq_ignore_ascii_case("true")) {
            Some(
                "it is skipped, because only a trigger gave its status; --map triggered=- takes it",
            )
        } else {
            (!has_id).then_some("it is skipped, because the provider never gave it an id")
        }
    }

    fn store(&mut self, row: &Row) -> anyhow::Result<()> {
        row.provider_id.iter().for_each(|id| self.filter.add(id));
        self.count += 1;
        serde_json::to_writer(&mut self.file, row)?;
        Ok(self.file.write_all(b"\n")?)
    }

    pub fn finish(mut self) -> anyhow::Result<Rows> {
        let unknown = self.columns.iter().filter(|column| column.target == Target::Unknown);
        let unknown: Vec<_> = unknown.map(|column| quoted(&column.name)).collect();
        if !unknown.is_empty() {
            let fix = "--map COLUMN=FIELD reads one, and --map COLUMN=metadata.KEY keeps one";
            print_note!("warning: these columns are not imported: {}; {fix}", unknown.join(", "));
        }
        self.warnings.print();
        match (self.count, self.skipped) {
            (0, 0) => print_note!("warning: the file has no rows below its header"),
            (0, _) => return Err(invalid("every row was skipped")),
            _ => {}
        }
        let label = |column: &Column| Some((column.field()?.to_owned(), column.label.clone()));
        let file = self.file.into_inner()?;
        let repeats = self.filter.confirm(read_back(&file)?)?;
        Ok(Rows {
            repeats,
            labels: self.columns.iter().filter_map(label).collect(),
            file,
            count: self.count,
            skipped: self.skipped,
        })
    }
}

fn member(field: &str, cell: Cell) -> String {
    format!("{}:{}", serde_json::Value::from(field), cell.into_json())
}

fn may_be_a_date(field: &str) -> bool {
    matches!(field, "created_at" | "stopped_at" | "next_charge_on")
        || field.starts_with("metadata.")
}

/// Every row of the file.
pub struct Rows {
    file: File,
    /// The label of each field's column.
    pub labels: BTreeMap<String, String>,
    pub repeats: Repeats,
    pub count: u64,
    /// Those of an export that are not among the rows.
    pub skipped: u64,
}

impl Rows {
    pub fn read(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Row>>> {
        read_back(&self.file)
    }
}

fn read_back(mut file: &File) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Row>>> {
    file.rewind()?;
    Ok(BufReader::new(file).lines().map(|line| Ok(serde_json::from_str(&line?)?)))
}
