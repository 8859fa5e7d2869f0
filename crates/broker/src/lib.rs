//! RabbitMQ: the topology, confirmed publishing, consuming and reconnecting.
//!
//! Start at `broker`, which has the [`Broker`] handle. `publish` and `consumer` move messages, and
//! `bundle` is the format of deliveries. They use a `link`, which reconnects. Each connection is a
//! `session`, and first declares the `topology`. `dead` is the dead-letter queue.
//!
//! A broker keeps up to three connections, so that a problem on one does not affect the others. One
//! publishes notices, one publishes everything else, and one consumes. Consuming needs its own,
//! because a connection that RabbitMQ has blocked for publishing cannot send acks either.

mod backpressure;
mod broker;
mod bundle;
mod clash;
mod consumer;
mod dead;
mod declare;
mod error;
mod fields;
mod link;
mod message;
mod pattern;
mod publish;
mod refusals;
mod session;
mod settings;
#[cfg(test)]
mod tests;
mod topology;

pub use backpressure::EventPublisher;
pub use broker::{Broker, EventMessage};
pub use bundle::{BadBundle, BadDelivery, bundle, unbundle};
pub use clash::Clash;
pub use consumer::{Consumer, PREFETCH};
pub use dead::DeadLetter;
pub use error::BrokerError;
pub use message::Message;
pub use pattern::{InvalidPattern, Pattern};
pub use refusals::refusals_in;
pub use settings::Settings;
pub use topology::Queue;
