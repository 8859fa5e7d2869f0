//! A shop that follows the guide, and the promises about days, prices and access.

use std::collections::HashMap;

use jiff::{Timestamp, ToSpan};
use subgate_domain::{
    Access, Event, EventType, PaymentStatus, Period, PeriodSource, PeriodStatus, ScheduleStatus,
    Subscription, SubscriptionId,
};
use subgate_store::{Cursor, Paging, PaymentFilter};

use super::checks::period_of;
use super::world::{World, in_lima};

/// It keeps each subscription's `access` from the event with the highest `revision`.
#[derive(Default)]
pub struct Consumer {
    cursor: Cursor,
    /// In the order in which they were written.
    events: Vec<Event>,
    stored: HashMap<SubscriptionId, (u32, Option<Access>)>,
}

impl Consumer {
    fn take(&mut self, event: &Event) {
        let Some(Subscription { id, revision, access, .. }) = &event.data.subscription else {
            return;
        };
        if self.stored.get(id).is_none_or(|(known, _)| known < revision) {
            self.stored.insert(*id, (*revision, *access));
        }
    }

    fn access(&self, id: SubscriptionId) -> Option<Access> {
        self.stored.get(&id)?.1
    }

    fn events_of(&self, id: SubscriptionId) -> impl Iterator<Item = (&Event, &Subscription)> {
        let about = self.events.iter().filter_map(|it| Some((it, it.data.subscription.as_ref()?)));
        about.filter(move |(_, subscription)| subscription.id == id)
    }
}

pub fn is_covered(period: &Period) -> bool {
    matches!(period.status, PeriodStatus::Paid | PeriodStatus::Free)
}

impl World {
    /// Newest first.
    pub fn periods(&mut self, id: SubscriptionId) -> Vec<Period> {
        self.ask(async |worker| {
            let mut reader = worker.store().read().await.unwrap();
            reader.periods(id, Paging::first(1000)).await.unwrap().unwrap().data
        })
    }

    /// The day's events come in any order, with repeats of them and of older ones.
    pub fn consume_events(&mut self) {
        let after = self.consumer.cursor;
        let new = self.ask(async |worker| {
            worker.store().read().await.unwrap().events(after, None, 10_000).await.unwrap()
        });
        self.consumer.cursor = new.last().map_or(after, |event| event.cursor);
        let known = self.consumer.events.len();
        self.consumer
            .events
            .extend(new.iter().map(|it| serde_json::from_str::<Event>(&it.json).unwrap()));
        let count = self.consumer.events.len();
        let mut order: Vec<_> = (known..count).collect();
        order.extend((known..count).map(|_| self.random.usize(..count)));
        self.random.shuffle(&mut order);
        for index in order {
            let event = self.consumer.events[index].clone();
            self.consumer.take(&event);
        }
    }

    /// The shop knows what the gateway knows, and whoever has left has nothing past the paid days.
    pub fn check_access_now(&mut self, subscription: &Subscription) {
        let access = self.consumer.access(subscription.id);
        assert_eq!(access, subscription.access, "the shop was not told: {subscription:#?}");
        let has_left = subscription.stopped_at.is_some()
            || subscription.cancel_on.is_some_and(|day| day <= self.today());
        if has_left && access.is_some_and(|access| access.allows_at(self.now())) {
            let (today, periods) = (self.today(), self.periods(subscription.id));
            let is_paid_for = periods.iter().any(|it| is_covered(it) && today <= it.last_day);
            assert!(is_paid_for, "it has left, and keeps access: {subscription:#?}");
        }
    }

    pub fn check_lives(&mut self) {
        for subscriptions in
            self.customers.iter().map(|it| it.subscriptions.clone()).collect::<Vec<_>>()
        {
            let mut covered = Vec::new();
            for id in subscriptions {
                let periods = self.periods(id);
                self.check_access_over_time(id, &periods);
                self.check_prices(id);
                // A replacement repeats the days of the subscription that it took over.
                let own = periods.into_iter().filter(|it| it.source != PeriodSource::Replacement);
                covered.extend(own.filter(is_covered));
            }
            covered.sort_by_key(|period| period.first_day);
            for [earlier, later] in covered.array_windows() {
                let is_said = |world: &mut Self| {
                    world
                        .flagged_renewals()
                        .iter()
                        .any(|it| [earlier.payment_id, later.payment_id].contains(&Some(it.id)))
                };
                assert!(
                    earlier.last_day < later.first_day || is_said(self),
                    "days were sold twice: {covered:#?}"
                );
            }
        }
    }

    /// From its first covered day, access never lapses for a second, except after the customer's
    /// own decline or a person's choice. Even then it lasts for the days that were covered.
    fn check_access_over_time(&self, id: SubscriptionId, periods: &[Period]) {
        let events: Vec<_> = self.consumer.events_of(id).collect();
        let ends = events.iter().skip(1).map(|(event, _)| event.time).chain([self.now()]);
        let mut had_access = false;
        for ((event, subscription), end) in events.iter().zip(ends) {
            // Whoever has had all their money back starts again with no covered day.
            let status = event.data.payment.as_ref().map(|payment| payment.status);
            had_access &= status <= Some(PaymentStatus::Succeeded);
            let Some(schedule) = subscription.schedule.as_ref().filter(|_| event.time < end) else {
                continue;
            };
            let lasts_to = |end: Timestamp| {
                subscription.access.is_some_and(|it| it.allows_at(end - 1.millisecond()))
            };
            let renews =
                matches!(schedule.status, ScheduleStatus::Active | ScheduleStatus::PastDue)
                    && subscription.cancel_on.is_none();
            had_access |= schedule.paid_through.is_some() || lasts_to(event.time + 1.millisecond());
            assert!(
                !had_access || !renews || lasts_to(end),
                "access lapsed before {end}: {event:#?}"
            );
            let paid_until = schedule.paid_through.map(|day| in_lima(day + 1.day(), 0, 0).min(end));
            let is_kept = paid_until.is_none_or(|until| until <= event.time || lasts_to(until));
            assert!(is_kept, "paid days were taken away: {event:#?} {periods:#?}");
        }
    }

    /// No period is charged more than the last notice before its charge said.
    fn check_prices(&mut self, id: SubscriptionId) {
        let debits = self.sandbox.debits();
        for payment in
            self.renewals(PaymentFilter { subscription: Some(id), ..PaymentFilter::default() })
        {
            let Some(debit) =
                debits.iter().find(|it| it.order_number == payment.provider_id.as_str())
            else {
                continue;
            };
            let notices = self.consumer.events_of(id).filter(|(event, _)| {
                event.kind == EventType::ScheduleUpcoming
                    && event.data.period.is_some_and(|it| it.first_day == period_of(&payment))
            });
            let notified =
                notices.last().and_then(|(_, it)| Some(it.schedule.as_ref()?.amount.decimal()));
            assert!(
                notified.is_none_or(|it| debit.amount <= it),
                "{debit:?} is above its notice of {notified:?}"
            );
        }
    }
}
