//! Measuring a zipped workbook before the library reads it. A few kilobytes can stand for gigabytes,
//! and the library takes what the file asks for.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Take};

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::invalid;
use super::limits::{
    INFLATED_BYTES, LOADED_BYTES, LOADED_CELLS, MERGES, STRING_BYTES, STRINGS, STYLES,
    XML_RECORD_BYTES,
};

/// The elements that are held in memory whole: a row of XLSX or ODS, and a shared text.
const RECORDS: [&str; 3] = ["row", "table-row", "si"];

#[derive(Clone, Copy)]
pub enum Format {
    Xlsx,
    Ods,
}

/// Fails if the workbook passes a limit.
pub fn measure(file: &File) -> anyhow::Result<Format> {
    let damaged = |error| {
        invalid(format_args!(
            "it is not a readable XLSX workbook ({error}); save it as XLSX or CSV"
        ))
    };
    let mut archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let stated = archive.decompressed_size().unwrap_or(0);
    INFLATED_BYTES.check(stated.try_into().unwrap_or(u64::MAX))?;
    // The stated sizes may be false.
    let (mut tally, mut left) = (Tally::default(), INFLATED_BYTES.max + 1);
    for index in 0..archive.len() {
        let mut part = BufReader::new(archive.by_index(index).map_err(damaged)?.take(left));
        // Pictures are not read. XML starts with a tag, perhaps after a byte-order mark.
        if part.fill_buf().is_ok_and(|start| start.iter().take(8).any(|byte| *byte == b'<')) {
            tally.add_part(Reader::from_reader((&mut part).take(0)))?;
        }
        left = part.get_ref().limit();
        if left == 0 {
            return Err(INFLATED_BYTES.exceeded());
        }
    }
    Ok(if archive.index_for_name("content.xml").is_some() { Format::Ods } else { Format::Xlsx })
}

#[derive(Default)]
struct Tally {
    strings: u64,
    string_bytes: u64,
    styles: u64,
    merges: u64,
    ods: OdsTally,
}

impl Tally {
    fn add_part(&mut self, mut xml: Reader<Take<impl BufRead>>) -> anyhow::Result<()> {
        let config = xml.config_mut();
        (config.expand_empty_elements, config.check_end_names) = (true, false);
        let (mut buffer, mut in_record) = (Vec::new(), false);
        loop {
            if !in_record {
                xml.get_mut().set_limit(XML_RECORD_BYTES.max);
            }
            buffer.clear();
            let event = xml.read_event_into(&mut buffer);
            if xml.get_ref().limit() == 0 {
                return Err(XML_RECORD_BYTES.exceeded());
            }
            match event {
                Ok(Event::Start(element)) => {
                    in_record |= RECORDS.contains(&element.local_name().as_ref());
                    self.add_element(&element)?;
                }
                Ok(Event::End(element)) if RECORDS.contains(&element.local_name().as_ref()) => {
                    in_record = false;
                    if element.local_name().as_ref() == "si" {
                        self.string_bytes += XML_RECORD_BYTES.max - xml.get_ref().limit();
                        STRING_BYTES.check(self.string_bytes)?;
                    }
                }
                Ok(Event::Text(text)) if in_record => self.ods.add_text(text.len() as u64)?,
                // The library stops at the same error, if it needs this part.
                Ok(Event::Eof) | Err(_) => return Ok(()),
                Ok(_) => {}
            }
        }
    }

    fn add_element(&mut self, element: &BytesStart<'_>) -> anyhow::Result<()> {
        let (count, limit) = match element.local_name().as_ref() {
            "si" => (&mut self.strings, STRINGS),
            "xf" => (&mut self.styles, STYLES),
            "mergeCell" => (&mut self.merges, MERGES),
            _ => return self.ods.add_element(element),
        };
        *count += 1;
        limit.check(*count)
    }
}

/// ODS writes equal rows and cells once, with a count. The library makes a copy of each.
#[derive(Default)]
struct OdsTally {
    /// The rows of this sheet and the columns of this row, with the current one.
    rows: u64,
    columns: u64,
    row_copies: u64,
    /// Of the current cell. Zero in XLSX.
    copies: u64,
    /// Of this sheet, as far as its last value.
    height: u64,
    width: u64,
    /// Of the earlier sheets.
    area: u64,
    /// The cells that stand before another in their row, empty or not.
    leading_cells: u64,
    text_bytes: u64,
}

impl OdsTally {
    fn add_element(&mut self, element: &BytesStart<'_>) -> anyhow::Result<()> {
        let value = |name| element.try_get_attribute(name).ok().flatten().map(|it| it.value);
        let count = |name| value(name).map_or(1, |it| it.parse().unwrap_or(u32::MAX)).into();
        match element.name().as_ref() {
            "table:table" => {
                self.area += self.height * self.width;
                (self.rows, self.height, self.width) = (0, 0, 0);
            }
            "table:table-row" => {
                self.row_copies = count("table:number-rows-repeated");
                (self.rows, self.columns) = (self.rows + self.row_copies, 0);
                self.copies = 0;
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let columns: u64 = count("table:number-columns-repeated");
                self.leading_cells += self.copies / self.row_copies.max(1);
                (self.columns, self.copies) = (self.columns + columns, columns * self.row_copies);
                if value("office:value-type").or(value("table:formula")).is_some() {
                    (self.height, self.width) = (self.rows, self.width.max(self.columns));
                }
                let area = self.height.saturating_mul(self.width).saturating_add(self.area);
                LOADED_CELLS.check(area.max(self.leading_cells))?;
                let texts = ["office:string-value", "table:formula"].into_iter().filter_map(value);
                self.add_text(texts.map(|text| text.len() as u64).sum())?;
            }
            "text:s" => self.add_text(count("text:c"))?,
            _ => {}
        }
        Ok(())
    }

    fn add_text(&mut self, bytes: u64) -> anyhow::Result<()> {
        self.text_bytes = self.text_bytes.saturating_add(bytes.saturating_mul(self.copies));
        LOADED_BYTES.check(self.text_bytes)
    }
}
