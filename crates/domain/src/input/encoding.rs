//! From bytes to text, whatever saved or sent them.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use oem_cp::code_table::{DECODING_TABLE_CP437, DECODING_TABLE_CP850};

use super::{Fault, compat};

/// The detector expects the text of this country's sites: Spanish, rather than Czech or Turkish.
const EXPECTED_COUNTRY: &[u8] = b"es";

/// A text encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Charset(Table);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Table {
    Web(&'static Encoding),
    Dos(&'static str, &'static [char; 128]),
}

/// The encoding that bytes were taken to have, where nothing stated it. The caller must log it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Guess {
    pub charset: Charset,
    /// If not, the bytes are refused wherever they can be, and else read as Windows-1252.
    pub is_clear: bool,
}

/// The one place that decides the encoding of bytes: a byte-order mark, UTF-8, the declared
/// charset, or else a guess.
fn detect(bytes: &[u8], declared: Option<Charset>) -> Result<Charset, Guess> {
    let web = |encoding| Charset(Table::Web(encoding));
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    if let Some(utf_16) = marked.filter(|it| *it != UTF_8).or(compat::unmarked_utf_16(bytes)) {
        return Ok(web(utf_16));
    }
    // HTTP libraries add a default label to whatever they send, so UTF-8 outranks it.
    match (str::from_utf8(bytes), declared.filter(|charset| !charset.is_unicode())) {
        (Ok(text), Some(it)) if it != web(WINDOWS_1252) && compat::is_utf_8_by_chance(text) => {
            Ok(it)
        }
        (Ok(_), _) => Ok(web(UTF_8)),
        (Err(_), Some(declared)) => Ok(declared),
        (Err(_), None) => {
            let bytes = without_utf_8_mark(bytes);
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            let detected = detector.guess(Some(EXPECTED_COUNTRY), Utf8Detection::Deny);
            let clear = compat::clear_code_page(bytes, detected);
            Err(Guess { charset: web(clear.unwrap_or(WINDOWS_1252)), is_clear: clear.is_some() })
        }
    }
}

/// An editor may keep the mark of a file that it saves in another encoding.
fn without_utf_8_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

impl Guess {
    /// `None` if the bytes are Unicode, or `declared` says what they are.
    pub fn of(bytes: &[u8], declared: Option<Charset>) -> Option<Self> {
        detect(bytes, declared).err()
    }
}

impl fmt::Display for Guess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_clear {
            true => write!(f, "is not UTF-8, and seems to be {}", self.charset),
            false => UnknownEncoding.fmt(f),
        }
    }
}

/// Bytes whose text encoding cannot be detected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("is not UTF-8, and its encoding cannot be detected")]
pub struct UnknownEncoding;

impl UnknownEncoding {
    /// As the fault of a request.
    pub fn fault(self) -> Fault {
        let fix = "send UTF-8, or name the charset in the content type or with --charset";
        Fault::new("body", format_args!("{self}; {fix}"))
    }
}

/// As [`decode_strictly`], but bytes in an unknown encoding are read as Windows-1252.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    detect(bytes, None).unwrap_or_else(|guess| guess.charset).read(bytes)
}

/// Reads UTF-8, UTF-16, and text that is clearly in Windows-1252 or Windows-1251.
pub fn decode_strictly(bytes: &[u8]) -> Result<Cow<'_, str>, UnknownEncoding> {
    match detect(bytes, None) {
        Ok(charset) | Err(Guess { charset, is_clear: true }) => Ok(charset.read(bytes)),
        Err(_) => Err(UnknownEncoding),
    }
}

/// A charset label that is not known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("must be the name of an encoding, such as windows-1251, cp850 or macintosh")]
pub struct UnknownCharset;

impl Charset {
    /// The `charset` of a content type, or else the content encoding, where some senders put it.
    pub fn declared(content_type: Option<&str>, content_encoding: Option<&str>) -> Option<Self> {
        let mut parameters =
            content_type.unwrap_or_default().split(';').filter_map(|part| part.split_once('='));
        let named = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"));
        named.map(|(_, label)| label).or(content_encoding)?.parse().ok()
    }

    /// `None` for bytes that are Unicode whatever was declared. [`decode`] reads those.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        let charset = detect(bytes, Some(self)).ok().filter(|charset| !charset.is_unicode())?;
        Some(charset.read(bytes).into_owned())
    }

    fn is_unicode(self) -> bool {
        matches!(self.0, Table::Web(encoding) if [UTF_8, UTF_16BE, UTF_16LE].contains(&encoding))
    }

    fn read(self, bytes: &[u8]) -> Cow<'_, str> {
        let bytes = without_utf_8_mark(bytes);
        match self.0 {
            Table::Web(encoding) => match encoding.decode_with_bom_removal(bytes) {
                (_, true) if self.is_unicode() => {
                    compat::with_lone_surrogates(bytes, encoding).into()
                }
                (text, _) => text,
            },
            Table::Dos(_, table) => oem_cp::decode_string_complete_table(bytes, table).into(),
        }
    }
}

impl fmt::Display for Charset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Table::Web(encoding) => encoding.name(),
            Table::Dos(name, _) => name,
        })
    }
}

impl FromStr for Charset {
    type Err = UnknownCharset;

    fn from_str(text: &str) -> Result<Self, UnknownCharset> {
        let label = text.trim().trim_matches(['"', '\'']).to_ascii_lowercase();
        // For spellings that the standard lacks, such as latin-1 and win-1251.
        let short = label.replace(['-', '_'], "").replace("windows", "cp").replace("win", "cp");
        let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
        Ok(Self(match &*short {
            "cp850" | "ibm850" => Table::Dos("cp850", &DECODING_TABLE_CP850),
            "cp437" | "ibm437" => Table::Dos("cp437", &DECODING_TABLE_CP437),
            "macroman" => Table::Web(encoding_rs::MACINTOSH),
            _ => Table::Web(find(&label).or_else(|| find(&short)).ok_or(UnknownCharset)?),
        }))
    }
}

/// At most the first `max_chars` characters.
pub fn clip(text: &str, max_chars: usize) -> &str {
    if text.len() <= max_chars {
        return text;
    }
    text.char_indices().nth(max_chars).map_or(text, |(end, _)| &text[..end])
}
