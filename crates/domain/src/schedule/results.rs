//! What the result of a renewal does to its period and its schedule.

use std::time::Duration;

use jiff::Timestamp;

use super::calendar::add_days;
use super::periods::Entry;
use super::rules::Due;
use super::{PeriodStatus, RenewalKey, ScheduleRules, ScheduleState, ScheduleStatus};
use crate::{PaymentId, Retry, after};

const FIRST_UNSENT_WAIT: Duration = Duration::from_secs(2);
const LONGEST_UNSENT_WAIT: Duration = Duration::from_mins(15);

impl ScheduleState {
    /// Records a payment that succeeded, however late. True if its days were covered already.
    pub(crate) fn paid(&mut self, key: RenewalKey, payment: PaymentId) -> bool {
        self.stop_awaiting(key);
        let Some(index) = self.periods.of_key(key) else { return false };
        if self.periods.entries[index + 1..].iter().all(|later| later.attempt == 0) {
            self.clear_decline();
        }
        self.periods.pay(index, payment)
    }

    /// The charge never reached the provider. That is no decline, and its key is used again.
    pub(crate) fn unsent(&mut self, key: RenewalKey, now: Timestamp) {
        let Some(index) = self.stop_awaiting(key) else { return };
        let Entry { attempt, payment, status, collection, .. } = &mut self.periods.entries[index];
        let wait = (FIRST_UNSENT_WAIT * (1 << collection.unsent.min(16))).min(LONGEST_UNSENT_WAIT);
        collection.unsent += 1;
        collection.due = collection.due.map(|due| Due { at: after(now, wait), ..due });
        *attempt -= 1;
        payment.take_if(|_| *status == PeriodStatus::Due);
    }

    /// The charge that began at `began_at` failed, and the customer did not decline it. The period
    /// is tried again on the next day. Only its first such failure is followed after `first_wait`.
    pub(crate) fn refused(
        &mut self,
        key: RenewalKey,
        began_at: Timestamp,
        first_wait: Option<Duration>,
        rules: &ScheduleRules,
        now: Timestamp,
    ) {
        let Some(index) = self.stop_awaiting(key) else { return };
        let (today, entry) = (rules.date_at(now), &self.periods.entries[index]);
        let is_last_chance =
            !self.may_charge_on(entry, add_days(today, 1)) && rules.date_at(began_at) < today;
        let daily = rules.due_on(add_days(today, i64::from(!is_last_chance)), self.time_of_day);
        let collection = &mut self.periods.entries[index].collection;
        (collection.unsent, collection.refusals) = (0, collection.refusals + 1);
        let first_wait = first_wait.filter(|_| collection.refusals == 1);
        let next = first_wait.map_or(daily, |wait| rules.due_at(after(now, wait)));
        collection.due = collection.displaced.take().or(Some(next));
    }

    pub(crate) fn declined(
        &mut self,
        key: RenewalKey,
        retry: Retry,
        rules: &ScheduleRules,
        now: Timestamp,
    ) {
        let Some(index) = self.stop_awaiting(key) else { return };
        // If another payment has covered its days meanwhile, the customer owes nothing.
        if self.periods.covers_attempt(key) {
            return;
        }
        let entry = &mut self.periods.entries[index];
        let collection = &mut entry.collection;
        collection.first_declined_at.get_or_insert(now);
        (collection.unsent, collection.by_hand) = (0, false);
        collection.declines += 1;
        let planned = collection.displaced.take();
        let planned = planned.filter(|_| collection.declines > 1 && retry != Retry::Never);
        match (self.standing, planned) {
            _ if entry.status != PeriodStatus::Due => {}
            (ScheduleStatus::Ended, _) => {}
            (ScheduleStatus::Unpaid, _) => entry.status = PeriodStatus::Unpaid,
            (_, Some(due)) => {
                let at = if now < due.at { due.at } else { after(now, rules.shortest_retry_gap()) };
                collection.due = Some(Due { at, ..due });
            }
            _ => self.plan_after_decline(index, retry, rules, now),
        }
    }

    /// Takes the cause of the latest decline, which can come after the decline itself.
    pub(crate) fn record_decline_cause(
        &mut self,
        key: RenewalKey,
        retry: Retry,
        rules: &ScheduleRules,
    ) {
        let Some(index) = self.periods.of_key(key).filter(|_| retry != Retry::Unknown) else {
            return;
        };
        let Entry { attempt, collection, .. } = &mut self.periods.entries[index];
        let is_latest = *attempt == key.attempt && !collection.awaited;
        if let Some(declined_at) = collection.unexplained_at.filter(|_| is_latest) {
            collection.unexplained_declines -= 1;
            self.plan_after_decline(index, retry, rules, declined_at);
        }
    }

    fn plan_after_decline(
        &mut self,
        index: usize,
        retry: Retry,
        rules: &ScheduleRules,
        declined_at: Timestamp,
    ) {
        let collection = &mut self.periods.entries[index].collection;
        collection.unexplained_at = (retry == Retry::Unknown).then_some(declined_at);
        collection.unexplained_declines += u32::from(retry == Retry::Unknown);
        let may_retry = match retry {
            Retry::Later => true,
            Retry::Never => false,
            Retry::Unknown => collection.unexplained_declines == 1,
        };
        let gap =
            if collection.declines == 1 { Duration::ZERO } else { rules.shortest_retry_gap() };
        let first_declined_at = collection.first_declined_at.unwrap_or(declined_at);
        let mut retries = rules.retries(first_declined_at, self.time_of_day);
        let next = retries.find(|due| due.at >= after(declined_at, gap));
        let next = next
            .filter(|due| may_retry && self.may_charge_on(&self.periods.entries[index], due.on));
        let entry = &mut self.periods.entries[index];
        entry.collection.due = next;
        (entry.status, self.standing) = match next {
            Some(_) => (PeriodStatus::Due, ScheduleStatus::PastDue),
            None => (PeriodStatus::Unpaid, ScheduleStatus::Unpaid),
        };
    }

    /// The index of the attempt's period, if the attempt had not settled yet.
    fn stop_awaiting(&mut self, key: RenewalKey) -> Option<usize> {
        let index = self.periods.of_key(key)?;
        let Entry { attempt, collection, .. } = &mut self.periods.entries[index];
        (*attempt == key.attempt && std::mem::take(&mut collection.awaited)).then_some(index)
    }

    /// The customer is no longer `past_due` or `unpaid`.
    pub(super) fn clear_decline(&mut self) {
        if !self.has_ended() {
            self.standing = ScheduleStatus::Active;
        }
        self.ignore_late_causes();
    }

    /// A person's choice stands, whatever the provider later says about an earlier decline.
    pub(super) fn ignore_late_causes(&mut self) {
        self.periods.entries.iter_mut().for_each(|entry| entry.collection.unexplained_at = None);
    }
}
