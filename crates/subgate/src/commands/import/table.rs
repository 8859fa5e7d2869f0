//! What CSV files and sheets share: a header, somewhere near the top, with rows below it.

use std::cmp::Reverse;
use std::iter;

use subgate_domain::input::Fault;

use super::cell::Cell;
use super::columns::{Column, Mapping, Target, quoted};
use super::rows::Collector;
use super::{invalid, report};
use crate::stdout::print_note;

/// The header is looked for in this many rows that are not empty.
pub const TOP_ROWS: usize = 50;

/// A row that is not empty.
#[derive(Default)]
pub struct Line {
    /// As a spreadsheet numbers it.
    pub number: u64,
    pub cells: Vec<Option<Cell>>,
    /// The file ends inside its last cell's quotation marks.
    pub has_open_quote: bool,
}

impl Line {
    pub fn is_empty(&self) -> bool {
        self.cells.iter().all(Option::is_none)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.as_ref().map_or("", Cell::text))
    }
}

/// The row that looks most like a header. Of two, the greater is the likelier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Header {
    pub has_provider_id: bool,
    fields: usize,
    names: usize,
    index: Reverse<usize>,
}

impl Header {
    pub fn find(top: &[Line], mapping: &Mapping<'_>) -> Option<Self> {
        let candidate = |(index, line): (usize, &Line)| {
            let targets = line.names().map(|name| mapping.target(name));
            let fields: Vec<_> = targets.filter(|it| matches!(it, Target::Field(_))).collect();
            Self {
                has_provider_id: fields.contains(&Target::Field("provider_id".to_owned())),
                fields: fields.len(),
                names: line.cells.iter().flatten().count(),
                index: Reverse(index),
            }
        };
        top.iter().enumerate().map(candidate).max()
    }
}

/// `separator` is that of a text file, whose rows can be split wrongly.
pub fn read(
    mut lines: impl Iterator<Item = anyhow::Result<Line>>,
    separator: Option<char>,
    rows: &mut Collector<'_>,
) -> anyhow::Result<()> {
    let mut top: Vec<_> = lines.by_ref().take(TOP_ROWS).collect::<Result<_, _>>()?;
    let header = Header::find(&top, rows.mapping).ok_or_else(|| invalid("it is empty"))?;
    let Reverse(index) = header.index;
    let below = top.split_off(index + 1);
    let mut columns = columns(&top[index], rows)?;
    if index > 0 {
        let (number, above) = (top[index].number, report::rows(index as u64));
        print_note!("Row {number} is the header. Not read: {above} above it.");
    }
    let width = columns.len();
    for line in below.into_iter().map(Ok).chain(lines) {
        let line = line?;
        if let Some(separator) = separator {
            if let Some(fault) = wrong_split(&line, &columns[..width], separator) {
                rows.add_unreadable(line.number, fault)?;
                continue;
            }
            if line.cells.len() < width {
                rows.warnings
                    .add(line.number, "it has fewer cells than the header, so the last are empty");
            }
        }
        let unnamed = columns.len()..line.cells.len();
        columns.extend(unnamed.map(|index| rows.mapping.column("", Some(index))));
        let cells = line.cells.into_iter().chain(iter::repeat_with(|| None));
        rows.add(line.number, columns.iter().zip(cells))?;
    }
    Ok(())
}

fn columns(header: &Line, rows: &mut Collector<'_>) -> anyhow::Result<Vec<Column>> {
    let column = |(index, name)| rows.mapping.column(name, Some(index));
    let columns: Vec<_> = header.names().enumerate().map(column).collect();
    for (index, column) in columns.iter().enumerate() {
        let is_same =
            |earlier: &&Column| earlier.field().is_some() && earlier.target == column.target;
        if let Some(earlier) = columns[..index].iter().find(is_same) {
            return Err(invalid(format_args!(
                "{} and {} are both {}; rename one",
                earlier.label,
                column.label,
                quoted(column.field().unwrap_or_default()),
            )));
        }
    }
    columns.iter().filter(|column| !column.name.is_empty()).for_each(|it| rows.note_column(it));
    rows.check_columns()?;
    Ok(columns)
}

/// Whether a cell ran on until a quotation mark of a later row. It then has the rest of its own row,
/// and the start of that later one. An address on two lines has no id where a row has it.
fn holds_a_row(text: &str, index: usize, columns: &[Column], separator: char) -> bool {
    let Some((first, later)) = text.split_once('\n') else { return false };
    let id_index = columns.iter().position(|column| column.field() == Some("provider_id"));
    let is_row = |line: &str| {
        let cells: Vec<_> = line.split(separator).collect();
        let is_id = |cell: &&str| cell.contains(char::is_numeric) && !cell.contains(' ');
        cells.len() > index.max(1)
            && id_index.and_then(|index| cells.get(index)).is_none_or(is_id)
            && !cells[1..].iter().all(|cell| cell.starts_with(' '))
    };
    first.matches(separator).count() + index + 1 >= columns.len() && later.lines().any(is_row)
}

fn wrong_split(line: &Line, columns: &[Column], separator: char) -> Option<Fault> {
    let (width, mut cells) = (columns.len(), line.names().enumerate());
    let cause = if line.has_open_quote
        || cells.any(|(at, it)| holds_a_row(it, at, columns, separator))
    {
        "has a quotation mark that is not closed, so what follows it became one cell".to_owned()
    } else if line.cells.len() == 1 && width > 1 {
        format!("has no {separator:?}, so it is not a row of the table")
    } else if line.cells.iter().skip(width).any(Option::is_some) {
        format!(
            "has more cells than the header; a value with {separator:?} in it needs quotation marks"
        )
    } else {
        return None;
    };
    Some(Fault::new("", cause))
}
