//! Spreading a sum that changes often over several rows.
//!
//! An old snapshot on Postgres keeps every version of a row, and each change reads them all. So the
//! changes move on from row to row. Each row's word ends in a slash and its number, and a query
//! trims that and adds the rows up.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::sql::{Sql, Value, sql};

const MOST_ROWS: u32 = 256;
/// A quiet store then has few rows, and a row's versions share a page.
const CHANGES_PER_ROW: u32 = 64;

/// The word of the row that takes the next change of `word`'s sum.
pub(crate) fn numbered(word: &'static str, is_remote: bool) -> Value {
    static CHANGES: AtomicU32 = AtomicU32::new(0);
    if !is_remote {
        return word.into();
    }
    let row = CHANGES.fetch_add(1, Ordering::Relaxed) / CHANGES_PER_ROW % MOST_ROWS;
    format!("{word}/{row}").into()
}

/// The word in `column`, without its row's number.
pub(crate) fn unnumbered(column: &'static str) -> Sql {
    sql("rtrim(").then(column).then(", '/0123456789')")
}
