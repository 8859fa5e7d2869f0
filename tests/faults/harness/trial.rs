//! One deployment under load, from its start to the ledger's verdict.

use std::collections::HashSet;
use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use subgate_testkit::sandbox::{Provider, Sandbox, Settings, WebhookMode};
use subgate_testkit::{Api, Deployment, Nginx, PATIENCE, Proxy, Role, Topology, eventually, until};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::billing::{self, Billing};
use super::disk::Disk;
use super::evidence::{Deliveries, QueueReader, calls, checkouts, credits, debits, feed, list};
use super::load::{Load, Pace};
use super::servers::{Server, Servers};
use crate::ledger::{Answer, Evidence, Ledger, Violation};

/// A second queue of all events, which may be deleted while the first goes on being audited.
pub(super) const SPARE_QUEUE: &str = "events.spare";
const VIOLATIONS_SHOWN: usize = 10;
const AUDIT_PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
pub struct Plan {
    pub topology: Topology,
    pub seed: u64,
    pub pace: Pace,
    /// Needed to kill a server or to raise its alarm.
    pub own_servers: bool,
    pub small_disk: bool,
    /// Two ingresses behind nginx, and then one worker.
    pub behind_nginx: bool,
    /// Renewals and refunds are a part of the load.
    pub billing: bool,
    pub config: &'static str,
}

impl Plan {
    pub fn on(topology: Topology) -> Self {
        let pace = Pace::GENTLE;
        Self {
            topology,
            seed: 1,
            pace,
            own_servers: false,
            small_disk: false,
            behind_nginx: false,
            billing: false,
            config: "",
        }
    }

    /// Returns once webhooks are flowing.
    pub async fn start(self) -> Trial {
        let mut builder = Deployment::on(self.topology).proxied();
        let servers = self.own_servers.then(Servers::new);
        if let Some(servers) = &servers {
            if self.topology.has_postgres() {
                builder = builder.postgres_server(&servers.start(Server::Postgres).await);
            }
            if self.topology.has_broker() {
                builder = builder.amqp_server(&servers.start(Server::RabbitMq).await);
            }
        }
        let mut gateway = builder.prepare().await;
        let sandbox = Arc::new(Sandbox::start(Settings::on_free_port()).unwrap());
        for provider in [Provider::Monnet, Provider::OneKey] {
            sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
        }
        let provider_link = Proxy::start(&sandbox.base_url(Provider::Monnet)).await;
        gateway.configure(self.settings(&provider_link, &sandbox));
        if self.billing {
            billing::switch_on(&mut gateway);
        }
        let disk = self.mount_disk(&mut gateway);
        for role in self.roles() {
            gateway.spawn(*role).ready().await;
        }
        let nginx =
            if self.behind_nginx { Some(put_nginx_in_front(&mut gateway).await) } else { None };
        let load = Load::new(&gateway, Arc::clone(&sandbox), self.seed);
        let mut trial = Trial {
            senders: JoinSet::new(),
            _follower: JoinSet::from_iter([Arc::clone(&load).follow_feed()]),
            _nginx: nginx,
            deliveries: Deliveries::default(),
            spare_queue_was_deleted: false,
            topology: self.topology,
            load,
            gateway,
            sandbox,
            provider_link,
            disk,
            servers,
        };
        trial.flows().await;
        trial.senders = trial.load.start(self.pace);
        if self.billing {
            trial.senders.spawn(Billing::new(&trial.gateway, Arc::clone(&trial.load)).run());
        }
        trial
    }

    fn roles(self) -> &'static [Role] {
        match self.topology {
            _ if self.behind_nginx => &[Role::Ingress, Role::Ingress, Role::Worker],
            Topology::Sqlite | Topology::Postgres => &[Role::Serve],
            Topology::RabbitSqlite => &[Role::Ingress, Role::Worker],
            Topology::Cluster => &[Role::Ingress, Role::Worker, Role::Worker],
        }
    }

    /// Nothing lapses during a run, so only webhooks decide a status.
    fn settings(self, provider_link: &Proxy, sandbox: &Sandbox) -> String {
        let (url, onekey) = (&provider_link.url, sandbox.base_url(Provider::OneKey));
        let mut lines = vec![
            format!(
                "accounts.monnet = {{ base_url = {url:?}, timeout = '5s', pending_ttl = '1d' }}"
            ),
            format!("accounts.onekey = {{ base_url = {onekey:?}, timeout = '3s' }}"),
            "ingress.spool = 'disk/spool.db'".to_owned(),
            self.config.to_owned(),
        ];
        if self.topology.has_broker() {
            lines.push("broker.queues = { all = ['#'], spare = ['#'] }".to_owned());
        }
        lines.join("\n")
    }

    fn mount_disk(self, gateway: &mut Deployment) -> Disk {
        let dir = gateway.dir().join("disk");
        fs::create_dir(&dir).unwrap();
        let disk = if self.small_disk { Disk::small_at(&dir) } else { Disk::Usual };
        if !self.topology.has_postgres() {
            gateway.database.url = format!("sqlite://{}/subgate.db", dir.display());
            gateway.configure("");
        }
        gateway.launcher = disk.launcher(gateway.dir());
        disk
    }
}

/// From now on, [`Deployment::ingress`] reaches the first two processes through nginx.
async fn put_nginx_in_front(gateway: &mut Deployment) -> Nginx {
    let ingresses = [0, 1].map(|process| gateway.processes[process].ingress.address());
    let nginx = Nginx::start(gateway.dir(), &ingresses).await;
    gateway.processes[0].ingress = nginx.client.clone();
    nginx
}

/// The fields are dropped in this order, so the servers outlive their users.
pub struct Trial {
    senders: JoinSet<()>,
    _follower: JoinSet<()>,
    _nginx: Option<Nginx>,
    deliveries: Deliveries,
    pub(super) spare_queue_was_deleted: bool,
    pub topology: Topology,
    pub load: Arc<Load>,
    pub gateway: Deployment,
    /// Its own, since the load's tasks share it. Renewals and refunds use the gateway's.
    pub sandbox: Arc<Sandbox>,
    pub provider_link: Proxy,
    pub(super) disk: Disk,
    pub(super) servers: Option<Servers>,
}

pub struct Verdict {
    pub ledger: Ledger,
    pub evidence: Evidence,
    pub violations: Vec<Violation>,
}

impl Verdict {
    #[track_caller]
    pub fn assert_no_violations(&self) {
        let (sent, accepted) = (self.ledger.webhooks.len(), self.ledger.accepted().count());
        let slowest = self.ledger.slowest_answer();
        eprintln!("{accepted} of {sent} webhooks were answered 200, the slowest in {slowest:.2?}");
        let (count, first) = (self.violations.len(), self.violations.iter().take(VIOLATIONS_SHOWN));
        let first: String = first.map(|violation| format!("\n  {violation:?}")).collect();
        assert!(self.violations.is_empty(), "the ledger found {count} breaches:{first}");
    }
}

impl Trial {
    /// Waits until a new webhook is answered 200, and every worker shows what it did.
    pub async fn flows(&self) {
        let notice = self.load.fresh_notice();
        until(async || self.load.send(&notice).await == Answer::Status(200)).await;
        let path = format!("/v1/subscriptions?provider_id={}", notice.provider_id);
        for api in self.gateway.apis() {
            let found = async || api.get(&path).try_send().await.ok()?.json["data"].get(0).cloned();
            eventually(found).await;
        }
    }

    /// Waits until every webhook that has been answered 200 is in the database.
    pub async fn catch_up(&mut self) {
        let accepted = self.load.ledger().accepted().collect::<Vec<_>>();
        // The bodies of a long run take a while to read, which must not count against the wait.
        self.deliveries.read(self.gateway.api()).await;
        until(async || {
            let kept = self.deliveries.read(self.gateway.api()).await;
            let kept: HashSet<_> = kept.iter().map(|delivery| delivery.tag).collect();
            accepted.iter().all(|tag| kept.contains(tag))
        })
        .await;
    }

    /// The private listener of the process that takes webhooks.
    pub fn front(&self) -> &Api {
        &self.gateway.processes[0].api
    }

    pub async fn spool_size(&self) -> f64 {
        self.front().metric("subgate_backlog_size", &[r#"backlog="spool""#]).await.unwrap_or(0.0)
    }

    /// Stops the load, and fails unless the ledger finds every promise kept.
    pub async fn finish(self) -> Verdict {
        let verdict = self.judge(<[Violation]>::is_empty).await;
        verdict.assert_no_violations();
        verdict
    }

    /// Stops the load, and audits until the backlogs have drained so far that it is `settled`.
    pub async fn judge(mut self, settled: impl Fn(&[Violation]) -> bool) -> Verdict {
        self.load.stop();
        std::mem::take(&mut self.senders).join_all().await;
        let mut queue = None;
        if self.topology.has_broker() {
            queue = Some(QueueReader::open(self.gateway.amqp().await, "events.all").await);
        }
        let mut verdict = self.audit_until(&settled, "queue", queue.as_mut()).await;
        if self.spare_queue_was_deleted && settled(&verdict.violations) {
            let mut spare = self.replay_to_spare_queue(verdict).await;
            verdict = self.audit_until(&settled, "replayed queue", Some(&mut spare)).await;
        }
        verdict
    }

    async fn audit_until(
        &mut self,
        settled: impl Fn(&[Violation]) -> bool,
        queue_name: &'static str,
        mut queue: Option<&mut QueueReader>,
    ) -> Verdict {
        let (mut fewest, mut give_up_at) = (usize::MAX, Instant::now());
        loop {
            let mut evidence = self.gather().await;
            if let Some(queue) = &mut queue {
                queue.read_on().await;
                evidence.add_stream(queue_name, queue.events.clone());
            }
            let ledger = self.load.ledger().clone();
            let violations = ledger.audit(&evidence);
            // A long backlog may take its time, for as long as it shrinks.
            if violations.len() < fewest {
                (fewest, give_up_at) = (violations.len(), Instant::now() + PATIENCE);
            }
            if settled(&violations) || Instant::now() > give_up_at {
                return Verdict { ledger, evidence, violations };
            }
            sleep(AUDIT_PAUSE).await;
        }
    }

    async fn gather(&mut self) -> Evidence {
        let api = self.gateway.api();
        let mut evidence = Evidence {
            deliveries: self.deliveries.read(api).await,
            subscriptions: list(api, "/v1/subscriptions").await,
            payments: list(api, "/v1/payments").await,
            calls: calls(&self.sandbox).collect(),
            checkouts: checkouts(&self.sandbox),
            debits: debits(&self.gateway.sandbox),
            credits: credits(&self.gateway.sandbox),
            ..Evidence::default()
        };
        evidence.add_stream("feed", feed(api).await);
        evidence.add_stream("followed feed", self.load.followed());
        evidence
    }

    /// Sees that the deletion did destroy events, and gives a reader of only what is replayed.
    async fn replay_to_spare_queue(&self, mut verdict: Verdict) -> QueueReader {
        let api = self.gateway.api();
        let owed = async || api.metric("subgate_backlog_size", &[r#"backlog="relay""#]).await;
        until(async || owed().await == Some(0.0)).await;
        let amqp = self.gateway.amqp().await;
        let mut spare = QueueReader::open(amqp, SPARE_QUEUE).await;
        until(async || {
            spare.read_on().await;
            let arrived = |event| spare.events.subscriptions.contains(event);
            verdict.evidence.streams["feed"].last().is_some_and(arrived)
        })
        .await;
        verdict.evidence.add_stream("spare", std::mem::take(&mut spare.events));
        let violations = verdict.ledger.audit(&verdict.evidence);
        assert!(violations.iter().any(|violation| matches!(violation, Violation::Gap { .. })));
        api.post("/v1/events/replay").json(&json!({"after": "0"})).await.expect(200);
        spare
    }
}
