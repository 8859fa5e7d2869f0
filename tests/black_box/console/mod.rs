//! The operator's console.

mod access;
mod browser;
mod customers;
mod downloads;
mod every_page;
mod history;
mod journey;
pub mod operator;
mod pages;
mod payments;
mod periods;
mod repairs;
mod stalled;
mod support;
