//! Deadlines, and the times of polls.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use jiff::Timestamp;

use super::Book;
use super::attention::AttentionReason;
use crate::{
    ActionKind, Actor, AttentionCode, Failure, FailureKind, Status, SubscriptionId, Work, after,
    elapsed,
};

const LONGEST_PENDING_POLL: Duration = Duration::from_hours(1);

impl Book<'_> {
    /// Runs the subscription's deadline task: ends each of its waits that has run out.
    pub fn meet_deadline(&mut self, id: SubscriptionId) {
        let (now, work) = (self.now, Work::Deadline { subscription: id });
        if let Some(ends_at) = self.resend_deadline(id) {
            return self.schedule(&self.account(id), work, Some(ends_at));
        }
        let passed = |time: Option<Timestamp>| time.is_some_and(|time| time <= now);
        let call_ends_at = self.record(id).workings.call_ends_at;
        if call_ends_at.is_some_and(|ends_at| self.has_passed(ends_at)) {
            let lost = Failure::new(
                FailureKind::Unknown,
                "subgate stopped before it had recorded an answer",
            );
            if self.record(id).status() == Status::Creating {
                self.create_failed(id, &lost);
            } else {
                self.cancel_answered(id, call_ends_at, Err(&lost));
            }
        }
        if passed(self.record(id).abandon_at(self.rules(id))) {
            if self.record(id).status() == Status::Pending && self.rules(id).polls() {
                let cause = "it did not answer before the time to wait ran out".to_owned();
                self.add_attention(id, &AttentionReason::LookupFailed { cause });
            }
            self.abandon(id);
        } else if passed(self.record(id).resend().map(|resend| resend.until)) {
            self.log(
                id,
                ActionKind::Deadline,
                Actor::System,
                "No resend succeeded, so they were stopped.",
            );
            self.stop_resending(id);
            self.raise_attention(id, &AttentionReason::CreateUnanswered);
        }
        // The task is used up even if nothing was due, as after a change of settings.
        self.schedule(&self.account(id), work, self.next_deadline(self.record(id)));
    }

    /// Ends a round of polling. `asked_at` is when the provider was asked, if it answered.
    pub fn polled(&mut self, id: SubscriptionId, asked_at: Option<Timestamp>) {
        let lapses_at = self.record(id).workings.lapses_at;
        if lapses_at.zip(asked_at).is_some_and(|(lapses_at, asked_at)| lapses_at <= asked_at) {
            self.abandon(id);
        }
        self.schedule_poll(id);
    }

    /// Flags a subscription whose look-ups have failed too often for a temporary fault.
    pub fn give_up_polling(&mut self, id: SubscriptionId, failure: &Failure) {
        self.raise_attention(id, &AttentionReason::LookupFailed { cause: failure.to_string() });
        self.schedule_poll(id);
    }

    fn abandon(&mut self, id: SubscriptionId) {
        self.log(
            id,
            ActionKind::Deadline,
            Actor::System,
            "subgate stopped waiting, because its time ran out.",
        );
        if self.record(id).resend().is_some() {
            self.add_attention(id, &AttentionReason::CreateUnanswered);
        }
        self.advance_status(id, Status::Abandoned, |_| {});
    }

    /// Polls are scheduled even while they are switched off, so that switching them on works.
    pub(super) fn schedule_poll(&mut self, id: SubscriptionId) {
        let (record, rules) = (self.record(id), self.rules(id));
        if !rules.looks_up {
            return;
        }
        // Waiting for as long as it has existed doubles the interval without a counter.
        let age = elapsed(record.subscription.created_at, self.now);
        let soon = after(self.now, age.min(LONGEST_PENDING_POLL).max(rules.poll_pending));
        let last = record.workings.lapses_at.filter(|_| rules.polls());
        let poll = Work::Poll { subscription: id };
        let (work, due_at) = match record.status() {
            _ if record.subscription.provider_id.is_none() => (poll, None),
            Status::Pending => (poll, Some(last.map_or(soon, |last| last.min(soon)))),
            // Its last poll has not succeeded yet.
            Status::Abandoned if self.has_attention(id, AttentionCode::LookupFailed) => {
                (poll, Some(soon))
            }
            // A trigger does not end the polling of what is still live at the provider.
            _ if matches!(record.real_status(), Status::Pending | Status::Active) => (
                Work::Review { subscription: id },
                Some(next_slot(id, rules.poll_active, self.now)),
            ),
            _ => (poll, None),
        };
        self.schedule(&self.account(id), work, due_at);
    }
}

/// Each subscription has its own moment in the period, so that a day's polls are spread evenly.
fn next_slot(id: SubscriptionId, period: Duration, now: Timestamp) -> Timestamp {
    let mut hasher = DefaultHasher::new();
    id.hash(&mut hasher);
    let period_ms = u64::try_from(period.as_millis()).unwrap_or(u64::MAX).max(1);
    let phase_ms = (now.as_millisecond().unsigned_abs() + hasher.finish() % period_ms) % period_ms;
    after(now, Duration::from_millis(period_ms - phase_ms))
}
