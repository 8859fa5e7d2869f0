//! The option `--note`.

use serde::Serialize;

#[derive(clap::Args, Serialize)]
pub struct Note {
    /// Why, for the audit log and the timeline
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
}
