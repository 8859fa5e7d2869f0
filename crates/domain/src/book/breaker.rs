//! How fast an account's renewals start: the idle pause, the rate limit and the circuit breaker.

use std::time::Duration;

use super::Book;
use super::renewals::renewal_of;
use crate::{
    AccountName, ChargeCall, ChargeReply, Failure, FailureKind, PauseReason, after, elapsed,
};

/// A database in which schedules have not run for this long may be a copy or a backup.
const LONGEST_IDLE: Duration = Duration::from_hours(24);
/// No batch of renewals puts the next one off for longer, unless the clock has gone back since.
const LONGEST_PACE_WAIT: Duration = Duration::from_secs(2);
const BATCHES_PER_SECOND: u32 = 10;

impl Book<'_> {
    /// Records that the account's schedules are running. If it has some, and they had not run for
    /// a day, its charging pauses.
    pub fn note_schedules_run(&mut self, account: &AccountName, has_schedules: bool) {
        if has_schedules && self.has_been_idle(account) {
            self.pause_charging(account, PauseReason::SchedulesIdle);
        }
        self.edit_charging(account).schedules_ran_at = Some(self.now);
    }

    fn has_been_idle(&self, account: &AccountName) -> bool {
        let last = self.charging(account).schedules_ran_at;
        last.is_some_and(|last| elapsed(last, self.now) >= LONGEST_IDLE)
    }

    /// Whether a day or more has gone by at once, as it also does when the clock is wrong.
    pub(super) fn doubts_the_date(&self, account: &AccountName) -> bool {
        let pause = self.charging(account).pause.map(|pause| pause.reason);
        pause == Some(PauseReason::SchedulesIdle)
            || (self.rulebook.of(account).charges.is_some() && self.has_been_idle(account))
    }

    /// How many renewals the account may start now.
    pub fn renewal_allowance(&self, account: &AccountName) -> usize {
        let may_start = self.allows_renewal(account) && self.pace_wait(account).is_zero();
        if may_start { self.renewal_batch(account) as usize } else { 0 }
    }

    /// False while the account is paused, or its breaker waits for its next try.
    pub fn allows_renewal(&self, account: &AccountName) -> bool {
        self.charging(account).allows_renewal_at(self.now) == Some(self.now)
    }

    /// How long `max_per_second` puts the account's next renewal off.
    pub fn pace_wait(&self, account: &AccountName) -> Duration {
        let wait = self.charging(account).next_renewal_at.map(|at| elapsed(self.store_now, at));
        wait.filter(|wait| *wait <= LONGEST_PACE_WAIT).unwrap_or_default()
    }

    /// Counts renewals against `max_per_second`, by putting the next ones off.
    pub fn count_renewals(&mut self, account: &AccountName, count: usize) {
        if count > 0 {
            // A batch starts all at once, so the rate leaves room for one more in any second.
            let limit = self.rulebook.schedules_of(account).max_per_second;
            let rate = u64::from(limit + 1 - self.renewal_batch(account));
            let wait = Duration::from_millis((count as u64 * 1000).div_ceil(rate));
            self.edit_charging(account).next_renewal_at = Some(after(self.store_now, wait));
        }
    }

    fn renewal_batch(&self, account: &AccountName) -> u32 {
        (self.rulebook.schedules_of(account).max_per_second / BATCHES_PER_SECOND).max(1)
    }

    /// Opens or closes the breaker by the reply to a renewal's call. A call that a crash left with
    /// no reply says nothing about the provider, and is not counted.
    pub(super) fn count_for_breaker(
        &mut self,
        call: &ChargeCall,
        reply: &Result<ChargeReply, Failure>,
    ) {
        let (account, now) = (&call.account, self.now);
        let Some((id, _)) = self.payment(account, &call.number).and_then(renewal_of) else {
            return;
        };
        match reply {
            Ok(ChargeReply::Report(_)) if self.charging(account).is_failing() => {
                self.edit_charging(account).close_breaker(now);
            }
            // A reservation is not yet a result, and wrong credentials pause the account.
            Ok(_) | Err(Failure { kind: FailureKind::Misconfigured, .. }) => {}
            Err(failure) => {
                let limit = self.rulebook.schedules_of(account).breaker_after;
                self.edit_charging(account).renewal_failed(id, failure.to_string(), limit, now);
            }
        }
    }
}
