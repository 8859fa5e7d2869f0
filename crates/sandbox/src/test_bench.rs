//! A sandbox with a gateway of sorts to take its webhooks, for tests.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use actix_web::{App, HttpRequest, HttpServer, http::header::HeaderMap, web};
use jiff::Timestamp;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use crate::{Action, Provider, Sandbox, Settings, dispatch};

#[derive(Clone)]
pub struct Received {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

pub struct Bench {
    pub sandbox: Sandbox,
    pub gateway_url: String,
    client: reqwest::Client,
    now: Arc<Mutex<Timestamp>>,
    inbox: Arc<Mutex<Vec<Received>>>,
}

impl Bench {
    pub fn start() -> Self {
        let inbox = Arc::new(Mutex::new(Vec::new()));
        let kept = inbox.clone();
        let keep = move |request: HttpRequest, body: String| {
            let (path, headers) = (request.path().to_owned(), request.headers().clone());
            kept.lock().unwrap().push(Received { path, headers, body });
            async { "kept" }
        };
        let gateway = HttpServer::new(move || App::new().default_service(web::to(keep.clone())));
        let gateway = gateway.workers(1).disable_signals().bind("127.0.0.1:0").unwrap();
        let gateway_url = format!("http://{}", gateway.addrs()[0]);
        tokio::spawn(gateway.run());

        let settings = Settings { gateway_url: gateway_url.clone(), ..Settings::on_free_port() };
        let now = Arc::new(Mutex::new(Timestamp::now()));
        let clock = now.clone();
        let sandbox = Sandbox::start_with_clock(settings, move || *clock.lock().unwrap()).unwrap();
        Self { sandbox, gateway_url, client: dispatch::client().unwrap(), now, inbox }
    }

    /// Moves the sandbox's clock, which otherwise stands still.
    pub fn pass(&self, time: Duration) {
        *self.now.lock().unwrap() += time;
    }

    pub async fn behave(&self, provider: Provider, behaviour: Value) {
        let request = self.request(Method::PUT, &format!("/control/behaviour/{provider}"));
        assert_eq!(answer(request.json(&behaviour)).await, (204, Value::Null));
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.sandbox.url()))
    }

    /// The webhooks that came since the last look.
    pub fn received(&self) -> Vec<Received> {
        std::mem::take(&mut self.inbox.lock().unwrap())
    }

    /// As `received`, once there are `count` of them.
    pub async fn awaited(&self, count: usize) -> Vec<Received> {
        until(|| self.inbox.lock().unwrap().len() >= count).await;
        self.received()
    }

    /// Takes a step and returns its webhooks.
    pub async fn act(&self, id: &str, action: Action) -> Vec<Received> {
        self.sandbox.act(id, action).await.unwrap();
        self.received()
    }
}

pub async fn until(holds: impl Fn() -> bool) {
    for _ in 0..3000 {
        if holds() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("the condition never held");
}

pub async fn answer(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap_or_default())
}

/// The body with the value at a dotted path set.
pub fn with(mut body: Value, path: &str, value: impl Into<Value>) -> Value {
    let slot = path.split('.').fold(&mut body, |at, key| match key.parse::<usize>() {
        Ok(index) => &mut at[index],
        Err(_) => &mut at[key],
    });
    *slot = value.into();
    body
}
