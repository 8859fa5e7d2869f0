//! A subscription's periods and its next charge, in words.

use jiff::tz::TimeZone;
use subgate_domain::{Period, PeriodSource, PeriodStatus, Record};

use super::{HasTone, Moment, day, money};

pub trait PeriodText {
    /// `1 Mar 2027 to 31 Mar 2027`.
    fn days(&self) -> String;
    /// What it cost or costs. `None` if that is nothing, or is not known.
    fn price(&self) -> Option<String>;
    /// Where it came from. `None` for a renewal, which most are.
    fn origin(&self) -> Option<&'static str>;
}

impl PeriodText for Period {
    fn days(&self) -> String {
        format!("{} to {}", day(self.first_day), day(self.last_day))
    }

    fn price(&self) -> Option<String> {
        Some(money(self.amount.filter(|_| self.status != PeriodStatus::Free)?, self.currency))
    }

    fn origin(&self) -> Option<&'static str> {
        Some(match self.source {
            PeriodSource::Renewal => return None,
            PeriodSource::Checkout => "paid at the checkout",
            PeriodSource::Provider => "charged by the provider",
            PeriodSource::Import => "imported",
            PeriodSource::Trial => "trial",
            PeriodSource::Waiver => "waived",
            PeriodSource::Replacement => "from the replaced subscription",
        })
    }
}

impl HasTone for PeriodStatus {
    fn tone(&self) -> &'static str {
        match self {
            Self::Paid | Self::Free => "good",
            Self::Due => "waiting",
            Self::Skipped => "warn",
            Self::Unpaid => "bad",
            Self::Refunded => "quiet",
        }
    }
}

/// Those that the rules still need, oldest first.
pub fn recent_periods(record: &Record) -> Vec<Period> {
    let mut periods: Vec<_> = record.workings.periods().listed().map(|it| it.period).collect();
    periods.sort_by_key(|period| period.first_day);
    periods
}

/// `29.90 PEN on 1 Mar 2027`. `None` if no charge is planned.
pub fn next_charge(record: &Record, zone: &TimeZone) -> Option<String> {
    let schedule = record.subscription.schedule.as_ref()?;
    // A period that was announced or has begun keeps its price.
    let mut due = recent_periods(record).into_iter().filter(|it| it.status == PeriodStatus::Due);
    let kept = due.nth(schedule.awaiting_payment.into()).and_then(|period| period.amount);
    let change = schedule.change.filter(|change| Some(change.from) <= schedule.next_period_on);
    let amount = kept.or(change.map(|change| change.amount)).unwrap_or(schedule.amount);
    Some(format!(
        "{} on {}",
        money(amount, Some(schedule.currency)),
        schedule.next_charge_at?.day_in(zone)
    ))
}
