//! The payment providers' wire formats, behind one [`Account`].
//!
//! Start at `provider`, which has the traits that each provider implements in its own folder.
//! `registry` lists the providers, and `account` configures one and calls it. A provider only
//! builds requests and parses replies, with the help of `wire`. Only `http` uses the network.
//! `call_log` collects the record of each call, with its secrets masked.

mod account;
mod accounts;
mod call_log;
mod charge_settings;
mod charges;
mod compat;
mod findings;
mod hmac_sha256;
mod http;
mod import;
mod limits;
mod monnet;
mod onekey;
mod provider;
mod registry;
mod terms;
#[cfg(test)]
mod tests;
mod tumipay;
mod wire;
mod yandex;

pub use account::Account;
pub use accounts::Accounts;
pub use call_log::{CallLog, CallSubject, LoggedCall};
pub use http::{Transport, WebhookReply};
pub use provider::{Operation, RefundBody, RefundOrder, Refusal, Sample};
pub use registry::{error_meaning, provider_names, stored_option, unsent_terms};
pub use yandex::decode_token;
