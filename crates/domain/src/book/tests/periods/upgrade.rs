//! A schedule of version 0.2.0 with months behind it. The black-box tests open real databases.

use super::*;

/// January was paid, February paid by a retry, and March was declined at 29.90 before a rise.
/// April has been announced.
const STORED: &str = r#"{"schedule": {
    "standing": "past_due", "paused": false, "imported": false,
    "charge": {"amount": "39.90", "currency": "PEN"},
    "first_charge_on": "2027-01-31", "ends_on": null, "time_of_day": "10:00:00",
    "calendar": {"first": "2027-01-31", "day": 31, "interval": {"unit": "month", "count": 1}},
    "next": 3, "moved": null, "notified_of": "2027-04-30",
    "latest": {
        "period": {"first_day": "2027-03-31", "last_day": "2027-04-29"},
        "charge": {"amount": "29.90", "currency": "PEN"}, "attempt": 1, "awaited": false,
        "due": {"on": "2027-04-28", "at": "2027-04-28T15:00:00Z", "any_hour": false},
        "paid": false, "declines": 1, "unexplained_declines": 0, "unexplained_at": null,
        "first_declined_at": "2027-04-27T15:00:00Z", "unsent": 0},
    "paid_through": "2027-03-30",
    "declined": [
        {"period": {"first_day": "2027-02-28", "last_day": "2027-03-30"}, "paid": true},
        {"period": {"first_day": "2027-03-31", "last_day": "2027-04-29"}, "paid": false}]
}}"#;

/// The same payments as [`STORED`] had, with its state in place of today's.
fn upgraded() -> Life {
    let mut life = Life::started("2027-01-31", Bank::Pays);
    life.bank = Bank::Declines(Retry::Later);
    life.until("2027-03-01");
    life.bank = Bank::Pays;
    life.until("2027-03-02");
    life.bank = Bank::Declines(Retry::Never);
    life.until("2027-04-28");
    let record = life.store.records.get_mut(&life.id).unwrap();
    (record.workings, record.subscription.access) = (serde_json::from_str(STORED).unwrap(), None);
    record.subscription.schedule.as_mut().unwrap().status = ScheduleStatus::PastDue;
    life.bank = Bank::Pays;
    life.take_events();
    life
}

#[test]
fn it_goes_on_with_the_same_keys_and_prices_and_repeats_no_notice() {
    let mut life = upgraded();
    life.change(|book, id| book.advance_schedule(id));
    life.until("2027-05-01");
    assert_eq!(life.charges()[4..], ["2027-03-31/2 29.90", "2027-04-30/1 39.90"]);
    assert_eq!(life.take_events(), ["payment.succeeded", "schedule.active", "payment.succeeded"]);
    assert_eq!(life.schedule().next_period_on, Some(day("2027-05-31")));
}

#[test]
fn its_earlier_periods_come_from_its_payments_with_no_event() {
    let mut life = upgraded();
    let payments: Vec<_> = life.store.payments.values().cloned().collect();
    life.change(|book, id| book.add_periods_from_before(id, &payments.iter().collect::<Vec<_>>()));
    let expected = [
        "2027-01-31 2027-02-27 paid renewal",
        "2027-02-28 2027-03-30 paid renewal",
        "2027-03-31 2027-04-29 due renewal",
        "2027-04-30 2027-05-30 due renewal",
    ];
    assert_eq!((life.periods(), life.take_events()), (expected.map(String::from).to_vec(), vec![]));
    let paid_by = [0, 2, 3].map(|index| Some(life.calls[index].1.payment));
    assert!(life.all_periods().iter().map(|period| period.payment_id).take(3).eq(paid_by));
    assert_eq!(life.access(), "yes");

    life.report(1, Bank::Pays);
    assert_eq!(life.paid_twice(), 1);
}
