//! The benchmark. `tests/bench/run` starts it, and `docs/performance.md` explains its figures.
//!
//! A machine's speed drifts, so each rate is divided by another from the same round, and
//! the median round is shown.

mod against;
mod bare;
mod beside;
mod delay;
mod latency;
mod load;
mod provider;
mod rates;
mod renewals;
mod usage;
mod writes;

use std::time::{Duration, Instant};

use subgate_testkit::{Deployment, Port, Role, Topology, servers};
use tokio::time::sleep;

use load::{CONNECTIONS, Workload};
use rates::{Contender, Measured};
use writes::Database;

const PARTS: [&str; 13] = [
    "sqlite",
    "postgres",
    "rabbitmq",
    "writes-sqlite",
    "writes-postgres",
    "writes-distant",
    "distance",
    "calls",
    "renewals",
    "latency",
    "idle",
    "backlog",
    "growth",
];
const EMBEDDED: [(&str, Contender); 3] = [
    ("subgate, new", Contender::Embedded(Workload::New)),
    ("subgate, pending", Contender::Embedded(Workload::Pending)),
    ("subgate, mixed", Contender::Embedded(Workload::Mixed)),
];
const THROUGH_RABBITMQ: [(&str, Contender); 2] = [
    ("subgate ingress", Contender::Ingress),
    ("subgate, to the events queue", Contender::EndToEnd),
];
const TOPOLOGIES: [Topology; 3] = [Topology::Sqlite, Topology::Postgres, Topology::Cluster];

#[tokio::main]
async fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let parts: Vec<_> = arguments.iter().map(String::as_str).collect();
    match parts[..] {
        ["bare", listen, url, queue] => return bare::serve(listen, url, queue).await,
        ["against", base, ref loads @ ..] => return against::compare(base, loads),
        ["measure", load] => return against::measure(load).await,
        _ => {}
    }
    for part in if parts.is_empty() { &PARTS[..] } else { &parts } {
        println!("\n{part}");
        let (began, stolen) = (Instant::now(), usage::stolen_time());
        match *part {
            "sqlite" => compare(Topology::Sqlite, &EMBEDDED).await,
            "postgres" => compare(Topology::Postgres, &EMBEDDED).await,
            "rabbitmq" => compare(Topology::Cluster, &THROUGH_RABBITMQ).await,
            "writes-sqlite" => writes::compare(Database::Sqlite).await,
            "writes-postgres" => writes::compare(Database::Postgres).await,
            "writes-distant" => writes::compare(Database::DistantPostgres).await,
            "distance" => writes::compare_distances().await,
            "calls" => {
                writes::compare_recording("SQLite", Database::Sqlite).await;
                writes::compare_recording("Postgres", Database::Postgres).await;
            }
            "renewals" => {
                renewals::measure(Topology::Sqlite).await;
                renewals::measure(Topology::Postgres).await;
            }
            "latency" => latencies().await,
            "idle" => idle().await,
            "backlog" => backlogs().await,
            "growth" => growth().await,
            part if beside::PARTS.contains(&part) => beside::measure(part).await,
            _ => panic!("the parts are {}, {}", PARTS.join(", "), beside::PARTS.join(", ")),
        }
        let stolen = (usage::stolen_time() - stolen).div_duration_f64(began.elapsed());
        println!("  (the host withheld {:.0}% of a core)", stolen * 100.0);
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

fn seconds() -> u64 {
    setting("SUBGATE_BENCH_SECONDS", 5)
}

fn rounds() -> u64 {
    setting("SUBGATE_BENCH_ROUNDS", 3)
}

/// The lowest, the median and the highest.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

async fn compare(topology: Topology, ours: &[(&str, Contender)]) {
    let bridge = rates::has_bridge().then_some(("mq-bridge", Contender::Bridge));
    let contenders = [&[("bare", Contender::Bare)], bridge.as_slice(), ours].concat();
    let mut results: Vec<_> = contenders.iter().map(|(name, _)| (*name, Vec::new())).collect();
    for _ in 0..rounds() {
        for ((_, contender), (_, runs)) in contenders.iter().zip(&mut results) {
            runs.push(contender.measure(topology, seconds()).await);
        }
    }
    print_rates("bare", &results);
    if bridge.is_some() {
        print_rates("mq-bridge", &results[1..3]);
    }
}

/// Each rate, and its ratio to the first, which is called `base`.
fn print_rates(base: &str, results: &[(&str, Vec<Measured>)]) {
    for (name, runs) in results {
        let [_, rate, _] = spread(runs.iter().map(|run| run.per_second));
        let [low, ratio, high] = spread(
            runs.iter().zip(&results[0].1).map(|(run, base)| run.per_second / base.per_second),
        );
        let peak = runs.iter().filter_map(|run| run.peak_megabytes).reduce(f64::max);
        let peak = peak.map(|peak| format!("  peak {peak:.0} MB")).unwrap_or_default();
        println!("  {name:30}{rate:7.0}/s  {ratio:.2} of {base} ({low:.2} to {high:.2}){peak}");
    }
}

async fn latencies() {
    for topology in TOPOLOGIES {
        let mut runs = Vec::new();
        for _ in 0..rounds() {
            runs.push(latency::measure(topology, seconds()).await);
        }
        let [[_, median, _], [low, p99, high]] = [50, 99].map(|percent| {
            let of = |sorted: &Vec<Duration>| sorted[(sorted.len() - 1) * percent / 100];
            spread(runs.iter().map(|sorted| of(sorted).as_secs_f64() * 1000.0))
        });
        println!(
            "  {:10}at {}/s: p50 {median:.1} ms, p99 {p99:.1} ms ({low:.1} to {high:.1})",
            format!("{topology:?}"),
            latency::PER_SECOND
        );
    }
}

async fn idle() {
    for topology in TOPOLOGIES {
        let gateway = Deployment::on(topology).workers(1).start().await;
        sleep(Duration::from_secs(2)).await;
        let (began, before) = (
            Instant::now(),
            gateway
                .processes
                .iter()
                .map(|process| usage::cpu_time(process.pid()))
                .collect::<Vec<_>>(),
        );
        sleep(Duration::from_secs(seconds() * 2)).await;
        for (process, before) in gateway.processes.iter().zip(before) {
            let percent = usage::cpu_time(process.pid())
                .saturating_sub(before)
                .div_duration_f64(began.elapsed())
                * 100.0;
            let name = format!("{topology:?}, {:?}", process.role);
            println!(
                "  {name:20}{:.0} MB, {percent:.2}% of a core",
                usage::resident_megabytes(process.pid())
            );
        }
    }
}

/// Webhooks pile up in the spool while the broker is away, and then in its queue.
async fn backlogs() {
    for size in [30_000, 300_000] {
        let (mut gateway, nobody) =
            (Deployment::on(Topology::Cluster).prepare().await, Port::reserve());
        gateway.configure(format!("broker.url = 'amqp://{}'", nobody.address()));
        gateway.spawn(Role::Ingress).ready().await;
        let sent = load::send_at_least(gateway.ingress().url(), size).await;
        let filling = usage::peak_megabytes(&gateway).unwrap_or_default();

        gateway.configure(format!("broker.url = '{}'", servers::amqp_url()));
        gateway.restart().await;
        gateway.spawn(Role::Worker).connected().await;
        rates::await_events(&gateway.amqp().await, sent).await;
        let draining = usage::peak_megabytes(&gateway).unwrap_or_default();
        println!(
            "  {sent:7} waiting: peak {filling:.0} MB to spool them, {draining:.0} MB to work them off"
        );
    }
}

/// Each round loads a new store of 100,000 and then the large one, so that drift hits both.
async fn growth() {
    const SECONDS: u64 = 3;
    for topology in [Topology::Sqlite, Topology::Postgres] {
        let large = filled(topology, 1_000_000).await;
        let mut runs = Vec::new();
        for _ in 0..rounds() {
            let small = rates::applied(
                &filled(topology, 100_000).await,
                Workload::New,
                CONNECTIONS,
                SECONDS,
            )
            .await;
            runs.push((
                small.per_second,
                rates::applied(&large, Workload::New, CONNECTIONS, SECONDS).await.per_second,
            ));
        }
        let [_, rate, _] = spread(runs.iter().map(|(_, large)| *large));
        let [low, ratio, high] = spread(runs.iter().map(|(small, large)| large / small));
        let peak = usage::peak_megabytes(&large).unwrap_or_default();
        println!(
            "  {:10}{rate:7.0}/s with 1,000,000 stored, {ratio:.2} of the rate with 100,000 ({low:.2} to {high:.2})  peak {peak:.0} MB",
            format!("{topology:?}")
        );
    }
}

async fn filled(topology: Topology, subscriptions: u64) -> Deployment {
    let gateway = Deployment::start(topology).await;
    load::send_at_least(gateway.ingress().url(), subscriptions).await;
    gateway
}
