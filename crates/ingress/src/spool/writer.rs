//! Writes every batch that is waiting in one commit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use metrics::counter;
use subgate_domain::Delivery;
use tokio::sync::mpsc::UnboundedReceiver;

use super::Spool;
use super::file::Entry;
use crate::batch::{self, Batch, Waiter};

#[derive(Debug, thiserror::Error)]
enum WriteError {
    #[error("it has reached ingress.spool_limit")]
    Full,
    #[error(transparent)]
    Encoding(#[from] serde_json::Error),
    #[error(transparent)]
    File(#[from] sqlx::Error),
}

pub(crate) async fn write(spool: Arc<Spool>, mut batches: UnboundedReceiver<Batch>) {
    let spooled = counter!("subgate_spooled_total");
    let mut group = Vec::new();
    while batches.recv_many(&mut group, batch::MAX_DELIVERIES).await > 0 {
        let offered: usize = group.iter().map(|batch| batch.waiters.len()).sum();
        let (kept, error) = match append(&spool, &group).await {
            Ok(kept) => (kept, (kept < offered).then_some(WriteError::Full)),
            Err(error) => (0, Some(error)),
        };
        let was_refusing = spool.refusing.swap(error.is_some(), Relaxed);
        if let Some(error) = error.filter(|_| !was_refusing) {
            tracing::error!(cause = error.to_string(), "the spool is refusing webhooks");
        }
        spooled.increment(kept as u64);
        group.drain(..).flat_map(|batch| batch.waiters).take(kept).for_each(Waiter::confirm);
        spool.written.notify_one();
    }
}

async fn append(spool: &Spool, group: &[Batch]) -> Result<usize, WriteError> {
    let deliveries = group.iter().flat_map(|batch| batch.deliveries.iter());
    let entries = deliveries.map(encode).collect::<Result<Vec<_>, _>>()?;
    Ok(spool.file.append(&entries, spool.limit_bytes).await?)
}

fn encode(delivery: &Delivery) -> serde_json::Result<Entry> {
    Ok(Entry { received_at: delivery.received_at, json: serde_json::to_string(delivery)? })
}
