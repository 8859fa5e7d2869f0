//! Pushes events to one sink. Each sink has a job of its own, so a failing one delays no other.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{Backoff, after};
use subgate_store::{Push, StoreError, Writer};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::{Job, JobError, doze};
use crate::sinks::PushError;
use crate::{SinkSettings, Worker};

const MAX_QUEUED_PER_STEP: usize = 512;
const LEASE_MARGIN: Duration = Duration::from_secs(2);
/// A sink that is down fails at once, and recording that must not take every turn to write.
const REST_AFTER_FAILURES: Duration = Duration::from_millis(100);
/// An event is never dropped: it is tried this often until it is accepted, or skipped by hand.
const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_mins(10) };

type Attempt = (Push, Result<(), PushError>);

pub(super) struct Pusher {
    worker: Worker,
    sink: SinkSettings,
    outlet: String,
    news: watch::Receiver<()>,
    in_flight: JoinSet<Attempt>,
    unrecorded: Vec<Attempt>,
    /// When to look again without being woken.
    next_due: Option<Timestamp>,
}

impl Pusher {
    pub fn new(worker: &Worker, settings: &SinkSettings) -> Self {
        Self {
            worker: worker.clone(),
            sink: settings.clone(),
            outlet: settings.outlet(),
            news: worker.store().watch_events(),
            in_flight: JoinSet::new(),
            unrecorded: Vec::new(),
            next_due: None,
        }
    }

    fn collect(&mut self) {
        self.unrecorded.extend(std::iter::from_fn(|| self.in_flight.try_join_next()).flatten());
    }

    fn free_slots(&self) -> usize {
        self.sink.max_calls().saturating_sub(self.in_flight.len())
    }

    async fn record(&self, writer: &mut Writer, now: Timestamp) -> Result<(), StoreError> {
        let mut accepted = Vec::new();
        for (push, result) in &self.unrecorded {
            match result {
                Ok(()) => accepted.push(push.id),
                Err(error) => {
                    let wait = BACKOFF.wait_at_least(push.failures, error.retry_after());
                    writer.fail_push(push.id, &error.to_string(), after(now, wait)).await?;
                }
            }
        }
        writer.finish_pushes(&self.outlet, accepted, now).await.map(drop)
    }

    /// One transaction records what came back, queues new events and takes the next to send.
    async fn take_turn(&mut self) -> Result<(), StoreError> {
        let mut writer = self.worker.store().write().await?;
        let (now, settings) = (self.worker.now(), &self.sink);
        self.record(&mut writer, now).await?;
        writer
            .queue_pushes(&self.outlet, |key| settings.wants(key), now, MAX_QUEUED_PER_STEP)
            .await?;
        let until = after(now, settings.timeout() + LEASE_MARGIN);
        let pushes = writer.lease_pushes(&self.outlet, now, until, self.free_slots()).await?;
        writer.commit().await?;
        self.unrecorded.clear();
        for push in pushes {
            let sink = self.sink.clone();
            self.in_flight.spawn(async move {
                let result = sink.push(&push.event, now).await;
                (push, result)
            });
        }
        Ok(())
    }
}

impl Job for Pusher {
    const NAME: &'static str = "pushes";

    async fn step(&mut self) -> Result<(), JobError> {
        self.news.mark_unchanged();
        self.collect();
        if !self.unrecorded.is_empty() && self.unrecorded.iter().all(|(_, result)| result.is_err())
        {
            tokio::time::sleep(REST_AFTER_FAILURES).await;
            self.collect();
        }
        let now = self.worker.now();
        self.next_due = match self.free_slots() {
            _ if !self.unrecorded.is_empty() => Some(now),
            0 => None,
            _ if self.worker.is_behind(&self.outlet).await? => Some(now),
            _ => self.worker.store().read().await?.next_push_due(&self.outlet).await?,
        };
        if self.next_due.is_some_and(|due| due <= now) {
            self.take_turn().await?;
        }
        Ok(())
    }

    async fn wait(&mut self) {
        tokio::select! {
            Some(done) = self.in_flight.join_next() => self.unrecorded.extend(done),
            () = doze(&mut self.news, self.worker.now(), self.next_due) => {}
        }
    }

    async fn finish(mut self) -> Result<(), JobError> {
        while let Some(done) = self.in_flight.join_next().await {
            self.unrecorded.extend(done);
        }
        let mut writer = self.worker.store().write().await?;
        self.record(&mut writer, self.worker.now()).await?;
        Ok(writer.commit().await?)
    }
}
