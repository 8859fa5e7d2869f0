//! Amounts, payments and schedules in words.

use std::fmt::Display;

use subgate_domain::input::clip;
use subgate_domain::{
    Amount, Currency, Payment, PaymentOrigin, PlannedChange, Retry, Schedule, ScheduleStatus,
};
use subgate_worker::error_meaning;

use super::{Count, Text, day, joined};

/// `29,900.00 COP`.
pub fn money(amount: Amount, currency: Option<impl Display>) -> String {
    let exact = amount.to_string();
    let (whole, fraction) = exact.split_at(exact.find('.').unwrap_or(exact.len()));
    let whole = whole.parse::<u64>().map_or_else(|_| whole.to_owned(), |whole| whole.grouped());
    let unit = currency.map(|currency| format!(" {currency}")).unwrap_or_default();
    format!("{whole}{fraction}{unit}")
}

/// A stored text, with each amount that a currency follows written as [`money`] does.
pub fn with_grouped_amounts(text: &str) -> String {
    let words: Vec<_> = text.split(' ').collect();
    let grouped = words.iter().enumerate().map(|(at, word)| {
        let unit = words.get(at + 1).map(|next| next.trim_end_matches([',', '.']));
        let unit =
            unit.filter(|unit| unit.parse::<Currency>().is_ok_and(|it| it.to_string() == *unit));
        let amount = word.parse().ok().filter(|_| unit.is_some());
        amount.map_or((*word).to_owned(), |amount| money(amount, None::<Currency>))
    });
    grouped.collect::<Vec<_>>().join(" ")
}

pub trait PaymentText {
    /// `29.90 PEN`.
    fn sum(&self) -> Option<String>;
    /// `None` if nothing has been refunded.
    fn refunded_sum(&self) -> Option<String>;
    /// `Charge`, `Renewal` or `Payment`, by who asked for it.
    fn kind(&self) -> &'static str;
    /// `Renewal of 29.90 PEN`.
    fn title(&self) -> String;
    /// Why it failed or is unknown, in a few words, such as `no funds`. `None` if nobody has said.
    fn cause(&self, provider: &str) -> Option<String>;
    /// Whether it is open, flagged, or reported otherwise by a webhook than by a look-up.
    fn is_in_question(&self) -> bool;
    /// Its cause with the provider's code and words, and whether to try again.
    fn error_text(&self, provider: &str) -> Option<String>;
}

impl PaymentText for Payment {
    fn sum(&self) -> Option<String> {
        Some(money(self.amount?, self.currency))
    }

    fn refunded_sum(&self) -> Option<String> {
        Some(money(self.refunded_amount.filter(|sum| !sum.is_zero())?, self.currency))
    }

    fn kind(&self) -> &'static str {
        match self.origin {
            PaymentOrigin::Api => "Charge",
            PaymentOrigin::Schedule => "Renewal",
            PaymentOrigin::Provider => "Payment",
        }
    }

    fn title(&self) -> String {
        self.sum().map_or(self.kind().to_owned(), |sum| format!("{} of {sum}", self.kind()))
    }

    fn cause(&self, provider: &str) -> Option<String> {
        let error = self.error.as_ref()?;
        cause(provider, error.code.as_deref(), error.message.as_deref())
    }

    fn is_in_question(&self) -> bool {
        self.status.is_open() || !self.attention.is_empty() || self.workings.claim.is_some()
    }

    fn error_text(&self, provider: &str) -> Option<String> {
        let error = self.error.as_ref()?;
        let code = error.code.as_deref().filter(|_| !error.has_own_code());
        let code = code.map(|code| match error_meaning(provider, code) {
            Some(meaning) => format!("{code}: {meaning}."),
            None => format!("The provider's code is {code}."),
        });
        let advice = match error.retry {
            _ if self.status.is_open() => None,
            Retry::Later => Some("A new charge may succeed later.".to_owned()),
            Retry::Never => Some("The same charge would fail again.".to_owned()),
            Retry::Unknown => None,
        };
        joined([code, error.message.as_deref().map(Text::sentence), advice])
    }
}

/// An error in a few words: what its code means, or else its message, or else its code.
pub fn cause(provider: &str, code: Option<&str>, message: Option<&str>) -> Option<String> {
    const MAX_CHARS: usize = 160;
    let words = code.and_then(|code| error_meaning(provider, code)).or(message);
    let words = words.map(|words| clip(words, MAX_CHARS).trim_end_matches('.').to_owned());
    words.or(code.map(|code| format!("the provider's code is {code}")))
}

pub trait ScheduleText {
    /// `29.90 PEN every month`.
    fn price(&self) -> String;
    /// `from 1 Mar 2027, 39.90 PEN every month`.
    fn planned_change(&self) -> Option<String>;
}

impl ScheduleText for Schedule {
    fn price(&self) -> String {
        format!("{} {}", money(self.amount, Some(self.currency)), self.interval)
    }

    fn planned_change(&self) -> Option<String> {
        let PlannedChange { from, amount, interval } = self.change?;
        Some(format!("from {}, {} {interval}", day(from), money(amount, Some(self.currency))))
    }
}

pub fn status_words(status: ScheduleStatus) -> &'static str {
    if status == ScheduleStatus::PastDue { "past due" } else { status.as_str() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_amount_with_a_currency_is_grouped_in_a_text() {
        let text = with_grouped_amounts("Id 1798223 all charged 29900.00 COP, as planned.");
        assert_eq!(text, "Id 1798223 all charged 29,900.00 COP, as planned.");
    }

    #[test]
    fn an_amount_is_grouped_and_keeps_its_decimals() {
        for (exact, shown) in [
            ("29900.00", "29,900.00 COP"),
            ("0.05", "0.05 COP"),
            ("1000000", "1,000,000 COP"),
            ("999999999999999.999", "999,999,999,999,999.999 COP"),
        ] {
            assert_eq!(money(exact.parse().unwrap(), Some("COP")), shown);
        }
    }
}
