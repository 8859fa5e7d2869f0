//! The thin layer that lets each statement be written once. Only this folder knows the dialects.

mod connection;
mod pool;
mod postgres;
mod row;
mod sqlite;
mod statement;
mod value;

pub(crate) use connection::{Connection, migrate};
pub(crate) use pool::{Link, Pool};
pub(crate) use postgres::relay_notifications;
pub(crate) use row::Row;
use statement::Rows;
pub(crate) use statement::{Insert, Sql, sql};
pub(crate) use value::{Value, json, key, texts};
