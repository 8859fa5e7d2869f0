//! Gathers the deliveries that are waiting into batches, for the intake or else for the spool.

use std::sync::Arc;
use std::time::Duration;

use subgate_domain::Delivery;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, timeout, timeout_at};

use crate::batch::{self, Batch, Waiter};
use crate::budget::Share;
use crate::health::Health;
use crate::intake::{Lane, Lanes, Trouble};
use crate::rejection::Rejection;

/// Leaves as long again for the spool's commit, within the two seconds that we promise.
pub(crate) const WAIT_BEFORE_SPOOLING: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

struct Ticket {
    delivery: Delivery,
    waiter: Waiter,
    queued_at: Instant,
}

/// Each ticket holds a [`Share`], which is what bounds this channel and the spool's.
pub(crate) struct Queue(UnboundedSender<Ticket>);

impl Queue {
    /// The queue, and the work of emptying it.
    pub fn new(
        lanes: Lanes,
        health: Arc<Health>,
        spool: Option<UnboundedSender<Batch>>,
    ) -> (Self, impl Future<Output = ()>) {
        let (queue, tickets) = mpsc::unbounded_channel();
        (Self(queue), Arc::new(Dispatcher { lanes, health, spool }).run(tickets))
    }

    pub async fn keep(&self, delivery: Delivery, share: Share) -> Result<(), Rejection> {
        let (waiter, answer) = Waiter::new(share);
        let ticket = Ticket { delivery, waiter, queued_at: Instant::now() };
        self.0.send(ticket).map_err(|_| Rejection::NotKept)?;
        timeout(LONGEST_WAIT, answer).await.ok().and_then(Result::ok).ok_or(Rejection::NotKept)
    }
}

struct Dispatcher {
    lanes: Lanes,
    health: Arc<Health>,
    spool: Option<UnboundedSender<Batch>>,
}

impl Dispatcher {
    async fn run(self: Arc<Self>, mut tickets: UnboundedReceiver<Ticket>) {
        let patience = if self.spool.is_some() { WAIT_BEFORE_SPOOLING } else { LONGEST_WAIT };
        while let Some(oldest) = tickets.recv().await {
            let deadline = oldest.queued_at + patience;
            // The batch is gathered after the wait for a lane, which is what fills it under load.
            let lane = self.lane(deadline).await;
            let batch = gather(oldest, &mut tickets);
            match lane {
                Some(lane) => drop(tokio::spawn(Arc::clone(&self).send(lane, batch, deadline))),
                None => self.divert(batch),
            }
        }
    }

    async fn lane(&self, deadline: Instant) -> Option<Lane> {
        if self.avoids_intake() {
            return None;
        }
        let lane = self.attempt(deadline, self.lanes.next_free()).await;
        // The lane may have come free because its last batch failed.
        lane.filter(|_| !self.avoids_intake())
    }

    /// With no spool, the intake is the only hope and is always tried.
    fn avoids_intake(&self) -> bool {
        self.spool.is_some() && !(self.health.is_sound() && self.lanes.are_reachable())
    }

    async fn send(self: Arc<Self>, lane: Lane, batch: Batch, deadline: Instant) {
        if self.attempt(deadline, lane.keep(Arc::clone(&batch.deliveries))).await.is_none() {
            return self.divert(batch);
        }
        batch.waiters.into_iter().for_each(Waiter::confirm);
        // Where there is a spool, its drainer is the judge of recovery.
        if self.spool.is_none() {
            self.health.recover_if_calm();
        }
    }

    async fn attempt<T>(
        &self,
        deadline: Instant,
        step: impl Future<Output = Result<T, Trouble>>,
    ) -> Option<T> {
        let outcome = timeout_at(deadline, step).await.unwrap_or(Err(Trouble::Slow));
        outcome.inspect_err(|trouble| self.health.suffer(trouble)).ok()
    }

    /// A batch that no spool takes is dropped, and so answered 503.
    fn divert(&self, batch: Batch) {
        if let Some(spool) = &self.spool {
            spool.send(batch).ok();
        }
    }
}

fn gather(oldest: Ticket, tickets: &mut UnboundedReceiver<Ticket>) -> Batch {
    let expected = (1 + tickets.len()).min(batch::MAX_DELIVERIES);
    let (mut deliveries, mut waiters) =
        (Vec::with_capacity(expected), Vec::with_capacity(expected));
    let (mut next, mut bytes) = (Some(oldest), 0);
    while let Some(ticket) = next {
        bytes += ticket.delivery.body.len();
        deliveries.push(ticket.delivery);
        waiters.push(ticket.waiter);
        let full = deliveries.len() == batch::MAX_DELIVERIES || bytes >= batch::FULL_BYTES;
        next = if full { None } else { tickets.try_recv().ok() };
    }
    Batch { deliveries: deliveries.into(), waiters }
}
