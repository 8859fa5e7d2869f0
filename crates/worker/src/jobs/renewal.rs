//! One renewal: the look-ups that must come before it, and its charge.
//!
//! The charge is an ordinary one, in a transaction that checks again that the renewal is due. So
//! if two workers run the same task, there is still only one charge.

use std::sync::Arc;
use std::time::Duration;

use subgate_domain::{
    Actor, Backoff, ChargeKey, ChargeLookup, Charging, FailedBy, Failure, PaymentOrigin,
    PaymentReport, PaymentStatus, ProviderId, Record, Renewal, RenewalKey, StallCause, after,
};
use subgate_providers::Account;
use subgate_store::{Keys, LeasedTask, StoreError};

use super::calls::TaskRunner;
use crate::ChargeError;
use crate::driver::Request;
use crate::operations::charge::{ChargeInput, Checked, DebitCall};
use crate::write::Transaction;

const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_mins(15) };
/// A period that keeps being refused has an attempt each day. Only this many of those count.
const MAX_DAILY_ATTEMPTS: u32 = 31;

/// A renewal that was due when its subscription was read.
pub(super) struct DueRenewal {
    renewal: Renewal,
    key: ChargeKey,
    /// `None` if the subscription has lost its provider id, for which the charge is refused.
    number: Option<ProviderId>,
    /// The order numbers of the earlier attempts at its days, newest first.
    earlier: Vec<ProviderId>,
    /// The attempts that the database may have lost, from the due one on, with their numbers.
    lost: Vec<(RenewalKey, ProviderId)>,
    /// The database was restored, so the charge must wait until those have been looked up.
    is_restored: bool,
}

/// What the provider said before a renewal.
struct Findings {
    earlier: Vec<(ProviderId, Result<ChargeLookup, Failure>)>,
    /// The lost attempt that the provider has.
    lost: Option<Result<(RenewalKey, PaymentReport), Failure>>,
}

impl TaskRunner {
    pub(super) fn due_renewal(&self, record: &Record, charging: &Charging) -> Option<DueRenewal> {
        let (Self { worker, account }, Record { subscription, workings }) = (self, record);
        let (rules, now) = (worker.rulebook().schedules_of(account.name()), worker.now());
        let schedule = workings.schedule.as_ref()?;
        let renewal = schedule.due(rules, now)?;
        let due = renewal.key;
        let charge_key = |key: RenewalKey| {
            ChargeKey::new(subscription.id, PaymentOrigin::Schedule, &key.to_string())
        };
        let number = |key| Some(charge_key(key).order_number(subscription.provider_id.as_ref()?));
        let later = (due.attempt..).map(|attempt| RenewalKey { attempt, ..due });
        let began_by = |time: Option<_>| time.is_some_and(|it| due.first_day <= rules.date_at(it));
        let is_restored = began_by(charging.restored_at);
        // A restore loses the charges made after the backup: every retry, one that a person asked
        // for, and one for each day on which the period was refused.
        let days = (rules.date_at(now) - due.first_day).get_days().unsigned_abs();
        let lost = match is_restored {
            _ if !account.rules().looks_up_payments => 0,
            true => rules.retry_after.len() + 2 + days.min(MAX_DAILY_ATTEMPTS) as usize,
            false => usize::from(began_by(charging.resumed_at)),
        };
        let earlier =
            schedule.earlier_attempts(rules).into_iter().take(MAX_DAILY_ATTEMPTS as usize);
        Some(DueRenewal {
            key: charge_key(due),
            number: number(due),
            earlier: earlier.filter_map(number).collect(),
            lost: later.take(lost).filter_map(|key| Some((key, number(key)?))).collect(),
            is_restored,
            renewal,
        })
    }

    pub(super) async fn renew(&self, task: &LeasedTask, due: DueRenewal) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        // Without a permit, the task falls due again when its lease ends.
        let Ok(permit) = worker.acquire_call_permit(account).await else { return Ok(()) };
        let earlier = self.look_up_earlier(&due).await?;
        let findings = Findings { earlier, lost: self.find_lost(&due).await.transpose() };
        // A charge that began now might be cut short, and be left `unknown`.
        if worker.stopping().is_cancelled() {
            return Ok(());
        }
        let renew = Renew { account: Arc::clone(account), task: task.clone(), due, findings };
        if let Err(Some(cause)) = worker.call_for_task(account, renew, Some(permit)).await? {
            tracing::warn!(work = ?task.work, %cause, "a renewal is put off");
        }
        Ok(())
    }

    /// Even a declined attempt may have been paid since, with a webhook that never came.
    async fn look_up_earlier(
        &self,
        due: &DueRenewal,
    ) -> Result<Vec<(ProviderId, Result<ChargeLookup, Failure>)>, StoreError> {
        let (Self { worker, account }, mut answers) = (self, Vec::new());
        if due.earlier.is_empty() || !account.rules().looks_up_payments {
            return Ok(answers);
        }
        let numbers: Vec<_> = due.earlier.iter().collect();
        let payments = worker.store().read().await?.payments_named(&numbers).await?;
        let mut failure: Option<Failure> = None;
        for payment in payments.into_iter().filter(|it| it.failed_by() != Some(FailedBy::Refusal)) {
            let asked_at = worker.now();
            // After one failure, the rest would only use up the task's lease.
            let report = match &failure {
                Some(failure) if !payment.may_have_been_paid() => Err(failure.clone()),
                _ => account.look_up_charge(&payment.provider_id).await,
            };
            failure = report.as_ref().err().cloned().or(failure);
            answers.push((
                payment.provider_id,
                report.map(|it| ChargeLookup { asked_at, report: it }),
            ));
        }
        Ok(answers)
    }

    /// The first attempt that the provider has as paid or open, or else the due one if it failed.
    async fn find_lost(
        &self,
        due: &DueRenewal,
    ) -> Result<Option<(RenewalKey, PaymentReport)>, Failure> {
        let mut declined = None;
        for (key, number) in &due.lost {
            match self.account.look_up_charge(number).await? {
                Some(report) if report.status != PaymentStatus::Failed => {
                    return Ok(Some((*key, report)));
                }
                Some(report) if *key == due.renewal.key => declined = Some((*key, report)),
                _ => {}
            }
        }
        Ok(declined)
    }
}

/// Records the renewal's charge, if it is still due.
struct Renew {
    account: Arc<Account>,
    task: LeasedTask,
    due: DueRenewal,
    findings: Findings,
}

impl Request for Renew {
    type Call = DebitCall;
    /// Why it is put off, if it is still due.
    type NoCall = Option<StallCause>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.charge(&self.due.key);
        keys.payments.extend(self.due.number.iter().chain(&self.due.earlier));
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<DebitCall, Option<StallCause>> {
        let (id, name) = (self.due.key.subscription, self.account.name());
        tx.book.get(id).ok_or(None)?;
        for (number, answer) in &self.findings.earlier {
            answer.iter().for_each(|lookup| tx.book.charge_looked_up(name, number, lookup));
        }
        if tx.book.due_renewal(id).as_ref() != Some(&self.due.renewal) {
            tx.book.advance_schedule(id);
            return Err(None);
        }
        if !tx.book.allows_renewal(name) {
            tx.rows.tasks.postpone(&self.task, tx.book.now());
            return Err(None);
        }
        self.begin(tx).map_err(|cause| self.put_off(cause, tx))?.ok_or(None)
    }
}

impl Renew {
    /// `None` if the provider has the charge already.
    fn begin(&self, tx: &mut Transaction<'_>) -> Result<Option<DebitCall>, StallCause> {
        let (DueRenewal { renewal, key, .. }, id) = (&self.due, self.due.key.subscription);
        let found = match &self.findings.lost {
            Some(Err(failure)) if self.due.is_restored && !tx.book.waives_look_ups(id) => {
                return Err(StallCause::LookUp(failure.to_string()));
            }
            Some(Ok((later, _))) if *later != renewal.key => {
                tx.book.skip_to_attempt(id, *later);
                return Ok(None);
            }
            Some(Ok((_, report))) => Some(report),
            _ => None,
        };
        let doubt = self.due.earlier.iter().find_map(|number| {
            let answer = self.findings.earlier.iter().find(|(asked, _)| asked == number);
            tx.book.doubt_about_attempt(id, number, answer.map(|(_, answer)| answer))
        });
        doubt.map_or(Ok(()), Err)?;
        let input = ChargeInput {
            key: key.clone(),
            origin: PaymentOrigin::Schedule,
            actor: Actor::System,
            body: renewal.body.clone(),
            fingerprint: None,
            key_faults: Vec::new(),
        };
        match tx.check_request(&self.account, &input) {
            Ok(Checked::New(new)) => {
                Ok(tx.book.begin_renewal(*new, found).map(|call| DebitCall::new(call, tx)))
            }
            Ok(Checked::Repeat(payment)) => {
                tx.book.adopt_renewal(id, renewal.key, *payment);
                Ok(None)
            }
            Err(ChargeError::Invalid(faults)) => {
                let faults: Vec<_> = faults.iter().map(ToString::to_string).collect();
                Err(StallCause::NotAllowed(faults.join("; ")))
            }
            Err(refusal) => Err(StallCause::NotAllowed(refusal.to_string())),
        }
    }

    fn put_off(&self, cause: StallCause, tx: &mut Transaction<'_>) -> Option<StallCause> {
        let Findings { earlier, lost } = &self.findings;
        let failures = earlier.iter().filter_map(|(_, answer)| answer.as_ref().err());
        let failures = failures.chain(lost.iter().filter_map(|found| found.as_ref().err()));
        let asked = failures.filter_map(|failure| failure.retry_after).max();
        let retry_at = after(tx.book.now(), BACKOFF.wait_at_least(self.task.failures, asked));
        tx.rows.tasks.fail(&self.task, &cause.to_string(), Some(retry_at));
        tx.book.renewal_stalled(self.due.key.subscription, cause.clone());
        Some(cause)
    }
}
