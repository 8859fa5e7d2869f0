//! Renewals that are paid, declined, left pending or never sent.

use subgate_testkit::sandbox::Operation::{Cancel, Charge};
use subgate_testkit::sandbox::Provider::{Monnet, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Topology, bodies, run_on, until};

use super::*;
use crate::charges::charging;
use crate::steps::{attention_codes, each, faulty_fields, with};

run_on!([sqlite, postgres]:
    each_provider_is_charged_once_for_the_first_period,
    a_declined_period_is_retried_until_it_is_unpaid_and_then_by_hand,
    a_charge_that_never_reached_the_provider_is_no_decline,
);
run_on!([sqlite]:
    a_creates_schedule_starts_only_when_the_provider_says_active,
    a_decline_for_good_is_unpaid_at_once,
    nothing_more_is_charged_while_a_payment_is_pending,
    a_declined_payment_that_succeeds_after_its_retry_raises_attention,
    the_period_that_a_checkout_paid_for_is_not_charged_again,
    a_stop_and_a_cancel_end_the_schedule_and_its_retries,
    renewals_keep_to_the_accounts_pace,
);

async fn each_provider_is_charged_once_for_the_first_period(topology: Topology) {
    let mut gateway = charging(topology, &[Monnet, TumiPay, Yandex], "").await;
    for provider in [Monnet, TumiPay, Yandex] {
        let subscription = gateway.chargeable_today(provider).await;
        let started = set(&gateway, &subscription, monthly("today")).await.expect(200);
        let first: Date = text(&started["schedule"]["first_charge_on"]).parse().unwrap();
        let schedule = paid(&gateway, &subscription).await;
        assert_eq!(schedule["paid_through"], (first + 1.month() - 1.day()).to_string());
        assert_eq!(schedule["next_period_on"], (first + 1.month()).to_string());
        assert_eq!((text(&schedule["status"]), text(&schedule["amount"])), ("active", "30.00"));

        let repeated = set(&gateway, &subscription, monthly(first)).await.expect(200);
        assert_eq!(repeated["schedule"], schedule);
        let feed = format!("/v1/events?subscription={}", text(&subscription["id"]));
        let data = &gateway.shows(&feed, "/data/payment/origin", "schedule").await["data"];
        assert_eq!(data["payment"]["reference"], format!("{first}/1"));
        let events = gateway.api().list(&feed).await;
        let success = events.iter().rfind(|event| event["type"] == "payment.succeeded").unwrap();
        assert_eq!(success["data"]["subscription"]["schedule"], schedule);
    }
    gateway.restart().await;
    assert_eq!(gateway.api().list("/v1/schedules?status=active").await.len(), 3);
    assert_eq!(debited(&gateway), ["30"; 3]);
}

async fn a_creates_schedule_starts_only_when_the_provider_says_active(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let terms = json!({"amount": "30", "interval": {"unit": "week", "count": 2}});
    let subscription = gateway.created(&with(bodies::create(Monnet), "/schedule", terms)).await;
    let trigger = json!({"account": "monnet", "status": "active", "provider_id": subscription["provider_id"]});
    let triggered = gateway.api().post("/v1/triggers").json(&trigger).await.expect(200);
    assert_eq!(triggered["subscription"]["schedule"], Value::Null);
    set(&gateway, &subscription, monthly("today")).await.problem(409, "wrong_state");

    gateway.play(&subscription, Action::Approve).await;
    assert_eq!(paid(&gateway, &subscription).await["paid_through"], in_days(13).to_string());
    let expected = ["subscription.active", "schedule.active", "payment.succeeded"];
    assert_eq!(history(&gateway, &subscription).await, expected);
    assert_eq!(debited(&gateway), ["30"]);
}

async fn a_declined_period_is_retried_until_it_is_unpaid_and_then_by_hand(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.charges.retry_after = '1s'").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.play(&subscription, Action::DeclineCharges).await;
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let unpaid = schedule_when(&gateway, &subscription, |it| it["status"] == "unpaid").await;
    assert_eq!((&unpaid["failed_attempts"], &unpaid["next_charge_at"]), (&json!(2), &Value::Null));
    assert_eq!(gateway.api().only("/v1/schedules?status=unpaid").await["status"], "active");

    // The new price is for the next period, and not for this one.
    let dearer = json!({"amount": "45", "interval": {"unit": "month"}});
    set(&gateway, &subscription, dearer).await.expect(200);
    gateway.play(&subscription, Action::AcceptCharges).await;
    act(&gateway, &subscription, "retry").await.expect(200);
    let recovered = paid(&gateway, &subscription).await;
    assert_eq!((&recovered["failed_attempts"], text(&recovered["amount"])), (&json!(0), "45.00"));
    act(&gateway, &subscription, "retry").await.problem(409, "wrong_state");
    let expected = [
        "schedule.active",
        "payment.failed",
        "schedule.past_due",
        "payment.failed",
        "schedule.unpaid",
        "schedule.updated",
        "schedule.updated",
        "payment.succeeded",
        "schedule.active",
    ];
    assert_eq!(history(&gateway, &subscription).await, expected);
    assert_eq!(debited(&gateway), ["30"]);
}

async fn a_decline_for_good_is_unpaid_at_once(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::Decline { code: Some("9017".into()) });
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    schedule_when(&gateway, &subscription, |it| it["status"] == "unpaid").await;
    let expected = ["schedule.active", "payment.failed", "schedule.unpaid"];
    assert_eq!(history(&gateway, &subscription).await, expected);

    let resumed = act(&gateway, &subscription, "resume").await.expect(200)["schedule"].take();
    assert_eq!((text(&resumed["status"]), &resumed["paid_through"]), ("active", &Value::Null));
    assert_eq!(resumed["next_period_on"], (in_days(0) + 1.month()).to_string());
}

async fn a_charge_that_never_reached_the_provider_is_no_decline(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::Error { code: "0050".into() });
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    paid(&gateway, &subscription).await;
    assert_eq!(history(&gateway, &subscription).await, ["schedule.active", "payment.succeeded"]);
    let number = gateway.api().only("/v1/payments").await["provider_id"].take();
    let calls = gateway.calls(Monnet, Charge, 2).await;
    assert!(calls.iter().all(|call| call.body.contains(text(&number))));
}

async fn nothing_more_is_charged_while_a_payment_is_pending(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::decline());
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    schedule_when(&gateway, &subscription, |it| it["status"] == "past_due").await;
    gateway.script(Monnet, Charge, Script::StayPending);
    act(&gateway, &subscription, "retry").await.expect(200);
    gateway.shows("/v1/payments", "/status", "pending").await;

    act(&gateway, &subscription, "retry").await.problem(409, "wrong_state");
    end(&gateway, &subscription).await.expect(200);
    set(&gateway, &subscription, monthly(in_days(1))).await.problem(422, "invalid_request");
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    gateway.play(&subscription, Action::PayPending).await;
    assert_eq!(paid(&gateway, &subscription).await["awaiting_payment"], false);
    assert_eq!(gateway.sandbox.calls_to(Monnet, Charge).len(), 2);
}

async fn a_declined_payment_that_succeeds_after_its_retry_raises_attention(topology: Topology) {
    let settings = "accounts.monnet.charges.retry_after = '100ms'";
    let gateway = charging(topology, &[Monnet], settings).await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::StayPending);
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let first = gateway.shows("/v1/payments", "/status", "pending").await;
    resolve(&gateway, &first, "failed").await;
    paid(&gateway, &subscription).await;

    gateway.play(&subscription, Action::PayPending).await;
    let flagged = gateway.api().only("/v1/payments?attention=true").await;
    assert_eq!(flagged["id"], first["id"]);
    assert!(attention_codes(&flagged).contains(&json!("paid_twice")), "{flagged}");
}

async fn a_stop_and_a_cancel_end_the_schedule_and_its_retries(topology: Topology) {
    let gateway = charging(topology, &[Monnet, TumiPay], "").await;
    for (provider, action) in [(Monnet, "cancel"), (TumiPay, "stop")] {
        let subscription = gateway.activated(provider).await;
        gateway.play(&subscription, Action::DeclineCharges).await;
        let terms = with(monthly("today"), "/customer/ip", "203.0.113.77");
        set(&gateway, &subscription, terms).await.expect(200);
        schedule_when(&gateway, &subscription, |it| it["status"] == "past_due").await;
        gateway.script(Monnet, Cancel, Script::ProxyPage { status: 502 });
        gateway.api().act(&subscription, action).await;

        let stopped = gateway.api().reread(&subscription).await;
        assert_eq!(stopped["status"], "active");
        let schedule = &stopped["schedule"];
        assert_eq!(
            (text(&schedule["status"]), &schedule["next_charge_at"]),
            ("ended", &Value::Null)
        );
        assert!(history(&gateway, &subscription).await.contains(&json!("schedule.ended")));
        for action in ["retry", "resume", "pause"] {
            act(&gateway, &subscription, action).await.problem(409, "wrong_state");
        }
        set(&gateway, &subscription, monthly("today")).await.problem(409, "wrong_state");
    }
    let tasks = gateway.database.texts("SELECT key FROM tasks WHERE key LIKE 'schedule-%'").await;
    assert_eq!(tasks, [""; 0]);
    assert_eq!(gateway.database.columns_holding("203.0.113.77").await, [""; 0]);
}

async fn renewals_keep_to_the_accounts_pace(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.charges.max_per_second = 4").await;
    gateway.api().post("/v1/accounts/monnet/charging/pause").await.expect(200);
    for index in 0..9 {
        let body =
            with(bodies::monnet_create(&bodies::phone(index)), "/schedule", monthly("today"));
        gateway.play(&gateway.created(&body).await, Action::Approve).await;
    }
    gateway.api().listed("/v1/schedules", 9).await;
    let resumed_at = Timestamp::now();
    gateway.api().post("/v1/accounts/monnet/charging/resume").await.expect(200);
    until(async || gateway.sandbox.debits().len() == 9).await;

    // Only a lower bound, so a slow machine cannot fail it.
    let times = each(&gateway.api().list("/v1/payments").await, "/created_at");
    let last: Timestamp = text(&times[0]).parse().unwrap();
    assert!(last >= resumed_at + 1999.milliseconds(), "{times:?}");
}

async fn the_period_that_a_checkout_paid_for_is_not_charged_again(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "").await;
    let body = with(bodies::create(Yandex), "/schedule", json!({}));
    let subscription = gateway.created(&body).await;
    gateway.play(&subscription, Action::Approve).await;
    let schedule = paid(&gateway, &subscription).await;
    let next = text(&schedule["first_charge_on"]).parse::<Date>().unwrap() + 1.month();
    assert_eq!(schedule["next_period_on"], next.to_string());
    assert_eq!(schedule["paid_through"], (next - 1.day()).to_string());
    assert!(gateway.sandbox.calls_to(Yandex, Charge).is_empty());

    let trial = with(body, "/options", json!({"trialCount": 7, "trialUnit": "DAY"}));
    let refused = gateway.api().create(&trial).await.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&refused), ["schedule.first_charge_on"]);
}
