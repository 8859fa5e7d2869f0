//! Our ids and the providers'.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicU32, Ordering};

use data_encoding::BASE32_DNSSEC;
use jiff::Timestamp;

use crate::string_enum::as_json_string;

const ENCODED_CHARS: usize = 26;
const RANDOM_BITS: u32 = 40;
const COUNTER_BITS: u32 = 32;

/// Text that is not an id of the expected kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("is not an id of the form {0}…")]
pub struct InvalidId(&'static str);

/// Microseconds, then a counter, then random bits. Ids sort by age as numbers and as text, so new
/// rows land at the end of every index that holds them.
fn generate(now: Timestamp) -> u128 {
    static COUNTER: AtomicU32 = AtomicU32::new(0);
    let count = u128::from(COUNTER.fetch_add(1, Ordering::Relaxed));
    floor(now) | count << RANDOM_BITS | fastrand::u128(..1 << RANDOM_BITS)
}

fn floor(time: Timestamp) -> u128 {
    u128::try_from(time.as_microsecond()).unwrap_or(0) << (COUNTER_BITS + RANDOM_BITS)
}

fn decode(text: &str) -> Option<u128> {
    let bytes = BASE32_DNSSEC.decode(text.as_bytes()).ok()?;
    Some(u128::from_be_bytes(bytes.try_into().ok()?))
}

macro_rules! id {
    ($name:ident, $prefix:literal) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u128);

        impl $name {
            pub fn new(now: Timestamp) -> Self {
                Self(generate(now))
            }

            /// Sorts after every id made before `time`, and before all the others.
            pub fn floor(time: Timestamp) -> Self {
                Self(floor(time))
            }

            pub fn made_at(self) -> Timestamp {
                let microseconds = i64::try_from(self.0 >> (COUNTER_BITS + RANDOM_BITS));
                let time = microseconds.ok().and_then(|us| Timestamp::from_microsecond(us).ok());
                time.unwrap_or(Timestamp::MAX)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut text = [0; $prefix.len() + ENCODED_CHARS];
                let (prefix, digits) = text.split_at_mut($prefix.len());
                prefix.copy_from_slice($prefix.as_bytes());
                BASE32_DNSSEC.encode_mut(&self.0.to_be_bytes(), digits);
                f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(text: &str) -> Result<Self, InvalidId> {
                let digits = text.trim().strip_prefix($prefix);
                digits.and_then(decode).map(Self).ok_or(InvalidId($prefix))
            }
        }

        as_json_string!(
            $name,
            concat!($prefix, "0pfdsmh7u0b3o0000003lq9d1k"),
            pattern = concat!("^", $prefix, "[0-9a-v]{25}[048cgkos]$")
        );
    };
}

id!(SubscriptionId, "sub_");
id!(DeliveryId, "dlv_");
id!(EventId, "evt_");
id!(PaymentId, "pay_");
id!(AuditId, "aud_");
id!(CallId, "call_");
id!(RefundId, "ref_");

impl RefundId {
    /// For a refund that an earlier version stored with no id. It is the same on every read.
    pub(crate) fn nth_of(payment: PaymentId, position: usize) -> Self {
        Self(payment.0 ^ position as u128)
    }
}

/// A provider's id for a subscription or a payment. Always text, so that no digit is lost.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProviderId(String);

/// Text that is not a [`ProviderId`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("must be 1 to {} characters, with no control character", ProviderId::MAX_CHARS)]
pub struct InvalidProviderId;

impl ProviderId {
    pub const MAX_CHARS: usize = 2048;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for ProviderId {
    type Err = InvalidProviderId;

    fn from_str(text: &str) -> Result<Self, InvalidProviderId> {
        let text = text.trim();
        let fits = (1..=Self::MAX_CHARS).contains(&text.chars().count());
        if fits && !text.contains(char::is_control) {
            Ok(Self(text.to_owned()))
        } else {
            Err(InvalidProviderId)
        }
    }
}

impl fmt::Display for ProviderId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

as_json_string!(ProviderId, "6");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_made_at_one_instant_sort_in_order_as_text_and_read_back() {
        let now = Timestamp::from_second(1_800_000_000).unwrap();
        let ids: Vec<_> = (0..1000).map(|_| EventId::new(now)).collect();
        assert!(ids.iter().map(EventId::to_string).is_sorted());
        assert!(ids.iter().all(|id| id.to_string().parse() == Ok(*id)));
        assert!(EventId::floor(now) < ids[0]);
    }

    #[test]
    fn an_id_of_another_kind_is_refused() {
        let id = EventId::new(Timestamp::UNIX_EPOCH).to_string();
        assert_eq!(id.parse::<PaymentId>(), Err(InvalidId("pay_")));
        assert_eq!("evt_ñ".parse::<EventId>(), Err(InvalidId("evt_")));
    }
}
