//! A transaction's pushes. Only one operation of a transaction may work on a given sink.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::mem;

use jiff::Timestamp;

use super::Load;
use crate::outlets::{self, outlet_row};
use crate::queues::Queue;
use crate::sql::{Delete, Insert, Update, Value, sql};
use crate::{Cursor, Push, SinkPause, StoredEvent, Writer};

const INSERT: Insert<4> = Insert {
    table: "pushes",
    columns: ["outlet", "subject", "event_seq", "due_at"],
    on_conflict: "",
};

const FINISH: Delete<1> = Delete { table: "pushes", columns: ["id"] };

const RESCHEDULE: Update<3> = Update {
    table: "pushes",
    columns: ["id", "due_at", "error"],
    set: "due_at = given.due_at, last_error = COALESCE(given.error, last_error),
        failures = failures + CASE WHEN given.error IS NULL THEN 0 ELSE 1 END",
    matching: "pushes.id BETWEEN given.id AND given.id",
};

/// What to load of one sink's queue.
#[derive(Debug, Default)]
pub struct SinkKeys<'a> {
    pub outlet: &'a str,
    /// The pushes that [`Pushes::finish`] removes.
    pub finished: Vec<i64>,
    /// The most events that [`Pushes::queue`] reads.
    pub unread: usize,
    /// The most pushes that [`Pushes::lease`] can take. A paused sink has none.
    pub due: usize,
    /// How many of those may be pushes that have failed before.
    pub retries: usize,
}

/// The sinks' queues that a transaction has loaded, and its changes to them.
#[derive(Default)]
pub struct Pushes {
    /// By outlet.
    loaded: HashMap<String, SinkQueue>,
    added: Vec<[Value; 4]>,
    finished: BTreeSet<i64>,
    /// Each push's new due time, and the error if it failed.
    rescheduled: BTreeMap<i64, (Timestamp, Option<String>)>,
    positions: Vec<[Value; 2]>,
    /// By outlet.
    pauses: BTreeMap<String, SinkPause>,
}

/// The loaded part of one sink's queue.
#[derive(Default)]
struct SinkQueue {
    /// Each with the push that waits behind it.
    finished: Vec<(i64, Option<i64>)>,
    unread: Vec<UnreadEvent>,
    /// Each with its due time in milliseconds.
    due: Vec<(i64, Push)>,
}

struct UnreadEvent {
    cursor: Cursor,
    subject: String,
    routing_key: String,
    /// The subject has an earlier push that is not finished.
    must_wait: bool,
}

impl<'a> SinkKeys<'a> {
    pub(super) fn select(&self, now: Timestamp, load: &mut Load<'a>) {
        let (outlet, finished) = (self.outlet, || Value::Integers(self.finished.clone()));
        if !self.finished.is_empty() {
            const NEXT: &str = "(SELECT id FROM pushes WHERE due_at IS NULL AND id =
                (SELECT id FROM pushes
                 WHERE outlet = done.outlet AND subject BETWEEN done.subject AND done.subject
                 AND NOT (id IN ?) ORDER BY subject, id LIMIT 1))";
            let done = sql("pushes AS done WHERE id IN ? AND outlet || '' = ?");
            let done = done.bind(finished()).bind(finished()).bind(outlet);
            load.select(&["id", NEXT], done, move |batch, row| {
                let ids = (row.parsed()?, row.parsed_or_null()?);
                batch.pushes.of(outlet).finished.push(ids);
                Ok(())
            });
        }
        if self.unread > 0 {
            const EARLIER: &str = "(SELECT id FROM pushes
                WHERE outlet = ? AND subject = events.subject AND NOT (id IN ?) LIMIT 1)";
            let unread = sql("events WHERE seq > (SELECT position").bind(outlet).bind(finished());
            let unread =
                unread.append(outlet_row(outlet)).then(") ORDER BY seq LIMIT ?").bind(self.unread);
            load.select(&["seq", "subject", "routing_key", EARLIER], unread, move |batch, row| {
                batch.pushes.of(outlet).unread.push(UnreadEvent {
                    cursor: row.parsed()?,
                    subject: row.get()?,
                    routing_key: row.get()?,
                    must_wait: row.get::<Option<&str>>()?.is_some(),
                });
                Ok(())
            });
        }
        self.select_due(Queue::Pushes(outlet), self.due, now, load);
        self.select_due(Queue::Retries(outlet), self.retries.min(self.due), now, load);
    }

    fn select_due(&self, queue: Queue<'_>, limit: usize, now: Timestamp, load: &mut Load<'a>) {
        const COLUMNS: &[&str] = &[
            "due_at",
            "pushes.id",
            "failures",
            "seq",
            "events.id",
            "events.subject",
            "routing_key",
            "body",
        ];
        if limit == 0 {
            return;
        }
        let outlet = self.outlet;
        let due = sql("pushes JOIN events ON seq BETWEEN event_seq AND event_seq WHERE");
        let due = due.append(queue.due_by(now)).then("AND (SELECT paused_until");
        let due = due.append(outlet_row(outlet)).then(") <= ? ORDER BY due_at LIMIT ?");
        let due = due.bind(now).bind(limit);
        load.select(COLUMNS, due, move |batch, row| {
            let due_at = row.parsed()?;
            let push = Push {
                id: row.parsed()?,
                failures: row.parsed()?,
                event: StoredEvent {
                    cursor: row.parsed()?,
                    id: row.get()?,
                    subject: row.get()?,
                    routing_key: row.get()?,
                    json: row.get()?,
                },
            };
            batch.pushes.of(outlet).due.push((due_at, push));
            Ok(())
        });
    }
}

impl Pushes {
    /// Removes the pushes that the keys named as finished, and makes the next of each subject due.
    /// Returns how many there were.
    pub fn finish(&mut self, outlet: &str, now: Timestamp) -> usize {
        let finished = mem::take(&mut self.of(outlet).finished);
        for (id, next) in &finished {
            self.finished.insert(*id);
            self.rescheduled.extend(next.map(|next| (next, (now, None))));
        }
        finished.len()
    }

    pub fn fail(&mut self, id: i64, error: &str, retry_at: Timestamp) {
        self.rescheduled.insert(id, (retry_at, Some(error.to_owned())));
    }

    /// Moves the sink past the loaded events, and queues those whose routing key it `wants`. The
    /// next transaction can lease them.
    pub fn queue(&mut self, outlet: &str, wants: impl Fn(&str) -> bool, now: Timestamp) {
        let mut events = mem::take(&mut self.of(outlet).unread);
        events.sort_unstable_by_key(|event| event.cursor);
        self.positions.extend(events.last().map(|last| [outlet.into(), last.cursor.into()]));
        let mut subjects = HashSet::new();
        for event in events.iter().filter(|event| wants(&event.routing_key)) {
            let is_first = subjects.insert(&event.subject) && !event.must_wait;
            self.added.push([
                outlet.into(),
                event.subject.as_str().into(),
                event.cursor.into(),
                is_first.then_some(now).into(),
            ]);
        }
    }

    /// Stops the sink's pushes, unless a longer pause holds already.
    pub fn pause(&mut self, outlet: &str, pause: SinkPause) {
        if self.pauses.get(outlet).is_none_or(|other| other.ends_at() < pause.ends_at()) {
            self.pauses.insert(outlet.to_owned(), pause);
        }
    }

    /// Takes the loaded pushes that have been due for longest. Each is due again at `until`, unless
    /// it is settled first. Call it after [`Self::finish`], [`Self::fail`] and [`Self::pause`].
    pub fn lease(&mut self, outlet: &str, limit: usize, until: Timestamp) -> Vec<Push> {
        if self.pauses.contains_key(outlet) {
            return Vec::new();
        }
        let mut due = mem::take(&mut self.of(outlet).due);
        due.sort_unstable_by_key(|(due_at, push)| (*due_at, push.id));
        // A push whose lease ran out may have its result in this transaction.
        let is_open = |push: &Push| {
            !self.finished.contains(&push.id) && !self.rescheduled.contains_key(&push.id)
        };
        let due: Vec<_> =
            due.into_iter().map(|(_, push)| push).filter(is_open).take(limit).collect();
        self.rescheduled.extend(due.iter().map(|push| (push.id, (until, None))));
        due
    }

    fn of(&mut self, outlet: &str) -> &mut SinkQueue {
        self.loaded.entry(outlet.to_owned()).or_default()
    }

    pub(super) fn stage(self, writer: &mut Writer) {
        let rescheduled =
            self.rescheduled.into_iter().filter(|(id, _)| !self.finished.contains(id));
        let positions = outlets::new_positions(self.positions, writer.link.is_remote());
        writer.link.stage([
            INSERT.rows(self.added),
            RESCHEDULE.rows(
                rescheduled.map(|(id, (due_at, error))| [id.into(), due_at.into(), error.into()]),
            ),
            FINISH.rows(self.finished.iter().map(|&id| [id.into()])),
            positions,
        ]);
        // A pause may change the same row as a new position, so it is a step of its own.
        writer.link.stage([SinkPause::rows(self.pauses)]);
    }
}
