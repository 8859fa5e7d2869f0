//! The database: every SQL statement, written once for SQLite and Postgres.
//!
//! Start at `handles`: a [`Store`] gives out a [`Reader`] or a [`Writer`]. Then read `batch`, which
//! loads and saves the rows of many operations in one transaction. Most other modules hold the
//! statements of one table. Only `sql` knows how the two databases differ.
//!
//! There is one writer at a time. SQLite allows only one, and on Postgres each write transaction
//! first takes an advisory lock. So writes cannot deadlock or race, and events are numbered in
//! commit order. Speed comes from sharing each transaction: see [`Batch`].

mod actions;
mod audit;
mod batch;
mod calls;
mod charging;
mod compat;
mod counters;
mod deliveries;
mod erasable;
mod error;
mod event_pushes;
mod event_waits;
mod events;
mod handles;
mod misconfigured;
mod outlets;
mod paging;
mod payments;
mod periods;
mod pushes;
mod queues;
mod references;
mod refusals;
mod schedules;
mod search;
mod search_pages;
mod sessions;
mod settings;
mod sink_pauses;
mod spread;
mod sql;
mod subscriptions;
mod tasks;
#[cfg(test)]
mod tests;
mod totals;
mod unusable;

pub use audit::AuditFilter;
pub use batch::{Batch, Deliveries, Keys, Pushes, SinkKeys, Tasks};
pub use calls::{CallFilter, NewCall};
pub use compat::{DueSchedule, PaymentTotal};
pub use counters::{OutcomeCount, StatusCount};
pub use deliveries::{DeliveryFilter, DeliverySummary, KeptDelivery, Parked};
pub use erasable::HistoryRow;
pub use error::StoreError;
pub use event_pushes::PushState;
pub use events::{Cursor, Feed, InvalidCursor, StoredEvent};
pub use handles::{Reader, Store, Writer};
pub use misconfigured::{MisconfiguredAccount, MisconfiguredAccounts};
pub use outlets::Backlog;
pub use paging::{Page, Paging, Period};
pub use payments::PaymentFilter;
pub use pushes::{FailingPush, NextPushes, Push};
pub use schedules::{Forecasts, WaitingRenewals};
pub use search::{Backfill, CustomerSearch};
pub use settings::{InvalidUrl, Settings};
pub use sink_pauses::SinkPause;
pub use sql::Inspection;
pub use subscriptions::{SubscriptionFilter, Wanted};
pub use tasks::{FailingTask, Lane, LeasedTask};
pub use unusable::Unusable;

type Result<T> = std::result::Result<T, StoreError>;
