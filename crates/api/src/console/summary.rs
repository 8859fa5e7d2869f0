//! The sentence that opens a subscription's page: what happened, whether money moved, and what
//! comes next.

use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use subgate_domain::{
    ActionKind, AttentionCode, NotChargeable, Origin, Payment, PaymentStatus, PeriodStatus, Record,
    Schedule, ScheduleStatus, Status, Subscription, elapsed,
};

use crate::formatting::{
    Moment, PaymentText, ScheduleText, Terms, Text, cause, day, next_charge, recent_periods,
};

/// A renewal may wait this long for its turn before the sentence calls it late.
const NORMAL_DELAY: Duration = Duration::from_hours(1);

pub struct Summary<'a> {
    pub record: &'a Record,
    /// Newest first.
    pub payments: &'a [Payment],
    /// When it got its status. `None` once that event has been pruned.
    pub reached_at: Option<Timestamp>,
    /// The kinds of action on its timeline.
    pub done: &'a [ActionKind],
    pub not_chargeable: Option<NotChargeable>,
    /// Its account's renewals wait.
    pub is_held_back: bool,
    pub zone: &'a TimeZone,
    pub now: Timestamp,
}

impl Summary<'_> {
    pub fn sentence(&self) -> String {
        let clauses = [
            Some(self.what_happened()),
            Some(self.money()),
            self.what_is_next(),
            self.end_of_access(),
        ];
        clauses.into_iter().flatten().collect::<Vec<_>>().join("; ").sentence()
    }

    fn subscription(&self) -> &Subscription {
        &self.record.subscription
    }

    /// ` on 1 Mar 2027`, or nothing.
    fn on(&self, time: Option<Timestamp>) -> String {
        time.map(|time| format!(" on {}", time.day_in(self.zone))).unwrap_or_default()
    }

    fn what_happened(&self) -> String {
        let it @ Subscription { status, provider, error, .. } = self.subscription();
        let (on, asked_on) = (self.on(self.reached_at), self.on(Some(it.created_at)));
        let why = error
            .as_ref()
            .and_then(|error| cause(provider, error.code.as_deref(), error.message.as_deref()));
        let why = format!(" ({})", why.as_deref().unwrap_or("no reason was given"));
        match status {
            _ if it.triggered => {
                format!(
                    "a trigger gave it the status {status}{on}, which the provider has not confirmed"
                )
            }
            _ if it.origin == Origin::Import
                && self.reached_at.is_none()
                && !self.was_cancel_sent() =>
            {
                format!("it was imported{asked_on}, and is {status}")
            }
            Status::Creating => "the request is being sent to the provider".to_owned(),
            Status::Unknown if it.provider_id.is_some() => {
                "the provider gave it a status that subgate does not know".to_owned()
            }
            Status::Unknown => format!(
                "it was requested{asked_on} and no answer came, so it may have gone through"
            ),
            Status::Pending => {
                format!("it was requested{asked_on}, and the customer has not approved it yet")
            }
            Status::Abandoned if it.provider_id.is_none() => {
                format!(
                    "no answer came to the request, so it may have gone through, and subgate stopped waiting{on}"
                )
            }
            Status::Abandoned if self.done.contains(&ActionKind::Release) => {
                format!("it was released{on}, before the customer had approved it")
            }
            Status::Abandoned => {
                format!("the customer did not approve it in time, and subgate stopped waiting{on}")
            }
            Status::Failed => format!("the request failed{on}{why}"),
            Status::Denied => format!("the customer or their bank denied it{on}{why}"),
            Status::Active => format!(
                "it became active{}{}",
                self.on(it.activated_at.or(self.reached_at)),
                self.unconfirmed_cancel()
            ),
            Status::Expired if it.activated_at.is_none() => {
                format!("it expired at the provider{on}, without having been active")
            }
            Status::Expired => format!("it expired at the provider{on}"),
            Status::Cancelled if self.was_cancel_sent() => {
                format!("it was cancelled on request{on}")
            }
            Status::Cancelled if self.done.contains(&ActionKind::Correct) => {
                format!("it was recorded as cancelled{on}")
            }
            Status::Cancelled => format!("the provider reported it as cancelled{on}"),
        }
    }

    fn was_cancel_sent(&self) -> bool {
        self.done.contains(&ActionKind::Cancel)
    }

    fn unconfirmed_cancel(&self) -> &'static str {
        let entries = &self.subscription().attention;
        if self.record.workings.call_ends_at.is_some() {
            ", and its cancel is being sent to the provider"
        } else if entries.iter().any(|entry| entry.code == AttentionCode::OutcomeUnknown) {
            ", and no answer came to its cancel, so that may have gone through"
        } else if self.was_cancel_sent() {
            ", and the provider has not confirmed its cancel"
        } else {
            ""
        }
    }

    fn money(&self) -> String {
        let Some(latest) = self.payments.first() else { return self.no_payment().to_owned() };
        let is_paid = |payment: &&Payment| payment.status >= PaymentStatus::Succeeded;
        // An open payment matters most, also after a later one has settled.
        let first = self.payments.iter().find(|it| it.status.is_open()).unwrap_or(latest);
        match self.payments.iter().find(is_paid) {
            Some(paid) if paid.id == first.id => self.payment(first),
            Some(paid) => format!("{}, and {}", self.payment(first), self.payment(paid)),
            None if first.status.is_open() || self.subscription().origin != Origin::Api => {
                self.payment(first)
            }
            None => format!("{}, and nothing has been paid", self.payment(first)),
        }
    }

    /// Says "nothing was charged" only where subgate would know of a charge.
    fn no_payment(&self) -> &'static str {
        let Subscription { status, origin, activated_at, .. } = self.subscription();
        let may_be_live = *status == Status::Unknown || *status == Status::Abandoned;
        match self.not_chargeable {
            _ if *origin == Origin::Import => "subgate has seen no payment since the import",
            _ if activated_at.is_none() && !may_be_live && *origin == Origin::Api => {
                "nothing has been charged"
            }
            None if !self.record.workings.paid_at_checkout => "subgate has charged nothing",
            _ => "no payment has been reported",
        }
    }

    fn payment(&self, payment: &Payment) -> String {
        let sum = payment.sum().unwrap_or("an amount that is not known".to_owned());
        let on = self.on(Some(payment.created_at));
        match payment.status {
            PaymentStatus::Unknown => {
                format!("no answer came to the charge of {sum}{on}, so it may have gone through")
            }
            PaymentStatus::Pending => format!("the charge of {sum}{on} is not confirmed yet"),
            PaymentStatus::Failed => {
                let why = payment.cause(&self.subscription().provider);
                let verb = if payment.is_decline() { "was declined" } else { "was not paid" };
                format!(
                    "the charge of {sum}{on} {verb} ({})",
                    why.as_deref().unwrap_or("no reason was given")
                )
            }
            PaymentStatus::Refunded => format!("the payment of {sum}{on} was refunded"),
            PaymentStatus::ChargedBack => format!("the payment of {sum}{on} was charged back"),
            PaymentStatus::Succeeded => {
                let is_disputed =
                    payment.attention.iter().any(|it| it.code == AttentionCode::ProviderDisagrees);
                let but = match payment.refunded_sum() {
                    _ if is_disputed => ", which the provider now says failed".to_owned(),
                    Some(part) => format!(", of which {part} was refunded"),
                    None => String::new(),
                };
                format!("the customer last paid {sum}{on}{but}")
            }
        }
    }

    fn what_is_next(&self) -> Option<String> {
        let it = self.subscription();
        let next = match it.status {
            _ if it.triggered => return None,
            Status::Creating => return None,
            Status::Unknown | Status::Pending => {
                let until = self.record.workings.lapses_at?.exact_in(self.zone);
                format!("subgate waits for it until {until}")
            }
            Status::Abandoned => {
                "it turns active only if the customer still approves it".to_owned()
            }
            Status::Failed | Status::Denied => "the customer must make a new request".to_owned(),
            Status::Expired | Status::Cancelled => "nothing more will be charged".to_owned(),
            Status::Active => self.next_charge(),
        };
        Some(self.covered_days().map(|covered| format!("{covered}, and {next}")).unwrap_or(next))
    }

    /// `it is paid through 31 Mar 2027`.
    fn covered_days(&self) -> Option<String> {
        let periods = recent_periods(self.record).into_iter();
        let covered =
            periods.filter(|it| matches!(it.status, PeriodStatus::Paid | PeriodStatus::Free));
        let last = covered
            .max_by_key(|period| period.last_day)
            .filter(|_| self.subscription().replaced_by.is_none())?;
        let verb =
            if last.last_day < self.zone.to_datetime(self.now).date() { "was" } else { "is" };
        Some(format!("it {verb} {} through {}", last.status, day(last.last_day)))
    }

    /// Only for a customer who has had access, and will lose it or has lost it.
    fn end_of_access(&self) -> Option<String> {
        let end = self.subscription().access.filter(|access| access.granted)?.until?;
        Some(match (self.now < end, end.day_in(self.zone)) {
            (true, day) => format!("the customer keeps access until {day}"),
            (false, day) => format!("the customer's access ended on {day}"),
        })
    }

    fn next_charge(&self) -> String {
        let it = self.subscription();
        if let Some(end) = it.cancel_on.filter(|_| it.stopped_at.is_none()) {
            let next = next_charge(self.record, self.zone)
                .map(|next| format!(", after a charge of {next}"));
            return format!("it will be cancelled from {}{}", day(end), next.unwrap_or_default());
        }
        match (&it.schedule, self.not_chargeable) {
            _ if it.replaced_by.is_some() => "a newer subscription has replaced it".to_owned(),
            (_, Some(NotChargeable::ByProvider)) => {
                let terms = it.terms().map(|terms| format!(" ({terms})")).unwrap_or_default();
                format!("the provider makes the charges itself{terms}")
            }
            _ if it.stopped_at.is_some() => {
                format!("subgate stopped charging it for good{}", self.on(it.stopped_at))
            }
            (Some(schedule), None) => self.next_renewal(schedule),
            (_, Some(NotChargeable::Off)) => "subgate makes no charges on this account".to_owned(),
            (_, Some(why)) => format!("subgate cannot charge it, because {why}"),
            (None, None) => "it has no schedule, so it is charged only on request".to_owned(),
        }
    }

    fn next_renewal(&self, schedule: &Schedule) -> String {
        let planned = schedule.next_charge_at.zip(next_charge(self.record, self.zone));
        let entries = &self.subscription().attention;
        let is_blocked = entries.iter().any(|entry| entry.code == AttentionCode::RenewalBlocked);
        let what = if schedule.status == ScheduleStatus::PastDue { "attempt" } else { "charge" };
        match (schedule.status, planned) {
            (ScheduleStatus::Ended, _) => {
                "its schedule has ended, so no renewal is planned".to_owned()
            }
            (ScheduleStatus::Paused, _) if schedule.imported => {
                "its imported schedule charges nothing until a person resumes it".to_owned()
            }
            (ScheduleStatus::Paused, _) => {
                "its schedule is paused, and charges nothing until a person resumes it".to_owned()
            }
            _ if schedule.awaiting_payment => {
                "nothing more is charged until that charge is settled".to_owned()
            }
            (ScheduleStatus::Unpaid, _) => {
                "no retry is left, so nothing more is charged until a person retries or resumes it"
                    .to_owned()
            }
            _ if is_blocked => "a renewal is overdue, and has not been made".to_owned(),
            (_, None) => match schedule.ends_on {
                Some(end) => {
                    format!("no charge is planned before its schedule ends on {}", day(end))
                }
                None => "no charge is planned".to_owned(),
            },
            (_, Some((_, next))) if self.is_held_back => {
                format!("the next {what}, {next}, is made only once the account's charging goes on")
            }
            (_, Some((at, next))) if elapsed(at, self.now) > NORMAL_DELAY => {
                format!("the {what} of {next} is late, and has not been made")
            }
            (_, Some((_, next))) => {
                let is_later =
                    schedule.change.is_some_and(|it| Some(it.from) > schedule.next_period_on);
                let change = schedule.planned_change().filter(|_| is_later);
                format!(
                    "the next {what} is {next}{}",
                    change.map(|it| format!(", and {it}")).unwrap_or_default()
                )
            }
        }
    }
}
