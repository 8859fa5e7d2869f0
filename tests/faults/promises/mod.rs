//! Seeded months of billing, through the real worker and the sandbox on one moved clock.
//!
//! `world` has the clock, the provider and a worker that can be killed. `incidents` is what goes
//! wrong, and `operator` and `changes` what people do. `checks`, `consumer` and `money` assert only
//! what a merchant would, from the provider's ledger and what the gateway shows. They repeat none
//! of the gateway's rules.
//!
//! `SUBGATE_TEST_SEEDS=1000` runs more seeds, and `SUBGATE_TEST_SEEDS=17..18` one alone.

mod changes;
mod checks;
mod consumer;
mod incidents;
mod money;
mod operator;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use jiff::ToSpan;

use self::world::World;

/// Enough to fail without the breaker, or without the look-up before a retry.
const DEFAULT_SEEDS: Range<u64> = 0..10;
const TROUBLED_DAYS: i32 = 30;
/// Long enough for every schedule to have another period.
const CALM_DAYS: i32 = 33;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SUBGATE_TEST_SEEDS") else { return DEFAULT_SEEDS };
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn months_of_bad_days_keep_the_promises() {
    let (mut seen, mut failed) = (BTreeMap::new(), Vec::new());
    for seed in seeds() {
        let mut world = World::new(seed);
        if catch_unwind(AssertUnwindSafe(|| world.run())).is_err() {
            eprintln!("seed {seed} failed:\n{}", world.story.join("\n"));
            failed.push(seed);
        }
        world.seen.iter().for_each(|(case, count)| *seen.entry(*case).or_insert(0) += count);
    }
    eprintln!("{seen:?}");
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    if seeds().count() >= DEFAULT_SEEDS.count() {
        for case in ["debit", "decline", "outage", "change", "refund", "credit"] {
            assert!(seen.get(case) > Some(&0), "no run met a {case}: {seen:?}");
        }
    }
}

impl World {
    fn run(&mut self) {
        self.choose_behaviour();
        for day in 0..TROUBLED_DAYS + CALM_DAYS {
            let date = self.first_day + day.days();
            if day < TROUBLED_DAYS {
                self.have_incidents(date);
            } else if day == TROUBLED_DAYS {
                self.recover();
            }
            self.pass_to(date, 18, 0);
            self.check_the_day(date);
            self.check_totals_against_list();
            if day < TROUBLED_DAYS {
                self.work_through_attention();
                if self.chance(25) {
                    self.return_money();
                }
            }
        }
        self.check_the_end();
        self.check_totals_against_ledger();
        self.check_lives();
    }
}
