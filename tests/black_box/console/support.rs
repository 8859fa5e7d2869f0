//! A day at the support desk, in a real browser.

use serde_json::json;
use subgate_testkit::bodies::{self, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Operation::{Cancel, Create, GetSubscription};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey};
use subgate_testkit::sandbox::Script;

use super::browser::{Browser, ENTER};
use super::customers::Shop;
use super::operator::{assert_says, page_of};
use crate::charges::charge;
use crate::schedules::{in_days, paid};
use crate::steps::{Steps, text, with};
use crate::users::{ADMIN, SUPPORT, users};

pub const RESULT: &str = "//*[@role = 'status']";
const DIALOG: &str = "//form[contains(@class, 'dialog')]";

pub async fn open(browser: &Browser, shop: &Shop, path: &str) {
    browser.open(&format!("{}{path}", shop.gateway.api().url())).await;
}

/// Presses a button, and gives the text of the page that asks for confirmation.
pub async fn press(browser: &Browser, label: &str) -> String {
    browser.click(label).await;
    browser.read(DIALOG).await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_cancel_says_what_follows_and_what_came_of_it() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let declined = shop.past_due().await;
    let who =
        ["Ana Quispe", "+51••••••001", "pedido-1", "30.00 PEN every month", "Renewal of 30.00 PEN"];
    for (label, follows) in [
        ("Retry charge", "30.00 PEN is charged now, for"),
        ("Stop charges", "the charge of 30.00 PEN on"),
        ("Cancel subscription", "stops charging it for good, even if the provider refuses"),
    ] {
        open(&browser, &shop, &page_of(&declined)).await;
        assert_says(&press(&browser, label).await, &[&who[..], &[follows]].concat());
    }
    shop.gateway.script(Monnet, Cancel, Script::Error { code: "B400".into() });
    browser.type_into("note", &format!("<b>Pidió</b> la baja{ENTER}")).await;
    let refused = ["Charges are stopped, but it is not cancelled", "refused", "for good"];
    assert_says(&browser.read("//*[@role = 'alert']").await, &refused);
    browser.click("Go back").await;
    assert_says(
        &browser.read("//*[@id = 'summary']").await,
        &["not confirmed its cancel", "for good"],
    );
    assert_says(
        &browser.read("//li[h3[contains(., 'Cancel requested')]]").await,
        &["<b>Pidió</b> la baja"],
    );

    let unanswered = shop.at_monnet().await;
    shop.gateway.script(Monnet, Cancel, Script::HangUp);
    open(&browser, &shop, &page_of(&unanswered)).await;
    press(&browser, "Cancel subscription").await;
    browser.click("Cancel subscription").await;
    assert_says(
        &browser.read("//*[@role = 'alert']").await,
        &["No answer came, so it may have gone through"],
    );

    let twice = shop.at_monnet().await;
    shop.gateway.script(Monnet, Cancel, Script::Stall { ms: 1000 });
    open(&browser, &shop, &page_of(&twice)).await;
    press(&browser, "Cancel subscription").await;
    let click = "() => document.querySelector('button.primary').click()";
    browser.evaluate(&format!("[50, 400].forEach(ms => setTimeout({click}, ms))")).await;
    assert_eq!(browser.read(RESULT).await, "The subscription is cancelled.");
    assert_eq!(shop.gateway.sandbox.calls_to(Monnet, Cancel).len(), 3);
    shop.gateway
        .api()
        .only(&format!("/v1/audit?action=subscriptions.cancel&target={}", text(&twice["id"])))
        .await;
    browser.quit().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_shared_number_is_explained_on_a_cancel_and_on_a_release() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let active = shop.at_monnet().await;
    let holder = shop.gateway.created(&monnet_create(&phone(1))).await;
    open(&browser, &shop, &page_of(&active)).await;
    let reason =
        ["Cancel subscription is not possible now", "cancels by phone number", text(&holder["id"])];
    assert_says(&browser.read("//*[@class = 'actions']").await, &reason);

    shop.gateway.webhook("monnet", &monnet_webhook(900_001, &phone(1), "PENDING")).await;
    let second = shop.gateway.api().only("/v1/subscriptions?provider_id=900001").await;
    let alone = shop.pending().await;
    for (request, says) in [
        (&second, "stays held by another request"),
        (&alone, "the provider may refuse a new request"),
    ] {
        open(&browser, &shop, &page_of(request)).await;
        assert_says(&press(&browser, "Release").await, &[says]);
        browser.type_into("note", &format!("Wrong number{ENTER}")).await;
        assert_says(&browser.read(RESULT).await, &[says]);
        assert_says(&browser.read("//li[h3[contains(., 'Released')]]").await, &["Wrong number"]);
        assert!(!browser.read("//main").await.contains("free"));
    }
    assert_eq!(browser.quit().await, json!([]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_customer_and_a_payment_are_found_as_people_write_them() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let create = with(monnet_create(&phone(50)), "/reference", "Pedido-8Ñ");
    let create = with(create, "/customer/document", json!({"type": "DNI", "number": "04000010"}));
    shop.gateway.created(&with(create, "/customer/email", "ana@example.com")).await;
    shop.past_due().await;
    for words in
        ["PEDIDO-8ñ", "#pedido-8ñ", "DNI 04000010", "<ana@example.com>", "Ana Q <Ana@example.com>,"]
    {
        open(&browser, &shop, "/").await;
        browser.type_into("q", &format!("{words}{ENTER}")).await;
        browser.read("//h1[. = 'Search results']").await;
        let rows = browser.texts("tbody tr").await;
        assert!(rows.len() == 1 && rows[0].contains("Pedido-8Ñ"), "{words}: {rows:?}");
    }
    browser.choose("status", "cancelled").await;
    browser.click("Filter").await;
    let empty = browser.read("//*[@class = 'empty']").await;
    assert!(empty.contains("status cancelled") && !empty.contains("webhook"), "{empty}");
    browser.click("Search without it").await;
    browser.read("//td[. = 'Pedido-8Ñ']").await;

    open(&browser, &shop, "/payments?account=monnet").await;
    assert_says(
        &browser.read("//tbody").await,
        &["30.00 PEN", "Ana Quispe", "pedido-1", "no funds"],
    );
    for (since, rows) in [(in_days(1), 0), (in_days(0), 1)] {
        open(&browser, &shop, "/payments?account=monnet").await;
        browser.fill("since", &since.to_string()).await;
        browser.click("Filter").await;
        browser.read("//p[contains(., 'days in America/Lima')]").await;
        assert_eq!(browser.texts("tbody tr").await.len(), rows);
        let download = format!("/exports/payments?account=monnet&since={since}");
        assert_eq!(shop.gateway.api().get(&download).await.text.lines().count(), 1 + rows);
    }
    assert_says(
        &browser
            .read(&format!(
                "//a[contains(@href, '/exports/payments') and contains(@href, 'since={}')]",
                in_days(0)
            ))
            .await,
        &["Download"],
    );
    browser.click("30.00 PEN").await;
    assert_eq!(
        browser.read("//dt[. = 'Provider says']/following-sibling::dd[1]").await.split(' ').next(),
        Some("failed")
    );
    assert_eq!(browser.quit().await, json!([]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_disputed_payment_is_resolved() {
    let (shop, browser) = (Shop::empty().await, Browser::start().await);
    shop.disputed().await;
    open(&browser, &shop, "/attention").await;
    assert_says(
        &press(&browser, "Dismiss").await,
        &["Payment of 299.00 RUB", "now says that it failed", "stays succeeded"],
    );
    open(&browser, &shop, "/attention").await;
    press(&browser, "Resolve").await;
    assert_eq!(browser.texts("option").await, ["Choose one", "succeeded", "refunded"]);
    browser.choose("status", "succeeded").await;
    browser.type_into("note", &format!("It is in the statement{ENTER}")).await;
    browser.read(RESULT).await;
    assert_says(
        &browser.read("//main").await,
        &["resolved as succeeded", "It is in the statement"],
    );
    open(&browser, &shop, "/attention").await;
    assert_says(&browser.read("//main").await, &["Nothing needs you"]);
    assert_eq!(browser.quit().await, json!([]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_misconfigured_account_is_checked_again() {
    let (shop, browser) = (Shop::empty().await, Browser::start().await);
    shop.gateway.script(OneKey, Create, Script::Firewall);
    shop.gateway.api().create(&bodies::create(OneKey)).await.expect(502);
    shop.gateway.script(OneKey, GetSubscription, Script::Firewall);
    for (answer, says) in
        [("//*[@role = 'alert']", "refused our credentials"), (RESULT, "accepted a look-up")]
    {
        open(&browser, &shop, "/attention").await;
        assert_eq!(browser.texts("main h2").await, ["Misconfigured accounts"]);
        press(&browser, "Check again").await;
        browser.click("Check again").await;
        assert_says(&browser.read(answer).await, &[says]);
    }
    assert_says(&browser.read("//main").await, &["Nothing needs you"]);
    browser.quit().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_schedule_is_set_in_a_form_that_keeps_what_was_typed() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    let subscription = shop.at_monnet().await;
    charge(&shop.gateway, &subscription, "1", json!({"amount": "5"})).await.expect(201);
    open(&browser, &shop, &page_of(&subscription)).await;
    press(&browser, "Set schedule").await;
    browser.fill("first_charge_on", &in_days(0).to_string()).await;
    browser.choose("interval.unit", "week").await;
    browser.type_into("amount", &format!("12.345{ENTER}")).await;
    assert_says(&browser.read("//*[@role = 'alert']").await, &["Nothing was changed", "Amount "]);
    browser.fill("amount", "").await;
    browser.type_into("amount", &format!("12.50{ENTER}")).await;
    assert_says(&browser.read(RESULT).await, &["12.50 PEN every week"]);
    assert_eq!(paid(&shop.gateway, &subscription).await["paid_through"], in_days(6).to_string());
    browser.quit().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Chromium and chromedriver"]
async fn a_pause_names_its_author_and_an_older_tab_signs_out() {
    let (mut shop, browser) = (Shop::empty().await, Browser::start().await);
    shop.gateway.configure(users());
    shop.gateway.restart().await;
    open(&browser, &shop, "/payments").await;
    browser.type_into("key", &format!("{ADMIN}{ENTER}")).await;
    press(&browser, "Pause charging").await;
    browser.type_into("note", &format!("Month-end check{ENTER}")).await;
    browser.read(RESULT).await;
    let older = browser.new_tab().await;
    open(&browser, &shop, "/").await;
    browser.click("Sign out").await;
    browser.type_into("key", &format!("{SUPPORT}{ENTER}")).await;

    browser.click("Attention").await;
    let entry = browser.read("//li[contains(., 'Account monnet')]").await;
    assert_says(
        &entry,
        &["paused by rosa", "Month-end check", "Resume charging needs the role admin"],
    );
    browser.click("Audit").await;
    browser.choose("action", "accounts.charging.pause").await;
    browser.click("Filter").await;
    browser.read("//a[. = 'Clear']").await;
    assert_eq!(browser.texts("tbody tr").await.len(), 1);
    let api = shop.gateway.api().with_key(ADMIN);
    let warning = api.get("/v1/audit?action=pause").await.expect(200)["warnings"][0].take();
    assert_says(
        text(&warning["message"]),
        &["accounts.charging.pause", "subscriptions.schedule.pause"],
    );

    let newer = browser.switch_to(&older).await;
    browser.click("Sign out").await;
    browser.read("//h1[. = 'Sign in to subgate']").await;
    browser.switch_to(&newer).await;
    browser.click("Overview").await;
    browser.read("//h1[. = 'Sign in to subgate']").await;
    assert_eq!(browser.quit().await, json!([]));
}
