//! Connections to one outside service. Their errors distinguish "not sent" from "no answer".

use std::error::Error;
use std::time::Duration;
use std::{fs, iter};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::header::RETRY_AFTER;
use reqwest::{Certificate, Method, Proxy, RequestBuilder, Response, redirect, retry};
use subgate_domain::input::{Field, Fields, decode};
use subgate_domain::{Failure, FailureKind, elapsed};
use tokio::sync::OnceCell;
use url::Url;

use super::message::text_of;

/// Shorter than servers' usual keep-alive: a request that races a close would be `unknown`.
const IDLE_CONNECTION: Duration = Duration::from_secs(4);
/// Enough for an error page's styles, which come before its text.
const MAX_ERROR_BYTES: usize = 16 * 1024;

/// What the receiver of a webhook answered.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WebhookReply {
    pub status: u16,
    pub retry_after: Option<Duration>,
    /// The start of an error's body, as one line. The body of a 2xx is not read.
    pub text: Option<String>,
}

/// An HTTP connection pool with its TLS and proxy settings. It is built at the first request.
pub struct Transport {
    pub timeout: Duration,
    private_ca: Option<Vec<Certificate>>,
    proxy: Option<Url>,
    /// Kept apart so that plain HTTP works on a machine without CA certificates.
    plain: OnceCell<reqwest::Client>,
    secure: OnceCell<reqwest::Client>,
}

impl Transport {
    /// Reads `ca_file` and `proxy`.
    pub fn configure(timeout: Duration, settings: &Fields<'_>) -> Self {
        Self {
            timeout,
            private_ca: private_ca(&settings.get("ca_file")),
            proxy: settings.get("proxy").http_url(),
            plain: OnceCell::new(),
            secure: OnceCell::new(),
        }
    }

    /// Warns if `settings` has a `ca_file` that no request to `url` would use.
    pub fn warn_of_unused_ca(&self, url: Option<&Url>, settings: &Fields<'_>) {
        if self.private_ca.is_some() && url.is_some_and(|url| !self.uses_tls(url)) {
            settings.get("ca_file").warn(
                "is not used with an http:// URL, and those requests are not encrypted; write \
                 https:// in the URL",
            );
        }
    }

    fn uses_tls(&self, url: &Url) -> bool {
        iter::once(url).chain(&self.proxy).any(|url| url.scheme() == "https")
    }

    pub async fn post_webhook(
        &self,
        url: &Url,
        headers: &[(&str, &str)],
        body: String,
    ) -> Result<WebhookReply, Failure> {
        let request = self.request(Method::POST, url.clone()).await?.body(body);
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = request.send().await.map_err(transport_failure)?;
        let (status, retry_after) = (response.status(), requested_wait(&response));
        let text = if status.is_success() { None } else { text_of(&start_of(response).await) };
        Ok(WebhookReply { status: status.as_u16(), retry_after, text })
    }

    pub(super) async fn request(
        &self,
        method: Method,
        url: Url,
    ) -> Result<RequestBuilder, Failure> {
        Ok(self.connections(&url).await?.request(method, url))
    }

    async fn connections(&self, url: &Url) -> Result<&reqwest::Client, Failure> {
        let uses_tls = self.uses_tls(url);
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

/// What has arrived when the body ends, breaks off or times out, or when there is enough.
async fn start_of(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while body.len() < MAX_ERROR_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body.truncate(MAX_ERROR_BYTES);
    // Half a character at the end would make UTF-8 look like another encoding.
    if let Err(error) = str::from_utf8(&body)
        && error.error_len().is_none()
    {
        body.truncate(error.valid_up_to());
    }
    body
}

fn private_ca(field: &Field<'_>) -> Option<Vec<Certificate>> {
    let pem = field.with(|path| fs::read(path).map_err(|e| format!("cannot be read: {e}")))?;
    let certificates = Certificate::from_pem_bundle(decode(&pem).as_bytes()).ok();
    let certificates = certificates.filter(|all| !all.is_empty());
    certificates.or_else(|| field.refuse("must be a file of PEM certificates"))
}

pub(super) fn transport_failure(error: reqwest::Error) -> Failure {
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

pub(super) fn requested_wait(response: &Response) -> Option<Duration> {
    retry_after(response.headers().get(RETRY_AFTER)?.to_str().ok()?, Timestamp::now())
}

/// Seconds, or an HTTP date.
pub(super) fn retry_after(text: &str, now: Timestamp) -> Option<Duration> {
    let text = text.trim();
    let date = || DateTimeParser::new().parse_timestamp(text).ok().map(|at| elapsed(now, at));
    text.parse().ok().map(Duration::from_secs).or_else(date)
}
