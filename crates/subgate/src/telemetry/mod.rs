//! Logs and metrics.

mod log_buffer;
pub mod logs;
pub mod metrics;
mod process;
