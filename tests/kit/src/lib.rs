//! Runs the built binary, and the world around it, for tests. Whatever goes wrong here panics.

mod amqp;
mod api;
pub mod bodies;
mod clock;
mod configuration;
mod database;
mod deployment;
mod http;
mod nginx;
pub mod own_servers;
mod process;
mod program;
mod proxy;
mod receiver;
pub mod servers;
mod topology;
mod waiting;

pub use amqp::{Amqp, Message};
pub use api::Api;
pub use clock::Clock;
pub use database::Database;
pub use deployment::{Builder, Deployment};
pub use http::{Client, Reply, Request};
pub use nginx::Nginx;
pub use process::{Port, Process, Role};
pub use program::{Finished, Running, binary, run, subgate};
pub use proxy::{Line, Proxy};
pub use receiver::{Push, Receiver, SinkReply};
pub use subgate_sandbox as sandbox;
pub use topology::Topology;
pub use waiting::{PATIENCE, eventually, soon, until};
