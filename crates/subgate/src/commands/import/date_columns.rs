//! What only a whole column shows about its dates.

use std::collections::BTreeMap;

use super::cell::Cell;
use super::columns::Column;
use crate::stdout::print_note;

/// For each column's label, the first row that has each way to write a date.
#[derive(Default)]
pub struct DateColumns(BTreeMap<String, Seen>);

#[derive(Default)]
struct Seen {
    date_cell: Option<u64>,
    /// Text that starts with a day and a month, in either order.
    text: Option<u64>,
    day_first: Option<u64>,
    month_first: Option<u64>,
}

impl DateColumns {
    pub fn add(&mut self, row: u64, column: &Column, cell: &Cell) {
        let seen = self.0.entry(column.label.clone()).or_default();
        let note = |first: &mut Option<u64>, is_so: bool| *first = first.or(is_so.then_some(row));
        note(&mut seen.date_cell, matches!(cell, Cell::Date(_)));
        let value = cell.value();
        let mut numbers = value.splitn(3, ['/', '-', '.']).map(str::parse::<u8>);
        if let [Some(Ok(first @ 1..)), Some(Ok(second)), Some(_)] = [(); 3].map(|()| numbers.next())
        {
            note(&mut seen.text, true);
            note(&mut seen.day_first, first > 12);
            note(&mut seen.month_first, second > 12);
        }
    }

    pub fn warn(&self) {
        for (label, seen) in &self.0 {
            if let Some((date, text)) = seen.date_cell.zip(seen.text) {
                print_note!(
                    "warning: {label} has both date cells (row {date}) and dates as text (row {text}); \
                     a spreadsheet leaves that when it swaps day and month, so check the date cells"
                );
            }
            if let Some((day, month)) = seen.day_first.zip(seen.month_first) {
                print_note!(
                    "warning: {label} has dates in both orders: the day is first in row {day}, and \
                     the month in row {month}"
                );
            }
        }
    }
}

/// `UTC`, if the name of every column of dates says so, as in `Created (UTC)`. If only some name a
/// zone, or name another, it warns.
pub fn zone_in_names<'a>(columns: impl Iterator<Item = &'a Column>) -> Option<&'static str> {
    let zone_words = |column: &Column| {
        let words = column.name.split(|c: char| !c.is_alphanumeric()).map(str::to_uppercase);
        words.skip_while(|word| word != "UTC" && word != "GMT").filter(|it| !it.is_empty()).count()
    };
    let columns: Vec<_> = columns.collect();
    let named = columns.iter().find(|column| zone_words(column) > 0)?;
    // More words after it are an offset, as in `GMT-5`.
    if columns.iter().all(|column| zone_words(column) == 1) {
        print_note!(
            "Times are read in UTC, as {} says. --timezone names another zone.",
            named.label
        );
        return Some("UTC");
    }
    print_note!(
        "warning: {} names a time zone, but a time with no offset is read in the account's; give \
         --timezone",
        named.label
    );
    None
}
