//! Reading a settings or secret file as text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use subgate_domain::input::{Guess, decode};

use crate::stdout::print_note;

const MAX_FILE_BYTES: u64 = 4 << 20;

/// A file's text, in whichever encoding it was saved, and with plain line ends.
pub(super) fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, "it is over 4 MiB"));
    }
    let text = decode(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // A misread comment does no harm.
    let matters = |_: &Guess| !text.lines().all(|line| before_comment(line).is_ascii());
    match Guess::of(&bytes, None).filter(matters) {
        Some(guess) if !guess.is_clear => {
            let message = format!("it {guess}; save it as UTF-8");
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        Some(guess) => print_note!("warning: {} {guess}", path.display()),
        None => {}
    }
    Ok(text)
}

/// A `#` with an odd number of quotation marks before it is part of a value.
pub(super) fn before_comment(line: &str) -> &str {
    let mut starts = line.match_indices('#').map(|(at, _)| &line[..at]);
    starts.find(|start| start.matches(['"', '\'']).count() % 2 == 0).unwrap_or(line)
}
