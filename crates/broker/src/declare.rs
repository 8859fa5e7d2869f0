//! Declaring the part of the topology that a role uses.

use std::time::Duration;

use lapin::options::{ExchangeDeclareOptions, QueueBindOptions, QueueDeclareOptions};
use lapin::protocol::AMQPSoftError;
use lapin::types::{AMQPValue, ShortString};
use lapin::{Channel, Connection, ExchangeKind};

use crate::error::within;
use crate::fields::{table, text};
use crate::topology::{DEAD, DELIVERY_LIMIT, EventQueue, Scope, Topology};
use crate::{BrokerError, Clash, Pattern, Queue};

/// In effect, no limit. RabbitMQ 4 defaults to 20 deliveries, and 3.x has no value for "unlimited".
const NO_DELIVERY_LIMIT: i64 = i32::MAX as i64;

const OPTIONAL_BINDINGS_WAIT: Duration = Duration::from_secs(2);

/// Whether a connection can work before the event queues are known to be bound.
///
/// RabbitMQ answers a binding only when every node has it. While a node is frozen, that takes the
/// minute or more until the cluster drops it, although the queues have new leaders within seconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bindings {
    /// An event that is published without them would miss a queue.
    Required,
    /// The connection publishes no event, so it waits for them only briefly.
    Optional,
}

/// What a declaration found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Declared {
    pub clashes: Vec<Clash>,
    /// An ingress's user may only publish, so a worker has to declare the notices queue.
    pub is_publish_only: bool,
}

/// RabbitMQ's answer to declaring one name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Found {
    Ours,
    Different,
    /// Exclusive to another connection.
    Locked,
}

impl Topology {
    /// Makes whatever is missing.
    pub async fn declare(
        &self,
        connection: &Connection,
        bindings: Bindings,
    ) -> Result<Declared, BrokerError> {
        let channel = connection.create_channel().await?;
        let mut declarer = Declarer { topology: self, connection, channel, clashes: Vec::new() };
        let is_publish_only = match self.scope {
            Scope::Ingress => match declarer.work_queue(Queue::Notices).await {
                Err(error) if error.is(AMQPSoftError::ACCESSREFUSED) => true,
                result => result.map(|()| false)?,
            },
            Scope::Worker | Scope::Check => declarer.everything(bindings).await.map(|()| false)?,
        };
        Ok(Declared { clashes: declarer.clashes, is_publish_only })
    }
}

struct Declarer<'a> {
    topology: &'a Topology,
    connection: &'a Connection,
    /// RabbitMQ closes it with each refusal, and it is then replaced.
    channel: Channel,
    clashes: Vec<Clash>,
}

impl Declarer<'_> {
    async fn everything(&mut self, bindings: Bindings) -> Result<(), BrokerError> {
        let topology = self.topology;
        let dead = topology.name(DEAD);
        if self.quorum_queue(&dead, NO_DELIVERY_LIMIT, Vec::new()).await? != Found::Ours {
            self.clashes.push(Clash::Queue(dead.to_string()));
        }
        for queue in Queue::ALL {
            self.work_queue(queue).await?;
        }
        let has_exchange = self.exchange().await?;
        let mut usable = Vec::new();
        for queue in &topology.event_queues {
            // The file that is checked may be an ingress's, beside workers with other queues.
            let may_be_unused = topology.scope == Scope::Check && topology.has_default_queues;
            let is_wanted = !may_be_unused || self.exists(queue).await?;
            if is_wanted && self.event_queue(queue).await? && has_exchange {
                usable.push(queue);
            }
        }
        match bindings {
            Bindings::Required => self.bind(&usable).await,
            Bindings::Optional => match within(OPTIONAL_BINDINGS_WAIT, self.bind(&usable)).await {
                Err(BrokerError::Timeout(_)) => Ok(()),
                result => result,
            },
        }
    }

    async fn work_queue(&mut self, queue: Queue) -> Result<(), BrokerError> {
        let name = self.topology.name(queue.as_str());
        let dead_lettering = vec![
            ("x-dead-letter-exchange", text("")),
            ("x-dead-letter-routing-key", text(self.topology.name(DEAD).as_str())),
            ("x-dead-letter-strategy", text("at-least-once")),
            // Without this, RabbitMQ quietly falls back to at most once.
            ("x-overflow", text("reject-publish")),
        ];
        if self.quorum_queue(&name, DELIVERY_LIMIT, dead_lettering).await? != Found::Ours {
            self.clashes.push(match queue {
                Queue::Notices => Clash::Notices(name.to_string()),
                Queue::Commands => Clash::Queue(name.to_string()),
            });
        }
        Ok(())
    }

    /// False if something else has its name.
    async fn exchange(&mut self) -> Result<bool, BrokerError> {
        let name = self.topology.exchange();
        let durable = ExchangeDeclareOptions { durable: true, ..Default::default() };
        let kind = ExchangeKind::Topic;
        let answer = self.channel.exchange_declare(name.clone(), kind, durable, table([])).await;
        let is_ours = self.read(answer).await? == Found::Ours;
        if !is_ours {
            self.clashes.push(Clash::Routing(name.to_string()));
        }
        Ok(is_ours)
    }

    /// False if it cannot be bound.
    async fn event_queue(&mut self, queue: &EventQueue) -> Result<bool, BrokerError> {
        let name = self.topology.name(&queue.short_name());
        let bound = vec![
            ("x-max-length", i64::from(self.topology.max_event_messages).into()),
            ("x-overflow", text("reject-publish")),
        ];
        match self.quorum_queue(&name, NO_DELIVERY_LIMIT, bound).await? {
            Found::Ours => {}
            Found::Different => self.clashes.push(Clash::EventQueue(name.to_string())),
            Found::Locked => {
                self.clashes.push(Clash::Routing(name.to_string()));
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn bind(&self, queues: &[&EventQueue]) -> Result<(), BrokerError> {
        for queue in queues {
            let name = self.topology.name(&queue.short_name());
            for binding in queue.bindings.iter().flat_map(Pattern::bindings) {
                let (exchange, key) = (self.topology.exchange(), binding.as_str().into());
                let options = QueueBindOptions::default();
                self.channel.queue_bind(name.clone(), exchange, key, options, table([])).await?;
            }
        }
        Ok(())
    }

    async fn exists(&self, queue: &EventQueue) -> Result<bool, BrokerError> {
        let channel = self.connection.create_channel().await?;
        match self.topology.depth(&channel, &queue.short_name()).await {
            Err(error) if error.is(AMQPSoftError::NOTFOUND) => Ok(false),
            Err(error) if !error.is(AMQPSoftError::RESOURCELOCKED) => Err(error),
            _ => Ok(true),
        }
    }

    async fn quorum_queue(
        &mut self,
        name: &ShortString,
        delivery_limit: i64,
        mut arguments: Vec<(&'static str, AMQPValue)>,
    ) -> Result<Found, BrokerError> {
        arguments.push(("x-queue-type", text("quorum")));
        arguments.push(("x-delivery-limit", delivery_limit.into()));
        let durable = QueueDeclareOptions::durable();
        let answer = self.channel.queue_declare(name.clone(), durable, table(arguments)).await;
        self.read(answer.map(drop)).await
    }

    async fn read(&mut self, answer: lapin::Result<()>) -> Result<Found, BrokerError> {
        let found = match answer.map_err(BrokerError::from) {
            Ok(()) => return Ok(Found::Ours),
            Err(error) if error.is(AMQPSoftError::PRECONDITIONFAILED) => Found::Different,
            Err(error) if error.is(AMQPSoftError::RESOURCELOCKED) => Found::Locked,
            Err(error) => return Err(error),
        };
        self.channel = self.connection.create_channel().await?;
        Ok(found)
    }
}
