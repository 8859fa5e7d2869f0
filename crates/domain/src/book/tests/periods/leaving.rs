//! A cancel on a later day, and a subscription that replaces another.

use super::*;

impl Life {
    fn stopped_at(&self, id: SubscriptionId) -> Option<Timestamp> {
        self.store.records[&id].subscription.stopped_at
    }
}

#[test]
fn a_cancel_at_the_periods_end_keeps_the_paid_days_and_can_be_undone() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.until("2027-03-30");
    life.cancel_on(Some(CancelDay::PeriodEnd)).unwrap();
    assert_eq!((life.schedule().next_charge_at, &*life.access()), (None, "2027-04-01 00:00"));
    life.cancel_on(None).unwrap();
    life.until("2027-04-10");
    assert_eq!((life.calls.len(), &*life.access()), (2, "yes"));

    life.cancel_on(Some(CancelDay::PeriodEnd)).unwrap();
    life.until("2027-06-01");
    assert_eq!((life.calls.len(), &*life.access()), (2, "2027-05-01 00:00"));
    assert_eq!(life.stopped_at(life.id), Some(life.midnight("2027-05-01")));
    assert_eq!(life.cancel_on(None), Err(PlannedCancelRefusal::Stopped));
}

#[test]
fn a_cancel_at_the_periods_end_is_immediate_when_today_is_not_paid() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.bank = Bank::Declines(Retry::Later);
    life.until("2027-04-02");
    life.cancel_on(Some(CancelDay::PeriodEnd)).unwrap();
    assert_eq!(life.stopped_at(life.id), Some(life.store.now));
    assert_eq!(life.access(), "2027-04-01 00:00");
}

#[test]
fn a_provider_that_charges_is_told_a_day_before_its_charge() {
    let mut life = Life::charged_by_provider("2027-03-01");
    assert_eq!(life.cancel_on(Some(CancelDay::PeriodEnd)), Err(PlannedCancelRefusal::NoPeriod));
    life.provider_reports("1", PaymentStatus::Succeeded);
    life.cancel_on(Some(CancelDay::PeriodEnd)).unwrap();
    assert_eq!(life.access(), "2027-04-01 00:00");
    life.until("2027-04-01");
    assert_eq!(life.stopped_at(life.id), Some(life.midnight("2027-03-31")));
}

#[test]
fn a_replacement_takes_over_the_dates_the_planned_price_and_the_paid_days() {
    let mut life = Life::started("2027-01-31", Bank::Pays);
    life.until("2027-02-26");
    life.patch(json!({"amount": "39.90"})).unwrap();
    let old = life.replace();
    assert_eq!((life.stopped_at(old), &*life.access()), (Some(life.store.now), "yes"));
    assert_eq!(life.periods()[0], "2027-01-31 2027-02-27 paid replacement");
    life.until("2027-04-01");
    assert_eq!(life.charges()[1..], ["2027-02-28/1 29.90", "2027-03-31/1 39.90"]);
    let payer = life.store.payments[&life.calls[1].1.payment].subscription_id;
    assert_eq!(payer, Some(life.id));
}

#[test]
fn a_replacement_pays_at_once_what_is_owed() {
    for (retry, charge) in
        [(Retry::Later, "2027-04-01/1 29.90"), (Retry::Never, "2027-04-02/1 29.90")]
    {
        let mut life = Life::started("2027-03-01", Bank::Pays);
        life.bank = Bank::Declines(retry);
        life.until("2027-04-02");
        life.bank = Bank::Pays;
        life.replace();
        assert_eq!((life.charges()[2..].to_vec(), &*life.access()), (vec![charge], "yes"));
        life.report(1, Bank::Pays);
        assert_eq!(life.paid_twice(), 1);
    }
}

#[test]
fn a_replacement_waits_for_a_renewal_that_has_not_settled() {
    for (answer, charges) in [(Bank::Pays, 1), (Bank::Declines(Retry::Later), 2)] {
        let mut life = Life::started("2027-03-01", Bank::StaysPending);
        let old = life.replace();
        assert_eq!(
            (life.stopped_at(old), life.record().subscription.schedule.as_ref()),
            (None, None)
        );
        life.bank = Bank::Pays;
        life.report(0, answer);
        assert_eq!(
            (life.calls.len(), life.schedule().paid_through),
            (charges, Some(day("2027-03-31")))
        );
        assert!(life.stopped_at(old).is_some());
    }
}

#[test]
fn a_refund_reaches_the_subscription_that_has_its_days_by_now() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.replace();
    life.replace();
    life.refund(0);
    assert_eq!((life.schedule().paid_through, &*life.access()), (None, "no"));
}
