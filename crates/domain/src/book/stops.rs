//! What keeps charges from starting: a subscription's stop, and an account's pause.

use super::Book;
use crate::{
    AccountName, ActionKind, Actor, Charging, EventType, Pause, PauseReason, Status,
    SubscriptionId, Warning,
};

impl Book<'_> {
    /// Ends subgate's charges of the subscription permanently. `by_provider` says that the provider
    /// makes the charges, which a stop cannot end.
    pub fn stop(&mut self, id: SubscriptionId, actor: Actor, by_provider: bool) {
        if !self.record_stop(id) {
            return;
        }
        if by_provider && !self.record(id).real_status().is_ended() {
            let message = "does not end the charges that the provider makes itself; cancel it";
            self.edit(id).subscription.warnings.push(Warning::new("stopped_at", message));
        }
        self.log(id, ActionKind::Stop, actor, "It was stopped: subgate will not charge it again.");
        self.announce_stop(id);
    }

    /// Runs for a stop and for a cancel. False if it was stopped already.
    pub(super) fn record_stop(&mut self, id: SubscriptionId) -> bool {
        let now = self.now;
        let is_new = self.record(id).subscription.stopped_at.is_none();
        if is_new {
            self.edit(id).subscription.stopped_at = Some(now);
        }
        is_new
    }

    pub(super) fn announce_stop(&mut self, id: SubscriptionId) {
        let status = self.record(id).status();
        // Its first event is still to come, and will carry the stop.
        if status != Status::Creating {
            self.announce(id, EventType::SubscriptionUpdated, status);
        }
    }

    /// Adds the stored rows. They must be loaded before any rule about charges runs.
    pub fn load_charging(&mut self, rows: impl IntoIterator<Item = (AccountName, Charging)>) {
        for (account, charging) in rows {
            self.charging.entry(account).or_insert(charging);
        }
    }

    pub fn charging(&self, account: &AccountName) -> &Charging {
        static UNUSED: std::sync::LazyLock<Charging> = std::sync::LazyLock::new(Charging::default);
        self.charging.get(account).unwrap_or(&UNUSED)
    }

    /// An account that is paused already keeps its first reason.
    pub fn pause_charging(&mut self, account: &AccountName, reason: PauseReason) {
        let since = self.now;
        let charging = self.edit_charging(account);
        let may_be_restored =
            |reason| matches!(reason, PauseReason::Restored | PauseReason::SchedulesIdle);
        if may_be_restored(reason) {
            charging.restored_at = Some(since);
            if !charging.pause.is_some_and(|pause| may_be_restored(pause.reason)) {
                charging.backed_up_at = charging.schedules_ran_at;
            }
        }
        charging.pause.get_or_insert(Pause { reason, since });
    }

    /// Ends a pause, and closes the breaker.
    pub fn resume_charging(&mut self, account: &AccountName) {
        let now = self.now;
        let charging = self.edit_charging(account);
        charging.close_breaker(now);
        if let Some(Pause { reason, .. }) = charging.pause.take() {
            charging.released_at = Some(now);
            if reason != PauseReason::Requested {
                charging.resumed_at = Some(now);
            }
            // It is in the future if a wrong clock caused the pause.
            charging.restored_at = charging.restored_at.map(|time| time.min(now));
        }
    }

    pub(super) fn edit_charging(&mut self, account: &AccountName) -> &mut Charging {
        self.changed_charging.insert(account.clone());
        self.charging.entry(account.clone()).or_default()
    }
}
