//! The time by which the gateway dates and schedules things. It is the real time, unless
//! `subgate demo` has set an offset.
//!
//! What another program checks, such as the time in a signature, takes the real time instead.

use std::sync::atomic::{AtomicI64, Ordering};

use jiff::{SignedDuration, Timestamp};

static OFFSET_MS: AtomicI64 = AtomicI64::new(0);

pub fn now() -> Timestamp {
    let real = Timestamp::now();
    real.checked_add(offset()).unwrap_or(real)
}

/// How far [`now`] is ahead of the real time.
pub fn offset() -> SignedDuration {
    SignedDuration::from_millis(OFFSET_MS.load(Ordering::SeqCst))
}

/// It holds for the whole process, and is rounded to whole milliseconds.
pub fn set_offset(offset: SignedDuration) {
    OFFSET_MS.store(offset.as_millis().try_into().unwrap_or_default(), Ordering::SeqCst);
}
