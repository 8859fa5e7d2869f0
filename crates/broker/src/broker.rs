//! The handle that the rest of subgate holds.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use lapin::protocol::AMQPSoftError;
use subgate_domain::Delivery;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, watch};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::bundle::bundles;
use crate::declare::Bindings;
use crate::fields::table;
use crate::link::{Context, Link};
use crate::message::{persistent, short};
use crate::publish::{Outgoing, check_permission};
use crate::session::{Health, Session};
use crate::topology::{Scope, Topology};
use crate::{BrokerError, Consumer, Message, Queue, Settings};

const DEPTHS_DEADLINE: Duration = Duration::from_secs(5);
const CLOSE_DEADLINE: Duration = Duration::from_secs(2);

/// An event as it is published.
#[derive(Clone, Copy)]
pub struct EventMessage<'a> {
    pub id: &'a str,
    pub routing_key: &'a str,
    pub body: &'a str,
}

/// A handle to RabbitMQ. It is cheap to clone, and the connections close with the last clone.
#[derive(Clone)]
pub struct Broker(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    context: Context,
    /// Publishes deliveries and nothing else, since a provider is waiting for each.
    notices: Arc<Link>,
    pub publishing: Arc<Link>,
    pub consuming: Arc<Link>,
    /// One reader of the dead queue at a time. Two would each see only a part of it.
    pub dead_queue_lock: Mutex<()>,
    _close_on_drop: DropGuard,
}

impl Broker {
    /// Connects in the background, on the current tokio runtime, which must outlive the broker.
    /// Its methods then work from any runtime.
    pub fn new(settings: Settings) -> Self {
        let context = Context {
            settings: Arc::new(settings),
            runtime: Handle::current(),
            tasks: TaskTracker::new(),
            closing: CancellationToken::new(),
            paused: watch::Sender::new(false),
        };
        let notices = Link::new(&context, "notices", Bindings::Optional);
        notices.start();
        Self(Arc::new(Shared {
            notices,
            publishing: Link::new(&context, "publishing", Bindings::Required),
            consuming: Link::new(&context, "consuming", Bindings::Optional),
            dead_queue_lock: Mutex::default(),
            _close_on_drop: context.closing.clone().drop_guard(),
            context,
        }))
    }

    /// Tries each URL once, until one connects, and declares the topology there. Any clash fails it.
    pub async fn check(settings: &Settings) -> Result<(), BrokerError> {
        let mut settings = settings.clone();
        if settings.topology.scope == Scope::Worker {
            settings.topology.scope = Scope::Check;
        }
        let (settings, mut first_failure) = (Arc::new(settings), None);
        for endpoint in &settings.endpoints {
            match Session::open(&settings, endpoint, "check", Bindings::Required).await {
                Ok(session) => {
                    let permitted = check_permission(&session).await;
                    session.close().await;
                    permitted.map_err(|cause| cause.at(endpoint))?;
                    let clash = session.declared().clashes.into_iter().next();
                    return clash.map_or(Ok(()), |clash| Err(clash.into()));
                }
                Err(error) => first_failure = first_failure.or(Some(error)),
            }
        }
        Err(first_failure.unwrap_or(BrokerError::Down))
    }

    /// Whether RabbitMQ is reached and the topology declared. It may still be blocking publishes.
    pub fn is_connected(&self) -> bool {
        self.0.notices.health() != Health::Lost
    }

    /// Closes the connections permanently, for every clone.
    pub async fn close(&self) {
        let Context { closing, tasks, .. } = &self.0.context;
        closing.cancel();
        tasks.close();
        if tokio::time::timeout(CLOSE_DEADLINE, tasks.wait()).await.is_err() {
            tracing::warn!("the RabbitMQ connections did not close in time");
        }
    }

    /// `Ok` only when all are confirmed in the notices queue. It fails at once while RabbitMQ is
    /// known to be down or blocked. Cancel-safe.
    pub async fn publish_deliveries(&self, deliveries: &[Delivery]) -> Result<(), BrokerError> {
        self.publish_bundles(&bundles(deliveries)).await
    }

    pub(crate) async fn publish_bundles(&self, bodies: &[Vec<u8>]) -> Result<(), BrokerError> {
        let queue = self.topology().name(Queue::Notices.as_str());
        let properties = persistent("application/json".into());
        let messages: Vec<_> = (bodies.iter())
            .map(|body| Outgoing::to_queue(queue.clone(), properties.clone(), body))
            .collect();
        self.0.notices.publish(&messages).await
    }

    /// In order. `Ok` only when each is confirmed by every queue that is bound to its key.
    pub async fn publish_events(&self, events: &[EventMessage<'_>]) -> Result<(), BrokerError> {
        let topology = self.topology();
        let exchange = topology.exchange();
        let mut messages = Vec::with_capacity(events.len());
        for event in events {
            messages.push(Outgoing {
                exchange: exchange.clone(),
                routing_key: short(event.routing_key)?,
                mandatory: topology.routes(event.routing_key),
                properties: persistent("application/cloudevents+json".into())
                    .with_message_id(short(event.id)?),
                body: event.body.as_bytes(),
            });
        }
        self.0.publishing.publish(&messages).await
    }

    pub fn consume(&self, queue: Queue) -> Consumer {
        Consumer::new(Arc::clone(&self.0.consuming), queue)
    }

    /// Makes every [`Consumer`] give back the messages that it holds, and take no more.
    pub fn pause_consumers(&self) {
        self.0.context.paused.send_replace(true);
    }

    pub fn resume_consumers(&self) {
        self.0.context.paused.send_replace(false);
    }

    /// Puts a confirmed copy at the back of its queue. The caller then acks `message`.
    pub async fn send_to_back(&self, queue: Queue, message: &Message) -> Result<(), BrokerError> {
        let name = self.topology().name(queue.as_str());
        let copy = Outgoing::to_queue(name, message.copied_properties(), message.body());
        self.0.publishing.publish(&[copy]).await
    }

    /// Answers a command. It is `Ok` if the command has no `reply_to`, or that queue has gone.
    pub async fn reply(
        &self,
        to: &Message,
        status: u16,
        content_type: &str,
        body: &[u8],
    ) -> Result<(), BrokerError> {
        let Some(queue) = to.reply_to() else { return Ok(()) };
        let mut properties = persistent(short(content_type)?)
            .with_headers(table([("status", i32::from(status).into())]));
        if let Some(id) = to.correlation_id().or(to.message_id()) {
            properties = properties.with_correlation_id(id.into());
        }
        let reply =
            Outgoing { mandatory: false, ..Outgoing::to_queue(queue.into(), properties, body) };
        self.0.publishing.publish(&[reply]).await
    }

    /// Each queue's name without the prefix, and how many messages are ready in it.
    pub async fn depths(&self) -> Result<Vec<(String, u32)>, BrokerError> {
        self.depths_of(&self.topology().short_queue_names()).await
    }

    pub(crate) async fn depths_of(
        &self,
        short_names: &[String],
    ) -> Result<Vec<(String, u32)>, BrokerError> {
        let session = self.0.consuming.session().await?;
        let count = || async {
            let mut channel = session.connection.create_channel().await?;
            let mut depths = Vec::new();
            for name in short_names {
                match self.topology().depth(&channel, name).await {
                    // Another client's exclusive queue has its name.
                    Err(error) if error.is(AMQPSoftError::RESOURCELOCKED) => {
                        channel = session.connection.create_channel().await?;
                    }
                    depth => depths.push((name.clone(), depth?)),
                }
            }
            Ok(depths)
        };
        session.with_redeclare(DEPTHS_DEADLINE, count).await
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.0.context.settings.topology
    }
}

impl fmt::Debug for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broker").field("connected", &self.is_connected()).finish_non_exhaustive()
    }
}
