//! Each situation's `access`, and the periods that no renewal makes.

use super::*;

impl Life {
    fn with_checkout(today: &str, trial: Option<Trial>, schedule: Option<Value>) -> Self {
        let mut life = Self::on(today);
        life.subscribe(|life, create| {
            create.subscription.plan = monthly_plan();
            create.order.checkout = trial.map_or(Checkout::FirstPeriod, |_| Checkout::Trial);
            create.order.trial = trial;
            create.schedule = schedule.map(|body| life.create_terms(&body, create));
        });
        life
    }

    fn create_terms(&self, body: &Value, create: &NewCreate) -> ScheduleTerms {
        let workings = Workings::of_order(&create.order);
        self.terms(body, &Record { subscription: create.subscription.clone(), workings }).unwrap()
    }

    pub(super) fn charged_by_provider(today: &str) -> Self {
        let mut life = Self::with_rules(today, ChargedByProvider::All);
        life.store.records.get_mut(&life.id).unwrap().subscription.plan = monthly_plan();
        life
    }

    pub(super) fn provider_reports(&mut self, payment: &str, status: PaymentStatus) {
        let subscription = self.record().subscription.provider_id.clone();
        let report =
            PaymentReport { subscription, ..PaymentReport::new(payment.parse().unwrap(), status) };
        self.change(|book, _| book.payment_looked_up(&account(), &report, book.now()));
    }
}

fn monthly_plan() -> Plan {
    let interval = Some(Interval { unit: IntervalUnit::Month, count: 1 });
    Plan {
        amount: "29.90".parse().ok(),
        currency: Some(Currency::PEN),
        interval,
        ..Plan::default()
    }
}

#[test]
fn a_customer_keeps_access_from_the_first_payment_until_a_decline_is_final() {
    let mut life = Life::on("2027-03-01");
    assert_eq!(life.access(), "unknown");
    life.put(monthly("2027-03-02")).unwrap();
    assert_eq!(life.access(), "no");
    life.until("2027-04-02");
    assert_eq!((life.calls.len(), &*life.access()), (1, "yes"));
    life.bank = Bank::Declines(Retry::Later);
    life.until("2027-04-09");
    assert_eq!((life.schedule().status, &*life.access()), (ScheduleStatus::PastDue, "yes"));
    life.until("2027-04-10");
    let unpaid = life.store.events.last().unwrap();
    let access = Access { granted: true, until: Some(unpaid.time) };
    assert_eq!(unpaid.data.subscription.as_ref().unwrap().access, Some(access));
    life.act(ScheduleAction::Retry);
    assert_eq!(life.record().subscription.access, Some(access));
}

#[test]
fn a_persons_pause_or_end_leaves_the_paid_days_and_the_accounts_pause_takes_nothing() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.act(ScheduleAction::Pause);
    assert_eq!(life.access(), "2027-04-01 00:00");
    life.act(ScheduleAction::Resume);
    life.change(|book, _| book.pause_charging(&account(), PauseReason::Requested));
    life.until("2027-04-04");
    assert_eq!(life.access(), "yes");
    life.change(|book, id| book.stop(id, Actor::Api, false));
    assert_eq!(life.access(), "2027-04-01 00:00");
}

#[test]
fn access_gets_its_end_with_the_last_renewal() {
    let mut life = Life::started("2027-03-01", Bank::Pays);
    life.patch(json!({"ends_on": "2027-04-15"})).unwrap();
    assert_eq!(life.access(), "yes");
    life.until("2027-04-02");
    assert_eq!(life.access(), "2027-05-01 00:00");
}

#[test]
fn a_trial_is_free_from_the_day_of_the_approval() {
    let mut life = Life::on("2027-03-01");
    let terms = json!({"trial_days": 14, "amount": "29.90", "interval": {"unit": "month"}});
    life.subscribe(|life, create| create.schedule = Some(life.create_terms(&terms, create)));
    assert_eq!((life.schedule().paid_through, &*life.access()), (None, "yes"));
    assert!(life.put(monthly("today")).unwrap_err().contains("must be after 2027-03-14"));
    life.until("2027-03-16");
    let expected = ["2027-03-01 2027-03-14 free trial", "2027-03-15 2027-04-14 paid renewal"];
    assert_eq!(life.periods(), expected);
}

#[test]
fn a_checkout_pays_one_interval_of_the_plan_whatever_the_schedule_is() {
    let mut life = Life::with_checkout("2027-01-31", None, Some(yearly(None)));
    assert_eq!((life.schedule().paid_through, &*life.access()), (Some(day("2027-02-27")), "yes"));
    life.until("2027-03-01");
    assert_eq!(life.charges(), ["2027-02-28/1 299.00"]);

    let mut life = Life::with_checkout("2027-03-01", None, None);
    assert_eq!(life.access(), "2027-04-01 00:00");
    assert!(life.put(monthly("today")).unwrap_err().contains("must be after 2027-03-31"));
    life.put(monthly("2027-04-01")).unwrap();
    assert_eq!((life.schedule().paid_through, &*life.access()), (Some(day("2027-03-31")), "yes"));
}

#[test]
fn a_first_date_that_a_late_approval_has_covered_moves_after_the_trial() {
    let week = Trial::For(Interval { unit: IntervalUnit::Week, count: 1 });
    let mut life = Life::with_checkout("2027-03-01", Some(week), Some(monthly("2027-03-07")));
    life.until("2027-03-09");
    let expected = ["2027-03-01 2027-03-07 free trial", "2027-03-08 2027-04-07 paid renewal"];
    assert_eq!(life.periods(), expected);
}

#[test]
fn an_imports_date_makes_the_days_before_it_paid() {
    let mut life = Life::on("2027-03-01");
    life.store.records.get_mut(&life.id).unwrap().subscription.plan = monthly_plan();
    for date in ["2027-03-10", "2027-11-01"] {
        life.change(|book, id| book.import_schedule(id, day(date), &Default::default())).unwrap();
    }
    assert_eq!(
        (life.periods(), &*life.access()),
        (vec!["2027-03-01 2027-10-31 paid import".into()], "yes")
    );
    assert!(life.put(monthly("today")).unwrap_err().contains("must be after 2027-10-31"));
}

#[test]
fn where_the_provider_charges_the_grace_counts_from_the_first_failure() {
    let mut life = Life::charged_by_provider("2027-03-01");
    assert_eq!(life.access(), "yes");
    life.provider_reports("1", PaymentStatus::Succeeded);
    for (date, payment) in [("2027-04-01", "2"), ("2027-04-03", "3"), ("2027-04-07", "4")] {
        life.until(date);
        life.provider_reports(payment, PaymentStatus::Failed);
        assert_eq!(life.access(), "2027-04-08 07:00");
    }
    life.provider_reports("5", PaymentStatus::Succeeded);
    life.provider_reports("4", PaymentStatus::Failed);
    assert_eq!(life.access(), "yes");
    life.store.receive("6", Status::Cancelled);
    assert_eq!(life.access(), "2027-05-07 00:00");
    life.provider_reports("5", PaymentStatus::Refunded);
    assert_eq!(life.access(), "2027-04-01 00:00");
}

#[test]
fn where_the_provider_charges_and_no_period_is_known_access_ends_with_the_subscription() {
    let mut life = Life::with_rules("2027-03-01", ChargedByProvider::All);
    life.provider_reports("1", PaymentStatus::Succeeded);
    life.until("2027-03-09");
    life.store.receive("6", Status::Cancelled);
    life.until("2027-03-12");
    life.change(|book, id| book.stop(id, Actor::Api, true));
    assert_eq!(life.access(), "2027-03-09 07:00");

    life.id = life.store.receive("7", Status::Pending);
    life.store.receive("7", Status::Cancelled);
    assert_eq!(life.access(), "no");
}

#[test]
fn a_payments_webhook_writes_nothing_more_for_a_subscription_with_no_periods() {
    for charged_by in [ChargedByProvider::None, ChargedByProvider::All] {
        let life = Life::with_rules("2027-03-01", charged_by);
        let mut book = Book::new(&life.store.rulebook, life.store.now);
        book.load([life.record().clone()]);
        let report = PaymentReport::new("1".parse().unwrap(), PaymentStatus::Succeeded);
        let report = PaymentReport { subscription: "6".parse().ok(), ..report };
        assert_eq!(book.deliver(&life.store.delivery(report), None).subscription, Some(life.id));
        let Changes { updated, archived_periods, events, .. } = book.close();
        assert_eq!((updated.len(), archived_periods.len(), events.len()), (0, 0, 1));
        assert_eq!(life.record().workings.linked().count(), 0);
    }
}
