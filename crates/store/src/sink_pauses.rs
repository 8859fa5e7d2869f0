//! Pauses of a whole sink, which hold for every worker and through a restart.

use jiff::Timestamp;
use serde::Serialize;

use crate::outlets::outlet_row;
use crate::sql::{Row, Rows, Update, sql};
use crate::{Reader, Result, Writer};

/// Stored as the end of a pause that only a person can end.
const NO_END: i64 = i64::MAX;

/// Pushes in flight may each ask for a pause, and the longest one holds.
const EXTEND: Update<3> = Update {
    table: "outlets",
    columns: ["name", "ends_at", "reason"],
    set: "paused_until = given.ends_at, pause_reason = given.reason",
    matching: "outlets.name = given.name AND outlets.paused_until < given.ends_at",
};

/// A time in which a sink is sent nothing, because of its own answer. Its events are kept.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct SinkPause {
    /// Null if it lasts until the sink is retried.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub until: Option<Timestamp>,
    /// The sink's answer.
    pub reason: String,
}

impl SinkPause {
    pub(crate) fn ends_at(&self) -> i64 {
        self.until.map_or(NO_END, Timestamp::as_millisecond)
    }

    /// Takes at most one pause for each outlet.
    pub(crate) fn rows(pauses: impl IntoIterator<Item = (String, Self)>) -> Rows {
        let row = |(outlet, pause): (String, Self)| {
            [outlet.into(), pause.ends_at().into(), pause.reason.into()]
        };
        EXTEND.rows(pauses.into_iter().map(row))
    }
}

impl Reader {
    /// The pause that holds at `now`, if there is one.
    pub async fn sink_pause(&mut self, outlet: &str, now: Timestamp) -> Result<Option<SinkPause>> {
        let query = sql("SELECT NULLIF(paused_until, ?), pause_reason FROM (SELECT *");
        let query = query.bind(NO_END).append(outlet_row(outlet));
        let query = query.then(") AS selected WHERE paused_until > ?").bind(now);
        let read = |row: &mut Row| Ok(SinkPause { until: row.time_or_null()?, reason: row.get()? });
        self.link.first(query, read).await
    }
}

impl Writer {
    pub async fn end_sink_pause(&mut self, outlet: &str) -> Result<()> {
        self.wakes_outlets = true;
        let update = sql("UPDATE outlets SET paused_until = 0, pause_reason = NULL WHERE name = ?");
        self.link.execute(update.bind(outlet)).await.map(drop)
    }
}
