//! The intake, which stores deliveries durably, and the limit on its concurrent batches.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use subgate_broker::Broker;
use subgate_domain::Delivery;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinHandle;
use tokio::time::timeout;

/// A second concurrent batch would only make batches smaller, which is more work for RabbitMQ and
/// for the workers.
const BROKER_BATCHES_AT_ONCE: usize = 1;
/// Longer than an intake's own deadlines, so that it can notice a dead link and replace it.
const KEEP_TIMEOUT: Duration = Duration::from_secs(30);

/// The destination of deliveries: RabbitMQ, or the worker in the same process.
#[async_trait]
pub trait Intake: Send + Sync {
    /// Stores a batch. `Ok` means that every delivery is on disk or confirmed.
    ///
    /// Storing a delivery twice must be harmless. A delivery must never fail because of its
    /// content, since the spool retries its oldest deliveries until they are accepted.
    async fn keep(&self, deliveries: Arc<[Delivery]>) -> Result<(), IntakeError>;

    /// How many batches may be in [`Self::keep`] at the same time.
    fn lanes(&self) -> usize;

    /// False if [`Self::keep`] is already known to fail, as when the connection is down.
    fn is_reachable(&self) -> bool {
        true
    }
}

/// Why an [`Intake`] could not store a batch.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct IntakeError(#[from] pub Box<dyn Error + Send + Sync>);

impl IntakeError {
    pub fn new(cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self(cause.into())
    }
}

#[async_trait]
impl Intake for Broker {
    async fn keep(&self, deliveries: Arc<[Delivery]>) -> Result<(), IntakeError> {
        self.publish_deliveries(&deliveries).await.map_err(IntakeError::new)
    }

    fn lanes(&self) -> usize {
        BROKER_BATCHES_AT_ONCE
    }

    fn is_reachable(&self) -> bool {
        self.is_connected()
    }
}

/// Why a batch may not have been stored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum IntakeFailure {
    #[error(transparent)]
    Failed(#[from] IntakeError),
    #[error("it did not answer in time")]
    Slow,
}

/// An [`Intake`] with a limit on concurrent batches. Live webhooks and the spool share the limit.
#[derive(Clone)]
pub(crate) struct LimitedIntake {
    intake: Arc<dyn Intake>,
    free: Arc<Semaphore>,
}

/// The right to send one batch to the intake.
pub(crate) struct IntakePermit {
    intake: Arc<dyn Intake>,
    permit: OwnedSemaphorePermit,
}

impl LimitedIntake {
    pub fn new(intake: Arc<dyn Intake>) -> Self {
        let free = Arc::new(Semaphore::new(intake.lanes().max(1)));
        Self { intake, free }
    }

    pub fn is_reachable(&self) -> bool {
        self.intake.is_reachable()
    }

    pub async fn acquire(&self) -> Result<IntakePermit, IntakeFailure> {
        let permit = Arc::clone(&self.free).acquire_owned().await.map_err(IntakeError::new)?;
        Ok(IntakePermit { intake: Arc::clone(&self.intake), permit })
    }
}

impl IntakePermit {
    /// Sends the batch. If the caller stops waiting, the work continues and holds the permit.
    pub async fn keep(self, deliveries: Arc<[Delivery]>) -> Result<(), IntakeFailure> {
        let Self { intake, permit } = self;
        let work: JoinHandle<Result<(), IntakeFailure>> = tokio::spawn(async move {
            let kept = timeout(KEEP_TIMEOUT, intake.keep(deliveries)).await;
            drop(permit);
            Ok(kept.map_err(|_| IntakeFailure::Slow)??)
        });
        work.await.map_err(IntakeError::new)?
    }
}
