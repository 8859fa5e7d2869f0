//! Single cases with their dates written out, and the cases that the simulation does not make.

use std::time::Duration;

use jiff::civil::{date, time};

use super::*;

const JAN_31: Date = date(2027, 1, 31);

fn from_january() -> Rig {
    Rig::start("America/Lima", JAN_31, &monthly(JAN_31, 100))
}

impl Rig {
    fn next(&mut self) -> RenewalKey {
        self.run_until(Timestamp::MAX).unwrap().key
    }

    fn pay_next(&mut self) -> String {
        let key = self.next();
        self.pay(key);
        key.to_string()
    }

    /// Returns the key, and the day on which it was charged.
    fn decline_next(&mut self, retry: Retry) -> (RenewalKey, Date) {
        let key = self.next();
        self.decline(key, retry);
        (key, self.today())
    }

    fn today(&self) -> Date {
        self.rules.date_at(self.now)
    }

    fn jump_to(&mut self, day: Date, hour: i8) {
        self.now = self.rules.instant(day, time(hour, 0, 0, 0));
    }
}

#[test]
fn the_31st_returns_after_a_short_month() {
    let mut rig = from_january();
    let keys = [(); 4].map(|()| rig.pay_next());
    assert_eq!(keys, ["2027-01-31/1", "2027-02-28/1", "2027-03-31/1", "2027-04-30/1"]);
    assert_eq!(rig.view().paid_through, Some(date(2027, 5, 30)));
}

#[test]
fn a_new_interval_keeps_the_day_of_the_month() {
    let mut rig = from_january();
    rig.pay_next();
    let interval = Interval { unit: IntervalUnit::Month, count: 3 };
    rig.change(&ScheduleTerms { interval, ..monthly(JAN_31, 100) }).unwrap();
    assert_eq!([(); 2].map(|()| rig.pay_next()), ["2027-02-28/1", "2027-05-31/1"]);
}

#[test]
fn a_first_charge_dated_today_goes_at_once_and_later_ones_are_announced() {
    let mut rig = from_january();
    let midnight = rig.now;
    rig.pay_next();
    assert_eq!((rig.now, rig.notifications.len()), (midnight, 0));

    let charge_at = rig.view().next_charge_at.unwrap();
    assert_eq!(rig.task, Some(Wake::Timer(charge_at - Duration::from_hours(72))));
    rig.pay_next();
    let period = BillingPeriod { first_day: date(2027, 2, 28), last_day: date(2027, 3, 30) };
    assert_eq!(rig.notifications, [Notification::Upcoming(period)]);
    assert_eq!(rig.now, charge_at);
}

#[test]
fn declines_are_retried_after_one_three_and_seven_days() {
    let mut rig = from_january();
    let days = [(); 4].map(|()| rig.decline_next(Retry::Later).1);
    assert_eq!(days, [JAN_31, date(2027, 2, 1), date(2027, 2, 3), date(2027, 2, 7)]);
    let schedule = rig.view();
    assert_eq!((schedule.status, schedule.failed_attempts), (ScheduleStatus::Unpaid, 4));
    assert_eq!((schedule.next_charge_at, rig.task), (None, None));
}

#[test]
fn an_outage_of_months_charges_only_the_current_period_and_in_the_hours() {
    let mut rig = from_january();
    rig.pay_next();
    rig.jump_to(date(2027, 5, 3), 20);
    assert_eq!(rig.pay_next(), "2027-04-30/1");
    assert_eq!(rig.today(), date(2027, 5, 4));
    assert_eq!(rig.skipped(), [date(2027, 2, 28), date(2027, 3, 31)]);
}

#[test]
fn a_late_success_cancels_the_retries_and_a_second_one_is_reported() {
    let mut rig = from_january();
    let (first, _) = rig.decline_next(Retry::Later);
    let (second, _) = rig.decline_next(Retry::Later);
    assert!(!rig.pay(first));
    assert_eq!(rig.view().status, ScheduleStatus::Active);
    assert_eq!(rig.pay_next(), "2027-02-28/1");
    assert!(rig.pay(second));
}

#[test]
fn a_charge_that_was_not_sent_keeps_its_key_and_is_no_decline() {
    let mut rig = from_january();
    let (key, began) = (rig.next(), rig.now);
    rig.apply(|state, _, now| state.unsent(key, now));
    assert_eq!((rig.view().status, rig.view().failed_attempts), (ScheduleStatus::Active, 0));
    assert_eq!(rig.next(), key);
    assert!(rig.now > began);
}

#[test]
fn a_retry_by_hand_charges_only_the_period_that_contains_today() {
    let mut rig = from_january();
    rig.decline_next(Retry::Never);
    rig.jump_to(date(2027, 4, 20), 22);
    rig.apply(|state, rules, now| state.retry(false, rules, now)).unwrap();
    assert_eq!(rig.pay_next(), "2027-03-31/1");
    assert_eq!((rig.today(), rig.skipped()), (date(2027, 4, 20), vec![date(2027, 2, 28)]));
    let again = rig.apply(|state, rules, now| state.retry(false, rules, now));
    assert_eq!(again, Err(ScheduleRefusal::NotDeclined(ScheduleStatus::Active)));
}

#[test]
fn a_schedule_that_is_set_again_does_not_charge_for_paid_days() {
    let mut rig = from_january();
    rig.pay_next();
    rig.end();
    let refusal = ScheduleRefusal::FirstDateCharged(date(2027, 2, 27));
    assert_eq!(rig.change(&monthly(date(2027, 2, 1), 100)), Err(refusal));
    rig.change(&monthly(JAN_31, 100)).unwrap();
    assert_eq!(rig.pay_next(), "2027-02-28/1");
}

#[test]
fn a_schedule_that_is_set_again_after_a_decline_uses_a_new_key() {
    let mut rig = from_january();
    rig.decline_next(Retry::Never);
    rig.end();
    rig.change(&monthly(JAN_31, 100)).unwrap();
    assert_eq!(rig.pay_next(), "2027-01-31/2");
}

#[test]
fn a_decline_after_the_end_is_not_retried() {
    let mut rig = from_january();
    let key = rig.next();
    rig.end();
    rig.decline(key, Retry::Later);
    assert_eq!((rig.view().status, rig.task), (ScheduleStatus::Ended, None));
}

#[test]
fn a_forecast_counts_the_retry_at_its_old_price_and_each_period_before_the_end() {
    let mut rig = from_january();
    rig.decline_next(Retry::Later);
    rig.change(&ScheduleTerms { ends_on: Some(date(2027, 4, 30)), ..monthly(JAN_31, 120) })
        .unwrap();
    let forecast = rig.state.forecast().unwrap();
    let amounts = forecast.charges(JAN_31, date(2027, 12, 31)).map(|(sum, _)| sum.to_string());
    assert_eq!(amounts.collect::<Vec<_>>(), ["100", "120", "120"]);
}

#[test]
fn a_cause_that_comes_after_its_decline_still_decides_the_retries() {
    let explain = |rig: &mut Rig, key, retry| {
        rig.apply(|state, rules, _| state.record_decline_cause(key, retry, rules));
        rig.view().status
    };
    let mut rig = from_january();
    rig.decline_next(Retry::Unknown);
    let (second, _) = rig.decline_next(Retry::Unknown);
    assert_eq!(rig.view().status, ScheduleStatus::Unpaid);
    assert_eq!(explain(&mut rig, second, Retry::Later), ScheduleStatus::PastDue);

    let mut rig = from_january();
    let (first, _) = rig.decline_next(Retry::Unknown);
    assert_eq!(explain(&mut rig, first, Retry::Never), ScheduleStatus::Unpaid);
    assert_eq!(rig.task, None);
}

#[test]
fn a_new_first_date_within_a_declined_period_ends_its_retries() {
    let mut rig = from_january();
    rig.decline_next(Retry::Later);
    rig.change(&monthly(date(2027, 2, 5), 100)).unwrap();
    let by_hand = rig.apply(|state, rules, now| state.retry(false, rules, now));
    assert_eq!(by_hand, Err(ScheduleRefusal::NoCurrentPeriod));
    assert_eq!(rig.pay_next(), "2027-02-05/1");
}

#[test]
fn a_late_success_is_not_followed_by_a_charge_for_the_same_days() {
    let declined_and_moved = || {
        let mut rig = from_january();
        let (key, _) = rig.decline_next(Retry::Later);
        rig.change(&monthly(date(2027, 2, 5), 100)).unwrap();
        (rig, key)
    };
    let (mut rig, declined) = declined_and_moved();
    assert!(!rig.pay(declined));
    assert_eq!(rig.pay_next(), "2027-02-28/1");

    let (mut rig, declined) = declined_and_moved();
    rig.pay_next();
    assert!(rig.pay(declined));
}
