//! Moving the demo's clock, with a stop wherever the gateway or the sandbox has something to do.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use subgate_sandbox::{ClockRequest, Sandbox};
use subgate_store::StoreError;
use subgate_worker::{HeldJobs, SinkSettings, Worker};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

/// A wait this short may be for a rate limit, which goes by the real time. So it is waited out.
const REAL_WAIT: SignedDuration = SignedDuration::from_millis(100);
const SINK_POLL: Duration = Duration::from_millis(2);

/// The clock of a gateway and its sandbox.
pub struct Clock<'s> {
    pub worker: Worker,
    pub sandbox: &'s Sandbox,
}

/// Whether the sink gets each event before the clock moves on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    WithSink,
    AheadOfSink,
}

impl Clock<'_> {
    pub async fn serve(&self, mut requests: mpsc::Receiver<ClockRequest>) {
        while let Some(ClockRequest { by, answer }) = requests.recv().await {
            let moved = async {
                self.move_to(subgate_clock::offset() + by.try_into()?, Pace::WithSink).await
            };
            // The caller may have hung up.
            answer.send(moved.await.map_err(|error| format!("{error:#}"))).ok();
        }
    }

    /// Returns when the clock has this offset from the real time, and nothing is due.
    pub async fn move_to(&self, offset: SignedDuration, pace: Pace) -> anyhow::Result<()> {
        // The clock counts whole milliseconds, and would never reach a time between two.
        let millis = (offset + SignedDuration::from_nanos(999_999)).as_millis();
        let offset = SignedDuration::from_millis(millis.try_into()?);
        let mut jobs = self.worker.hold_jobs().await;
        self.sandbox.keep_webhooks(true);
        let moved = self.step_to(offset, pace, &mut jobs).await;
        self.sandbox.keep_webhooks(false);
        moved
    }

    async fn step_to(
        &self,
        end: SignedDuration,
        pace: Pace,
        jobs: &mut HeldJobs,
    ) -> anyhow::Result<()> {
        loop {
            let next = self.do_what_is_due(jobs).await?;
            let wait = next.duration_since(subgate_clock::now());
            if wait <= REAL_WAIT {
                sleep(wait.try_into().unwrap_or_default()).await;
                continue;
            }
            if pace == Pace::WithSink {
                self.wait_for_sinks().await?;
            }
            let offset = subgate_clock::offset();
            if offset >= end {
                return Ok(());
            }
            // The offset is rounded down, and must not stop just short of what is due.
            let to_next = next.duration_since(Timestamp::now()) + SignedDuration::from_millis(1);
            subgate_clock::set_offset(to_next.clamp(offset, end));
        }
    }

    /// Returns when the next thing is due.
    async fn do_what_is_due(&self, jobs: &mut HeldJobs) -> anyhow::Result<Timestamp> {
        let plan_charge = self.sandbox.charge_due_plans().await?;
        loop {
            // A call makes a webhook, and a webhook makes a look-up.
            self.sandbox.post_due_webhooks().await;
            let task = jobs.run_due().await?;
            let webhook = self.sandbox.next_webhook_at();
            if webhook.is_none_or(|due| due > subgate_clock::now()) {
                return Ok(webhook.into_iter().chain(plan_charge).fold(task, Ord::min));
            }
        }
    }

    /// Waits until each event has been pushed once. A sink that is slow or down is left behind.
    async fn wait_for_sinks(&self) -> Result<(), StoreError> {
        for sink in self.worker.sinks() {
            let give_up_at = Instant::now() + sink.timeout();
            while self.owes_a_first_push(sink).await? && Instant::now() < give_up_at {
                sleep(SINK_POLL).await;
            }
        }
        Ok(())
    }

    async fn owes_a_first_push(&self, sink: &SinkSettings) -> Result<bool, StoreError> {
        let (mut reader, outlet) = (self.worker.store().read().await?, sink.outlet());
        let is_owed = reader.outlet_is_behind(&outlet).await?
            || reader.pushes_due_by(&outlet, Timestamp::MAX).await?.first_attempt.is_some();
        Ok(is_owed && reader.sink_pause(&outlet, self.worker.now()).await?.is_none())
    }
}
