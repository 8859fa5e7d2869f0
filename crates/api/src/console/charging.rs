//! Why an account's charges wait, in words.

use std::time::Duration;

use subgate_domain::{AccountName, Pause, PauseReason, after};
use subgate_store::{AuditFilter, Paging, Reader, StoreError};

use crate::actions::accounts;

pub async fn pause_cause(
    account: &AccountName,
    pause: Pause,
    reader: &mut Reader,
) -> Result<String, StoreError> {
    Ok(match pause.reason {
        PauseReason::Requested => return who_paused(account, pause, reader).await,
        PauseReason::CredentialsRefused => {
            "The provider refused the account's credentials or settings for a renewal. Fix them \
             before you resume."
        }
        PauseReason::SchedulesIdle => {
            "Its schedules had not run for 24 hours. Resume only if this is the live database, and \
             not a backup or a copy."
        }
        PauseReason::Restored => {
            "It was paused for a restore. Repeat the stops that were made after the backup before \
             you resume."
        }
    }
    .to_owned())
}

/// A later request to pause changes nothing, so this reads the last entry before the pause began.
async fn who_paused(
    account: &AccountName,
    pause: Pause,
    reader: &mut Reader,
) -> Result<String, StoreError> {
    let filter = AuditFilter {
        action: Some(accounts::PAUSE.name.to_owned()),
        target: Some(account.to_string()),
        until: Some(after(pause.since, Duration::from_millis(1))),
        ..AuditFilter::default()
    };
    let entry = reader.audit_entries(&filter, Paging::first(1)).await?.data.pop();
    let (name, note) = entry.map(|entry| (entry.actor_name, entry.note)).unwrap_or_default();
    let by = name
        .map_or("It was paused on request".to_owned(), |name| format!("It was paused by {name}"));
    Ok(note.map_or_else(|| format!("{by}, with no note."), |note| format!("{by}: “{note}”")))
}
