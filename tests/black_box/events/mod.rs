//! What events say, and the ways in which they reach the merchant.

mod queued_creates;
mod sink_failures;
pub mod sinks;
mod updates;
