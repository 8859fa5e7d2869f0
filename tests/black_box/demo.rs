//! A running `subgate demo`.

use std::time::Duration;

use subgate_testkit::{Api, Client, Running, subgate};
use tempfile::TempDir;
use tokio::sync::Mutex;

/// A demo's start, or one pasted script, can run months of renewals.
pub const PATIENCE: Duration = Duration::from_mins(5);

/// Two demos that start at once could both find the usual ports free.
static STARTING: Mutex<()> = Mutex::const_new(());

pub struct Demo {
    pub process: Running,
    pub api: Api,
    pub sandbox: Client,
    pub dir: TempDir,
}

impl Demo {
    pub async fn start(options: &[&str]) -> Self {
        let (dir, _alone) = (TempDir::new().unwrap(), STARTING.lock().await);
        let mut process =
            Running::start(subgate(dir.path()).arg("demo").args(options)).with_patience(PATIENCE);
        process.printed("Ctrl-C").await;
        let api = Api::new(&process.printed("api listening on ").await);
        let sandbox = Client::new(&process.printed("sandbox listening on ").await);
        Self { process, api, sandbox, dir }
    }
}
