//! The HTTP handler for `POST /webhooks/ACCOUNT`. Start at [`WebhookHandler::handle`].

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::http::Method;
use actix_web::http::header::{ContentType, HeaderValue};
use actix_web::web::Payload;
use actix_web::{HttpRequest, HttpResponse};
use subgate_domain::{Delivery, DeliveryId, Notice, Reloadable};

use crate::account_metrics::AccountMetrics;
use crate::body::{self, Body};
use crate::in_flight::{InFlightLimit, InFlightPermit};
use crate::proxies::Proxies;
use crate::queue::Queue;
use crate::refusals::Refusals;
use crate::rejection::{Rejection, problem};
use crate::{Door, Settings};

/// Log filters and queries name this target, so it does not follow the module's name.
const LOG_TARGET: &str = "subgate_ingress::reception";

/// Marks a connection that was opened above `max_connections`. Its requests are answered 503.
pub(crate) struct OverConnectionLimit;

/// Routes each request to its account, checks it, and queues its delivery.
pub(crate) struct WebhookHandler {
    endpoints: HashMap<Arc<str>, Endpoint>,
    /// Counts requests that name no account, under an empty name.
    unknown_account_metrics: AccountMetrics,
    proxies: Reloadable<Proxies>,
    body_timeout: Duration,
    queue: Queue,
    refusals: Arc<Refusals>,
}

/// One account's webhook URL: its access check, its limit and its metrics.
struct Endpoint {
    door: Door,
    limit: Arc<InFlightLimit>,
    metrics: AccountMetrics,
}

impl WebhookHandler {
    pub fn new(
        settings: &Settings,
        doors: impl IntoIterator<Item = Door>,
        queue: Queue,
        refusals: Arc<Refusals>,
    ) -> Self {
        let endpoint = |door: Door| {
            let name = door.account.name().shared();
            let metrics = AccountMetrics::new(Arc::clone(&name));
            (name, Endpoint { door, limit: InFlightLimit::new(settings), metrics })
        };
        Self {
            endpoints: doors.into_iter().map(endpoint).collect(),
            unknown_account_metrics: AccountMetrics::new("".into()),
            proxies: Reloadable::new(proxies(settings)),
            body_timeout: settings.body_timeout,
            queue,
            refusals,
        }
    }

    pub fn reload(&self, settings: &Settings, doors: &[Door]) {
        self.proxies.set(Arc::new(proxies(settings)));
        for new in doors {
            if let Some(endpoint) = self.endpoints.get(new.account.name().as_str()) {
                endpoint.door.reload(new);
            }
        }
    }

    pub async fn handle(&self, request: &HttpRequest, payload: Payload) -> HttpResponse {
        let began = Instant::now();
        let peer = request.peer_addr();
        let sender = peer.and_then(|peer| self.proxies.get().sender(peer.ip(), request.headers()));
        let route = self.route(request.match_info().as_str());
        let outcome = match route {
            Some((endpoint, tail)) => self.receive(endpoint, tail, sender, request, payload).await,
            None => Err(Rejection::Path),
        };
        let endpoint = route.map(|(endpoint, _)| endpoint);
        let response = outcome.unwrap_or_else(|rejection| {
            let account = endpoint.map(|endpoint| endpoint.door.account.name());
            self.refusals.record(account, sender, rejection);
            rejection.response(endpoint.map(|endpoint| &*endpoint.door.account))
        });
        let metrics = endpoint.map_or(&self.unknown_account_metrics, |endpoint| &endpoint.metrics);
        metrics.answered(response.status(), began.elapsed());
        response
    }

    /// The account that `path` names, and what follows its name.
    fn route<'p>(&self, path: &'p str) -> Option<(&Endpoint, &'p str)> {
        let path = path.strip_prefix("/webhooks/")?;
        let (name, tail) = path.split_at(path.find('/').unwrap_or(path.len()));
        Some((self.endpoints.get(name)?, tail))
    }

    async fn receive(
        &self,
        endpoint: &Endpoint,
        tail: &str,
        sender: Option<IpAddr>,
        request: &HttpRequest,
        payload: Payload,
    ) -> Result<HttpResponse, Rejection> {
        if request.method() != Method::POST {
            return Err(Rejection::Method);
        }
        endpoint.door.admit(sender, tail)?;
        if request.conn_data::<OverConnectionLimit>().is_some() {
            return Err(Rejection::TooManyConnections);
        }
        let (account, headers) = (&endpoint.door.account, request.headers());
        let mut permit = endpoint.limit.acquire()?;
        let mut body = body::read(headers, payload, self.body_timeout, &mut permit).await?;
        let signature = account.signature_header().and_then(|name| headers.get(name));
        account.verify(signature.map(HeaderValue::as_bytes), &body.bytes).await?;
        body.apply_charset(account.name(), headers, &mut permit)?;
        self.keep(endpoint, endpoint.build_delivery(sender, body), permit).await
    }

    async fn keep(
        &self,
        endpoint: &Endpoint,
        delivery: Delivery,
        permit: InFlightPermit,
    ) -> Result<HttpResponse, Rejection> {
        let account = &endpoint.door.account;
        let response = match (&delivery.notice, account.acknowledgement()) {
            (Notice::Unreadable(cause), _) => {
                problem(HttpResponse::BadRequest(), Some(account), cause)
            }
            (_, Some(json)) => HttpResponse::Ok().insert_header(ContentType::json()).body(json),
            (_, None) => HttpResponse::Ok().finish(),
        };
        let (id, received_at) = (delivery.id, delivery.received_at);
        self.queue.keep(delivery, permit).await?;
        endpoint.metrics.kept(received_at);
        let code = response.status().as_u16();
        let account = account.name();
        tracing::info!(target: LOG_TARGET, delivery = %id, %account, code, "webhook kept");
        Ok(response)
    }
}

fn proxies(settings: &Settings) -> Proxies {
    Proxies { trusted: settings.trusted_proxies.clone(), header: settings.client_ip_header.clone() }
}

impl Endpoint {
    fn build_delivery(&self, sender: Option<IpAddr>, body: Body) -> Delivery {
        let (account, received_at) = (&self.door.account, subgate_clock::now());
        let notice = match body.fault {
            Some(fault) => Notice::Unreadable(fault.to_string()),
            None => account.read(&body.bytes),
        };
        Delivery {
            id: DeliveryId::new(received_at),
            account: account.name().clone(),
            provider: account.provider().to_owned(),
            received_at,
            sender,
            triggered: false,
            body: body.bytes,
            notice,
        }
    }
}
