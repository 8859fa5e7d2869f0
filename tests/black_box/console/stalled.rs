//! Billing that has stopped, and the buttons that start it again, in a real browser.

use serde_json::json;
use subgate_testkit::bodies::{monnet_create, phone};
use subgate_testkit::sandbox::Operation::{Capture, Charge};
use subgate_testkit::sandbox::Provider::TumiPay;
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::until;

use super::browser::{Browser, ENTER};
use super::customers::Shop;
use super::operator::{assert_says, page_of};
use super::support::{RESULT, open, press};
use crate::schedules::{in_days, monthly, paid, set};
use crate::steps::{Steps, with};

const BANNER: &str = "//a[@href = '/attention' and contains(@class, 'notice')]";
const ENTRY_BUTTONS: &str = ".items .button";

/// Presses a button of the Attention page, and confirms.
async fn fix(browser: &Browser, label: &str) {
    press(browser, label).await;
    browser.click(label).await;
    browser.read(RESULT).await;
}

async fn assert_nothing_is_left(browser: &Browser, shop: &Shop) {
    open(browser, shop, "/attention").await;
    assert_says(&browser.read("//main").await, &["Nothing needs you"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn an_open_breaker_says_how_many_wait_and_a_resume_charges_them() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let charging = "/v1/accounts/tumipay/charging";
    shop.gateway.sandbox.script(TumiPay, Charge, Script::answer(503, ""), 5).unwrap();
    for count in 1..=5 {
        let subscription = shop.at_tumipay().await;
        set(&shop.gateway, &subscription, json!({"first_charge_on": "today"})).await.expect(200);
        shop.gateway.calls(TumiPay, Charge, count).await;
    }
    until(async || shop.gateway.api().get(charging).await.json["breaker"].is_object()).await;
    let waiting = shop.at_tumipay().await;
    set(&shop.gateway, &waiting, json!({"first_charge_on": "today"})).await.expect(200);

    open(&browser, &shop, &page_of(&waiting)).await;
    assert_says(
        &browser.read("//*[@id = 'summary']").await,
        &["only once the account's charging goes on"],
    );
    open(&browser, &shop, "/").await;
    assert_says(&browser.read(BANNER).await, &["charging is failing on tumipay"]);
    open(&browser, &shop, "/attention").await;
    let entry = browser.read("//li[contains(., 'Account tumipay')]").await;
    assert_says(&entry, &["keep failing", "503", "1 renewal waits", "too late to charge from"]);
    fix(&browser, "Resume charging").await;
    paid(&shop.gateway, &waiting).await;
    open(&browser, &shop, "/attention").await;
    assert!(!browser.read("//main").await.contains("Account tumipay"));
    assert_eq!(browser.quit().await, json!([]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn each_entry_about_a_schedule_has_the_button_that_ends_it() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let blocked = shop.at_tumipay().await;
    shop.gateway.script(TumiPay, Capture, Script::HangUp);
    set(&shop.gateway, &blocked, json!({"first_charge_on": "today"})).await.expect(200);
    shop.gateway.shows("/v1/payments", "/attention/0/code", "outcome_unknown").await;
    open(&browser, &shop, "/attention").await;
    assert_says(
        &press(&browser, "Dismiss").await,
        &["charges nothing more until this payment is resolved"],
    );
    browser.click("Dismiss").await;
    browser.read(RESULT).await;
    open(&browser, &shop, "/").await;
    assert_says(&browser.read(BANNER).await, &["1 subscription needs attention"]);
    open(&browser, &shop, "/attention").await;
    assert!(!browser.texts(ENTRY_BUTTONS).await.contains(&"Dismiss".to_owned()));
    press(&browser, "Resolve").await;
    browser.choose("status", "succeeded").await;
    browser.type_into("note", &format!("In the panel{ENTER}")).await;
    browser.read(RESULT).await;
    assert_nothing_is_left(&browser, &shop).await;

    let late = with(monnet_create(&phone(70)), "/schedule", monthly(in_days(9)));
    let late = shop.gateway.created(&late).await;
    shop.gateway.api().act(&late, "release").await.expect(200);
    shop.gateway.play(&late, Action::Approve).await;
    shop.gateway.api().reaches(&late, "active").await;
    for label in ["Resume schedule", "Dismiss"] {
        open(&browser, &shop, "/attention").await;
        fix(&browser, label).await;
    }
    assert_nothing_is_left(&browser, &shop).await;

    for _ in 0..2 {
        let twin = shop.gateway.activated(TumiPay).await;
        set(&shop.gateway, &twin, monthly(in_days(9))).await.expect(200);
    }
    shop.gateway.api().listed("/v1/subscriptions?attention=true", 2).await;
    open(&browser, &shop, "/attention").await;
    assert_says(&browser.read("//main").await, &["for the same phone number"]);
    fix(&browser, "End schedule").await;
    until(async || shop.gateway.api().list("/v1/subscriptions?attention=true").await.is_empty())
        .await;
    assert_nothing_is_left(&browser, &shop).await;
    assert_eq!(browser.quit().await, json!([]));
}
