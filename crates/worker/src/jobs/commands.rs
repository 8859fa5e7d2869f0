//! Consumes the commands queue: runs each command, answers it, and only then acks it.

use std::sync::Arc;
use std::time::Duration;

use subgate_broker::{Broker, BrokerError, Consumer, Message, PREFETCH, Queue};
use subgate_domain::input::{Json, decode};
use subgate_domain::{AccountName, Backoff};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use super::command_shares::{Place, Shares};
use super::{Job, JobError};
use crate::{ChargeResult, CreateResult, Worker};

const BACKOFF: Backoff =
    Backoff { first: Duration::from_millis(200), longest: Duration::from_secs(5) };
/// Well under the 30 minutes after which RabbitMQ requeues an unacked message.
const MAX_RETRY_TIME: Duration = Duration::from_mins(20);

/// How long a command that is over its account's share keeps others from being delivered.
const MAX_WAIT_FOR_SHARE: Duration = Duration::from_millis(100);

/// The API's response to a create or a charge.
#[derive(Debug, Clone)]
pub struct Reply {
    pub status: u16,
    pub content_type: &'static str,
    pub body: Vec<u8>,
}

/// Formats the result of a create. The API supplies it, so the queue and HTTP give the same
/// answers.
pub type Replier = fn(CreateResult) -> Reply;
pub type ChargeReplier = fn(ChargeResult) -> Reply;

#[derive(Clone, Copy)]
pub(crate) struct Repliers {
    pub create: Replier,
    /// Without it, a charge is refused.
    pub charge: Option<ChargeReplier>,
}

/// The job that consumes the commands queue.
pub(super) struct Commands {
    handler: Handler,
    consumer: Consumer,
    next: Option<(Message, OwnedSemaphorePermit)>,
}

/// Runs and answers one command.
#[derive(Clone)]
struct Handler {
    worker: Worker,
    broker: Broker,
    repliers: Repliers,
    /// One for each command that the worker holds, running or not.
    slots: Arc<Semaphore>,
    shares: Arc<Shares>,
}

impl Commands {
    pub fn new(worker: &Worker, broker: &Broker, repliers: Repliers) -> Self {
        Self {
            handler: Handler {
                worker: worker.clone(),
                broker: broker.clone(),
                repliers,
                slots: Arc::new(Semaphore::new(PREFETCH.into())),
                shares: Arc::default(),
            },
            consumer: broker.consume(Queue::Commands),
            next: None,
        }
    }
}

impl Job for Commands {
    const NAME: &'static str = "commands";

    async fn step(&mut self) -> Result<(), JobError> {
        if let Some((message, slot)) = self.next.take() {
            let handler = self.handler.clone();
            self.handler.worker.spawn(async move {
                handler.handle(message).await;
                drop(slot);
            });
        }
        Ok(())
    }

    async fn wait(&mut self) {
        let slot = Arc::clone(&self.handler.slots).acquire_owned().await.ok();
        self.next = self.consumer.next_batch(1).await.pop().zip(slot);
    }
}

impl Handler {
    /// An unacked command is delivered again. Its idempotency key then prevents a second call.
    async fn handle(&self, message: Message) {
        let _place = match self.worker.account_of_command(&message).await {
            // One with a card token is refused at once, and must never be copied.
            Some(account) if !may_hold_card_token(message.body()) => {
                let Some(place) = self.wait_for_share(&account, &message).await else { return };
                Some(place)
            }
            _ => None,
        };
        let mut tries =
            Retries { failures: 0, until: Instant::now() + MAX_RETRY_TIME, worker: &self.worker };
        let result = loop {
            let result = self.worker.run_command(&message, self.repliers).await;
            let may_pass =
                result.is_busy() || result.store_error().is_some_and(|e| e.is_transient());
            if !may_pass || !tries.pause().await {
                break result;
            }
            if message.is_requeued() {
                return;
            }
        };
        if (result.is_busy() || result.store_error().is_some())
            && self.worker.stopping().is_cancelled()
        {
            return;
        }
        let reason = result.dead_reason();
        let reply = result.reply(self.repliers);
        while let Err(error) = self.answer(&message, &reply, reason.as_deref()).await {
            if !tries.pause().await {
                // One that keeps coming back is moved to the dead queue by the broker itself.
                if may_hold_card_token(message.body()) {
                    break;
                }
                return tracing::warn!(%error, "a command could not be answered, and will come again");
            }
        }
        message.ack().await;
    }

    /// `None` if the command is back in the queue.
    async fn wait_for_share(&self, account: &AccountName, message: &Message) -> Option<Place<'_>> {
        let until = Instant::now() + MAX_RETRY_TIME;
        loop {
            if let Ok(place) = timeout(MAX_WAIT_FOR_SHARE, self.shares.place_for(account)).await {
                return Some(place);
            }
            if message.is_requeued() || self.worker.stopping().is_cancelled() {
                return None;
            }
            // While a slot is free, no command is waiting behind this one.
            if self.slots.available_permits() == 0 || Instant::now() >= until {
                match self.broker.send_to_back(Queue::Commands, message).await {
                    Ok(()) => break,
                    Err(error) => tracing::debug!(%error, "a waiting command keeps its place"),
                }
            }
        }
        message.ack().await;
        None
    }

    async fn answer(
        &self,
        message: &Message,
        reply: &Reply,
        reason: Option<&str>,
    ) -> Result<(), BrokerError> {
        match reason {
            _ if message.reply_to().is_some() => {
                self.broker.reply(message, reply.status, reply.content_type, &reply.body).await
            }
            None => Ok(()),
            Some(reason) if may_hold_card_token(message.body()) => {
                tracing::error!(message_id = ?message.message_id(), reason, "a command was dropped, since it may hold a card token");
                Ok(())
            }
            Some(reason) => {
                self.broker.bury(Queue::Commands, message, message.body(), reason).await
            }
        }
    }
}

/// The retry state of one command.
struct Retries<'w> {
    failures: u32,
    until: Instant,
    worker: &'w Worker,
}

impl Retries<'_> {
    /// Backs off. False if the worker is stopping, or the time for retries is over.
    async fn pause(&mut self) -> bool {
        let pause = sleep(BACKOFF.wait(self.failures));
        self.failures += 1;
        self.worker.stopping().run_until_cancelled(pause).await.is_some()
            && Instant::now() < self.until
    }
}

/// Looks at the text, so that a token in the wrong place, or in broken JSON, is caught as well.
fn may_hold_card_token(body: &[u8]) -> bool {
    const NEVER_CARDS: [&str; 2] = ["metadata", "return_urls"];
    let text = decode(body).to_ascii_lowercase();
    let names_one =
        |text: &str| ["token\"", "token'", "token:", "token="].iter().any(|key| text.contains(key));
    let Some(object) = Json::parse(&text).ok().and_then(Json::object) else {
        return names_one(&text);
    };
    let mut members = object.0.iter().filter(|(key, _)| !NEVER_CARDS.contains(&&**key));
    members.any(|(key, value)| key.ends_with("token") || names_one(value.raw()))
}
