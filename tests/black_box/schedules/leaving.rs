//! A cancel on a later day, and a subscription that replaces another.

use subgate_testkit::sandbox::Operation::{Cancel, Charge};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Topology, bodies, run_on, until};

use super::*;
use crate::charges::charging;
use crate::steps::{attention_codes, faulty_fields, with};

run_on!([sqlite, postgres]: a_replacement_takes_over_once_the_old_renewal_has_settled);
run_on!([sqlite]:
    a_body_that_asks_for_a_later_cancel_never_cancels_now,
    a_planned_cancel_can_be_undone_until_its_day,
    on_its_day_each_provider_is_cancelled_or_stopped,
    a_planned_cancel_that_the_provider_refuses_needs_attention,
    a_replacement_never_cancels_the_new_subscription_or_sells_a_day_twice,
    only_a_subscription_that_subgate_charges_on_the_same_account_is_replaced,
);

fn cancel_path(subscription: &Value) -> String {
    path(subscription).replace("/schedule", "/cancel")
}

async fn cancel(gateway: &Deployment, subscription: &Value, body: Value) -> Reply {
    gateway.api().post(&cancel_path(subscription)).json(&body).await
}

async fn replace(gateway: &Deployment, old: &Value, body: Value) -> Value {
    let new = gateway.created(&with(body, "/replaces", old["id"].clone())).await;
    if new["status"] == "pending" {
        gateway.play(&new, Action::Approve).await;
    }
    gateway.api().reaches(&new, "active").await
}

async fn a_body_that_asks_for_a_later_cancel_never_cancels_now(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    for (body, field) in [
        (r#"{"at_period_end": true}"#, "at_period_end"),
        (r#"{"cancelAtPeriodEnd": "true"}"#, "cancelAtPeriodEnd"),
        (r#"{"cancel_at": 1900000000}"#, "cancel_at"),
        ("cancel_at_period_end=true", "body"),
        (r#"{"on": "2040-01-01""#, "body"),
        (r#"{"on": ""}"#, "on"),
        (r#"{"on": "later"}"#, "on"),
        (r#"{"on": "2020-01-01"}"#, "on"),
        (r#"{"on": "period_end"}"#, "on"),
    ] {
        let request = gateway.api().post(&cancel_path(&subscription)).body(body.as_bytes());
        let problem = request.await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), [field], "{body}");
        assert!(
            field == "on" || text(&problem["errors"][0]["message"]).contains(r#""on""#),
            "{problem}"
        );
    }
    assert_eq!(gateway.api().reread(&subscription).await, subscription);
    let cancelled = cancel(&gateway, &subscription, json!({"reason": "moved"})).await.expect(200);
    assert_eq!(
        (text(&cancelled["status"]), text(&cancelled["warnings"][0]["field"])),
        ("cancelled", "reason")
    );
}

async fn a_planned_cancel_can_be_undone_until_its_day(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let schedule = paid(&gateway, &subscription).await;
    let run = async |flags: &[&str]| {
        let line =
            [&["subscriptions", "cancel", text(&subscription["id"]), "--json"], flags].concat();
        gateway.run(&line).await.expect(0).json()
    };
    let planned = run(&["--on", "period_end"]).await;
    let day = text(&schedule["next_period_on"]);
    assert_eq!((text(&planned["cancel_on"]), text(&planned["status"])), (day, "active"));
    assert_eq!(planned["access"]["until"], format!("{day}T05:00:00Z"));
    assert_eq!(gateway.api().get("/v1/schedules/due?days=90").await.expect(200)["data"], json!([]));

    let undone = run(&["--undo"]).await;
    assert_eq!((&undone["cancel_on"], &undone["access"]["until"]), (&Value::Null, &Value::Null));
    assert_eq!(undone["schedule"], schedule);
    assert_eq!(
        gateway.database.texts("SELECT key FROM tasks WHERE key LIKE 'cancel-%'").await,
        [""; 0]
    );
}

async fn on_its_day_each_provider_is_cancelled_or_stopped(topology: Topology) {
    let gateway = charging(topology, &[Monnet, TumiPay, Yandex], "").await;
    for provider in [Monnet, OneKey, TumiPay, Yandex] {
        let subscription = gateway.activated(provider).await;
        cancel(&gateway, &subscription, json!({"on": "today"})).await.expect(200);
        until(async || gateway.api().reread(&subscription).await["stopped_at"].is_string()).await;
        until(async || {
            gateway
                .database
                .texts("SELECT key FROM tasks WHERE key LIKE 'cancel-%'")
                .await
                .is_empty()
        })
        .await;
        let is_cancelled = gateway.api().reread(&subscription).await["status"] == "cancelled";
        assert_eq!(is_cancelled, gateway.sandbox.calls_to(provider, Cancel).len() == 1);
        assert!(is_cancelled || ![Monnet, OneKey].contains(&provider), "{provider}");
        let undo = gateway.api().request(Method::DELETE, &cancel_path(&subscription));
        undo.await.problem(409, "wrong_state");
    }
    assert_eq!(gateway.api().list("/v1/subscriptions?attention=true").await.len(), 0);
}

async fn a_planned_cancel_that_the_provider_refuses_needs_attention(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let older = gateway.activated(Monnet).await;
    gateway.activated(Monnet).await;
    cancel(&gateway, &older, json!({"on": "today"})).await.expect(200);
    let flagged = gateway.api().only("/v1/subscriptions?attention=true").await;
    assert_eq!(
        (attention_codes(&flagged), flagged["stopped_at"].is_string()),
        (vec![json!("cancel_failed")], true)
    );
    assert!(gateway.sandbox.calls_to(Monnet, Cancel).is_empty());
}

async fn a_replacement_takes_over_once_the_old_renewal_has_settled(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let old = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::StayPending);
    set(&gateway, &old, monthly("today")).await.expect(200);
    gateway.shows("/v1/payments", "/status", "pending").await;
    let new = replace(&gateway, &old, bodies::monnet_create(&bodies::phone(1))).await;
    assert_eq!((&new["schedule"], &new["replaces"]), (&Value::Null, &old["id"]));

    gateway.play(&old, Action::PayPending).await;
    assert_eq!(paid(&gateway, &new).await["next_period_on"], (in_days(0) + 1.month()).to_string());
    assert_eq!(kinds_of_periods(&gateway, &new).await, ["paid replacement"]);
    assert_eq!(gateway.api().reaches(&old, "cancelled").await["replaced_by"], new["id"]);
    assert_eq!(debited(&gateway), ["30"]);
}

async fn a_replacement_never_cancels_the_new_subscription_or_sells_a_day_twice(topology: Topology) {
    let gateway =
        charging(topology, &[Monnet, Yandex], "accounts.monnet.one_active_per_number = true").await;
    let old = gateway.activated(Monnet).await;
    gateway.play(&old, Action::DeclineCharges).await;
    set(&gateway, &old, monthly("today")).await.expect(200);
    schedule_when(&gateway, &old, |it| it["status"] == "past_due").await;
    let new = replace(&gateway, &old, bodies::create(Monnet)).await;
    paid(&gateway, &new).await;
    until(async || {
        gateway.database.texts("SELECT key FROM tasks WHERE key LIKE 'cancel-%'").await.is_empty()
    })
    .await;
    let old = gateway.api().reread(&old).await;
    assert_eq!((text(&old["status"]), text(&old["schedule"]["status"])), ("active", "ended"));
    assert_eq!((&old["attention"], debited(&gateway)), (&json!([]), vec!["30".to_owned()]));
    assert!(gateway.sandbox.calls_to(Monnet, Cancel).is_empty());

    let old = gateway.created(&with(bodies::create(Yandex), "/schedule", json!({}))).await;
    gateway.play(&old, Action::Approve).await;
    paid(&gateway, &old).await;
    let new = replace(&gateway, &old, bodies::create(Yandex)).await;
    assert_eq!(kinds_of_periods(&gateway, &new).await, ["paid checkout", "paid replacement"]);
    let both = periods(&gateway, &new).await;
    assert!(text(&both[1]["last_day"]) < text(&both[0]["first_day"]), "{both:?}");
    assert!(text(&both[0]["last_day"]) < text(&new["schedule"]["next_period_on"]), "{new}");
}

async fn only_a_subscription_that_subgate_charges_on_the_same_account_is_replaced(
    topology: Topology,
) {
    let gateway = charging(topology, &[Monnet, TumiPay], "").await;
    let (card, by_provider) = (gateway.activated(TumiPay).await, gateway.activated(OneKey).await);
    let pending = gateway.created(&bodies::monnet_create(&bodies::phone(1))).await;
    let with_schedule = with(bodies::create(TumiPay), "/schedule", json!({}));
    for (body, old) in [
        (bodies::create(Monnet), &card["id"]),
        (bodies::create(Monnet), &pending["id"]),
        (bodies::create(Monnet), &json!("sub_1")),
        (bodies::create(Monnet), &json!("")),
        (bodies::create(OneKey), &by_provider["id"]),
        (with_schedule, &card["id"]),
    ] {
        let refused = gateway.api().create(&with(body, "/replaces", old.clone())).await;
        assert_eq!(faulty_fields(&refused.problem(422, "invalid_request")), ["replaces"], "{old}");
    }
    replace(&gateway, &card, bodies::create(TumiPay)).await;
    let again = with(bodies::create(TumiPay), "/replaces", card["id"].clone());
    gateway.api().create(&again).await.problem(422, "invalid_request");
}
