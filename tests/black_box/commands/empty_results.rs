//! Filters and commands that find or change nothing, and say so.

use serde_json::json;
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::{Deployment, Receiver, Topology};

use crate::steps::{Steps, each, text};

const ACCOUNTS: &str = "the accounts are monnet, onekey, tumipay, yandex";
const NOBODY: &str = "sub_0pfdsmh7u0b3o0000003lq9d1k";

async fn remarks(gateway: &Deployment, line: &str, code: i32) -> String {
    gateway.run(&line.split(' ').collect::<Vec<_>>()).await.expect(code).stderr
}

#[tokio::test]
async fn a_filter_that_can_match_nothing_says_why() {
    let receiver = Receiver::start();
    let gateway = Deployment::on(Topology::Sqlite).config(receiver.sink("shop")).start().await;
    let subscription = gateway.created(&monnet_create(PHONE)).await;
    for (line, code, remark) in [
        ("subscriptions list --account monet", 0, ACCOUNTS),
        ("subscriptions list --account mon-net", 6, ACCOUNTS),
        ("subscriptions list --reference=", 0, "reference is empty"),
        ("subscriptions list --status active", 0, "Nothing was found"),
        ("deliveries list --account monet --json", 0, ACCOUNTS),
        ("deliveries replay --account monet", 0, ACCOUNTS),
        (&format!("deliveries list --subscription {NOBODY}"), 0, "names no subscription"),
        (&format!("events tail --no-follow --subscription {NOBODY}"), 0, "names no subscription"),
        ("events tail --no-follow", 0, "--from-start"),
        ("events replay --sink shpo --since 2020-01-01T00:00:00Z", 6, "the sinks are shop"),
        ("erase --phone 999000111", 0, "Nothing was erased"),
    ] {
        let said = remarks(&gateway, line, code).await;
        assert!(said.contains(remark), "{line}: {said}");
    }
    assert_eq!(remarks(&gateway, "subscriptions list --account monnet", 0).await, "");

    for list in ["/subscriptions", "/deliveries"] {
        let page = gateway.api().get(list).query("account", "monet").await.text;
        assert!(page.contains(">monnet<") && page.contains("monet (not configured)"), "{page}");
    }
    let page = gateway.api().get("/v1/payments?account=monet").await.expect(200);
    assert_eq!(each(page["warnings"].as_array().unwrap(), "/field"), ["account"]);
    let page = gateway.api().get("/v1/subscriptions?account=Monnet").await.expect(200);
    assert_eq!(page, json!({"data": [subscription], "next": null}));
}

#[tokio::test]
async fn a_command_that_changes_nothing_says_so() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let active = gateway.activated(Monnet).await;
    let pending = gateway.created(&monnet_create(&phone(7))).await;
    for (action, subscription, remark) in [
        ("release", &active, Some("Nothing was released: it is active")),
        ("dismiss", &active, Some("Nothing was dismissed")),
        ("cancel", &active, None),
        ("cancel", &active, Some("already marked as cancelled")),
        ("release", &pending, None),
        ("release", &pending, Some("Nothing was released: it is abandoned")),
    ] {
        let line = format!("subscriptions {action} {}", text(&subscription["id"]));
        let said = remarks(&gateway, &line, 0).await;
        assert!(remark.map_or(said.is_empty(), |remark| said.contains(remark)), "{line}: {said}");
    }
}
