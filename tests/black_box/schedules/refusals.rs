//! Renewals that fail through no fault of the customer's, and the circuit breaker.

use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::{Monnet, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Topology, bodies, run_on, until};

use super::calendar::*;
use super::*;
use crate::charges::{charge, charging};
use crate::steps::{each, with};

run_on!([sqlite, postgres]: the_breaker_holds_renewals_back_until_the_provider_returns);
run_on!([sqlite]:
    refusals_open_the_breaker_and_change_no_schedule,
    a_refused_period_is_tried_again_once_a_day,
    a_payment_that_a_person_resolves_as_failed_is_no_decline,
    a_retry_by_hand_uses_up_no_planned_one,
    an_authorisation_with_no_capture_cannot_count_as_paid,
    a_subscription_that_monnet_calls_inactive_is_flagged,
);

async fn open_breaker(gateway: &Deployment, account: &str) -> Value {
    let path = format!("/v1/accounts/{account}/charging");
    let shown = async || Some(gateway.api().get(&path).await.expect(200));
    eventually(async || shown().await.filter(|it| it["breaker"].is_object())).await
}

async fn the_breaker_holds_renewals_back_until_the_provider_returns(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    shop.api().post(&format!("{CHARGING}/pause")).await.expect(200);
    for index in 0..25 {
        set(&shop, &subscriber(&shop, index).await, monthly("today")).await.expect(200);
    }
    fail_all(&shop, Monnet, Charge, Script::answer(429, ""));
    shop.api().post(&format!("{CHARGING}/resume")).await.expect(200);
    open_breaker(&shop, "monnet").await;
    until(async || shop.api().get(CHARGING).await.expect(200)["waiting_renewals"] == 20).await;
    let shown = open_breaker(&shop, "monnet").await;
    assert!(text(&shown["breaker"]["cause"]).contains("429"), "{shown}");
    assert_eq!(shown["first_too_late_at"], in_lima(shop.day(6), 0, 0).to_string());
    assert_eq!(shop.api().metric("subgate_breaker_open", &["monnet"]).await, Some(1.0));

    // The first try fails, and the wait doubles.
    let next_try = |shown: &Value| text(&shown["breaker"]["next_try_at"]).parse().unwrap();
    let first_try: Timestamp = next_try(&shown);
    shop.clock.set(first_try + 1.second());
    shop.api().listed("/v1/payments?status=unknown", 6).await;
    shop.shows("/v1/events?type=payment.unknown", "/type", "payment.unknown").await;
    let second_try = next_try(&open_breaker(&shop, "monnet").await);
    assert!(second_try >= first_try + 2.minutes(), "{first_try} {second_try}");
    shop.calls(Monnet, Charge, 6).await;

    shop.sandbox.end_outages();
    let on_demand = subscriber(&shop, 99).await;
    charge(&shop, &on_demand, "by-api", json!({"amount": "5"})).await.expect(201);
    assert_eq!(debited(&shop), ["5"]);
    shop.clock.set(second_try + 1.second());
    shop.api().listed("/v1/payments?status=succeeded", 1 + 19).await;
    assert_eq!(shop.api().get(CHARGING).await.expect(200)["breaker"], Value::Null);
    assert_eq!(shop.api().list("/v1/schedules?status=active").await.len(), 25);
}

async fn refusals_open_the_breaker_and_change_no_schedule(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "accounts.yandex.charges.breaker_after = 2").await;
    let refusal = json!({"status": "fail", "reasonCode": "BAD_REQUEST", "reason": "Not enabled"});
    fail_all(&gateway, Yandex, Charge, Script::answer(400, refusal));
    let charging = "/v1/accounts/yandex/charging";
    gateway.api().post(&format!("{charging}/pause")).await.expect(200);
    for _ in 0..4 {
        let binding = with(bodies::create(Yandex), "/plan", json!({"name": "Premium"}));
        let subscription = gateway.created(&binding).await;
        gateway.play(&subscription, Action::Approve).await;
        set(&gateway, &subscription, monthly("today")).await.expect(200);
    }
    gateway.api().post(&format!("{charging}/resume")).await.expect(200);
    assert_eq!(open_breaker(&gateway, "yandex").await["pause"], Value::Null);
    assert_eq!(gateway.sandbox.calls_to(Yandex, Charge).len(), 2);

    gateway.sandbox.end_outages();
    let resumed = gateway.run(&["charging", "resume", "yandex", "--json"]).await.expect(0).json();
    assert_eq!(resumed["breaker"], Value::Null);
    until(async || debited(&gateway) == ["30"; 2]).await;
    let schedules = gateway.api().list("/v1/schedules").await;
    assert_eq!(each(&schedules, "/schedule/status"), ["active"; 4]);
    assert_eq!(each(&schedules, "/schedule/failed_attempts"), [0; 4]);
}

async fn a_refused_period_is_tried_again_once_a_day(topology: Topology) {
    let shop = Shop::open(topology, "accounts.monnet.charges.retry_after = '100ms'").await;
    let subscription = subscriber(&shop, 0).await;
    fail_all(&shop, Monnet, Charge, Script::Error { code: "0002".into() });
    set(&shop, &subscription, monthly("today")).await.expect(200);
    for day in 0..2 {
        shop.api().listed("/v1/payments?status=failed", day as usize + 1).await;
        let schedule = shop.api().reread(&subscription).await["schedule"].take();
        assert_eq!(schedule["status"], "active");
        let next: Timestamp = text(&schedule["next_charge_at"]).parse().unwrap();
        assert_eq!(next.in_tz("America/Lima").unwrap().date(), shop.day(day + 1));
        if day == 1 {
            assert!(flagged(&shop, &subscription, "renewal_blocked").await.contains("0002"));
            shop.sandbox.end_outages();
        }
        shop.go_to(day + 1).await;
    }
    paid(&shop, &subscription).await;
    unflagged(&shop, &subscription).await;
}

async fn a_payment_that_a_person_resolves_as_failed_is_no_decline(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    let subscription = subscriber(&shop, 0).await;
    shop.script(Monnet, Charge, Script::answer(429, ""));
    let weekly = with(monthly("today"), "/interval", json!({"unit": "week"}));
    set(&shop, &subscription, weekly).await.expect(200);
    let lost = shop.shows("/v1/events", "/type", "payment.unknown").await;
    shop.go_to(6).await;
    resolve(&shop, &lost["data"]["payment"], "failed").await;
    assert_eq!(shop.api().reread(&subscription).await["schedule"]["status"], "active");
    assert_eq!(paid(&shop, &subscription).await["paid_through"], shop.day(6).to_string());
}

async fn a_retry_by_hand_uses_up_no_planned_one(topology: Topology) {
    for code in ["9051", "9099"] {
        let shop = Shop::open(topology, "accounts.monnet.charges.retry_after = '1d'").await;
        let subscription = subscriber(&shop, 0).await;
        fail_all(&shop, Monnet, Charge, Script::Decline { code: Some(code.into()) });
        set(&shop, &subscription, monthly("today")).await.expect(200);
        let first = schedule_when(&shop, &subscription, |it| it["status"] == "past_due").await;
        shop.go_to_time(in_lima(shop.day(1), 8, 0)).await;
        act(&shop, &subscription, "retry").await.expect(200);
        let second = schedule_when(&shop, &subscription, |it| it["failed_attempts"] == 2).await;
        assert_eq!(second["status"], "past_due", "{code}");
        assert_eq!(second["next_charge_at"], first["next_charge_at"], "{code}");
    }
}

async fn an_authorisation_with_no_capture_cannot_count_as_paid(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    gateway.script(TumiPay, Charge, Script::HangUp);
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let lost = gateway.api().only("/v1/payments?attention=true").await;
    assert!(text(&lost["attention"][0]["message"]).contains("no capture"), "{lost}");
    let path = format!("/v1/payments/{}/resolve", text(&lost["id"]));
    let approved = json!({"status": "succeeded", "note": "It shows as approved."});
    gateway.api().post(&path).json(&approved).await.problem(409, "wrong_state");

    resolve(&gateway, &lost, "failed").await;
    paid(&gateway, &subscription).await;
    assert_eq!(debited(&gateway), ["30"]);
    assert!(!history(&gateway, &subscription).await.contains(&json!("schedule.past_due")));
}

async fn a_subscription_that_monnet_calls_inactive_is_flagged(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::Error { code: "0044".into() });
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    flagged(&gateway, &subscription, "provider_disagrees").await;
}
