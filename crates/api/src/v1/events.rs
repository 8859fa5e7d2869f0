//! The event feed, and sending events out again.

use std::collections::BTreeSet;
use std::time::Duration;

use actix_web::web::{Data, Json};
use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::input::{Fault, Fields};
use subgate_domain::{AccountName, EventType, SubscriptionId};
use subgate_store::{Cursor, Feed, StoredEvent};
use subgate_worker::{ReplayFrom, RewindError, Rewound, SinkSettings};
use tokio::time::{Instant, timeout_at};

use super::JsonResult;
use super::filters::filled;
use crate::contracts::{EventPage, EventReplay, Limit};
use crate::input::{Body, limit, query, time};
use crate::problem::{Code, Problem};
use crate::state::{ReadyWorker, State};

/// A longer wait is cut to this.
const MAX_WAIT_SECONDS: u64 = 60;

struct Poll {
    start: Start,
    subscription: Option<SubscriptionId>,
    types: Vec<String>,
    limit: usize,
    wait: Duration,
}

enum Start {
    Oldest,
    After(Cursor),
    Latest,
}

impl Poll {
    fn read(fields: &Fields<'_>) -> Option<Self> {
        let start = fields.get("after").with(|text| match text {
            "latest" => Ok(Start::Latest),
            cursor => cursor.parse().map(Start::After),
        });
        let wait_seconds =
            fields.get("wait").integer(0..=86_400).unwrap_or(0).min(MAX_WAIT_SECONDS);
        Some(Self {
            start: start.unwrap_or(Start::Oldest),
            subscription: fields.get("subscription").parse(),
            types: filled(fields.get("type")).with(event_types).unwrap_or_default(),
            limit: limit(fields),
            wait: Duration::from_secs(wait_seconds),
        })
    }
}

/// The types that a list such as `subscription.active,payment.*` names.
fn event_types(list: &str) -> Result<Vec<String>, String> {
    let mut types = BTreeSet::new();
    for pattern in list.to_ascii_lowercase().split(',').map(str::trim) {
        let fits = |name: &String| match pattern.strip_suffix('*') {
            Some(start) => name.starts_with(start),
            None => name == pattern,
        };
        let named: Vec<_> = EventType::names().filter(fits).collect();
        if named.is_empty() {
            let all = EventType::names().collect::<Vec<_>>().join(", ");
            return Err(format!(
                "must be types or patterns such as payment.*; the types are {all}"
            ));
        }
        types.extend(named);
    }
    Ok(types.into_iter().collect())
}

/// Read events, oldest first
///
/// A reader that always passes the last `next` as `after` misses none.
#[utoipa::path(get, path = "/v1/events", operation_id = "read_events", tag = "events",
    params(
        ("after" = Option<String>, Query, description = "A `next`, or `latest`. Without it, the oldest that is kept comes first."),
        ("subscription" = Option<SubscriptionId>, Query),
        ("type" = Option<String>, Query, description = "Types with commas between them. `payment.*` stands for all that start with `payment.`."),
        ("wait" = Option<u32>, Query, maximum = 86_400, description = "Seconds to wait for an event. More than 60 counts as 60."),
        Limit,
    ),
    responses(
        (status = 200, description = "The events, which may be none", body = EventPage),
        (status = 410, description = "`cursor_pruned`: events were missed. `cursor_unknown`: it is past the end."),
    ),
)]
pub(crate) async fn feed(
    worker: ReadyWorker,
    state: Data<State>,
    request: HttpRequest,
) -> Result<HttpResponse, Problem> {
    let Poll { start, subscription, types, limit, wait } = query(&request, Poll::read)?;
    let (store, give_up_at) = (worker.store(), Instant::now() + wait);
    let mut after = match start {
        Start::Oldest => None,
        Start::After(cursor) => Some(cursor),
        Start::Latest => Some(store.read().await?.event_range().await?.1),
    };
    loop {
        let feed = store.read().await?.feed_of_types(after, subscription, &types, limit).await?;
        let (events, next) = match feed {
            Feed::Page { events, next } => (events, next),
            Feed::Pruned { oldest } => return Err(pruned(oldest)),
            Feed::Ahead { newest } => {
                let detail = "this cursor is past the last event: it is from another database, or this one was restored";
                return Err(Problem::new(Code::CursorUnknown, detail).resume_at(newest));
            }
        };
        if !events.is_empty() || Instant::now() >= give_up_at || state.stopping.is_cancelled() {
            return Ok(page(&events, next));
        }
        after = Some(next);
        let woken = timeout_at(give_up_at, store.wait_for_event(next, subscription, &types));
        state.stopping.run_until_cancelled(woken).await;
    }
}

/// The events are JSON already, and go out as they were written.
fn page(events: &[StoredEvent], next: Cursor) -> HttpResponse {
    let events: Vec<&str> = events.iter().map(|event| event.json.as_str()).collect();
    HttpResponse::Ok()
        .content_type("application/json")
        .body(format!(r#"{{"data":[{}],"next":"{next}"}}"#, events.join(",")))
}

fn pruned(oldest: Cursor) -> Problem {
    let detail = "events after this cursor have been pruned; read the subscriptions again, then continue from `next`";
    Problem::new(Code::CursorPruned, detail).resume_at(oldest)
}

/// Send events again, with their ids, to a sink or to the exchange
#[utoipa::path(post, path = "/v1/events/replay", operation_id = "replay_events", tag = "events",
    request_body = EventReplay,
    responses(
        (status = 200, description = "They are on their way", body = Rewound),
        (status = 410, description = "`cursor_pruned`"),
        (status = 422, description = "`not_supported`: no sink is named, and there is no broker"),
    ),
)]
pub(crate) async fn replay(worker: ReadyWorker, body: Body) -> JsonResult<Rewound> {
    let (sink, from) = body.read(|fields| {
        let sink = fields.get("sink").parse::<AccountName>();
        let from = match (fields.get("after"), fields.get("since")) {
            (after, since) if after.is_present() == since.is_present() => {
                fields.whole().refuse("must have either after or since")
            }
            (after, since) => {
                after.parse().map(ReplayFrom::After).or(time(&since).map(ReplayFrom::Since))
            }
        };
        Some((sink, from?))
    })?;
    match worker.replay_events(sink.as_ref().map(AccountName::as_str), from).await {
        Err(RewindError::NoSuchSink) if !worker.sinks().is_empty() => {
            let names: Vec<_> = worker.sinks().iter().map(SinkSettings::name).collect();
            let message =
                format!("is not in the configuration; the sinks are {}", names.join(", "));
            Err(vec![Fault::new("sink", message)].into())
        }
        rewound => Ok(Json(rewound?)),
    }
}

impl From<RewindError> for Problem {
    fn from(error: RewindError) -> Self {
        match error {
            RewindError::NoBroker => Self::new(Code::NotSupported, error),
            RewindError::NoSuchSink => {
                vec![Fault::new("sink", "is not in the configuration")].into()
            }
            RewindError::Pruned { oldest } => pruned(oldest),
            RewindError::Store(error) => error.into(),
        }
    }
}
