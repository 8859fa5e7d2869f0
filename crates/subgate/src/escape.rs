//! Outside text, made unable to start a line, steer a terminal or reverse what follows it.

use std::fmt::{self, Write};

pub struct Escaped<T>(pub T);

impl<T: fmt::Display> fmt::Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(Escaping(f), "{}", self.0)
    }
}

struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // Nearly every piece of a log line is of this kind.
        if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return self.0.write_str(text);
        }
        let mut written = 0;
        for (at, found) in text.match_indices(is_unsafe) {
            write!(self.0, "{}{}", &text[written..at], found.escape_default())?;
            written = at + found.len();
        }
        self.0.write_str(&text[written..])
    }
}

/// Controls, Unicode's line separators, and its direction overrides.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_spelt_out_and_letters_are_left_alone() {
        let shown = Escaped("Ñandú\r\n\x1b[2J\u{9b}\u{202e}\"Яндекс\"").to_string();
        assert_eq!(shown, r#"Ñandú\r\n\u{1b}[2J\u{9b}\u{202e}"Яндекс""#);
    }
}
