//! The two ladders. A status only climbs, which is why order and repeats do not matter.

use crate::vocabulary::vocabulary;

vocabulary! {
    /// A subscription's rung, from low to high.
    Status {
        /// Our call is in flight.
        Creating = "creating",
        /// The call may have reached the provider, and no usable answer came.
        Unknown = "unknown",
        /// The provider waits for the customer.
        Pending = "pending",
        /// We stopped waiting.
        Abandoned = "abandoned",
        /// The create was refused or never sent, or the provider reported a failure.
        Failed = "failed",
        /// The processor or the customer said no.
        Denied = "denied",
        /// Authorised.
        Active = "active",
        /// It ran out or reached its end.
        Expired = "expired",
        /// Stopped.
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

vocabulary! {
    /// A payment's rung, from low to high.
    PaymentStatus {
        Pending = "pending",
        Failed = "failed",
        Succeeded = "succeeded",
        Refunded = "refunded",
    }
}
