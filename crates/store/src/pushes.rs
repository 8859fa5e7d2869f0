//! Each sink's queue. Only the first push of a subject is ever due, which keeps a subscription's
//! events in order and lets one that is refused hold up no other.

use std::collections::HashSet;

use jiff::Timestamp;
use serde::Serialize;

use crate::events::COLUMNS;
use crate::sql::{Insert, Row, Value, sql, texts};
use crate::{Cursor, Reader, Result, StoredEvent, Writer};

const INSERT: Insert<4> = Insert {
    table: "pushes",
    columns: ["outlet", "subject", "event_seq", "due_at"],
    on_conflict: "",
};

#[derive(Debug, Clone)]
pub struct Push {
    pub id: i64,
    pub failures: u32,
    pub event: StoredEvent,
}

/// An event that a sink has refused, or not answered.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct FailingPush {
    pub id: i64,
    pub outlet: String,
    pub event_id: String,
    pub routing_key: String,
    /// Its later events wait behind this one.
    pub subject: String,
    pub failures: u32,
    pub last_error: String,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub due_at: Option<Timestamp>,
}

impl Reader {
    pub async fn next_push_due(&mut self, outlet: &str) -> Result<Option<Timestamp>> {
        let query = sql("SELECT MIN(due_at) FROM pushes WHERE outlet = ? AND due_at IS NOT NULL");
        self.link.one(query.bind(outlet), Row::time_or_null).await
    }

    /// Oldest first.
    pub async fn failing_pushes(&mut self, limit: usize) -> Result<Vec<FailingPush>> {
        let query = sql("SELECT pushes.id, outlet, events.id, routing_key, pushes.subject, failures, last_error, due_at
            FROM pushes JOIN events ON seq = event_seq WHERE last_error IS NOT NULL ORDER BY pushes.id LIMIT ?");
        let read = |row: &mut Row| {
            Ok(FailingPush {
                id: row.get()?,
                outlet: row.get()?,
                event_id: row.get()?,
                routing_key: row.get()?,
                subject: row.get()?,
                failures: row.number()?,
                last_error: row.get()?,
                due_at: row.time_or_null()?,
            })
        };
        self.link.all(query.bind(limit), read).await
    }
}

impl Writer {
    /// Moves a sink past at most `limit` events, queueing those whose routing key it `wants`.
    pub async fn queue_pushes(
        &mut self,
        outlet: &str,
        wants: impl Fn(&str) -> bool,
        now: Timestamp,
        limit: usize,
    ) -> Result<()> {
        let Some(from) = self.position(outlet).await? else { return Ok(()) };
        let unread =
            sql("SELECT seq, subject, routing_key FROM events WHERE seq > ? ORDER BY seq LIMIT ?");
        let read =
            |row: &mut Row| Ok((Cursor(row.get()?), row.get::<String>()?, wants(row.get()?)));
        let mut events = self.link.all(unread.bind(from).bind(limit), read).await?;
        let Some(&(to, ..)) = events.last() else { return Ok(()) };
        events.retain(|(_, _, wanted)| *wanted);

        let waiting = sql("SELECT DISTINCT subject FROM pushes WHERE outlet = ? AND subject IN ?");
        let waiting =
            waiting.bind(outlet).bind(texts(events.iter().map(|(_, subject, _)| subject)));
        let mut waiting: HashSet<String> =
            self.link.all(waiting, |row| row.get()).await?.into_iter().collect();
        let rows = events.into_iter().map(|(cursor, subject, _)| {
            let due_at = waiting.insert(subject.clone()).then_some(now);
            [outlet.into(), subject.into(), cursor.into(), due_at.into()]
        });
        self.link.insert(&INSERT, rows);
        let advance = sql("UPDATE outlets SET position = ? WHERE name = ?").bind(to).bind(outlet);
        self.link.execute(advance).await.map(drop)
    }

    /// Takes pushes that are due. Each is due again at `until`, unless it is settled first.
    pub async fn lease_pushes(
        &mut self,
        outlet: &str,
        now: Timestamp,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<Push>> {
        let due = sql("SELECT pushes.id, failures,").then(COLUMNS);
        let due = due.then("FROM pushes JOIN events ON seq = event_seq WHERE outlet = ? AND due_at <= ? ORDER BY due_at LIMIT ?");
        let read = |row: &mut Row| {
            Ok(Push { id: row.get()?, failures: row.number()?, event: StoredEvent::read(row)? })
        };
        let pushes = self.link.all(due.bind(outlet).bind(now).bind(limit), read).await?;
        if !pushes.is_empty() {
            let ids = Value::Integers(pushes.iter().map(|push| push.id).collect());
            self.link
                .execute(sql("UPDATE pushes SET due_at = ? WHERE id IN ?").bind(until).bind(ids))
                .await?;
        }
        Ok(pushes)
    }

    /// Removes pushes and makes the next of each subject due. Returns how many there were.
    pub async fn finish_pushes(
        &mut self,
        outlet: &str,
        ids: Vec<i64>,
        now: Timestamp,
    ) -> Result<usize> {
        if ids.is_empty() {
            return Ok(0);
        }
        let delete = sql("DELETE FROM pushes WHERE id IN ? AND outlet || '' = ? RETURNING subject");
        let subjects: Vec<String> =
            self.link.all(delete.bind(Value::Integers(ids)).bind(outlet), |row| row.get()).await?;
        let promote = sql("UPDATE pushes SET due_at = COALESCE(due_at, ?) WHERE id IN
            (SELECT MIN(id) FROM pushes WHERE outlet = ? AND subject IN ? GROUP BY subject)");
        self.link.execute(promote.bind(now).bind(outlet).bind(texts(&subjects))).await?;
        Ok(subjects.len())
    }

    pub async fn fail_push(&mut self, id: i64, error: &str, retry_at: Timestamp) -> Result<()> {
        let update = sql(
            "UPDATE pushes SET failures = failures + 1, last_error = ?, due_at = ? WHERE id = ?",
        );
        self.link.execute(update.bind(error).bind(retry_at).bind(id)).await.map(drop)
    }

    /// Makes a sink's failing pushes due now, and returns how many.
    pub async fn hurry_pushes(&mut self, outlet: &str, now: Timestamp) -> Result<u64> {
        self.wakes_outlets = true;
        let update = sql(
            "UPDATE pushes SET due_at = ? WHERE outlet = ? AND due_at IS NOT NULL AND last_error IS NOT NULL",
        );
        self.link.execute(update.bind(now).bind(outlet)).await
    }
}
