//! The values that can be bound to a statement.

use data_encoding::HEXLOWER;
use jiff::Timestamp;
use serde::Serialize;
use sha2::{Digest, Sha256};
use subgate_domain::{
    AccountName, AuditId, CallId, CallResult, DeliveryId, EventId, Outcome, PaymentId,
    PaymentStatus, Status, SubscriptionId,
};

/// A NULL has a type too, because Postgres fixes each parameter's type when it prepares.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
    /// The list in `IN ?`.
    Texts(Vec<String>),
    Integers(Vec<i64>),
}

/// Postgres refuses NUL in text. Replacing it here keeps both databases alike.
fn storable(text: String) -> String {
    if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text }
}

pub(crate) fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Value {
    Value::Texts(items.into_iter().map(|item| storable(item.to_string())).collect())
}

pub(crate) fn json(value: &impl Serialize) -> Value {
    // Room for a usual event, so that the buffer need not grow.
    let mut text = Vec::with_capacity(1024);
    serde_json::to_writer(&mut text, value).expect("our types have only string keys");
    Value::Text(Some(String::from_utf8(text).expect("JSON is UTF-8")))
}

/// Outside text as it stands in an index. Postgres cannot index long values, so they are hashed.
pub(crate) fn key(text: &str) -> String {
    const MAX_BYTES: usize = 512;
    if text.len() <= MAX_BYTES { text.to_owned() } else { HEXLOWER.encode(&Sha256::digest(text)) }
}

macro_rules! convert {
    ($variant:ident: $($from:ty => $convert:expr),+ $(,)?) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Some(value).into()
            }
        }

        impl From<Option<$from>> for Value {
            fn from(value: Option<$from>) -> Self {
                Self::$variant(value.map($convert))
            }
        }
    )+};
}

convert!(Integer:
    i64 => |number| number,
    u32 => i64::from,
    bool => i64::from,
    usize => |count| i64::try_from(count).unwrap_or(i64::MAX),
    Timestamp => Timestamp::as_millisecond,
);
convert!(Text:
    String => storable,
    &str => |text| storable(text.to_owned()),
    &AccountName => |name| name.as_str().to_owned(),
    Status => |status| status.as_str().to_owned(),
    PaymentStatus => |status| status.as_str().to_owned(),
    Outcome => |outcome| outcome.as_str().to_owned(),
    SubscriptionId => |id| id.to_string(),
    DeliveryId => |id| id.to_string(),
    EventId => |id| id.to_string(),
    PaymentId => |id| id.to_string(),
    AuditId => |id| id.to_string(),
    CallId => |id| id.to_string(),
    CallResult => |result| result.as_str().to_owned(),
);
convert!(Bytes: &[u8] => <[u8]>::to_vec);

/// Passes one value to a method of either database. `$list` says how that database takes a list.
macro_rules! bind {
    ($query:ident.$method:ident, $value:expr, $list:expr) => {
        match $value {
            Value::Integer(number) => $query.$method(number),
            Value::Text(text) => $query.$method(text),
            Value::Bytes(bytes) => $query.$method(bytes),
            Value::Texts(items) => $query.$method($list(items)),
            Value::Integers(items) => $query.$method($list(items)),
        }
    };
}

pub(super) use bind;
