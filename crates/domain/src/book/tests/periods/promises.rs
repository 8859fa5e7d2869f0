//! Seeded lives with every kind of request, judged by what a customer would notice.

use std::collections::HashMap;

use fastrand::Rng;

use super::*;
use crate::schedule::add_days;

const SEEDS: u64 = 60;
const STEPS: usize = 40;

impl Life {
    fn some_terms(&self, rng: &mut Rng) -> Value {
        let unit = rng.choice(["week", "month", "month", "year"]).unwrap();
        json!({"amount": rng.u32(10..40), "interval": {"unit": unit}})
    }

    /// A request may be refused, which changes nothing.
    fn take_a_step(&mut self, rng: &mut Rng) {
        let soon = add_days(self.today(), rng.choice([0, 0, 2, 10, 35]).unwrap());
        let (mut terms, earlier) =
            (self.some_terms(rng), self.calls.len().saturating_sub(rng.usize(1..4)));
        match rng.u8(..16) {
            0 => _ = self.put(terms),
            1 | 2 => {
                terms["first_charge_on"] = json!(soon);
                _ = self.put(terms);
            }
            3 => _ = self.patch(terms),
            4 => _ = self.patch(json!({"amount": terms["amount"], "from": soon})),
            5 => _ = self.waive(rng.u32(1..3)),
            6..10 => _ = self.try_act(*rng.choice(ScheduleAction::ALL).unwrap()),
            10 => self.report(earlier, Bank::Pays),
            11 => self.report(self.calls.len() - 1, Bank::Declines(Retry::Later)),
            12 if rng.u8(..3) == 0 => self.refund(earlier),
            13 if self.record().workings.predecessor.is_none() => _ = self.replace(),
            14 => _ = self.cancel_on(rng.bool().then(|| CancelDay::On(add_days(soon, 200)))),
            _ => {}
        }
        let declines = [Retry::Later, Retry::Never, Retry::Unknown].map(Bank::Declines);
        let answers = [Bank::Pays; 5].into_iter().chain(declines).chain([Bank::StaysPending]);
        self.bank = rng.choice(answers.collect::<Vec<_>>()).unwrap();
        let days = rng.choice([0, 0, 1, 3, 9, 28]).unwrap();
        self.run_until(after(self.store.now, Duration::from_hours(24 * days + rng.u64(..12))));
    }

    /// The promises about one subscription's periods and access, at this moment.
    fn check(&self, context: &str) {
        let is_covered = |it: &Period| matches!(it.status, PeriodStatus::Paid | PeriodStatus::Free);
        let covered: Vec<_> = self.all_periods().into_iter().filter(is_covered).collect();
        let overlap = covered.windows(2).any(|pair| pair[1].first_day <= pair[0].last_day);
        assert!(!overlap || self.paid_twice() > 0, "{context}: {:#?}", self.periods());
        self.access();
        let Subscription { access, schedule, .. } = &self.record().subscription;
        let is_allowed = access.is_some_and(|access| access.allows_at(self.store.now));
        let is_paid = covered.iter().any(|it| (it.first_day..=it.last_day).contains(&self.today()));
        assert!(is_allowed || !is_paid, "{context}: {access:?} with {:#?}", self.periods());
        let has_left = schedule.as_ref().is_some_and(|it| it.status == ScheduleStatus::Ended);
        let has_days_left = covered.iter().any(|it| self.today() <= it.last_day);
        assert!(!(has_left && is_allowed) || has_days_left, "{context}: {access:?}");
    }

    /// Each renewal began while none of its days was covered, at no more than its latest notice.
    /// Returns how many had a notice.
    fn check_charges(&self, context: &str) -> usize {
        let (mut notices, mut count) = (HashMap::new(), 0);
        for Event { kind, data, .. } in &self.store.events {
            let Some(schedule) = data.subscription.as_ref().and_then(|it| it.schedule.as_ref())
            else {
                continue;
            };
            match (kind, &data.payment) {
                (EventType::ScheduleUpcoming, _) => {
                    notices.insert(
                        data.period.unwrap().first_day,
                        (schedule.amount, schedule.first_charge_on),
                    );
                }
                (EventType::Schedule(ScheduleStatus::Ended), _) => notices.clear(),
                (_, Some(payment)) if data.previous_status.is_none() => {
                    let first_day =
                        RenewalKey::parse(payment.reference.as_ref().unwrap()).unwrap().first_day;
                    let is_paid = payment.status == PaymentStatus::Succeeded;
                    assert!(is_paid || schedule.paid_through < Some(first_day), "{context}");
                    assert!(payment.attention.is_empty(), "{context}: {first_day} was sold twice");
                    // A person who gives a first date of today names the price with it.
                    let notice =
                        notices.get(&first_day).filter(|it| it.1 == schedule.first_charge_on);
                    assert!(
                        notice.is_none_or(|it| payment.amount <= Some(it.0)),
                        "{context}: {payment:?}"
                    );
                    count += usize::from(notice.is_some());
                }
                _ => {}
            }
        }
        count
    }
}

#[test]
fn no_day_is_sold_twice_no_charge_is_above_its_notice_and_paid_days_give_access() {
    let seeds = std::env::var("SUBGATE_TEST_SEEDS").map_or(SEEDS, |seeds| seeds.parse().unwrap());
    let mut announced = 0;
    for seed in 0..seeds {
        let (mut rng, mut life) = (Rng::with_seed(seed), Life::started("2027-01-31", Bank::Pays));
        for step in 0..STEPS {
            life.take_a_step(&mut rng);
            life.check(&format!("seed {seed}, step {step}, on {}", life.today()));
        }
        announced += life.check_charges(&format!("seed {seed}"));
    }
    assert!(announced as u64 > seeds, "only {announced} charges had a notice");
}
