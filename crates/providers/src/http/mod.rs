//! The HTTP client for every provider. A provider builds a [`Call`], and the [`Client`] sends it
//! over a [`Transport`] and has the [`Reply`] parsed.

mod call;
mod client;
mod masking;
mod message;
mod reply;
#[cfg(test)]
mod tests;
mod transport;

pub use call::{Call, REMOVED};
pub use client::{Client, endpoint};
pub use reply::{Reply, provider_error};
pub use reqwest::Method;
pub use transport::{Transport, WebhookReply};
