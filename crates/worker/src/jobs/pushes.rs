//! Pushes events to one sink. Each sink has a job of its own, so a failing one delays no other.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::after;
use subgate_store::{Keys, Push, SinkKeys, SinkPause, StoreError};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use super::{Job, JobError, TASK_POLL, wait_for_work};
use crate::sinks::{PushError, log_attempt};
use crate::write::{Transaction, WriteOp};
use crate::{SinkSettings, Worker};

const MAX_QUEUED_PER_STEP: usize = 512;
const LEASE_MARGIN: Duration = Duration::from_secs(2);
/// A sink that is down fails at once. Without this pause, its failures would keep the writer busy.
const PAUSE_AFTER_FAILURES: Duration = Duration::from_millis(100);

type Attempt = (Push, Result<(), PushError>);

/// The write operation that records a sink's answers, queues its new events, and leases the next
/// pushes.
struct Advance {
    sink: SinkSettings,
    outlet: String,
    attempts: Vec<Arc<Attempt>>,
    /// The most pushes to take.
    max_pushes: usize,
    /// How many of those may be retries.
    retries: usize,
}

impl WriteOp for Advance {
    type Output = Vec<Push>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        let accepted = self.attempts.iter().filter(|attempt| attempt.1.is_ok());
        keys.sinks.push(SinkKeys {
            outlet: &self.outlet,
            finished: accepted.map(|attempt| attempt.0.id).collect(),
            unread: MAX_QUEUED_PER_STEP,
            due: self.max_pushes,
            retries: self.retries,
        });
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let (pushes, now) = (&mut tx.rows.pushes, tx.book.now());
        for (push, result) in self.attempts.iter().map(Arc::as_ref) {
            log_attempt(&mut tx.book, self.sink.name(), push, result);
            let Err(error) = result else { continue };
            pushes.fail(push.id, &error.to_string(), error.retry_at(push.failures, now));
            if let Some(pause) = error.pause(now) {
                pushes.pause(&self.outlet, pause);
            }
        }
        pushes.finish(&self.outlet, now);
        pushes.queue(&self.outlet, |key| self.sink.wants(key), now);
        pushes.lease(&self.outlet, self.max_pushes, after(now, self.sink.timeout() + LEASE_MARGIN))
    }
}

/// The job that sends events to one sink.
pub(super) struct Pusher {
    worker: Worker,
    sink: SinkSettings,
    outlet: String,
    wakeup: watch::Receiver<()>,
    in_flight: JoinSet<Arc<Attempt>>,
    /// Each retry in flight holds one permit.
    retry_permits: Arc<Semaphore>,
    unrecorded: Vec<Arc<Attempt>>,
    /// The sink was paused at the last look.
    is_paused: bool,
    /// When to look again without being woken.
    next_due: Option<Timestamp>,
}

impl Pusher {
    pub fn new(worker: &Worker, settings: &SinkSettings) -> Self {
        Self {
            worker: worker.clone(),
            sink: settings.clone(),
            outlet: settings.outlet(),
            wakeup: worker.store().watch_events(),
            in_flight: JoinSet::new(),
            retry_permits: Arc::new(Semaphore::new(settings.max_retries())),
            unrecorded: Vec::new(),
            is_paused: false,
            next_due: None,
        }
    }

    fn collect(&mut self) {
        self.unrecorded.extend(std::iter::from_fn(|| self.in_flight.try_join_next()).flatten());
    }

    fn free_slots(&self) -> usize {
        self.sink.max_calls().saturating_sub(self.in_flight.len())
    }

    /// When the next push may go. `None` if none may before the next poll, or if only a person can
    /// end the pause.
    async fn next_push_at(&mut self, now: Timestamp) -> Result<Option<Timestamp>, StoreError> {
        let mut reader = self.worker.store().read().await?;
        let pause = reader.sink_pause(&self.outlet, now).await?;
        self.log_change(pause.as_ref());
        if let Some(pause) = pause {
            return Ok(pause.until);
        }
        let next = reader.pushes_due_by(&self.outlet, after(now, TASK_POLL)).await?;
        let retry = next.retry.filter(|_| self.retry_permits.available_permits() > 0);
        Ok(next.first_attempt.into_iter().chain(retry).min())
    }

    fn log_change(&mut self, pause: Option<&SinkPause>) {
        let sink = self.sink.name();
        match (mem::replace(&mut self.is_paused, pause.is_some()), pause) {
            (false, Some(SinkPause { until: Some(until), reason })) => {
                tracing::warn!(sink, %until, reason, "a sink is paused");
            }
            (false, Some(SinkPause { until: None, reason })) => {
                tracing::warn!(sink, reason, "a sink is paused until POST /v1/sinks/{sink}/retry");
            }
            (true, None) => tracing::info!(sink, "a sink's pause has ended"),
            _ => {}
        }
    }

    async fn advance(&mut self, max_pushes: usize) -> Result<(), StoreError> {
        let (sink, outlet) = (self.sink.clone(), self.outlet.clone());
        let retries = self.retry_permits.available_permits();
        let advance =
            Advance { sink, outlet, attempts: self.unrecorded.clone(), max_pushes, retries };
        let pushes = self.worker.write_without_unparking(advance).await?;
        self.unrecorded.clear();
        for push in pushes {
            let sink = self.sink.clone();
            let permit =
                (push.failures > 0).then(|| self.retry_permits.clone().try_acquire_owned());
            self.in_flight.spawn(async move {
                // The sink checks the signature's time against its own clock.
                let result = sink.push(&push, Timestamp::now()).await;
                drop(permit);
                Arc::new((push, result))
            });
        }
        Ok(())
    }
}

impl Job for Pusher {
    const NAME: &'static str = "pushes";

    async fn step(&mut self) -> Result<(), JobError> {
        self.wakeup.mark_unchanged();
        self.collect();
        if !self.unrecorded.is_empty() && self.unrecorded.iter().all(|attempt| attempt.1.is_err()) {
            tokio::time::sleep(PAUSE_AFTER_FAILURES).await;
            self.collect();
        }
        let now = self.worker.now();
        self.next_due = match self.free_slots() {
            _ if !self.unrecorded.is_empty() => Some(now),
            0 => None,
            _ if self.worker.is_behind(&self.outlet).await? => Some(now),
            _ => self.next_push_at(now).await?,
        };
        if self.next_due.is_some_and(|due| due <= now) {
            self.advance(self.free_slots()).await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        tokio::select! {
            Some(done) = self.in_flight.join_next() => self.unrecorded.extend(done),
            () = wait_for_work(&mut self.wakeup, self.worker.now(), self.next_due) => {}
        }
    }

    async fn finish(mut self) -> Result<(), JobError> {
        while let Some(done) = self.in_flight.join_next().await {
            self.unrecorded.extend(done);
        }
        Ok(self.advance(0).await?)
    }
}
