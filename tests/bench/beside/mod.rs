//! Loads beside which other work must keep its speed. Each runs at one and at ten times its size.

mod large;
mod polls;
mod queues;

use std::time::Instant;

use subgate_testkit::Topology;

use crate::setting;

pub const PARTS: [&str; 6] = ["snapshot", "vacuum", "polls", "search", "overview", "erasure"];

/// `usual`, or what the variable `name` says, and ten times that.
fn sizes(name: &str, usual: u64) -> [u64; 2] {
    let size = setting(name, usual);
    [size, size * 10]
}

fn on_both(name: &str, usual: u64) -> impl Iterator<Item = (Topology, u64)> {
    let sizes = sizes(name, usual);
    [Topology::Sqlite, Topology::Postgres]
        .into_iter()
        .flat_map(move |it| sizes.map(|size| (it, size)))
}

pub async fn measure(part: &str) {
    match part {
        "snapshot" => queues::beside_snapshot(sizes("SUBGATE_BENCH_SNAPSHOT_SECONDS", 30)).await,
        "vacuum" => {
            for pushes in sizes("SUBGATE_BENCH_PUSHES", 10_000) {
                queues::after_vacuum(pushes).await;
            }
        }
        "polls" => {
            for (topology, polls) in on_both("SUBGATE_BENCH_POLLS", 500) {
                polls::measure(topology, polls).await;
            }
        }
        "search" => {
            for (topology, subscriptions) in on_both("SUBGATE_BENCH_ROWS", 300_000) {
                large::search(topology, subscriptions).await;
            }
        }
        "overview" => {
            for (topology, schedules) in on_both("SUBGATE_BENCH_ROWS", 300_000) {
                large::overview(topology, schedules).await;
            }
        }
        "erasure" => {
            for (topology, payments) in on_both("SUBGATE_BENCH_PAYMENTS", 17_000) {
                large::erasure(topology, payments).await;
            }
        }
        _ => unreachable!("{part} is not one of these"),
    }
}

async fn milliseconds(work: impl Future) -> f64 {
    let began = Instant::now();
    work.await;
    began.elapsed().as_secs_f64() * 1000.0
}
