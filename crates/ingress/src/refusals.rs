//! Refused requests. They are counted for the console, and logged at a limited rate.

use std::collections::HashMap;
use std::mem;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use subgate_domain::{AccountName, RefusedSender};

use crate::rejection::Rejection;

const MAX_SENDERS: usize = 256;
const LINES_PER_WINDOW: u32 = 20;
const WINDOW: Duration = Duration::from_mins(1);

type Key = (AccountName, Option<IpAddr>, Rejection);

/// The counts of refused senders, with a rate limit for their log lines.
#[derive(Default)]
pub(crate) struct Refusals {
    senders: Mutex<HashMap<Key, (u64, Timestamp)>>,
    throttle: Mutex<Throttle>,
}

impl Refusals {
    /// The path is never logged: it may hold a token.
    pub fn record(
        &self,
        account: Option<&AccountName>,
        sender: Option<IpAddr>,
        rejection: Rejection,
    ) {
        if let Some(account) = account {
            self.count((account.clone(), sender, rejection));
        }
        let allowed =
            self.throttle.lock().unwrap_or_else(PoisonError::into_inner).pass(Instant::now());
        if let Some(unlogged) = allowed {
            tracing::warn!(
                account = account.map(display),
                sender = sender.map(display),
                code = rejection.status().as_u16(),
                unlogged = (unlogged > 0).then_some(unlogged),
                "webhook refused: {rejection}"
            );
        }
    }

    fn count(&self, mut key: Key) {
        let mut senders = self.senders.lock().unwrap_or_else(PoisonError::into_inner);
        if senders.len() >= MAX_SENDERS && !senders.contains_key(&key) {
            key.1 = None;
        }
        let (count, last_at) = senders.entry(key).or_default();
        *count += 1;
        *last_at = subgate_clock::now();
    }

    pub fn take(&self) -> Vec<RefusedSender> {
        let senders = mem::take(&mut *self.senders.lock().unwrap_or_else(PoisonError::into_inner));
        let describe = |((account, address, rejection), (count, last_at)): (Key, _)| {
            RefusedSender { account, address, reason: rejection.to_string(), count, last_at }
        };
        senders.into_iter().map(describe).collect()
    }
}

/// A rate limit on log lines.
#[derive(Default)]
struct Throttle {
    window_end: Option<Instant>,
    lines_left: u32,
    unlogged: u64,
}

impl Throttle {
    /// `None` if no line may be written now. Otherwise, how many were skipped since the last one.
    fn pass(&mut self, now: Instant) -> Option<u64> {
        if self.window_end.is_none_or(|end| end <= now) {
            self.window_end = Some(now + WINDOW);
            self.lines_left = LINES_PER_WINDOW;
        }
        if self.lines_left == 0 {
            self.unlogged += 1;
            return None;
        }
        self.lines_left -= 1;
        Some(mem::take(&mut self.unlogged))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_writes_few_lines_and_the_next_line_counts_the_rest() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        assert_eq!((0..1000).filter_map(|_| throttle.pass(start)).count(), 20);
        assert_eq!(throttle.pass(start + WINDOW), Some(980));
        assert_eq!(throttle.pass(start + WINDOW), Some(0));
    }

    #[test]
    fn a_flood_of_addresses_is_counted_in_bounded_memory() {
        let (refusals, account) = (Refusals::default(), "peru".parse().unwrap());
        for host in 0..5000_u32 {
            let sender = IpAddr::from(host.to_be_bytes());
            refusals.record(Some(&account), Some(sender), Rejection::Address);
        }
        let senders = refusals.take();
        assert_eq!(senders.len(), MAX_SENDERS + 1);
        assert_eq!(senders.iter().map(|sender| sender.count).sum::<u64>(), 5000);
    }
}
