//! Someone at the console, with a cookie jar and no browser.

use std::collections::BTreeMap;

use serde_json::Value;
use subgate_testkit::{Client, Deployment, Reply, Request};

use crate::steps::text;

pub const KEY: &str = "write-key-5c1f0e7a9b3d4f68";
pub const READ_KEY: &str = "read-key-8e2a6d40c7b1f395";

pub fn keys() -> String {
    format!("api = {{ keys = ['{KEY}'], read_keys = ['{READ_KEY}'] }}")
}

pub struct Operator {
    pub client: Client,
    pub cookies: BTreeMap<String, String>,
}

impl Operator {
    pub fn at(gateway: &Deployment) -> Self {
        Self { client: Client::clone(gateway.api()), cookies: BTreeMap::new() }
    }

    pub async fn signed_in(gateway: &Deployment, key: &str) -> Self {
        let mut operator = Self::at(gateway);
        assert_eq!(operator.sign_in("/sign-in", key).await.status, 303);
        operator
    }

    pub async fn sign_in(&mut self, path: &str, key: &str) -> Reply {
        let token = self.token(path).await;
        self.send(self.client.post(path).body(format!("token={token}&key={key}"))).await
    }

    pub async fn send(&mut self, request: Request) -> Reply {
        let jar: String =
            self.cookies.iter().map(|(name, value)| format!("{name}={value}; ")).collect();
        let reply = request.header("cookie", &jar).header("accept", "text/html").await;
        for line in reply.headers.get_all("set-cookie") {
            let (name, rest) = line.to_str().unwrap().split_once('=').unwrap();
            self.cookies.insert(name.to_owned(), rest.split(';').next().unwrap().to_owned());
        }
        reply
    }

    pub async fn get(&mut self, path: &str) -> Reply {
        self.send(self.client.get(path)).await
    }

    /// A page that must open.
    pub async fn page(&mut self, path: &str) -> String {
        let reply = self.get(path).await;
        assert_eq!(reply.status, 200, "{path}: {}", reply.text);
        reply.text
    }

    pub async fn token(&mut self, path: &str) -> String {
        between(&self.page(path).await, "name=\"token\" value=\"", "\"").to_owned()
    }

    /// A POST of the form that is on this page, not yet sent.
    pub async fn form(&mut self, page: &str, action: &str) -> Request {
        let token = self.token(page).await;
        self.client.post(action).body(format!("token={token}"))
    }

    /// Where the page's first button for `verb` leads.
    pub async fn link(&mut self, page: &str, verb: &str) -> String {
        let (html, path) = (self.page(page).await, format!("/actions/{verb}"));
        let is_its_link = |value: &&str| value.split('?').next() == Some(&path);
        let link = html.split('"').find(is_its_link);
        link.unwrap_or_else(|| panic!("no button for {verb} in {html}")).to_owned()
    }

    /// Presses that button, and confirms.
    pub async fn press(&mut self, page: &str, verb: &str) -> Reply {
        let link = self.link(page, verb).await;
        let form = self.form(&link, &link).await;
        self.send(form).await
    }

    /// As [`Self::press`], where it must work. Gives what the next page says of it.
    pub async fn perform(&mut self, page: &str, verb: &str) -> String {
        let reply = self.press(page, verb).await;
        assert_eq!(reply.status, 303, "{}", reply.text);
        between(&self.page(reply.header("location")).await, "role=\"status\">", "<").to_owned()
    }
}

pub fn page_of(subscription: &Value) -> String {
    format!("/subscriptions/{}", text(&subscription["id"]))
}

#[track_caller]
pub fn between<'a>(html: &'a str, start: &str, end: &str) -> &'a str {
    let rest = html.split_once(start).unwrap_or_else(|| panic!("no {start} in {html}")).1;
    rest.split_once(end).unwrap().0
}

/// Each of `parts` must be there, in this order.
#[track_caller]
pub fn assert_says(page: &str, parts: &[&str]) {
    let mut rest = page;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else { panic!("no {part:?} in {page}") };
        rest = after;
    }
}
