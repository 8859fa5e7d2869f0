//! Schedules in the console.

use subgate_testkit::sandbox::Action;
use subgate_testkit::sandbox::Provider::{TumiPay, Yandex};
use subgate_testkit::{Topology, run_on, until};

use super::calendar::{Shop, in_lima};
use super::*;
use crate::charges::charging;
use crate::console::operator::{Operator, assert_says, page_of};

run_on!([sqlite, postgres]:
    an_operator_finds_a_decline_and_collects_it,
    an_amount_that_comes_after_its_payment_is_added_to_the_overview,
);

async fn an_amount_that_comes_after_its_payment_is_added_to_the_overview(topology: Topology) {
    let gateway = charging(topology, &[Yandex], "").await;
    gateway.activated(Yandex).await;
    until(async || gateway.api().list("/v1/events?type=payment.updated").await.len() == 1).await;
    let overview = Operator::at(&gateway).page("/").await;
    assert_says(&overview, &["Collected</dt><dd>299.00 RUB in 1 payment<"]);
}

async fn an_operator_finds_a_decline_and_collects_it(topology: Topology) {
    let gateway = Shop::open_at(TumiPay, topology, "").await;
    gateway.go_to_time(in_lima(gateway.day(0), 20, 0)).await;
    let subscription = gateway.activated(TumiPay).await;
    gateway.play(&subscription, Action::DeclineCharges).await;
    let terms = json!({"first_charge_on": "today", "interval": {"unit": "day", "count": 3}});
    set(&gateway, &subscription, terms).await.expect(200);
    schedule_when(&gateway, &subscription, |it| it["status"] == "past_due").await;

    let (mut operator, page) = (Operator::at(&gateway), page_of(&subscription));
    let cause = "29,900.00 COP every 3 days, with 1 decline. No period has been paid.";
    assert_says(&operator.page("/attention").await, &["Past due schedules", cause]);
    assert_says(
        &operator.page(&page).await,
        &["was declined", "nothing has been paid", "<h2>Schedule", "past due"],
    );
    gateway.go_to(1).await;
    schedule_when(&gateway, &subscription, |it| it["status"] == "unpaid").await;
    assert_says(&operator.page("/").await, &["1 unpaid schedule"]);
    assert_says(&operator.page("/attention").await, &["Unpaid schedules", "with 2 declines"]);

    gateway.play(&subscription, Action::AcceptCharges).await;
    gateway.api().post("/v1/accounts/tumipay/charging/pause").await.expect(200);
    let said = operator.perform("/attention", "retry-schedule").await;
    assert_says(&said, &["waits until the account", "charging is resumed"]);
    gateway.api().post("/v1/accounts/tumipay/charging/resume").await.expect(200);
    paid(&gateway, &subscription).await;
    let money = [
        "Collected</dt><dd>29,900.00 COP in 1 payment<",
        "Declined</dt><dd>59,800.00 COP in 2 payments<",
        "Due in 7 days</dt><dd>59,800.00 COP in 2 payments<",
    ];
    assert_says(&operator.page("/").await, &money);
    assert_eq!(operator.perform(&page, "pause-schedule").await, "The schedule is paused.");
    assert_eq!(operator.perform(&page, "resume-schedule").await, "The schedule is active.");
    assert_eq!(operator.perform(&page, "end-schedule").await, "The schedule is ended.");
    assert!(operator.page(&page).await.matches("-schedule?").count() == 1, "only Set schedule");

    let second = gateway.activated(TumiPay).await;
    set(&gateway, &second, monthly(in_days(9))).await.expect(200);
    end(&gateway, &second).await.expect(200);
    let audit = gateway.api().list("/v1/audit").await;
    let ends = audit.iter().filter(|entry| entry["action"] == "subscriptions.schedule.delete");
    assert_eq!(ends.count(), 2, "{audit:#?}");
}
