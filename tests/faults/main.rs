//! Real faults under load, judged by a ledger that shares no code with the gateway.

mod creates;
mod ledger;
mod outages;
mod queues;
mod rig;
mod soak;
mod spool;
