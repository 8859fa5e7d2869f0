//! The stream of events, numbered in commit order.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{Event, EventId, SubscriptionId, after, before};

use crate::sql::{Insert, Row, Value, json, sql};
use crate::{Reader, Result, Writer};

const INSERT: Insert<5> = Insert {
    table: "events",
    columns: ["id", "subject", "routing_key", "created_at", "body"],
    on_conflict: "",
};

/// A routing key without its account: the type and a dot. The index `events_type` is on this.
const TYPE: &str = "rtrim(routing_key, 'abcdefghijklmnopqrstuvwxyz0123456789_')";

/// A place in the stream: just after the event with this number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor(pub(crate) i64);

impl Cursor {
    /// How many events lie between, at most: Postgres skips the numbers of a failed transaction.
    pub fn distance_to(self, later: Self) -> u64 {
        (later.0 - self.0).max(0).unsigned_abs()
    }
}

/// Text that is not a [`Cursor`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("is not a cursor from this feed")]
pub struct InvalidCursor;

impl FromStr for Cursor {
    type Err = InvalidCursor;

    fn from_str(text: &str) -> std::result::Result<Self, InvalidCursor> {
        text.parse().ok().filter(|seq| *seq >= 0).map(Self).ok_or(InvalidCursor)
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<Cursor> for Value {
    fn from(cursor: Cursor) -> Self {
        cursor.0.into()
    }
}

/// An event with its stored JSON, so that the feed, the exchange and sinks send the same bytes.
#[derive(Clone, PartialEq, Eq)]
pub struct StoredEvent {
    pub cursor: Cursor,
    pub id: String,
    pub subject: String,
    pub routing_key: String,
    pub json: String,
}

impl StoredEvent {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            cursor: Cursor(row.get()?),
            id: row.get()?,
            subject: row.get()?,
            routing_key: row.get()?,
            json: row.get()?,
        })
    }
}

impl fmt::Debug for StoredEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.id, self.routing_key)
    }
}

/// The result of reading events after a cursor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Feed {
    Page {
        events: Vec<StoredEvent>,
        next: Cursor,
    },
    /// Events after the cursor have been pruned. None is missing after `oldest`.
    Pruned {
        oldest: Cursor,
    },
    /// The cursor is past the end: it is from another database, or this one was restored.
    Ahead {
        newest: Cursor,
    },
}

impl Reader {
    /// The first and last cursors between which no event has been pruned.
    pub async fn event_range(&mut self) -> Result<(Cursor, Cursor)> {
        let query =
            sql("SELECT events_through, (SELECT COALESCE(MAX(seq), 0) FROM events) FROM pruning");
        let (oldest, newest) =
            self.link.one(query, |row| Ok((Cursor(row.get()?), Cursor(row.get()?)))).await?;
        Ok((oldest, newest.max(oldest)))
    }

    /// Without a cursor, it starts at the oldest event that is kept.
    pub async fn feed(
        &mut self,
        after: Option<Cursor>,
        subscription: Option<SubscriptionId>,
        limit: usize,
    ) -> Result<Feed> {
        self.feed_of_types(after, subscription, &[], limit).await
    }

    /// As [`Self::feed`], with only the events of these types. No types means all.
    pub async fn feed_of_types(
        &mut self,
        after: Option<Cursor>,
        subscription: Option<SubscriptionId>,
        types: &[String],
        limit: usize,
    ) -> Result<Feed> {
        let (oldest, newest) = self.event_range().await?;
        let from = after.unwrap_or(oldest);
        if from > newest {
            return Ok(Feed::Ahead { newest });
        }
        let mut events = Vec::new();
        let mut pruned = oldest;
        if from < newest {
            events = match types {
                [] => self.events(from, subscription, limit).await?,
                _ => self.events_of_types(from..=newest, subscription, types, limit).await?,
            };
            // Pruning may have overtaken the read.
            pruned = self.event_range().await?.0;
        }
        if after.is_some_and(|after| after < pruned) {
            return Ok(Feed::Pruned { oldest: pruned });
        }
        let last = events.last().map_or(from, |event| event.cursor);
        Ok(Feed::Page { next: if events.len() < limit { last.max(newest) } else { last }, events })
    }

    pub async fn events(
        &mut self,
        after: Cursor,
        subscription: Option<SubscriptionId>,
        limit: usize,
    ) -> Result<Vec<StoredEvent>> {
        let query =
            sql("SELECT seq, id, subject, routing_key, body FROM events WHERE seq > ?").bind(after);
        let query = query.and("subject = ?", subscription).then("ORDER BY seq LIMIT ?").bind(limit);
        self.link.all(query, StoredEvent::read).await
    }

    /// The events of these types within the range. Each type has its own statement. The range has
    /// an end so that an event which is committed between two statements cannot hide an earlier
    /// one.
    async fn events_of_types(
        &mut self,
        range: RangeInclusive<Cursor>,
        subscription: Option<SubscriptionId>,
        types: &[String],
        limit: usize,
    ) -> Result<Vec<StoredEvent>> {
        let mut numbers: Vec<i64> = Vec::new();
        for kind in types {
            let query = sql("SELECT seq FROM events WHERE seq > ? AND seq <= ? AND").then(TYPE);
            let query = query.bind(*range.start()).bind(*range.end());
            // `|| ''` makes the planner use the index of subjects, which is more selective.
            let query = query.then(if subscription.is_some() { "|| '' = ?" } else { "= ?" });
            let query = query.bind(format!("{kind}.")).and("subject = ?", subscription);
            let query = query.then("ORDER BY seq LIMIT ?").bind(limit);
            numbers.extend(self.link.all(query, |row| row.get::<i64>()).await?);
            numbers.sort_unstable();
            numbers.dedup();
            numbers.truncate(limit);
        }
        let query =
            "SELECT seq, id, subject, routing_key, body FROM events WHERE seq IN ? ORDER BY seq";
        self.link.all(sql(query).bind(Value::Integers(numbers)), StoredEvent::read).await
    }

    /// An id holds its event's time, so the event is found without an index of ids. The wider
    /// windows allow for workers whose clocks differ.
    pub async fn event(&mut self, id: EventId) -> Result<Option<StoredEvent>> {
        for window in [1, 1000, 60_000].map(Duration::from_millis) {
            let from = self.cursor_at(before(id.made_at(), window)).await?;
            let through = self.cursor_at(after(id.made_at(), window)).await?;
            let query = sql("SELECT seq, id, subject, routing_key, body FROM events
                WHERE seq > ? AND seq <= ? AND id = ?");
            let query = query.bind(from).bind(through).bind(id);
            if let Some(event) = self.link.first(query, StoredEvent::read).await? {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    /// The cursor just before the first event at or after `time`. It uses a binary search, so that
    /// inserts need not update an index on the time.
    pub async fn cursor_at(&mut self, time: Timestamp) -> Result<Cursor> {
        let (Cursor(mut low), Cursor(mut high)) = self.event_range().await?;
        while low < high {
            let middle = low.midpoint(high);
            let next = sql("SELECT created_at FROM events WHERE seq > ? ORDER BY seq LIMIT 1")
                .bind(middle);
            match self.link.first(next, Row::time).await? {
                Some(created_at) if created_at < time => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(Cursor(low))
    }
}

impl Writer {
    pub(crate) fn append_events(&mut self, events: &[Event]) {
        self.wakes_outlets |= !events.is_empty();
        events.iter().for_each(|event| self.counters.count_event(event));
        let rows = events.iter().map(|event| {
            [
                event.id.into(),
                event.subject.as_str().into(),
                event.routing_key().into(),
                event.time.into(),
                json(event),
            ]
        });
        self.link.insert(&INSERT, rows);
    }

    /// Deletes at most `limit` events from before `cutoff`. Events that an outlet has yet to send
    /// stay.
    pub async fn prune_events(&mut self, cutoff: Timestamp, limit: usize) -> Result<u64> {
        let last_old = self.cursor_at(cutoff).await?;
        let old = sql("SELECT seq FROM events WHERE seq <= (SELECT COALESCE(MIN(position), ?) FROM outlets WHERE position < ?)
            AND (SELECT 1 FROM pushes WHERE event_seq = seq LIMIT 1) IS NULL ORDER BY seq LIMIT ?");
        let old: Vec<i64> =
            self.link.all(old.bind(last_old).bind(last_old).bind(limit), |row| row.get()).await?;
        let Some(&last) = old.last() else { return Ok(0) };
        let mark = sql("UPDATE pruning SET events_through = ? WHERE events_through < ?");
        self.link.execute(mark.bind(last).bind(last)).await?;
        self.link.execute(sql("DELETE FROM events WHERE seq IN ?").bind(Value::Integers(old))).await
    }
}
