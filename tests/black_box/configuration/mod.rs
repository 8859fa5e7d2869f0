//! Reading the settings, at a start and at a reload.

mod reload;
mod warnings;
