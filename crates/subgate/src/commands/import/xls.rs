//! Measuring an XLS workbook before the library reads it. The file has each text once, and the
//! library makes a copy of it for each cell.

use std::io::{BufReader, Read, Seek};

use cfb::CompoundFile;

use super::limits::LOADED_BYTES;

// The types of records, from the specification [MS-XLS].
const FILE_PASS: u16 = 0x002f;
const CONTINUE: u16 = 0x003c;
const SST: u16 = 0x00fc;
const LABEL_SST: u16 = 0x00fd;

/// The size of the shared texts, with each counted once for every cell that has it. The library
/// refuses a file that cannot be read here.
pub fn shared_text_bytes(file: impl Read + Seek) -> u64 {
    let stream = workbook_stream(file).unwrap_or_default();
    let mut records = records(&stream).take_while(|(kind, _)| *kind != FILE_PASS).peekable();
    let (mut sizes, mut total) = (Vec::new(), 0);
    while let Some((kind, data)) = records.next() {
        if kind == SST {
            let rest = std::iter::from_fn(|| Some(records.next_if(|it| it.0 == CONTINUE)?.1));
            let mut table = Table { data: data.get(8..).unwrap_or_default(), rest };
            sizes = std::iter::from_fn(|| table.next_size()).collect();
        } else if let (LABEL_SST, &[_, _, _, _, _, _, a, b, c, d, ..]) = (kind, data) {
            let size = sizes.get(u32::from_le_bytes([a, b, c, d]) as usize);
            total += size.copied().map_or(0, u64::from);
        }
    }
    total
}

fn workbook_stream(file: impl Read + Seek) -> std::io::Result<Vec<u8>> {
    let (mut file, mut bytes) = (CompoundFile::open(BufReader::new(file))?, Vec::new());
    let stream = file.open_stream("Workbook").or_else(|_| file.open_stream("Book"))?;
    stream.take(LOADED_BYTES.max).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The type and the data of each record.
fn records(mut stream: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = stream.split_first_chunk()?;
        let data;
        (data, stream) = rest.split_at_checked(u16::from_le_bytes([c, d]).into())?;
        Some((u16::from_le_bytes([a, b]), data))
    })
}

/// What remains of the table of shared texts, which runs on through further records.
struct Table<'a, Rest> {
    data: &'a [u8],
    rest: Rest,
}

impl<'a, Rest: Iterator<Item = &'a [u8]>> Table<'a, Rest> {
    /// Passes over one text, and gives the bytes of its characters.
    fn next_size(&mut self) -> Option<u32> {
        let mut chars = usize::from(u16::from_le_bytes(self.bytes()?));
        let [mut flags] = self.bytes()?;
        let runs = if flags & 8 == 0 { 0 } else { u16::from_le_bytes(self.bytes()?) };
        let phonetic = if flags & 4 == 0 { 0 } else { u32::from_le_bytes(self.bytes()?) };
        let mut size = 0;
        loop {
            let width = 1 + usize::from(flags & 1);
            let here = chars.min(self.data.len() / width);
            (self.data, chars, size) =
                (&self.data[here * width..], chars - here, size + here * width);
            if chars == 0 {
                break;
            }
            // Each record says anew how wide the characters are.
            self.data = self.rest.next()?;
            [flags] = self.bytes()?;
        }
        for _ in 0..u64::from(runs) * 4 + u64::from(phonetic) {
            self.bytes::<1>()?;
        }
        size.try_into().ok()
    }

    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        while self.data.is_empty() {
            self.data = self.rest.next()?;
        }
        let (bytes, rest) = self.data.split_first_chunk()?;
        self.data = rest;
        Some(*bytes)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use super::*;

    #[test]
    fn a_text_counts_once_for_each_cell() {
        let record = |kind: u16, data: &[&[u8]]| {
            let data = data.concat();
            [&kind.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), &data].concat()
        };
        let cell = |index: u32| record(LABEL_SST, &[&[0; 6], &index.to_le_bytes()]);
        let (formatted, long) = (b"\x02\x00\x08\x01\x00ab\0\0\0\0", 9000_u16.to_le_bytes());
        let stream = [
            record(SST, &[&[0; 8], formatted, &long, &[0], &[b'a'; 8000]]),
            record(CONTINUE, &[&[1], &[4; 2000], b"\x03\x00\x00xyz"]),
            cell(0),
            cell(1).repeat(1000),
            cell(2),
            cell(3),
        ];
        let mut file = CompoundFile::create(Cursor::new(Vec::new())).unwrap();
        file.create_stream("Workbook").unwrap().write_all(&stream.concat()).unwrap();
        assert_eq!(shared_text_bytes(file.into_inner()), 2 + 1000 * 10_000 + 3);
        assert_eq!(shared_text_bytes(Cursor::new(b"\xd0\xcf\x11\xe0")), 0);
    }
}
