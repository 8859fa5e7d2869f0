//! Taking tasks, and giving them back after a failure.

use std::time::Duration;

use subgate_domain::after;
use subgate_store::{Lane, LeasedTask, StoreError};

use crate::Worker;

impl Worker {
    pub(super) async fn lease(
        &self,
        lane: Lane<'_>,
        length: Duration,
        limit: usize,
    ) -> Result<Vec<LeasedTask>, StoreError> {
        let mut writer = self.store().write().await?;
        let now = self.now();
        let tasks = writer.lease_tasks(lane, now, after(now, length), limit).await?;
        writer.commit().await.map(|()| tasks)
    }

    /// With no `retry_in`, the task is given up.
    pub(super) async fn fail_task(
        &self,
        task: &LeasedTask,
        error: &(dyn std::error::Error + Sync),
        retry_in: Option<Duration>,
    ) -> Result<(), StoreError> {
        tracing::warn!(work = ?task.work, %error, ?retry_in, "a task failed");
        let mut writer = self.store().write().await?;
        writer
            .fail_task(task, &error.to_string(), retry_in.map(|wait| after(self.now(), wait)))
            .await?;
        writer.commit().await
    }
}
