//! The entries of `attention`: their reasons, and the messages that tell the operator what to do.

use jiff::civil::Date;

use super::Book;
use crate::{
    Amount, Attention, AttentionCode, BillingPeriod, EventType, ProviderId, RefundId, StallCause,
    Status, SubscriptionId,
};

const NOT_TRIED: &str = "no worker started it in the charging hours. Check that the account still \
    has a charges section, and that charges.max_per_second is high enough";

/// Why a subscription or a payment needs attention.
pub(super) enum AttentionReason {
    ConflictingReports,
    Revived,
    ProviderDisagrees,
    CreateUnanswered,
    CancelUnanswered,
    IdTaken { from: SubscriptionId },
    IdLost { provider_id: ProviderId, to: SubscriptionId },
    LookupFailed { cause: String },
    CancelMissed { hit: SubscriptionId },
    CancelFailed { cause: String },
    CustomerMismatch,
    TriggerDisputed { triggered: Status, reported: Status },
    UnknownStatus { word: String },
    PaymentDisputed,
    PaidTwice { first_day: Date },
    ChargeUnsettled,
    AmountMismatch { reported: String },
    AuthorizationUnanswered,
    ClaimUnconfirmed { said: &'static str },
    InactiveAtProvider,
    RenewalBlocked { due_on: Date, cause: Option<StallCause> },
    PeriodSkipped(BillingPeriod),
    PausedAfterRestore,
    PausedForCheck,
    PausedForTwin { twin: SubscriptionId },
    ImportedTwice { twin: SubscriptionId },
    DuplicateSchedule { other: SubscriptionId },
    RefundUnsettled(RefundId),
    RefundFailed(RefundId),
    RefundReversed { refund: ProviderId, word: String },
    RefundWithoutAmount(ProviderId),
    RefundAmountMismatch { refund: RefundId, asked: Amount },
}

impl AttentionReason {
    pub(super) fn entry(&self) -> Attention {
        Attention { code: self.code(), message: self.message() }
    }

    pub(super) fn code(&self) -> AttentionCode {
        match self {
            Self::ConflictingReports | Self::RefundReversed { .. } => {
                AttentionCode::ConflictingReports
            }
            Self::Revived => AttentionCode::Revived,
            Self::ProviderDisagrees
            | Self::TriggerDisputed { .. }
            | Self::PaymentDisputed
            | Self::ClaimUnconfirmed { .. }
            | Self::InactiveAtProvider => AttentionCode::ProviderDisagrees,
            Self::AmountMismatch { .. }
            | Self::RefundWithoutAmount(_)
            | Self::RefundAmountMismatch { .. } => AttentionCode::AmountMismatch,
            Self::CreateUnanswered
            | Self::CancelUnanswered
            | Self::ChargeUnsettled
            | Self::AuthorizationUnanswered => AttentionCode::OutcomeUnknown,
            Self::IdTaken { .. } | Self::IdLost { .. } | Self::ImportedTwice { .. } => {
                AttentionCode::IdReused
            }
            Self::LookupFailed { .. } => AttentionCode::LookupFailed,
            Self::CancelMissed { .. } => AttentionCode::CancelMissed,
            Self::CancelFailed { .. } => AttentionCode::CancelFailed,
            Self::PaidTwice { .. } => AttentionCode::PaidTwice,
            Self::CustomerMismatch => AttentionCode::CustomerMismatch,
            Self::UnknownStatus { .. } => AttentionCode::UnknownStatus,
            Self::RenewalBlocked { .. } => AttentionCode::RenewalBlocked,
            Self::PeriodSkipped(_) => AttentionCode::PeriodSkipped,
            Self::PausedAfterRestore | Self::PausedForCheck | Self::PausedForTwin { .. } => {
                AttentionCode::SchedulePaused
            }
            Self::DuplicateSchedule { .. } => AttentionCode::DuplicateSchedule,
            Self::RefundUnsettled(_) => AttentionCode::RefundUnsettled,
            Self::RefundFailed(_) => AttentionCode::RefundFailed,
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
            Self::CancelFailed { cause } => format!(
                "The day of its planned cancel has come, and {cause}. subgate will not charge it \
                 again, but a provider that charges by itself will. Cancel it, here or at the \
                 provider."
            ),
            Self::CustomerMismatch => "A webhook about this subscription named another phone \
                number, and was applied. The provider cancels by number, so check with the \
                provider whose subscription this is before you cancel it."
                .into(),
            Self::TriggerDisputed { triggered, reported } => format!(
                "A trigger made this subscription {triggered}, but the provider says that it is \
                 {reported}. Trust the provider, and cancel it if it should end."
            ),
            Self::UnknownStatus { word } => format!(
                "The provider answered with the status {word}, which subgate does not know. Ask \
                 the provider what it means, and do not rely on the status shown here."
            ),
            Self::PaidTwice { first_day } => format!(
                "This payment is for the period that starts on {first_day}, and some of those days \
                were paid or free already. Refund one of the payments."
            ),
            Self::PaymentDisputed => "The provider reported this payment as paid, and now says \
                that it failed. Check in the provider's records whether you have the money, and \
                correct the payment if you do not."
                .into(),
            Self::ChargeUnsettled => "The customer may have been debited, but the provider has \
                not said so. Look for this payment's provider_id in the provider's records, then \
                resolve it. Until then, do not charge again with a new key."
                .into(),
            Self::AmountMismatch { reported } => format!(
                "The provider reported {reported}, which is not what subgate asked for. Check in \
                 the provider's records what the customer paid."
            ),
            Self::AuthorizationUnanswered => "The authorisation got no usable answer, so subgate \
                sent no capture. The money may be reserved, but it was not taken, even if the \
                provider shows the authorisation as approved. Resolve this payment as failed."
                .into(),
            Self::ClaimUnconfirmed { said } => format!(
                "A signed webhook reported this payment as {said}, and the provider's status query \
                 still does not. Look for its provider_id in the provider's records, then resolve \
                 it."
            ),
            Self::InactiveAtProvider => "We have this subscription as active, but the provider \
                refused a charge because it is not. Ask the provider, and cancel or stop it if the \
                customer has left."
                .into(),
            Self::RenewalBlocked { due_on, cause } => format!(
                "A renewal has been due since {due_on}, and has not been made: {}. This entry ends \
                 by itself, and cannot be dismissed.",
                cause.as_ref().map_or(NOT_TRIED.to_owned(), ToString::to_string),
            ),
            Self::PeriodSkipped(BillingPeriod { first_day, last_day }) => format!(
                "The period from {first_day} to {last_day} was not charged in time, and was \
                 skipped. Until it is over, retry the schedule to collect it. After that, make a \
                 one-off charge if you want the money, and dismiss this."
            ),
            Self::PausedAfterRestore => "The schedule started paused, because it may have been \
                charged before the database was restored. If the provider's records show its first \
                period as paid, set it again from the next period. Then resume it."
                .into(),
            Self::PausedForCheck => "The schedule started paused, because the subscription was \
                approved after it had been given up or reported as failed. Nothing is charged until \
                you resume it. If the customer has subscribed again, end it instead."
                .into(),
            Self::ImportedTwice { twin } => format!(
                "This subscription was imported with another spelling of the provider id of {twin}, \
                 which gets its webhooks. Stop this one, and give that one the schedule if it needs it."
            ),
            Self::PausedForTwin { twin } => format!(
                "The schedule was paused, because {twin} is the same subscription at the provider, \
                 and has ended or is stopped. End the schedule."
            ),
            Self::DuplicateSchedule { other } => format!(
                "{other} has a schedule for the same phone number, so the customer may be debited \
                 twice in each period. End one of the two schedules, or dismiss this if both are \
                 wanted."
            ),
            Self::RefundUnsettled(refund) => format!(
                "The provider has not said whether it made the refund {refund}. Look in its \
                 records, then correct this payment and give the refunded amount that they show. \
                 Until then, subgate makes no other refund of it."
            ),
            Self::RefundFailed(refund) => format!(
                "The refund {refund} failed, so the customer does not have that money. Refund it \
                 again with a new key, or return it in another way and correct this payment."
            ),
            Self::RefundReversed { refund, word } => format!(
                "The provider reported the refund {refund} as completed, and now says {word}. \
                 Check in its records whether the customer has the money. If not, correct this \
                 payment to succeeded, and refund it again."
            ),
            Self::RefundWithoutAmount(refund) => format!(
                "The provider completed the refund {refund} and gave no amount, so \
                 refunded_amount may be wrong. Find the amount in the provider's records, and \
                 correct this payment with the total of its refunds."
            ),
            Self::RefundAmountMismatch { refund, asked } => format!(
                "subgate asked for a refund of {asked}, and the provider reported another amount, \
                 which {refund} now has. Check in the provider's records what the customer got."
            ),
        }
    }
}

impl Book<'_> {
    /// Adds an `attention` entry, which the next event carries. False if its code is there already.
    pub(super) fn add_attention(&mut self, id: SubscriptionId, reason: &AttentionReason) -> bool {
        let new = !self.has_attention(id, reason.code());
        if new {
            self.edit(id).subscription.attention.push(reason.entry());
        }
        new
    }

    /// Adds an `attention` entry, and writes a `subscription.conflict` event for it.
    pub(super) fn raise_attention(&mut self, id: SubscriptionId, reason: &AttentionReason) {
        if self.add_attention(id, reason) {
            self.announce(id, EventType::Conflict, self.record(id).status());
        }
    }

    /// As [`Self::raise_attention`]. An entry that is there already gets the new message.
    pub(super) fn renew_attention(&mut self, id: SubscriptionId, reason: &AttentionReason) {
        self.raise_attention(id, reason);
        let new = reason.entry();
        if !self.record(id).subscription.attention.contains(&new) {
            let entries = self.edit(id).subscription.attention.iter_mut();
            entries.filter(|old| old.code == new.code).for_each(|old| old.clone_from(&new));
        }
    }

    pub(super) fn clear_attention(&mut self, id: SubscriptionId, code: AttentionCode) {
        if self.has_attention(id, code) {
            self.edit(id).subscription.attention.retain(|entry| entry.code != code);
        }
    }

    pub(super) fn has_attention(&self, id: SubscriptionId, code: AttentionCode) -> bool {
        self.record(id).subscription.attention.iter().any(|entry| entry.code == code)
    }
}
