//! The file's rows, under the API's field names, in a temporary file.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use serde_json::value::RawValue;
use subgate_domain::DecimalMark;
use subgate_domain::input::Fault;
use subgate_domain::spreadsheet::is_false;

use super::cell::Cell;
use super::columns::{Column, Mapping, Target, is_same_name, quoted};
use super::date_columns::DateColumns;
use super::kind::Kind;
use super::repeats::Repeats;
use super::report::Warnings;
use super::row::Row;
use super::{Args, invalid, limits};
use crate::stdout::print_note;

/// So that any row fits in one request.
pub const MAX_ROW_BYTES: usize = 200 * 1024;
const TOTALS: [&str; 8] =
    ["total", "totals", "totales", "totais", "subtotal", "итог", "итого", "всего"];

/// Takes the rows as a reader finds them.
pub struct Collector<'a> {
    pub mapping: &'a Mapping<'a>,
    pub warnings: Warnings,
    args: &'a Args,
    columns: Vec<Column>,
    dates: DateColumns,
    /// For each `--map-value`, whether a cell had its value.
    is_mapped: Vec<bool>,
    file: BufWriter<File>,
    repeats: Repeats,
    count: u64,
    skipped: u64,
}

impl<'a> Collector<'a> {
    pub fn new(args: &'a Args, mapping: &'a Mapping<'a>) -> anyhow::Result<Self> {
        let file = BufWriter::new(tempfile::tempfile()?);
        let (warnings, columns, dates, repeats, count, skipped) = Default::default();
        let is_mapped = vec![false; args.map_value.len()];
        Ok(Self {
            mapping,
            warnings,
            args,
            columns,
            dates,
            is_mapped,
            file,
            repeats,
            count,
            skipped,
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
        for (name, _) in self.mapping.options {
            if !self.columns.iter().any(|column| is_same_name(&column.name, name)) {
                return fail(format!("it has no column {}, which --map names", quoted(name)));
            }
        }
        for field in ["provider_id", "status"] {
            let has_default = self.args.default.iter().any(|(name, _)| name == field);
            if !has_default && self.columns.iter().all(|column| column.field() != Some(field)) {
                return fail(format!(
                    "it has no column {field}; name it with --map COLUMN={field}"
                ));
            }
        }
        Ok(())
    }

    /// Takes a cell for each column that the row has, even if it is empty.
    pub fn add<'c>(
        &mut self,
        number: u64,
        cells: impl Iterator<Item = (&'c Column, Option<Cell>)>,
    ) -> anyhow::Result<()> {
        let (mut values, mut others) = (Vec::new(), Vec::new());
        for (column, cell) in cells {
            match (&column.target, cell) {
                (Target::Field(field), cell) => {
                    let cell = cell.and_then(|cell| self.read_as(field, cell));
                    if let Some(cell) = cell.as_ref().filter(|_| self.is_date(field)) {
                        self.dates.add(number, column, cell);
                    }
                    values.push((field.as_str(), cell));
                }
                (Target::Unknown, Some(cell)) => others.push((column, cell)),
                _ => {}
            }
        }
        let value_of = |name: &str| {
            values.iter().find(|(field, _)| *field == name)?.1.as_ref().map(Cell::value)
        };
        let (provider_id, id_time) = (value_of("provider_id"), value_of(self.mapping.kind.id_time));
        if self.skips(number, &others, provider_id.is_some()) {
            self.skipped += 1;
            return Ok(());
        }
        let is_total = |word: &str| TOTALS.iter().any(|total| is_same_name(total, word));
        if provider_id.as_ref().is_some_and(|id| id.split_whitespace().any(is_total)) {
            return self.add_unreadable(number, Fault::new("", "is a row of totals"));
        }
        for (column, _) in others.iter().filter(|(column, _)| column.name.is_empty()) {
            self.warnings
                .add(number, format!("{} has no name, so it is not imported", column.label));
        }
        let (fields, faults) = self.object(values);
        if fields.len() > MAX_ROW_BYTES {
            return self.add_unreadable(number, Fault::new("", "is larger than 200 KiB"));
        }
        let fields = RawValue::from_string(fields)?;
        self.store(&Row { number, provider_id, id_time, fields, faults })
    }

    /// The cell as this field reads its format, and after `--map-value`.
    fn read_as(&mut self, field: &str, cell: Cell) -> Option<Cell> {
        let (kind, mark) = (self.mapping.kind, self.args.options.decimal_mark);
        let cell = match field {
            _ if kind.amounts.contains(&field) => {
                cell.into_amount(if mark == Some(DecimalMark::Comma) { "," } else { "." })
            }
            _ if kind.counts.contains(&field) => cell,
            _ => cell.into_shown(),
        };
        let mut options = self.args.map_value.iter().zip(&mut self.is_mapped);
        match options.find(|(it, _)| it.field == field && it.fits(&cell.value())) {
            Some((option, is_mapped)) => {
                *is_mapped = true;
                Cell::of_text(&option.to)
            }
            None => Some(cell),
        }
    }

    fn is_date(&self, field: &str) -> bool {
        self.mapping.kind.dates.contains(&field)
    }

    /// The JSON of a row with its defaults, and the faults that the API cannot see.
    fn object(&self, values: Vec<(&str, Option<Cell>)>) -> (String, Vec<Fault>) {
        let member =
            |field: &str, json: String| format!("{}:{json}", serde_json::Value::from(field));
        let is_filled =
            |name: &str| values.iter().any(|(field, cell)| *field == name && cell.is_some());
        let defaults: Vec<_> =
            self.args.default.iter().filter(|(name, _)| !is_filled(name)).collect();
        let default = |(field, value): &&(String, String)| {
            member(field, Cell::Text(value.clone()).into_json())
        };
        let (mut members, mut faults): (Vec<_>, _) =
            (defaults.iter().map(default).collect(), Vec::new());
        for (field, cell) in values {
            if matches!(cell, Some(Cell::Date(_)))
                && !self.is_date(field)
                && !field.starts_with("metadata.")
            {
                faults.push(Fault::new(field, "was turned into a date; format the column as text"));
            }
            let is_emptied = || {
                self.mapping.kind.emptiable.contains(&field)
                    && defaults.iter().all(|(name, _)| name != field)
            };
            let json =
                cell.map(Cell::into_json).or_else(|| is_emptied().then(|| "null".to_owned()));
            members.extend(json.map(|json| member(field, json)));
        }
        (format!("{{{}}}", members.join(",")), faults)
    }

    pub fn add_unreadable(&mut self, number: u64, fault: Fault) -> anyhow::Result<()> {
        let fields = RawValue::NULL.to_owned();
        self.store(&Row { number, provider_id: None, id_time: None, fields, faults: vec![fault] })
    }

    /// Reads the columns that only our own exports have. Those also have rows that are not this
    /// account's at its provider.
    fn skips(&mut self, number: u64, others: &[(&Column, Cell)], has_id: bool) -> bool {
        let value =
            |name: &str| others.iter().find(|(it, _)| it.name == name).map(|(_, it)| it.value());
        if !value("id").is_some_and(|id| (self.mapping.kind.is_exported_id)(&id)) {
            return false;
        }
        let account = &self.args.options.account;
        let reason = if value("account").is_some_and(|name| !name.eq_ignore_ascii_case(account)) {
            "it is another account's; --map account=- takes it"
        } else if value("triggered").is_some_and(|flag| !is_false(&flag)) {
            "only a trigger gave its status; --map triggered=- takes it"
        } else if !has_id {
            "the provider never gave it an id"
        } else {
            value("warning").into_iter().for_each(|warning| self.warnings.add(number, warning));
            return false;
        };
        self.warnings.add(number, format!("it is skipped, because {reason}"));
        true
    }

    fn store(&mut self, row: &Row) -> anyhow::Result<()> {
        self.count += 1;
        limits::ROWS.check(self.count)?;
        self.repeats.add(row);
        serde_json::to_writer(&mut self.file, row)?;
        Ok(self.file.write_all(b"\n")?)
    }

    pub fn finish(mut self) -> anyhow::Result<Rows> {
        let unknown = self.columns.iter().filter(|column| column.target == Target::Unknown);
        let unknown: Vec<_> = unknown.map(|column| quoted(&column.name)).collect();
        if !unknown.is_empty() {
            let fix = match self.mapping.kind.keyed.contains(&"metadata") {
                true => "--map COLUMN=FIELD reads one, and --map COLUMN=metadata.KEY keeps one",
                false => "--map COLUMN=FIELD reads one",
            };
            print_note!("warning: these columns are not imported: {}; {fix}", unknown.join(", "));
        }
        for (option, _) in self.args.map_value.iter().zip(&self.is_mapped).filter(|(_, is)| !**is) {
            let (field, from) = (quoted(&option.field), quoted(&option.from));
            print_note!("warning: --map-value is not used: no row has {from} as its {field}");
        }
        self.dates.warn();
        self.warnings.print();
        match (self.count, self.skipped) {
            (0, 0) => print_note!("warning: the file has no rows below its header"),
            (0, _) => return Err(invalid("every row was skipped")),
            _ => {}
        }
        let Self { columns, repeats, count, skipped, .. } = self;
        let by_field = |column: Column| Some((column.field()?.to_owned(), column));
        let columns = columns.into_iter().filter_map(by_field).collect();
        Ok(Rows {
            kind: self.mapping.kind,
            file: self.file.into_inner()?,
            columns,
            repeats,
            count,
            skipped,
        })
    }
}

/// Every row of the file.
pub struct Rows {
    pub kind: &'static Kind,
    file: File,
    /// The column of each field.
    pub columns: BTreeMap<String, Column>,
    pub repeats: Repeats,
    pub count: u64,
    /// Those of an export that are not among the rows.
    pub skipped: u64,
}

impl Rows {
    pub fn read(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Row>>> {
        (&self.file).rewind()?;
        Ok(BufReader::new(&self.file).lines().map(|line| Ok(serde_json::from_str(&line?)?)))
    }

    pub fn date_columns(&self) -> impl Iterator<Item = &Column> {
        self.kind.dates.iter().filter_map(|field| self.columns.get(*field))
    }
}
