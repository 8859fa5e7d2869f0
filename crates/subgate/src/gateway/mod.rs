//! A running gateway: the parts of a role, started and stopped in order.

mod certificate;
mod intake;
mod opening;
mod probes;
mod refusals;
mod reload;

use std::future::pending;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::Context;
use subgate_api::{Api, Role};
use subgate_broker::Broker;
use subgate_ingress::{Door, Ingress, Intake, Spooling};
use subgate_worker::Worker;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::intake::EmbeddedIntake;
use self::opening::WorkerStarter;
use self::probes::Probes;
use self::refusals::Reporter;
pub use self::reload::Reloader;
use crate::config::{Config, ConfigError, Listener};
use crate::signals::Signals;
use crate::telemetry::metrics::Metrics;

/// How long ingress waits for a remote database, before it starts without it and spools.
const DATABASE_WAIT: Duration = Duration::from_secs(2);
/// For the steps of a stop that lose nothing when they are cut short.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(3);

/// Filled once the database has been reached.
type WorkerSlot = Arc<OnceLock<Worker>>;

/// The running listeners and worker of one process.
pub struct Gateway {
    pub api_url: String,
    pub ingress_url: Option<String>,
    api: Api,
    probes: Arc<Probes>,
    broker: Option<Broker>,
    ingress: Option<(Ingress, Reporter)>,
    worker: WorkerSlot,
    /// Present while the worker waits for its database.
    opening: Option<Pin<Box<dyn Future<Output = anyhow::Result<Worker>>>>>,
    background: JoinSet<()>,
}

/// Ingress needs a spool wherever it can be cut off from its intake.
pub fn spooling(has_broker: bool, database_is_remote: bool) -> Spooling {
    if has_broker || database_is_remote { Spooling::On } else { Spooling::Off }
}

impl Gateway {
    pub async fn start(config: Config, role: Role) -> anyhow::Result<Self> {
        let Config { database, broker, ingress, api, accounts, doors, sinks, retention, .. } =
            config;
        if role != Role::Both && broker.is_none() {
            return Err(ConfigError::NoBroker.into());
        }
        let mut gateway = Self::start_api(api, role)?;
        gateway.probes.set_warnings(config.warnings);
        let broker = broker.map(|all| if role == Role::Ingress { all.for_ingress() } else { all });
        gateway.broker = broker.map(Broker::new);
        let is_remote = database.is_remote();
        if role != Role::Ingress {
            let broker = gateway.broker.clone();
            let opening = WorkerStarter { database, accounts, broker, sinks, retention };
            gateway.opening = Some(Box::pin(opening.open()));
        }
        let started = async {
            tokio::select! {
                attached = gateway.attach_worker() => attached?,
                () = sleep(DATABASE_WAIT), if is_remote => {}
            }
            match role {
                Role::Worker => Ok(()),
                _ => gateway.start_ingress(ingress, doors, is_remote).await,
            }
        };
        if let Err(error) = started.await {
            gateway.stop().await;
            return Err(error);
        }
        Ok(gateway)
    }

    /// `None` until its database has been reached.
    pub fn worker(&self) -> Option<&Worker> {
        self.worker.get()
    }

    /// Runs until a signal, or until the database refuses us permanently, and then drains.
    pub async fn run(mut self, mut signals: Signals) -> anyhow::Result<()> {
        let failure = async {
            self.attach_worker().await?;
            pending().await
        };
        let outcome = tokio::select! {
            failure = failure => failure,
            () = signals.next() => Ok(()),
        };
        tracing::info!("stopping");
        tokio::select! {
            () = self.stop() => outcome,
            () = signals.next() => anyhow::bail!("stopped by a second signal, without draining"),
        }
    }

    fn start_api(listener: Listener<subgate_api::Settings>, role: Role) -> anyhow::Result<Self> {
        let probes = Arc::new(Probes::new(Metrics::install()?, role));
        let (scheme, listen) = (listener.scheme(), listener.settings.listen);
        let api = Api::start(listener.settings, role, probes.clone(), listener.tls)
            .with_context(|| format!("cannot listen on {listen} (api.listen)"))?;
        Ok(Self {
            api_url: format!("{scheme}://{}", api.address()),
            ingress_url: None,
            api,
            probes,
            broker: None,
            ingress: None,
            worker: WorkerSlot::default(),
            opening: None,
            background: JoinSet::new(),
        })
    }

    /// May be dropped and called again.
    async fn attach_worker(&mut self) -> anyhow::Result<()> {
        let Some(opening) = &mut self.opening else { return Ok(()) };
        let opened = opening.await;
        self.opening = None;
        let worker = opened?;
        self.api.attach(self.worker.get_or_init(|| worker).clone());
        Ok(())
    }

    async fn start_ingress(
        &mut self,
        listener: Listener<subgate_ingress::Settings>,
        doors: Vec<Door>,
        database_is_remote: bool,
    ) -> anyhow::Result<()> {
        let intake: Arc<dyn Intake> = match &self.broker {
            Some(broker) => Arc::new(broker.clone()),
            None => Arc::new(EmbeddedIntake(Arc::clone(&self.worker))),
        };
        let spooling = spooling(self.broker.is_some(), database_is_remote);
        let scheme = listener.scheme();
        let ingress =
            Ingress::start(listener.settings, doors, intake, spooling, listener.tls).await?;
        self.probes.watch(ingress.monitor());
        let reporter = Reporter {
            monitor: ingress.monitor(),
            worker: Arc::clone(&self.worker),
            broker: self.broker.clone(),
        };
        self.background.spawn(reporter.clone().report_forever());
        self.ingress_url = Some(format!("{scheme}://{}", ingress.address()));
        self.ingress = Some((ingress, reporter));
        Ok(())
    }

    /// Each part stops before the ones that it hands work to.
    async fn stop(mut self) {
        self.opening = None;
        self.background.shutdown().await;
        if let Some((ingress, reporter)) = self.ingress {
            ingress.stop().await;
            timeout(CLEANUP_TIMEOUT, reporter.report()).await.ok();
        }
        self.api.stop().await;
        if let Some(worker) = self.worker.get() {
            worker.stop().await;
        }
        if let Some(broker) = &self.broker {
            broker.close().await;
        }
        if let Some(worker) = self.worker.get() {
            timeout(CLEANUP_TIMEOUT, worker.store().close()).await.ok();
        }
    }
}
