//! Webhooks in, true state kept, events out.

use subgate_testkit::bodies::monnet_examples;
use subgate_testkit::{Deployment, Topology, run_on};

run_on!([sqlite, postgres, rabbit_sqlite, cluster]: monnets_examples_end_as_one_denied_subscription);

async fn monnets_examples_end_as_one_denied_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for body in monnet_examples() {
        gateway.webhook("monnet", &body).await;
    }
    gateway.api().listed("/v1/deliveries", 4).await;
    assert_eq!(gateway.api().only("/v1/subscriptions").await["status"], "denied");
}
