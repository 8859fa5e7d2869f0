//! Periods, access and changes of terms, by the API and the command line. The domain's tests cover
//! the cases that take months.

use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Topology, bodies, run_on};

use super::*;
use crate::charges::{charge, charging};
use crate::steps::{each, faulty_fields, with};

run_on!([sqlite, postgres]: periods_that_the_record_no_longer_keeps_are_still_listed);
run_on!([sqlite]:
    a_put_warns_of_what_it_drops_and_a_patch_keeps_it,
    bad_changes_get_every_fault_and_change_nothing,
    a_checkout_covers_its_days_only_if_it_pays_the_plans_amount,
    a_trial_and_a_waiver_give_access_without_a_charge,
    a_one_off_charge_is_warned_of_an_owed_period_and_of_an_old_price,
    where_the_provider_charges_access_follows_its_payments,
);

fn granted() -> Value {
    json!({"granted": true, "until": null})
}

fn warned_fields(answer: &Value) -> Vec<Value> {
    each(answer["warnings"].as_array().unwrap(), "/field")
}

async fn periods_that_the_record_no_longer_keeps_are_still_listed(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    let daily = with(monthly(in_days(30)), "/interval/unit", "day");
    set(&gateway, &subscription, with(daily, "/ends_on", in_days(31).to_string()))
        .await
        .expect(200);
    backdate(&gateway, in_days(30), in_days(-20)).await;
    backdate(&gateway, in_days(31), in_days(0)).await;
    gateway.database.execute("UPDATE tasks SET due_at = 0 WHERE key LIKE 'schedule-%'").await;
    schedule_when(&gateway, &subscription, |it| it["status"] == "ended").await;
    assert_eq!(gateway.database.texts("SELECT position FROM periods").await.len(), 14);

    let (list, mut days) = (path(&subscription).replace("/schedule", "/periods"), Vec::new());
    let mut request = gateway.api().get(&list);
    loop {
        let page = request.query("limit", "4").await.expect(200);
        days.extend(each(page["data"].as_array().unwrap(), "/first_day"));
        let Some(next) = page["next"].as_str() else { break };
        request = gateway.api().get(&list).query("after", next);
    }
    assert_eq!(days, (1..=20).map(|ago| in_days(-ago).to_string()).collect::<Vec<_>>());
    gateway.api().get(&list).query("after", "x").await.problem(422, "invalid_request");
    let table = gateway.run(&["schedules", "periods", text(&subscription["id"])]).await.expect(0);
    assert_eq!(table.stdout.matches("skipped").count(), 20, "{}", table.stdout);
}

async fn a_put_warns_of_what_it_drops_and_a_patch_keeps_it(topology: Topology) {
    let gateway = charging(topology, &[TumiPay], "").await;
    let subscription = gateway.activated(TumiPay).await;
    let (id, ends_on) = (text(&subscription["id"]), in_days(900).to_string());
    let terms = json!({
        "first_charge_on": in_days(20), "amount": 299, "interval": {"unit": "year"},
        "ends_on": ends_on, "options": {"tax": 47}, "note": "A yearly plan.",
    });
    let started = set(&gateway, &subscription, terms).await.expect(200);
    assert_eq!(started["warnings"], subscription["warnings"]);

    let change = ["schedules", "change", id, "--amount", "319", "--json"];
    let schedule = gateway.run(&change).await.expect(0).json()["schedule"].take();
    let planned =
        json!({"from": in_days(20), "amount": "319.00", "interval": {"unit": "year", "count": 1}});
    assert_eq!((&schedule["change"], text(&schedule["amount"])), (&planned, "299.00"));
    assert_eq!(
        (text(&schedule["ends_on"]), &schedule["options"]),
        (&*ends_on, &json!({"tax": 47}))
    );
    let due = gateway.api().get("/v1/schedules/due?days=30").await.expect(200);
    assert_eq!(due["data"][0]["total"], "319.00");
    let clear = ["schedules", "change", id, "--clear", "ends_on", "--json"];
    let cleared = gateway.run(&clear).await.expect(0).json()["schedule"].take();
    assert_eq!(cleared, with(schedule, "/ends_on", Value::Null));

    patch(&gateway, &subscription, json!({"ends_on": ends_on})).await.expect(200);
    let said = gateway.run(&["schedules", "set", id, "--amount", "319"]).await.expect(0).stderr;
    for term in ["interval", "ends_on", "options", "change"] {
        assert!(said.contains(&format!("warning: {term} was")), "{said}");
    }
    assert_eq!(gateway.api().reread(&subscription).await["warnings"], subscription["warnings"]);
}

async fn bad_changes_get_every_fault_and_change_nothing(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.activated(Monnet).await;
    patch(&gateway, &subscription, json!({"amount": 1})).await.problem(409, "wrong_state");
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let before = paid(&gateway, &subscription).await;
    let wrong = json!({
        "amount": "500.01", "interval": {"unit": "second"}, "ends_on": in_days(0), "from": in_days(-1),
        "customer": {"email": "x"}, "options": {"colour": 1}, "first_charge_on": "today",
    });
    for (change, fields) in [
        (wrong, "amount customer.email ends_on first_charge_on from interval options.colour"),
        (json!({"amount": null, "interval": null, "ends_on": ""}), "amount ends_on interval"),
        (json!({"from": in_days(40)}), "from"),
        (json!({"note": "Nothing."}), "body"),
    ] {
        let problem = patch(&gateway, &subscription, change).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem).join(" "), fields, "{problem}");
    }
    let covered = with(with(monthly(in_days(3)), "/amount", 0), "/trial_days", 3);
    let problem = set(&gateway, &subscription, covered).await.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&problem), ["amount", "first_charge_on", "trial_days"]);
    for (action, body, fields) in [
        ("waive", json!({"periods": 0}), ["note", "periods"]),
        ("retry", json!({"restart": "soon", "period": 1}), ["period", "restart"]),
    ] {
        let request = gateway.api().post(&format!("{}/{action}", path(&subscription))).json(&body);
        assert_eq!(faulty_fields(&request.await.problem(422, "invalid_request")), fields);
    }
    assert_eq!(gateway.api().reread(&subscription).await["schedule"], before);
}

async fn a_checkout_covers_its_days_only_if_it_pays_the_plans_amount(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "").await;
    let trial =
        with(bodies::create(Yandex), "/options", json!({"trialCount": 7, "trialUnit": "DAY"}));
    let cart = json!({"items": [{"productId": "1", "title": "Set-up", "quantity": {"count": "1"}, "total": "10.00"}], "total": {"amount": "10.00"}});
    let other_amount = with(bodies::create(Yandex), "/options/cart", cart);
    for (body, kinds) in
        [(bodies::create(Yandex), "paid checkout"), (trial, "free trial"), (other_amount, "")]
    {
        let subscription = gateway.created(&body).await;
        gateway.play(&subscription, Action::Approve).await;
        let active = gateway.api().reaches(&subscription, "active").await;
        assert_eq!(kinds_of_periods(&gateway, &active).await.join(", "), kinds);
        assert_eq!(active["access"]["until"].is_string(), !kinds.is_empty(), "{active}");
        let today = set(&gateway, &active, monthly("today")).await;
        if kinds.is_empty() {
            today.expect(200);
            continue;
        }
        assert_eq!(faulty_fields(&today.problem(422, "invalid_request")), ["first_charge_on"]);
        let dated = gateway.api().create(&with(body, "/schedule", monthly("today"))).await;
        assert_eq!(
            faulty_fields(&dated.problem(422, "invalid_request")),
            ["schedule.first_charge_on"]
        );
        let later = set(&gateway, &active, monthly(in_days(33))).await.expect(200);
        assert_eq!(later["access"], granted());
    }
    let first = gateway.api().list("/v1/subscriptions").await.pop().unwrap();
    let payments = format!("/v1/payments?subscription={}", text(&first["id"]));
    let payment = gateway.shows(&payments, "/status", "succeeded").await;
    assert_eq!(periods(&gateway, &first).await[0]["payment_id"], payment["id"]);
}

async fn a_trial_and_a_waiver_give_access_without_a_charge(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let both = with(bodies::create(Monnet), "/schedule", with(monthly("today"), "/trial_days", 14));
    let problem = gateway.api().create(&both).await.problem(422, "invalid_request");
    assert_eq!(faulty_fields(&problem), ["schedule.trial_days"]);
    let subscription = gateway.created(&with(both, "/schedule/first_charge_on", Value::Null)).await;
    assert_eq!(subscription["access"], json!({"granted": false, "until": null}));
    gateway.play(&subscription, Action::Approve).await;
    let active = gateway.shows("/v1/events", "/type", "subscription.active").await;
    assert_eq!(active["data"]["subscription"]["access"], granted());

    let waive = ["schedules", "waive", text(&subscription["id"]), "--note", "An outage.", "--json"];
    let schedule = gateway.run(&waive).await.expect(0).json()["schedule"].take();
    assert_eq!(schedule["next_period_on"], (in_days(14) + 1.month()).to_string());
    assert_eq!(kinds_of_periods(&gateway, &subscription).await, ["free waiver", "free trial"]);
    assert_eq!(
        gateway.api().only("/v1/audit?action=subscriptions.schedule.waive").await["note"],
        "An outage."
    );
    assert!(debited(&gateway).is_empty());
}

async fn a_one_off_charge_is_warned_of_an_owed_period_and_of_an_old_price(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let subscription = gateway.created(&with(bodies::create(Monnet), "/plan/amount", 25)).await;
    gateway.play(&subscription, Action::Approve).await;
    gateway.api().reaches(&subscription, "active").await;
    gateway.script(Monnet, Charge, Script::decline());
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    schedule_when(&gateway, &subscription, |it| it["status"] == "past_due").await;
    let payment = charge(&gateway, &subscription, "once", json!({})).await.expect(201);
    assert_eq!(
        (warned_fields(&payment), text(&payment["amount"])),
        (vec![json!("amount"), json!("schedule")], "25.00")
    );

    gateway.run(&["schedules", "retry", text(&subscription["id"]), "--restart"]).await.expect(0);
    paid(&gateway, &subscription).await;
    let payment = charge(&gateway, &subscription, "again", json!({"amount": 5})).await.expect(201);
    assert_eq!(payment["warnings"], json!([]));
}

async fn where_the_provider_charges_access_follows_its_payments(topology: Topology) {
    let gateway = charging(topology, &[], "accounts.onekey.access_grace = '2d'").await;
    assert_eq!(gateway.activated(Monnet).await["access"], Value::Null);
    let plan = json!({"amount": 30, "interval": {"unit": "month"}});
    let recurrent =
        gateway.created(&with(bodies::monnet_create(&bodies::phone(1)), "/plan", plan)).await;
    gateway.play(&recurrent, Action::Approve).await;
    assert_eq!(gateway.api().reaches(&recurrent, "active").await["access"], granted());

    let subscription = gateway.activated(OneKey).await;
    let payment = gateway.shows("/v1/payments", "/status", "succeeded").await;
    let period = periods(&gateway, &subscription).await.remove(0);
    assert_eq!((&period["payment_id"], text(&period["amount"])), (&payment["id"], "70.00"));
    gateway.play(&subscription, Action::FailCharge).await;
    let failed = gateway.shows("/v1/events", "/type", "payment.failed").await;
    let grace_ends = text(&failed["time"]).parse::<Timestamp>().unwrap() + 48.hours();
    assert_eq!(failed["data"]["subscription"]["access"]["until"], grace_ends.to_string());
    let cancelled = gateway.api().act(&subscription, "cancel").await.expect(200);
    let first_unpaid = text(&period["last_day"]).parse::<Date>().unwrap() + 1.day();
    assert_eq!(cancelled["access"]["until"], format!("{first_unpaid}T00:00:00Z"));
}
