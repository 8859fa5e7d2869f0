//! The totals of payments. Every figure, stored or shown, is a sum of [`Payment::shares`].

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use crate::string_enum::string_enum;
use crate::{Amount, Currency, Payment, PaymentStatus};

/// No currency has more decimals.
const DECIMALS: u32 = 4;
/// Larger amounts count as not known, so that no reported amount can make a stored sum overflow.
const MAX_UNITS: i128 = 10_i128.pow(12 + DECIMALS) - 1;

string_enum! {
    /// Where a payment's money is counted.
    Total {
        /// Paid, and neither refunded nor charged back.
        Collected = "collected",
        Refunded = "refunded",
        ChargedBack = "charged_back",
        Declined = "declined",
        /// Failed with no decline: refused, never arrived, not captured, or failed by a person.
        NotCompleted = "not_completed",
    }
}

/// What some payments add to one total. It is negative where they are taken out again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Share {
    pub total: Total,
    /// `None` for payments whose amount is not known.
    pub currency: Option<Currency>,
    pub count: i64,
    /// In ten-thousandths of the currency.
    pub units: i128,
}

impl Share {
    pub(crate) fn negated(self) -> Self {
        Self { count: -self.count, units: -self.units, ..self }
    }
}

fn units(amount: Amount) -> Option<i128> {
    let value = amount.decimal();
    let units = value.mantissa() * 10_i128.pow(DECIMALS.checked_sub(value.scale())?);
    (units <= MAX_UNITS).then_some(units)
}

impl Payment {
    /// Migration 0014 has the same rule in SQL, for the payments that were stored before it.
    pub fn shares(&self) -> impl Iterator<Item = Share> + use<> {
        let total = match self.status {
            PaymentStatus::Unknown | PaymentStatus::Pending => None,
            PaymentStatus::Failed if self.is_decline() => Some(Total::Declined),
            PaymentStatus::Failed => Some(Total::NotCompleted),
            PaymentStatus::Succeeded | PaymentStatus::Refunded => Some(Total::Collected),
            PaymentStatus::ChargedBack => Some(Total::ChargedBack),
        };
        let (amount, currency) = self.amount.and_then(units).zip(self.currency).unzip();
        let is_paid = self.status >= PaymentStatus::Succeeded;
        let refunded = self.refunded_amount.filter(|_| is_paid && amount.is_some());
        let refunded = refunded.and_then(units).unwrap_or(0);
        let is_whole = self.status == PaymentStatus::Refunded;
        let kept = total.map(|total| Share {
            total,
            currency,
            count: (!is_whole).into(),
            units: amount.unwrap_or(0) - refunded,
        });
        let returned = Share { total: Total::Refunded, currency, count: 1, units: refunded };
        kept.into_iter().chain((is_whole || refunded > 0).then_some(returned))
    }
}

/// The sums of some shares.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Totals(BTreeMap<(Option<String>, Total), Share>);

impl Totals {
    /// The currencies that have a payment, by their codes.
    pub fn currencies(&self) -> Vec<Currency> {
        let counted = self.0.values().filter(|share| share.count > 0);
        let mut currencies: Vec<_> = counted.filter_map(|share| share.currency).collect();
        currencies.dedup();
        currencies
    }

    /// How many payments are in a total. With no currency, those whose amount is not known.
    pub fn count(&self, total: Total, currency: Option<Currency>) -> u64 {
        self.get(total, currency).map_or(0, |share| share.count.try_into().unwrap_or(0))
    }

    /// With the currency's decimals, or more where a provider reported more.
    pub fn amount(&self, total: Total, currency: Currency) -> Amount {
        let units = self.get(total, Some(currency)).map_or(0, |share| share.units);
        let sum = Decimal::try_from_i128_with_scale(units, DECIMALS).unwrap_or(Decimal::MAX);
        let sum = Amount::at_least_zero(sum.normalize());
        sum.in_currency(currency).unwrap_or(sum)
    }

    pub fn shares(&self) -> impl Iterator<Item = Share> {
        self.0.values().copied().filter(|share| (share.count, share.units) != (0, 0))
    }

    fn get(&self, total: Total, currency: Option<Currency>) -> Option<&Share> {
        self.0.get(&(currency.map(|currency| currency.to_string()), total))
    }
}

impl Extend<Share> for Totals {
    fn extend<I: IntoIterator<Item = Share>>(&mut self, shares: I) {
        for share in shares {
            let key = (share.currency.map(|currency| currency.to_string()), share.total);
            let sum = self.0.entry(key).or_insert(Share { count: 0, units: 0, ..share });
            (sum.count, sum.units) = (sum.count + share.count, sum.units + share.units);
        }
    }
}

impl FromIterator<Share> for Totals {
    fn from_iter<I: IntoIterator<Item = Share>>(shares: I) -> Self {
        let mut totals = Self::default();
        totals.extend(shares);
        totals
    }
}
