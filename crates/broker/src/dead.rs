//! The dead queue: what no worker could use, kept until an operator decides.
//!
//! AMQP cannot look without taking. So we take the front of the queue, ack what we mean to remove,
//! and close the channel to give back the rest.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use lapin::options::BasicAckOptions;
use lapin::protocol::constants::REPLY_SUCCESS;
use lapin::types::{AMQPValue, FieldTable};
use subgate_domain::input::clip;

use crate::consumer::Subscription;
use crate::error::within;
use crate::message::{table, text};
use crate::publish::Outgoing;
use crate::topology::{DEAD, Topology};
use crate::{Broker, BrokerError, Message, Queue};

const REASON_HEADER: &str = "subgate-reason";
const ORIGIN_HEADER: &str = "subgate-origin";
const MAX_REASON_CHARS: usize = 2000;
/// Always taken whole. Messages that are given back queue behind those given back earlier, so
/// taking fewer would shuffle them, and a discard would drop others than were shown.
const FRONT_MESSAGES: u16 = 1000;
/// Runs out only when another process took the messages that we had counted.
const NEXT_MESSAGE_WAIT: Duration = Duration::from_secs(2);
const SETTLE_DEADLINE: Duration = Duration::from_secs(10);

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
        let _turn = self.0.dead_queue_turn.lock().await;
        let Some(front) = Front::take(self).await? else { return Ok(Vec::new()) };
        let read = |message| DeadLetter::read(message, self.topology());
        let letters = front.messages.iter().take(limit).map(read).collect();
        front.settle(&[]).await?;
        Ok(letters)
    }

    /// Sends the oldest back to where they came from. Those of unknown origin stay.
    pub async fn redrive(&self, limit: usize) -> Result<usize, BrokerError> {
        self.remove_dead(limit, Fate::Redrive).await
    }

    /// Drops the oldest.
    pub async fn discard_dead(&self, limit: usize) -> Result<usize, BrokerError> {
        self.remove_dead(limit, Fate::Discard).await
    }

    async fn remove_dead(&self, limit: usize, fate: Fate) -> Result<usize, BrokerError> {
        let _turn = self.0.dead_queue_turn.lock().await;
        // Only those there now: a worker may bury them again as fast as they are redriven.
        let limit = limit.min(self.dead_depth().await?);
        let mut removed = 0;
        while removed < limit {
            let Some(front) = Front::take(self).await? else { break };
            let wanted = front.messages.iter().filter_map(|message| match fate {
                Fate::Redrive => Some((message, Some(self.copy_to_origin(message)?))),
                Fate::Discard => Some((message, None)),
            });
            let (chosen, copies): (Vec<_>, Vec<_>) = wanted.take(limit - removed).unzip();
            let copies: Vec<_> = copies.into_iter().flatten().collect();
            self.0.publishing.publish(&copies).await?;
            front.settle(&chosen).await?;
            removed += chosen.len();
            if chosen.is_empty() || front.messages.len() < usize::from(FRONT_MESSAGES) {
                break;
            }
        }
        Ok(removed)
    }

    fn copy_to_origin<'a>(&self, message: &'a Message) -> Option<Outgoing<'a>> {
        let queue = self.topology().name(origin(message, self.topology())?.as_str());
        Some(Outgoing::to_queue(queue, message.copied_properties(), message.body()))
    }

    async fn dead_depth(&self) -> Result<usize, BrokerError> {
        let depths = self.depths_of(&[DEAD.to_owned()]).await?;
        Ok(depths.iter().map(|(_, depth)| *depth as usize).sum())
    }
}

#[derive(Clone, Copy)]
enum Fate {
    Redrive,
    Discard,
}

/// The oldest dead letters, held unacked.
struct Front {
    messages: Vec<Message>,
    subscription: Subscription,
}

impl Front {
    /// `None` when the queue is empty.
    async fn take(broker: &Broker) -> Result<Option<Self>, BrokerError> {
        let depth = broker.dead_depth().await?;
        let count = u16::try_from(depth).unwrap_or(u16::MAX).min(FRONT_MESSAGES);
        if count == 0 {
            return Ok(None);
        }
        let session = broker.0.consuming.session().await?;
        let mut subscription =
            Subscription::open(session, broker.topology().name(DEAD), count).await?;
        let mut messages = Vec::new();
        while messages.len() < usize::from(count) {
            let Ok(next) = tokio::time::timeout(NEXT_MESSAGE_WAIT, subscription.next()).await
            else {
                break;
            };
            messages.push(next.ok_or(BrokerError::Down)?);
        }
        Ok(Some(Self { messages, subscription }))
    }

    /// Removes `chosen` from the queue and gives back the others.
    async fn settle(&self, chosen: &[&Message]) -> Result<(), BrokerError> {
        let channel = &self.subscription.channel;
        within(SETTLE_DEADLINE, async {
            for message in chosen {
                channel
                    .basic_ack(message.delivery.delivery_tag, BasicAckOptions::default())
                    .await?;
            }
            channel.close(REPLY_SUCCESS, "done".into()).await
        })
        .await
    }
}

impl DeadLetter {
    fn read(message: &Message, topology: &Topology) -> Self {
        let death = death(message);
        let reason = header_text(message, REASON_HEADER).unwrap_or_else(|| {
            match death.and_then(|death| entry_text(death, "reason")).as_deref() {
                Some("delivery_limit") => {
                    "delivered too many times: workers stopped or lost RabbitMQ before finishing it"
                        .to_owned()
                }
                Some(word) => format!("dead-lettered by RabbitMQ: {word}"),
                None => "no reason was given".to_owned(),
            }
        });
        let died_at = death.and_then(|death| death.inner().get("time")?.as_timestamp());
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

/// RabbitMQ's word comes first: the sender of a command could have set our header itself.
fn origin(message: &Message, topology: &Topology) -> Option<Queue> {
    let name = match death(message) {
        Some(death) => entry_text(death, "queue")?,
        None => format!("{}.{}", topology.prefix, header_text(message, ORIGIN_HEADER)?),
    };
    Queue::ALL.into_iter().find(|queue| topology.name(queue.as_str()).as_str() == name)
}

/// RabbitMQ's latest record of dead-lettering the message itself.
fn death(message: &Message) -> Option<&FieldTable> {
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
