//! Starting and stopping the listener.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use actix_web::middleware::from_fn;
use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{App, HttpServer, Resource};
use rustls::ServerConfig;
use subgate_domain::{Actor, Reloadable};
use subgate_worker::Worker;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::audit::audited;
use crate::rate_limit::RateLimit;
use crate::state::State;
use crate::{
    Probes, Role, Settings, access, actions, connections, console, contracts, health, input,
    problem, telemetry, v1,
};

/// Handlers only wait for the store and the worker, so one thread serves them all.
const THREADS: usize = 1;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than a load balancer's usual idle time, so that it is the one to close.
const KEEP_ALIVE: Duration = Duration::from_secs(620);
const DRAIN_SECONDS: u64 = 15;
const API_ROOT: &str = "/v1";

/// A running private listener.
pub struct Api {
    address: SocketAddr,
    state: Data<State>,
    server: JoinHandle<io::Result<()>>,
}

impl Api {
    pub fn start(
        settings: Settings,
        role: Role,
        probes: Arc<dyn Probes>,
        tls: Option<ServerConfig>,
    ) -> io::Result<Self> {
        let listen = settings.listen;
        let stopping = CancellationToken::new();
        let stopped = stopping.clone().cancelled_owned();
        let state = Data::new(State {
            settings: Reloadable::new(settings),
            rate_limit: RateLimit::default(),
            role,
            probes,
            worker: OnceLock::new(),
            started_at: Instant::now(),
            stopping,
        });
        let shared = state.clone();
        let app = move || {
            App::new()
                .app_data(shared.clone())
                .configure(|config| routes(config, role))
                .wrap(from_fn(access::refuse_foreign_sites))
                .wrap(from_fn(problem::explain_bare_errors))
                .wrap(from_fn(connections::refuse_over_limit))
                .wrap(from_fn(telemetry::observe))
        };
        let server = HttpServer::new(app)
            .workers(THREADS)
            .on_connect(connections::counter())
            .max_connections(connections::MAX_ACCEPTED)
            .client_request_timeout(HEAD_TIMEOUT)
            .keep_alive(KEEP_ALIVE)
            .shutdown_signal(stopped)
            .shutdown_timeout(DRAIN_SECONDS);
        let server = match tls {
            Some(tls) => server.bind_rustls_0_23(listen, tls)?,
            None => server.bind(listen)?,
        };
        let address = server.addrs().first().copied().unwrap_or(listen);
        Ok(Self { address, state, server: tokio::spawn(server.run()) })
    }

    /// Until this is called, `/v1` and the console answer 503.
    pub fn attach(&self, worker: Worker) {
        self.state.worker.get_or_init(|| worker);
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The settings in force. New keys that are set here hold from the next request on.
    pub fn settings(&self) -> Reloadable<Settings> {
        self.state.settings.clone()
    }

    /// Stops accepting, and answers the requests in flight.
    pub async fn stop(self) {
        self.state.stopping.cancel();
        if let Err(error) = self.server.await.map_err(io::Error::from).flatten() {
            tracing::error!(%error, "the private listener failed");
        }
    }
}

fn routes(config: &mut ServiceConfig, role: Role) {
    config
        .service(web::resource("/healthz").get(health::healthz).head(health::healthz))
        .service(web::resource("/readyz").get(health::readyz).head(health::readyz))
        .service(web::resource("/metrics").get(health::metrics))
        .service(web::resource("/openapi.json").get(contracts::serve_openapi))
        .service(web::resource("/asyncapi.json").get(contracts::serve_asyncapi));
    if role != Role::Ingress {
        config
            .service(web::scope(API_ROOT).configure(api_routes).wrap(from_fn(access::require_key)));
        console::routes(config);
    }
}

fn api_routes(config: &mut ServiceConfig) {
    config.app_data(Data::new(v1::audit::AuditNames(actions::audit_names())));
    let reads = v1::READS.iter().map(|route| (route, (route.handler)()));
    let actions = actions::all().map(|action| {
        let handler = (action.route.handler)().wrap(from_fn(input::refuse_unexpected_queries));
        (&action.route, audited(handler, action, Actor::Api))
    });
    // `{` sorts after the letters, so `/events/replay` is tried before `/events/{event}`.
    let mut by_path = BTreeMap::<_, BTreeMap<_, _>>::new();
    for (route, handler) in reads.chain(actions) {
        let by_method = by_path.entry(route.path).or_default();
        by_method.insert(route.method.as_str(), handler.method(route.method.clone()));
    }
    for (path, handlers) in by_path {
        let resource = web::resource(path.trim_start_matches(API_ROOT));
        config.service(handlers.into_values().fold(resource, Resource::route));
    }
}
