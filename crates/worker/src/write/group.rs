//! Operations that share one transaction.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use metrics::{Counter, counter};
use subgate_domain::{AccountName, Book, Changes, Event, EventType, Status, after};
use subgate_store::{Keys, StoreError, Writer};
use tokio::sync::OnceCell;

use super::queue::Request;
use super::{Stopwatch, Transaction};
use crate::Worker;
use crate::charge_metrics::{payments_total, refunds_total};
use crate::jobs::TASK_POLL;

/// The operations that run in one transaction.
pub(super) struct Group {
    worker: Worker,
    requests: Vec<Box<dyn Request>>,
}

/// A transaction whose rules have run, and that has only its commit left.
pub(super) struct Prepared {
    writer: Writer,
    changes: Changes,
    any_parked: bool,
    /// Started when the write lock was taken.
    stopwatch: Stopwatch,
    loaded_after: Duration,
}

/// What is left to do after a commit.
struct Effects {
    /// Each is increased by one.
    counters: Vec<Counter>,
    unparking: Option<Arc<Unparking>>,
    first_task_due: Option<Timestamp>,
}

/// Accounts whose parked deliveries may be ready after a commit. The group's callers share it.
pub(super) struct Unparking {
    accounts: BTreeSet<AccountName>,
    done: OnceCell<()>,
}

impl Group {
    pub fn new(worker: Worker, requests: Vec<Box<dyn Request>>) -> Self {
        Self { worker, requests }
    }

    pub async fn prepare(
        &mut self,
        writer: Result<Writer, StoreError>,
    ) -> Result<Prepared, StoreError> {
        let mut writer = writer?;
        // Read the clock after taking the write lock, so that times follow the order of commits.
        let (stopwatch, now) = (Stopwatch::start(), self.worker.now());
        let (keys, order) = self.keys();
        let rows = writer.load(&keys, now).await?;
        let loaded_after = stopwatch.elapsed();
        let run_rules = || {
            let mut tx = Transaction::new(Book::new(self.worker.rulebook(), now), rows, stopwatch);
            order.into_iter().for_each(|index| self.requests[index].run(&mut tx));
            let (changes, any_parked) = (tx.book.close(), tx.rows.deliveries.any_parked());
            writer.stage(tx.rows, &changes);
            Prepared { writer, changes, any_parked, stopwatch, loaded_after }
        };
        // A rule panics on an unexpected record. That must not fail the other operations.
        catch_unwind(AssertUnwindSafe(run_rules)).map_err(|_| StoreError::Corrupt("record"))
    }

    /// The keys of all operations, and the order in which their rules run.
    ///
    /// Of an account's creates in flight, only the oldest and the newest are loaded, and they
    /// represent the rest. So the rules that need them run first, before another rule can end them.
    fn keys(&self) -> (Keys<'_>, Vec<usize>) {
        let (mut keys, mut in_flight_on) = (Keys::default(), BTreeSet::new());
        let (mut first, mut rest) = (Vec::new(), Vec::new());
        for (index, request) in self.requests.iter().enumerate() {
            request.keys(&mut keys);
            if keys.records.in_flight_on.is_empty() { &mut rest } else { &mut first }.push(index);
            in_flight_on.append(&mut keys.records.in_flight_on);
        }
        keys.records.in_flight_on = in_flight_on;
        first.append(&mut rest);
        (keys, first)
    }

    /// Commits, and answers every caller. If the store refuses the group's data, each half is
    /// retried separately, until only the operations at fault fail.
    pub async fn finish(self, prepared: Result<Prepared, StoreError>) {
        let mut halves = self.commit(prepared).await;
        while let Some(mut half) = halves.pop() {
            let writer = half.worker.store().write().await;
            let prepared = half.prepare(writer).await;
            if let Some(error) = prepared.as_ref().err().filter(|error| error.is_transient()) {
                halves.drain(..).for_each(|other| other.fail(error));
            }
            halves.extend(half.commit(prepared).await);
        }
    }

    /// Returns the halves that are still to be tried, the later one first.
    async fn commit(mut self, prepared: Result<Prepared, StoreError>) -> Vec<Self> {
        let committed = async {
            let Prepared { writer, changes, any_parked, stopwatch, loaded_after } = prepared?;
            let staged_after = stopwatch.elapsed();
            // The database is at work by the time that the changes are read and freed.
            let effects = async move { Effects::of(changes, any_parked) };
            let (committed, effects) = tokio::join!(biased; writer.commit(), effects);
            tracing::trace!(
                size = self.requests.iter().map(|request| request.size()).sum::<usize>(),
                load_us = loaded_after.as_micros(),
                rules_us = staged_after.saturating_sub(loaded_after).as_micros(),
                commit_us = stopwatch.elapsed().saturating_sub(staged_after).as_micros(),
                "transaction",
            );
            committed.map(|()| effects)
        };
        match committed.await {
            Ok(effects) => self.confirm(effects),
            Err(error) if error.is_transient() || self.requests.len() <= 1 => self.fail(&error),
            Err(_) => {
                let later = self.requests.split_off(self.requests.len() / 2);
                return vec![Self::new(self.worker.clone(), later), self];
            }
        }
        Vec::new()
    }

    fn confirm(self, Effects { counters, unparking, first_task_due }: Effects) {
        let Self { worker, requests } = self;
        counter!("subgate_write_transactions_total").increment(1);
        counter!("subgate_write_operations_total").increment(requests.len() as u64);
        counters.iter().for_each(|counter| counter.increment(1));
        requests.into_iter().for_each(|request| request.confirm(unparking.clone()));
        if first_task_due.is_some_and(|due_at| due_at <= after(worker.now(), TASK_POLL)) {
            worker.tasks_due().send_replace(());
        }
    }

    fn fail(self, error: &StoreError) {
        self.requests.into_iter().for_each(|request| request.fail(error.clone()));
    }
}

impl Effects {
    fn of(changes: Changes, any_parked: bool) -> Self {
        let Changes { events, tasks, landed: accounts, refund_statuses, .. } = changes;
        let refunds =
            refund_statuses.iter().map(|(account, by, to)| refunds_total(account, *by, *to));
        let unparking = (any_parked && !accounts.is_empty())
            .then(|| Arc::new(Unparking { accounts, done: OnceCell::new() }));
        Self {
            counters: events.iter().filter_map(counter_of).chain(refunds).collect(),
            unparking,
            first_task_due: tasks.iter().filter_map(|task| task.due_at).min(),
        }
    }
}

impl Unparking {
    pub async fn run(&self, worker: &Worker) {
        let unpark = || async {
            for account in &self.accounts {
                // The sweep finds them within seconds, so a failure here loses nothing.
                if let Err(error) = worker.unpark(Some(account)).await {
                    tracing::warn!(%account, %error, "parked deliveries must wait for the next sweep");
                }
            }
        };
        self.done.get_or_init(unpark).await;
    }
}

fn counter_of(Event { kind, data, .. }: &Event) -> Option<Counter> {
    let account = data.subscription.as_ref().map(|subscription| &subscription.account);
    match *kind {
        EventType::Subscription(status) => Some(transitions_total(account?, status)),
        EventType::ScheduleSkipped => Some(skipped_periods_total(account?)),
        EventType::Payment(status) => {
            data.payment.as_ref().map(|it| payments_total(&it.account, it.origin, status))
        }
        _ => None,
    }
}

pub(crate) fn transitions_total(account: &AccountName, status: Status) -> Counter {
    counter!("subgate_transitions_total", "account" => account.shared(), "status" => status.as_str())
}

pub(crate) fn skipped_periods_total(account: &AccountName) -> Counter {
    counter!("subgate_skipped_periods_total", "account" => account.shared())
}
