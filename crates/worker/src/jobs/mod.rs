//! The worker's background jobs. Each is a loop that implements [`Job`], in a file of its own.

mod blocked;
mod calls;
mod charges;
mod command_kinds;
mod command_shares;
pub mod commands;
pub mod deadlines;
pub mod held;
mod leases;
mod lookups;
mod notices;
mod parking;
mod period_backfill;
mod planned_cancels;
mod pushes;
mod refunds;
pub mod relay;
mod renewal;
mod renewals;
pub mod retention;
mod search_backfill;
mod watchdog;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use jiff::Timestamp;
use subgate_broker::BrokerError;
use subgate_domain::{Backoff, elapsed};
use subgate_store::StoreError;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::Worker;

/// The jobs look for due tasks this often. Only a task due sooner needs to wake them.
pub(crate) const TASK_POLL: Duration = Duration::from_secs(1);
const BACKOFF: Backoff =
    Backoff { first: Duration::from_millis(100), longest: Duration::from_secs(3) };

/// Why a step of a job failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum JobError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Broker(#[from] BrokerError),
    #[error("it panicked")]
    Panicked,
}

/// A background loop that alternates [`Self::step`] and [`Self::wait`]. A step that fails is
/// retried after a backoff.
trait Job: Send + Sized + 'static {
    const NAME: &'static str;
    /// Whether [`Worker::hold_jobs`] holds it back, and runs it instead.
    const RUNS_TASKS: bool = false;

    /// Does a bounded amount of work. It is never interrupted.
    fn step(&mut self) -> impl Future<Output = Result<(), JobError>> + Send;

    /// Returns when there may be more work. It is dropped when the worker stops.
    fn wait(&mut self) -> impl Future<Output = ()> + Send;

    fn finish(self) -> impl Future<Output = Result<(), JobError>> + Send {
        async { Ok(()) }
    }
}

pub(crate) async fn start(worker: &Worker, repliers: commands::Repliers) -> Result<(), StoreError> {
    open_outlets(worker).await?;
    run(worker, search_backfill::SearchBackfill::start(worker).await?);
    run(worker, period_backfill::PeriodBackfill::start(worker).await?);
    worker.start_counters();
    run(worker, deadlines::Deadlines::new(worker, TASK_POLL));
    run(worker, blocked::BlockedRenewals(worker.clone()));
    run(worker, parking::ParkedSweeper(worker.clone()));
    run(worker, retention::Pruner::new(worker));
    calls::Calls::of_every_account(worker, TASK_POLL).for_each(|job| run(worker, job));
    for account in worker.charging_accounts() {
        run(worker, renewals::Renewals::new(worker, account, TASK_POLL));
    }
    worker.sinks().iter().for_each(|sink| run(worker, pushes::Pusher::new(worker, sink)));
    if let Some(broker) = worker.broker() {
        run(worker, notices::Notices::new(worker, broker));
        run(worker, commands::Commands::new(worker, broker, repliers));
        run(worker, relay::Relay::new(worker, broker));
        watchdog::start(worker, broker);
    }
    Ok(())
}

/// Creates the outlets. The exchange starts at the oldest stored event, and a new sink at the next
/// event.
async fn open_outlets(worker: &Worker) -> Result<(), StoreError> {
    let mut writer = worker.store().write().await?;
    let (oldest, newest) = writer.event_range().await?;
    if worker.broker().is_some() {
        writer.open_outlet(relay::EXCHANGE, oldest).await?;
    }
    for sink in worker.sinks() {
        writer.open_outlet(&sink.outlet(), newest).await?;
    }
    writer.commit().await
}

impl Worker {
    async fn is_behind(&self, outlet: &str) -> Result<bool, StoreError> {
        self.store().read().await?.outlet_is_behind(outlet).await
    }
}

fn run<J: Job>(worker: &Worker, mut job: J) {
    let (stopping, gate) = (worker.stopping().clone(), Arc::clone(worker.task_gate()));
    worker.spawn(async move {
        let mut failures: u32 = 0;
        while !stopping.is_cancelled() {
            let pass = if J::RUNS_TASKS { Some(gate.read().await) } else { None };
            let stepped = AssertUnwindSafe(job.step()).catch_unwind().await;
            drop(pass);
            if let Err(error) = stepped.unwrap_or(Err(JobError::Panicked)) {
                // Log only the 1st, 2nd, 4th, 8th… failure.
                if (failures + 1).is_power_of_two() {
                    tracing::warn!(job = J::NAME, %error, failures = failures + 1, "a job is failing, and will try again");
                }
                metrics::counter!("subgate_job_failures_total", "job_name" => J::NAME).increment(1);
                stopping.run_until_cancelled(sleep(BACKOFF.wait(failures))).await;
                failures = failures.saturating_add(1).min(u32::MAX - 1);
                continue;
            }
            if std::mem::take(&mut failures) > 0 {
                tracing::info!(job = J::NAME, "a job has recovered");
            }
            stopping.run_until_cancelled(job.wait()).await;
        }
        if let Err(error) = job.finish().await {
            tracing::warn!(job = J::NAME, %error, "a job could not record its last work, which will be done again");
        }
    });
}

/// Sleeps until `due` or a `wakeup`. It also returns at the poll interval, to find work that other
/// processes have stored.
async fn wait_for_work(wakeup: &mut watch::Receiver<()>, now: Timestamp, due: Option<Timestamp>) {
    let wait = due.map_or(TASK_POLL, |due| elapsed(now, due).min(TASK_POLL));
    if !wait.is_zero() {
        let _ = timeout(wait, wakeup.changed()).await;
    }
}
