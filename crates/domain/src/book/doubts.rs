//! What goes into `attention`, and the words that tell the operator what to do.

use super::Book;
use crate::{Attention, AttentionCode, EventType, ProviderId, SubscriptionId};

pub(super) enum Doubt {
    ConflictingReports,
    Revived,
    ProviderDisagrees,
    CreateUnanswered,
    CancelUnanswered,
    IdTaken { from: SubscriptionId },
    IdLost { provider_id: ProviderId, to: SubscriptionId },
    LookupFailed { cause: String },
    CancelMissed { hit: SubscriptionId },
}

impl Doubt {
    fn code(&self) -> AttentionCode {
        match self {
            Self::ConflictingReports => AttentionCode::ConflictingReports,
            Self::Revived => AttentionCode::Revived,
            Self::ProviderDisagrees => AttentionCode::ProviderDisagrees,
            Self::CreateUnanswered | Self::CancelUnanswered => AttentionCode::OutcomeUnknown,
            Self::IdTaken { .. } | Self::IdLost { .. } => AttentionCode::IdReused,
            Self::LookupFailed { .. } => AttentionCode::LookupFailed,
            Self::CancelMissed { .. } => AttentionCode::CancelMissed,
        }
    }

    fn message(&self) -> String {
        match self {
            Self::ConflictingReports => "The provider reported this subscription both as \
                authorised and as failed or denied. Confirm its status with the provider before \
                you charge."
                .into(),
            Self::Revived => "The customer approved this request after we had stopped waiting for \
                it. If they have another subscription by now, cancel one, or they may be billed \
                twice."
                .into(),
            Self::ProviderDisagrees => "We have this subscription as ended, but the provider says \
                that it is active. Cancel it with the provider if it should have ended."
                .into(),
            Self::CreateUnanswered => "The create may have reached the provider, but no usable \
                answer came. Look for it in the provider's records, and if it is not there, \
                release it and dismiss this."
                .into(),
            Self::CancelUnanswered => "The cancel may have reached the provider, but no usable \
                answer came. Ask the provider whether it has stopped, and cancel again if not."
                .into(),
            Self::IdTaken { from } => format!(
                "The provider gave this subscription the id that {from} had. Ask the provider \
                 whether they are the same one."
            ),
            Self::IdLost { provider_id, to } => format!(
                "The provider gave this subscription's id, {provider_id}, to {to}, which gets its \
                 notices from now on. Ask the provider whether they are the same one."
            ),
            Self::LookupFailed { cause } => format!(
                "Asking the provider for the status keeps failing: {cause}. Check the account's \
                 settings and the provider's records, then refresh."
            ),
            Self::CancelMissed { hit } => format!(
                "The provider answered this cancel by cancelling {hit}. Check both with the \
                 provider, and cancel again if this one should end too."
            ),
        }
    }
}

impl Book<'_> {
    /// Adds the doubt for the next event to carry. False if its code is there already.
    pub(super) fn note(&mut self, id: SubscriptionId, doubt: &Doubt) -> bool {
        let new = !self.doubts(id, doubt.code());
        if new {
            let entry = Attention { code: doubt.code(), message: doubt.message() };
            self.edit(id).subscription.attention.push(entry);
        }
        new
    }

    /// Adds the doubt with an event of its own.
    pub(super) fn raise(&mut self, id: SubscriptionId, doubt: &Doubt) {
        if self.note(id, doubt) {
            self.announce(id, EventType::Conflict, self.record(id).status());
        }
    }

    pub(super) fn settle_doubt(&mut self, id: SubscriptionId, code: AttentionCode) {
        if self.doubts(id, code) {
            self.edit(id).subscription.attention.retain(|entry| entry.code != code);
        }
    }

    pub(super) fn doubts(&self, id: SubscriptionId, code: AttentionCode) -> bool {
        self.record(id).subscription.attention.iter().any(|entry| entry.code == code)
    }
}
