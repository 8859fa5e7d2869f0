//! Waiting for an event that fits a filter. One task reads what each commit added, and ends only
//! the waits that it fits. So the number of queries does not grow with the number of waits.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use subgate_domain::SubscriptionId;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::timeout;

use crate::sql::{Pool, Row, sql};
use crate::{Cursor, Result};

/// A signal from another process can be lost.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const PAGE: usize = 1000;

#[derive(Default)]
pub(crate) struct EventWaits {
    waits: Mutex<Vec<Wait>>,
    added: Notify,
}

struct Wait {
    /// No event up to here fits.
    after: Cursor,
    subject: Option<String>,
    /// None means all.
    types: Vec<String>,
    /// Dropping it ends the wait.
    waiter: oneshot::Sender<()>,
}

/// The parts of an event that a filter looks at.
struct Head {
    cursor: Cursor,
    subject: String,
    routing_key: String,
}

/// The newest event for each subject and type. `None` stands for any.
type Newest<'a> = HashMap<(Option<&'a str>, Option<&'a str>), Cursor>;

impl Wait {
    fn is_met_by(&self, newest: &Newest<'_>) -> bool {
        let has = |kind| newest.get(&(self.subject.as_deref(), kind)) > Some(&self.after);
        has(None) && (self.types.is_empty() || self.types.iter().any(|kind| has(Some(kind))))
    }
}

impl EventWaits {
    pub async fn wait(&self, after: Cursor, subject: Option<SubscriptionId>, types: &[String]) {
        let (waiter, ended) = oneshot::channel();
        let (subject, types) = (subject.map(|id| id.to_string()), types.to_vec());
        self.waits().push(Wait { after, subject, types, waiter });
        self.added.notify_one();
        _ = ended.await;
    }

    /// Runs for as long as the store does. It makes no query while nothing waits.
    pub async fn run(self: Arc<Self>, readers: Arc<Pool>, mut commits: watch::Receiver<()>) {
        loop {
            let Some(from) = self.earliest() else {
                self.added.notified().await;
                continue;
            };
            commits.mark_unchanged();
            let Ok(heads) = heads_after(from, &readers).await else {
                // Each waiter's own read then reports the error.
                self.waits().clear();
                continue;
            };
            self.end_those_met(from, &heads);
            if heads.len() < PAGE {
                tokio::select! {
                    () = self.added.notified() => {}
                    _ = timeout(POLL_INTERVAL, commits.changed()) => {}
                }
            }
        }
    }

    fn earliest(&self) -> Option<Cursor> {
        let mut waits = self.waits();
        waits.retain(|wait| !wait.waiter.is_closed());
        waits.iter().map(|wait| wait.after).min()
    }

    fn end_those_met(&self, from: Cursor, heads: &[Head]) {
        let Some(last) = heads.last() else { return };
        let mut newest = Newest::new();
        for Head { cursor, subject, routing_key } in heads {
            let kind = routing_key.rsplit_once('.').map(|(kind, _account)| kind);
            for subject in [None, Some(subject.as_str())] {
                newest.extend([((subject, None), *cursor), ((subject, kind), *cursor)]);
            }
        }
        self.waits().retain_mut(|wait| {
            let is_met = wait.is_met_by(&newest);
            // A wait that came during the read may start before it.
            if wait.after >= from {
                wait.after = wait.after.max(last.cursor);
            }
            !is_met
        });
    }

    fn waits(&self) -> MutexGuard<'_, Vec<Wait>> {
        self.waits.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn heads_after(from: Cursor, readers: &Arc<Pool>) -> Result<Vec<Head>> {
    let query =
        sql("SELECT seq, subject, routing_key FROM events WHERE seq > ? ORDER BY seq LIMIT ?");
    let read = |row: &mut Row| {
        Ok(Head { cursor: Cursor(row.get()?), subject: row.get()?, routing_key: row.get()? })
    };
    readers.acquire().await?.all(query.bind(from).bind(PAGE), read).await
}
