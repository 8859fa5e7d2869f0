//! The charges that OneKey makes by itself, as a subscription's plan falls due.

use jiff::{Span, Timestamp, tz::TimeZone};

use crate::{Action, Provider, Subscription, state::State};

impl State {
    /// The first of them, with its subscription's id.
    pub fn next_plan_charge(&self) -> Option<(Timestamp, String)> {
        let due = self.of(Provider::OneKey).filter_map(|each| Some((due_at(each)?, &each.id)));
        due.min().map(|(at, id)| (at, id.clone()))
    }
}

/// Each payment, the checkout's included, stands for one interval since the approval.
fn due_at(subscription: &Subscription) -> Option<Timestamp> {
    let plan = &subscription.terms.request["subscription"];
    let made = i64::try_from(subscription.payments.len()).ok()?;
    let goes_on = plan["auto_renewal"] == true || Some(made) < plan["plan_unit"].as_i64();
    let passed = match plan["plan"].as_str()? {
        "DAILY" => Span::new().try_days(made),
        "WEEKLY" => Span::new().try_weeks(made),
        "MONTHLY" => Span::new().try_months(made),
        "ANNUALLY" => Span::new().try_years(made),
        _ => return None,
    };
    let approved_at = TimeZone::UTC.to_datetime(subscription.history.began_at()?);
    let due = TimeZone::UTC.to_timestamp(approved_at.checked_add(passed.ok()?).ok()?).ok()?;
    (goes_on && subscription.allows(Action::Charge)).then_some(due)
}
