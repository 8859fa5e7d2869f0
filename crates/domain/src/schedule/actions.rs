//! What a person does to a schedule, apart from its terms: pause, resume, retry, waive and end.

use jiff::Timestamp;
use jiff::civil::Date;

use super::periods::{Collection, Entry};
use super::refusal::Refusable;
use super::renewals::Notification;
use super::state::PausedBy;
use super::{
    BillingPeriod, PeriodSource, PeriodStatus, Periods, ScheduleRefusal, ScheduleRules,
    ScheduleState, ScheduleStatus,
};

impl ScheduleState {
    pub(crate) fn pause(&mut self, by: PausedBy) -> Refusable {
        self.require_not_ended()?;
        (self.paused_since_import, self.paused_by) = (self.is_unresumed(), Some(by));
        Ok(())
    }

    /// Ends a pause. An `unpaid` schedule that is not paused goes on without the declined period.
    pub(crate) fn resume(&mut self, rules: &ScheduleRules, now: Timestamp) -> Refusable {
        self.require_not_ended()?;
        if self.is_held_by_choice() {
            let today = rules.date_at(now);
            self.list_begun(today);
            while let Some(index) = self.missed(rules, today) {
                self.skip(index, rules, today);
            }
        }
        self.paused_since_import = false;
        if self.paused_by.take().is_some() {
            self.hasten_first_charge(rules, now);
        } else if self.standing == ScheduleStatus::Unpaid {
            self.forgive_unpaid();
        }
        Ok(())
    }

    /// Makes the period that contains today due at once, if it is declined, skipped or overdue. With
    /// `restart`, a new one begins today in its place.
    pub(crate) fn retry(
        &mut self,
        restart: bool,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Refusable {
        let (today, status) = (rules.date_at(now), self.status());
        let is_declined = matches!(status, ScheduleStatus::PastDue | ScheduleStatus::Unpaid);
        let is_covered = Some(today) <= self.periods.covered_through();
        if !is_declined && (status != ScheduleStatus::Active || is_covered) {
            return Err(ScheduleRefusal::NotDeclined(status));
        }
        self.require_settled()?;
        self.list_through(today);
        let mut index = self.current(today).ok_or(match is_declined {
            true => ScheduleRefusal::NoCurrentPeriod,
            false => ScheduleRefusal::NotDeclined(status),
        })?;
        if restart && self.periods.entries[index].days.first_day < today {
            let standing = self.standing;
            self.start_on(today, today);
            self.standing = standing;
            index = self.list_next();
        }
        let entry = &mut self.periods.entries[index];
        let planned = entry.collection.due.filter(|due| entry.is_planned() && now < due.at);
        entry.collection.displaced = entry.collection.displaced.or(planned);
        (entry.status, entry.collection.by_hand) = (PeriodStatus::Due, true);
        entry.collection.due = Some(rules.due_at(now));
        self.ignore_late_causes();
        Ok(())
    }

    /// Makes `count` periods free: the one that is owed, if there is one, and then the next.
    pub(crate) fn waive(
        &mut self,
        count: u32,
        today: Date,
    ) -> Result<Vec<BillingPeriod>, ScheduleRefusal> {
        self.require_not_ended()?;
        self.require_settled()?;
        self.list_through(today);
        if self.is_held_by_choice() {
            self.give_up(|entry| entry.days.last_day < today);
        }
        let mut waived = Vec::new();
        for _ in 0..count {
            let is_next = |entry: &Entry| entry.is_planned() && today < entry.days.first_day;
            let listed =
                self.owed_index(today).or_else(|| self.periods.entries.iter().position(is_next));
            let index = match listed {
                Some(index) => index,
                None if self.is_over_on(self.calendar.first) => break,
                None => self.list_next(),
            };
            let entry = &mut self.periods.entries[index];
            entry.settle(PeriodStatus::Free);
            (entry.source, entry.payment) = (PeriodSource::Waiver, None);
            waived.push(entry.days);
            self.clear_decline();
        }
        Ok(waived)
    }

    /// An awaited payment still counts when it settles.
    pub(crate) fn end(&mut self, today: Date) {
        self.unlist(|entry| today <= entry.days.first_day);
        self.give_up(|_| true);
        self.ignore_late_causes();
        (self.standing, self.paused_by, self.change) = (ScheduleStatus::Ended, None, None);
        self.paused_since_import = false;
        self.charge.erase();
        let kept = self.periods.entries.iter_mut().flat_map(|entry| &mut entry.collection.charge);
        kept.for_each(|charge| charge.erase());
    }

    /// Gives the schedule to the subscription that replaces its own, whose periods are `periods`.
    /// What is owed is charged there at once. After `unpaid` that is a new period from today, since
    /// the customer has had no access.
    pub(crate) fn hand_over(
        &mut self,
        periods: Periods,
        rules: &ScheduleRules,
        now: Timestamp,
    ) -> Self {
        let today = rules.date_at(now);
        self.list_begun(today);
        let mut new = Self { periods, notifications: Vec::new(), ..self.clone() };
        let is_open = |entry: &&mut Entry| entry.is_planned() && today <= entry.days.last_day;
        for entry in self.periods.entries.iter_mut().filter(is_open) {
            let due = (entry.attempt > 0).then(|| rules.due_at(now)).or(entry.collection.due);
            let charge = entry.collection.charge.clone();
            let collection = Collection { charge, due, ..Collection::default() };
            new.periods.add(Entry { attempt: 0, payment: None, collection, ..entry.clone() });
            entry.settle(PeriodStatus::Skipped);
        }
        self.periods.entries.retain(|it| {
            it.attempt > 0 || it.status != PeriodStatus::Skipped || it.days.last_day < today
        });
        new.clear_decline();
        if self.standing == ScheduleStatus::Unpaid && new.periods.covered_through() < Some(today) {
            new.start_on(today, today);
            new.charge_next_now(rules, now);
        }
        new.notifications.clear();
        new
    }

    /// The period that contains today, if the customer owes its money.
    pub(crate) fn owed_period(&self, today: Date) -> Option<BillingPeriod> {
        self.owed_index(today).map(|index| self.periods.entries[index].days)
    }

    fn owed_index(&self, today: Date) -> Option<usize> {
        self.current(today).filter(|index| {
            self.periods.entries[*index].is_planned() || self.standing != ScheduleStatus::Active
        })
    }

    /// The period that contains today, if it is not paid and can still be charged.
    fn current(&self, today: Date) -> Option<usize> {
        let entries = &self.periods.entries;
        let index = entries.iter().rposition(|entry| entry.days.contains(today))?;
        let Entry { days, status, number, .. } = entries[index];
        let is_sold = |it: &Entry| it.is_covered() || it.status == PeriodStatus::Due;
        let is_free = days.last_day < self.calendar.first
            && !entries
                .iter()
                .any(|it| it.number != number && is_sold(it) && it.days.overlaps(days));
        let is_open =
            matches!(status, PeriodStatus::Due | PeriodStatus::Unpaid | PeriodStatus::Skipped);
        (is_open && is_free && !self.is_over_on(today)).then_some(index)
    }

    fn list_through(&mut self, today: Date) {
        self.list_begun(today);
        if self.calendar.first == today && !self.is_over_on(today) {
            self.list_next();
        }
    }

    /// Lets an `unpaid` schedule go on without its declined period.
    pub(super) fn forgive_unpaid(&mut self) {
        self.ignore_late_causes();
        if self.standing == ScheduleStatus::Unpaid {
            self.standing = ScheduleStatus::Active;
            let latest = self.periods.entries.iter().rfind(|entry| entry.attempt > 0);
            let declined = latest.filter(|entry| entry.status == PeriodStatus::Unpaid);
            self.notifications.extend(declined.map(|entry| Notification::GivenUp(entry.days)));
        }
    }

    pub(super) fn require_not_ended(&self) -> Refusable {
        if self.has_ended() { Err(ScheduleRefusal::Ended) } else { Ok(()) }
    }

    fn require_settled(&self) -> Refusable {
        if self.periods.is_awaiting() { Err(ScheduleRefusal::AwaitingPayment) } else { Ok(()) }
    }
}
