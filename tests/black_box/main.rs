//! The built binary, seen as its users see it.
//!
//! Each module is named after the page of `docs/` that it tests. `documentation` runs what the
//! pages tell a reader to paste, and `demo` and `steps` hold what many tests do.

mod api;
mod calls;
mod certify;
mod charges;
mod commands;
mod concepts;
mod configuration;
mod console;
mod demo;
mod deploy;
mod documentation;
mod events;
mod import;
mod limits;
mod metrics;
mod postgres;
mod promises;
mod providers;
mod rabbitmq;
mod refunds;
mod sandbox;
mod schedules;
mod security;
mod steps;
mod users;
