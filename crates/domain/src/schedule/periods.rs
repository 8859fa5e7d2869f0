//! The list of a subscription's periods: what was sold, at which price, and what came of it.
//!
//! The record keeps the periods that a rule may still need. Older ones move to the store's archive,
//! so the record stays small however long the subscription lives.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::rules::Due;
use super::terms::ChargeTerms;
use super::{BillingPeriod, RenewalKey};
use crate::string_enum::string_enum;
use crate::{Amount, Currency, PaymentId};

/// The record keeps this many of the newest periods, whatever their status.
const KEPT: usize = 6;
/// It also keeps this many that had a failed attempt, since a failed payment may still succeed.
const KEPT_WITH_FAILURES: usize = 24;

/// Days that a subscription was charged for, was given, or was meant to be charged for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Period {
    #[schema(value_type = String, format = Date)]
    pub first_day: Date,
    #[schema(value_type = String, format = Date)]
    pub last_day: Date,
    /// Its price. Null for a trial, and where the price is not known.
    #[schema(required)]
    pub amount: Option<Amount>,
    #[schema(required)]
    pub currency: Option<Currency>,
    pub status: PeriodStatus,
    pub source: PeriodSource,
    /// The payment that paid for it, or else the latest attempt.
    #[schema(required)]
    pub payment_id: Option<PaymentId>,
}

string_enum! {
    PeriodStatus {
        /// Announced or begun, and not settled.
        Due = "due",
        Paid = "paid",
        Free = "free",
        /// Given up after declines.
        Unpaid = "unpaid",
        /// Given up for another cause.
        Skipped = "skipped",
        /// Its whole payment was refunded, charged back or reversed. Its days may be sold again.
        Refunded = "refunded",
    }
}

string_enum! {
    /// What made a period.
    PeriodSource {
        Renewal = "renewal",
        /// The payment that the customer made when they approved the subscription.
        Checkout = "checkout",
        /// A charge that the provider made itself.
        Provider = "provider",
        Import = "import",
        Trial = "trial",
        Waiver = "waiver",
        /// It was paid or free on the subscription that this one replaced.
        Replacement = "replacement",
    }
}

/// A period's place in its subscription's list. Its text sorts as it does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PeriodPosition(Date, u32);

impl fmt::Display for PeriodPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:010}", self.0, self.1)
    }
}

impl FromStr for PeriodPosition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read =
            |(day, number): (&str, &str)| Some(Self(day.parse().ok()?, number.parse().ok()?));
        text.split_once('.').and_then(read).ok_or("must be the `next` of the page before")
    }
}

/// A period with its place in the list.
#[derive(Debug, Clone, PartialEq)]
pub struct ListedPeriod {
    pub position: PeriodPosition,
    pub period: Period,
}

/// A period, with what the rules must remember about it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// Counts the subscription's periods in the order in which they were made.
    pub(super) number: u32,
    pub days: BillingPeriod,
    pub price: Option<(Amount, Currency)>,
    pub status: PeriodStatus,
    pub source: PeriodSource,
    #[serde(default, skip_serializing_if = "is_default")]
    pub payment: Option<PaymentId>,
    /// Further payments for it. If the first is refunded, one of these takes its place.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) also_paid_by: Vec<PaymentId>,
    /// The number of its latest attempt. Zero before the first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) attempt: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) collection: Collection,
}

/// The attempts to collect one period's money.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Collection {
    /// The `customer` and `options` that go with its price, once the schedule's terms have changed.
    #[serde(skip_serializing_if = "is_default")]
    pub charge: Option<ChargeTerms>,
    /// When the next attempt is due, unless that is the usual time on its first day.
    #[serde(skip_serializing_if = "is_default")]
    pub due: Option<Due>,
    /// The latest attempt has not settled.
    #[serde(skip_serializing_if = "is_default")]
    pub awaited: bool,
    /// A person asked for the attempt that is due or awaited.
    #[serde(skip_serializing_if = "is_default")]
    pub by_hand: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub declines: u32,
    /// The declines that did not say whether a retry could succeed.
    #[serde(skip_serializing_if = "is_default")]
    pub unexplained_declines: u32,
    /// When the latest decline came, while its cause is unknown and no person has acted on it.
    #[serde(skip_serializing_if = "is_default")]
    pub unexplained_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "is_default")]
    pub first_declined_at: Option<Timestamp>,
    /// How often in a row the provider could not be reached.
    #[serde(skip_serializing_if = "is_default")]
    pub unsent: u32,
    /// The attempts that failed with no decline.
    #[serde(skip_serializing_if = "is_default")]
    pub refusals: u32,
    /// The planned retry, while a retry by hand goes before it.
    #[serde(skip_serializing_if = "is_default")]
    pub displaced: Option<Due>,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Entry {
    pub fn new(days: BillingPeriod, status: PeriodStatus, source: PeriodSource) -> Self {
        Self {
            number: 0,
            days,
            price: None,
            status,
            source,
            payment: None,
            also_paid_by: Vec::new(),
            attempt: 0,
            collection: Collection::default(),
        }
    }

    pub fn is_covered(&self) -> bool {
        matches!(self.status, PeriodStatus::Paid | PeriodStatus::Free)
    }

    /// Whether an attempt at it is planned.
    pub(super) fn is_planned(&self) -> bool {
        self.status == PeriodStatus::Due && !self.collection.awaited
    }

    /// Whether its first attempt is planned.
    pub(super) fn is_untried(&self) -> bool {
        self.is_planned() && self.attempt == 0
    }

    /// Ends the attempts at it. One that has begun still counts when it settles.
    pub(super) fn settle(&mut self, status: PeriodStatus) {
        self.status = status;
        self.collection = Collection { awaited: self.collection.awaited, ..Collection::default() };
    }

    /// Its covered days, for the subscription that replaces its own.
    pub fn for_replacement(&self) -> Self {
        let copy = Self::new(self.days, self.status, PeriodSource::Replacement);
        Self { price: self.price, payment: self.payment, ..copy }
    }

    fn had_failure(&self) -> bool {
        let is_paid = matches!(self.status, PeriodStatus::Paid | PeriodStatus::Refunded);
        self.attempt > u32::from(is_paid)
    }

    fn listed(&self) -> ListedPeriod {
        let Self { days: BillingPeriod { first_day, last_day }, status, source, .. } = *self;
        let (amount, currency) = self.price.unzip();
        let payment_id = self.payment;
        ListedPeriod {
            position: PeriodPosition(first_day, self.number),
            period: Period { first_day, last_day, amount, currency, status, source, payment_id },
        }
    }
}

/// The periods that a subscription's record keeps, in the order of their first days.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Periods {
    pub(crate) entries: Vec<Entry>,
    /// How many were ever made.
    made: u32,
}

impl Periods {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Newest first. The store has the older ones.
    pub fn listed(&self) -> impl Iterator<Item = ListedPeriod> {
        self.entries.iter().rev().map(Entry::listed)
    }

    /// Returns its index.
    pub(crate) fn add(&mut self, entry: Entry) -> usize {
        self.made += 1;
        let index = self.entries.partition_point(|it| it.days.first_day <= entry.days.first_day);
        self.entries.insert(index, Entry { number: self.made, ..entry });
        index
    }

    pub(crate) fn paid_through(&self) -> Option<Date> {
        self.last_day_of(|entry| entry.status == PeriodStatus::Paid)
    }

    pub(crate) fn covered_through(&self) -> Option<Date> {
        self.last_day_of(Entry::is_covered)
    }

    /// The last day that is covered, or that a payment under way is for.
    pub(crate) fn sold_through(&self) -> Option<Date> {
        self.last_day_of(|entry| entry.is_covered() || entry.collection.awaited)
    }

    fn last_day_of(&self, fits: impl Fn(&Entry) -> bool) -> Option<Date> {
        self.entries.iter().filter(|entry| fits(entry)).map(|entry| entry.days.last_day).max()
    }

    pub(crate) fn is_awaiting(&self) -> bool {
        self.entries.iter().any(|entry| entry.collection.awaited)
    }

    /// The covered periods that have a day of `days`.
    pub(crate) fn covering(&self, days: BillingPeriod) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.is_covered() && entry.days.overlaps(days))
    }

    /// Whether a day of this attempt's period is covered by now.
    pub(crate) fn covers_attempt(&self, key: RenewalKey) -> bool {
        self.of_key(key)
            .is_some_and(|index| self.covering(self.entries[index].days).next().is_some())
    }

    /// Periods with the same first day share one count of attempts, so that no key is repeated.
    pub(super) fn next_key(&self, first_day: Date) -> RenewalKey {
        let same_day = self.entries.iter().filter(|entry| entry.days.first_day == first_day);
        RenewalKey { first_day, attempt: same_day.map(|it| it.attempt).max().unwrap_or(0) + 1 }
    }

    /// The index of the period that this attempt was for.
    pub(crate) fn of_key(&self, key: RenewalKey) -> Option<usize> {
        let from = |attempt: u32| {
            move |it: &Entry| it.days.first_day == key.first_day && it.attempt >= attempt
        };
        let exact = self.entries.iter().position(from(key.attempt));
        exact.or_else(|| self.entries.iter().rposition(from(1)))
    }

    /// Records a payment for a period. True if some of its days were covered already.
    pub(super) fn pay(&mut self, index: usize, payment: PaymentId) -> bool {
        let was_covered = self.covering(self.entries[index].days).next().is_some();
        let entry = &mut self.entries[index];
        if entry.is_covered() {
            entry.also_paid_by.push(payment);
        } else {
            entry.settle(PeriodStatus::Paid);
            entry.payment = Some(payment);
        }
        was_covered
    }

    pub(crate) fn paid_by(&self, payment: PaymentId) -> Option<usize> {
        self.entries.iter().position(|entry| {
            entry.status == PeriodStatus::Paid && entry.payment == Some(payment)
                || entry.also_paid_by.contains(&payment)
        })
    }

    pub(crate) fn refund(&mut self, payment: PaymentId) {
        let Some(index) = self.paid_by(payment) else { return };
        let entry = &mut self.entries[index];
        if let Some(other) = entry.also_paid_by.iter().position(|other| *other == payment) {
            entry.also_paid_by.remove(other);
        } else if let Some(other) = entry.also_paid_by.pop() {
            entry.payment = Some(other);
        } else {
            entry.status = PeriodStatus::Refunded;
        }
    }

    pub(crate) fn refunded_with(&self, payment: PaymentId) -> Option<usize> {
        let is_wanted =
            |it: &Entry| it.status == PeriodStatus::Refunded && it.payment == Some(payment);
        self.entries.iter().position(is_wanted)
    }

    pub(crate) fn undo_refund(&mut self, payment: PaymentId) {
        if let Some(index) = self.refunded_with(payment) {
            self.entries[index].status = PeriodStatus::Paid;
        }
    }

    pub(crate) fn of_source(&self, source: PeriodSource) -> Option<usize> {
        self.entries.iter().rposition(|entry| entry.source == source)
    }

    /// Removes the periods that no rule needs any more, and returns them.
    pub(crate) fn archive(&mut self, today: impl FnOnce() -> Date) -> Vec<ListedPeriod> {
        let Some(old) = self.entries.len().checked_sub(KEPT).filter(|old| *old > 0) else {
            return Vec::new();
        };
        let (today, last_days) = (today(), [self.paid_through(), self.covered_through()]);
        let mut failures = self.entries.iter().filter(|entry| entry.had_failure()).count();
        let is_finished = |entry: &mut Entry| {
            let may_be_paid = entry.had_failure() && failures <= KEPT_WITH_FAILURES;
            failures -= usize::from(entry.had_failure());
            let is_last_covered =
                entry.is_covered() && last_days.contains(&Some(entry.days.last_day));
            let is_open = entry.status == PeriodStatus::Due || entry.collection.awaited;
            entry.days.last_day < today && !(may_be_paid || is_last_covered || is_open)
        };
        self.entries.extract_if(..old, is_finished).map(|entry| entry.listed()).collect()
    }
}
