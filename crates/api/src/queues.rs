//! The depth of each RabbitMQ queue.

use std::time::Duration;

use subgate_worker::Worker;
use tokio::time::timeout;

/// The console is most needed while a server is not answering.
const BROKER_TIMEOUT: Duration = Duration::from_secs(2);
const DEAD_QUEUE: &str = "dead";

pub struct Queues(Option<Vec<(String, u32)>>);

impl Queues {
    pub async fn measure(worker: &Worker) -> Self {
        let Some(broker) = worker.broker() else { return Self(Some(Vec::new())) };
        Self(timeout(BROKER_TIMEOUT, broker.depths()).await.ok().and_then(Result::ok))
    }

    pub fn are_unreachable(&self) -> bool {
        self.0.is_none()
    }

    pub fn depths(&self) -> impl Iterator<Item = &(String, u32)> {
        self.0.iter().flatten()
    }

    pub fn dead_letters(&self) -> u64 {
        let dead = self.depths().find(|(name, _)| name == DEAD_QUEUE);
        dead.map_or(0, |(_, depth)| u64::from(*depth))
    }
}
