//! Why an account's charges wait, in words.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{AccountName, Breaker, Pause, PauseReason, after};
use subgate_store::{AuditFilter, Paging, Reader, StoreError};
use subgate_worker::{ChargingStatus, Worker};

use crate::actions::accounts;
use crate::formatting::{Count, Moment, zone_of};

/// An account whose renewals wait, for a pause or an open breaker.
pub struct Wait {
    /// `paused` or `failing`.
    pub state: &'static str,
    pub since: Timestamp,
    /// Why, and what it costs.
    pub sentences: Vec<String>,
}

impl Wait {
    pub async fn of(
        charging: &ChargingStatus,
        worker: &Worker,
    ) -> Result<Option<Self>, StoreError> {
        let ChargingStatus { account, pause, breaker, .. } = charging;
        let zone = zone_of(worker, account.as_str());
        let (state, since, cause) = match (pause, breaker) {
            (Some(pause), _) => {
                let mut reader = worker.store().read().await?;
                ("paused", pause.since, pause_cause(account, *pause, &mut reader).await?)
            }
            (None, Some(Breaker { open_since, cause, next_try_at })) => {
                let cause = format!(
                    "Its renewals keep failing: {cause}. subgate tries one at a time, the next at \
                     {}, and goes on by itself when the provider answers. Resume to try them all now.",
                    next_try_at.exact_in(&zone)
                );
                ("failing", *open_since, cause)
            }
            (None, None) => return Ok(None),
        };
        let waiting = match charging.waiting_renewals {
            0 => "No renewal is due yet.".to_owned(),
            count => format!("{}.", count.of("renewal waits", "renewals wait")),
        };
        let too_late = charging.first_too_late_at.map(|at| match at > worker.now() {
            true => format!(" The first will be too late to charge from {}.", at.exact_in(&zone)),
            false => {
                format!(" The first has been too late to charge since {}.", at.exact_in(&zone))
            }
        });
        Ok(Some(Self {
            state,
            since,
            sentences: vec![cause, waiting + &too_late.unwrap_or_default()],
        }))
    }
}

async fn pause_cause(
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
