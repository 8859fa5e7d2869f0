//! Seeing how far a worker has taken its calls, so that a kill comes at the step that it is for.

use subgate_testkit::Process;
use subgate_testkit::sandbox::Script;

/// The setting that [`requests_to_record`] needs.
pub const LOG_REQUESTS: &str = "log.level = 'info,subgate_worker::driver=debug'";
/// Until the worker is killed, or the test ends the stall.
pub const FOR_GOOD: Script = Script::Stall { ms: 300_000 };

/// How many requests have come so far that their next step is to record a call.
pub fn requests_to_record(worker: &Process) -> usize {
    worker.logs().matches("a request waits for its record").count()
}

/// How many calls of these operations have had a good reply since the worker last started.
pub async fn replies(worker: &Process, operations: &[&str]) -> usize {
    let mut count = 0.0;
    for operation in operations {
        let labels = [&format!("operation={operation:?}"), r#"result="ok""#];
        count += worker.api.metric("subgate_provider_requests_total", &labels).await.unwrap_or(0.0);
    }
    count as usize
}
