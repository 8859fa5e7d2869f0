//! Who may connect to subgate, and which servers it trusts.

mod ca_files;
mod callers;
pub mod tls;
