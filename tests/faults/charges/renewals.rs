//! Three workers, killed at random, work off 1,000 schedules that are all due.
//!
//! Half are at Monnet, whose stand-in debits again for a repeated order number. Half are at Yandex
//! Pay, where a charge that a kill kept from being sent is sent again.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use subgate_testkit::sandbox::{Action, Provider};
use subgate_testkit::{Deployment, Topology, bodies, run_on, until};
use tokio::time::sleep;

use super::start;
use super::steps::kill_any_worker;

run_on!([cluster]: three_workers_that_are_killed_debit_each_due_schedule_once);

const SCHEDULES: usize = 1000;
const KILLS: usize = 15;
const ACCOUNTS: [&str; 2] = ["monnet", "yandex"];
const AMOUNT: u32 = 77;

async fn three_workers_that_are_killed_debit_each_due_schedule_once(topology: Topology) {
    let (mut gateway, _link) = start(topology, 3).await;
    for account in ACCOUNTS {
        gateway.api().post(&format!("/v1/accounts/{account}/charging/pause")).await.expect(200);
        let settings = "max_per_second = 50\nretry_after = '100ms'";
        gateway.configure(format!("[accounts.{account}.charges]\n{settings}"));
    }
    stream::iter(0..SCHEDULES).for_each_concurrent(16, |index| subscribe(&gateway, index)).await;
    gateway.api().listed("/v1/schedules", SCHEDULES).await;
    // A resume would have each renewal looked up first, and that would hide a second send.
    gateway.processes.iter_mut().for_each(|process| process.kill());
    gateway.database.execute("DELETE FROM charging").await;
    gateway.restart().await;

    let mut random = fastrand::Rng::with_seed(15);
    for kill in 1..=KILLS {
        until(async || gateway.sandbox.debits().len() >= kill * SCHEDULES / (KILLS + 5)).await;
        kill_any_worker(&mut gateway, &mut random, 0..40).await;
    }
    let mut resolved = 0;
    until(async || {
        sleep(Duration::from_millis(500)).await;
        resolved += resolve_unsent_charges(&gateway).await;
        let all = gateway.api().list("/v1/schedules?status=active").await;
        all.iter().filter(|it| it["schedule"]["paid_through"].is_string()).count() == SCHEDULES
    })
    .await;

    let mut debits = HashMap::<_, usize>::new();
    for debit in gateway.sandbox.debits().into_iter().filter(|it| it.amount == AMOUNT.into()) {
        *debits.entry((debit.provider.to_string(), debit.subscription_id)).or_default() += 1;
    }
    assert_eq!(debits.len(), SCHEDULES);
    assert_eq!(debits.iter().find(|(_, count)| **count > 1), None, "charged twice");
    let renewals = renewals(&gateway).await;
    assert_eq!(renewals.iter().filter(|it| it["status"] == "succeeded").count(), SCHEDULES);
    assert_eq!(renewals.len(), SCHEDULES + resolved);
    println!("{resolved} Monnet charges were cut off before their call, and resolved by a person");
}

async fn subscribe(gateway: &Deployment, index: usize) {
    let mut body = match index % 2 {
        0 => bodies::monnet_create(&bodies::phone(index)),
        _ => bodies::create(Provider::Yandex),
    };
    // With an interval in its plan, Yandex Pay's checkout would pay for the first period.
    body["plan"]["interval"] = Value::Null;
    body["schedule"] = json!({"amount": AMOUNT, "interval": {"unit": "month"}});
    let subscription = gateway.api().create(&body).await.expect(201);
    let id = subscription["provider_id"].as_str().unwrap();
    gateway.sandbox.act(id, Action::Approve).await.unwrap();
}

async fn renewals(gateway: &Deployment) -> Vec<Value> {
    let payments = gateway.api().list("/v1/payments").await.into_iter();
    payments.filter(|payment| payment["origin"] == "schedule").collect()
}

/// Monnet cannot say that it never got a charge. So a person checks its records, as this does.
async fn resolve_unsent_charges(gateway: &Deployment) -> usize {
    let mut unsent = renewals(gateway).await;
    let debited: HashSet<_> =
        gateway.sandbox.debits().into_iter().map(|debit| debit.order_number).collect();
    unsent.retain(|payment| {
        (&payment["status"], &payment["error"]["code"]) == (&json!("unknown"), &json!("not_listed"))
            && payment["account"] == "monnet"
            && !debited.contains(payment["provider_id"].as_str().unwrap())
    });
    for payment in &unsent {
        let path = format!("/v1/payments/{}/resolve", payment["id"].as_str().unwrap());
        let word = json!({"status": "failed", "note": "Monnet has no record of it."});
        gateway.api().post(&path).json(&word).await.expect(200);
    }
    unsent.len()
}
