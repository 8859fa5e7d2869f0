//! What people wrote when they acted. It is kept only in the audit log, where an erasure removes it.

use subgate_domain::{Actor, AuditEntry};
use subgate_store::{AuditFilter, Paging, Reader, StoreError};

const MAX_ENTRIES: usize = 100;

/// The newest entries about `target` that have a note, oldest first.
pub async fn about(
    target: impl ToString,
    reader: &mut Reader,
) -> Result<Vec<AuditEntry>, StoreError> {
    let filter = AuditFilter { target: Some(target.to_string()), ..AuditFilter::default() };
    let entries = reader.audit_entries(&filter, Paging::first(MAX_ENTRIES)).await?.data;
    Ok(entries.into_iter().rev().filter(|entry| entry.note.is_some()).collect())
}

/// `by ana, in the console`.
pub fn by(actor: Actor, name: Option<&str>) -> String {
    let way = match actor {
        Actor::Api => "through the API",
        Actor::Console => "in the console",
        Actor::Queue => "by queue",
        Actor::System => "",
    };
    name.map_or_else(|| way.to_owned(), |name| format!("by {name}, {way}"))
}
