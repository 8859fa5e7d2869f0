//! Outlets. An outlet is a destination of events, the exchange or a sink, with its position in the
//! event stream.

use jiff::Timestamp;

use crate::sql::{Row, Rows, Sql, Update, Value, sql};
use crate::{Cursor, Reader, Result, Writer};

const ADVANCE: Update<2> = Update {
    table: "outlets",
    columns: ["name", "position"],
    set: "position = given.position",
    matching: "outlets.name = given.name",
};

/// Finds each row as [`outlet_row`] does.
const ADVANCE_ON_POSTGRES: Update<2> = Update {
    matching: "outlets.ctid = (SELECT ctid FROM outlets AS found
        WHERE found.name BETWEEN given.name AND given.name ORDER BY found.name DESC LIMIT 1)",
    ..ADVANCE
};

/// Ends a query of one outlet's row. Nearly every transaction changes that row, and an old snapshot
/// on Postgres keeps every version. Read backwards, the index gives the newest first.
pub(crate) fn outlet_row(name: &str) -> Sql {
    sql("FROM outlets WHERE name BETWEEN ? AND ? ORDER BY name DESC LIMIT 1").bind(name).bind(name)
}

/// Takes each outlet's name and position.
pub(crate) fn new_positions(positions: Vec<[Value; 2]>, is_remote: bool) -> Rows {
    if is_remote { &ADVANCE_ON_POSTGRES } else { &ADVANCE }.rows(positions)
}

/// The size and age of a queue of waiting work.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Backlog {
    pub size: u64,
    pub oldest: Option<Timestamp>,
}

impl Backlog {
    pub(crate) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self { size: row.number()?, oldest: row.time_or_null()? })
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            size: self.size + other.size,
            oldest: self.oldest.into_iter().chain(other.oldest).min(),
        }
    }
}

impl Reader {
    pub async fn outlets(&mut self) -> Result<Vec<String>> {
        self.link.all(sql("SELECT name FROM outlets ORDER BY name"), |row| row.get()).await
    }

    pub async fn position(&mut self, outlet: &str) -> Result<Option<Cursor>> {
        let query = sql("SELECT position").append(outlet_row(outlet));
        self.link.first(query, |row| row.get().map(Cursor)).await
    }

    /// Whether there are events past the outlet's position.
    pub async fn outlet_is_behind(&mut self, outlet: &str) -> Result<bool> {
        let query = sql("SELECT 1 WHERE (SELECT MAX(seq) FROM events) > (SELECT position");
        Ok(self.link.first(query.append(outlet_row(outlet)).then(")"), |_| Ok(())).await?.is_some())
    }

    /// The events that an outlet has yet to send. The size comes from their numbers, so it can
    /// include a few that were never committed.
    pub async fn outlet_backlog(&mut self, outlet: &str) -> Result<Backlog> {
        let unread = sql("SELECT COALESCE((SELECT MAX(seq) FROM events WHERE seq > position) - position, 0),
            (SELECT created_at FROM events WHERE seq > position ORDER BY seq LIMIT 1) FROM outlets WHERE name = ?");
        let unread = self.link.first(unread.bind(outlet), Backlog::read).await?.unwrap_or_default();
        // Only a condition on the subject lets the outlet's index be used.
        let queued = sql("SELECT size, (SELECT created_at FROM events WHERE seq = first)
            FROM (SELECT COUNT(*) AS size, MIN(event_seq) AS first FROM pushes
                WHERE outlet = ? AND subject >= '') AS queued");
        Ok(unread.plus(self.link.one(queued.bind(outlet), Backlog::read).await?))
    }
}

impl Writer {
    /// Starts an outlet at `position`, unless it has begun already.
    pub async fn open_outlet(&mut self, outlet: &str, position: Cursor) -> Result<()> {
        let insert = sql("INSERT INTO outlets (name, position, first_position) VALUES (?, ?, ?)
            ON CONFLICT (name) DO NOTHING");
        self.link.execute(insert.bind(outlet).bind(position).bind(position)).await.map(drop)
    }

    /// Removes an outlet with its waiting pushes. False if there is none of that name.
    pub async fn forget_outlet(&mut self, outlet: &str) -> Result<bool> {
        let waiting = sql("DELETE FROM pushes WHERE outlet = ? AND subject >= ''");
        self.link.execute(waiting.bind(outlet)).await?;
        Ok(self.link.execute(sql("DELETE FROM outlets WHERE name = ?").bind(outlet)).await? > 0)
    }

    /// Takes or renews the outlet's lease, and returns its position. `None` while another worker
    /// holds the lease.
    pub async fn lease_outlet(
        &mut self,
        outlet: &str,
        lease: i64,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<Option<Cursor>> {
        let update = sql(
            "UPDATE outlets SET lease = ?, leased_until = ? WHERE name = ? AND (lease = ? OR leased_until <= ?) RETURNING position",
        );
        let update = update.bind(lease).bind(until).bind(outlet).bind(lease).bind(now);
        self.link.first(update, |row| row.get().map(Cursor)).await
    }

    /// Moves an outlet forward, unless another worker or a rewind has ended `lease`.
    pub async fn advance_outlet(&mut self, outlet: &str, lease: i64, to: Cursor) -> Result<()> {
        let update = sql("UPDATE outlets SET position = ? WHERE name = ? AND lease = ?");
        self.link.execute(update.bind(to).bind(outlet).bind(lease)).await.map(drop)
    }

    /// Makes an outlet send everything after `to` again. It never moves forward. The lease ends,
    /// because its holder could otherwise save a later position and undo the rewind.
    pub async fn rewind_outlet(&mut self, outlet: &str, to: Cursor) -> Result<()> {
        self.wakes_outlets = true;
        let revoke = sql("UPDATE outlets SET lease = NULL, leased_until = 0 WHERE name = ?");
        self.link.execute(revoke.bind(outlet)).await?;
        let update = sql("UPDATE outlets SET position = ? WHERE name = ? AND position > ?");
        self.link.execute(update.bind(to).bind(outlet).bind(to)).await.map(drop)
    }
}
