//! Refused senders, on their way from an ingress, which has no database, to the console.
//!
//! They travel in the notices queue as a bundle with no deliveries.

use serde::{Deserialize, Serialize};
use subgate_domain::RefusedSender;

use crate::{Broker, BrokerError};

#[derive(Serialize, Deserialize)]
struct Refusals<Senders> {
    version: u64,
    deliveries: [(); 0],
    refusals: Senders,
}

impl Broker {
    pub async fn publish_refusals(&self, refusals: &[RefusedSender]) -> Result<(), BrokerError> {
        if refusals.is_empty() {
            return Ok(());
        }
        let bundle = Refusals { version: crate::bundle::VERSION, deliveries: [], refusals };
        self.publish_bundles(&[serde_json::to_vec(&bundle).expect("it has no maps")]).await
    }
}

/// Empty for any other message.
pub fn refusals_in(body: &[u8]) -> Vec<RefusedSender> {
    serde_json::from_slice(body).map_or_else(|_| Vec::new(), |bundle: Refusals<_>| bundle.refusals)
}
