//! The operator's console.

mod access;
mod browser;
mod journey;
mod mending;
mod operator;
mod pages;
