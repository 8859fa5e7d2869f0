//! The limits of a file. Each is enforced before its memory is taken, and is in docs/import.md.

use super::invalid;

/// One limit, with the words for what passes it.
pub struct Limit {
    pub max: u64,
    excess: &'static str,
}

impl Limit {
    pub fn check(&self, amount: u64) -> anyhow::Result<()> {
        if amount > self.max { Err(self.exceeded()) } else { Ok(()) }
    }

    pub fn exceeded(&self) -> anyhow::Error {
        invalid(self.excess)
    }
}

const MIB: u64 = 1 << 20;

const fn limit(max: u64, excess: &'static str) -> Limit {
    Limit { max, excess }
}

pub const FILE_BYTES: Limit = limit(1024 * MIB, "it is larger than 1 GiB; split it");
pub const ROWS: Limit = limit(5_000_000, "it has more than 5,000,000 rows; split it");
pub const COLUMNS: Limit = limit(16_384, "it has more than 16,384 columns");
pub const LINE_BYTES: Limit =
    limit(MIB, "it has a line of more than 1 MiB; give CSV, JSON Lines or a workbook");
pub const RECORD_BYTES: Limit = limit(MIB, "it has a row with more than 1 MiB of text");

pub const INFLATED_BYTES: Limit =
    limit(1024 * MIB, "it is larger than 1 GiB once it is unpacked; save it as CSV");
pub const SHEET_TEXT_BYTES: Limit = limit(1024 * MIB, "its cells have more than 1 GiB of text");
pub const XML_RECORD_BYTES: Limit = limit(4 * MIB, "it has a row or a text of more than 4 MiB");
pub const STRINGS: Limit =
    limit(4_000_000, "it has more than 4,000,000 different texts; save it as CSV");
pub const STRING_BYTES: Limit =
    limit(256 * MIB, "its different texts take more than 256 MiB; save it as CSV");
pub const STYLES: Limit = limit(200_000, "it has more than 200,000 cell styles; save it as CSV");
pub const MERGES: Limit =
    limit(2_000_000, "it has more than 2,000,000 ranges of merged cells; save it as CSV");

// The library holds all of an XLS or ODS workbook in memory.
pub const LOADED_BYTES: Limit =
    limit(64 * MIB, "it holds more than 64 MiB, the limit of XLS and ODS; save it as XLSX or CSV");
pub const LOADED_CELLS: Limit = limit(
    2_000_000,
    "its sheets span more than 2,000,000 cells, the limit of XLS and ODS; save it as XLSX or CSV",
);
