//! One file for each command, or group of them.

pub mod audit;
pub mod calls;
pub mod certify;
pub mod charging;
pub mod check;
pub mod dead_letters;
pub mod deliveries;
pub mod demo;
pub mod erase;
pub mod events;
pub mod export;
pub mod import;
pub mod migrate;
mod new_charge;
mod new_subscription;
mod note;
mod pairs;
pub mod payments;
mod period;
pub mod sandbox;
pub mod schedules;
pub mod serve;
mod show;
pub mod subscriptions;
pub mod trigger;
mod update_subscription;
