//! Years of seeded schedules, each compared day by day with the [`Model`].
//!
//! People act and pending payments settle at 07:00. The worker is down for whole days. Otherwise it
//! runs only when the schedule asks to be woken, so a wrong wake time shows as a wrong charge.

use std::collections::HashSet;

use fastrand::Rng;
use jiff::civil::{date, time};

use super::model::{Charge, Day, Model, period_starts};
use super::*;

const SEEDS: u64 = 120;
const DAYS: Day = 3 * 366;
/// With summer time in either half of the year, at midnight, and of half an hour.
const ZONES: [&str; 6] = [
    "America/Lima",
    "Europe/Moscow",
    "Europe/Berlin",
    "America/Santiago",
    "Australia/Lord_Howe",
    "Pacific/Kiritimati",
];
const INTERVALS: [(IntervalUnit, u32); 8] = [
    (IntervalUnit::Day, 1),
    (IntervalUnit::Day, 10),
    (IntervalUnit::Week, 1),
    (IntervalUnit::Month, 1),
    (IntervalUnit::Month, 1),
    (IntervalUnit::Month, 1),
    (IntervalUnit::Month, 3),
    (IntervalUnit::Year, 1),
];
const EPOCH: Date = date(2020, 1, 1);

fn date_of(day: Day) -> Date {
    add_days(EPOCH, day.into())
}

fn day_of(date: Date) -> Day {
    (date - EPOCH).get_days()
}

/// What all the runs met, to show that each case was tried.
#[derive(Debug, Default)]
struct Seen {
    charges: usize,
    retries: usize,
    late: usize,
    clamped: usize,
    leap_days: usize,
    skips: usize,
    statuses: HashSet<&'static str>,
}

struct Run {
    seed: u64,
    rng: Rng,
    rig: Rig,
    model: Model,
    terms: ScheduleTerms,
    down_until: Day,
    /// The awaited payment, with the day on which it settles.
    pending: Option<(RenewalKey, Day)>,
    keys: HashSet<RenewalKey>,
    paid: HashSet<Day>,
}

impl Run {
    fn new(seed: u64) -> (Self, Day) {
        let mut rng = Rng::with_seed(seed);
        let month = date(rng.i16(2023..=2027), rng.i8(1..=12), 1);
        let first = day_of(match rng.u8(..4) {
            0 => add_days(month, rng.i64(0..28)),
            1 => date(2024, 2, 29),
            _ => add_days(month.last_of_month(), -rng.i64(0..2)),
        });
        let (unit, count) = rng.choice(INTERVALS).unwrap();
        let ends_on = (rng.u8(..4) == 0).then(|| first + rng.i32(1..DAYS));
        let terms = ScheduleTerms {
            interval: Interval { unit, count },
            ends_on: ends_on.map(date_of),
            ..monthly(date_of(first), 100)
        };
        let start = first - rng.i32(1..10);
        let rig = Rig::start(rng.choice(ZONES).unwrap(), date_of(start), &terms);
        let starts = period_starts(first, unit, count.cast_signed(), start + DAYS);
        let model = Model::new(starts, ends_on, 100);
        let (keys, paid) = (HashSet::new(), HashSet::new());
        (Self { seed, rng, rig, model, terms, down_until: 0, pending: None, keys, paid }, start)
    }

    fn day(&mut self, today: Day, seen: &mut Seen) {
        if today < self.down_until {
            return;
        }
        let context = format!("seed {} on {}", self.seed, date_of(today));
        self.rig.now = self.rig.rules.instant(date_of(today), time(7, 0, 0, 0));
        assert!(self.rig.run_until(self.rig.now).is_none(), "a charge at night, {context}");
        self.model.catch_up(today);
        if let Some((key, _)) = self.pending.take_if(|(_, day)| *day <= today) {
            self.settle(key, today);
        }
        self.act(today);

        let evening = self.rig.rules.instant(date_of(today), time(23, 0, 0, 0));
        let renewal = self.rig.run_until(evening);
        let charge = renewal.as_ref().map(|Renewal { key, body }| {
            let body: serde_json::Value = serde_json::from_str(body).unwrap();
            let price = body["amount"].as_str().unwrap().parse().unwrap();
            Charge { on: today, period: day_of(key.first_day), attempt: key.attempt, price }
        });
        assert_eq!(charge, self.model.charge(today), "{context}");
        if let Some(Renewal { key, .. }) = renewal {
            let hour = self.rig.rules.timezone.to_datetime(self.rig.now).hour();
            assert!((9..17).contains(&hour), "a charge at {hour}:00, {context}");
            assert!(self.keys.insert(key), "{key} was used twice, {context}");
            self.count(key, today, seen);
            match self.rng.u8(..12) {
                0 => self.pending = Some((key, today + self.rng.i32(1..12))),
                _ => self.settle(key, today),
            }
            assert!(self.rig.run_until(evening).is_none(), "a second charge, {context}");
        }

        let schedule = self.rig.view();
        assert_eq!(schedule.status.as_str(), self.model.status(), "{context}");
        assert_eq!(schedule.paid_through.map(day_of), self.model.paid_through, "{context}");
        seen.statuses.insert(self.model.status());
        if self.rng.u8(..60) == 0 {
            let longest = self.rng.choice([4, 10, 70]).unwrap();
            self.down_until = today + self.rng.i32(2..longest);
        }
    }

    fn act(&mut self, today: Day) {
        let is_stuck = matches!(self.model.status(), "paused" | "unpaid");
        match self.rng.u16(..3000) {
            _ if self.model.status() == "ended" => return,
            0 => {
                self.rig.end();
                self.model.stop();
            }
            1..20 => {
                self.rig.apply(|state, _, _| state.pause(PausedBy::Person)).unwrap();
                self.model.pause();
            }
            // A period that has begun keeps its price, which the book's tests cover.
            20..50 if today < self.model.next_start() => {
                self.model.price = self.rng.u32(1..500);
                self.terms.charge.amount = self.model.price.to_string().parse().unwrap();
                self.rig.change(&self.terms).unwrap();
            }
            // On its first day, a resumed schedule is charged at once, and not in the hours.
            50..250 if is_stuck && Some(date_of(today)) != self.terms.first_charge_on => {
                self.rig.apply(|state, rules, now| state.resume(rules, now)).unwrap();
                self.model.resume();
            }
            _ => {}
        }
        self.model.catch_up(today);
    }

    fn settle(&mut self, key: RenewalKey, today: Day) {
        let paid_in_twenty = if key.attempt == 1 { 15 } else { 6 };
        let decline = (self.rng.u8(..20) >= paid_in_twenty).then(|| match self.rng.u8(..10) {
            0 => Retry::Never,
            1..3 => Retry::Unknown,
            _ => Retry::Later,
        });
        match decline {
            Some(retry) => self.rig.decline(key, retry),
            None => assert!(!self.rig.pay(key) && self.paid.insert(day_of(key.first_day))),
        }
        self.model.settle(today, decline);
        self.model.catch_up(today);
    }

    fn count(&self, key: RenewalKey, today: Day, seen: &mut Seen) {
        let counts_months = self.terms.interval.unit >= IntervalUnit::Month;
        let usual_day = self.terms.first_charge_on.unwrap().day();
        seen.charges += 1;
        seen.retries += usize::from(key.attempt > 1);
        seen.late += usize::from(key.attempt == 1 && day_of(key.first_day) < today);
        seen.clamped += usize::from(counts_months && key.first_day.day() < usual_day);
        seen.leap_days += usize::from((key.first_day.month(), key.first_day.day()) == (2, 29));
    }
}

#[test]
fn years_of_schedules_agree_with_a_separate_model() {
    let (mut seen, mut skipped_in_model) = (Seen::default(), 0);
    for seed in 0..SEEDS {
        let (mut run, start) = Run::new(seed);
        (start..start + DAYS).for_each(|today| run.day(today, &mut seen));
        let skipped: Vec<_> = run.rig.skipped().into_iter().map(day_of).collect();
        // A person's resume or end gives up further periods, which the model does not list.
        assert!(
            run.model.skipped.iter().all(|day| run.rig.has_skipped(date_of(*day))),
            "seed {seed}"
        );
        assert!(skipped.iter().all(|day| !run.paid.contains(day)), "seed {seed}");
        seen.skips += skipped.len();
        skipped_in_model += run.model.skipped.len();
    }
    assert!(skipped_in_model > 10);
    let Seen { charges, retries, late, clamped, leap_days, skips, .. } = seen;
    assert!(charges > 5000, "{seen:?}");
    assert!([retries, late, clamped, leap_days, skips].iter().all(|count| *count > 10), "{seen:?}");
    assert_eq!(seen.statuses.len(), ScheduleStatus::ALL.len());
}
