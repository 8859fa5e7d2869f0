//! CSV and TSV.

use std::io::Read;

use csv::{ReaderBuilder, StringRecord};
use subgate_domain::spreadsheet::unescape;

use super::cell::Cell;
use super::invalid;
use super::limits::{COLUMNS, RECORD_BYTES};
use super::rows::Collector;
use super::table::{self, Header, Line, TOP_ROWS};
use super::text::Text;

/// Of two that give as good a header, the later one is taken.
const SEPARATORS: [u8; 4] = *b"|\t;,";
/// With the wrong separator, a quotation mark can make one cell of the whole file.
const MAX_TOP_BYTES: u64 = 1 << 20;
/// An empty row that is put after the file. A cell that takes it in was never closed.
const LAST_LINE: &str = "\0\0\0\n";
/// What databases write for no value.
const NULLS: [&str; 2] = ["NULL", "\\N"];
/// The reader reads this far ahead.
const BUFFER_BYTES: usize = 8 * 1024;

pub fn read(text: &Text, rows: &mut Collector<'_>) -> anyhow::Result<()> {
    let mut best = (None, b',');
    for separator in SEPARATORS {
        let top = lines(text.reader()?.take(MAX_TOP_BYTES), separator).take(TOP_ROWS);
        let header = Header::find(&top.map_while(Result::ok).collect::<Vec<_>>(), rows.mapping);
        if header >= best.0 {
            best = (header, separator);
        }
    }
    let (_, separator) = best;
    table::read(lines(text.reader()?, separator), Some(separator.into()), rows)
}

fn lines(text: impl Read, separator: u8) -> impl Iterator<Item = anyhow::Result<Line>> {
    let mut reader = ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(BUFFER_BYTES)
        .from_reader(text.chain(LAST_LINE.as_bytes()).take(0));
    let (mut record, mut breaks_in_cells) = (StringRecord::new(), 0);
    let mut next = move || {
        loop {
            let start = reader.position().line() - breaks_in_cells;
            reader.get_mut().set_limit(RECORD_BYTES.max + 2 * BUFFER_BYTES as u64);
            let found = reader.read_record(&mut record);
            if reader.get_ref().limit() == 0 {
                let cause = "is longer than 1 MiB; it may have a quotation mark that is not closed";
                return Err(invalid(format_args!("row {start} {cause}")));
            } else if !found? {
                return Ok(None);
            }
            COLUMNS.check(record.len() as u64)?;
            // The reader passes over empty lines, so the row's number is counted back from its end.
            breaks_in_cells += record.as_slice().matches('\n').count() as u64;
            let has_open_quote = record.as_slice().ends_with(LAST_LINE);
            let number = reader.position().line() - breaks_in_cells - u64::from(!has_open_quote);
            let line = Line { number, cells: record.iter().map(cell).collect(), has_open_quote };
            if !line.is_empty() {
                return anyhow::Ok(Some(line));
            }
        }
    };
    std::iter::from_fn(move || next().transpose())
}

fn cell(written: &str) -> Option<Cell> {
    let text = Cell::trim(written);
    // After a space, the reader takes quotation marks as text.
    let unquoted = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let text = unquoted.filter(|_| written.starts_with(' ')).unwrap_or(text);
    Cell::of_text(&unescape(text)).filter(|_| !NULLS.contains(&text))
}
