//! A client of the merchant API, for the commands that work on a running gateway.

mod download;
mod error;
mod remote;
mod view;

use std::time::Duration;

use reqwest::header::CONTENT_TYPE;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Method, RequestBuilder, StatusCode, Url};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use subgate_domain::{Secret, Warning};

pub use self::error::ClientError;
pub use self::remote::Remote;
pub use self::view::{Column, View, cell, print_warnings};
use crate::escape::Escaped;
use crate::stdout::print_note;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A create may wait two minutes for a call permit, and as long again for the provider.
const TIMEOUT: Duration = Duration::from_mins(5);

pub struct Client {
    http: reqwest::Client,
    url: Url,
    key: Option<Secret>,
    pub view: View,
}

#[derive(Deserialize, Serialize)]
pub struct Page {
    pub data: Vec<Value>,
    pub next: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl Page {
    pub fn print_warnings(&self) {
        self.warnings.iter().for_each(|warning| print_note!("warning: {}", Escaped(warning)));
    }
}

#[derive(clap::Args, Serialize)]
pub struct Paging {
    /// How many to show, up to 1000
    #[arg(long, value_name = "N", default_value_t = 50)]
    limit: u32,
    /// Continue after an earlier page, from this cursor
    #[arg(long, value_name = "CURSOR")]
    after: Option<String>,
}

impl Client {
    /// With no `roots`, the system's are trusted.
    pub fn new(
        url: Url,
        key: Option<Secret>,
        roots: Vec<Certificate>,
        view: View,
    ) -> reqwest::Result<Self> {
        let mut http = reqwest::Client::builder()
            .no_proxy()
            .redirect(Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(TIMEOUT);
        // Plain HTTP must work on a machine that has no roots to load.
        if url.scheme() == "http" || !roots.is_empty() {
            http = http.tls_certs_only(roots);
        }
        Ok(Self { http: http.build()?, url, key, view })
    }

    /// `route` is what follows `/v1/`.
    pub fn get(&self, route: &str) -> RequestBuilder {
        self.request(Method::GET, route)
    }

    pub fn post(&self, route: &str) -> RequestBuilder {
        self.request(Method::POST, route).header(CONTENT_TYPE, "application/json")
    }

    pub fn request(&self, method: Method, route: &str) -> RequestBuilder {
        let base = self.url.as_str().trim_end_matches('/');
        let request = self.http.request(method, format!("{base}/v1/{route}"));
        match &self.key {
            Some(key) => request.bearer_auth(key.expose()),
            None => request,
        }
    }

    pub async fn send<T: for<'de> Deserialize<'de>>(
        &self,
        request: RequestBuilder,
    ) -> Result<T, ClientError> {
        Ok(self.send_for_status(request).await?.1)
    }

    pub async fn send_for_status<T: for<'de> Deserialize<'de>>(
        &self,
        request: RequestBuilder,
    ) -> Result<(StatusCode, T), ClientError> {
        self.exchange(request).await.inspect_err(|error| self.show(error))
    }

    /// Prints the API's own account of an error that ends the command.
    pub fn show(&self, error: &ClientError) {
        if let ClientError::Refused { problem, .. } = error {
            self.view.problem(problem);
        }
    }

    /// As [`Self::send`], but prints nothing, for a caller that may try again.
    pub async fn attempt<T: for<'de> Deserialize<'de>>(
        &self,
        request: RequestBuilder,
    ) -> Result<T, ClientError> {
        Ok(self.exchange(request).await?.1)
    }

    async fn exchange<T: for<'de> Deserialize<'de>>(
        &self,
        request: RequestBuilder,
    ) -> Result<(StatusCode, T), ClientError> {
        let broken = |error| ClientError::broken(&self.url, error);
        let request = request.build().map_err(broken)?;
        let is_write = !request.method().is_safe();
        let response = self.http.execute(request).await.map_err(broken)?;
        let (status, body) = (response.status(), response.bytes().await.map_err(broken)?);
        if status.is_success() {
            return Ok((
                status,
                serde_json::from_slice(&body).map_err(|_| ClientError::NotTheApi)?,
            ));
        }
        let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
        let proxy_gave_up = matches!(status, StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT);
        if is_write && proxy_gave_up && !problem["code"].is_string() {
            let origin = self.url.origin().ascii_serialization();
            return Err(ClientError::NoAnswer {
                origin,
                cause: format!("a proxy answered {status}"),
            });
        }
        Err(ClientError::Refused { status, problem })
    }
}
