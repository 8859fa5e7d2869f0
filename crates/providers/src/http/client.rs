//! Sending a call, within bounds, and telling "not sent" from "no answer".

use std::error::Error;
use std::time::{Duration, Instant};
use std::{fs, iter};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Certificate, Proxy, redirect, retry};
use subgate_domain::input::{Field, Fields};
use subgate_domain::{AccountName, Failure, FailureKind, elapsed};
use tokio::sync::OnceCell;
use url::Url;

use super::{Call, Reply};

pub(super) const MAX_REPLY_BYTES: usize = 256 * 1024;
/// Shorter than servers' usual keep-alive: a request that races a close would be `unknown`.
const IDLE_CONNECTION: Duration = Duration::from_secs(4);

/// One account's connections. Nothing is loaded until its first call.
pub struct Client {
    account: AccountName,
    pub timeout: Duration,
    private_ca: Option<Vec<Certificate>>,
    proxy: Option<Url>,
    /// Kept apart so that plain HTTP works on a machine without CA certificates.
    plain: OnceCell<reqwest::Client>,
    secure: OnceCell<reqwest::Client>,
}

/// A URL that paths can be appended to.
pub fn endpoint(field: &Field<'_>) -> Option<Url> {
    let url = field.http_url()?;
    let has_user = !url.username().is_empty() || url.password().is_some();
    if has_user || url.query().is_some() || url.fragment().is_some() {
        return field.refuse("must have no user, password, query or fragment");
    }
    Some(url)
}

fn private_ca(field: &Field<'_>) -> Option<Vec<Certificate>> {
    let pem = field.with(|path| fs::read(path).map_err(|e| format!("cannot be read: {e}")))?;
    let certificates = Certificate::from_pem_bundle(&pem).ok().filter(|all| !all.is_empty());
    certificates.or_else(|| field.refuse("must be a file of PEM certificates"))
}

impl Client {
    pub fn configure(account: AccountName, timeout: Duration, settings: &Fields<'_>) -> Self {
        Self {
            account,
            timeout,
            private_ca: private_ca(&settings.get("ca_file")),
            proxy: settings.get("proxy").http_url(),
            plain: OnceCell::new(),
            secure: OnceCell::new(),
        }
    }

    pub async fn run<T>(
        &self,
        operation: &'static str,
        base: &Url,
        call: Call<T>,
    ) -> Result<T, Failure> {
        let started = Instant::now();
        let outcome = self.send(base, &call).await.and_then(|reply| call.read(&reply));
        let result = outcome.as_ref().map_or_else(|failure| failure.kind.as_str(), |_| "ok");
        metrics::counter!("subgate_provider_requests_total",
            "account" => self.account.shared(), "operation" => operation, "result" => result)
        .increment(1);
        metrics::histogram!("subgate_provider_request_duration_seconds",
            "account" => self.account.shared(), "operation" => operation)
        .record(started.elapsed());
        tracing::debug!(account = %self.account, operation, result, "called the provider");
        outcome
    }

    async fn send<T>(&self, base: &Url, call: &Call<T>) -> Result<Reply, Failure> {
        let url = call.url(base)?;
        let mut request = self.connections(&url).await?.request(call.method.clone(), url);
        request =
            request.header(ACCEPT, "application/json").header(CONTENT_TYPE, "application/json");
        for (name, value) in &call.headers {
            request = request.header(*name, value.expose());
        }
        if !call.body.is_empty() {
            request = request.body(call.body.clone());
        }
        let mut response = request.send().await.map_err(broken)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                let message = format!("the reply was over {MAX_REPLY_BYTES} bytes");
                return Err(Failure::new(FailureKind::Unknown, message));
            }
            body.extend_from_slice(&chunk);
        }
        let asked = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after = asked.and_then(|text| retry_after(text, Timestamp::now()));
        Ok(Reply { status: response.status().as_u16(), retry_after, body })
    }

    async fn connections(&self, url: &Url) -> Result<&reqwest::Client, Failure> {
        let uses_tls = iter::once(url).chain(&self.proxy).any(|url| url.scheme() == "https");
        let cell = if uses_tls { &self.secure } else { &self.plain };
        cell.get_or_try_init(|| async { self.build(uses_tls) }).await.map_err(|error| {
            let cause = root_cause(error);
            let message =
                format!("TLS cannot start; install CA certificates or set ca_file: {cause}");
            Failure::new(FailureKind::NotSent, message)
        })
    }

    fn build(&self, uses_tls: bool) -> reqwest::Result<reqwest::Client> {
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("subgate/", env!("CARGO_PKG_VERSION")))
            .timeout(self.timeout)
            // It must run out first: only then is a host that never answers known as "not sent".
            .connect_timeout(self.timeout.mul_f32(0.75))
            .pool_idle_timeout(IDLE_CONNECTION)
            .redirect(redirect::Policy::none())
            .retry(retry::never())
            .no_proxy();
        if let Some(proxy) = &self.proxy {
            builder = builder.proxy(Proxy::all(proxy.clone())?);
        }
        if self.private_ca.is_some() || !uses_tls {
            builder = builder.tls_certs_only(self.private_ca.clone().unwrap_or_default());
        }
        builder.build()
    }
}

fn broken(error: reqwest::Error) -> Failure {
    let (kind, what) = if error.is_connect() {
        (FailureKind::NotSent, "could not connect")
    } else if error.is_builder() {
        (FailureKind::NotSent, "a setting cannot be sent as a header")
    } else if error.is_timeout() {
        return Failure::new(FailureKind::Unknown, "no answer came within the timeout");
    } else {
        (FailureKind::Unknown, "the connection broke")
    };
    Failure::new(kind, format!("{what}: {}", root_cause(error)))
}

/// The innermost error, which names the cause and not the URL.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let chain = iter::successors(Some(&error as &(dyn Error + 'static)), |&error| error.source());
    chain.last().unwrap_or(&error).to_string()
}

/// Seconds, or an HTTP date.
pub(super) fn retry_after(text: &str, now: Timestamp) -> Option<Duration> {
    let text = text.trim();
    let date = || DateTimeParser::new().parse_timestamp(text).ok().map(|at| elapsed(now, at));
    text.parse().ok().map(Duration::from_secs).or_else(date)
}
