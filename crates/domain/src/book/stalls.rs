//! Renewals that are due and not made. One that stays so gets `renewal_blocked`.

use super::Book;
use super::attention::AttentionReason;
use crate::schedule::Owed;
use crate::{AttentionCode, Record, Stall, StallCause, SubscriptionId};

impl Book<'_> {
    /// Records why the due renewal was not made this time.
    pub fn renewal_stalled(&mut self, id: SubscriptionId, cause: StallCause) {
        self.track_stall(id, self.owed(id));
        self.set_stall_cause(id, cause);
        self.block_if_overdue(id);
    }

    pub(super) fn set_stall_cause(&mut self, id: SubscriptionId, cause: StallCause) {
        let Some(stall) = &mut self.edit(id).workings.stall else { return };
        stall.cause = Some(cause);
        if stall.blocked {
            self.block_renewal(id);
        }
    }

    /// Looks at a schedule whose renewal seems to have been due for too long.
    pub fn review_renewal(&mut self, id: SubscriptionId) {
        self.advance_schedule(id);
        self.block_if_overdue(id);
    }

    /// Whether a person has asked for the due renewal although its look-ups fail.
    pub fn waives_look_ups(&self, id: SubscriptionId) -> bool {
        self.stall_cause(id) == Some(&StallCause::LookUpWaived)
    }

    pub(super) fn stall_cause(&self, id: SubscriptionId) -> Option<&StallCause> {
        self.record(id).workings.stall.as_ref()?.cause.as_ref()
    }

    pub(super) fn owed(&self, id: SubscriptionId) -> Option<Owed> {
        self.record(id).workings.schedule.as_ref()?.owed(self.schedule_rules(id))
    }

    /// Starts, keeps or ends the stall after a change of the schedule, which owed `before`.
    pub(super) fn track_stall(&mut self, id: SubscriptionId, before: Option<Owed>) {
        let (rules, now, after) = (self.schedule_rules(id), self.now, self.owed(id));
        let Record { subscription, workings } = self.edit(id);
        let Some(state) = &workings.schedule else { return };
        let same = before.filter(|before| after.is_some_and(|after| after.stage == before.stage));
        let known = workings.stall.take().filter(|_| same.is_some());
        let since = same.or(after).map(|owed| owed.due_at).filter(|due_at| *due_at <= now);
        let new = |since| Box::new(Stall { since, cause: None, blocked: false });
        workings.stall = known.or_else(|| since.map(new));
        workings.too_late_at = state.too_late_at(rules);
        if let Some(stall) = workings.stall.as_mut().filter(|_| state.is_awaiting()) {
            stall.cause.get_or_insert(StallCause::Unsettled(None));
        }
        if workings.stall.as_ref().is_none_or(|stall| !stall.blocked) {
            subscription.attention.retain(|entry| entry.code != AttentionCode::RenewalBlocked);
        }
    }

    /// While the whole account waits, its own entry speaks for its renewals.
    fn block_if_overdue(&mut self, id: SubscriptionId) {
        let Some(stall) = &self.record(id).workings.stall else { return };
        let is_overdue = stall.since <= self.schedule_rules(id).blocked_if_due_by(self.now);
        if is_overdue && !self.charging(&self.account(id)).holds_renewals() {
            self.block_renewal(id);
        }
    }

    pub(super) fn block_renewal(&mut self, id: SubscriptionId) {
        self.track_stall(id, self.owed(id));
        let rules = self.schedule_rules(id);
        let Some(stall) = &mut self.edit(id).workings.stall else { return };
        stall.blocked = true;
        let (due_on, cause) = (rules.date_at(stall.since), stall.cause.clone());
        self.show_schedule(id);
        self.renew_attention(id, &AttentionReason::RenewalBlocked { due_on, cause });
    }
}
