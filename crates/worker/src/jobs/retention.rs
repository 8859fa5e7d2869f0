//! Prunes old deliveries, calls and events in small batches. Subscriptions and payments are never
//! pruned, because their statuses make a late duplicate harmless.

use std::time::Duration;

use subgate_domain::input::Fields;
use subgate_domain::{Warning, before, in_words};
use tokio::time::sleep;

use super::{Job, JobError};
use crate::Worker;

const DEFAULT_AGE: Duration = Duration::from_hours(90 * 24);
const SHORTEST_USUAL_AGE: Duration = Duration::from_hours(24);
const LONGEST_AGE: Duration = Duration::from_hours(100 * 365 * 24);
/// The console charts one day.
const COUNTER_AGE: Duration = Duration::from_hours(7 * 24);
const BATCH: usize = 500;
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_mins(1);

/// The `[retention]` section.
#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub deliveries: Duration,
    pub events: Duration,
}

impl Default for Retention {
    fn default() -> Self {
        Self { deliveries: DEFAULT_AGE, events: DEFAULT_AGE }
    }
}

impl Retention {
    pub fn read(section: &Fields<'_>) -> Self {
        let age = |name| {
            section.get(name).duration(Duration::from_secs(1)..=LONGEST_AGE).unwrap_or(DEFAULT_AGE)
        };
        Self { deliveries: age("deliveries"), events: age("events") }
    }

    pub fn warnings(&self) -> Vec<Warning> {
        let ages = [("retention.deliveries", self.deliveries), ("retention.events", self.events)];
        let warning = |(key, age)| {
            let fix = "m means minutes, so write 180d or 6months for half a year";
            Warning::new(key, format_args!("is only {}; {fix}", in_words(age)))
        };
        ages.into_iter().filter(|(_, age)| *age < SHORTEST_USUAL_AGE).map(warning).collect()
    }
}

/// The job that deletes old rows.
pub(super) struct Pruner {
    worker: Worker,
    more: bool,
}

impl Pruner {
    pub fn new(worker: &Worker) -> Self {
        Self { worker: worker.clone(), more: false }
    }
}

impl Job for Pruner {
    const NAME: &'static str = "retention";

    async fn step(&mut self) -> Result<(), JobError> {
        let (retention, now) = (self.worker.retention(), self.worker.now());
        let mut writer = self.worker.store().write().await?;
        let deliveries = writer.prune_deliveries(before(now, retention.deliveries), BATCH).await?;
        let calls = writer.prune_calls(before(now, retention.deliveries), BATCH).await?;
        let events = writer.prune_events(before(now, retention.events), BATCH).await?;
        writer.prune_tallies(before(now, COUNTER_AGE)).await?;
        writer.commit().await?;
        if deliveries + calls + events > 0 {
            tracing::info!(deliveries, events, calls, "pruned old records");
        }
        self.more = deliveries.max(calls).max(events) >= BATCH as u64;
        Ok(())
    }

    async fn wait(&mut self) {
        let Retention { deliveries, events } = self.worker.retention();
        sleep(if self.more {
            PAUSE_BETWEEN_BATCHES
        } else {
            deliveries.min(events).min(LONGEST_PAUSE)
        })
        .await;
    }
}
