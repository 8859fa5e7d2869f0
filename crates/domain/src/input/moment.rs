//! Time zones, and the bound of a filter on time.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::Field;
use crate::before;

impl Field<'_> {
    /// The zones are built into the binary, so every machine agrees and none needs zone files.
    pub fn time_zone(&self) -> Option<TimeZone> {
        self.with(|name| {
            let zone = TimeZone::get(name).ok().filter(|zone| !zone.is_unknown());
            zone.ok_or("must be the name of an IANA time zone, such as America/Lima or UTC")
        })
    }

    /// An RFC 3339 time; a date, for the start of that day in `zone`; or an age such as `1h`.
    pub fn moment(&self, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        self.with(|text| {
            // The plus sign of an offset turns into a space in a query string.
            let exact = text.parse().or_else(|_| text.replace(' ', "+").parse()).ok();
            let day = || {
                let date = Date::strptime("%Y-%m-%d", text).ok().filter(|date| date.year() >= 1970);
                zone.to_timestamp(date?.into()).ok()
            };
            let age = || Some(before(now, humantime::parse_duration(text).ok()?));
            exact.or_else(day).or_else(age).ok_or(
                "must be an RFC 3339 time such as 2027-01-01T00:00:00Z, a date such as 2027-01-01, \
                 or an age such as 1h or 7d",
            )
        })
    }
}
