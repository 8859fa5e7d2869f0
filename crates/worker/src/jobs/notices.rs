//! Consumes the notices queue, and acks after the commit.

use subgate_broker::{Broker, Consumer, Message, Queue, refusals_in, unbundle};
use subgate_domain::Delivery;

use super::{Job, JobError};
use crate::Worker;
use crate::apply::MAX_BATCH;
use crate::isolate::isolate;

const MAX_MESSAGES: usize = 128;

pub(super) struct Notices {
    worker: Worker,
    broker: Broker,
    consumer: Consumer,
    /// Kept through an outage of the store: requeueing would only count against the delivery limit.
    unacked: Vec<Message>,
}

impl Notices {
    pub fn new(worker: &Worker, broker: &Broker) -> Self {
        let consumer = broker.consume(Queue::Notices);
        Self { worker: worker.clone(), broker: broker.clone(), consumer, unacked: Vec::new() }
    }

    /// Applies as many messages as fill one batch, and returns how many that was.
    async fn apply_some(&self) -> Result<usize, JobError> {
        let mut deliveries = Vec::new();
        let mut taken = 0;
        while let Some(message) =
            self.unacked.get(taken).filter(|_| deliveries.len() < MAX_BATCH / 2)
        {
            deliveries.extend(self.unpack(message).await?);
            taken += 1;
        }
        for (delivery, error) in isolate(&deliveries, |part| self.worker.apply(part)).await? {
            let alone = subgate_broker::bundle(std::slice::from_ref(delivery));
            self.bury(&self.unacked[0], &alone, &error.to_string()).await?;
        }
        Ok(taken)
    }

    /// The deliveries that can be used. The rest go to the dead queue.
    async fn unpack(&self, message: &Message) -> Result<Vec<Delivery>, JobError> {
        let mut deliveries = Vec::new();
        match unbundle(message.body()) {
            Err(error) => self.bury(message, message.body(), &error.to_string()).await?,
            Ok(items) if items.is_empty() => {
                self.worker.note_refusals(&refusals_in(message.body())).await?
            }
            Ok(items) => {
                for item in items {
                    match item {
                        Ok(delivery) => deliveries.push(delivery),
                        Err(bad) => {
                            self.bury(message, &bad.bundle, &bad.reason.to_string()).await?
                        }
                    }
                }
            }
        }
        Ok(deliveries)
    }

    async fn bury(&self, message: &Message, body: &[u8], reason: &str) -> Result<(), JobError> {
        tracing::error!(reason, "a notice went to the dead queue");
        Ok(self.broker.bury(Queue::Notices, message, body, reason).await?)
    }
}

impl Job for Notices {
    const NAME: &'static str = "notices";

    async fn step(&mut self) -> Result<(), JobError> {
        while !self.unacked.is_empty() {
            let taken = self.apply_some().await?;
            self.consumer.ack(&self.unacked[..taken]).await;
            self.unacked.drain(..taken);
        }
        Ok(())
    }

    async fn wait(&mut self) {
        self.unacked = self.consumer.next_batch(MAX_MESSAGES).await;
    }
}
