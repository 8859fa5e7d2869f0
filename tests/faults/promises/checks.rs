//! The promises, in a merchant's terms.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use subgate_domain::{
    AttentionCode, Payment, PaymentStatus, PeriodStatus, Schedule, ScheduleStatus, Subscription,
    SubscriptionId,
};
use subgate_store::PaymentFilter;
use subgate_testkit::sandbox::{Debit, Provider, UnknownNumber};

use super::consumer::is_covered;
use super::world::{BREAKER_AFTER, Customer, World};

/// The first day of the period that a renewal is for.
pub fn period_of(payment: &Payment) -> Date {
    payment.reference.as_ref().unwrap().split_once('/').unwrap().0.parse().unwrap()
}

fn has(subscription: &Subscription, code: AttentionCode) -> bool {
    subscription.attention.iter().any(|entry| entry.code == code)
}

impl World {
    /// A provider's outage leaves only a few renewals for a person, however many were due.
    pub fn check_outage(&mut self) {
        let Some(outage) = self.outages.last().filter(|it| it.ends_at == self.now()) else {
            return;
        };
        let (began_at, minutes) =
            (outage.began_at, outage.ends_at.duration_since(outage.began_at).as_mins());
        let tries = (minutes + 1).ilog2() as usize + minutes as usize / 60;
        let most = BREAKER_AFTER * (1 + outage.resumes) + tries + outage.kills;
        let unknown = self.renewals(PaymentFilter {
            status: Some(PaymentStatus::Unknown),
            ..PaymentFilter::default()
        });
        let left = unknown.iter().filter(|payment| payment.created_at >= began_at).count();
        assert!(left <= most, "an outage of {minutes} minutes left {left} renewals unknown");
    }

    pub fn check_the_day(&mut self, today: Date) {
        if self.today() != today {
            return;
        }
        let (charging, flagged) = (self.charging(), self.flagged_renewals());
        if charging.breaker.is_some() {
            self.note("open breaker", &charging.breaker);
        }
        let account_is_shown = charging.pause.is_some() || charging.breaker.is_some();
        self.consume_events();
        for subscription in self.subscriptions() {
            self.check_access_now(&subscription);
            let Some(schedule) = &subscription.schedule else { continue };
            if matches!(schedule.status, ScheduleStatus::PastDue | ScheduleStatus::Unpaid) {
                self.check_declined(&subscription, schedule);
            }
            if has(&subscription, AttentionCode::RenewalBlocked) {
                *self.seen.entry("blocked").or_default() += 1;
            }
            let is_shown = account_is_shown
                || !subscription.attention.is_empty()
                || flagged.iter().any(|it| {
                    it.subscription_id == Some(subscription.id)
                        && it.status < PaymentStatus::Succeeded
                });
            let is_accounted_for = self.is_accounted_for(&subscription, schedule);
            let Some(customer) = self.customer(subscription.id) else { continue };
            customer.silent_evenings =
                if is_accounted_for || is_shown { 0 } else { customer.silent_evenings + 1 };
            assert!(
                customer.silent_evenings < 2,
                "on {today}, billing has stopped in silence: {subscription:#?}"
            );
        }
    }

    pub fn customer(&mut self, id: SubscriptionId) -> Option<&mut Customer> {
        self.customers.iter_mut().find(|customer| customer.subscriptions.contains(&id))
    }

    /// Whether today is paid, free, declined or refunded, or a person chose not to charge for it.
    fn is_accounted_for(&mut self, subscription: &Subscription, schedule: &Schedule) -> bool {
        let today = self.today();
        let waits_for_its_day =
            !schedule.awaiting_payment && schedule.next_charge_at.is_none_or(|at| at > self.now());
        match schedule.status {
            ScheduleStatus::Active if schedule.paid_through >= Some(today) => true,
            ScheduleStatus::Active if subscription.cancel_on.is_some_and(|day| day <= today) => {
                true
            }
            ScheduleStatus::Active => {
                let excused_on = self.customer(subscription.id).and_then(|it| it.excused_on);
                let mut periods = self.periods(subscription.id);
                periods.retain(|period| (period.first_day..=period.last_day).contains(&today));
                let is_excused =
                    excused_on.is_some_and(|day| periods.iter().all(|it| it.first_day <= day));
                today < self.first_day
                    || periods
                        .iter()
                        .any(|it| is_covered(it) || it.status == PeriodStatus::Refunded)
                    || (is_excused && waits_for_its_day)
            }
            ScheduleStatus::PastDue => waits_for_its_day,
            ScheduleStatus::Unpaid | ScheduleStatus::Paused | ScheduleStatus::Ended => true,
        }
    }

    /// Nobody is `past_due` or `unpaid` without a decline for days that are not paid. A late payment
    /// for some of those days changes that only when the attempt under way has settled.
    fn check_declined(&mut self, subscription: &Subscription, schedule: &Schedule) {
        let own = self.customer(subscription.id).unwrap().subscriptions.clone();
        let declines = self.sandbox.declines();
        let has_declined = own
            .into_iter()
            .flat_map(|id| {
                self.renewals(PaymentFilter { subscription: Some(id), ..PaymentFilter::default() })
            })
            .any(|ref payment| {
                (Some(period_of(payment)) > schedule.paid_through || schedule.awaiting_payment)
                    && declines
                        .iter()
                        .any(|it| it.asked.order_number == payment.provider_id.as_str())
            });
        assert!(has_declined, "it is {} with no decline: {subscription:#?}", schedule.status);
    }

    pub fn check_the_end(&mut self) {
        let (payments, debits) = (self.renewals(PaymentFilter::default()), self.sandbox.debits());
        self.seen.extend([("debit", debits.len()), ("decline", self.sandbox.declines().len())]);
        let mut periods: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for debit in &debits {
            let payment = payments.iter().find(|it| it.provider_id.as_str() == debit.order_number);
            let payment =
                payment.unwrap_or_else(|| panic!("the gateway does not know of {debit:?}"));
            // A look-up may still lag behind a debit of the last day.
            let is_known = payment.status >= PaymentStatus::Succeeded
                || debit.at + 24.hours() > self.now()
                || (payment.status.is_open() && self.provider == Provider::TumiPay);
            assert!(is_known, "money was taken for {payment:#?}");
            periods
                .entry((&debit.subscription_id, period_of(payment)))
                .or_default()
                .push((debit, payment));
        }
        for payment in payments.iter().filter(|it| it.status == PaymentStatus::Succeeded) {
            assert!(self.is_debited(payment), "no money was taken for {payment:#?}");
        }
        periods.values().filter(|debits| debits.len() > 1).for_each(|it| self.check_paid_twice(it));
        for subscription in self.subscriptions() {
            self.check_billing_went_on(&subscription, &payments);
        }
    }

    /// A period is debited twice only if the gateway could not know, and it then says so.
    fn check_paid_twice(&mut self, debits: &[(&Debit, &Payment)]) {
        self.note("paid twice", debits.len());
        let is_flagged =
            |it: &Payment| it.attention.iter().any(|it| it.code == AttentionCode::PaidTwice);
        let flags = debits.iter().filter(|(_, payment)| is_flagged(payment)).count();
        let returned = debits.iter().filter(|(_, it)| it.status > PaymentStatus::Succeeded).count();
        assert!(
            (debits.len().saturating_sub(1 + returned)..debits.len()).contains(&flags),
            "a period was debited twice with no flag: {debits:#?}"
        );
        for (first, _) in debits {
            let could_know = |time: Timestamp| {
                let is_down = self
                    .outages
                    .iter()
                    .any(|it| !it.has_look_ups && (it.began_at..=it.ends_at).contains(&time));
                self.told_paid.get(&first.order_number).is_some_and(|told| *told < time)
                    || (first.at + self.lag < time
                        && !is_down
                        && self.provider != Provider::TumiPay)
            };
            let mut others =
                debits.iter().filter(|(other, _)| other.order_number != first.order_number);
            assert!(
                !others.any(|(_, it)| could_know(it.created_at)),
                "a paid period was charged again: {debits:#?}"
            );
        }
    }

    /// Once the provider is well, nobody has to do anything, except where it cannot be known
    /// whether the customer was debited. That is then on the Attention page.
    fn check_billing_went_on(&mut self, subscription: &Subscription, payments: &[Payment]) {
        let Some(schedule) = subscription.schedule.as_ref() else { return };
        let is_chosen = matches!(schedule.status, ScheduleStatus::Ended | ScheduleStatus::Unpaid);
        let (yesterday, periods) = (self.today() - 1.day(), self.periods(subscription.id));
        if is_chosen
            || periods.iter().any(|period| is_covered(period) && yesterday <= period.last_day)
        {
            return;
        }
        let latest = payments.iter().find(|it| it.subscription_id == Some(subscription.id));
        let reads_absence =
            self.sandbox.behaviour(self.provider).unknown_number == UnknownNumber::Usual;
        let cannot_be_known =
            latest.filter(|it| it.status.is_open()).is_some_and(|payment| match self.provider {
                Provider::TumiPay => payment.details.contains_key("transaction_id"),
                Provider::Monnet => !self.is_debited(payment),
                _ => !self.is_debited(payment) && !reads_absence,
            });
        let is_shown = has(subscription, AttentionCode::RenewalBlocked);
        assert!(
            cannot_be_known && is_shown,
            "billing did not go on: {subscription:#?} {latest:#?}"
        );
    }
}
