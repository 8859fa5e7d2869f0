//! Each kind of write beside Monnet webhooks, on SQLite, on Postgres, and on a distant Postgres.

use std::time::{Duration, Instant};

use subgate_testkit::{Builder, Deployment, Role, Topology, servers};
use tokio::time::sleep;

use crate::load::{CONNECTIONS, Load, Workload, send_at_least};
use crate::provider::Provider;
use crate::rates::{Measured, applied, assert_nothing_spooled, count};
use crate::{delay, print_rates, rounds, seconds, usage};

const ROUND_TRIP: Duration = Duration::from_millis(2);
const MANY_CONNECTIONS: u32 = 512;
/// Ingress outruns look-ups and pushes, and what it took must be worked off before the next run.
const BACKLOG_SECONDS: u64 = 2;
const CHARGED_SUBSCRIPTIONS: u64 = 20_000;
const KINDS: [(&str, Kind); 6] = [
    ("Monnet webhooks", Kind::Webhooks),
    ("creates", Kind::Creates),
    ("charges", Kind::Charges),
    ("OneKey webhooks, to active", Kind::OneKey),
    ("webhooks beside creates", Kind::WebhooksBesideCreates),
    ("webhooks, pushed to a sink", Kind::Pushes),
];

#[derive(Clone, Copy)]
pub enum Kind {
    Webhooks,
    Creates,
    Charges,
    /// Counts until both look-ups are done for the last.
    OneKey,
    WebhooksBesideCreates,
    /// Counts until the sink has accepted the last event.
    Pushes,
}

#[derive(Clone, Copy)]
pub enum Database {
    Sqlite,
    Postgres,
    DistantPostgres,
}

impl Database {
    fn deployment(self) -> Builder {
        match self {
            Self::Sqlite => Deployment::on(Topology::Sqlite),
            Self::Postgres => Deployment::on(Topology::Postgres),
            Self::DistantPostgres => Deployment::on(Topology::Postgres)
                .postgres_server(&delay::start(&servers::postgres_url(), ROUND_TRIP)),
        }
    }
}

pub async fn compare(database: Database) {
    let provider = Provider::start().await;
    let mut results = KINDS.map(|(name, _)| (name, Vec::new()));
    for _ in 0..rounds() {
        for ((_, kind), (_, runs)) in KINDS.iter().zip(&mut results) {
            runs.push(kind.measure(database, &provider).await);
        }
    }
    print_rates("webhooks", &results);
    print_rates("creates", &results[1..3]);
}

/// With enough connections, larger batches make up for the time that each round trip takes.
pub async fn compare_distances() {
    let databases = [Database::Postgres, Database::DistantPostgres];
    let mut results = [("Postgres, local", Vec::new()), ("Postgres, 2 ms away", Vec::new())];
    for _ in 0..rounds() {
        for (database, (_, runs)) in databases.iter().zip(&mut results) {
            let gateway = database.deployment().start().await;
            runs.push(applied(&gateway, Workload::New, MANY_CONNECTIONS, seconds()).await);
        }
    }
    print_rates("local", &results);
}

/// Creates whose calls are recorded, beside creates whose calls are not.
pub async fn compare_recording(name: &str, database: Database) {
    let provider = Provider::start().await;
    let (without, with) = (format!("{name}, not recorded"), format!("{name}, recorded"));
    let mut results = [(&*without, Vec::new()), (&*with, Vec::new())];
    for _ in 0..rounds() {
        for (setting, (_, runs)) in ["failures", "writes"].into_iter().zip(&mut results) {
            let recording = format!("accounts.monnet.record_calls = '{setting}'");
            let gateway = database.deployment().config(provider.accounts()).config(recording);
            let gateway = gateway.start().await;
            let per_second = creates(&gateway).await;
            let pending = count(&gateway, "subscriptions WHERE status = 'pending'").await;
            let recorded = count(&gateway, "calls").await;
            assert!(if setting == "writes" { recorded >= pending } else { recorded == 0 });
            runs.push(Measured { per_second, peak_megabytes: usage::peak_megabytes(&gateway) });
        }
    }
    print_rates("not recorded", &results);
}

impl Kind {
    pub async fn measure(self, database: Database, provider: &Provider) -> Measured {
        let sink = if matches!(self, Self::Pushes) { provider.sink() } else { String::new() };
        let mut gateway = database.deployment().config(sink).prepare().await;
        match self {
            Self::Charges => provider.take_charges_of(&mut gateway),
            _ => gateway.configure(provider.accounts()),
        }
        gateway.spawn(Role::Serve).connected().await;
        let per_second = match self {
            Self::Webhooks => {
                return applied(&gateway, Workload::New, CONNECTIONS, seconds()).await;
            }
            Self::Creates => creates(&gateway).await,
            Self::Charges => charges(&gateway).await,
            Self::OneKey => look_ups(&gateway).await,
            Self::WebhooksBesideCreates => {
                let webhooks = applied(&gateway, Workload::New, CONNECTIONS, seconds());
                tokio::join!(webhooks, creates(&gateway)).0.per_second
            }
            Self::Pushes => pushes(&gateway).await,
        };
        assert_nothing_spooled(&gateway).await;
        Measured { per_second, peak_megabytes: usage::peak_megabytes(&gateway) }
    }
}

async fn creates(gateway: &Deployment) -> f64 {
    let load = Load::send(gateway.api().url(), Workload::Create, CONNECTIONS, seconds()).await;
    let pending = count(gateway, "subscriptions WHERE status = 'pending'").await;
    assert!(pending >= load.answered, "it answered {} and created {pending}", load.answered);
    load.rate()
}

async fn charges(gateway: &Deployment) -> f64 {
    send_at_least(gateway.ingress().url(), CHARGED_SUBSCRIPTIONS).await;
    let file = gateway.dir().join("subscriptions");
    let ids = gateway.database.texts("SELECT id FROM subscriptions").await;
    std::fs::write(&file, ids.join("\n")).unwrap();
    let load = Load::charge(gateway.api().url(), &file, seconds()).await;
    let pending = count(gateway, r#"payments WHERE body LIKE '%"status":"pending"%'"#).await;
    assert!(pending >= load.answered, "it answered {} and charged {pending}", load.answered);
    load.rate()
}

async fn look_ups(gateway: &Deployment) -> f64 {
    let ingress = gateway.ingress().url();
    let load = Load::send(ingress, Workload::OneKey, CONNECTIONS, BACKLOG_SECONDS).await;
    let labels = [r#"account="onekey""#, r#"status="active""#];
    await_metric(gateway, "subgate_transitions_total", &labels, load.answered).await;
    let per_second = load.answered as f64 / load.began.elapsed().as_secs_f64();
    assert!(count(gateway, "payments WHERE subscription_id IS NOT NULL").await >= load.answered);
    per_second
}

async fn pushes(gateway: &Deployment) -> f64 {
    let ingress = gateway.ingress().url();
    let load = Load::send(ingress, Workload::New, CONNECTIONS, BACKLOG_SECONDS).await;
    let accepted = [r#"result="ok""#];
    await_metric(gateway, "subgate_sink_pushes_total", &accepted, load.answered).await;
    load.answered as f64 / load.began.elapsed().as_secs_f64()
}

async fn await_metric(gateway: &Deployment, name: &str, labels: &[&str], least: u64) {
    let began = Instant::now();
    while gateway.api().metric(name, labels).await < Some(least as f64) {
        assert!(began.elapsed() < Duration::from_mins(5), "{name} never reached {least}");
        sleep(Duration::from_millis(100)).await;
    }
}
