//! Reading what comes from outside: webhooks, replies, API requests and configuration.
//!
//! [`decode`] makes text of any bytes, [`Json`] reads values out of it leniently, and [`Field`]
//! checks them strictly, collecting every [`Fault`] under its field's name.

mod compat;
mod compression;
mod encoding;
mod faults;
mod field;
mod json;
mod moment;
mod passwords;
#[cfg(test)]
mod tests;

pub use compression::{InflateError, inflate};
pub use encoding::{
    Charset, Guess, UnknownCharset, UnknownEncoding, clip, decode, decode_strictly,
};
pub use faults::{Fault, Faults};
pub use field::{Field, Fields};
pub use json::{Json, NotJson, Object};
pub use passwords::{PERCENT_ENCODE, has_unencoded_password};
