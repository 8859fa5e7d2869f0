//! Cancels a subscription whose `cancel_on` has come, or that was replaced.

use std::time::Duration;

use subgate_domain::{Actor, Backoff, CancelRefusal, FailureKind, SubscriptionId};
use subgate_store::{LeasedTask, StoreError};

use crate::{CancelError, Worker};

const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(10), longest: Duration::from_mins(15) };
/// About two hours of attempts, which leaves a person most of the day before a provider's charge.
const MAX_FAILURES: u32 = 14;

impl Worker {
    /// Only a cancel that certainly did not reach the provider is tried again.
    pub(super) async fn run_planned_cancel(
        &self,
        task: &LeasedTask,
        id: SubscriptionId,
    ) -> Result<(), StoreError> {
        let begun = self.update(id, move |book| book.begin_planned_cancel(id)).await?;
        if !begun.is_some_and(|(is_due, _)| is_due) {
            return self.end_task(task).await;
        }
        let error = match self.cancel(id, Actor::System).await {
            // Where there is no cancel, the stop is all. An unanswered cancel has its own attention.
            Ok(_) | Err(CancelError::NotSupported(_)) => return self.end_task(task).await,
            Err(CancelError::Call(failure, _)) if failure.kind == FailureKind::Unknown => {
                return self.end_task(task).await;
            }
            Err(error) => error,
        };
        let may_pass = match &error {
            CancelError::Refused(why, _) => {
                matches!(why, CancelRefusal::UnderWay | CancelRefusal::NumberHeld(_))
            }
            CancelError::Call(failure, _) => failure.kind != FailureKind::Rejected,
            _ => true,
        };
        if may_pass && task.failures < MAX_FAILURES {
            return self.fail_task(task, &error, Some(BACKOFF.wait(task.failures))).await;
        }
        let cause = error.to_string();
        self.update(id, move |book| book.planned_cancel_failed(id, &cause)).await?;
        self.end_task(task).await
    }

    async fn end_task(&self, task: &LeasedTask) -> Result<(), StoreError> {
        let task = task.clone();
        self.change(move |tx| tx.rows.tasks.finish(&task)).await
    }
}
