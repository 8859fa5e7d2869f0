//! Billing never stops, or doubles, in silence.

use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Topology, bodies, run_on, until};

use super::calendar::*;
use super::*;
use crate::charges::charging;
use crate::import::{assert_says, import};
use crate::steps::{NOTHING, attention_codes, with};

run_on!([sqlite, postgres]:
    a_provider_that_is_down_for_days_is_shown_within_a_day,
    two_schedules_of_one_phone_are_flagged_until_one_ends,
);
run_on!([sqlite]:
    dismissing_an_unknown_renewal_does_not_hide_that_billing_has_stopped,
    a_schedule_whose_account_no_longer_charges_is_blocked,
    a_year_that_is_skipped_is_flagged_and_a_retry_collects_it,
    a_clock_that_is_a_year_ahead_skips_nothing,
    a_schedule_that_starts_paused_says_so,
    an_import_names_the_rows_that_share_a_phone,
);

async fn a_provider_that_is_down_for_days_is_shown_within_a_day(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    let subscription = subscriber(&shop, 0).await;
    fail_all(&shop, Monnet, Charge, Script::Error { code: "0050".into() });
    set(&shop, &subscription, monthly("today")).await.expect(200);
    shop.calls(Monnet, Charge, 1).await;
    shop.go_to_time(in_lima(shop.day(1), 11, 0)).await;
    assert!(flagged(&shop, &subscription, "renewal_blocked").await.contains("0050"));
    shop.go_to_time(in_lima(shop.day(1), 22, 0)).await;
    let at_night = shop.api().act(&subscription, "dismiss").await.expect(200);
    assert_eq!(attention_codes(&at_night), ["renewal_blocked"]);
    assert_eq!(shop.api().metric("subgate_renewals_blocked", &["monnet"]).await, Some(1.0));

    shop.go_to(6).await;
    flagged(&shop, &subscription, "period_skipped").await;
    assert_eq!(attention_codes(&shop.api().reread(&subscription).await), ["period_skipped"]);
}

async fn dismissing_an_unknown_renewal_does_not_hide_that_billing_has_stopped(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.charges.flag_after = '1s'").await;
    let subscription = gateway.activated(Monnet).await;
    gateway.script(Monnet, Charge, Script::answer(504, ""));
    set(&gateway, &subscription, monthly("today")).await.expect(200);
    let lost = gateway.api().only("/v1/payments?attention=true").await;
    gateway.api().post(&format!("/v1/payments/{}/dismiss", text(&lost["id"]))).await.expect(200);
    assert!(flagged(&gateway, &subscription, "renewal_blocked").await.contains(text(&lost["id"])));
    assert_eq!(
        gateway.api().reread(&subscription).await["schedule"]["next_charge_at"],
        Value::Null
    );
    assert_eq!(gateway.api().get("/v1/schedules/due?days=40").await.expect(200)["data"], json!([]));

    resolve(&gateway, &lost, "succeeded").await;
    unflagged(&gateway, &subscription).await;
    let due = gateway.api().get("/v1/schedules/due?days=40").await.expect(200);
    assert_eq!(due["data"][0]["count"], 1);
}

async fn a_schedule_whose_account_no_longer_charges_is_blocked(topology: Topology) {
    let mut shop = Shop::open(topology, "").await;
    let subscription = subscriber(&shop, 0).await;
    set(&shop, &subscription, monthly(shop.day(1))).await.expect(200);
    let file = shop.dir().join("subgate.toml");
    let settings = std::fs::read_to_string(&file).unwrap();
    let others: Vec<_> = settings.lines().filter(|line| !line.contains(".charges.")).collect();
    std::fs::write(file, others.join("\n")).unwrap();
    shop.gateway.restart().await;
    shop.clock.set(in_lima(shop.day(2), 16, 0));
    assert!(flagged(&shop, &subscription, "renewal_blocked").await.contains("charges section"));
}

async fn a_year_that_is_skipped_is_flagged_and_a_retry_collects_it(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    let (late, chosen) = (subscriber(&shop, 0).await, subscriber(&shop, 1).await);
    shop.api().post(&format!("{CHARGING}/pause")).await.expect(200);
    for subscription in [&late, &chosen] {
        let yearly = with(monthly("today"), "/interval", json!({"unit": "year"}));
        set(&shop, subscription, yearly).await.expect(200);
    }
    act(&shop, &chosen, "pause").await.expect(200);
    shop.go_to(6).await;
    shop.api().post(&format!("{CHARGING}/resume")).await.expect(200);
    assert!(flagged(&shop, &late, "period_skipped").await.contains(&shop.day(0).to_string()));
    assert_eq!(attention_codes(&act(&shop, &chosen, "resume").await.expect(200)), NOTHING);

    act(&shop, &late, "retry").await.expect(200);
    let last_day = shop.day(0) + 1.year() - 1.day();
    assert_eq!(paid(&shop, &late).await["paid_through"], last_day.to_string());
    unflagged(&shop, &late).await;
}

async fn a_clock_that_is_a_year_ahead_skips_nothing(topology: Topology) {
    let shop = Shop::open(topology, "").await;
    let subscription = subscriber(&shop, 0).await;
    let terms = with(monthly(shop.day(4)), "/ends_on", shop.day(200).to_string());
    let before = set(&shop, &subscription, terms).await.expect(200)["schedule"].take();
    shop.go_to(0).await;
    let right_time = shop.clock.now();
    shop.clock.set(right_time + (365 * 24).hours());
    until(async || shop.api().get(CHARGING).await.expect(200)["pause"].is_object()).await;
    let timers = "SELECT key FROM tasks WHERE lane = '' AND key LIKE 'schedule-%'";
    until(async || shop.database.texts(timers).await.is_empty()).await;
    shop.clock.set(right_time);
    assert_eq!(shop.api().reread(&subscription).await["schedule"], before);

    shop.api().post(&format!("{CHARGING}/resume")).await.expect(200);
    shop.go_to(4).await;
    paid(&shop, &subscription).await;
    let events = history(&shop, &subscription).await;
    assert_eq!(events, ["schedule.active", "schedule.upcoming", "payment.succeeded"]);
}

async fn a_schedule_that_starts_paused_says_so(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "accounts.monnet.pending_ttl = '100ms'").await;
    let terms = json!({"amount": "30", "interval": {"unit": "month"}});
    let subscription = gateway.created(&with(bodies::create(Monnet), "/schedule", terms)).await;
    gateway.api().reaches(&subscription, "abandoned").await;
    gateway.play(&subscription, Action::Approve).await;
    let dismissed = gateway.api().act(&subscription, "dismiss").await.expect(200);
    assert_eq!(attention_codes(&dismissed), ["schedule_paused"]);
    assert_eq!(attention_codes(&act(&gateway, &subscription, "resume").await.expect(200)), NOTHING);
    paid(&gateway, &subscription).await;
}

async fn two_schedules_of_one_phone_are_flagged_until_one_ends(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let first = gateway.activated(Monnet).await;
    set(&gateway, &first, monthly(in_days(9))).await.expect(200);
    let second =
        gateway.created(&with(bodies::create(Monnet), "/schedule", monthly(in_days(9)))).await;
    gateway.play(&second, Action::Approve).await;
    assert!(flagged(&gateway, &first, "duplicate_schedule").await.contains(text(&second["id"])));
    assert!(flagged(&gateway, &second, "duplicate_schedule").await.contains(text(&first["id"])));

    end(&gateway, &first).await.expect(200);
    unflagged(&gateway, &first).await;
    unflagged(&gateway, &second).await;
}

async fn an_import_names_the_rows_that_share_a_phone(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let rows = "provider_id,phone\n1001,992212091\n1002,992212092\n1003,+51 992 212 091\n";
    let options = format!(
        "--account monnet --default status=active --default charge_type=ON_DEMAND \
         --default amount=30 --default interval=month --default next_charge_on={}",
        in_days(9)
    );
    let said = import(&gateway, rows.to_owned(), &options).await.expect(0).said();
    assert_says(&said, &["row 4: phone is also that of provider_id 1001", "3 new"]);
    assert_eq!(said.matches("is also that of").count(), 1, "{said}");
    assert_eq!(gateway.api().list("/v1/subscriptions?attention=true").await.len(), 2);
}
