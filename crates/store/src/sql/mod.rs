//! The thin layer that lets each statement be written once. Only this folder knows the dialects.

mod bulk;
mod connection;
mod migrations;
mod pool;
mod postgres;
mod row;
mod sqlite;
mod statement;
mod value;

use bulk::Steps;
pub(crate) use bulk::{Delete, Insert, Rows, Update};
use connection::Connection;
pub use migrations::Inspection;
pub(crate) use migrations::{Mode, prepare};
pub(crate) use pool::{Pool, PooledConnection};
pub(crate) use postgres::{Server, relay_notifications};
pub(crate) use row::Row;
#[cfg(test)]
pub(crate) use sqlite::query as sqlite_query;
pub(crate) use statement::{Select, Sql, sql};
pub(crate) use value::{Value, json, key, texts};
