//! Finding the subscription that a notice is about.
//!
//! Usually its provider id is known. If not, the notice is *parked* while an unanswered create
//! could be its subscription. Otherwise an `unknown` create that matches it *adopts* the id, or a
//! new subscription is *discovered*.

use std::fmt::Display;
use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use super::payments::ASKED_ABOUT_PAYMENT;
use super::triggers::trigger_fields;
use crate::{
    AccountName, AttentionCode, Delivery, DeliveryId, Event, EventData, EventType, Hint, Notice,
    Origin, Outcome, Phone, Record, Report, Status, Subscription, SubscriptionId, Verdict, Work,
    Workings, after,
};

/// How far an ingress's clock may be behind a worker's.
const CLOCK_SKEW: Duration = Duration::from_mins(1);

/// The account and the time of a report.
#[derive(Clone, Copy)]
struct Source<'a> {
    account: &'a AccountName,
    provider: &'a str,
    at: Timestamp,
    parked_behind: Option<SubscriptionId>,
}

impl Source<'_> {
    /// Whether the report came late enough to be about this create.
    fn is_after(self, create: &Record) -> bool {
        create.subscription.created_at <= after(self.at, CLOCK_SKEW)
    }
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
            Notice::Subscription(report) if delivery.triggered => {
                self.report(source, &trigger_fields(report), Self::apply_trigger)
            }
            Notice::Subscription(report) => self.report(source, report, |book, id, report| {
                book.apply_webhook_report(id, report, delivery.id)
            }),
            Notice::Payment(report) => self.payment_webhook(delivery, report),
            Notice::Hint(hint) => self.follow_hint(delivery, hint),
            Notice::Routine { reason, subscription, payment } => Verdict {
                subscription: subscription.as_ref().and_then(|named| self.find(account, named)),
                ..match payment.as_ref().is_some_and(|id| self.ask_about_payment(delivery, id)) {
                    true => Verdict::new(Outcome::Applied, Some(ASKED_ABOUT_PAYMENT.to_owned())),
                    false => Verdict::new(Outcome::Ignored, Some(reason.clone())),
                }
            },
            Notice::PaymentOperation { payment, status, is_refund } => {
                self.operation_webhook(delivery, payment, *status, *is_refund)
            }
            Notice::Unrecognised(why) => Verdict::new(Outcome::Unrecognised, Some(why.clone())),
            Notice::UnknownStatus { subscription, reason } => Verdict {
                subscription: self.find(account, subscription),
                ..Verdict::new(Outcome::Unrecognised, Some(reason.clone()))
            },
            Notice::Unreadable(why) => Verdict::new(Outcome::Unreadable, Some(why.clone())),
        };
        for event in &mut self.events[events_before..] {
            event.triggered = delivery.triggered;
        }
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
        let source = Source { account, provider, at: hinted_at, parked_behind: None };
        self.report(source, report, |book, id, report| {
            let event_time = Some(book.time_of_look_up(id, asked_at));
            book.clear_attention(id, AttentionCode::LookupFailed);
            let ours = book.record(id);
            // An answer that was requested before the subscription ended is only stale.
            if report.status == Status::Active
                && ours.real_status().is_ended()
                && ours.subscription.updated_at <= asked_at
            {
                book.raise_attention(id, &AttentionReason::ProviderDisagrees);
            }
            book.apply_report(id, &Report { event_time, ..report.clone() })
        })
    }

    /// Finds the report's subscription, and lets `apply` take the report.
    fn report(
        &mut self,
        source: Source<'_>,
        report: &Report,
        apply: impl FnOnce(&mut Self, SubscriptionId, &Report) -> Outcome,
    ) -> Verdict {
        let id = match self.find(source.account, &report.provider_id) {
            Some(id) => id,
            None => match self.newest_candidate(source, report) {
                Some(create) => return parked(create),
                None => self
                    .adopt(source, report)
                    .unwrap_or_else(|| self.discover(source.account, source.provider, report)),
            },
        };
        let previous = self.record(id).status();
        let outcome = apply(self, id, report);
        Verdict { subscription: Some(id), ..verdict_with_reason(outcome, report.status, previous) }
    }

    /// Applies a webhook's report. An ended subscription cannot become active again. So if the
    /// latest webhook, by the provider's clock, still says `active`, the provider is asked. Without
    /// credentials to ask, the webhook is trusted.
    fn apply_webhook_report(
        &mut self,
        id: SubscriptionId,
        report: &Report,
        by: DeliveryId,
    ) -> Outcome {
        self.drop_triggered_fields(id);
        let Some(time) = report.event_time else { return self.apply_report(id, report) };
        let record = self.record(id);
        let (ended, stored) = (record.real_status().is_ended(), record.workings.latest_webhook);
        let known = stored.or(ended.then_some((record.subscription.updated_at, record.status())));
        let latest = known.max(Some((time, report.status)));
        if latest != stored {
            self.edit(id).workings.latest_webhook = latest;
        }
        let outcome = self.apply_report(id, report);
        let contradicted = self.record(id).real_status().is_ended()
            && latest.is_some_and(|(_, status)| status == Status::Active);
        if !contradicted || (ended && latest == known) {
            return outcome;
        }
        if self.rules(id).looks_up {
            let provider_id = report.provider_id.clone();
            let work = Work::SubscriptionLookup { provider_id, delivery: by };
            self.schedule(&self.account(id), work, Some(self.now));
        } else {
            self.raise_attention(id, &AttentionReason::ProviderDisagrees);
        }
        Outcome::Applied
    }

    /// Our creates for the number that a report with an unknown id could be about.
    fn candidates(&self, source: Source<'_>, phone: &Phone) -> impl Iterator<Item = &Record> {
        self.with_number(source.account, phone)
            .filter(move |record| record.attempt().is_some() && source.is_after(record))
    }

    /// The create to wait for. A parked notice never waits for creates that began after it was
    /// parked, or a busy account would starve it.
    fn newest_candidate(&self, source: Source<'_>, report: &Report) -> Option<SubscriptionId> {
        let (oldest, newest) = match &report.customer.phone {
            Some(phone) => {
                let creates = self.candidates(source, phone).filter(|create| create.is_in_flight());
                let ids: Vec<_> = creates.map(|create| create.subscription.id).collect();
                (*ids.iter().min()?, *ids.iter().max()?)
            }
            None => self
                .in_flight_range(source.account)
                .filter(|(oldest, _)| source.is_after(self.record(*oldest)))?,
        };
        let behind = source.parked_behind.unwrap_or(newest);
        (oldest <= behind).then_some(behind)
    }

    fn adopt(&mut self, source: Source<'_>, report: &Report) -> Option<SubscriptionId> {
        // A report of an end is more likely about an older subscription of the same customer.
        let phone = report.customer.phone.as_ref().filter(|_| !report.status.is_ended())?;
        let matches = self.candidates(source, phone).filter(|create| {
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

    fn follow_hint(&mut self, delivery: &Delivery, hint: &Hint) -> Verdict {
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
            let refund = hint
                .refund
                .clone()
                .map(|provider_id| Work::RefundLookup { provider_id, delivery: *id });
            for work in [payment, subscription, refund].into_iter().flatten() {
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

pub(super) fn verdict_with_reason(
    outcome: Outcome,
    offered: impl Display,
    current: impl Display,
) -> Verdict {
    let reason = match outcome {
        Outcome::Duplicate => Some(format!("It was {current} already.")),
        Outcome::Stale => Some(format!(
            "It says {offered}, but the status is already {current}, which is higher."
        )),
        _ => None,
    };
    Verdict::new(outcome, reason)
}
