//! A subscription's `revision`. It is found by comparison, so no rule has to remember to raise it.

use super::Book;
use crate::{Subscription, SubscriptionId};

impl Book<'_> {
    /// The subscription as an event or an answer shows it. Its revision is raised if it has changed
    /// since it was last shown. `None` if it is not loaded.
    pub fn revised(&mut self, id: SubscriptionId) -> Option<&Subscription> {
        let subscription = &mut self.entries.get_mut(&id)?.record.subscription;
        if self.unrevised.remove(&id).is_some_and(|before| before.as_deref() != Some(subscription))
        {
            subscription.revision = subscription.revision.saturating_add(1);
        }
        Some(subscription)
    }

    pub fn revise_all(&mut self) {
        while let Some(id) = self.unrevised.keys().next().copied() {
            self.revised(id).expect("only a loaded record is edited");
        }
    }
}
