//! The write path. Operations wait in one queue, and those that wait together share a transaction.
//!
//! To add an operation, implement [`WriteOp`] and pass it to [`Worker::write`]. The `queue` module
//! gathers operations into groups. The `group` module loads a group's keys with one statement, runs
//! its rules in memory, commits, and only then answers.

mod audited;
mod group;
mod queue;
mod stopwatch;

use subgate_domain::{Book, Record, Subscription, SubscriptionId};
use subgate_providers::CallLog;
use subgate_store::{Batch, Keys, StoreError};

pub(crate) use group::{skipped_periods_total, transitions_total};
pub(crate) use queue::Queue;
pub(crate) use stopwatch::Stopwatch;

use self::audited::Audited;
use crate::calls::AfterCalls;
use crate::{Audit, Worker};

/// A write operation: the rows that it needs, and the rule that changes them.
pub(crate) trait WriteOp: Send + Sync + 'static {
    type Output: Send + Sync;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>);

    /// Makes the change, with no I/O. It may see other operations' rows and changes. It runs again
    /// if another operation fails the transaction, so it must change nothing but `tx`.
    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output;

    /// About how many rows it writes, where that can be many.
    fn size(&self) -> usize {
        1
    }
}

/// What a group of operations has loaded and changed so far.
pub(crate) struct Transaction<'w> {
    /// Subscriptions, payments, their events, and the tasks that they schedule.
    pub book: Book<'w>,
    /// Deliveries, tasks and pushes.
    pub rows: Batch,
    /// Started before the book's times were read, so it never shows less than has passed since.
    pub stopwatch: Stopwatch,
}

impl<'w> Transaction<'w> {
    fn new(mut book: Book<'w>, mut rows: Batch, stopwatch: Stopwatch) -> Self {
        rows.store_time.into_iter().for_each(|time| book.set_store_time(time));
        book.load(std::mem::take(&mut rows.records));
        book.load_payments(std::mem::take(&mut rows.payments));
        book.load_charging(std::mem::take(&mut rows.charging));
        Self { book, rows, stopwatch }
    }

    /// In a debug build, the rule may look only for the rows that its own keys name.
    fn run<Op: WriteOp>(&mut self, op: &Op) -> Op::Output {
        if cfg!(debug_assertions) {
            let mut keys = Keys::default();
            op.keys(&mut keys);
            self.book.declare(keys.rows());
        }
        op.rule(self)
    }

    /// As it stands now. `None` if there is no such subscription.
    pub fn subscription(&mut self, id: SubscriptionId) -> Option<Subscription> {
        self.book.revised(id).cloned()
    }
}

/// A rule that needs only one subscription.
struct Update<Rule>(SubscriptionId, Rule);

impl<Rule, T: Send + Sync> WriteOp for Update<Rule>
where
    Rule: Fn(&mut Book<'_>) -> T + Send + Sync + 'static,
{
    type Output = Option<(T, Subscription)>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.0);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        tx.book.get(self.0)?;
        Some((self.1(&mut tx.book), tx.subscription(self.0)?))
    }
}

/// A rule that needs nothing loaded.
struct Change<Rule>(Rule);

impl<Rule: Fn(&mut Transaction<'_>) + Send + Sync + 'static> WriteOp for Change<Rule> {
    type Output = ();

    fn keys<'a>(&'a self, _: &mut Keys<'a>) {}

    fn rule(&self, tx: &mut Transaction<'_>) {
        self.0(tx);
    }
}

impl Worker {
    /// Returns after the commit, and after applying the parked deliveries that were waiting for
    /// it. Once queued, the operation runs even if this future is dropped.
    pub(crate) async fn write<Op: WriteOp>(&self, op: Op) -> Result<Op::Output, StoreError> {
        let (output, unparking) = self.submit(op).await?;
        if let Some(unparking) = unparking {
            unparking.run(self).await;
        }
        Ok(output)
    }

    /// As [`Self::write`], for an operation that cannot end a create.
    pub(crate) async fn write_without_unparking<Op: WriteOp>(
        &self,
        op: Op,
    ) -> Result<Op::Output, StoreError> {
        Ok(self.submit(op).await?.0)
    }

    async fn submit<Op: WriteOp>(&self, op: Op) -> queue::Answer<Op::Output> {
        let (audit, log) = (Audit::current(), CallLog::current());
        let calls = log.as_ref().map(CallLog::take_unsaved).unwrap_or_default();
        let op = AfterCalls { op: Audited { op, audit: audit.clone() }, calls: calls.clone() };
        let submitted = self.queue().submit(op).await;
        if let Some(log) = log.filter(|_| submitted.is_err()) {
            log.put_back(calls);
        }
        let (result, unparking) = submitted?;
        let (output, has_entry) = result?;
        audit.iter().filter(|_| has_entry).for_each(Audit::mark_done);
        Ok((output, unparking))
    }

    /// Runs `rule` with one subscription loaded, and returns that as the rule left it. `None` if
    /// there is no such subscription.
    pub(crate) async fn update<T: Send + Sync>(
        &self,
        id: SubscriptionId,
        rule: impl Fn(&mut Book<'_>) -> T + Send + Sync + 'static,
    ) -> Result<Option<(T, Subscription)>, StoreError> {
        self.write(Update(id, rule)).await
    }

    /// Runs a rule that needs nothing loaded.
    pub(crate) async fn change(
        &self,
        rule: impl Fn(&mut Transaction<'_>) + Send + Sync + 'static,
    ) -> Result<(), StoreError> {
        self.write_without_unparking(Change(rule)).await
    }

    /// What the operation would return now. Nothing is written, and no writer is waited for.
    pub(crate) async fn dry_run<Op: WriteOp>(&self, op: &Op) -> Result<Op::Output, StoreError> {
        let (mut keys, now) = (Keys::default(), self.now());
        op.keys(&mut keys);
        let rows = self.store().read().await?.load(&keys, now).await?;
        Ok(Transaction::new(Book::new(self.rulebook(), now), rows, Stopwatch::start()).run(op))
    }

    pub(crate) async fn record(&self, id: SubscriptionId) -> Result<Option<Record>, StoreError> {
        self.store().read().await?.record(id).await
    }

    pub async fn subscription(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<Subscription>, StoreError> {
        Ok(self.record(id).await?.map(|record| record.subscription))
    }
}
