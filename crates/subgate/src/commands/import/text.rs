//! From a text file in any encoding, with any line ends, to a temporary one in UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use encoding_rs_io::DecodeReaderBytesBuilder;
use subgate_domain::input::{Charset, Guess};

use super::columns::quoted;
use super::compat::unmarked_utf_16;
use super::invalid;
use super::limits::LINE_BYTES;
use crate::stdout::print_note;

const OTHER_CHARSETS: &str = "such as windows-1252, windows-1251, cp850 (DOS) or macintosh";
/// Of the lines that are not UTF-8, enough to tell their code page.
const SAMPLE_BYTES: usize = 64 * 1024;

/// UTF-8 in which every line ends in `\n`.
pub struct Text(File);

impl Text {
    pub fn reader(&self) -> io::Result<BufReader<&File>> {
        (&self.0).rewind()?;
        Ok(BufReader::new(&self.0))
    }
}

pub fn decode(file: File, declared: Option<Charset>) -> anyhow::Result<Text> {
    let guess = if declared.is_none() { guess(&file)? } else { None };
    let charset = declared.or(guess.map(|guess| guess.charset));
    let (mut text, mut number, mut is_shown) = (BufWriter::new(tempfile::tempfile()?), 0, false);
    each_line(&file, |line| {
        number += 1;
        let decoded = charset.and_then(|charset| charset.decode(line));
        let mut values = decoded.iter().flat_map(|line| line.split([',', ';', '\t', '|', '"']));
        if let Some((charset, value)) = charset.zip(values.find(|it| !is_shown && !it.is_ascii())) {
            let sample = format!("In {charset}, line {number} has {}", quoted(value));
            if let Some(guess) = guess.filter(|guess| !guess.is_clear) {
                let fix = format!("Name the encoding with --charset, {OTHER_CHARSETS}");
                return Err(invalid(format_args!("it {guess}. {sample}. {fix}")));
            }
            print_note!(
                "The file is not Unicode. {sample}. If that is wrong, give --charset, {OTHER_CHARSETS}."
            );
            is_shown = true;
        }
        let Some(line) = decoded.as_deref().or_else(|| str::from_utf8(line).ok()) else {
            return Err(invalid(format_args!("line {number} is not in the encoding of --charset")));
        };
        Ok(writeln!(text, "{line}")?)
    })?;
    Ok(Text(text.into_inner()?))
}

/// `None` for a file that is all Unicode.
fn guess(file: &File) -> anyhow::Result<Option<Guess>> {
    let mut sample = Vec::new();
    each_line(file, |line| {
        if sample.len() < SAMPLE_BYTES && str::from_utf8(line).is_err() {
            sample.extend([b"\n\n", line].concat());
        }
        Ok(())
    })?;
    Ok(Guess::of(&sample, None))
}

/// The file's bytes with no byte-order mark, and in UTF-8 if they were UTF-16.
fn without_utf_16(mut file: &File) -> io::Result<impl BufRead> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(256).read_to_end(&mut start)?;
    file.rewind()?;
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(unmarked_utf_16(&start)).utf8_passthru(true).strip_bom(true);
    Ok(BufReader::with_capacity(SAMPLE_BYTES, decoder.build(file)))
}

/// A line ends in `\n`, `\r\n` or `\r`.
fn each_line(file: &File, mut take: impl FnMut(&[u8]) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let (mut bytes, mut line, mut after_return) = (without_utf_16(file)?, Vec::new(), false);
    loop {
        let buffer = bytes.fill_buf()?;
        if buffer.is_empty() {
            return if line.is_empty() { Ok(()) } else { take(&line) };
        }
        let end = memchr::memchr2(b'\r', b'\n', buffer);
        let (text, line_end) = (&buffer[..end.unwrap_or(buffer.len())], end.map(|at| buffer[at]));
        line.extend_from_slice(text);
        LINE_BYTES.check(line.len() as u64)?;
        let ends_a_pair = after_return && text.is_empty() && line_end == Some(b'\n');
        if line_end.is_some() && !ends_a_pair {
            take(&line)?;
            line.clear();
        }
        after_return = line_end == Some(b'\r');
        let read = text.len() + usize::from(end.is_some());
        bytes.consume(read);
    }
}
