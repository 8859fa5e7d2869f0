//! Whether a customer may use the service.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schedule::add_days;
use crate::{Record, Rules, ScheduleRules, ScheduleStatus, Status, after};

/// Allow the customer while `granted` is true, and `until` is null or in the future.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Access {
    pub granted: bool,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub until: Option<Timestamp>,
}

impl Access {
    const NOT_GRANTED: Self = Self { granted: false, until: None };
    const OPEN_ENDED: Self = Self { granted: true, until: None };

    pub fn allows_at(self, time: Timestamp) -> bool {
        self.granted && self.until.is_none_or(|until| time < until)
    }

    fn until(time: Option<Timestamp>) -> Self {
        Self { granted: time.is_some(), until: time }
    }

    /// The access that follows from the record as it is at `now`. It never changes by time alone.
    pub(crate) fn of(
        record: &Record,
        rules: &Rules,
        calendar: &ScheduleRules,
        now: Timestamp,
    ) -> Option<Self> {
        let Record { subscription, workings } = record;
        let uncovered_from = workings.periods().covered_through().map(|day| add_days(day, 1));
        let covered_until = uncovered_from.map(|day| calendar.start_of(day));
        // Access that has run out already keeps its time.
        let lost_at = subscription.access.and_then(|it| it.until).map_or(now, |it| it.min(now));
        if let Some(state) = &workings.schedule {
            return Some(match state.status() {
                ScheduleStatus::Unpaid => Self::until(covered_until.map(|end| end.max(lost_at))),
                _ if covered_until.is_some() && state.renews() => Self::OPEN_ENDED,
                _ => Self::until(covered_until),
            });
        }
        if subscription.status < Status::Active {
            return Some(Self::NOT_GRANTED);
        }
        if !rules.provider_charges(record) {
            let expects_periods =
                workings.planned_schedule.is_some() || workings.predecessor.is_some();
            return (expects_periods || !workings.periods().is_empty())
                .then(|| Self::until(covered_until));
        }
        if subscription.status.is_ended() {
            let had_access = subscription.access.is_none_or(|access| access.granted);
            return Some(Self::until(covered_until.or(had_access.then_some(lost_at))));
        }
        let is_last = subscription.cancel_on.is_some_and(|day| Some(day) <= uncovered_from);
        let grace_ends = workings.declined_at.map(|time| after(time, rules.access_grace));
        let until = covered_until.filter(|_| is_last).or(grace_ends);
        Some(Self { granted: true, until })
    }
}
