//! A create, a charge or a refund that is repeated while the first request's call is under way.

use std::time::Duration;

use subgate_domain::Rules;
use subgate_store::StoreError;
use tokio::time::{Instant, sleep};

const POLL: Duration = Duration::from_millis(50);
/// Beyond the call's timeout: time for the first caller, or for its deadline, to record an answer.
const MARGIN: Duration = Duration::from_secs(6);

/// Polls until the first request has its answer or the time is up, and returns the last value. The
/// first request may be in another process, so only the store can say when it is done.
pub(super) async fn await_first_answer<T, Read>(
    rules: &Rules,
    read: impl Fn() -> Read,
    is_answered: impl Fn(&T) -> bool,
) -> Result<T, StoreError>
where
    Read: Future<Output = Result<T, StoreError>>,
{
    let give_up_at = Instant::now() + rules.timeout + MARGIN;
    loop {
        let found = read().await?;
        if is_answered(&found) || Instant::now() > give_up_at {
            return Ok(found);
        }
        sleep(POLL).await;
    }
}
