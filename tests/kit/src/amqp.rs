//! A RabbitMQ client that shares no code with the gateway. Queues are named without their prefix.

use std::collections::HashSet;

use lapin::options::{BasicGetOptions, QueueDeclareOptions};
use lapin::types::{FieldTable, ShortString};
use lapin::{BasicProperties, Channel, Connection, ConnectionProperties};
use serde_json::Value;

use crate::waiting::{first_answer, within};
use crate::{PATIENCE, until};

pub struct Amqp {
    pub channel: Channel,
    prefix: String,
    connection: Connection,
}

#[derive(Debug)]
pub struct Message {
    pub routing_key: String,
    pub properties: BasicProperties,
    pub body: Vec<u8>,
    /// Null unless the body is JSON.
    pub json: Value,
}

impl Amqp {
    pub async fn connect(url: &str, prefix: &str) -> lapin::Result<Self> {
        let connection = Connection::connect(url, ConnectionProperties::default()).await?;
        let channel = connection.create_channel().await?;
        channel.confirm_select(Default::default()).await?;
        Ok(Self { channel, prefix: prefix.to_owned(), connection })
    }

    /// With the prefix.
    pub fn name(&self, queue: &str) -> ShortString {
        format!("{}.{queue}", self.prefix).into()
    }

    /// Makes a queue that goes with this connection, and gives its whole name.
    pub async fn temporary_queue(&self, queue: &str) -> ShortString {
        let options = QueueDeclareOptions { exclusive: true, ..Default::default() };
        self.channel.queue_declare(self.name(queue), options, Default::default()).await.unwrap();
        self.name(queue)
    }

    /// Declares a classic queue, as a client that knows nothing of subgate's arguments would.
    pub async fn classic_queue(&self, queue: &str, arguments: FieldTable) {
        let durable = QueueDeclareOptions::durable();
        self.channel.queue_declare(self.name(queue), durable, arguments).await.unwrap();
    }

    /// The messages that are ready, or `None` if there is no such queue.
    pub async fn depth(&self, queue: &str) -> Option<u32> {
        // A missing queue closes the channel.
        let channel = self.connection.create_channel().await.unwrap();
        let passive = QueueDeclareOptions::default().passive();
        let found = channel.queue_declare(self.name(queue), passive, Default::default()).await;
        found.ok().map(|queue| queue.message_count())
    }

    pub async fn publish(&self, queue: &str, body: &[u8], properties: BasicProperties) {
        let (queue, options) = (self.name(queue), Default::default());
        let sent = self.channel.basic_publish("".into(), queue, options, body, properties);
        assert!(sent.await.unwrap().await.unwrap().is_ack());
    }

    /// Takes whatever is there now.
    pub async fn drain(&self, queue: &str) -> Vec<Message> {
        let mut messages = Vec::new();
        let get = || self.channel.basic_get(self.name(queue), BasicGetOptions { no_ack: true });
        while let Some(got) = get().await.unwrap() {
            let delivery = got.delivery;
            messages.push(Message {
                routing_key: delivery.routing_key.to_string(),
                properties: delivery.properties,
                json: serde_json::from_slice(&delivery.data).unwrap_or_default(),
                body: delivery.data,
            });
        }
        messages
    }

    /// Waits for `count` messages, and fails if there are then more.
    pub async fn take(&self, queue: &str, count: usize) -> Vec<Message> {
        let mut messages = Vec::new();
        until(async || {
            messages.extend(self.drain(queue).await);
            messages.len() >= count
        })
        .await;
        assert_eq!(messages.len(), count, "{queue} had {messages:#?}");
        messages
    }

    /// Waits for `count` different events. Repeats are dropped, as a consumer must drop them.
    pub async fn events(&self, queue: &str, count: usize) -> Vec<Message> {
        let (mut events, mut seen) = (Vec::new(), HashSet::new());
        let enough = first_answer(async || {
            let messages = self.drain(queue).await.into_iter();
            events.extend(messages.filter(|message| seen.insert(message.json["id"].to_string())));
            (events.len() >= count).then_some(())
        });
        // After a queue has refused an event four times, the next try can be 64 s away.
        within(2 * PATIENCE, enough).await;
        assert_eq!(events.len(), count, "{queue} had {events:#?}");
        events
    }

    pub async fn delete(&self, queue: &str) -> lapin::Result<u32> {
        self.channel.queue_delete(self.name(queue), Default::default()).await
    }

    pub(crate) async fn remove(&self, queues: &[String]) -> lapin::Result<()> {
        for queue in queues {
            self.delete(queue).await?;
        }
        self.channel.exchange_delete(self.name("events"), Default::default()).await?;
        self.connection.close(200, "done".into()).await
    }
}
