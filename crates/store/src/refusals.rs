//! The senders that were refused most lately. The table is bounded, so a flood cannot fill a disk.

use std::collections::BTreeMap;

use jiff::Timestamp;
use subgate_domain::RefusedSender;

use crate::sql::{Insert, Row, sql};
use crate::{Reader, Result, Writer};

const MAX_ROWS: usize = 200;

const ADD: Insert<5> = Insert {
    table: "refusals",
    columns: ["account", "address", "reason", "count", "last_at"],
    on_conflict: "(account, address, reason) DO UPDATE SET count = refusals.count + excluded.count, last_at = excluded.last_at",
};

impl Reader {
    /// Most recent first.
    pub async fn refused_senders(&mut self, since: Timestamp) -> Result<Vec<RefusedSender>> {
        let query = sql(
            "SELECT account, NULLIF(address, ''), reason, count, last_at FROM refusals WHERE last_at >= ? ORDER BY last_at DESC LIMIT ?",
        );
        let read = |row: &mut Row| {
            Ok(RefusedSender {
                account: row.parsed()?,
                address: row.parsed_or_null()?,
                reason: row.get()?,
                count: row.number()?,
                last_at: row.time()?,
            })
        };
        self.link.all(query.bind(since).bind(MAX_ROWS), read).await
    }
}

impl Writer {
    pub async fn add_refusals(&mut self, senders: &[RefusedSender]) -> Result<()> {
        // One statement may not name a key twice.
        let mut merged = BTreeMap::new();
        for RefusedSender { account, address, reason, count, last_at } in
            senders.iter().take(MAX_ROWS)
        {
            let (total, last) = merged.entry((account, address, reason)).or_insert((0, *last_at));
            (*total, *last) = (count.saturating_add(*total), (*last_at).max(*last));
        }
        let rows = merged.into_iter().map(|((account, address, reason), (count, last_at))| {
            let address = address.map(|address| address.to_string()).unwrap_or_default();
            let count = u32::try_from(count).unwrap_or(u32::MAX);
            [account.into(), address.into(), reason.as_str().into(), count.into(), last_at.into()]
        });
        self.link.insert(&ADD, rows);
        let trim = sql(
            "DELETE FROM refusals WHERE last_at < (SELECT last_at FROM refusals ORDER BY last_at DESC LIMIT 1 OFFSET ?)",
        );
        self.link.execute(trim.bind(MAX_ROWS)).await.map(drop)
    }
}
