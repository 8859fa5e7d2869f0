//! Exact money. No amount ever passes through a float.

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;

use crate::string_enum::as_json_string;

/// An ISO 4217 currency.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Currency(iso_currency::Currency);

/// Text that is not a [`Currency`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("must be a three-letter currency code, such as PEN")]
pub struct InvalidCurrency;

impl Currency {
    pub const COP: Self = Self(iso_currency::Currency::COP);
    pub const PEN: Self = Self(iso_currency::Currency::PEN);
    pub const RUB: Self = Self(iso_currency::Currency::RUB);

    pub fn decimals(self) -> u32 {
        self.0.exponent().unwrap_or(0).into()
    }
}

impl FromStr for Currency {
    type Err = InvalidCurrency;

    fn from_str(text: &str) -> Result<Self, InvalidCurrency> {
        let code = text.trim().to_ascii_uppercase();
        iso_currency::Currency::from_code(&code).map(Self).ok_or(InvalidCurrency)
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.code())
    }
}

as_json_string!(Currency, "PEN", pattern = "^[A-Z]{3}$");

/// A decimal that is zero or more, and remembers how many places it is written with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Amount(Decimal);

/// Why text is not an [`Amount`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum InvalidAmount {
    #[error(
        "must be digits with an optional decimal point, such as 8.20, and no sign or separator"
    )]
    Malformed,
    #[error("must have at most {} digits before the point", Amount::MAX_WHOLE_DIGITS)]
    TooLarge,
    #[error("has more than the {decimals} decimals of {0}", decimals = .0.decimals())]
    TooPrecise(Currency),
    #[error(
        "has a dot before exactly three digits, which may separate thousands; write 1500 for one \
         thousand five hundred, or 1.50 for one and a half"
    )]
    Ambiguous,
}

/// Whether `text` is like `29.900`, which in much of Latin America is 29900.
pub(crate) fn may_group_thousands(text: &str) -> bool {
    text.split_once('.').is_some_and(|(first, second)| {
        let are_digits = first.bytes().chain(second.bytes()).all(|byte| byte.is_ascii_digit());
        are_digits && (1..=3).contains(&first.len()) && !first.starts_with('0') && second.len() == 3
    })
}

impl Amount {
    pub(crate) const ZERO: Self = Self(Decimal::ZERO);
    const MAX_WHOLE_DIGITS: usize = 15;

    /// The same amount with exactly the currency's decimals. It is never rounded.
    pub fn in_currency(self, currency: Currency) -> Result<Self, InvalidAmount> {
        let mut value = self.0.normalize();
        if value.scale() > currency.decimals() {
            return Err(InvalidAmount::TooPrecise(currency));
        }
        value.rescale(currency.decimals());
        Ok(Self(value))
    }

    /// The sum of `amounts`, or `None` if there are none or it is too large to be an amount.
    pub fn total(amounts: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut decimals = amounts.into_iter().map(Self::decimal);
        let first = decimals.next()?;
        let sum = decimals.try_fold(first, Decimal::checked_add)?;
        (sum.trunc().to_string().len() <= Self::MAX_WHOLE_DIGITS).then_some(Self(sum))
    }

    /// In the currency's smallest unit, such as cents. `None` if it is no whole number of those.
    pub fn minor_units(self, currency: Currency) -> Option<i64> {
        self.in_currency(currency).ok()?.0.mantissa().try_into().ok()
    }

    pub fn from_minor_units(units: u64, currency: Currency) -> Self {
        Self(Decimal::from_i128_with_scale(units.into(), currency.decimals()))
    }

    pub fn decimal(self) -> Decimal {
        self.0
    }

    /// What is left of it, which is zero if `other` is larger.
    pub fn less(self, other: Self) -> Self {
        Self::at_least_zero(self.0.saturating_sub(other.0))
    }

    pub fn is_zero(self) -> bool {
        self.0.is_zero()
    }

    pub(crate) fn at_least_zero(value: Decimal) -> Self {
        Self(if value.is_sign_negative() { Decimal::new(0, value.scale()) } else { value })
    }
}

impl FromStr for Amount {
    type Err = InvalidAmount;

    fn from_str(text: &str) -> Result<Self, InvalidAmount> {
        let text = text.trim();
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !digits(whole) || !digits(fraction) {
            return Err(InvalidAmount::Malformed);
        }
        if whole.len() > Self::MAX_WHOLE_DIGITS {
            return Err(InvalidAmount::TooLarge);
        }
        Decimal::from_str_exact(text).map(Self).map_err(|_| InvalidAmount::Malformed)
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

as_json_string!(Amount, "8.20", pattern = r"^[0-9]+(\.[0-9]+)?$");

#[cfg(test)]
mod tests {
    use super::*;

    fn written(text: &str, currency: &str) -> Result<String, InvalidAmount> {
        Ok(text.parse::<Amount>()?.in_currency(currency.parse().unwrap())?.to_string())
    }

    #[test]
    fn an_amount_takes_its_currencys_decimals() {
        for text in ["8.2", "8.20", "8.2000", " 08.20 "] {
            assert_eq!(written(text, "pen").unwrap(), "8.20");
        }
        assert_eq!(written("1500.00", "CLP").unwrap(), "1500");
    }

    #[test]
    fn an_amount_is_refused_rather_than_rounded_or_guessed() {
        assert_eq!(written("8.205", "PEN"), Err(InvalidAmount::TooPrecise(Currency::PEN)));
        assert_eq!(written("1000000000000000", "PEN"), Err(InvalidAmount::TooLarge));
        for text in ["1,500", "-1", "1e3", "1_000", ".5", "5.", "", "NaN"] {
            assert_eq!(written(text, "PEN"), Err(InvalidAmount::Malformed), "{text}");
        }
    }
}
