//! An HTTP client that reads well in a test: `client.post("/path").json(&body).await.expect(200)`.

use std::pin::Pin;
use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Certificate, Method, RequestBuilder};
use serde_json::Value;

use crate::PATIENCE;

/// Cheap to clone. It follows no redirects.
#[derive(Clone)]
pub struct Client {
    url: String,
    key: Option<String>,
    inner: reqwest::Client,
}

impl Client {
    pub fn new(url: &str) -> Self {
        Self::trusting(url, Vec::new())
    }

    /// The same address over TLS, trusting only this CA.
    pub fn over_tls(&self, ca_pem: &str) -> Self {
        let roots = vec![Certificate::from_pem(ca_pem.as_bytes()).unwrap()];
        Self::trusting(&format!("https://{}", self.address()), roots)
    }

    fn trusting(url: &str, roots: Vec<Certificate>) -> Self {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let builder = reqwest::Client::builder()
            .tls_certs_only(roots)
            .no_proxy()
            // A spare connection that is never used is told 408 after five seconds.
            .pool_idle_timeout(Duration::from_secs(2))
            .redirect(reqwest::redirect::Policy::none())
            .timeout(PATIENCE);
        Self { url: url.to_owned(), key: None, inner: builder.build().unwrap() }
    }

    /// Sends this bearer key with every request.
    pub fn with_key(&self, key: &str) -> Self {
        Self { key: Some(key.to_owned()), ..self.clone() }
    }

    /// With no final slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Such as `127.0.0.1:8080`.
    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub fn get(&self, path: &str) -> Request {
        self.request(Method::GET, path)
    }

    pub fn post(&self, path: &str) -> Request {
        self.request(Method::POST, path)
    }

    pub fn request(&self, method: Method, path: &str) -> Request {
        let request = self.inner.request(method, format!("{}{path}", self.url));
        Request(self.key.iter().fold(request, RequestBuilder::bearer_auth))
    }
}

/// Sent when awaited.
#[must_use]
pub struct Request(RequestBuilder);

impl Request {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn query(self, name: &str, value: &str) -> Self {
        Self(self.0.query(&[(name, value)]))
    }

    pub fn json(self, body: &Value) -> Self {
        Self(self.0.json(body))
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self(self.0.body(body.into()))
    }

    /// For when there may be no answer.
    pub async fn try_send(self) -> reqwest::Result<Reply> {
        let response = self.0.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = String::from_utf8_lossy(&response.bytes().await?).into_owned();
        Ok(Reply { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text })
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.try_send().await.unwrap() })
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// Null unless the body is JSON.
    pub json: Value,
}

impl Reply {
    /// The JSON body, if the status is as expected.
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json
    }

    /// The problem document, if its status and code are as expected.
    #[track_caller]
    pub fn problem(self, status: u16, code: &str) -> Value {
        assert_eq!(
            (self.status, self.json["code"].as_str()),
            (status, Some(code)),
            "{}",
            self.text
        );
        assert_eq!(self.header("content-type"), "application/problem+json");
        self.json
    }

    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}
