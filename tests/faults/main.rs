//! Real faults under load, judged by a ledger that shares no code with the gateway.

mod charges;
mod creates;
mod failover;
mod harness;
mod ledger;
mod one_worker_cut_off;
mod outages;
mod pooler;
mod promises;
mod queues;
mod rabbitmq_users;
mod rolling_restart;
mod soak;
mod spool;
