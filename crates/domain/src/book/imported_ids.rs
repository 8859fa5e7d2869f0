//! Provider ids that version 0.2.0 imported as the file spelt them, such as `0001001`.

use super::Book;
use super::attention::AttentionReason;
use crate::schedule::PausedBy;
use crate::{ActionKind, Actor, EventType, ProviderId, SubscriptionId};

impl Book<'_> {
    /// Gives the subscription the provider's own spelling of its id. If another has that id, both
    /// stay, and a person is told. That other one must be loaded.
    pub fn respell_provider_id(&mut self, id: SubscriptionId, spelt: ProviderId) {
        let account = self.account(id);
        if let Some(twin) = self.find(&account, &spelt) {
            return self.flag_twin(id, twin);
        }
        let Some(old) = self.edit(id).subscription.provider_id.replace(spelt.clone()) else {
            return;
        };
        let summary = format!("Its imported provider id {old} was corrected to {spelt}.");
        self.by_provider_id.remove(&(account.clone(), old));
        self.by_provider_id.insert((account, spelt), id);
        self.log(id, ActionKind::Import, Actor::System, summary);
        self.announce(id, EventType::SubscriptionUpdated, self.record(id).status());
    }

    /// The twin has had the webhooks. If the customer has left, the schedule must not go on.
    fn flag_twin(&mut self, id: SubscriptionId, twin: SubscriptionId) {
        self.raise_attention(id, &AttentionReason::ImportedTwice { twin });
        let (state, other) = (self.record(id).workings.schedule.as_deref(), self.record(twin));
        let has_left = other.real_status().is_ended() || other.subscription.stopped_at.is_some();
        if has_left && state.is_some_and(|state| state.renews()) {
            self.add_attention(id, &AttentionReason::PausedForTwin { twin });
            let events = self.change_schedule(id, |state, _, _| _ = state.pause(PausedBy::Subgate));
            self.announce_schedule(events);
        }
    }
}
