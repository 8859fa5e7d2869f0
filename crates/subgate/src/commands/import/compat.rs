//! What version 0.2.0 read, and the libraries do not.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

/// A file in UTF-16 needs no byte-order mark: the zero bytes of its ASCII characters show it.
pub fn unmarked_utf_16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |first| start.iter().skip(first).step_by(2).filter(|b| **b == 0).count();
    let orders = [(UTF_16LE, 1), (UTF_16BE, 0)];
    let (encoding, _) =
        orders.into_iter().find(|(_, first)| zeros_from(*first) * 8 > start.len())?;
    Encoding::for_bom(start).is_none().then_some(encoding)
}
