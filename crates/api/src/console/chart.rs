//! A day of webhooks as stacked hourly bars.

use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use subgate_domain::{Outcome, after, before};
use subgate_store::OutcomeCount;

use crate::formatting::{Count, zone_name};

const HOURS: u32 = 24;
const HOUR: Duration = Duration::from_hours(1);
/// The template's `viewBox` is `HOURS` slots wide and `HEIGHT` high.
const SLOT_WIDTH: u32 = 10;
const HEIGHT: u64 = 1000;
/// One failure among thousands must still show.
const MIN_BLOCK_HEIGHT: u64 = 25;
/// Leaves room for blocks that were raised to the least height.
const PEAK_HEIGHT: u64 = HEIGHT - MIN_BLOCK_HEIGHT * (Outcome::ALL.len() as u64 - 1);

pub struct Chart {
    pub bars: Vec<Bar>,
    /// The outcomes that occurred, with their counts.
    pub totals: Vec<(Outcome, u64)>,
    pub total: u64,
    /// The busiest hour's count.
    pub peak: u64,
}

pub struct Bar {
    pub x: u32,
    pub caption: String,
    pub blocks: Vec<Block>,
}

pub struct Block {
    pub outcome: Outcome,
    pub y: u64,
    pub height: u64,
}

/// The start of the first bar, such that `now` is in the last.
pub fn first_hour(now: Timestamp) -> Timestamp {
    let into_hour = Duration::from_millis(now.as_millisecond().unsigned_abs() % 3_600_000);
    before(now, into_hour + HOUR * (HOURS - 1))
}

impl Chart {
    pub fn new(first_hour: Timestamp, zone: &TimeZone, counts: &[&OutcomeCount]) -> Self {
        let hours = (0..HOURS).map(|slot| (slot, after(first_hour, HOUR * slot)));
        let hours: Vec<_> = hours
            .map(|(slot, hour)| (slot, hour, by_outcome(counts, |count| count.hour == hour)))
            .collect();
        let peak = hours.iter().map(|(_, _, stack)| sum(stack)).max().unwrap_or(0);
        let bars =
            hours.iter().map(|(slot, hour, stack)| Bar::new(*slot, *hour, zone, stack, peak));
        let totals = by_outcome(counts, |_| true);
        Self { bars: bars.collect(), total: sum(&totals), totals, peak }
    }
}

impl Bar {
    fn new(
        slot: u32,
        hour: Timestamp,
        zone: &TimeZone,
        stack: &[(Outcome, u64)],
        peak: u64,
    ) -> Self {
        let mut y = HEIGHT;
        let block = |&(outcome, count): &(Outcome, u64)| {
            let height = (count.saturating_mul(PEAK_HEIGHT) / peak).max(MIN_BLOCK_HEIGHT);
            y = y.saturating_sub(height);
            Block { outcome, y, height }
        };
        let parts = stack.iter().map(|(outcome, count)| format!("{} {outcome}", count.grouped()));
        let parts = parts.reduce(|all, part| format!("{all}, {part}"));
        Self {
            x: slot * SLOT_WIDTH,
            caption: format!(
                "{} {}: {}",
                zone.to_datetime(hour).strftime("%H:%M"),
                zone_name(zone),
                parts.as_deref().unwrap_or("none")
            ),
            blocks: stack.iter().map(block).collect(),
        }
    }
}

fn by_outcome(
    counts: &[&OutcomeCount],
    wanted: impl Fn(&OutcomeCount) -> bool,
) -> Vec<(Outcome, u64)> {
    let total = |&outcome: &Outcome| {
        let matching = counts.iter().filter(|count| count.outcome == outcome && wanted(count));
        (outcome, matching.map(|count| count.count).sum())
    };
    Outcome::ALL.iter().map(total).filter(|(_, count)| *count > 0).collect()
}

fn sum(stack: &[(Outcome, u64)]) -> u64 {
    stack.iter().map(|(_, count)| count).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_failure_among_a_million_shows_in_the_last_bar() {
        let count = |outcome, count| OutcomeCount {
            hour: "2027-01-02T10:00:00Z".parse().unwrap(),
            account: "peru".parse().unwrap(),
            outcome,
            count,
        };
        let counts = [&count(Outcome::Applied, 1_000_000), &count(Outcome::Unreadable, 1)];
        let chart = Chart::new(
            first_hour("2027-01-02T10:59:59.5Z".parse().unwrap()),
            &TimeZone::UTC,
            &counts,
        );
        let last = &chart.bars[23];
        assert_eq!(last.caption, "10:00 UTC: 1,000,000 applied, 1 unreadable");
        assert_eq!(last.blocks[1].height, MIN_BLOCK_HEIGHT);
        assert_eq!(last.blocks[1].y + MIN_BLOCK_HEIGHT, last.blocks[0].y);
        assert!(chart.bars[..23].iter().all(|bar| bar.blocks.is_empty()));
    }
}
