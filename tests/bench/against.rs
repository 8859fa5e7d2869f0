//! This build beside another, in turn, so that the machine's drift affects both alike.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use subgate_testkit::{Topology, binary};

use crate::provider::Provider;
use crate::rates::{Contender, Measured};
use crate::writes::{Database, Kind};
use crate::{print_rates, renewals, seconds, setting};

const KINDS: [(&str, Kind); 5] = [
    ("webhooks", Kind::Webhooks),
    ("creates", Kind::Creates),
    ("charges", Kind::Charges),
    ("onekey", Kind::OneKey),
    ("pushes", Kind::Pushes),
];
const PIPELINE: &str = "pipeline-rabbitmq";

/// `loads` are such as `creates-postgres`. With none, it runs all but the renewals.
pub fn compare(base: &str, loads: &[&str]) {
    let on_both = |(kind, _): &(&str, _)| ["sqlite", "postgres"].map(|on| format!("{kind}-{on}"));
    let all: Vec<_> = KINDS.iter().flat_map(on_both).chain([PIPELINE.to_owned()]).collect();
    let all: Vec<_> = all.iter().map(String::as_str).collect();
    let binaries = [PathBuf::from(base), binary()];
    for load in if loads.is_empty() { &all } else { loads } {
        println!("\n{load}");
        let mut results = [("base", Vec::new()), ("this build", Vec::new())];
        for round in 0..setting("SUBGATE_BENCH_ROUNDS", 5) as usize {
            // Each goes first in every other round.
            for which in [round % 2, 1 - round % 2] {
                results[which].1.push(measure_in_child(&binaries[which], load));
            }
        }
        print_rates("base", &results);
    }
}

/// The test kit reads the binary's path from the environment, so each run has its own process.
fn measure_in_child(binary: &Path, load: &str) -> Measured {
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args(["measure", load]).env("CARGO_BIN_EXE_subgate", binary).stderr(Stdio::inherit());
    let output = child.output().unwrap();
    assert!(output.status.success(), "{load} failed with {}", binary.display());
    let output = String::from_utf8(output.stdout).unwrap();
    let (per_second, peak_megabytes) =
        serde_json::from_str(output.lines().last().unwrap()).unwrap();
    Measured { per_second, peak_megabytes }
}

/// Prints one run's result for [`measure_in_child`].
pub async fn measure(load: &str) {
    let unknown = || format!("{load} is not a load, such as creates-sqlite or {PIPELINE}");
    let measured = match load.split_once('-') {
        _ if load == PIPELINE => Contender::EndToEnd.measure(Topology::Cluster, seconds()).await,
        Some(("renewals", "sqlite")) => renewals::measure(Topology::Sqlite).await,
        Some(("renewals", "postgres")) => renewals::measure(Topology::Postgres).await,
        Some((kind, on @ ("sqlite" | "postgres"))) => {
            let kind = KINDS.iter().find(|(name, _)| *name == kind).ok_or_else(unknown).unwrap().1;
            let database = if on == "sqlite" { Database::Sqlite } else { Database::Postgres };
            kind.measure(database, &Provider::start().await).await
        }
        _ => panic!("{}", unknown()),
    };
    println!("{}", serde_json::json!([measured.per_second, measured.peak_megabytes]));
}
