//! What keeps the statements of `tasks` and `pushes` cheap on Postgres.
//!
//! - An old snapshot, such as a backup's, keeps every finished row in the indexes. So a search for
//!   due rows starts at the queue's *floor*, which triggers keep at or below its first live row.
//!   It also has an end, since leases and withdrawn tasks leave dead rows in the future.
//! - A vacuum may find a queue empty, and then every plan looks free. So a statement fits only one
//!   index, and a join is written `a BETWEEN b AND b`: with `=`, Postgres may read all of the queue
//!   and compare each row.

use jiff::Timestamp;

use crate::Lane;
use crate::sql::{Sql, sql};

/// Rows that are taken in the order of their `due_at`.
#[derive(Clone, Copy)]
pub(crate) enum Queue<'a> {
    Tasks(Lane<'a>),
    /// An outlet's pushes that have not failed.
    Pushes(&'a str),
    /// An outlet's pushes that have failed.
    Retries(&'a str),
}

impl Queue<'_> {
    /// The condition for its rows that are due by `time`.
    pub fn due_by(self, time: Timestamp) -> Sql {
        let (kind, name, condition) = match self {
            Self::Tasks(lane) => ("tasks", lane.name(), "lane = ?"),
            Self::Pushes(outlet) => ("pushes", outlet.into(), "outlet = ? AND failures = 0"),
            Self::Retries(outlet) => ("retries", outlet.into(), "outlet = ? AND failures > 0"),
        };
        let due = "AND due_at <= ? AND due_at >=
            COALESCE((SELECT due_at FROM queue_floors WHERE kind = ? AND name = ?), ?)";
        let of_queue = sql(condition).bind(name.as_str());
        of_queue.then(due).bind(time).bind(kind).bind(name).bind(i64::MIN)
    }

    /// An expression for when its first row is due. NULL if none is due by `time`.
    pub fn first_due_by(self, time: Timestamp) -> Sql {
        let table = if matches!(self, Self::Tasks(_)) { "tasks" } else { "pushes" };
        let due = sql("(SELECT due_at FROM").then(table).then("WHERE").append(self.due_by(time));
        due.then("ORDER BY due_at LIMIT 1)")
    }
}
