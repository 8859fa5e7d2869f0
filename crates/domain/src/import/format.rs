//! How the values of one import are written: its amounts, dates and intervals.

use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use super::dates::{self, Written};
use super::{DateOrder, DecimalMark, amounts, words};
use crate::input::{Field, Fields, Json};
use crate::spreadsheet::is_error;
use crate::{Amount, Currency, Interval, Rules, Status};

/// A spreadsheet shows an empty or broken date as one from long before this.
const EARLIEST: Timestamp = Timestamp::constant(946_684_800, 0);

/// What is needed to read the rows of one import.
#[derive(Debug, Clone, Copy)]
pub struct ImportFormat<'a> {
    pub rules: &'a Rules,
    /// The provider's own words for statuses.
    pub statuses: &'a [(&'static str, Status)],
    /// The account's zone.
    pub timezone: &'a TimeZone,
    /// The zone of a time that has no offset, if that is not the account's.
    pub written_in: Option<&'a TimeZone>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    pub now: Timestamp,
}

impl ImportFormat<'_> {
    pub fn amount(&self, field: &Field<'_>, currency: Currency) -> Option<Amount> {
        amounts::amount(field, currency, self.decimal_mark)
    }

    /// The one that is named; or else, for an amount, the provider's or the one in its text.
    pub(super) fn currency(&self, named: &Field<'_>, amount: &Field<'_>) -> Option<Currency> {
        let in_text = || amounts::currency_in(&amount.json()?.text()?);
        match (named.is_present(), amount.is_present()) {
            (true, _) => named.parse(),
            (false, true) => {
                named.faults().require(named.path(), self.rules.currency.or_else(in_text))
            }
            (false, false) => None,
        }
    }

    /// A time that has passed.
    pub(super) fn time(&self, field: &Field<'_>) -> Option<Timestamp> {
        match self.written(field)? {
            (_, time) if time > self.now => field.refuse("is in the future"),
            (_, time) => Some(time),
        }
    }

    /// A day in the account's zone. Midnight with no offset is a plain date, whatever the zone.
    pub(super) fn day(&self, field: &Field<'_>) -> Option<Date> {
        let (written, time) = self.written(field)?;
        let day = match written {
            Written::Local(local) if local.time() == Time::MIN => local.date(),
            _ => self.timezone.to_datetime(time).date(),
        };
        // A database writes a plain date as midnight in UTC.
        let utc = TimeZone::UTC.to_datetime(time);
        let text = field.json().and_then(Json::text).unwrap_or_default();
        if matches!(written, Written::WithOffset(_))
            && utc.time() == Time::MIN
            && utc.date() != day
            && text.starts_with(&utc.date().to_string())
        {
            return field
                .refuse(format_args!("is {day} in the account's time zone; give only the date"));
        }
        Some(day)
    }

    /// As [`Self::day`], for the first day of a period.
    pub(super) fn day_within_ten_years(&self, field: &Field<'_>) -> Option<Date> {
        match self.day(field)? {
            day if day > self.today().saturating_add(10.years()) => {
                field.refuse("must be within ten years")
            }
            day => Some(day),
        }
    }

    pub(super) fn today(&self) -> Date {
        self.timezone.to_datetime(self.now).date()
    }

    fn written(&self, field: &Field<'_>) -> Option<(Written, Timestamp)> {
        if !has_date(field) {
            return None;
        }
        let written = field.with(|text| dates::read(text, self.date_order))?;
        match written.in_zone(self.written_in.unwrap_or(self.timezone)) {
            Ok(time) if time < EARLIEST => field.refuse("is before the year 2000"),
            Ok(time) => Some((written, time)),
            Err(error) => field.refuse(error),
        }
    }
}

/// Whether the field has a value, other than one that stands for no date.
pub(super) fn has_date(field: &Field<'_>) -> bool {
    field.json().is_some_and(|json| json.text().is_none_or(|text| !dates::is_zero(&text)))
}

pub(super) fn interval(unit: &Field<'_>, count: &Field<'_>) -> Option<Interval> {
    const MAX_COUNT: u32 = i32::MAX.unsigned_abs() / 3;
    let times = count.integer(1..=MAX_COUNT);
    if times.is_some() && !unit.is_present() {
        count.warn("is left out, because the row has no interval");
    }
    let named = unit.with(|text| match words::interval(text) {
        Some(interval) => Ok(interval),
        None => text.parse().map(|unit| Interval { unit, count: 1 }),
    })?;
    match times {
        Some(2..) if named.count > 1 => {
            count.refuse("must be 1 or empty with an interval of several months; or use month")
        }
        _ => Some(Interval { count: named.count * times.unwrap_or(1), ..named }),
    }
}

pub(super) fn refuse_spreadsheet_errors(fields: &Fields<'_>) {
    let members = fields.whole().json().and_then(Json::object).unwrap_or_default();
    for (name, value) in &members.0 {
        if value.text().is_some_and(|text| is_error(&text)) {
            fields.whole().faults().add(name, "is a spreadsheet's error, not a value");
        }
    }
}
