//! Dates and times as spreadsheets write them: `2027-06-05`, `05/06/2027 2:30 p. m.`, `5-Jun-27`,
//! `25 de junio de 2026`.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;

use super::words;
use crate::string_enum::string_enum;

string_enum! {
    /// The order of day, month and year in a date that does not start with a year of four digits.
    DateOrder {
        Dmy = "dmy",
        Mdy = "mdy",
        Ymd = "ymd",
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum BadDate {
    #[error("must be a date such as 2027-06-25 or 25/06/2027, with or without a time")]
    Malformed,
    #[error("is a plain number; format the column as dates, and save the file again")]
    Number,
    #[error("can be read as more than one date; give --date-order (date_order) as dmy, mdy or ymd")]
    Ambiguous,
    #[error("is not a date in the order {0}, which --date-order (date_order) gives")]
    OtherOrder(DateOrder),
}

/// A time as it was written. A date alone is the start of that day.
#[derive(Debug, Clone, Copy)]
pub(super) enum Written {
    WithOffset(Timestamp),
    Local(DateTime),
}

impl Written {
    /// A time with no offset is in `zone`.
    pub fn in_zone(self, zone: &TimeZone) -> Result<Timestamp, BadDate> {
        match self {
            Self::WithOffset(time) => Ok(time),
            Self::Local(local) => zone.to_timestamp(local).map_err(|_| BadDate::Malformed),
        }
    }
}

/// WooCommerce writes `0` for no date, and MySQL writes `0000-00-00`.
pub(super) fn is_zero(text: &str) -> bool {
    text.starts_with('0') && text.chars().all(|c| "0-/:. ".contains(c))
}

pub(super) fn read(text: &str, order: Option<DateOrder>) -> Result<Written, BadDate> {
    // Before the parsers below, which would take some numbers as dates.
    if text.bytes().all(|b| b.is_ascii_digit() || b == b'.') && text.matches('.').count() < 2 {
        return Err(BadDate::Number);
    }
    let spaced_zone = || text.replace(" UTC", "Z").replace(" +", "+").replace(" -", "-").parse();
    if let Ok(time) = text.parse().or_else(|_| spaced_zone()) {
        return Ok(Written::WithOffset(time));
    }
    let (day, clock) = split_off_clock(text);
    let (day, clock) = (date(day, order)?, clock.map_or(Ok(Time::MIN), time_of_day)?);
    Ok(Written::Local(DateTime::from_parts(day, clock)))
}

/// The time of day starts with the digits before the first colon.
fn split_off_clock(text: &str) -> (&str, Option<&str>) {
    let Some((before, _)) = text.split_once(':') else { return (text, None) };
    let day = before.trim_end_matches(|c: char| c.is_ascii_digit());
    (day.strip_suffix('T').unwrap_or(day), Some(&text[day.len()..]))
}

fn date(text: &str, order: Option<DateOrder>) -> Result<Date, BadDate> {
    let is_separator = |c: char| c.is_whitespace() || "/-.,".contains(c);
    let text = text.to_lowercase();
    let parts: Vec<_> = text.split(is_separator).filter_map(words::date_part).collect();
    let [weekday @ .., first, second, third] = &parts[..] else { return Err(BadDate::Malformed) };
    if !weekday.iter().all(|word| word.chars().all(char::is_alphabetic)) {
        return Err(BadDate::Malformed);
    }
    let read = |order| match order {
        DateOrder::Dmy => date_of(third, second, first),
        DateOrder::Mdy => date_of(third, first, second),
        DateOrder::Ymd => date_of(first, second, third),
    };
    let mut readings: Vec<_> = DateOrder::ALL.iter().copied().filter_map(read).collect();
    readings.sort_unstable();
    readings.dedup();
    let shows_its_order =
        first.len() == 4 || [first, second].iter().any(|part| part.contains(char::is_alphabetic));
    match (&readings[..], order) {
        ([], _) => Err(BadDate::Malformed),
        ([only], _) if shows_its_order => Ok(*only),
        (_, Some(order)) => read(order).ok_or(BadDate::OtherOrder(order)),
        ([only], None) => Ok(*only),
        (_, None) => Err(BadDate::Ambiguous),
    }
}

fn date_of(year: &str, month: &str, day: &str) -> Option<Date> {
    let year = match (year.len(), number::<i16>(year, 4)?) {
        (2, year) => 2000 + year,
        (4, year) => year,
        _ => return None,
    };
    Date::new(year, number(month, 2).or_else(|| words::month(month))?, number(day, 2)?).ok()
}

fn number<T: std::str::FromStr>(text: &str, max_digits: usize) -> Option<T> {
    let is_digits = text.len() <= max_digits && text.bytes().all(|b| b.is_ascii_digit());
    text.parse().ok().filter(|_| is_digits)
}

fn time_of_day(text: &str) -> Result<Time, BadDate> {
    let (digits, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let half: String = suffix.chars().filter(|c| !c.is_whitespace() && *c != '.').collect();
    let read = || {
        let (hour, rest) = digits.trim().split_once(':')?;
        let hour = match (number::<i8>(hour, 2)?, &*half.to_ascii_lowercase()) {
            (hour, "") => hour,
            (hour @ 1..=12, "am") => hour % 12,
            (hour @ 1..=12, "pm") => hour % 12 + 12,
            _ => return None,
        };
        // The parser would pass over an offset.
        let is_plain = rest.bytes().all(|b| b.is_ascii_digit() || b":.,".contains(&b));
        format!("{hour:02}:{rest}").parse().ok().filter(|_| is_plain)
    };
    read().ok_or(BadDate::Malformed)
}
