//! Carries the senders that ingress refused to the store, where the console finds them.

use std::time::Duration;

use subgate_broker::Broker;
use subgate_ingress::Monitor;

use super::WorkerSlot;

const REPORT_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Reporter {
    pub monitor: Monitor,
    pub worker: WorkerSlot,
    pub broker: Option<Broker>,
}

impl Reporter {
    pub async fn report_forever(self) {
        loop {
            tokio::time::sleep(REPORT_EVERY).await;
            self.report().await;
        }
    }

    /// One that fails is not repeated: the metrics and the log have the same refusals.
    pub async fn report(&self) {
        let refusals = || self.monitor.take_refusals();
        let reported: anyhow::Result<()> = match (self.worker.get(), &self.broker) {
            (Some(worker), _) => worker.note_refusals(&refusals()).await.map_err(Into::into),
            (None, Some(broker)) => broker.publish_refusals(&refusals()).await.map_err(Into::into),
            (None, None) => Ok(()),
        };
        if let Err(error) = reported {
            tracing::debug!(%error, "refused senders were not recorded");
        }
    }
}
