//! What holds for every provider, and the kit that each provider's own tests use.

mod charges;
mod every_provider;
pub mod kit;
mod refunds;
mod replies;
pub mod server;
