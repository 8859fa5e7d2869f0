//! What a person can do to a subscription without calling its provider.

use super::Book;
use crate::{ActionKind, Actor, ScheduleRefusal, Status, SubscriptionId};

/// A request cannot be released while its create is in flight. Freeing its number would allow a
/// second create.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("its create is still in flight; try again in a few seconds")]
pub struct NotReleasable;

impl Book<'_> {
    /// Stops waiting for an open request, which frees its number. Any other is left as it is.
    pub fn release(&mut self, id: SubscriptionId, actor: Actor) -> Result<(), NotReleasable> {
        match self.record(id).status() {
            Status::Creating => return Err(NotReleasable),
            Status::Unknown if self.resend_deadline(id).is_some() => return Err(NotReleasable),
            Status::Unknown | Status::Pending => {
                let summary = "subgate stopped waiting for it. The provider was not told.";
                self.log(id, ActionKind::Release, actor, summary);
                self.advance_status(id, Status::Abandoned, |_| {});
            }
            _ => {}
        }
        Ok(())
    }

    /// Why it can have no schedule, whatever the terms.
    pub fn may_set_schedule(&self, id: SubscriptionId) -> Result<(), ScheduleRefusal> {
        self.record(id).may_have_schedule()
    }

    pub fn dismiss(&mut self, id: SubscriptionId, actor: Actor) {
        let codes: Vec<_> = self
            .record(id)
            .subscription
            .attention
            .iter()
            .filter(|entry| entry.code.can_be_dismissed())
            .map(|entry| entry.code.as_str())
            .collect();
        if !codes.is_empty() {
            self.log(id, ActionKind::Dismiss, actor, format!("Dismissed: {}.", codes.join(", ")));
            let now = self.now;
            let subscription = &mut self.edit(id).subscription;
            subscription.attention.retain(|entry| !entry.code.can_be_dismissed());
            subscription.updated_at = now;
        }
    }

    /// Removes the customer from a subscription that is not [live](Status::is_live).
    pub fn erase(&mut self, id: SubscriptionId, actor: Actor) {
        self.log(id, ActionKind::Erase, actor, "The customer's details were erased.");
        let record = self.edit(id);
        record.subscription.erase();
        record.workings.fiscal_cart = None;
        record.workings.erased = true;
        record.workings.planned_schedule = None;
        if let Some(attempt) = &mut record.workings.attempt {
            // A hash of a request that is mostly a phone number can be guessed.
            attempt.fingerprint = None;
            attempt.adoptable_until = None;
        }
    }
}
