//! A whole installation: its processes, a database and queue prefix of its own, and a sandbox.

use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;
use subgate_sandbox::{Sandbox, Settings};
use tempfile::TempDir;

use crate::{
    Amqp, Api, Client, Database, Finished, Process, Proxy, Role, Topology, configuration, run,
    servers, subgate,
};

const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Builder {
    topology: Topology,
    workers: usize,
    pieces: Vec<String>,
    files: Vec<(String, Vec<u8>)>,
    env: Vec<(String, String)>,
    postgres_url: Option<String>,
    amqp_url: Option<String>,
    proxied: bool,
}

impl Builder {
    /// How many workers a [`Topology::Cluster`] has.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// Adds to the configuration, or overrides it key by key. To begin with there are four
    /// accounts on the sandbox, each named after its provider, and no API keys.
    pub fn config(mut self, toml: impl Into<String>) -> Self {
        self.pieces.push(toml.into());
        self
    }

    /// A file beside the configuration.
    pub fn file(mut self, name: &str, content: impl Into<Vec<u8>>) -> Self {
        self.files.push((name.to_owned(), content.into()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// In place of the shared server.
    pub fn postgres_server(self, url: &str) -> Self {
        Self { postgres_url: Some(url.to_owned()), ..self }
    }

    /// In place of the shared server.
    pub fn amqp_server(self, url: &str) -> Self {
        Self { amqp_url: Some(url.to_owned()), ..self }
    }

    /// Puts a [`Proxy`] between the gateway and each of its servers.
    pub fn proxied(self) -> Self {
        Self { proxied: true, ..self }
    }

    /// Starts the topology's processes and waits until they have reached their servers.
    pub async fn start(self) -> Deployment {
        let roles = match self.topology {
            Topology::Sqlite | Topology::Postgres => vec![Role::Serve],
            Topology::RabbitSqlite => vec![Role::Ingress, Role::Worker],
            Topology::Cluster => [vec![Role::Ingress], vec![Role::Worker; self.workers]].concat(),
        };
        let mut deployment = self.prepare().await;
        for role in roles {
            deployment.spawn(role);
        }
        for process in &mut deployment.processes {
            process.connected().await;
        }
        deployment
    }

    /// Sets everything up and starts no process.
    pub async fn prepare(self) -> Deployment {
        let dir = TempDir::with_prefix("subgate-test.").unwrap();
        for (name, content) in &self.files {
            fs::write(dir.path().join(name), content).unwrap();
        }
        let prefix = format!("test_{:016x}", fastrand::u64(..));
        let database = if self.topology.has_postgres() {
            let server_url = self.postgres_url.unwrap_or_else(servers::postgres_url);
            Database::create_postgres(&server_url, &prefix).await
        } else {
            Database::sqlite(&dir.path().join("subgate.db"))
        };
        let amqp_url =
            self.topology.has_broker().then(|| self.amqp_url.unwrap_or_else(servers::amqp_url));
        let mut deployment = Deployment {
            processes: Vec::new(),
            sandbox: Sandbox::start(Settings::on_free_port()).unwrap(),
            database_link: None,
            broker_link: None,
            launcher: Vec::new(),
            pieces: Vec::new(),
            env: self.env,
            database,
            prefix,
            amqp_url,
            dir,
        };
        if self.proxied && self.topology.has_postgres() {
            deployment.database_link = Some(Proxy::start(&deployment.database.url).await);
        }
        if let Some(url) = deployment.amqp_url.as_ref().filter(|_| self.proxied) {
            deployment.broker_link = Some(Proxy::start(url).await);
        }
        deployment.pieces = self.pieces;
        deployment.configure("");
        deployment
    }
}

/// Leaves nothing behind when dropped.
pub struct Deployment {
    /// The one that takes webhooks is first, and one with a worker is last.
    pub processes: Vec<Process>,
    pub sandbox: Sandbox,
    pub database: Database,
    /// Of its queues.
    pub prefix: String,
    /// Set by [`Builder::proxied`], where there is such a server.
    pub database_link: Option<Proxy>,
    pub broker_link: Option<Proxy>,
    /// A command, such as `nsenter`, that processes are started through from now on.
    pub launcher: Vec<String>,
    amqp_url: Option<String>,
    pieces: Vec<String>,
    env: Vec<(String, String)>,
    dir: TempDir,
}

impl Deployment {
    pub fn on(topology: Topology) -> Builder {
        Builder {
            topology,
            workers: 2,
            pieces: Vec::new(),
            files: Vec::new(),
            env: Vec::new(),
            postgres_url: None,
            amqp_url: None,
            proxied: false,
        }
    }

    pub async fn start(topology: Topology) -> Self {
        Self::on(topology).start().await
    }

    /// Where every process runs, and where `subgate.toml` is.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// As [`Builder::config`], for whatever starts from now on.
    pub fn configure(&mut self, toml: impl Into<String>) {
        self.pieces.push(toml.into());
        let mut pieces = vec![self.sandbox.accounts_toml()];
        let url = self.database_link.as_ref().map_or(&self.database.url, |link| &link.url);
        pieces.push(format!("database.url = {url:?}"));
        if let Some(url) = &self.amqp_url {
            let url = self.broker_link.as_ref().map_or(url, |link| &link.url);
            pieces.push(format!("broker = {{ url = {url:?}, prefix = {:?} }}", self.prefix));
        }
        pieces.extend_from_slice(&self.pieces);
        fs::write(self.dir().join("subgate.toml"), configuration::merge(&pieces)).unwrap();
    }

    /// Starts one more process, and does not wait for it. The first gets the sandbox's webhooks.
    pub fn spawn(&mut self, role: Role) -> &mut Process {
        let mut env = self.env.clone();
        if self.processes.is_empty() {
            self.processes.push(Process::spawn(role, self.dir(), &env, &self.launcher));
            self.sandbox.set_gateway_url(self.ingress().url()).unwrap();
        } else {
            let spool = format!("spool-{}.db", self.processes.len());
            env.push(("SUBGATE_INGRESS__SPOOL".to_owned(), spool));
            self.processes.push(Process::spawn(role, self.dir(), &env, &self.launcher));
        }
        self.processes.last_mut().unwrap()
    }

    /// Kills every process, and starts each again on the same ports and data.
    pub async fn restart(&mut self) {
        self.processes.iter_mut().for_each(|process| process.kill());
        for process in &mut self.processes {
            process.respawn().await;
            process.connected().await;
        }
    }

    /// The public listener.
    pub fn ingress(&self) -> &Client {
        &self.processes[0].ingress
    }

    /// A private listener that has `/v1`.
    pub fn api(&self) -> &Api {
        &self.processes.last().unwrap().api
    }

    /// Every private listener that has `/v1`.
    pub fn apis(&self) -> Vec<&Api> {
        let workers = self.processes.iter().filter(|process| process.role != Role::Ingress);
        workers.map(|process| &process.api).collect()
    }

    /// Posts a webhook, which must be answered 200.
    pub async fn webhook(&self, account: &str, body: &Value) {
        self.ingress().post(&format!("/webhooks/{account}")).json(body).await.expect(200);
    }

    /// An outside client of this deployment's queues.
    pub async fn amqp(&self) -> Amqp {
        let url = self.amqp_url.as_ref().expect("this topology has no broker");
        Amqp::connect(url, &self.prefix).await.unwrap()
    }

    /// The binary with this configuration. As a client, it finds [`Self::api`].
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = subgate(self.dir());
        command.args(arguments).envs(self.env.iter().cloned());
        if let Some(process) = self.processes.last() {
            command.env("SUBGATE_API__LISTEN", process.api.address());
        }
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Finished {
        run(&mut self.command(arguments)).await
    }

    /// All that every process has printed.
    pub fn logs(&self) -> String {
        self.processes.iter().map(|process| process.logs()).collect()
    }

    fn queue_names(&self) -> Vec<String> {
        let toml = configuration::merge(&self.pieces);
        let own =
            toml.lines().filter_map(|line| line.strip_prefix("broker.queues.")?.split_once(' '));
        let usual = ["notices", "commands", "dead", "events.all"].map(str::to_owned);
        own.map(|(name, _)| format!("events.{name}")).chain(usual).collect()
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        self.processes.clear();
        let (database, amqp_url, prefix) = (&self.database, &self.amqp_url, &self.prefix);
        let queues = self.queue_names();
        let remove = async {
            database.remove().await;
            let amqp = Amqp::connect(amqp_url.as_ref()?, prefix).await.ok()?;
            amqp.remove(&queues).await.ok()
        };
        // The test's own runtime cannot be waited on from here. A server may be down on purpose.
        thread::scope(|scope| {
            scope.spawn(|| {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
                let limited = async { tokio::time::timeout(CLEAN_UP_TIMEOUT, remove).await };
                let _ = runtime.unwrap().block_on(limited);
            });
        });
    }
}
