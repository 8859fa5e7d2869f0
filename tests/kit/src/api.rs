//! The merchant API, as a merchant uses it.

use std::ops::Deref;

use serde_json::Value;

use crate::{Client, Reply, eventually};

/// Also a [`Client`].
#[derive(Clone)]
pub struct Api(Client);

impl Api {
    pub fn new(url: &str) -> Self {
        Self(Client::new(url))
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self(self.0.with_key(key))
    }

    pub async fn create(&self, body: &Value) -> Reply {
        self.post("/v1/subscriptions").json(body).await
    }

    /// `action` is `cancel`, `refresh`, `release` or `dismiss`.
    pub async fn act(&self, subscription: &Value, action: &str) -> Reply {
        self.post(&format!("{}/{action}", path_of(subscription))).await
    }

    /// The subscription as it now stands.
    pub async fn reread(&self, subscription: &Value) -> Value {
        self.get(&path_of(subscription)).await.expect(200)
    }

    /// Waits until the subscription has this status.
    pub async fn reaches(&self, subscription: &Value, status: &str) -> Value {
        let reread = async || Some(self.reread(subscription).await);
        eventually(async || reread().await.filter(|now| now["status"] == status)).await
    }

    /// Every page of a list or of the feed, such as `/v1/deliveries?outcome=stale`.
    pub async fn list(&self, path: &str) -> Vec<Value> {
        let first_page = || self.get(path).query("limit", "1000");
        let (mut items, mut request) = (Vec::new(), first_page());
        loop {
            let page = request.await.expect(200);
            let data = page["data"].as_array().unwrap();
            items.extend_from_slice(data);
            match page["next"].as_str() {
                Some(next) if !data.is_empty() => request = first_page().query("after", next),
                _ => return items,
            }
        }
    }

    /// Waits until a list has `count` items, and fails if it then has more.
    pub async fn listed(&self, path: &str, count: usize) -> Vec<Value> {
        let enough = async || Some(self.list(path).await).filter(|items| items.len() >= count);
        let items = eventually(enough).await;
        assert_eq!(items.len(), count, "{path} has {items:#?}");
        items
    }

    /// Waits until a list has one item.
    pub async fn only(&self, path: &str) -> Value {
        self.listed(path, 1).await.remove(0)
    }

    /// The sum of the series that start with `name` and have each of `labels`, such as
    /// `code="200"`. `None` if there is no such series.
    pub async fn metric(&self, name: &str, labels: &[&str]) -> Option<f64> {
        let text = self.get("/metrics").await.text;
        let value = |line: &str| {
            let rest = line.strip_prefix(name).filter(|rest| rest.starts_with(['{', ' ']))?;
            let wanted = labels.iter().all(|label| rest.contains(label));
            rest.rsplit(' ').next()?.parse::<f64>().ok().filter(|_| wanted)
        };
        text.lines().filter_map(value).reduce(|sum, value| sum + value)
    }
}

impl Deref for Api {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.0
    }
}

fn path_of(subscription: &Value) -> String {
    format!("/v1/subscriptions/{}", subscription["id"].as_str().expect("not a subscription"))
}
