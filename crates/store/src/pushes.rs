//! Each sink's queue of pushes. Only the first push of a subject is due. So a subscription's events
//! stay in order, and a refused event delays no other subscription.

use jiff::Timestamp;
use serde::Serialize;

use crate::queues::Queue;
use crate::sql::{Row, sql};
use crate::{Reader, Result, StoredEvent, Writer};

/// One event that is to be sent to one sink.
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

impl FailingPush {
    const SELECT: &str =
        "SELECT pushes.id, outlet, events.id, routing_key, pushes.subject, failures,
        COALESCE(last_error, ''), due_at FROM pushes JOIN events ON seq BETWEEN event_seq AND event_seq";

    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.get()?,
            outlet: row.get()?,
            event_id: row.get()?,
            routing_key: row.get()?,
            subject: row.get()?,
            failures: row.number()?,
            last_error: row.get()?,
            due_at: row.time_or_null()?,
        })
    }
}

/// When a sink's next pushes are due.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NextPushes {
    pub first_attempt: Option<Timestamp>,
    pub retry: Option<Timestamp>,
}

impl Reader {
    /// Leaves out what is due after `time`.
    pub async fn pushes_due_by(&mut self, outlet: &str, time: Timestamp) -> Result<NextPushes> {
        let query = sql("SELECT").append(Queue::Pushes(outlet).first_due_by(time));
        let query = query.then(",").append(Queue::Retries(outlet).first_due_by(time));
        let read = |row: &mut Row| {
            Ok(NextPushes { first_attempt: row.time_or_null()?, retry: row.time_or_null()? })
        };
        self.link.one(query, read).await
    }

    /// Oldest first.
    pub async fn failing_pushes(&mut self, limit: usize) -> Result<Vec<FailingPush>> {
        let query = sql(FailingPush::SELECT)
            .then("WHERE last_error IS NOT NULL ORDER BY pushes.id LIMIT ?");
        self.link.all(query.bind(limit), FailingPush::read).await
    }

    /// One of the sink's waiting pushes. Its `last_error` is empty if it has not failed.
    pub async fn owed_push(&mut self, outlet: &str, id: i64) -> Result<Option<FailingPush>> {
        let query = sql(FailingPush::SELECT).then("WHERE pushes.id = ? AND outlet || '' = ?");
        self.link.first(query.bind(id).bind(outlet), FailingPush::read).await
    }
}

impl Writer {
    /// Makes a sink's failing pushes due now, and returns how many.
    pub async fn hurry_pushes(&mut self, outlet: &str, now: Timestamp) -> Result<u64> {
        self.wakes_outlets = true;
        let update = sql(
            "UPDATE pushes SET due_at = ? WHERE outlet = ? AND due_at IS NOT NULL AND failures > 0",
        );
        self.link.execute(update.bind(now).bind(outlet)).await
    }
}
