//! Searches, the overview and an erasure, in a large store.

use std::cell::Cell;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use reqwest::Method;
use serde_json::json;
use subgate_testkit::bodies::{monnet_webhook, phone};
use subgate_testkit::{Deployment, Role, Topology};
use tokio::time::sleep;

use super::milliseconds;
use crate::load::Load;
use crate::provider::Provider;
use crate::rates::count;
use crate::{rounds, spread, usage};

/// The id of the copy with the number `n`. Not every digit can end a valid id.
const ID: &str = "'sub_0000000000000000' || (100000000 + n) || '0'";
const DAYS: u64 = 30;

/// Runs `statement` with a table `numbers` of this many rows.
async fn with_numbers(gateway: &Deployment, rows: u64, statement: &str) {
    let numbers = format!("SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {rows}");
    gateway
        .database
        .execute(&format!("WITH RECURSIVE numbers (n) AS ({numbers}) {statement}"))
        .await;
}

/// Does what autovacuum would have done while the store grew.
async fn settle(gateway: &Deployment, topology: Topology) {
    if topology.has_postgres() {
        gateway.database.execute("VACUUM ANALYZE").await;
    }
}

/// The median time of a GET.
async fn time_of(gateway: &Deployment, path: &str) -> f64 {
    let mut times = Vec::new();
    for _ in 0..rounds() {
        let get = async { assert_eq!(gateway.api().get(path).await.status, 200, "{path}") };
        times.push(milliseconds(get).await);
    }
    spread(times.into_iter())[1]
}

/// Returns the subscription's id.
async fn hear(gateway: &Deployment, number: u64, status: &str) -> String {
    gateway.webhook("monnet", &monnet_webhook(number, &phone(number as usize), status)).await;
    let found = gateway.api().only(&format!("/v1/subscriptions?provider_id={number}")).await;
    found["id"].as_str().unwrap().to_owned()
}

async fn charging(topology: Topology, provider: &Provider) -> Deployment {
    let mut gateway = Deployment::on(topology).prepare().await;
    provider.take_charges_of(&mut gateway);
    gateway.spawn(Role::Serve).connected().await;
    gateway
}

/// Each customer has an email, a document and three names. One in 20 is Ana, one in 31 is Quispe,
/// and one in 53 is Flores.
pub async fn search(topology: Topology, subscriptions: u64) {
    let gateway = Deployment::start(topology).await;
    let model = hear(&gateway, 1, "AUTHORIZED").await;
    let copies = format!(
        "INSERT INTO subscriptions (id, account, status, body, workings)
        SELECT {ID}, account, status, REPLACE(body, id, {ID}), workings
        FROM numbers, (SELECT * FROM subscriptions WHERE id = '{model}') AS model"
    );
    with_numbers(&gateway, subscriptions, &copies).await;
    let terms = format!(
        "INSERT INTO search_terms (subscription_id, term) SELECT {ID}, CASE kind
            WHEN 1 THEN 'document:' || n
            WHEN 2 THEN 'email:' || n || '@example.com'
            WHEN 3 THEN CASE WHEN n % 20 = 0 THEN 'name:ana' ELSE 'name:luis' || (n % 1000) END
            WHEN 4 THEN CASE WHEN n % 31 = 0 THEN 'name:quispe' ELSE 'name:paz' || (n % 997) END
            ELSE CASE WHEN n % 53 = 0 THEN 'name:flores' ELSE 'name:rojas' || (n % 991) END END
        FROM numbers CROSS JOIN (SELECT 1 AS kind UNION ALL SELECT 2 UNION ALL SELECT 3
            UNION ALL SELECT 4 UNION ALL SELECT 5) AS kinds ORDER BY n"
    );
    with_numbers(&gateway, subscriptions, &terms).await;
    settle(&gateway, topology).await;

    print!("  {:10}{subscriptions:8}:", format!("{topology:?}"));
    for name in ["l", "ana", "ana quispe", "ana quispe flores"] {
        let path = format!("/v1/subscriptions?name={name}");
        print!(" \"{name}\" {:.0} ms,", time_of(&gateway, &path).await);
    }
    let mut rows = 0;
    let download = async {
        let file = gateway.api().get("/v1/exports/subscriptions?name=ana").await;
        rows = file.text.lines().count() as u64 - 1;
    };
    let took = milliseconds(download).await;
    assert_eq!(rows, subscriptions / 20);
    println!(" a download {:.0} rows a second", rows as f64 * 1000.0 / took);
}

/// The schedules are monthly, and spread over the coming month.
pub async fn overview(topology: Topology, schedules: u64) {
    let provider = Provider::start().await;
    let gateway = charging(topology, &provider).await;
    for day in 0..DAYS {
        let path =
            format!("/v1/subscriptions/{}/schedule", hear(&gateway, day + 1, "AUTHORIZED").await);
        let first = TimeZone::UTC.to_datetime(Timestamp::now()).date() + (day as i64 + 2).days();
        let interval = json!({"unit": "month", "count": 1});
        let terms = json!({"first_charge_on": first, "amount": "29.90", "interval": interval});
        gateway.api().request(Method::PUT, &path).json(&terms).await.expect(200);
    }
    let copies = format!(
        "INSERT INTO schedules (id, account, status, imported, next_charge_at, forecast)
        SELECT {ID}, account, status, 0, next_charge_at + n % 9973 * 1000, forecast FROM numbers
        JOIN (SELECT *, ROW_NUMBER() OVER (ORDER BY id) - 1 AS day FROM schedules) AS models
        ON day = n % {DAYS}"
    );
    with_numbers(&gateway, schedules, &copies).await;
    settle(&gateway, topology).await;
    let due = gateway.api().get("/v1/schedules/due?days=7").await.expect(200);
    assert!(due["data"][0]["count"].as_u64() > Some(schedules / 10), "{due}");
    println!(
        "  {:10}{schedules:8}: {:.0} ms",
        format!("{topology:?}"),
        time_of(&gateway, "/").await
    );
}

pub async fn erasure(topology: Topology, payments: u64) {
    let provider = Provider::start().await;
    let gateway = charging(topology, &provider).await;
    let (id, file) = (hear(&gateway, 1, "AUTHORIZED").await, gateway.dir().join("subscriptions"));
    std::fs::write(&file, &id).unwrap();
    while count(&gateway, "payments").await < payments {
        Load::charge(gateway.api().url(), &file, 1).await;
    }
    hear(&gateway, 1, "CANCELLED").await;

    let is_done = Cell::new(false);
    let erase = async {
        let request = gateway.api().post("/v1/erasures").json(&json!({"subscription": id}));
        let took = milliseconds(async { request.await.expect(200) }).await;
        is_done.set(true);
        took
    };
    let webhooks = async {
        let mut longest: f64 = 0.0;
        for number in (2..).take_while(|_| !is_done.get()) {
            let body = monnet_webhook(number, &phone(number), "AUTHORIZED");
            longest = longest.max(milliseconds(gateway.webhook("monnet", &body)).await);
            sleep(Duration::from_millis(10)).await;
        }
        longest
    };
    let (took, longest) = tokio::join!(erase, webhooks);
    println!(
        "  {:10}{:7} payments: {took:.0} ms, and the slowest webhook meanwhile {longest:.0} ms  peak {:.0} MB",
        format!("{topology:?}"),
        count(&gateway, "payments").await,
        usage::peak_megabytes(&gateway).unwrap_or_default()
    );
}
