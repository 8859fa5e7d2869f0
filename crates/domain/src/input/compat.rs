//! What version 0.2.0 documented about encodings, and the libraries do not do.

use std::char::DecodeUtf16Error;

use encoding_rs::{Encoding, ISO_8859_5, UTF_16BE, UTF_16LE, WINDOWS_1251, WINDOWS_1252};

/// UTF-16 needs no byte-order mark: a NUL beside the first ASCII character shows it.
pub(super) fn unmarked_utf_16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0, 1..=127, ..] => Some(UTF_16BE),
        [1..=127, 0, ..] => Some(UTF_16LE),
        _ => None,
    }
}

/// An id with a lone surrogate is refused. So it becomes its JSON escape, where the library would
/// put U+FFFD.
pub(super) fn with_lone_surrogates(bytes: &[u8], encoding: &'static Encoding) -> String {
    let unit = if encoding == UTF_16BE { u16::from_be_bytes } else { u16::from_le_bytes };
    let units = bytes.as_chunks().0.iter().copied().map(unit).skip_while(|unit| *unit == 0xfeff);
    let escape = |lone: DecodeUtf16Error| format!("\\u{:04x}", lone.unpaired_surrogate());
    char::decode_utf16(units).map(|it| it.map_or_else(escape, String::from)).collect()
}

/// A declared code page counts where its bytes are UTF-8 only by chance: `Её` gives `Ÿ`.
pub(super) fn is_utf_8_by_chance(text: &str) -> bool {
    !text.contains(|c| matches!(c, '\u{a0}'..='\u{ff}' | '\u{400}'..='\u{45f}' | '\u{800}'..))
}

/// Only text that is clearly Western or clearly Russian is accepted. The detector takes a short
/// word such as `Иван` for Western text, and never says that it does not know.
pub(super) fn clear_code_page(
    bytes: &[u8],
    detected: &'static Encoding,
) -> Option<&'static Encoding> {
    // In both code pages, capitals start at 0xC0 and small letters at 0xE0. 0xB8 is `ё`.
    let is_letter = |byte: &u8| byte.is_ascii_alphabetic() || matches!(byte, 0xb8 | 0xc0..);
    let words = || bytes.split(move |byte| !is_letter(byte));
    let is_foreign = |word: &[u8]| {
        let mut runs = word.split(u8::is_ascii).filter(|run| !run.is_empty());
        runs.any(|run| run.len() > 3 || run == word && !is_western_word(word))
    };
    let is_capitalised = |word: &[u8]| matches!(word, [0..=0xdf, .., 0xe0..=0xff]);
    // What accented letters of DOS and Mac become.
    let is_stray = |pair: &[u8]| matches!(pair, [b'A'..=b'z', 0x82 | 0x87 | 0x8e | 0xa2 | 0xa4]);
    // Part of the text is UTF-8, whose `é` would become `Ã©`.
    let is_utf_8_letter = |pair: &[u8]| matches!(pair, [0xc3, 0x81..=0x91 | 0x9a | 0xa0..=0xbc]);
    let is_russian = words().any(|word| is_foreign(word) && is_capitalised(word))
        && words().all(|word| word.is_ascii() || word.len() == 1 || is_foreign(word));
    if detected == WINDOWS_1251 || detected != ISO_8859_5 && is_russian {
        return Some(WINDOWS_1251);
    }
    let has_numero_sign = bytes.contains(&0xb9);
    let is_doubtful = words().any(is_foreign)
        || bytes.windows(2).any(|pair| is_stray(pair) || is_utf_8_letter(pair))
        || has_numero_sign;
    (detected == WINDOWS_1252 && !is_doubtful).then_some(WINDOWS_1252)
}

/// `à`, `é` or `ó`, an initial, or the sign `×`.
fn is_western_word(word: &[u8]) -> bool {
    matches!(word, [letter] if b"\xc0\xc1\xc9\xcd\xd3\xd7\xda\xe0\xe1\xe9\xf3\xfa".contains(letter))
}
