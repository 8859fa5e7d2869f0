//! The audit log.

use jiff::Timestamp;
use subgate_domain::{AuditEntry, AuditId};

use crate::sql::{Insert, Row, key, sql};
use crate::{Page, Paging, Reader, Result, Writer};

/// A request that writes several times may send its entry with each write.
const INSERT: Insert<6> = Insert {
    table: "audit_entries",
    columns: ["id", "actor", "actor_name", "action", "target", "note"],
    on_conflict: "(id) DO NOTHING",
};

#[derive(Debug, Clone, Default)]
pub struct AuditFilter {
    pub actor_name: Option<String>,
    pub action: Option<String>,
    pub target: Option<String>,
    pub since: Option<Timestamp>,
    /// Only entries before this time.
    pub until: Option<Timestamp>,
}

impl Reader {
    pub async fn audit_entries(
        &mut self,
        filter: &AuditFilter,
        paging: Paging<AuditId>,
    ) -> Result<Page<AuditEntry>> {
        let query =
            sql("SELECT id, actor, actor_name, action, target, note FROM audit_entries WHERE TRUE")
                .and("actor_name = ?", filter.actor_name.as_deref())
                .and("action = ?", filter.action.as_deref())
                .and("target = ?", filter.target.as_deref().map(key))
                .and("id >= ?", filter.since.map(AuditId::floor))
                .and("id < ?", filter.until.map(AuditId::floor));
        Ok(Page::of(self.link.all(paging.finish(query), entry).await?, &paging, |entry| entry.id))
    }
}

impl Writer {
    pub(crate) fn append_audit_entries(&mut self, entries: Vec<AuditEntry>) {
        let rows = entries.into_iter().map(|entry| {
            [
                entry.id.into(),
                entry.actor.as_str().into(),
                entry.actor_name.into(),
                entry.action.into(),
                entry.target.as_deref().map(key).into(),
                entry.note.into(),
            ]
        });
        self.link.insert(&INSERT, rows);
    }
}

fn entry(row: &mut Row) -> Result<AuditEntry> {
    let id: AuditId = row.parsed()?;
    Ok(AuditEntry {
        id,
        at: id.made_at(),
        actor: row.parsed()?,
        actor_name: row.get()?,
        action: row.get()?,
        target: row.get()?,
        note: row.get()?,
    })
}
