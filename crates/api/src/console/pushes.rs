//! Where an event on a timeline stands at each sink.

use subgate_domain::{AccountName, Action, ActionKind, EventId};
use subgate_store::PushState;
use subgate_worker::{EventPush, Worker};

use crate::actions::subjects::{OnKey, Pair};
use crate::actions::{Offer, repairs};
use crate::formatting::{Count, Text};

pub struct PushLine {
    pub destination: String,
    pub state: &'static str,
    pub tone: &'static str,
    pub detail: Option<String>,
    pub actions: Vec<Offer>,
}

impl PushLine {
    /// `history` has the actions of the event's subscription.
    pub fn new(
        event: EventId,
        EventPush { sink, state }: EventPush,
        history: &[Action],
        worker: &Worker,
    ) -> Self {
        let name: Option<AccountName> = sink.as_deref().and_then(|sink| sink.parse().ok());
        let (state, tone, detail, action) = match state {
            PushState::Waiting => ("waiting", "waiting", None, None),
            PushState::Failing { failures, last_error } => {
                let failures = u64::from(failures).of("failure", "failures");
                let detail = format!("{failures}. {}", last_error.sentence());
                (
                    "failing",
                    "bad",
                    Some(detail),
                    name.and_then(|sink| repairs::RETRY_SINK.offer(&OnKey::new(worker, sink))),
                )
            }
            PushState::Finished => {
                let resend = name.and_then(|sink| {
                    repairs::RESEND_EVENT.offer(&OnKey::new(worker, Pair(event, sink)))
                });
                match &sink {
                    Some(sink) if was_skipped(event, sink, history) => {
                        ("skipped", "warn", None, resend)
                    }
                    _ => ("accepted", "good", None, resend),
                }
            }
        };
        let destination = sink.map_or("RabbitMQ".to_owned(), |sink| format!("Sink {sink}"));
        Self { destination, state, tone, detail, actions: action.into_iter().collect() }
    }
}

/// A skipped push leaves nothing behind but its action, which names the sink and the event.
fn was_skipped(event: EventId, sink: &str, history: &[Action]) -> bool {
    let (sink, event) = (format!("Sink {sink} "), event.to_string());
    let skips = history.iter().filter(|action| action.kind == ActionKind::Skip);
    skips.map(|skip| &skip.summary).any(|text| text.starts_with(&sink) && text.contains(&event))
}
