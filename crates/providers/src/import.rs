//! What a provider adds to the reading of an import's rows.

use serde_json::Value;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{
    ImportFormat, ImportRow, PaymentReport, PaymentStatus, ProviderId, Record, Status,
};

/// How one provider's rows are imported.
pub(crate) struct Import {
    /// The provider's words for statuses.
    pub statuses: &'static [(&'static str, Status)],
    pub ids: IdSpelling,
    /// Reads `charge_type`, `provider_customer_id` and the options that describe a subscription.
    /// It gets no row after a fault in the id or the status, and still adds its own faults.
    pub complete: fn(&Fields<'_>, &ImportFormat<'_>, Option<&mut ImportRow>),
    /// The option that gives `complete` what this gateway has stored for later charges.
    pub stored_option: fn(&Record) -> Option<(&'static str, Value)>,
    /// The provider's words for a payment's statuses.
    pub payment_statuses: &'static [(&'static str, PaymentStatus)],
    /// Makes a row of its report of payments say what a webhook would.
    pub complete_payment: fn(&Fields<'_>, &mut PaymentReport),
}

impl Import {
    /// For a provider that has no field of its own.
    pub const fn new(statuses: &'static [(&'static str, Status)], ids: IdSpelling) -> Self {
        Self {
            statuses,
            ids,
            complete: |fields, _, _| warn_of_unused(fields),
            stored_option: |_| None,
            payment_statuses: &[],
            complete_payment: |_, _| {},
        }
    }
}

/// How a provider writes its ids. An id in another spelling would never meet its webhooks.
#[derive(Clone, Copy)]
pub(crate) enum IdSpelling {
    /// With no leading zeros.
    Integer,
    /// A UUID is in lower case.
    Text,
}

impl IdSpelling {
    /// As [`Self::of`], with a fault of `field` in place of `None`.
    pub fn read(self, id: &ProviderId, field: &Field<'_>) -> Option<ProviderId> {
        self.of(id).or_else(|| field.refuse("must be a whole number, as this provider's ids are"))
    }

    /// `None` if it cannot be one of the provider's ids.
    pub fn of(self, id: &ProviderId) -> Option<ProviderId> {
        let text = id.as_str();
        let is_uuid = || {
            text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
                && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
        };
        match self {
            Self::Integer if !text.bytes().all(|byte| byte.is_ascii_digit()) => None,
            Self::Integer => text.trim_start_matches('0').parse().or_else(|_| "0".parse()).ok(),
            Self::Text if is_uuid() => text.to_ascii_lowercase().parse().ok(),
            Self::Text => Some(id.clone()),
        }
    }
}

pub(crate) fn warn_of_unused(fields: &Fields<'_>) {
    let unused = ["charge_type", "provider_customer_id"].map(|name| fields.get(name));
    for field in unused.iter().filter(|field| field.is_present()) {
        field.warn("is left out, because this provider has no such thing");
    }
}
