//! Status queries that lag, fail, or find a payment late.

use std::time::Duration;

use subgate_testkit::sandbox::Operation::{Charge, GetOrder};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, Yandex};
use subgate_testkit::sandbox::{Action, Behaviour, Provider, Script, UnknownNumber};
use subgate_testkit::{Topology, run_on, until};

use super::calendar::*;
use super::*;
use crate::charges::{charge, charging};
use crate::steps::attention_codes;

run_on!([sqlite, postgres]: a_look_up_that_lags_behind_a_webhook_is_repeated);
run_on!([sqlite]:
    no_retry_is_made_while_a_webhook_says_paid,
    a_lagging_look_up_loses_no_payment_and_no_refund,
    an_attempt_that_was_resolved_as_failed_is_looked_up_before_its_retry,
    a_restart_charges_unless_the_declined_period_was_paid_after_all,
    a_pause_that_a_person_asked_for_needs_no_look_ups,
    a_look_up_that_keeps_failing_names_a_way_out,
    a_yandex_decline_is_looked_up_for_its_cause,
);

const UNKNOWN_NUMBERS: [UnknownNumber; 4] = [
    UnknownNumber::NotFound,
    UnknownNumber::BadRequest,
    UnknownNumber::EmptyObject,
    UnknownNumber::NullOperations,
];

fn lag(gateway: &Deployment, provider: Provider, seconds: u64) {
    let lagging = Behaviour { look_up_lag: Duration::from_secs(seconds), ..Behaviour::default() };
    gateway.sandbox.set_behaviour(provider, lagging).unwrap();
}

async fn declined(gateway: &Deployment) -> Value {
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::decline());
    set(gateway, &subscription, monthly("today")).await.expect(200);
    schedule_when(gateway, &subscription, |it| it["status"] == "past_due").await;
    subscription
}

/// The status query goes on saying that the only payment failed.
async fn keep_saying_failed(gateway: &Deployment) {
    let number = gateway.api().only("/v1/payments").await["provider_id"].take();
    let listed =
        json!({"operations": [{"payinMerchantOperationNumber": number, "payinStateID": "6"}]});
    fail_all(gateway, Monnet, GetOrder, Script::answer(200, listed));
}

async fn a_look_up_that_lags_behind_a_webhook_is_repeated(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = declined(&gateway).await;
    keep_saying_failed(&gateway).await;
    let asked = gateway.sandbox.calls_to(Monnet, GetOrder).len();
    gateway.play(&subscription, Action::PayFailed).await;
    gateway.calls(Monnet, GetOrder, asked + 1).await;
    gateway.sandbox.end_outages();
    assert_eq!(paid(&gateway, &subscription).await["status"], "active");
    assert_eq!(gateway.sandbox.calls_to(Monnet, Charge).len(), 1);
}

async fn no_retry_is_made_while_a_webhook_says_paid(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    let subscription = declined(&shop).await;
    keep_saying_failed(&shop).await;
    shop.play(&subscription, Action::PayFailed).await;
    shop.go_to(1).await;
    let disputed = shop.api().only("/v1/payments?attention=true").await;
    assert_eq!(attention_codes(&disputed), ["provider_disagrees"]);
    let task = shop.shows("/v1/tasks", "/work/kind", "renewal").await;
    assert!(text(&task["last_error"]).contains(text(&disputed["id"])), "{task}");

    resolve(&shop, &disputed, "succeeded").await;
    paid(&shop, &subscription).await;
    assert_eq!(debited(&shop), ["30"]);
}

async fn a_lagging_look_up_loses_no_payment_and_no_refund(topology: Topology) {
    let gateway = charging(
        topology,
        &[Yandex],
        "accounts.yandex.poll_pending = '500ms'\naccounts.onekey.poll_pending = '500ms'",
    )
    .await;
    let subscription = gateway.activated(Yandex).await;
    let payment =
        charge(&gateway, &subscription, "key", json!({"amount": "100"})).await.expect(201);
    gateway.shows("/v1/payments?status=succeeded", "/id", payment["id"].clone()).await;
    lag(&gateway, Yandex, 2);
    for refunded in ["25.00", "50.00"] {
        gateway.play(&subscription, Action::PartialRefund).await;
        gateway.shows("/v1/payments", "/refunded_amount", refunded).await;
    }

    let subscription = gateway.activated(OneKey).await;
    gateway.play(&subscription, Action::FailCharge).await;
    let failed = gateway.api().only("/v1/payments?account=onekey&status=failed").await;
    lag(&gateway, OneKey, 1);
    gateway.play(&subscription, Action::PayFailed).await;
    gateway.shows("/v1/payments?status=succeeded", "/id", failed["id"].clone()).await;
}

async fn an_attempt_that_was_resolved_as_failed_is_looked_up_before_its_retry(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.poll_pending = '1h'").await;
    let subscription = gateway.activated(Monnet).await;
    let silent = Behaviour { webhooks_lost: true, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(Monnet, silent).unwrap();
    gateway.script(Monnet, Charge, Script::HangUp);
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let lost = gateway.shows("/v1/events", "/type", "payment.unknown").await;
    resolve(&gateway, &lost["data"]["payment"], "failed").await;

    act(&gateway, &subscription, "retry").await.expect(200);
    paid(&gateway, &subscription).await;
    assert_eq!(gateway.api().only("/v1/payments").await["status"], "succeeded");
    assert_eq!(debited(&gateway), ["30"]);
}

async fn a_restart_charges_unless_the_declined_period_was_paid_after_all(topology: Topology) {
    for (is_paid, first_day) in [(true, 0), (false, 1)] {
        let shop = Shop::open(topology, "").await;
        let subscription = declined(&shop).await;
        if is_paid {
            shop.play(&subscription, Action::PayFailedSilently).await;
        }
        shop.go_to_time(in_lima(shop.day(1), 8, 0)).await;
        let retry = shop.api().post(&format!("{}/retry", path(&subscription)));
        retry.json(&json!({"restart": true})).await.expect(200);
        let last_day = shop.day(first_day) + 1.month() - 1.day();
        assert_eq!(paid(&shop, &subscription).await["paid_through"], last_day.to_string());
        assert_eq!(debited(&shop), ["30"]);
    }
}

fn answer_unknown_numbers(gateway: &Deployment, unknown_number: UnknownNumber) {
    let behaviour = Behaviour { unknown_number, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(Monnet, behaviour).unwrap();
}

async fn a_pause_that_a_person_asked_for_needs_no_look_ups(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    for (index, answer) in UNKNOWN_NUMBERS.into_iter().enumerate() {
        answer_unknown_numbers(&gateway, answer);
        let subscription = subscriber(&gateway, index).await;
        gateway.api().post(&format!("{CHARGING}/pause")).await.expect(200);
        set(&gateway, &subscription, monthly("today")).await.expect(200);
        gateway.api().post(&format!("{CHARGING}/resume")).await.expect(200);
        paid(&gateway, &subscription).await;
    }
}

async fn a_look_up_that_keeps_failing_names_a_way_out(topology: Topology) {
    let mut shop = Shop::open(topology, "").await;
    answer_unknown_numbers(&shop, UnknownNumber::NotFound);
    let (first, second) = (subscriber(&shop, 0).await, subscriber(&shop, 1).await);
    shop.run(&["migrate", "--pause-charging"]).await.expect(0);
    shop.api().post(&format!("{CHARGING}/resume")).await.expect(200);
    // The command's clock was not moved, so the periods must begin by its day too.
    let as_restored = format!(
        r#"replace(body, '"restored_at":"', '"restored_at":"{}","was":"')"#,
        shop.clock.now()
    );
    shop.database.execute(&format!("UPDATE charging SET body = {as_restored}")).await;
    for subscription in [&first, &second] {
        set(&shop, subscription, monthly("today")).await.expect(200);
    }
    shop.api().listed("/v1/tasks", 2).await;
    shop.go_to(1).await;
    assert!(flagged(&shop, &first, "renewal_blocked").await.contains("retry the schedule"));
    assert_eq!(shop.api().get(CHARGING).await.expect(200)["pause"], Value::Null);

    act(&shop, &first, "retry").await.expect(200);
    paid(&shop, &first).await;
    assert_eq!(debited(&shop), ["30"]);
    shop.gateway.configure("accounts.monnet.charges.not_listed_status = 404");
    shop.gateway.restart().await;
    shop.go_to(2).await;
    paid(&shop, &second).await;
    unflagged(&shop, &second).await;
}

async fn a_yandex_decline_is_looked_up_for_its_cause(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "accounts.yandex.poll_pending = '1h'").await;
    let subscription = gateway.activated(Yandex).await;
    let terse = Behaviour { order_webhook_only: true, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(Yandex, terse).unwrap();
    gateway.script(Yandex, Charge, Script::Decline { code: Some("NO_FUNDS".into()) });
    charge(&gateway, &subscription, "key", json!({"amount": "100"})).await;
    let declined = gateway.shows("/v1/payments", "/error/code", "NO_FUNDS").await;
    let is_about_it = |path: &str| path.contains(text(&declined["provider_id"]));
    let asked = || gateway.sandbox.calls_to(Yandex, GetOrder);
    until(async || asked().iter().filter(|call| is_about_it(&call.path)).count() == 1).await;
}
