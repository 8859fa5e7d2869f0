//! The queue of write operations, and the loop that takes them from it in groups.
//!
//! The queue is first in, first out, so no kind of operation can starve another. There is no
//! batching timer: a group is whatever arrived while the writer was busy.
//!
//! The next group gathers while this one syncs, but its rules wait for the writer. Running them
//! earlier would close each group sooner, and the extra commits cost more than the overlap saves.

use std::sync::Arc;
use std::time::Duration;

use subgate_store::{Keys, StoreError};
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::group::{Group, Unparking};
use super::{Transaction, WriteOp};
use crate::worker::WeakWorker;

const MAX_WAITING: usize = 4096;
/// An operation that has waited this long for a transaction fails, and never runs.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A group takes no further operation once it is this large. That bounds a transaction's memory,
/// and how long the next group waits.
const FULL_SIZE: usize = 512;

pub(super) type Answer<T> = Result<(T, Option<Arc<Unparking>>), StoreError>;

/// The sending end of the queue of write operations.
pub(crate) struct Queue(mpsc::Sender<Box<dyn Request>>);

/// An operation of any type, with its caller.
pub(super) trait Request: Send + Sync {
    fn keys<'a>(&'a self, keys: &mut Keys<'a>);

    /// Runs the rule, and keeps its output for [`Self::confirm`].
    fn run(&mut self, tx: &mut Transaction<'_>);

    fn size(&self) -> usize;

    fn is_overdue(&self) -> bool;

    fn confirm(self: Box<Self>, unparking: Option<Arc<Unparking>>);

    fn fail(self: Box<Self>, error: StoreError);
}

struct Queued<Op: WriteOp> {
    op: Op,
    output: Option<Op::Output>,
    caller: oneshot::Sender<Answer<Op::Output>>,
    queued_at: Instant,
}

impl<Op: WriteOp> Request for Queued<Op> {
    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.op.keys(keys);
    }

    fn run(&mut self, tx: &mut Transaction<'_>) {
        self.output = Some(tx.run(&self.op));
    }

    fn size(&self) -> usize {
        self.op.size()
    }

    fn is_overdue(&self) -> bool {
        self.queued_at.elapsed() > LONGEST_WAIT
    }

    fn confirm(self: Box<Self>, unparking: Option<Arc<Unparking>>) {
        let output = self.output.expect("a rule runs before its commit");
        // The caller may have gone.
        _ = self.caller.send(Ok((output, unparking)));
    }

    fn fail(self: Box<Self>, error: StoreError) {
        _ = self.caller.send(Err(error));
    }
}

impl Queue {
    /// Starts the loop, which ends when the queue is dropped.
    pub fn start(worker: WeakWorker) -> Self {
        let (sender, receiver) = mpsc::channel(MAX_WAITING);
        tokio::spawn(run(worker, receiver));
        Self(sender)
    }

    pub(super) async fn submit<Op: WriteOp>(&self, op: Op) -> Answer<Op::Output> {
        let (caller, answer) = oneshot::channel();
        let request = Box::new(Queued { op, output: None, caller, queued_at: Instant::now() });
        self.0.send_timeout(request, LONGEST_WAIT).await.map_err(|_| StoreError::TimedOut)?;
        // There is no answer only while the runtime shuts down.
        answer.await.unwrap_or(Err(StoreError::TimedOut))
    }
}

async fn run(worker: WeakWorker, mut waiting: mpsc::Receiver<Box<dyn Request>>) {
    while let Some(oldest) = waiting.recv().await {
        let Some(worker) = worker.upgrade() else { return };
        // Take the group after the wait for the writer, so that groups grow under load.
        let writer = worker.store().write().await;
        let (mut requests, mut size, mut next) = (Vec::new(), 0, Some(oldest));
        while let Some(request) = next {
            if request.is_overdue() {
                request.fail(StoreError::TimedOut);
            } else {
                size += request.size();
                requests.push(request);
            }
            next = if size < FULL_SIZE { waiting.try_recv().ok() } else { None };
        }
        let mut group = Group::new(worker, requests);
        let prepared = group.prepare(writer).await;
        // While this group syncs, the loop asks for the writer again.
        tokio::spawn(group.finish(prepared));
    }
}
