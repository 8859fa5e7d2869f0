//! Many schedules that fall due at once, while webhooks go on arriving.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use serde_json::json;
use subgate_testkit::{Deployment, Role, Topology};
use tokio::time::sleep;

use crate::load::{CONNECTIONS, Workload, send_at_least};
use crate::provider::Provider;
use crate::rates::{Measured, applied, count};
use crate::{seconds, usage};

const SCHEDULES: u64 = 100_000;
const CHARGING: &str = "/v1/accounts/monnet/charging";

pub async fn measure(topology: Topology) -> Measured {
    let provider = Provider::start().await;
    let mut gateway = Deployment::on(topology).prepare().await;
    provider.take_charges_of(&mut gateway);
    gateway.configure("accounts.monnet.charges.max_per_second = 10000");
    gateway.spawn(Role::Serve).connected().await;
    set_due_schedules(&gateway).await;
    // So that the peak memory is that of the renewals.
    gateway.restart().await;

    let began = Instant::now();
    gateway.api().post(&format!("{CHARGING}/resume")).await.expect(200);
    let webhooks = applied(&gateway, Workload::New, CONNECTIONS, seconds()).await.per_second;
    assert!(count(&gateway, "payments").await < SCHEDULES, "the renewals ended too soon");
    let pending = [r#"status="pending""#];
    let accepted = async || gateway.api().metric("subgate_payments_total", &pending).await;
    while accepted().await < Some(SCHEDULES as f64) {
        assert!(began.elapsed() < Duration::from_mins(10), "the renewals never ended");
        sleep(Duration::from_millis(250)).await;
    }
    let took = began.elapsed().as_secs_f64();
    assert_eq!(count(&gateway, "payments").await, SCHEDULES);
    let peak = usage::peak_megabytes(&gateway).unwrap_or_default();
    println!(
        "  {:10}{SCHEDULES} in {took:.0} s, beside {webhooks:.0} webhooks a second  peak {peak:.0} MB",
        format!("{topology:?}")
    );
    Measured { per_second: SCHEDULES as f64 / took, peak_megabytes: Some(peak) }
}

async fn set_due_schedules(gateway: &Deployment) {
    send_at_least(gateway.ingress().url(), SCHEDULES).await;
    gateway.api().post(&format!("{CHARGING}/pause")).await.expect(200);
    let ids =
        gateway.database.texts(&format!("SELECT id FROM subscriptions LIMIT {SCHEDULES}")).await;
    let interval = json!({"unit": "month", "count": 1});
    let terms = json!({"first_charge_on": "today", "amount": "29.90", "interval": interval});
    let set = async |id: String| {
        let path = format!("/v1/subscriptions/{id}/schedule");
        gateway.api().request(reqwest::Method::PUT, &path).json(&terms).await.expect(200);
    };
    stream::iter(ids).for_each_concurrent(CONNECTIONS as usize, set).await;
}
