//! Finding the subscription that a notice is about: by its id, by adoption, or after parking.

use std::fmt::Display;
use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use super::doubts::Doubt;
use crate::{
    AccountName, AttentionCode, Delivery, Event, EventData, EventType, Hint, Notice, Origin,
    Outcome, Record, Report, Status, Subscription, SubscriptionId, Verdict, Work, Workings, after,
};

/// How far an ingress's clock may be behind a worker's.
const CLOCK_SKEW: Duration = Duration::from_mins(1);

/// Where and when a report was heard.
#[derive(Clone, Copy)]
struct Source<'a> {
    account: &'a AccountName,
    provider: &'a str,
    at: Timestamp,
    parked_behind: Option<SubscriptionId>,
}

impl Book<'_> {
    /// Applies a delivery's notice. `parked_behind` comes from its last verdict, if it was parked.
    pub fn deliver(
        &mut self,
        delivery: &Delivery,
        parked_behind: Option<SubscriptionId>,
    ) -> Verdict {
        let Delivery { account, provider, received_at, .. } = delivery;
        let source = Source { account, provider, at: *received_at, parked_behind };
        let events_before = self.events.len();
        let mut verdict = match &delivery.notice {
            Notice::Subscription(report) => self.report(source, report),
            Notice::Payment(report) => self.pay(account, report),
            Notice::Hint(hint) => self.follow(delivery, hint),
            Notice::Unrecognised(why) => Verdict::new(Outcome::Unrecognised, Some(why.clone())),
            Notice::UnknownStatus { subscription, reason } => Verdict {
                subscription: self.find(account, subscription),
                ..Verdict::new(Outcome::Unrecognised, Some(reason.clone()))
            },
            Notice::Unreadable(why) => Verdict::new(Outcome::Unreadable, Some(why.clone())),
        };
        verdict.event = self.events[events_before..].last().map(|event| event.id);
        verdict.erased = verdict.subscription.is_some_and(|id| self.record(id).workings.erased);
        verdict
    }

    /// Applies the answer to a status query that was sent at `asked_at`, following a hint that came
    /// at `hinted_at` or earlier.
    pub fn looked_up(
        &mut self,
        account: &AccountName,
        provider: &str,
        report: &Report,
        hinted_at: Timestamp,
        asked_at: Timestamp,
    ) -> Verdict {
        if let Some(id) = self.find(account, &report.provider_id) {
            self.settle_doubt(id, AttentionCode::LookupFailed);
            let ours = &self.record(id).subscription;
            // An answer that crossed with the end is merely stale.
            if report.status == Status::Active
                && ours.status.is_ended()
                && ours.updated_at <= asked_at
            {
                self.raise(id, &Doubt::ProviderDisagrees);
            }
        }
        self.report(Source { account, provider, at: hinted_at, parked_behind: None }, report)
    }

    fn report(&mut self, source: Source<'_>, report: &Report) -> Verdict {
        let id = match self.find(source.account, &report.provider_id) {
            Some(id) => id,
            None => match self.newest_rival(source, report) {
                Some(create) => return parked(create),
                None => self
                    .adopt(source, report)
                    .unwrap_or_else(|| self.discover(source.account, source.provider, report)),
            },
        };
        let previous = self.record(id).status();
        let outcome = self.hear(id, report);
        Verdict { subscription: Some(id), ..explained(outcome, report.status, previous) }
    }

    /// Our creates that a report with an unknown id could be about.
    fn candidates(
        &self,
        source: Source<'_>,
        report: &Report,
    ) -> impl DoubleEndedIterator<Item = &Record> {
        let phone = report.customer.phone.as_ref();
        self.creates_on(source.account).filter(move |create| {
            create.subscription.created_at <= after(source.at, CLOCK_SKEW)
                && phone.is_none_or(|phone| create.phone() == Some(phone))
        })
    }

    /// The create to wait for. A parked notice never waits for creates that began after it was
    /// parked, or a busy account would starve it.
    fn newest_rival(&self, source: Source<'_>, report: &Report) -> Option<SubscriptionId> {
        let in_flight = self.candidates(source, report).filter(|create| create.is_in_flight());
        let mut ids = in_flight.map(|create| create.subscription.id);
        match source.parked_behind {
            Some(newest) => ids.any(|id| id <= newest).then_some(newest),
            None if report.customer.phone.is_some() => ids.next_back(),
            // Only the oldest and the newest are loaded, so the newest stands for those between.
            None => ids.next().and_then(|_| {
                let newest = self.creates_on(source.account).rfind(|create| create.is_in_flight());
                newest.map(|create| create.subscription.id)
            }),
        }
    }

    fn adopt(&mut self, source: Source<'_>, report: &Report) -> Option<SubscriptionId> {
        // News of an end is likelier to be about an older subscription of the same customer.
        if report.status.is_ended() || report.customer.phone.is_none() {
            return None;
        }
        let matches = self.candidates(source, report).filter(|create| {
            create.attempt().and_then(|a| a.adoptable_until).is_some_and(|until| self.now < until)
                && create.workings.charge_type == report.charge_type
                && create.subscription.metadata == report.metadata
        });
        let [only] = matches.map(|create| create.subscription.id).take(2).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        self.identify(only, &report.provider_id);
        Some(only)
    }

    /// Makes the record of a subscription that the provider knew before we did.
    pub(super) fn discover(
        &mut self,
        account: &AccountName,
        provider: &str,
        report: &Report,
    ) -> SubscriptionId {
        let id = SubscriptionId::new(self.now);
        let subscription = Subscription {
            provider_id: Some(report.provider_id.clone()),
            customer: report.customer.clone(),
            plan: report.plan.clone(),
            ..Subscription::blank(id, account.clone(), provider, Origin::Provider, self.now)
        };
        let workings = Workings { charge_type: report.charge_type.clone(), ..Workings::default() };
        self.add(Record { subscription, workings });
        id
    }

    fn follow(&mut self, delivery: &Delivery, hint: &Hint) -> Verdict {
        let Delivery { account, id, .. } = delivery;
        let known = hint.subscription.as_ref().and_then(|named| self.find(account, named));
        let reason = if self.rulebook.of(account).looks_up {
            let payment = hint
                .payment
                .clone()
                .map(|provider_id| Work::PaymentLookup { provider_id, delivery: *id });
            let subscription = hint
                .subscription
                .clone()
                .map(|provider_id| Work::SubscriptionLookup { provider_id, delivery: *id });
            for work in payment.into_iter().chain(subscription) {
                self.schedule(account, work, Some(self.now));
            }
            "It is only a hint, so the provider was asked."
        } else {
            let data = EventData { notice: Some(hint.ids.clone()), ..EventData::default() };
            self.events.push(Event::new(
                account,
                EventType::Unverified,
                id.to_string(),
                data,
                self.now,
            ));
            "It is only a hint, and the account has no credentials to ask the provider."
        };
        Verdict { subscription: known, ..Verdict::new(Outcome::Applied, Some(reason.to_owned())) }
    }
}

pub(super) fn parked(create: SubscriptionId) -> Verdict {
    let reason = format!("It may be about {create}, whose create has not been answered yet.");
    Verdict { parked_behind: Some(create), ..Verdict::new(Outcome::Parked, Some(reason)) }
}

pub(super) fn explained(outcome: Outcome, offered: impl Display, current: impl Display) -> Verdict {
    let reason = match outcome {
        Outcome::Duplicate => Some(format!("It was {current} already.")),
        Outcome::Stale => Some(format!("It says {offered}, but {current} outranks that.")),
        _ => None,
    };
    Verdict::new(outcome, reason)
}
