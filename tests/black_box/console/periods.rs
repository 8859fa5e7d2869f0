//! A schedule's periods, changes and planned end, in a real browser.

use jiff::ToSpan;
use serde_json::json;

use super::browser::{Browser, ENTER};
use super::customers::Shop;
use super::operator::{assert_says, page_of};
use super::support::{RESULT, open, press};
use crate::schedules::{backdate, in_days, paid, set};

const SUMMARY: &str = "//*[@id = 'summary']";

fn in_words(day: jiff::civil::Date) -> String {
    day.strftime("%-d %b %Y").to_string()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_price_rises_a_week_is_given_and_the_customer_leaves_at_its_end() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let subscription = shop.at_tumipay().await;
    let terms = json!({
        "first_charge_on": "today", "interval": {"unit": "week", "count": 2},
        "ends_on": in_days(300).to_string(), "options": {"tax": "4773.95"},
    });
    set(&shop.gateway, &subscription, terms).await.expect(200);
    let before = paid(&shop.gateway, &subscription).await;
    let [second, third] = [14, 28].map(|days| in_words(in_days(days)));
    open(&browser, &shop, &page_of(&subscription)).await;

    press(&browser, "Change schedule").await;
    browser.fill("amount", "").await;
    browser.type_into("amount", &format!("31900{ENTER}")).await;
    assert_says(
        &browser.read(RESULT).await,
        &["29,900.00 COP every 2 weeks", &second, "31,900.00"],
    );
    assert_says(&browser.read(SUMMARY).await, &["the next charge is 31,900.00 COP on", &second]);
    let after = shop.gateway.api().reread(&subscription).await["schedule"].take();
    assert_eq!([&after["ends_on"], &after["options"]], [&before["ends_on"], &before["options"]]);

    press(&browser, "Change schedule").await;
    browser.fill("ends_on", "").await;
    browser.click("Change schedule").await;
    browser.read(RESULT).await;
    assert!(shop.gateway.api().reread(&subscription).await["schedule"]["ends_on"].is_null());

    assert_says(&press(&browser, "Waive").await, &["The first free period is", &second]);
    browser.type_into("note", &format!("For the outage{ENTER}")).await;
    assert_says(&browser.read(RESULT).await, &["The next charge is 31,900.00 COP on", &third]);
    assert_says(&browser.read(SUMMARY).await, &["is free through", &in_words(in_days(27))]);
    let periods = browser.read("//section[h2 = 'Periods']").await;
    assert_says(&periods, &[&second, "free", "waived", "paid", "29,900.00 COP"]);

    assert_says(
        &press(&browser, "Cancel later").await,
        &[&third, "is the end of the current period"],
    );
    browser.click("Cancel later").await;
    assert_says(&browser.read(RESULT).await, &["It will be cancelled from", &third]);
    let sentence = browser.read(SUMMARY).await;
    assert_says(&sentence, &["will be cancelled from", &third, "keeps access until", &third]);
    assert!(!sentence.contains("not confirmed"), "{sentence}");
    assert_says(&press(&browser, "Undo cancel").await, &["The next charge is 31,900.00 COP on"]);
    browser.click("Undo cancel").await;
    browser.read(RESULT).await;
    assert!(shop.gateway.api().reread(&subscription).await["cancel_on"].is_null());
    assert_eq!(browser.quit().await, json!([]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_retry_shows_its_period_and_can_begin_a_new_one() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let subscription = shop.past_due().await;
    backdate(&shop.gateway, in_days(0), in_days(-20)).await;
    open(&browser, &shop, &page_of(&subscription)).await;
    let asked = press(&browser, "Retry charge").await;
    assert_says(&asked, &["30.00 PEN is charged now", &in_words(in_days(-20))]);
    let last_day = in_days(0) + 1.month() - 1.day();
    let new = format!("A new one: {} to {}, 30.00 PEN", in_words(in_days(0)), in_words(last_day));
    browser.choose("restart", &new).await;
    browser.click("Retry charge").await;
    browser.read(RESULT).await;
    assert_says(&browser.read("//ol").await, &["with a new period from today"]);
    assert_eq!(browser.quit().await, json!([]));
}
