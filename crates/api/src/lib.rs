//! The private listener: the merchant API, the event feed, the console, and health checks.
//!
//! Start at `actions`, the table of every write, and `server`, which mounts the routes. `access`
//! checks the key, `audit` checks the role and records actions, and a handler in `v1` or `console`
//! calls the worker. Every error is a `problem`. `contracts` builds the OpenAPI and AsyncAPI
//! documents from the handlers.

mod access;
mod actions;
mod audit;
mod connections;
mod console;
mod contracts;
mod export;
mod formatting;
mod health;
mod input;
mod precondition;
mod problem;
mod queues;
mod rate_limit;
mod route;
mod server;
mod settings;
mod state;
mod telemetry;
mod users;
mod v1;

pub use contracts::{asyncapi, openapi};
pub use server::Api;
pub use settings::Settings;
pub use state::{Probes, Role};
pub use users::{User, UserRole};
pub use v1::charges::charge_reply;
pub use v1::create::command_reply;
