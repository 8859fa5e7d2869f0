//! A schedule on its subscription's page.

use jiff::tz::TimeZone;
use subgate_domain::Schedule;

use crate::formatting::{Moment, ScheduleText, day, status_words};

pub fn facts(schedule: &Schedule, zone: &TimeZone) -> [(&'static str, Option<String>); 8] {
    let status = match status_words(schedule.status) {
        status if schedule.imported => format!("{status} since its import"),
        status if schedule.awaiting_payment => format!("{status}, waiting for a payment to settle"),
        status => status.to_owned(),
    };
    let declines = Some(schedule.failed_attempts).filter(|count| *count > 0);
    [
        ("Status", Some(status)),
        ("Terms", Some(schedule.price())),
        ("Then", schedule.planned_change()),
        ("Paid through", schedule.paid_through.map(day)),
        ("Next charge", schedule.next_charge_at.map(|at| at.exact_in(zone))),
        ("Declines", declines.map(|count| count.to_string())),
        ("First charge", Some(day(schedule.first_charge_on))),
        ("Ends", schedule.ends_on.map(day)),
    ]
}
