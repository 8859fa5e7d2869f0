//! Our creates: taking the hold before the call, and settling after it.

use std::time::Duration;

use super::attention::AttentionReason;
use super::{Book, ReplaceRefusal};
use crate::{
    ActionKind, Actor, Answer, Attempt, AttentionCode, Created, Failure, FailureKind, Order,
    ProviderId, Record, Resend, ScheduleTerms, Stamp, Status, Subscription, SubscriptionId, Work,
    Workings, after,
};

const FIRST_RESEND: Duration = Duration::from_secs(1);
const RESEND_WINDOW: Duration = Duration::from_mins(10);
const ADOPTION_WINDOW: Duration = Duration::from_hours(24);

/// A request that has passed every check.
#[derive(Debug)]
pub struct NewCreate {
    /// The new subscription, with only the fields that the merchant sent.
    pub subscription: Subscription,
    pub order: Order,
    /// Starts when the subscription turns active.
    pub schedule: Option<ScheduleTerms>,
    pub idempotency_key: Option<String>,
    pub fingerprint: String,
    pub actor: Actor,
}

/// Why a create is not sent, with the subscription that blocks it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CreateConflict {
    /// The same key and body: the caller gets the first one's answer.
    Repeat(SubscriptionId),
    KeyReused,
    NumberHeld(SubscriptionId),
    /// A cancel that names the number is in flight.
    Cancelling,
    ReferenceTaken(SubscriptionId),
    /// The account allows a number only one active subscription.
    AlreadyActive(SubscriptionId),
    CannotReplace(ReplaceRefusal),
}

impl Book<'_> {
    /// Records the request and takes the hold. The call may go out once this is committed.
    /// With `one_active_per_number`, the number's active subscriptions must be loaded.
    pub fn begin_create(&mut self, create: &NewCreate) -> Result<(), CreateConflict> {
        if let Some(conflict) = self.conflict(create) {
            return Err(conflict);
        }
        let NewCreate { subscription, order, .. } = create;
        let rules = self.rulebook.of(&subscription.account);
        let resend = || Resend {
            body: order.body.clone(),
            until: after(self.now, RESEND_WINDOW),
            call_ends_at: None,
        };
        let attempt = Attempt {
            idempotency_key: create.idempotency_key.clone(),
            fingerprint: create.idempotency_key.is_some().then(|| create.fingerprint.clone()),
            claims_reference: rules.unique_reference,
            ttl: order.ttl.unwrap_or(rules.pending_ttl),
            resend: rules.resends.then(resend),
            ..Attempt::default()
        };
        let stamp = |name: &String| (name.clone(), Stamp(None, Status::Creating));
        let workings = Workings {
            fiscal_cart: order.fiscal_cart.clone(),
            stamps: order.details.keys().map(stamp).collect(),
            holds: subscription.customer.phone.is_some(),
            call_ends_at: Some(self.new_deadline(rules)),
            attempt: Some(Box::new(attempt)),
            planned_schedule: create.schedule.clone().map(Box::new),
            predecessor: subscription.replaces,
            ..Workings::of_order(order)
        };
        let subscription = Subscription { details: order.details.clone(), ..subscription.clone() };
        self.log(
            subscription.id,
            ActionKind::Create,
            create.actor,
            "The provider was asked to create it.",
        );
        self.add(Record { subscription, workings });
        Ok(())
    }

    pub fn conflict(&self, create: &NewCreate) -> Option<CreateConflict> {
        let Subscription { account, customer, reference, replaces, .. } = &create.subscription;
        let same_key = create.idempotency_key.as_ref().and_then(|key| self.with_key(account, key));
        if let Some((first, attempt)) = same_key.and_then(|first| Some((first, first.attempt()?))) {
            return Some(match &attempt.fingerprint {
                Some(fingerprint) if *fingerprint != create.fingerprint => {
                    CreateConflict::KeyReused
                }
                _ => CreateConflict::Repeat(first.subscription.id),
            });
        }
        let held = || match self.holder(account, customer.phone.as_ref()?)? {
            holder if self.record(holder).status().is_open() => {
                Some(CreateConflict::NumberHeld(holder))
            }
            _ => Some(CreateConflict::Cancelling),
        };
        let taken = || {
            let claims = self.rulebook.of(account).unique_reference;
            let reference = reference.as_deref().filter(|_| claims)?;
            self.with_reference(account, reference).map(CreateConflict::ReferenceTaken)
        };
        let active = || {
            let only_one = self.rulebook.of(account).one_active_per_number;
            let others = self.with_number(account, customer.phone.as_ref().filter(|_| only_one)?);
            let active =
                others.filter(|it| it.may_be_active() && Some(it.subscription.id) != *replaces);
            active.map(|other| other.subscription.id).max().map(CreateConflict::AlreadyActive)
        };
        let refusal = self.check_replacement(&create.subscription).err();
        refusal.map(CreateConflict::CannotReplace).or_else(held).or_else(active).or_else(taken)
    }

    /// Records that the provider accepted the create, on the first attempt or a later one.
    pub fn create_succeeded(&mut self, id: SubscriptionId, created: &Created) {
        let Created { report, action_url, expires_at } = created;
        let summary = format!(
            "The provider created it as {}, with id {}.",
            report.status, report.provider_id
        );
        self.log(id, ActionKind::Reply, Actor::System, summary);
        if self
            .record(id)
            .subscription
            .provider_id
            .as_ref()
            .is_some_and(|ours| *ours != report.provider_id)
        {
            // The reply came so late that another subscription's notice had adopted this create.
            self.apply_reply(id, report);
            return;
        }
        self.answer(id, Answer::Created);
        self.identify(id, &report.provider_id);
        if self.record(id).status().is_open() {
            self.start_ttl(id);
            let record = self.edit(id);
            record.workings.lapses_at = record.workings.lapses_at.max(*expires_at);
            record.subscription.action_url.clone_from(action_url);
        }
        self.apply_report(id, report);
    }

    /// Records that the first attempt failed.
    pub fn create_failed(&mut self, id: SubscriptionId, failure: &Failure) {
        self.log(id, ActionKind::Reply, Actor::System, failure.sentence("The create"));
        // A definite refusal counts even after the deadline, unless a resend may have been sent
        // since.
        let late_no = failure.kind != FailureKind::Unknown && !self.rules(id).resends;
        match self.record(id).status() {
            Status::Creating => {}
            Status::Unknown if late_no => {
                self.attempt(id).adoptable_until = None;
                self.clear_attention(id, AttentionCode::OutcomeUnknown);
            }
            _ => return,
        }
        self.answer(id, Answer::Failed(failure.kind));
        let status = match failure.kind {
            FailureKind::Unknown => {
                self.schedule_recovery(id, failure.retry_after);
                Status::Unknown
            }
            FailureKind::Rejected => Status::Failed,
            FailureKind::NotSent | FailureKind::Misconfigured => {
                // The provider never got it, so the same request may be tried again.
                let attempt = self.attempt(id);
                attempt.idempotency_key = None;
                attempt.claims_reference = false;
                Status::Failed
            }
        };
        self.advance_status(id, status, |subscription| {
            subscription.error = Some(failure.error.clone())
        });
    }

    /// Records that an `unknown` create goes out again, and returns its body. `None` if it may not.
    pub fn begin_resend(&mut self, id: SubscriptionId) -> Option<String> {
        self.get(id)?.resend().filter(|resend| self.now < resend.until)?;
        let ends_at = self.new_deadline(self.rules(id));
        let resend = self.attempt(id).resend.as_mut()?;
        resend.call_ends_at = Some(ends_at);
        Some(resend.body.clone())
    }

    /// A resend that fails says nothing about the first attempt.
    pub fn resend_failed(&mut self, id: SubscriptionId) {
        self.attempt(id).resend.iter_mut().for_each(|resend| resend.call_ends_at = None);
    }

    /// Arranges the ways in which an `unknown` create can still be settled.
    fn schedule_recovery(&mut self, id: SubscriptionId, retry_after: Option<Duration>) {
        self.start_ttl(id);
        if self.rules(id).adopts {
            self.attempt(id).adoptable_until = Some(after(self.now, ADOPTION_WINDOW));
        }
        if self.record(id).resend().is_some() {
            let due_at = after(self.now, retry_after.unwrap_or_default().max(FIRST_RESEND));
            self.schedule(&self.account(id), Work::Resend { subscription: id }, Some(due_at));
        } else {
            self.add_attention(id, &AttentionReason::CreateUnanswered);
        }
    }

    /// Gives a create its provider id, taking it from any subscription that had it.
    pub(super) fn identify(&mut self, id: SubscriptionId, provider_id: &ProviderId) {
        self.stop_resending(id);
        self.attempt(id).adoptable_until = None;
        self.clear_attention(id, AttentionCode::OutcomeUnknown);
        self.edit(id).subscription.provider_id = Some(provider_id.clone());
        let older = self.by_provider_id.insert((self.account(id), provider_id.clone()), id);
        if let Some(older) = older.filter(|older| *older != id) {
            self.edit(older).subscription.provider_id = None;
            self.raise_attention(
                older,
                &AttentionReason::IdLost { provider_id: provider_id.clone(), to: id },
            );
            let reason = AttentionReason::IdTaken { from: older };
            if self.record(id).status() < Status::Pending {
                self.add_attention(id, &reason);
            } else {
                self.raise_attention(id, &reason);
            }
        }
    }

    pub(super) fn stop_resending(&mut self, id: SubscriptionId) {
        if self.record(id).resend().is_some() {
            self.attempt(id).resend = None;
            self.schedule(&self.account(id), Work::Resend { subscription: id }, None);
            self.accounts_to_unpark.insert(self.account(id));
        }
    }

    fn answer(&mut self, id: SubscriptionId, answer: Answer) {
        if self.attempt(id).answer.is_none() {
            self.attempt(id).answer = Some(answer);
            self.edit(id).workings.call_ends_at = None;
            self.accounts_to_unpark.insert(self.account(id));
        }
    }

    fn start_ttl(&mut self, id: SubscriptionId) {
        let lapses_at = after(self.now, self.attempt(id).ttl);
        self.edit(id).workings.lapses_at = Some(lapses_at);
    }

    fn attempt(&mut self, id: SubscriptionId) -> &mut Attempt {
        self.edit(id).workings.attempt.get_or_insert_default()
    }
}
