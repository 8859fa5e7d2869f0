//! "This customer says they subscribed; what happened?", in a real browser.

use serde_json::json;
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook};
use subgate_testkit::{Deployment, Topology};

use super::browser::{Browser, ENTER};
use super::operator::{KEY, assert_says, keys};
use crate::steps::text;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn an_operator_finds_a_customer_releases_the_hold_and_replays_a_delivery() {
    let gateway = Deployment::on(Topology::Sqlite).config(keys()).start().await;
    let api = gateway.api().with_key(KEY);
    let pending = api.create(&monnet_create(PHONE)).await.expect(201);
    let provider_id: u64 = text(&pending["provider_id"]).parse().unwrap();
    gateway.webhook("monnet", &monnet_webhook(provider_id, PHONE, "PENDING")).await;

    let browser = Browser::start().await;
    browser.open(api.url()).await;
    browser.type_into("key", &format!("{KEY}{ENTER}")).await;
    browser.type_into("q", &format!("+51 992-212-092{ENTER}")).await;
    browser.click("+51••••••092").await;
    assert_eq!(browser.evaluate("document.cookie").await, "");

    browser.click("Raw body").await;
    let story = ["Create requested", "reply", "subscription.pending", "Webhook received"];
    let timeline = browser.read("//ol").await;
    assert_says(&timeline, &story);
    assert_says(&timeline, &["duplicate", "It was pending already.", "\"status\":\"PENDING\""]);

    browser.click("Release").await;
    browser.read("//h1[. = 'Release this request?']").await;
    api.create(&monnet_create(PHONE)).await.problem(409, "request_pending");
    browser.click("Release").await;
    assert_says(&browser.read("//*[@role = 'status']").await, &["abandoned"]);
    assert_says(&browser.read("//ol").await, &["Released", "in the console"]);
    assert_eq!(api.reread(&pending).await["status"], "abandoned");

    browser.click("Webhook received").await;
    browser.click("Replay").await;
    browser.read("//h1[. = 'Replay this delivery?']").await;
    browser.click("Replay").await;
    assert_says(&browser.read("//*[@role = 'status']").await, &["Replayed", "stale"]);

    browser.click("Sign out").await;
    browser.read("//h1[. = 'Sign in to subgate']").await;
    assert_eq!(browser.quit().await, json!([]));
}
