//! Webhooks that are pushed to a sink, while Postgres keeps or has just cleared the dead rows.

use std::time::{Duration, Instant};

use sqlx::{Connection, PgConnection, raw_sql};
use subgate_testkit::{Deployment, Topology};
use tokio::time::sleep;

use crate::load::{CONNECTIONS, Load, Workload, send_at_least};
use crate::provider::Provider;
use crate::rates::{applied, assert_nothing_spooled, count};
use crate::seconds;

/// The test kit waits a minute for a program, so a long load is sent in runs.
const LONGEST_RUN_SECONDS: u64 = 30;

async fn with_sink(provider: &Provider) -> Deployment {
    Deployment::on(Topology::Postgres).config(provider.sink()).start().await
}

async fn pushed(gateway: &Deployment) -> f64 {
    let accepted = gateway.api().metric("subgate_sink_pushes_total", &[r#"result="ok""#]).await;
    accepted.unwrap_or_default()
}

/// Webhooks and pushes a second, from the start until each of the times.
async fn rates(connections: u32, times: [u64; 2], has_snapshot: bool) -> Vec<[f64; 2]> {
    let provider = Provider::start().await;
    let gateway = with_sink(&provider).await;
    let mut backup = PgConnection::connect(&gateway.database.url).await.unwrap();
    if has_snapshot {
        let snapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM pruning";
        raw_sql(snapshot).execute(&mut backup).await.unwrap();
    }
    let (began, mut sent_for, mut answered, mut rates) = (Instant::now(), 0, 0, Vec::new());
    for time in times {
        while sent_for < time {
            let run = LONGEST_RUN_SECONDS.min(time - sent_for);
            answered +=
                Load::send(gateway.ingress().url(), Workload::New, connections, run).await.answered;
            sent_for += run;
        }
        let took = began.elapsed().as_secs_f64();
        rates.push([answered as f64 / took, pushed(&gateway).await / took]);
    }
    assert_nothing_spooled(&gateway).await;
    rates
}

pub async fn beside_snapshot(times: [u64; 2]) {
    for connections in [CONNECTIONS, 1] {
        let without = rates(connections, times, false).await;
        let with = rates(connections, times, true).await;
        for ((time, [webhooks, pushes]), without) in times.iter().zip(with).zip(without) {
            println!(
                "  {connections:2} connections, {time:3} s: {webhooks:.0} webhooks a second, {:.2} of the rate without; {pushes:.0} pushes, {:.2}",
                webhooks / without[0],
                pushes / without[1]
            );
        }
    }
}

async fn await_empty_queue(gateway: &Deployment) {
    let began = Instant::now();
    while pushed(gateway).await < count(gateway, "events").await as f64
        || count(gateway, "pushes").await > 0
    {
        assert!(began.elapsed() < Duration::from_mins(5), "the pushes never ended");
        sleep(Duration::from_millis(250)).await;
    }
}

pub async fn after_vacuum(pushes: u64) {
    let provider = Provider::start().await;
    let gateway = with_sink(&provider).await;
    let rate = async || applied(&gateway, Workload::New, CONNECTIONS, seconds()).await.per_second;
    send_at_least(gateway.ingress().url(), pushes).await;
    await_empty_queue(&gateway).await;
    let before = rate().await;
    await_empty_queue(&gateway).await;
    gateway.database.execute("VACUUM ANALYZE pushes, tasks").await;
    let after = rate().await;
    println!(
        "  after {pushes:6} pushes: {after:.0} webhooks a second, {:.2} of the rate before",
        after / before
    );
}
