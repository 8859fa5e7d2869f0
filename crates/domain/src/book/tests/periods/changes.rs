//! New prices, intervals and dates, and what late payments do to them.

use ScheduleAction::{End, Pause, Restart, Resume, Retry as RetryNow};

use super::*;

const NO_FUNDS: Bank = Bank::Declines(Retry::Later);
const REFUSED: Bank = Bank::Declines(Retry::Never);

fn price(amount: &str) -> Value {
    json!({"amount": amount, "interval": {"unit": "month"}})
}

#[test]
fn an_ended_schedule_is_set_again_with_its_old_date_only_while_today_is_paid() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.act(End);
    life.until("2027-03-20");
    life.put(monthly("2027-03-01")).unwrap();
    assert_eq!(life.schedule().next_period_on, Some(day("2027-04-01")));
    life.act(End);
    life.until("2027-06-03");
    assert!(life.put(monthly("2027-03-01")).unwrap_err().contains("must not be in the past"));
    assert_eq!(life.charges(), ["2027-03-01/1 29.90"]);
}

#[test]
fn a_new_interval_starts_at_the_first_period_that_has_not_passed() {
    let mut paused = Life::started("2027-01-10", Bank::Pays);
    paused.act(Pause);
    paused.until("2027-04-05");
    paused.put(yearly(None)).unwrap();
    assert_eq!(paused.schedule().next_period_on, Some(day("2027-04-10")));
    paused.act(Resume);
    paused.until("2028-04-11");
    assert_eq!(paused.charges()[1..], ["2027-04-10/1 299.00", "2028-04-10/1 299.00"]);

    let mut unpaid = Life::started("2027-02-10", REFUSED);
    unpaid.until("2027-09-20");
    unpaid.put(yearly(None)).unwrap();
    unpaid.bank = Bank::Pays;
    unpaid.act(RetryNow);
    unpaid.until("2027-10-11");
    assert_eq!(unpaid.charges()[1..], ["2027-09-10/1 29.90", "2027-10-10/1 299.00"]);
}

#[test]
fn a_period_that_has_begun_keeps_the_price_of_its_notice() {
    for body in [price("99.00"), json!({"amount": "99.00", "from": "today"})] {
        let mut life = Life::started("2027-03-01", Bank::Pays);
        life.until("2027-03-31");
        life.change(|book, _| book.pause_charging(&account(), PauseReason::Requested));
        life.until("2027-04-03");
        match body.get("from") {
            Some(_) => _ = life.patch(body).unwrap(),
            None => life.put(body).unwrap(),
        }
        life.change(|book, _| book.resume_charging(&account()));
        life.until("2027-05-02");
        assert_eq!(life.charges()[1..], ["2027-04-01/1 29.90", "2027-05-01/1 99.00"]);
    }
}

#[test]
fn a_rise_waits_for_the_first_period_that_has_not_been_announced() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.until("2027-03-30");
    assert_eq!(life.patch(json!({"amount": "39.90", "ends_on": "2027-06-01"})), Ok(vec![]));
    let Schedule { amount, change, .. } = life.schedule();
    assert_eq!((amount.to_string(), change.unwrap().from), ("29.90".into(), day("2027-05-01")));
    let early = life.patch(json!({"amount": "34.90", "from": "2027-04-01"})).unwrap();
    assert!(early[0].message.contains("2027-04-01, which has been announced"), "{early:?}");
    life.until("2027-04-29");
    let notice = life.store.events.last().unwrap().data.subscription.clone().unwrap();
    assert_eq!(
        notice.schedule.map(|it| (it.amount.to_string(), it.change)),
        Some(("34.90".into(), None))
    );
    life.until("2027-07-01");
    assert_eq!(life.charges()[1..], ["2027-04-01/1 29.90", "2027-05-01/1 34.90"]);
}

#[test]
fn a_cut_can_reach_an_announced_period_and_a_change_can_be_taken_back() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.until("2027-03-30");
    life.take_events();
    life.patch(json!({"amount": "19.90", "from": "today"})).unwrap();
    assert_eq!(life.take_events(), ["schedule.updated", "schedule.upcoming"]);
    life.patch(json!({"interval": {"unit": "year"}, "from": "2027-05-15"})).unwrap();
    assert_eq!(life.schedule().change.unwrap().from, day("2027-06-01"));
    life.patch(json!({"interval": {"unit": "month"}})).unwrap();
    assert_eq!(life.schedule().change, None);
    life.until("2027-04-02");
    assert_eq!(life.charges()[1..], ["2027-04-01/1 19.90"]);
}

#[test]
fn options_that_come_with_a_price_wait_for_it() {
    let mut life = Life::on("2027-03-01");
    life.put(json!({"options": {"tax": 1}, "first_charge_on": "2027-03-02", "amount": 10, "interval": {"unit": "month"}})).unwrap();
    life.patch(json!({"amount": 20, "options": {"tax": 2}})).unwrap();
    assert_eq!(life.schedule().options, Some(json!({"tax": 1})));
    life.until("2027-04-01");
    assert_eq!(life.schedule().options, Some(json!({"tax": 2})));
    life.patch(json!({"options": null})).unwrap();
    assert_eq!(life.schedule().options, None);
}

#[test]
fn new_terms_start_after_the_days_of_a_decline_that_turns_paid() {
    for today in ["2027-03-10", "2027-03-27"] {
        let mut life = Life::started("2027-03-01", REFUSED);
        life.put(yearly(Some("2027-03-28"))).unwrap();
        life.until(today);
        life.bank = Bank::Pays;
        life.report(0, Bank::Pays);
        life.until("2027-04-02");
        assert_eq!(
            (life.charges()[1..].to_vec(), life.paid_twice()),
            (vec!["2027-04-01/1 299.00"], 0)
        );
    }
}

#[test]
fn a_late_payment_ends_the_decline_of_a_later_period_that_shares_its_days() {
    for answer in [NO_FUNDS, REFUSED] {
        let mut life = Life::started("2027-03-01", answer);
        life.put(yearly(Some("2027-03-10"))).unwrap();
        life.until("2027-03-11");
        life.bank = Bank::Pays;
        life.report(0, Bank::Pays);
        life.until("2027-04-02");
        assert_eq!(life.charges().last(), Some(&"2027-04-01/1 299.00"));
    }
}

#[test]
fn two_payments_for_one_day_are_flagged_in_either_order() {
    for first_charge_on in ["2027-03-01", "2027-03-28"] {
        for new_answer in [Bank::Pays, Bank::StaysPending] {
            let mut life = Life::started("2027-03-01", REFUSED);
            life.act(End);
            life.bank = new_answer;
            life.put(yearly(Some(first_charge_on))).unwrap();
            life.until("2027-03-29");
            life.report(0, Bank::Pays);
            life.report(1, Bank::Pays);
            assert_eq!((life.calls.len(), life.paid_twice()), (2, 1));
            assert!(life.periods()[0].starts_with("2027-03-01 2027-03-31 paid"));
        }
    }
}

#[test]
fn a_persons_date_stands_when_the_cause_of_a_decline_comes_late() {
    for date in ["2027-03-15", "2027-04-15"] {
        let mut life = Life::started("2027-03-01", Bank::Declines(Retry::Unknown));
        life.put(monthly(date)).unwrap();
        life.report(0, REFUSED);
        life.bank = Bank::Pays;
        life.until("2027-04-16");
        assert!(life.charges().contains(&&*format!("{date}/1 29.90")), "{:?}", life.charges());
    }
}

#[test]
fn no_declined_period_vanishes_without_an_event() {
    let mut life = Life::started("2027-03-01", Bank::StaysPending);
    life.act(End);
    life.put(monthly("2027-03-01")).unwrap();
    life.report(0, NO_FUNDS);
    assert_eq!(life.schedule().status, ScheduleStatus::PastDue);
    life.take_events();
    life.act(End);
    assert_eq!(life.take_events(), ["schedule.skipped", "schedule.ended"]);

    let mut life = Life::started("2027-03-01", REFUSED);
    life.take_events();
    life.act(Resume);
    assert_eq!(life.take_events(), ["schedule.active", "schedule.skipped"]);
    assert_eq!(life.periods(), ["2027-03-01 2027-03-31 unpaid renewal"]);

    let mut life = Life::started("2027-03-01", Bank::StaysPending);
    life.act(End);
    life.take_events();
    life.report(0, NO_FUNDS);
    assert_eq!(life.take_events(), ["payment.failed", "schedule.skipped"]);
}

#[test]
fn the_days_of_a_refunded_period_may_be_sold_again() {
    for today in ["2027-03-01", "2027-03-10"] {
        let mut life = Life::on("2027-03-01");
        life.put(yearly(Some("today"))).unwrap();
        life.until(today);
        life.refund(0);
        assert_eq!((life.schedule().paid_through, &*life.access()), (None, "no"));
        life.put(monthly("today")).unwrap();
        assert_eq!((life.calls.len(), &*life.access()), (2, "yes"));
        assert_eq!(life.periods()[0], "2027-03-01 2028-02-29 refunded renewal");
    }
}

#[test]
fn a_refund_of_one_of_two_payments_leaves_the_period_paid() {
    for refunded in [0, 1] {
        let mut life = Life::started("2027-03-01", NO_FUNDS);
        life.bank = Bank::Pays;
        life.act(RetryNow);
        life.report(0, Bank::Pays);
        life.refund(refunded);
        let period = life.all_periods().remove(0);
        let other = life.calls[1 - refunded].1.payment;
        assert_eq!((period.status, period.payment_id), (PeriodStatus::Paid, Some(other)));
    }
}

#[test]
fn after_a_restore_a_first_date_since_the_backup_is_accepted_and_due_at_once() {
    let mut life = Life::on("2027-03-01");
    life.until("2027-03-05");
    life.change(|book, _| book.note_schedules_run(&account(), false));
    life.until("2027-03-20");
    life.change(|book, _| book.pause_charging(&account(), PauseReason::Restored));
    assert!(life.put(monthly("2027-03-04")).unwrap_err().contains("in the past"));
    let (record, charging) = (life.record(), &life.store.charging[&account()]);
    let dates = FirstDates::new(record, charging, &POLLING, life.calendar(), life.store.now);
    let today = life.terms(&monthly("today"), record).unwrap();
    let warnings = read(&json!({}), |body| Some(today.warnings(body, record, dates))).unwrap();
    assert!(warnings[0].message.contains("since 2027-03-05"), "{warnings:?}");
    life.put(monthly("2027-03-06")).unwrap();
    life.change(|book, _| book.resume_charging(&account()));
    assert_eq!(life.charges(), ["2027-03-06/1 29.90"]);
}

#[test]
fn a_renewal_that_only_a_webhook_told_of_moves_paid_through_with_an_event() {
    let mut life = Life::on("2027-03-01");
    life.change(|book, _| book.pause_charging(&account(), PauseReason::Restored));
    life.put(monthly("today")).unwrap();
    let key = ChargeKey::new(life.id, PaymentOrigin::Schedule, "2027-03-01/1");
    let number = key.order_number(&"6".parse().unwrap());
    life.change(|book, _| {
        book.payment_looked_up(
            &account(),
            &PaymentReport::new(number, PaymentStatus::Succeeded),
            book.now(),
        )
    });
    life.change(|book, id| {
        let payment = book.earlier_charge(&key, PaymentOrigin::Schedule, None).unwrap().unwrap();
        book.adopt_renewal(id, book.due_renewal(id).unwrap().key, payment);
    });
    let last = life.store.events.last().unwrap();
    let schedule = last.data.subscription.clone().unwrap().schedule.unwrap();
    assert_eq!(
        (last.kind, schedule.paid_through),
        (EventType::ScheduleUpdated, Some(day("2027-03-31")))
    );
}

#[test]
fn a_retry_of_an_unpaid_schedule_is_not_announced_as_a_decline() {
    let mut life = Life::started("2027-03-01", REFUSED);
    life.take_events();
    life.bank = NO_FUNDS;
    life.act(RetryNow);
    life.bank = Bank::Pays;
    life.act(RetryNow);
    let expected = [
        "schedule.updated",
        "payment.failed",
        "schedule.updated",
        "payment.succeeded",
        "schedule.active",
    ];
    assert_eq!(life.take_events(), expected);
}

#[test]
fn a_restart_on_a_periods_last_day_sells_a_whole_month() {
    let mut life = Life::started("2027-03-01", REFUSED);
    life.until("2027-03-31");
    life.bank = Bank::Pays;
    life.act(Restart);
    life.until("2027-05-01");
    assert_eq!(life.charges()[1..], ["2027-03-31/1 29.90", "2027-04-30/1 29.90"]);
}

#[test]
fn a_one_off_charge_while_a_period_is_owed_gets_a_warning() {
    for (answer, warnings) in [(Bank::Pays, 0), (NO_FUNDS, 1), (REFUSED, 1)] {
        let mut life = Life::started("2027-03-01", answer);
        let call = life.change(|book, id| {
            let key = ChargeKey::new(id, PaymentOrigin::Api, "once");
            book.begin_charge(Life::new_charge(book, key, PaymentOrigin::Api, "29.90"))
        });
        let names_retry = |warning: &&Warning| warning.message.contains("retry");
        assert_eq!(
            life.store.payments[&call.payment].warnings.iter().filter(names_retry).count(),
            warnings
        );
    }
}

#[test]
fn a_waiver_frees_the_period_that_is_owed_and_then_the_next_ones() {
    for answer in [NO_FUNDS, REFUSED] {
        let mut life = Life::started("2027-03-01", answer);
        life.waive(2).unwrap();
        assert_eq!((life.schedule().status, &*life.access()), (ScheduleStatus::Active, "yes"));
        life.bank = Bank::Pays;
        life.until("2027-05-30");
        life.waive(1).unwrap();
        life.until("2027-07-02");
        assert_eq!(life.charges()[1..], ["2027-05-01/1 29.90", "2027-07-01/1 29.90"]);
        assert_eq!(life.periods()[1], "2027-04-01 2027-04-30 free waiver");
    }
    let mut pending = Life::started("2027-03-01", Bank::StaysPending);
    assert_eq!(pending.waive(1), Err(ScheduleRefusal::AwaitingPayment));
}

#[test]
fn the_record_of_a_daily_schedule_stays_small_for_years() {
    let mut life = Life::on("2027-03-01");
    let daily = json!({"first_charge_on": "today", "amount": 1, "interval": {"unit": "day"}});
    life.put(daily).unwrap();
    life.until("2027-07-01");
    life.act(Pause);
    life.until("2031-03-01");
    life.patch(json!({"amount": 2})).unwrap();
    life.act(Resume);
    life.until("2031-03-03");
    assert!(serde_json::to_string(&life.record().workings).unwrap().len() < 2000);
    let periods = life.all_periods();
    assert_eq!(periods[0].first_day, day("2027-03-01"));
    assert!(periods.is_sorted_by(|a, b| a.last_day.tomorrow().unwrap() == b.first_day));
    assert_eq!(life.charges().last(), Some(&"2031-03-02/1 2.00"));
}
