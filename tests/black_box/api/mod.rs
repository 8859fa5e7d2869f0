//! The API: its routes, its input and its contracts.

pub mod bodies;
mod contracts;
mod corrections;
mod creates;
mod filters;
mod generated_client;
mod lists;
mod orders;
mod repair;
mod replies;
mod retention_and_erasure;
mod revisions;
mod search;
mod values;
