//! Reading the schedules of version 0.2.0, which stored a position in the calendar and no periods.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::calendar::{Calendar, add_days};
use super::periods::{Collection, Entry};
use super::rules::Due;
use super::state::PausedBy;
use super::terms::ChargeTerms;
use super::{
    BillingPeriod, PeriodSource, PeriodStatus, Periods, RenewalKey, ScheduleRules, ScheduleState,
    ScheduleStatus,
};
use crate::{Origin, Payment, PaymentStatus, Record};

#[derive(Deserialize)]
struct OldState {
    standing: ScheduleStatus,
    paused: bool,
    imported: bool,
    charge: ChargeTerms,
    first_charge_on: Date,
    ends_on: Option<Date>,
    time_of_day: Time,
    calendar: Calendar,
    /// The index of the first period that was neither charged nor skipped.
    next: u32,
    moved: Option<Due>,
    notified_of: Option<Date>,
    latest: Option<OldCollection>,
    paid_through: Option<Date>,
    declined: Vec<OldDecline>,
    lost_attempts: Option<(Date, u32)>,
}

#[derive(Deserialize)]
struct OldCollection {
    period: BillingPeriod,
    attempt: u32,
    paid: bool,
    #[serde(flatten)]
    collection: Collection,
}

#[derive(Deserialize)]
struct OldDecline {
    period: BillingPeriod,
    paid: bool,
}

/// Reads a stored schedule of either version.
pub(crate) fn read_stored<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<Box<ScheduleState>>, D::Error> {
    let Some(json) = Option::<Box<RawValue>>::deserialize(input)? else { return Ok(None) };
    let old = |_| serde_json::from_str::<OldState>(json.get()).map(ScheduleState::from);
    let state = serde_json::from_str(json.get()).or_else(old).map_err(D::Error::custom)?;
    Ok(Some(Box::new(state)))
}

impl From<OldState> for ScheduleState {
    fn from(old: OldState) -> Self {
        let mut state = Self {
            standing: old.standing,
            paused_by: old.paused.then_some(if old.imported {
                PausedBy::Import
            } else {
                PausedBy::Person
            }),
            paused_since_import: false,
            charge: old.charge.clone(),
            change: None,
            first_charge_on: old.first_charge_on,
            ends_on: old.ends_on,
            cancel_on: None,
            time_of_day: old.time_of_day,
            calendar: old.calendar.shifted(old.next.into()),
            periods: old.periods(),
            notifications: Vec::new(),
        };
        let next = state.calendar.next_period();
        let moved = old.moved.filter(|due| next.contains(due.on) && state.paused_by.is_none());
        let is_begun =
            moved.is_some() || old.lost_attempts.is_some_and(|it| it.0 == next.first_day);
        if (is_begun || old.notified_of == Some(next.first_day))
            && !state.is_over_on(next.first_day)
        {
            let index = state.list_next();
            state.periods.entries[index].collection.due = moved;
        }
        if let Some((first_day, attempts)) = old.lost_attempts {
            let known = state.periods.next_key(first_day).attempt;
            state.skip_to_attempt(RenewalKey { first_day, attempt: known.max(attempts + 1) });
        }
        state
    }
}

impl OldState {
    fn periods(&self) -> Periods {
        let mut periods = Periods::default();
        let renewal = |days, status| Entry::new(days, status, PeriodSource::Renewal);
        let latest = self.latest.as_ref().map(|latest| latest.period.first_day);
        for old in self.declined.iter().filter(|old| Some(old.period.first_day) != latest) {
            let status = if old.paid { PeriodStatus::Paid } else { PeriodStatus::Unpaid };
            periods.add(Entry { attempt: 1 + u32::from(old.paid), ..renewal(old.period, status) });
        }
        if let Some(OldCollection { period, attempt, paid, collection }) = &self.latest {
            let status = match collection {
                _ if *paid => PeriodStatus::Paid,
                Collection { awaited: true, .. } | Collection { due: Some(_), .. } => {
                    PeriodStatus::Due
                }
                Collection { declines: 1.., .. } if self.standing != ScheduleStatus::Ended => {
                    PeriodStatus::Unpaid
                }
                _ => PeriodStatus::Skipped,
            };
            let price = Some(collection.charge.as_ref().unwrap_or(&self.charge).price());
            let collection = collection.clone();
            periods.add(Entry { price, attempt: *attempt, collection, ..renewal(*period, status) });
        }
        // Of this one only the last day was stored. Its payment gives the rest.
        if let Some(last_day) = self.paid_through.filter(|day| periods.paid_through() < Some(*day))
        {
            let mut calendar = self.calendar;
            calendar.move_to(add_days(last_day, 1));
            let days = BillingPeriod { first_day: calendar.shifted(-1).first, last_day };
            periods.add(renewal(days, PeriodStatus::Paid));
        }
        periods
    }
}

fn lacks_payment(entry: &Entry) -> bool {
    (entry.source, entry.status, entry.attempt) == (PeriodSource::Renewal, PeriodStatus::Paid, 0)
}

impl Record {
    /// Lists what an earlier version knew to be paid outside a schedule. No date of one moves.
    pub(crate) fn add_periods_from_before(&mut self, rules: &ScheduleRules) {
        let Some(approved_at) = self.subscription.activated_at.or(self.imported_at()) else {
            return;
        };
        let checkout = self.take_checkout(rules, approved_at);
        let Some(state) = self.workings.schedule.as_deref_mut() else {
            return checkout.into_iter().for_each(|it| self.workings.periods.add_after_covered(it));
        };
        if let Some(mut checkout) = checkout {
            let first = state.periods.entries.first();
            let first_sold = first.map_or(state.calendar.first, |entry| entry.days.first_day);
            if first.is_some_and(lacks_payment) && first_sold <= checkout.days.first_day {
                checkout.days = state.periods.entries.remove(0).days;
            } else {
                checkout.days.last_day = checkout.days.last_day.min(add_days(first_sold, -1));
            }
            if checkout.days.first_day <= checkout.days.last_day {
                state.periods.add(checkout);
            }
        }
        if self.subscription.origin == Origin::Import && state.periods.covered_through().is_none() {
            state.add_imported_period(rules.date_at(approved_at));
        }
    }

    fn imported_at(&self) -> Option<Timestamp> {
        (self.subscription.origin == Origin::Import).then_some(self.subscription.created_at)
    }
}

impl ScheduleState {
    /// Completes the list from the renewals that an earlier version made, given oldest first.
    pub(crate) fn add_renewals_from_before(&mut self, renewals: &[(RenewalKey, &Payment)]) {
        let is_paid = |payment: &Payment| payment.status >= PaymentStatus::Succeeded;
        let is_listed = |periods: &Periods, key| periods.of_key(key).is_some();
        let last_paid = renewals.iter().rfind(|(_, payment)| is_paid(payment));
        if let Some((key, _)) = last_paid.filter(|(key, _)| !is_listed(&self.periods, *key))
            && let Some(index) = self.periods.entries.iter().position(lacks_payment)
        {
            let mut entry = self.periods.entries.remove(index);
            (entry.days.first_day, entry.attempt) = (key.first_day, key.attempt);
            self.periods.add(entry);
        }
        // Newest first, so that each period can end before the next.
        for (key, payment) in renewals.iter().rev() {
            let index = self.periods.of_key(*key).unwrap_or_else(|| {
                let days = self.days_from(key.first_day);
                self.periods.add(Entry::new(days, PeriodStatus::Unpaid, PeriodSource::Renewal))
            });
            let entry = &mut self.periods.entries[index];
            entry.attempt = entry.attempt.max(key.attempt);
            if entry.status != PeriodStatus::Due {
                entry.price = payment.amount.zip(payment.currency);
            }
            if !is_paid(payment) {
                let is_paid_by_other = entry.status == PeriodStatus::Paid;
                entry.payment = entry.payment.or(Some(payment.id).filter(|_| !is_paid_by_other));
            } else if entry.status == PeriodStatus::Paid && entry.payment.is_none() {
                entry.payment = Some(payment.id);
            } else if entry.payment != Some(payment.id) && !entry.also_paid_by.contains(&payment.id)
            {
                self.periods.pay(index, payment.id);
            }
        }
        let refunded = renewals.iter().filter(|(_, it)| it.status > PaymentStatus::Succeeded);
        refunded.for_each(|(_, payment)| self.periods.refund(payment.id));
    }

    /// The interval of its time was not stored, so it is taken to be today's.
    fn days_from(&self, first_day: Date) -> BillingPeriod {
        let mut calendar = self.calendar;
        calendar.move_to(first_day);
        let firsts = self.periods.entries.iter().map(|entry| entry.days.first_day);
        let next = firsts.filter(|day| first_day < *day).chain([calendar.shifted(1).first]).min();
        BillingPeriod { first_day, last_day: add_days(next.unwrap_or(first_day), -1) }
    }
}
