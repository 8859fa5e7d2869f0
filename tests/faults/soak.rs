//! A seeded sequence of the same faults, with renewals and refunds added to the load. `tests/soak`
//! gives it time and every topology.

use std::env;
use std::fmt::Display;
use std::time::{Duration, Instant};

use fastrand::Rng;
use subgate_testkit::{Topology, until};
use tokio::time::sleep;

use crate::harness::{Fault, Pace, Plan, Verdict};
use crate::ledger::Violation;

const TOPOLOGIES: [Topology; 4] =
    [Topology::Sqlite, Topology::Postgres, Topology::RabbitSqlite, Topology::Cluster];
/// Then it is audited and a new deployment begins, so that the ledger stays small.
const LONGEST_ROUND: Duration = Duration::from_mins(5);

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_seeded_sequence_of_faults_loses_nothing() {
    let seed = number("SUBGATE_SOAK_SEED").unwrap_or(1);
    let (topologies, time_for_each, pace) = match number("SUBGATE_SOAK_MINUTES") {
        Some(minutes) => (&TOPOLOGIES[..], Duration::from_mins(minutes) / 4, Pace::BRISK),
        None => (&TOPOLOGIES[..1], Duration::from_secs(5), Pace::GENTLE),
    };
    let mut rng = Rng::with_seed(seed);
    let mut rows = Vec::new();
    for topology in topologies {
        let (mut row, mut rng) = (Row::default(), rng.fork());
        let rounds = time_for_each.div_duration_f32(LONGEST_ROUND).ceil().max(1.0) as u32;
        for _ in 0..rounds {
            let plan = Plan {
                seed: rng.u64(..),
                pace,
                own_servers: true,
                billing: true,
                ..Plan::on(*topology)
            };
            row.run_round(plan, time_for_each / rounds).await;
        }
        rows.push((topology, row));
    }
    println!("\nSeed {seed}\n");
    print_line([
        &"Topology",
        &"Webhooks",
        &"Answered 200",
        &"Creates",
        &"Renewals",
        &"Refunds",
        &"Faults",
        &"Lost",
        &"Doubled",
        &"Slowest 200",
    ]);
    print_line([&"---"; 10]);
    rows.iter().for_each(|(topology, row)| row.print(**topology));
    let violations: Vec<_> = rows.iter().flat_map(|(_, row)| &row.violations).take(20).collect();
    assert!(violations.is_empty(), "the ledger found breaches, beginning with {violations:#?}");
}

fn number(variable: &str) -> Option<u64> {
    let text = env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number")))
}

#[derive(Default)]
struct Row {
    webhooks: usize,
    accepted: usize,
    creates: usize,
    renewals: usize,
    refunds: usize,
    faults: usize,
    slowest: Duration,
    violations: Vec<Violation>,
}

impl Row {
    /// Every fault comes once before any comes again.
    async fn run_round(&mut self, plan: Plan, length: Duration) {
        let (mut trial, mut rng) = (plan.start().await, Rng::with_seed(plan.seed));
        // So that even the shortest round has money to audit, and its first fault meets some.
        until(async || !trial.load.ledger().refunds.is_empty()).await;
        let (began, mut coming) = (Instant::now(), Vec::new());
        while began.elapsed() < length {
            if coming.is_empty() {
                coming = Fault::all_for(&trial);
                rng.shuffle(&mut coming);
            }
            sleep(Duration::from_millis(rng.u64(..1000))).await;
            trial.inject(coming.pop().unwrap()).await;
            self.faults += 1;
        }
        let Verdict { ledger, evidence, violations } = trial.judge(<[Violation]>::is_empty).await;
        self.webhooks += ledger.webhooks.len();
        self.accepted += ledger.accepted().count();
        self.creates += ledger.creates.len();
        self.renewals += evidence.debits.len();
        self.refunds += evidence.credits.len();
        self.slowest = self.slowest.max(ledger.slowest_answer());
        self.violations.extend(violations);
    }

    fn print(&self, topology: Topology) {
        let name = match topology {
            Topology::Sqlite => "SQLite",
            Topology::Postgres => "Postgres",
            Topology::RabbitSqlite => "RabbitMQ, SQLite",
            Topology::Cluster => "RabbitMQ, Postgres",
        };
        let count =
            |kind: fn(&Violation) -> bool| self.violations.iter().filter(|b| kind(b)).count();
        let (lost, doubled) = (count(Violation::is_loss), count(Violation::is_double));
        let slowest = format!("{:.2} s", self.slowest.as_secs_f32());
        let Self { webhooks, accepted, creates, renewals, refunds, faults, .. } = self;
        print_line([
            &name, webhooks, accepted, creates, renewals, refunds, faults, &lost, &doubled,
            &slowest,
        ]);
    }
}

/// One line of a Markdown table.
fn print_line([name, figures @ ..]: [&dyn Display; 10]) {
    println!("| {name:<18} |{}", figures.map(|figure| format!(" {figure:>12} |")).concat());
}
