//! Workbooks. XLSX is read a row at a time, with its number formats. XLS and ODS are read whole.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{BufReader, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{
    Data, DataRef, Dimensions, ExcelDateTime, Ods, Range, Reader, SheetType, SheetVisible, Sheets,
    Xls, XlsError, XlsOptions, Xlsx,
};
use subgate_domain::spreadsheet::unescape;

use super::archive::{self, Format};
use super::cell::Cell;
use super::columns::{is_same_name, letters, quoted};
use super::limits::{COLUMNS, LOADED_BYTES, LOADED_CELLS, RECORD_BYTES, SHEET_TEXT_BYTES};
use super::rows::Collector;
use super::table::{self, Header, Line, TOP_ROWS};
use super::{invalid, numbers, xls};
use crate::stdout::print_note;

type Workbook = Sheets<BufReader<File>>;
/// A row and a column, from 0.
type Position = (u32, u32);
type Cells<'a> = Box<dyn Iterator<Item = anyhow::Result<(Position, Cell)>> + 'a>;

pub const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// That of XLS, and of XLSX with a password.
pub const COMPOUND_FILE_SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0";

pub fn read(
    file: File,
    is_zipped: bool,
    sheet: Option<&str>,
    rows: &mut Collector<'_>,
) -> anyhow::Result<()> {
    let read = || {
        let mut workbook = if is_zipped { open_zipped(file) } else { open_xls(file) }?;
        let sheet = choose_sheet(&mut workbook, sheet, rows)?;
        warn_of_layout(&mut workbook, &sheet)?;
        let false_zeros = check_formulas(&mut workbook, &sheet)?;
        let is_false_zero = move |((_, column), cell): &(Position, Cell)| {
            false_zeros.contains(column) && !matches!(cell, Cell::Text(_)) && cell.text() == "0"
        };
        let cells = cells(&mut workbook, &sheet)?;
        table::read(
            lines(cells.filter(|cell| !cell.as_ref().is_ok_and(&is_false_zero))),
            None,
            rows,
        )
    };
    // The library may panic on a damaged file.
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(invalid("it is damaged")))
}

fn open_zipped(mut file: File) -> anyhow::Result<Workbook> {
    let format = archive::measure(&file)?;
    file.rewind()?;
    match format {
        Format::Xlsx => Xlsx::new(BufReader::new(file)).map(Sheets::Xlsx).map_err(unreadable),
        Format::Ods => Ods::new(BufReader::new(file)).map(Sheets::Ods).map_err(unreadable),
    }
}

fn open_xls(mut file: File) -> anyhow::Result<Workbook> {
    LOADED_BYTES.check(file.metadata()?.len())?;
    LOADED_BYTES.check(xls::shared_text_bytes(&file))?;
    file.rewind()?;
    let mut options = XlsOptions::default();
    options.max_cells = LOADED_CELLS.max as usize;
    match Xls::new_with_options(BufReader::new(file), options) {
        Ok(workbook) => Ok(Sheets::Xls(workbook)),
        Err(XlsError::CellLimitExceeded { .. }) => Err(LOADED_CELLS.exceeded()),
        Err(error) => Err(unreadable(format_args!("{error}; it may have a password"))),
    }
}

fn unreadable(cause: impl Display) -> anyhow::Error {
    invalid(format_args!("it is not a readable workbook ({cause}); save it as XLSX or CSV"))
}

fn choose_sheet(
    workbook: &mut Workbook,
    asked: Option<&str>,
    rows: &Collector<'_>,
) -> anyhow::Result<String> {
    let list = |names: &[String]| names.iter().map(|it| quoted(it)).collect::<Vec<_>>().join(", ");
    let mut names = workbook.sheet_names();
    if let Some(asked) = asked {
        let exact = names.iter().find(|name| *name == asked);
        let found = exact.or_else(|| names.iter().find(|name| is_same_name(name, asked)));
        let unknown = || invalid(format_args!("it has no such sheet, only {}", list(&names)));
        return found.cloned().ok_or_else(unknown);
    }
    let mut headers = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
            let top = lines(cells(workbook, &sheet.name)?)
                .take(TOP_ROWS)
                .collect::<Result<Vec<_>, _>>()?;
            headers.extend(Header::find(&top, rows.mapping).map(|header| (header, sheet.name)));
        }
    }
    let with_ids = headers.iter().filter(|(header, _)| header.has_provider_id);
    let with_ids: Vec<_> = with_ids.map(|(_, name)| name.clone()).collect();
    if with_ids.len() > 1 {
        let names = list(&with_ids);
        return Err(invalid(format_args!("the sheets {names} all fit; choose one with --sheet")));
    }
    let (_, chosen) = headers.into_iter().max().ok_or_else(|| invalid("it is empty"))?;
    names.retain(|name| *name != chosen);
    if !names.is_empty() {
        print_note!("Reading the sheet {}. Not read: {}.", quoted(&chosen), list(&names));
    }
    Ok(chosen)
}

fn place((row, column): Position) -> String {
    format!("{}{}", letters(column as usize), u64::from(row) + 1)
}

/// Names what a spreadsheet shows, and what is not read.
fn warn_of_layout(workbook: &mut Workbook, sheet: &str) -> anyhow::Result<()> {
    if !matches!(workbook, Sheets::Xlsx(_)) {
        print_note!(
            "warning: the number formats of XLS and ODS are not read; if one shows zeros in front \
             or a currency's sign, save the workbook as XLSX"
        );
    }
    let merged: Vec<Dimensions> = match workbook {
        Sheets::Xlsx(workbook) => workbook.merge_cells_by_sheet_name(sheet).map_err(unreadable)?,
        Sheets::Xls(workbook) => workbook.merge_cells_by_sheet_name(sheet).map_err(unreadable)?,
        _ => Vec::new(),
    };
    if let Some(range) = merged.iter().find(|range| range.start.0 < range.end.0) {
        print_note!(
            "warning: merged cells, such as {}:{}, give their value only to their first row",
            place(range.start),
            place(range.end)
        );
    }
    Ok(())
}

/// A program that writes a formula cannot work it out, so it saves no value, or 0. Warns of both,
/// and returns the columns that have such a 0.
fn check_formulas(workbook: &mut Workbook, sheet: &str) -> anyhow::Result<BTreeSet<u32>> {
    const FIX: &str =
        "are read as empty; open the workbook in a spreadsheet, recalculate it, and save it";
    let (mut first_empty, mut first_zero, mut columns) = (None, None, BTreeSet::new());
    let mut check = |position: Position, value: &DataRef<'_>| {
        if *value == DataRef::Empty {
            first_empty.get_or_insert(position);
        } else if matches!(cell(value, ""), Some(Cell::Json(number)) if number == "0") {
            first_zero.get_or_insert(position);
            columns.insert(position.1);
        }
    };
    if let Sheets::Xlsx(workbook) = workbook {
        let mut reader = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(unreadable)? {
            if cell.formula.is_some() {
                check(cell.pos, &cell.value);
            }
        }
    } else {
        let formulas = workbook.worksheet_formula(sheet).map_err(unreadable)?;
        let values = workbook.worksheet_range(sheet).map_err(unreadable)?;
        for (row, column, _) in formulas.used_cells() {
            let position = position_in(&formulas, row, column);
            check(position, &values.get_value(position).map_or(DataRef::Empty, borrowed));
        }
    }
    if let Some(first) = first_empty {
        print_note!("warning: formulas with no saved value, such as {}, {FIX}", place(first));
    }
    if let Some(first) = first_zero {
        print_note!("warning: formulas with the saved value 0, such as {}, {FIX}", place(first));
    }
    Ok(columns)
}

/// The cells that are not empty, row by row.
fn cells<'a>(workbook: &'a mut Workbook, sheet: &str) -> anyhow::Result<Cells<'a>> {
    let Sheets::Xlsx(workbook) = workbook else {
        let range = workbook.worksheet_range(sheet).map_err(unreadable)?;
        let (height, width) = range.get_size();
        return Ok(Box::new((0..height * width).filter_map(move |index| {
            let (row, column) = (index / width, index % width);
            let cell = cell(&borrowed(range.get((row, column))?), "")?;
            Some(Ok((position_in(&range, row, column), cell)))
        })));
    };
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
    let mut next = move || {
        while let Some((found, style)) = reader.next_cell_with_style_id().map_err(unreadable)? {
            let format = reader.styles().get(style).and_then(|style| style.number_format.as_ref());
            if let Some(cell) = cell(found.get_value(), format.map_or("", |it| &it.format_code)) {
                return Ok(Some((found.get_position(), cell)));
            }
        }
        Ok(None)
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose()).fuse()))
}

fn position_in<T: calamine::CellType>(range: &Range<T>, row: usize, column: usize) -> Position {
    let (top, left) = range.start().unwrap_or_default();
    (top + row as u32, left + column as u32)
}

fn lines(
    mut cells: impl Iterator<Item = anyhow::Result<(Position, Cell)>>,
) -> impl Iterator<Item = anyhow::Result<Line>> {
    // Any number of cells can name one shared text, so the file's size does not bound these.
    let (mut line, mut line_bytes, mut all_bytes) = (None::<Line>, 0, 0);
    let mut next = move || {
        while let Some(((row, column), cell)) = cells.next().transpose()? {
            let (number, bytes) = (u64::from(row) + 1, cell.text().len() as u64);
            let complete = line.take_if(|line| line.number != number);
            line_bytes = if line.is_some() { line_bytes + bytes } else { bytes };
            all_bytes += bytes;
            RECORD_BYTES.check(line_bytes)?;
            SHEET_TEXT_BYTES.check(all_bytes)?;
            COLUMNS.check(u64::from(column) + 1)?;
            let cells = &mut line.get_or_insert(Line { number, ..Line::default() }).cells;
            cells.resize_with(cells.len().max(column as usize + 1), || None);
            cells[column as usize] = Some(cell);
            if complete.is_some() {
                return Ok(complete);
            }
        }
        Ok(line.take())
    };
    std::iter::from_fn(move || next().transpose())
}

fn borrowed(value: &Data) -> DataRef<'_> {
    match value {
        Data::Empty => DataRef::Empty,
        Data::String(text) | Data::DurationIso(text) => DataRef::SharedString(text),
        Data::Int(whole) => DataRef::Int(*whole),
        Data::Float(value) => DataRef::Float(*value),
        Data::Bool(flag) => DataRef::Bool(*flag),
        Data::DateTime(time) => DataRef::DateTime(*time),
        Data::DateTimeIso(text) => DataRef::DateTimeIso(text.clone()),
        Data::Error(error) => DataRef::Error(error.clone()),
    }
}

fn cell(value: &DataRef<'_>, format: &str) -> Option<Cell> {
    match value {
        DataRef::Empty => None,
        DataRef::String(text) | DataRef::DurationIso(text) => text_cell(text),
        DataRef::SharedString(text) => text_cell(text),
        DataRef::Int(whole) => Some(numbers::cell(*whole as f64, format)),
        DataRef::Float(value) => Some(numbers::cell(*value, format)),
        DataRef::Bool(flag) => Some(Cell::Text(flag.to_string())),
        DataRef::DateTime(time) if time.as_f64() == 0.0 => Some(numbers::cell(0.0, "")),
        DataRef::DateTime(time) => Some(Cell::Date(date(time))),
        DataRef::DateTimeIso(text) => Some(Cell::Date(text.clone())),
        DataRef::Error(error) => Some(Cell::Text(error.to_string())),
    }
}

/// An export that was opened and saved as a workbook still has its apostrophes.
fn text_cell(text: &str) -> Option<Cell> {
    Cell::of_text(&unescape(text))
}

fn date(time: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
}
