//! The payment providers' wire formats, behind one [`Account`].
//!
//! Each provider is a folder that fills in the traits of `provider.rs`. It describes its calls and
//! reads their replies; only `http` touches the network.

mod account;
mod accounts;
mod http;
mod provider;
mod wire;

pub use account::Account;
pub use accounts::Accounts;
pub use provider::{Operation, Refusal, Sample};

mod monnet;

const PROVIDERS: &[provider::Provider] = &[monnet::PROVIDER];

/// The values that an account's `provider` can take.
pub fn provider_names() -> Vec<&'static str> {
    PROVIDERS.iter().map(|provider| provider.name).collect()
}
