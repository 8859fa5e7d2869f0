//! What every handler shares.

use std::future::{Ready, ready};
use std::ops::Deref;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use actix_web::dev::Payload;
use actix_web::web::Data;
use actix_web::{FromRequest, HttpRequest};
use subgate_domain::{Reloadable, Warning};
use subgate_store::Backlog;
use subgate_worker::Worker;
use tokio_util::sync::CancellationToken;

use crate::Settings;
use crate::problem::{Code, Problem};
use crate::rate_limit::RateLimit;

/// What this process runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Ingress,
    Worker,
    Both,
}

/// Metrics and health of the rest of the process, which the binary supplies.
pub trait Probes: Send + Sync {
    /// In Prometheus's text format.
    fn metrics(&self) -> String;
    /// Why this process's ingress cannot keep a webhook now. Empty if it can, or there is none.
    fn unready(&self) -> Vec<&'static str>;
    fn spool(&self) -> Option<Backlog>;
    /// About this process's settings.
    fn warnings(&self) -> Vec<Warning> {
        Vec::new()
    }
}

pub(crate) struct State {
    pub settings: Reloadable<Settings>,
    pub rate_limit: RateLimit,
    pub role: Role,
    pub probes: Arc<dyn Probes>,
    /// Empty until the database has been reached.
    pub worker: OnceLock<Worker>,
    pub started_at: Instant,
    /// Ends long polls, so that they do not hold up a stop.
    pub stopping: CancellationToken,
}

impl State {
    pub fn of(request: &HttpRequest) -> &Self {
        request.app_data::<Data<Self>>().expect("the app is built with its state")
    }
}

/// The worker, as a handler's argument. There is none until the database has been reached.
pub(crate) struct ReadyWorker(Worker);

impl ReadyWorker {
    pub fn of(request: &HttpRequest) -> Result<Self, Problem> {
        let worker = State::of(request).worker.get().cloned().map(Self);
        worker
            .ok_or_else(|| Problem::new(Code::Unavailable, "the database has not been reached yet"))
    }
}

impl FromRequest for ReadyWorker {
    type Error = Problem;
    type Future = Ready<Result<Self, Problem>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(request))
    }
}

impl Deref for ReadyWorker {
    type Target = Worker;

    fn deref(&self) -> &Worker {
        &self.0
    }
}
