//! Everything that waits, in the operator's words.

use subgate_store::{Backlog, StoreError};
use subgate_worker::{BacklogKind, NamedBacklog, Worker};

use crate::queues::Queues;

pub struct Waiting {
    pub what: &'static str,
    /// The sink, account or queue. Empty where there is only one of the kind.
    pub name: String,
    pub backlog: Backlog,
}

pub async fn all(
    worker: &Worker,
    spool: Option<Backlog>,
    queues: &Queues,
) -> Result<Vec<Waiting>, StoreError> {
    let spool = spool.map(|backlog| Waiting {
        what: "Webhooks in the spool",
        name: String::new(),
        backlog,
    });
    let stored = worker.backlogs().await?.into_iter().filter(|named| {
        named.kind != BacklogKind::Relay || worker.broker().is_some() || named.backlog.size > 0
    });
    let queued = queues.depths().map(|(name, depth)| Waiting {
        what: "Messages in queue",
        name: name.clone(),
        backlog: Backlog { size: u64::from(*depth), oldest: None },
    });
    Ok(spool.into_iter().chain(stored.map(describe)).chain(queued).collect())
}

fn describe(NamedBacklog { kind, name, backlog }: NamedBacklog) -> Waiting {
    let what = match kind {
        BacklogKind::Relay => "Events for RabbitMQ",
        BacklogKind::Sinks => "Events for sink",
        BacklogKind::Tasks if name.is_empty() => "Deadlines due",
        BacklogKind::Tasks => "Calls due for",
        BacklogKind::Renewals => "Renewals due for",
        BacklogKind::Parked => "Parked deliveries",
        BacklogKind::Attention => "Subscriptions that need attention",
        BacklogKind::Charges => "Charges not yet settled",
    };
    Waiting { what, name, backlog }
}
