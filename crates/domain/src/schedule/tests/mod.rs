mod cases;
mod model;
mod simulation;

use jiff::civil::Time;
use jiff::tz::TimeZone;

use super::calendar::add_days;
use super::*;
use crate::{
    ChargeRules, IntervalUnit, Origin, PaymentId, Plan, Record, Retry, Rules, Subscription,
    SubscriptionId, Workings,
};

fn monthly(first_charge_on: Date, amount: u32) -> ScheduleTerms {
    let plan = Plan {
        amount: amount.to_string().parse().ok(),
        // It has no decimals.
        currency: "CLP".parse().ok(),
        interval: Some(Interval { unit: IntervalUnit::Month, count: 1 }),
        ..Plan::default()
    };
    let charges = Some(ChargeRules {
        max_amount: "500".parse().unwrap(),
        max_per_day: 1,
        flag_after: ChargeRules::DEFAULT_FLAG_AFTER,
        resends: false,
    });
    let terms = ScheduleTerms::of_plan(&plan, &Rules { charges, ..Rules::RECEIVE_ONLY }).unwrap();
    ScheduleTerms { first_charge_on: Some(first_charge_on), ..terms }
}

/// One schedule, with a clock and the one task that a worker keeps for it.
struct Rig {
    rules: ScheduleRules,
    state: ScheduleState,
    now: Timestamp,
    task: Option<Wake>,
    notifications: Vec<Notification>,
}

impl Rig {
    /// The clock starts at midnight.
    fn start(zone: &str, today: Date, terms: &ScheduleTerms) -> Self {
        let rules = ScheduleRules::new(TimeZone::get(zone).unwrap());
        let now = rules.instant(today, Time::MIN);
        let (id, account) = (SubscriptionId::floor(now), "shop".parse().unwrap());
        let subscription = Subscription::blank(id, account, "test", Origin::Api, now);
        let record = Record { subscription, workings: Workings::default() };
        let state = ScheduleState::start(&record, terms, &rules, now);
        let mut rig = Self { rules, state, now, task: None, notifications: Vec::new() };
        rig.apply(|_, _, _| ());
        rig
    }

    fn view(&self) -> Schedule {
        self.state.view(&self.rules)
    }

    /// One transaction.
    fn apply<T>(
        &mut self,
        change: impl FnOnce(&mut ScheduleState, &ScheduleRules, Timestamp) -> T,
    ) -> T {
        let result = change(&mut self.state, &self.rules, self.now);
        self.notifications.extend(self.state.advance(&self.rules, self.now));
        self.task = self.state.wake(&self.rules, self.now);
        result
    }

    /// Runs the task each time that it falls due, until `end` or until a charge begins.
    fn run_until(&mut self, end: Timestamp) -> Option<Renewal> {
        for _ in 0..1000 {
            let (at, may_charge) = match self.task {
                Some(Wake::Charge(at)) if at <= end => (at, true),
                Some(Wake::Timer(at)) if at <= end => (at, false),
                _ => return None,
            };
            self.now = self.now.max(at);
            match self.state.due(&self.rules, self.now).filter(|_| may_charge) {
                Some(renewal) => {
                    self.apply(|state, rules, now| state.begin(PaymentId::new(now), rules));
                    return Some(renewal);
                }
                None => self.apply(|_, _, _| ()),
            }
        }
        panic!("the task keeps falling due: {:?}", self.state)
    }

    fn change(&mut self, terms: &ScheduleTerms) -> Result<(), ScheduleRefusal> {
        self.apply(|state, rules, now| {
            state.set(terms, FirstDates { today: rules.date_at(now), lost: None }, rules, now)
        })
    }

    fn end(&mut self) {
        self.apply(|state, rules, now| state.end(rules.date_at(now)));
    }

    fn decline(&mut self, key: RenewalKey, retry: Retry) {
        self.apply(|state, rules, now| state.declined(key, retry, rules, now));
    }

    /// True if the period was paid already.
    fn pay(&mut self, key: RenewalKey) -> bool {
        self.apply(|state, _, now| state.paid(key, PaymentId::new(now)))
    }

    fn has_skipped(&self, day: Date) -> bool {
        self.notifications.iter().any(|notification| match notification {
            Notification::Missed(period) | Notification::GivenUp(period) => period.contains(day),
            Notification::Upcoming(_) => false,
        })
    }

    fn skipped(&self) -> Vec<Date> {
        let first_day = |notification: &Notification| match notification {
            Notification::Missed(period) | Notification::GivenUp(period) => Some(period.first_day),
            Notification::Upcoming(_) => None,
        };
        self.notifications.iter().filter_map(first_day).collect()
    }
}
