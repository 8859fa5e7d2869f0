//! Durable work that is due later.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    AccountName, ChargeWorkings, DeliveryId, Payment, PaymentId, ProviderId, SubscriptionId,
};

/// A change to the task queue: some work, and when it is due.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Task {
    pub account: AccountName,
    pub work: Work,
    /// `None` withdraws the task.
    pub due_at: Option<Timestamp>,
}

/// What a task does.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    /// Stop waiting for whatever the subscription waits for. It makes no call.
    Deadline { subscription: SubscriptionId },
    /// Send an `unknown` create again.
    Resend { subscription: SubscriptionId },
    /// Ask for the status, in case a webhook was lost.
    Poll { subscription: SubscriptionId },
    /// The daily poll of an active subscription, which is never urgent.
    Review { subscription: SubscriptionId },
    /// Follow up a hint about a subscription.
    SubscriptionLookup { provider_id: ProviderId, delivery: DeliveryId },
    /// Follow up a hint about a payment.
    PaymentLookup { provider_id: ProviderId, delivery: DeliveryId },
    /// Follow up a hint about a refund.
    RefundLookup { provider_id: ProviderId, delivery: DeliveryId },
    /// Follow up a charge that is `unknown` or `pending`.
    ChargeCheck { subscription: SubscriptionId, payment: PaymentId, provider_id: ProviderId },
    /// Follow up a refund that subgate asked for. `provider_id` is the payment's.
    RefundCheck { payment: PaymentId, provider_id: ProviderId },
    /// Make the next charge of a schedule.
    Renewal { subscription: SubscriptionId },
    /// Announce a period, skip one, or end the schedule. It makes no call.
    ScheduleTimer { subscription: SubscriptionId },
    /// Compare a schedule that has started or ended with the others of its phone.
    DuplicateCheck { subscription: SubscriptionId },
    /// Cancel a subscription whose `cancel_on` has come, or that was replaced.
    Cancel { subscription: SubscriptionId },
}

impl Work {
    pub(crate) fn check_of(payment: &Payment, charge: &ChargeWorkings) -> Self {
        let (subscription, provider_id) = (charge.key.subscription, payment.provider_id.clone());
        Self::ChargeCheck { subscription, payment: payment.id, provider_id }
    }

    /// Scheduling the same key again moves the task, so a flood of hints makes one task.
    pub fn key(&self, account: &AccountName) -> String {
        match self {
            Self::Deadline { subscription } => format!("deadline-{subscription}"),
            Self::Cancel { subscription } => format!("cancel-{subscription}"),
            Self::Resend { subscription } => format!("resend-{subscription}"),
            Self::Poll { subscription } | Self::Review { subscription } => {
                format!("poll-{subscription}")
            }
            Self::SubscriptionLookup { provider_id, .. } => {
                format!("subscription-{account}-{provider_id}")
            }
            Self::PaymentLookup { provider_id, .. } => format!("payment-{account}-{provider_id}"),
            Self::RefundLookup { provider_id, .. } => format!("refund-{account}-{provider_id}"),
            Self::ChargeCheck { payment, .. } => format!("charge-{payment}"),
            Self::RefundCheck { payment, .. } => format!("refunds-{payment}"),
            Self::DuplicateCheck { subscription } => format!("duplicates-{subscription}"),
            Self::Renewal { subscription } | Self::ScheduleTimer { subscription } => {
                format!("schedule-{subscription}")
            }
        }
    }

    pub fn subscription(&self) -> Option<SubscriptionId> {
        match self {
            Self::Deadline { subscription }
            | Self::Resend { subscription }
            | Self::Poll { subscription }
            | Self::ChargeCheck { subscription, .. }
            | Self::Renewal { subscription }
            | Self::ScheduleTimer { subscription }
            | Self::DuplicateCheck { subscription }
            | Self::Cancel { subscription }
            | Self::Review { subscription } => Some(*subscription),
            Self::SubscriptionLookup { .. }
            | Self::PaymentLookup { .. }
            | Self::RefundLookup { .. }
            | Self::RefundCheck { .. } => None,
        }
    }
}
