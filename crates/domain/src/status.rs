//! The statuses of subscriptions and payments, each in a fixed order called the ladder. A status
//! only moves up, so the order and the repeats of webhooks do not matter.

use crate::string_enum::string_enum;

string_enum! {
    /// A subscription's status, in the order in which it can advance.
    Status {
        /// subgate is calling the provider.
        Creating = "creating",
        /// We cannot tell whether the provider got the create.
        Unknown = "unknown",
        /// The customer has yet to approve.
        Pending = "pending",
        /// Its time ran out, or it was released.
        Abandoned = "abandoned",
        /// It could not be created, or went wrong at the provider.
        Failed = "failed",
        /// Turned down, by the customer or the processor.
        Denied = "denied",
        /// Approved, and may be charged.
        Active = "active",
        /// Over, by the provider's clock.
        Expired = "expired",
        /// Ended on purpose.
        Cancelled = "cancelled",
    }
}

impl Status {
    /// The statuses that a provider can report. The others are ours alone.
    pub const REPORTED: &[Self] =
        &[Self::Pending, Self::Failed, Self::Denied, Self::Active, Self::Expired, Self::Cancelled];

    /// Whether the request is still undecided, and so may hold a number.
    pub fn is_open(self) -> bool {
        self <= Self::Pending
    }

    pub fn is_live(self) -> bool {
        self.is_open() || self == Self::Active
    }

    pub fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::Denied)
    }

    pub fn is_ended(self) -> bool {
        self > Self::Active
    }
}

string_enum! {
    /// A payment's status, in the order in which it can advance.
    PaymentStatus {
        /// subgate asked for it, and cannot tell whether the provider got the charge.
        Unknown = "unknown",
        Pending = "pending",
        Failed = "failed",
        Succeeded = "succeeded",
        Refunded = "refunded",
        /// The customer's bank took the money back. No provider reports it, so a person records it.
        ChargedBack = "charged_back",
    }
}

impl PaymentStatus {
    /// Whether it is still undecided.
    pub fn is_open(self) -> bool {
        self <= Self::Pending
    }
}
