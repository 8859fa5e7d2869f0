//! What the providers' charges share.

use jiff::civil::Date;
use subgate_domain::input::{Faults, Fields};
use subgate_domain::{ChargeRequest, Currency, ProviderId, Record};

use crate::http::Reply;

/// Who starts a provider's charges, and whether one may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChargeSupport {
    /// The provider makes them itself.
    None,
    /// A charge that got no answer is never sent again.
    SentOnce,
    /// A charge that got no answer is sent again if a look-up says that it does not exist.
    Resent,
}

/// The setting `not_listed_status`: how a look-up answers an unknown number, if not as we assume.
#[derive(Clone, Copy, Default)]
pub(crate) struct NotListedStatus(Option<u16>);

impl NotListedStatus {
    pub fn read(charges: &Fields<'_>) -> Self {
        Self(charges.get("not_listed_status").integer(200..=499))
    }

    /// A success that names the number is about a payment, even if it cannot be read.
    pub fn matches(self, reply: &Reply, number: &ProviderId) -> bool {
        let names_it = || String::from_utf8_lossy(&reply.body).contains(number.as_str());
        self.0 == Some(reply.status) && !(reply.accepted().is_ok() && names_it())
    }
}

/// Everything that the body of one charge is made from.
pub(crate) struct NewCharge<'c> {
    pub request: &'c ChargeRequest<'c>,
    pub record: &'c Record,
    /// Our order number.
    pub number: &'c ProviderId,
    pub today: Date,
    pub faults: &'c Faults,
}

impl NewCharge<'_> {
    pub fn only_currency(&self, only: Currency) {
        if self.request.currency.is_some_and(|currency| currency != only) {
            self.faults.add("currency", format_args!("must be {only}"));
        }
    }

    /// For a provider that has no field for a description.
    pub fn no_description(&self, provider: &str) {
        if self.request.description.is_some() {
            let message = format!("is not sent to {provider}, which has no field for it");
            self.faults.warn("description", message);
        }
    }

    /// The provider's id for the subscription.
    pub fn subscription_id(&self) -> Option<&ProviderId> {
        self.faults.require("provider_id", self.record.subscription.provider_id.as_ref())
    }
}
