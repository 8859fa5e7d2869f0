//! The private listener: the merchant API, the event feed, the console, and what operators probe.

mod access;
mod console;
mod contracts;
mod health;
mod input;
mod problem;
mod server;
mod settings;
mod state;
mod v1;

pub use contracts::{asyncapi, openapi};
pub use server::Api;
pub use settings::Settings;
pub use state::{Probes, Role};
pub use v1::create::command_reply;
