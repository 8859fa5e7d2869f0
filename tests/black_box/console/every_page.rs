//! Every page in a real browser: at two widths, as each role, with a customer in each state.
//!
//! With `SUBGATE_SCREENSHOTS` set to a folder, it opens every page for every role, and saves each.

use std::env;
use std::path::PathBuf;

use serde_json::json;
use subgate_testkit::bodies::PHONE;

use super::browser::{Browser, DESKTOP, ENTER, PHONE_SCREEN};
use super::customers::Shop;
use super::operator::assert_says;
use crate::steps::{Steps, text};
use crate::users::{ADMIN, ROLES, users};

/// The narrowest screen that shows every column.
const SMALL_LAPTOP: u64 = 980;
const FAILURE_WORDS: [&str; 4] = ["did not succeed", "did not work", "Error", "not_listed"];

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn every_page_tells_the_truth_fits_the_screen_and_offers_what_the_role_may_do() {
    let Shop { mut gateway, customers, .. } = Shop::full().await;
    let delivery = gateway.hear(900_007, PHONE, "SUSPENDED").await;
    let mut pages: Vec<(String, String)> =
        ["", "subscriptions", "payments", "deliveries", "calls", "attention", "audit"]
            .map(|name| (format!("list-{name}"), format!("/{name}")))
            .into();
    pages.push(("delivery".into(), format!("/deliveries/{}", text(&delivery["id"]))));
    let call = gateway.api().list("/v1/calls?result=unknown").await.remove(0);
    pages.push(("call".into(), format!("/calls/{}", text(&call["id"]))));
    for status in ["unknown", "failed", "succeeded"] {
        let payment =
            gateway.api().list(&format!("/v1/payments?status={status}")).await.pop().unwrap();
        pages.push((format!("payment-{status}"), format!("/payments/{}", text(&payment["id"]))));
    }
    gateway.configure(users());
    gateway.restart().await;
    let (url, browser) = (gateway.api().url(), Browser::start().await);
    let page_of = |state| &customers.iter().find(|it| it.state == state).unwrap().page;
    let folder = env::var_os("SUBGATE_SCREENSHOTS").map(PathBuf::from);

    let offered = [
        ("viewer", ""),
        ("support", "Cancel later|Cancel subscription|Stop charges"),
        ("billing", "Retry charge"),
        ("admin", "Retry charge"),
    ];
    for ((role, key), (_, first_buttons)) in ROLES.into_iter().zip(offered) {
        browser.open(url).await;
        browser.type_into("key", &format!("{key}{ENTER}")).await;
        browser.read("//h1[. = 'Overview']").await;
        browser.open(&format!("{url}{}", page_of("past-due"))).await;
        let buttons = browser.texts(".actions .button").await.join("|");
        assert!(buttons.starts_with(first_buttons), "{role}: {buttons}");
        assert_eq!(buttons.is_empty(), role == "viewer");

        let mut pages = pages.clone();
        if key == ADMIN || folder.is_some() {
            pages.extend(
                customers.iter().map(|it| (format!("customer-{}", it.state), it.page.clone())),
            );
        }
        for state in ["past-due", "on-demand", "unknown"].into_iter().filter(|_| key == ADMIN) {
            browser.open(&format!("{url}{}", page_of(state))).await;
            let links = browser.evaluate("[...document.querySelectorAll('.actions .button')].map(a => a.getAttribute('href'))").await;
            for link in links.as_array().unwrap().iter().map(text) {
                let verb = link.trim_start_matches("/actions/").split('?').next().unwrap();
                pages.push((format!("confirm-{verb}-{state}"), link.to_owned()));
            }
        }
        for (name, path) in &pages {
            browser.open(&format!("{url}{path}")).await;
            for width in [DESKTOP, SMALL_LAPTOP, PHONE_SCREEN] {
                browser.resize(width).await;
                let needed = browser.evaluate("document.documentElement.scrollWidth").await;
                assert!(needed.as_u64().unwrap() <= width, "{name} is {needed} px wide at {width}");
                if let Some(folder) = folder.as_ref().filter(|_| width != SMALL_LAPTOP) {
                    browser.save(&folder.join(format!("{role}-{width}-{name}.png"))).await;
                }
            }
        }
        browser.click("Sign out").await;
        browser.read("//h1[. = 'Sign in to subgate']").await;
    }

    browser.type_into("key", &format!("{ADMIN}{ENTER}")).await;
    browser.read("//h1[. = 'Overview']").await;
    assert!(browser.top_of(".money").await < browser.top_of(".legend").await);
    for customer in &customers {
        browser.open(&format!("{url}{}", customer.page)).await;
        let sentence = browser.read("//*[@id = 'summary']").await;
        assert_says(&sentence, customer.says);
        assert!(!sentence.contains(". "), "more than one sentence: {sentence}");
        assert!(browser.top_of("#summary").await < 350.0, "{}", customer.state);
        let (newest, oldest) = (".timeline > :last-child", ".timeline > :first-child");
        assert!(browser.top_of(newest).await <= browser.top_of(oldest).await);
        assert!(browser.top_of(newest).await < browser.top_of(".panels").await);
        if customer.state.contains("unanswered") || customer.state == "unknown" {
            let page = browser.read("//main").await;
            assert!(FAILURE_WORDS.iter().all(|words| !page.contains(words)), "{page}");
        }
    }

    browser.resize(DESKTOP).await;
    browser.click("Subscriptions").await;
    for (state, is_green, words) in [
        ("paid", true, ["paid", "29,900.00 COP every month"]),
        ("not-begun", false, ["no payment yet", "30.00 PEN every month"]),
        ("past-due", false, ["past due", "30.00 PEN every month"]),
        ("unpaid", false, ["unpaid", "29,900.00 COP every day"]),
        ("charge-unanswered", false, ["charge unanswered", "29,900.00 COP"]),
    ] {
        let row = format!("tr:has(a[href=\"{}\"])", page_of(state));
        assert_says(&browser.texts(&row).await[0], &words);
        assert_eq!(!browser.texts(&format!("{row} .good")).await.is_empty(), is_green, "{state}");
    }
    browser.click("Deliveries").await;
    assert_says(&browser.read("//tbody/tr[1]").await, &["SUSPENDED", "unrecognised"]);

    browser.click("Overview").await;
    let banner =
        browser.read("//a[@href = '/attention' and contains(@class, 'notice')]/span").await;
    browser.click("Attention").await;
    browser.read("//h1[. = 'Needs attention']").await;
    let counts = "[...document.querySelectorAll('.items')].map(list => list.children.length)";
    let counted: Vec<u64> =
        banner.split(" · ").map(|part| part.split(' ').next().unwrap().parse().unwrap()).collect();
    assert_eq!(browser.evaluate(counts).await, json!(counted), "{banner}");
    assert_eq!(browser.texts(".items > li:not(:has(.button))").await, [""; 0]);
    assert_says(
        &browser.read("//main").await,
        &["Ana Quispe: Renewal of 29,900.00 COP", "pedido-"],
    );
    assert_eq!(browser.quit().await, json!([]));
}
