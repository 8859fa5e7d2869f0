//! Waits that end at once when all is well, and late enough for a loaded machine when it is not.

use std::panic::Location;
use std::time::Duration;

use tokio::time::{sleep, timeout};

pub const PATIENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(25);

/// Fails the test if `work` takes longer than [`PATIENCE`].
#[track_caller]
pub fn soon<T>(work: impl Future<Output = T>) -> impl Future<Output = T> {
    within(PATIENCE, work)
}

#[track_caller]
pub(crate) fn within<T>(limit: Duration, work: impl Future<Output = T>) -> impl Future<Output = T> {
    let caller = Location::caller();
    async move {
        let finished = timeout(limit, work).await;
        finished.unwrap_or_else(|_| panic!("the wait at {caller} never ended"))
    }
}

/// Asks until there is an answer.
#[track_caller]
pub fn eventually<T>(ask: impl AsyncFnMut() -> Option<T>) -> impl Future<Output = T> {
    soon(first_answer(ask))
}

pub(crate) async fn first_answer<T>(mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    loop {
        match ask().await {
            Some(answer) => return answer,
            None => sleep(PAUSE).await,
        }
    }
}

#[track_caller]
pub fn until(mut holds: impl AsyncFnMut() -> bool) -> impl Future<Output = ()> {
    eventually(async move || holds().await.then_some(()))
}
