//! Each recipe as it is written, in a demo of its own, and then all of them in one.

use std::collections::BTreeMap;
use std::fs;

use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::Access;

use super::{blocks, blocks_in, page};
use crate::demo::Demo;
use crate::steps::{each, text};

const PAGE: &str = "recipes.md";

/// A new demo after the page's first steps and these recipes, with what they printed.
async fn follow(recipes: &[&str]) -> (Demo, String) {
    let page = page(PAGE);
    let commands = |title: &&str| {
        let mut sections = page.split("\n## ");
        let section = sections.find(|it| it.lines().next() == Some(title)).expect(title);
        blocks_in(section, "sh")
    };
    let script: String = ["Before you start"].iter().chain(recipes).flat_map(commands).collect();
    let demo = Demo::start(&["--empty"]).await;
    let said = demo.paste(&script).await;
    (demo, said)
}

impl Demo {
    async fn newest(&self) -> Value {
        self.api.list("/v1/subscriptions").await.remove(0)
    }

    /// The status, source and amount of each period, oldest first.
    async fn periods(&self, subscription: &Value) -> Vec<String> {
        let path = format!("/v1/subscriptions/{}/periods", text(&subscription["id"]));
        let words = |period: &Value| {
            let fields = ["status", "source", "amount"].map(|name| period[name].as_str());
            fields.into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        let periods = self.api.list(&path).await;
        // Whether the next one has been announced depends on today's date.
        periods.iter().rev().filter(|period| period["status"] != "due").map(words).collect()
    }

    /// The amounts in the sandbox's `debits` or `credits` for this subscription, oldest first.
    async fn ledger(&self, list: &str, subscription: &Value) -> Vec<Value> {
        let all = self.sandbox.get(&format!("/control/{list}")).await.expect(200);
        let is_theirs = |entry: &&Value| entry["subscription_id"] == subscription["provider_id"];
        each(all["data"].as_array().unwrap().iter().filter(is_theirs), "/amount")
    }

    async fn events(&self, kind: &str, subscription: &Value) -> Vec<Value> {
        let id = text(&subscription["id"]);
        self.api.list(&format!("/v1/events?type={kind}&subscription={id}")).await
    }
}

const PAID: &str = "paid renewal 29.90";

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_trial_is_free_and_is_followed_by_a_year_of_announced_charges() {
    let (demo, _) = follow(&["A trial"]).await;
    let customer = demo.newest().await;
    let periods = demo.periods(&customer).await;
    assert!(periods[0].starts_with("free trial"), "{periods:?}");
    assert_eq!(periods[1..], [PAID; 12]);
    assert_eq!(demo.ledger("debits", &customer).await, ["29.90"; 12]);
    assert_eq!(demo.events("schedule.upcoming", &customer).await.len(), 12);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_price_rise_applies_to_the_next_period() {
    let (demo, _) = follow(&["A price rise"]).await;
    let customer = demo.newest().await;
    assert_eq!(demo.periods(&customer).await, [PAID, "paid renewal 34.90"]);
    assert_eq!(demo.ledger("debits", &customer).await, ["29.90", "34.90"]);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_free_month_is_not_charged_and_the_next_one_is() {
    let (demo, _) = follow(&["A free month"]).await;
    let customer = demo.newest().await;
    assert_eq!(demo.periods(&customer).await, [PAID, "free waiver 29.90", PAID]);
    assert_eq!(demo.ledger("debits", &customer).await, ["29.90"; 2]);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_decline_makes_the_schedule_past_due_and_leaves_access() {
    let (demo, said) = follow(&["A decline"]).await;
    assert_eq!(
        said.parse::<Value>().unwrap(),
        json!({"schedule": "past_due", "access": {"granted": true, "until": null}})
    );
    assert_eq!(demo.events("schedule.past_due", &demo.newest().await).await.len(), 1);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_new_card_takes_over_the_paid_days_and_pays_only_what_is_owed() {
    for (recipes, owed) in [(&["A new card"][..], 0), (&["A decline", "A new card"], 1)] {
        let (demo, _) = follow(recipes).await;
        let [new, old] = demo.api.list("/v1/subscriptions").await.try_into().unwrap();
        assert_eq!([&old["status"], &old["replaced_by"]], [&json!("cancelled"), &new["id"]]);
        assert_eq!(new["schedule"]["status"], "active");
        assert!(demo.periods(&new).await[0].starts_with("paid replacement"));
        assert_eq!(demo.ledger("debits", &old).await, ["29.90"]);
        assert_eq!(demo.ledger("debits", &new).await, vec!["29.90"; owed]);
    }
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_cancel_at_the_periods_end_leaves_access_until_then_and_charges_nothing() {
    let (demo, _) = follow(&["A cancel at the period's end"]).await;
    let customer = demo.newest().await;
    assert_eq!(customer["status"], "cancelled");
    assert_eq!(customer["access"]["until"], format!("{}T05:00:00Z", text(&customer["cancel_on"])));
    assert_eq!(demo.ledger("debits", &customer).await, ["29.90"]);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_refund_returns_a_part_of_the_payment() {
    let (demo, _) = follow(&["A refund"]).await;
    let payment = demo.api.only("/v1/payments?account=yandex").await;
    assert_eq!([&payment["status"], &payment["refunded_amount"]], ["succeeded", "100.00"]);
    assert_eq!(demo.ledger("credits", &demo.newest().await).await, ["100.00"]);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_chargeback_ends_access_and_the_charges() {
    let (demo, _) = follow(&["A chargeback"]).await;
    let customer = demo.newest().await;
    assert_eq!(demo.events("payment.charged_back", &customer).await.len(), 1);
    assert_eq!(demo.periods(&customer).await, ["refunded renewal 29.90"]);
    assert_eq!(customer["schedule"]["status"], "ended");
    assert_eq!(customer["access"]["granted"], false);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn a_months_end_finds_the_lost_payment_and_adds_it_up() {
    let (demo, said) = follow(&["A month's end"]).await;
    assert_eq!(said.matches("1 new").count(), 2, "{said}");
    assert!(said.contains("140.00"), "{said}");
    let rows = |name| fs::read_to_string(demo.dir.path().join(name)).unwrap().lines().count() - 1;
    assert_eq!([rows("payments.csv"), rows("refunds.csv")], [2, 0]);
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_recipes_in_order_keep_one_customer_allowed_from_the_trial_to_the_last_day() {
    let demo = Demo::start(&["--empty"]).await;
    demo.paste(&blocks(PAGE, "sh").concat()).await;
    let [new, old] = demo.api.list("/v1/subscriptions?status=cancelled").await.try_into().unwrap();
    assert_eq!(demo.ledger("debits", &old).await, [&["29.90"; 12][..], &["34.90"; 2]].concat());
    assert_eq!(demo.ledger("debits", &new).await, ["34.90"]);
    assert_eq!(demo.api.only("/v1/payments?status=charged_back").await["account"], "yandex");

    // The guide's rule, applied at each event from the approval on.
    let events = demo.api.list("/v1/events").await;
    let is_theirs = |event: &&Value| [&old["id"], &new["id"]].contains(&&event["subject"]);
    let time = |value: &Value| text(value).parse::<Timestamp>().unwrap();
    let mut stored = BTreeMap::new();
    for event in events.iter().filter(is_theirs).skip(1) {
        let access: Access =
            serde_json::from_value(event["data"]["subscription"]["access"].clone()).unwrap();
        stored.insert(text(&event["subject"]), access);
        let is_allowed = stored.values().any(|access| access.allows_at(time(&event["time"])));
        assert_eq!(is_allowed, time(&event["time"]) < time(&new["access"]["until"]), "{event}");
    }
    assert_eq!(stored.len(), 2);
}
