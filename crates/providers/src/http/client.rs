//! Sending an account's calls, within bounds, and counting them.

use std::time::{Duration, Instant};

use reqwest::Response;
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use subgate_domain::input::{Charset, Field, Fields, Guess};
use subgate_domain::{AccountName, Failure, FailureKind, Mask};
use url::Url;

use super::transport::{requested_wait, transport_failure};
use super::{Call, Reply, Transport};

pub(super) const MAX_REPLY_BYTES: usize = 256 * 1024;
pub(super) const JSON_HEADERS: [(&str, &str); 2] =
    [("accept", "application/json"), ("content-type", "application/json")];

/// The HTTP client of one account.
pub struct Client {
    account: AccountName,
    pub transport: Transport,
}

/// A call that has ended.
pub struct Exchange<T> {
    pub outcome: Result<T, Failure>,
    pub duration: Duration,
    /// As much of it as came.
    pub reply: Option<Reply>,
    pub(super) headers: HeaderMap,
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

impl Client {
    pub fn configure(account: AccountName, timeout: Duration, settings: &Fields<'_>) -> Self {
        Self { account, transport: Transport::configure(timeout, settings) }
    }

    /// `secrets` are the account's.
    pub async fn run<T>(
        &self,
        operation: &'static str,
        base: &Url,
        call: &Call<T>,
        secrets: &Mask,
    ) -> Exchange<T> {
        let started = Instant::now();
        let (outcome, reply, headers) = match self.send(base, call).await {
            Ok(mut response) => {
                let (status, retry_after) = (response.status().as_u16(), requested_wait(&response));
                let mut reply = Reply { status, retry_after, body: Vec::new() };
                let received = receive(&mut response, &mut reply.body).await;
                let outcome = received.and_then(|()| call.read(&reply, secrets));
                (outcome, Some(reply), std::mem::take(response.headers_mut()))
            }
            Err(failure) => (Err(failure), None, HeaderMap::new()),
        };
        let duration = started.elapsed();
        let result = outcome.as_ref().map_or_else(|failure| failure.kind.as_str(), |_| "ok");
        metrics::counter!("subgate_provider_requests_total",
            "account" => self.account.shared(), "operation" => operation, "result" => result)
        .increment(1);
        metrics::histogram!("subgate_provider_request_duration_seconds",
            "account" => self.account.shared(), "operation" => operation)
        .record(duration);
        tracing::debug!(account = %self.account, operation, result, "called the provider");
        Exchange { outcome, duration, reply, headers }
    }

    async fn send<T>(&self, base: &Url, call: &Call<T>) -> Result<Response, Failure> {
        let url = call.url(base)?;
        let mut request = self.transport.request(call.method.clone(), url).await?;
        for (name, value) in JSON_HEADERS {
            request = request.header(name, value);
        }
        for (name, value) in &call.headers {
            request = request.header(*name, value.expose());
        }
        if !call.body.is_empty() {
            request = request.body(call.body.clone());
        }
        request.send().await.map_err(transport_failure)
    }
}

/// After a failure, `body` has what came before it.
async fn receive(response: &mut Response, body: &mut Vec<u8>) -> Result<(), Failure> {
    while let Some(chunk) = response.chunk().await.map_err(transport_failure)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_REPLY_BYTES {
            body.truncate(MAX_REPLY_BYTES);
            let message = format!("the reply was over {MAX_REPLY_BYTES} bytes");
            return Err(Failure::new(FailureKind::Unknown, message));
        }
    }
    let content_type = response.headers().get(CONTENT_TYPE).and_then(|it| it.to_str().ok());
    let charset = Charset::declared(content_type, None);
    if let Some(guess) = Guess::of(body, charset) {
        tracing::warn!(read_as = %guess.charset, "a provider's reply {guess}");
    }
    if let Some(text) = charset.and_then(|charset| charset.decode(body)) {
        *body = text.into_bytes();
    }
    Ok(())
}
