//! What the console says happened.

use serde_json::json;
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook};
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{Deployment, Receiver, Topology, eventually, run_on};

use super::operator::{Operator, assert_says, page_of};
use crate::steps::{Steps, text, with};

run_on!([sqlite]:
    a_webhook_is_shown_as_what_it_reported_in_the_accounts_zone,
    a_yandex_token_is_shown_decoded,
    a_button_that_would_be_refused_is_not_offered,
);
run_on!([sqlite, postgres]:
    an_event_shows_its_pushes_and_can_be_sent_again,
    an_unrecognised_delivery_can_be_dismissed,
);

async fn a_webhook_is_shown_as_what_it_reported_in_the_accounts_zone(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let error = json!({"code": "9051", "message": "Error"});
    gateway
        .webhook("monnet", &with(monnet_webhook(1, PHONE, "DENIED"), "/errorDetails", error))
        .await;
    let delivery = gateway.api().only("/v1/deliveries").await;
    let subscription = page_of(&gateway.subject_of(&delivery).await);
    let received: jiff::Timestamp = text(&delivery["received_at"]).parse().unwrap();
    let in_lima = (received - jiff::SignedDuration::from_hours(5)).strftime("%H:%M:%S").to_string();

    let mut operator = Operator::at(&gateway);
    let said =
        ["Times in America/Lima", "The provider reported DENIED.", "9051: no funds", &in_lima];
    assert_says(&operator.page(&subscription).await, &said);
    let row = [">denied</a>", "applied", &subscription, "+51••••••092", &in_lima, "America/Lima"];
    assert_says(&operator.page("/deliveries").await, &row);
}

async fn a_yandex_token_is_shown_decoded(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(Provider::Yandex).await;
    let path = format!("/v1/deliveries?subscription={}", text(&subscription["id"]));
    let delivery = gateway.api().list(&path).await.remove(0);
    let mut operator = Operator::at(&gateway);
    for page in [page_of(&subscription), format!("/deliveries/{}", text(&delivery["id"]))] {
        assert_says(
            &operator.page(&page).await,
            &["Decoded token", "ES256", "merchantId", "Raw body"],
        );
    }
}

async fn a_button_that_would_be_refused_is_not_offered(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let active = gateway.activated(Provider::Monnet).await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page(&page_of(&active)).await, &["/actions/cancel?"]);
    // Monnet cancels by number, so a cancel could now hit the new request.
    let pending = gateway.created(&monnet_create(PHONE)).await;
    assert!(!operator.page(&page_of(&active)).await.contains("/actions/cancel?"));
    gateway.api().act(&pending, "release").await.expect(200);

    gateway.hear(900, "987654321", "SUSPENDED").await;
    assert_says(&operator.page("/attention").await, &["/actions/replay"]);
    gateway.api().post("/v1/erasures").json(&json!({"phone": "987654321"})).await.expect(200);
    let attention = operator.page("/attention").await;
    assert!(
        attention.contains("/actions/dismiss-delivery") && !attention.contains("/actions/replay")
    );
}

async fn an_event_shows_its_pushes_and_can_be_sent_again(topology: Topology) {
    let (shop, broken, late) = (Receiver::start(), Receiver::start(), Receiver::start());
    broken.answer(|_| 500);
    let sinks = Deployment::on(topology).config(shop.sink("shop")).config(broken.sink("broken"));
    let mut gateway = sinks.start().await;
    let delivery = gateway.hear(1, PHONE, "AUTHORIZED").await;
    let (page, id) = (page_of(&gateway.subject_of(&delivery).await), text(&delivery["event_id"]));
    let mut operator = Operator::at(&gateway);
    let has_settled = |html: &String| html.contains(">accepted<") && html.contains(">failing<");
    let html = eventually(async || Some(operator.page(&page).await).filter(has_settled)).await;
    assert_says(
        &html,
        &["Sink broken <", ">failing<", "500", "Sink shop <", ">accepted<", "Resend"],
    );

    let resend =
        |sink| gateway.api().post(&format!("/v1/events/{id}/resend")).json(&json!({"sink": sink}));
    resend("broken").await.problem(409, "wrong_state");
    resend("nowhere").await.problem(422, "invalid_request");
    assert_eq!(operator.press(&page, "resend-event").await.status, 303);
    let pushes = shop.answered(200, 2).await;
    assert_eq!([&pushes[0].event["id"], &pushes[1].event["id"]], [id; 2]);

    operator.perform("/attention", "skip-push").await;
    assert_says(&operator.page(&page).await, &["Sink broken <", ">skipped<"]);

    gateway.configure(late.sink("late"));
    gateway.restart().await;
    assert!(!Operator::at(&gateway).page(&page).await.contains("Sink late"));
}

async fn an_unrecognised_delivery_can_be_dismissed(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let applied = gateway.hear(1, PHONE, "AUTHORIZED").await;
    let odd = gateway.hear(1, PHONE, "SUSPENDED").await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/").await, &["1 webhook not understood"]);
    assert_eq!(
        operator.perform("/attention", "dismiss-delivery").await,
        "The delivery was dismissed."
    );
    assert_says(&operator.page("/attention").await, &["Nothing needs you"]);
    assert!(!operator.page("/").await.contains("not understood"));

    let kept = gateway.api().get(&format!("/v1/deliveries/{}", text(&odd["id"]))).await.expect(200);
    assert_eq!(
        [&kept["outcome"], &kept["subscription_id"]],
        [&json!("ignored"), &odd["subscription_id"]]
    );
    assert_says(text(&kept["body"]), &["SUSPENDED"]);
    let refused = gateway.run(&["deliveries", "dismiss", text(&applied["id"])]).await.expect(6);
    assert_says(&refused.stderr, &["its outcome is applied"]);
}
