//! The dead-letter queue: messages that no worker could use, kept until an operator decides.
//!
//! AMQP cannot peek at a queue. So we consume its front, ack what we want to remove, and close the
//! channel to requeue the rest.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use lapin::options::BasicAckOptions;
use lapin::protocol::constants::REPLY_SUCCESS;
use lapin::types::{AMQPValue, FieldTable};
use subgate_domain::input::clip;
use tokio::time::{Instant, sleep, timeout};

use crate::consumer::Subscription;
use crate::error::within;
use crate::fields::{table, text};
use crate::publish::Outgoing;
use crate::topology::{DEAD, Topology};
use crate::{Broker, BrokerError, Message, Queue};

const REASON_HEADER: &str = "subgate-reason";
const ORIGIN_HEADER: &str = "subgate-origin";
const MAX_REASON_CHARS: usize = 2000;
/// This many are always taken. A requeued message goes behind those requeued earlier, so taking
/// fewer would change their order, and a discard would drop other messages than were shown.
const FRONT_MESSAGES: u16 = 1000;
/// Runs out only when another process took the messages that we had counted.
const TAKE_TIMEOUT: Duration = Duration::from_secs(3);
const RETURN_POLL: Duration = Duration::from_millis(5);
const SETTLE_DEADLINE: Duration = Duration::from_secs(10);

/// A message in the dead queue.
#[derive(Clone, PartialEq, Eq)]
pub struct DeadLetter {
    /// `None` for a message that something else put there.
    pub origin: Option<Queue>,
    pub reason: String,
    pub message_id: Option<String>,
    pub buried_at: Option<Timestamp>,
    pub body: Vec<u8>,
}

impl fmt::Debug for DeadLetter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetter")
            .field("origin", &self.origin)
            .field("reason", &self.reason)
            .finish_non_exhaustive()
    }
}

impl Broker {
    /// Puts a confirmed copy of `body` in the dead queue. The caller then acks `message`.
    pub async fn bury(
        &self,
        from: Queue,
        message: &Message,
        body: &[u8],
        reason: &str,
    ) -> Result<(), BrokerError> {
        let headers = table([
            (REASON_HEADER, text(clip(reason, MAX_REASON_CHARS))),
            (ORIGIN_HEADER, text(from.as_str())),
        ]);
        let now = Timestamp::now().as_second().unsigned_abs();
        let properties = message.copied_properties().with_headers(headers).with_timestamp(now);
        let copy = Outgoing::to_queue(self.topology().name(DEAD), properties, body);
        self.0.publishing.publish(&[copy]).await
    }

    /// The oldest, up to 1000, which stay in the queue.
    pub async fn dead_letters(&self, limit: usize) -> Result<Vec<DeadLetter>, BrokerError> {
        let _guard = self.0.dead_queue_lock.lock().await;
        let Some(front) = Front::take(self).await? else { return Ok(Vec::new()) };
        let read = |message| DeadLetter::read(message, self.topology());
        let letters = front.messages.iter().take(limit).map(read).collect();
        front.remove_first(0).await?;
        Ok(letters)
    }

    /// Sends the oldest `limit` back to where they came from, and says how many went. One of
    /// unknown origin goes to the back of the dead queue instead.
    pub async fn redrive(&self, limit: usize) -> Result<usize, BrokerError> {
        let _guard = self.0.dead_queue_lock.lock().await;
        // Only those there now: a worker may dead-letter them again as fast as they are redriven.
        let mut left = limit.min(self.dead_depth().await?);
        let mut redriven = 0;
        while left > 0
            && let Some(front) = Front::take(self).await?
        {
            let copies: Vec<_> = front.messages.iter().take(left).map(|m| self.copy(m)).collect();
            self.0.publishing.publish(&copies).await?;
            left -= front.remove_first(left).await?;
            let dead = self.topology().name(DEAD);
            redriven += copies.iter().filter(|copy| copy.routing_key != dead).count();
        }
        Ok(redriven)
    }

    /// Drops the oldest `limit`, and says how many there were.
    pub async fn discard_dead(&self, limit: usize) -> Result<usize, BrokerError> {
        let _guard = self.0.dead_queue_lock.lock().await;
        let limit = limit.min(self.dead_depth().await?);
        let mut discarded = 0;
        while discarded < limit
            && let Some(front) = Front::take(self).await?
        {
            discarded += front.remove_first(limit - discarded).await?;
        }
        Ok(discarded)
    }

    fn copy<'a>(&self, message: &'a Message) -> Outgoing<'a> {
        let queue = origin(message, self.topology()).map_or(DEAD, Queue::as_str);
        Outgoing::to_queue(self.topology().name(queue), message.copied_properties(), message.body())
    }

    async fn dead_depth(&self) -> Result<usize, BrokerError> {
        let depths = self.depths_of(&[DEAD.to_owned()]).await?;
        Ok(depths.iter().map(|(_, depth)| *depth as usize).sum())
    }
}

/// The oldest dead letters, held unacked.
struct Front<'a> {
    broker: &'a Broker,
    /// Never empty.
    messages: Vec<Message>,
    subscription: Subscription,
}

impl<'a> Front<'a> {
    /// `None` when the queue is empty.
    async fn take(broker: &'a Broker) -> Result<Option<Self>, BrokerError> {
        let depth = broker.dead_depth().await?;
        let count = u16::try_from(depth).unwrap_or(u16::MAX).min(FRONT_MESSAGES);
        if count == 0 {
            return Ok(None);
        }
        let (session, queue) = (broker.0.consuming.session().await?, broker.topology().name(DEAD));
        let mut subscription = Subscription::open(session, queue, count).await?;
        let mut messages = Vec::new();
        while messages.len() < usize::from(count)
            && let Ok(next) = timeout(TAKE_TIMEOUT, subscription.next()).await
        {
            messages.push(next.ok_or(BrokerError::Down)?);
        }
        Ok((!messages.is_empty()).then_some(Self { broker, messages, subscription }))
    }

    /// Removes up to `count` from the queue, gives back the others, and says how many it removed.
    async fn remove_first(&self, count: usize) -> Result<usize, BrokerError> {
        let (removed, kept) = self.messages.split_at(count.min(self.messages.len()));
        within(SETTLE_DEADLINE, self.subscription.cancel()).await?;
        let behind = self.broker.dead_depth().await?;

        let channel = &self.subscription.channel;
        let settling = async {
            // One ack for all: RabbitMQ buffers a burst of them, and forgets it at the close.
            if let Some(last) = removed.last() {
                let all = BasicAckOptions { multiple: true };
                channel.basic_ack(last.delivery.delivery_tag, all).await?;
            }
            channel.close(REPLY_SUCCESS, "done".into()).await
        };
        within(SETTLE_DEADLINE, settling).await?;

        // RabbitMQ puts them back only after it has answered the close. The next look must see them.
        let deadline = Instant::now() + TAKE_TIMEOUT;
        while self.broker.dead_depth().await? < behind + kept.len() && Instant::now() < deadline {
            sleep(RETURN_POLL).await;
        }
        Ok(removed.len())
    }
}

impl DeadLetter {
    fn read(message: &Message, topology: &Topology) -> Self {
        let x_death = x_death(message);
        let reason = header_text(message, REASON_HEADER).unwrap_or_else(|| {
            match x_death.and_then(|x_death| entry_text(x_death, "reason")).as_deref() {
                Some("delivery_limit") => {
                    "delivered too many times: workers stopped or lost RabbitMQ before finishing it"
                        .to_owned()
                }
                Some(word) => format!("dead-lettered by RabbitMQ: {word}"),
                None => "no reason was given".to_owned(),
            }
        });
        let died_at = x_death.and_then(|x_death| x_death.inner().get("time")?.as_timestamp());
        let seconds = died_at.or(*message.delivery.properties.timestamp());
        Self {
            origin: origin(message, topology),
            reason,
            message_id: message.message_id().map(str::to_owned),
            buried_at: seconds.and_then(|at| Timestamp::from_second(at.try_into().ok()?).ok()),
            body: message.body().to_vec(),
        }
    }
}

/// The queue that it came from. RabbitMQ's record wins, since a sender could set our header itself.
fn origin(message: &Message, topology: &Topology) -> Option<Queue> {
    let name = match x_death(message) {
        Some(x_death) => entry_text(x_death, "queue")?,
        None => format!("{}.{}", topology.prefix, header_text(message, ORIGIN_HEADER)?),
    };
    Queue::ALL.into_iter().find(|queue| topology.name(queue.as_str()).as_str() == name)
}

/// RabbitMQ's latest record of dead-lettering the message itself.
fn x_death(message: &Message) -> Option<&FieldTable> {
    let deaths = message.delivery.properties.headers().as_ref()?.inner().get("x-death")?;
    deaths.as_array()?.as_slice().first().and_then(AMQPValue::as_field_table)
}

fn header_text(message: &Message, name: &str) -> Option<String> {
    entry_text(message.delivery.properties.headers().as_ref()?, name)
}

fn entry_text(table: &FieldTable, name: &str) -> Option<String> {
    let bytes = table.inner().get(name)?.as_long_string()?.as_bytes();
    Some(clip(&String::from_utf8_lossy(bytes), MAX_REASON_CHARS).to_owned())
}
