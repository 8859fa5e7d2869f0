//! Collecting what the gateway has to show, by the ways that a merchant has.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use lapin::Consumer;
use lapin::options::BasicConsumeOptions;
use serde::de::DeserializeOwned;
use serde_json::Value;
use subgate_testkit::sandbox::{Provider, Sandbox};
use subgate_testkit::{Amqp, Api, Deployment};
use tokio::time::timeout;

use super::billing;
use crate::ledger::{Call, Debit, Delivery, Stream, Tag};

const READS_AT_ONCE: usize = 4;
const QUIET: Duration = Duration::from_millis(200);

pub async fn list<T: DeserializeOwned>(api: &Api, path: &str) -> Vec<T> {
    api.list(path).await.into_iter().map(|item| serde_json::from_value(item).unwrap()).collect()
}

pub async fn feed(api: &Api) -> Stream {
    let mut feed = Stream::default();
    feed.extend(api.list("/v1/events").await);
    feed
}

/// Monnet's, oldest first.
pub fn calls(sandbox: &Sandbox) -> impl DoubleEndedIterator<Item = Call> + use<> {
    sandbox.calls().into_iter().filter(|call| call.provider == Provider::Monnet).map(|call| {
        let reply: Value = serde_json::from_str(&call.reply).unwrap();
        Call {
            reference: call.json()["metadata"][0]["value"].as_str().unwrap().to_owned(),
            provider_id: reply.get("subscriptionId").map(Value::to_string),
        }
    })
}

pub fn checkouts(sandbox: &Sandbox) -> Vec<Call> {
    let made = sandbox.subscriptions().into_iter().filter(|made| made.provider == Provider::OneKey);
    made.map(|made| Call { reference: made.reference.unwrap(), provider_id: Some(made.id) })
        .collect()
}

pub fn debits(sandbox: &Sandbox) -> Vec<Debit> {
    let debits = sandbox.debits().into_iter();
    debits.map(|it| Debit { subscription: it.subscription_id, order: it.order_number }).collect()
}

pub fn credits(sandbox: &Sandbox) -> Vec<String> {
    sandbox.credits().into_iter().map(|credit| credit.payment_id).collect()
}

/// `None` if there is no such queue.
pub async fn depth(gateway: &Deployment, queue: &str) -> Option<u32> {
    gateway.amqp().await.depth(queue).await
}

/// Reads each delivery's kept body once, for its tag.
#[derive(Default)]
pub struct Deliveries {
    tags: HashMap<String, Tag>,
}

impl Deliveries {
    pub async fn read(&mut self, api: &Api) -> Vec<Delivery> {
        let mut listed = api.list("/v1/deliveries").await;
        // The sandbox sends these itself, with no tag.
        listed.retain(|delivery| delivery["account"] != billing::ACCOUNT);
        let text = |delivery: &Value, key| delivery[key].as_str().unwrap().to_owned();
        let ids = listed.iter().map(|delivery| text(delivery, "id"));
        let unread = ids.filter(|id| !self.tags.contains_key(id)).map(async |id| {
            let delivery = api.get(&format!("/v1/deliveries/{id}")).await.expect(200);
            let body: Value = serde_json::from_str(&text(&delivery, "body")).unwrap();
            (id, body["tag"].as_u64().unwrap() as Tag)
        });
        let read: Vec<_> = stream::iter(unread).buffer_unordered(READS_AT_ONCE).collect().await;
        self.tags.extend(read);
        let tagged = |delivery| Delivery {
            tag: self.tags[&text(delivery, "id")],
            outcome: text(delivery, "outcome"),
        };
        listed.iter().map(tagged).collect()
    }
}

pub struct QueueReader {
    pub events: Stream,
    consumer: Consumer,
    _connection: Amqp,
}

impl QueueReader {
    pub async fn open(amqp: Amqp, queue: &str) -> Self {
        let options = BasicConsumeOptions { no_ack: true, ..Default::default() };
        let consuming =
            amqp.channel.basic_consume(amqp.name(queue), "".into(), options, Default::default());
        Self { events: Stream::default(), consumer: consuming.await.unwrap(), _connection: amqp }
    }

    pub async fn read_on(&mut self) {
        while let Ok(message) = timeout(QUIET, self.consumer.next()).await {
            self.events.extend([serde_json::from_slice(&message.unwrap().unwrap().data).unwrap()]);
        }
    }
}
