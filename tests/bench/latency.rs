//! The time from sending a webhook to having its event, at a steady rate.

use std::time::{Duration, Instant};

use futures_util::StreamExt;
use lapin::options::BasicConsumeOptions;
use serde_json::{Value, json};
use subgate_testkit::{Deployment, Topology, soon};
use tokio::task::JoinSet;

use crate::rates::await_broker;

pub const PER_SECOND: u32 = 1000;

/// Sorted. Each webhook goes out on time, whether or not the earlier ones have been answered.
pub async fn measure(topology: Topology, seconds: u64) -> Vec<Duration> {
    let gateway = Deployment::on(topology).workers(1).start().await;
    let total = PER_SECOND as usize * seconds as usize;
    let (sent, arrived) = if topology.has_broker() {
        await_broker(&gateway).await;
        tokio::join!(send(&gateway, total), soon(from_queue(&gateway, total)))
    } else {
        tokio::join!(send(&gateway, total), soon(from_feed(&gateway, total)))
    };
    let mut latencies: Vec<_> = arrived.into_iter().map(|(id, at)| at - sent[id]).collect();
    latencies.sort();
    latencies
}

async fn send(gateway: &Deployment, total: usize) -> Vec<Instant> {
    let mut ticks = tokio::time::interval(Duration::from_secs(1) / PER_SECOND);
    let (mut sent, mut requests) = (Vec::new(), JoinSet::new());
    for id in 0..total {
        ticks.tick().await;
        let phone = format!("9{:08}", id * 61_803_399 % 100_000_000);
        let body = json!({"subscriptionId": id, "chargeType": "ON_DEMAND", "customerId": phone, "status": "AUTHORIZED"});
        let ingress = gateway.ingress().clone();
        sent.push(Instant::now());
        requests.spawn(async move {
            drop(ingress.post("/webhooks/monnet").json(&body).await.expect(200))
        });
    }
    requests.join_all().await;
    sent
}

fn arrival(event: &Value) -> (usize, Instant) {
    (
        event["data"]["subscription"]["provider_id"].as_str().unwrap().parse().unwrap(),
        Instant::now(),
    )
}

async fn from_feed(gateway: &Deployment, total: usize) -> Vec<(usize, Instant)> {
    let (mut arrived, mut after) = (Vec::new(), "0".to_owned());
    while arrived.len() < total {
        let page = gateway
            .api()
            .get(&format!("/v1/events?wait=5&limit=1000&after={after}"))
            .await
            .expect(200);
        arrived.extend(page["data"].as_array().unwrap().iter().map(arrival));
        page["next"].as_str().unwrap().clone_into(&mut after);
    }
    arrived
}

async fn from_queue(gateway: &Deployment, total: usize) -> Vec<(usize, Instant)> {
    let amqp = gateway.amqp().await;
    let options = BasicConsumeOptions { no_ack: true, ..Default::default() };
    let consumer =
        amqp.channel.basic_consume(amqp.name("events.all"), "".into(), options, Default::default());
    let read = |message: lapin::Result<lapin::message::Delivery>| {
        arrival(&serde_json::from_slice(&message.unwrap().data).unwrap())
    };
    consumer.await.unwrap().take(total).map(read).collect().await
}
