//! Asking the provider: polls, and the look-ups that follow a hint.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{
    AccountName, Backoff, DeliveryId, Failure, Outcome, PaymentReport, ProviderId, Report,
    SubscriptionId, Verdict, after, elapsed,
};
use subgate_providers::Account;
use subgate_store::{Keys, LeasedTask, StoreError};

use super::calls::TaskRunner;
use crate::write::{Transaction, WriteOp};

const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_hours(1) };
/// About a quarter of an hour, after which the subscription is flagged and polled as usual.
const MAX_POLL_FAILURES: u32 = 10;
/// About a day and a half, after which the task waits for an operator.
const MAX_LOOKUP_FAILURES: u32 = 60;
const SHORTEST_PARKING: Duration = Duration::from_millis(500);
const LONGEST_PARKING: Duration = Duration::from_secs(30);

/// Records a poll.
struct Polled {
    account: Arc<Account>,
    task: LeasedTask,
    id: SubscriptionId,
    asked_at: Timestamp,
    /// `None` if the provider was not asked.
    reply: Option<Result<Report, Failure>>,
}

impl WriteOp for Polled {
    type Output = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.push(self.id);
        self.reply.iter().flatten().for_each(|report| keys.report(self.account.name(), report));
    }

    fn rule(&self, tx: &mut Transaction<'_>) {
        let Self { account, id, asked_at, .. } = self;
        tx.rows.tasks.finish(&self.task);
        match &self.reply {
            _ if tx.book.get(*id).is_none() => {}
            Some(Ok(report)) => {
                tx.book.looked_up(account.name(), account.provider(), report, *asked_at, *asked_at);
                tx.book.polled(*id, Some(*asked_at));
            }
            Some(Err(failure)) => tx.book.give_up_polling(*id, failure),
            None => tx.book.polled(*id, None),
        }
    }
}

/// Records what the provider said about a hint.
struct LookedUp {
    account: Arc<Account>,
    task: LeasedTask,
    hint: DeliveryId,
    findings: Findings,
}

struct Findings {
    asked_at: Timestamp,
    subscription: Option<Result<Report, Failure>>,
    payment: Option<PaymentReport>,
}

impl WriteOp for LookedUp {
    /// The failure for which the task must be tried again.
    type Output = Option<Failure>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        let Findings { subscription, payment, .. } = &self.findings;
        subscription.iter().flatten().for_each(|report| keys.report(self.account.name(), report));
        payment.iter().for_each(|report| keys.payment(report));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let Findings { asked_at, subscription, payment } = &self.findings;
        let (name, provider) = (self.account.name(), self.account.provider());
        let is_parked = |verdict: &Verdict| verdict.outcome == Outcome::Parked;
        let mut verdicts = Vec::new();
        if let Some(Ok(report)) = subscription {
            verdicts.push(tx.book.looked_up(
                name,
                provider,
                report,
                self.hint.made_at(),
                *asked_at,
            ));
        }
        // Park the payment with its subscription, or its event would have no subscription.
        if let Some(report) = payment.as_ref().filter(|_| !verdicts.iter().any(is_parked)) {
            verdicts.push(tx.book.payment_looked_up(name, report, *asked_at));
        }
        if verdicts.iter().any(is_parked) {
            self.park(tx);
            return None;
        }
        if let Some(id) = verdicts.iter().find_map(|verdict| verdict.subscription) {
            tx.rows.deliveries.link(self.hint, id);
        }
        // The payment does not wait for a look-up that failed, and is linked when that succeeds.
        if let Some(Err(failure)) = subscription {
            return Some(failure.clone());
        }
        let ask_again = |report: &PaymentReport| {
            tx.book.next_look_up(name, &report.provider_id, Some(report), self.hint.made_at())
        };
        match payment.as_ref().and_then(ask_again) {
            Some(due_at) => tx.rows.tasks.postpone(&self.task, due_at),
            None => tx.rows.tasks.finish(&self.task),
        }
        None
    }
}

/// Records that a payment's look-up failed, which leaves a webhook about it unconfirmed.
struct PaymentNotFound {
    account: AccountName,
    number: ProviderId,
    hint: DeliveryId,
}

impl WriteOp for PaymentNotFound {
    type Output = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.number);
    }

    fn rule(&self, tx: &mut Transaction<'_>) {
        tx.book.next_look_up(&self.account, &self.number, None, self.hint.made_at());
    }
}

impl LookedUp {
    /// Parks a look-up by repeating it later, when the create that it waits for may have ended.
    fn park(&self, tx: &mut Transaction<'_>) {
        let now = tx.book.now();
        let wait = (elapsed(self.hint.made_at(), now) / 4).clamp(SHORTEST_PARKING, LONGEST_PARKING);
        tx.rows.tasks.postpone(&self.task, after(now, wait));
    }
}

impl TaskRunner {
    pub(super) async fn poll(
        &self,
        task: &LeasedTask,
        id: SubscriptionId,
    ) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        let provider_id =
            worker.subscription(id).await?.and_then(|subscription| subscription.provider_id);
        let asked_at = worker.now();
        let reply = match provider_id.filter(|_| account.rules().polls()) {
            Some(provider_id) => Some(account.look_up(&provider_id).await),
            None => None,
        };
        if let Some(Err(failure)) = &reply
            && task.failures + 1 < MAX_POLL_FAILURES
        {
            return self.retry(task, failure).await;
        }
        let (account, task) = (Arc::clone(account), task.clone());
        worker.write_without_unparking(Polled { account, task, id, asked_at, reply }).await
    }

    pub(super) async fn follow_subscription(
        &self,
        task: &LeasedTask,
        provider_id: &ProviderId,
        hint: DeliveryId,
    ) -> Result<(), StoreError> {
        let asked_at = self.worker.now();
        match self.account.look_up(provider_id).await {
            Ok(report) => {
                self.record(
                    task,
                    hint,
                    Findings { asked_at, subscription: Some(Ok(report)), payment: None },
                )
                .await
            }
            Err(failure) => self.retry(task, &failure).await,
        }
    }

    /// The payment's subscription is looked up with it, so that the payment can be linked even to
    /// one that we have never seen.
    pub(super) async fn follow_payment(
        &self,
        task: &LeasedTask,
        provider_id: &ProviderId,
        hint: DeliveryId,
    ) -> Result<(), StoreError> {
        let asked_at = self.worker.now();
        let payment = match self.account.look_up_payment(provider_id).await {
            Ok(payment) => payment,
            Err(failure) => {
                let (account, number) = (self.account.name().clone(), provider_id.clone());
                self.worker
                    .write_without_unparking(PaymentNotFound { account, number, hint })
                    .await?;
                return self.retry(task, &failure).await;
            }
        };
        let subscription = match &payment.subscription {
            Some(provider_id) => Some(self.account.look_up(provider_id).await),
            None => None,
        };
        self.record(task, hint, Findings { asked_at, subscription, payment: Some(payment) }).await
    }

    /// The refund's payment is looked up with it, since we may never have seen that payment.
    pub(super) async fn follow_refund(
        &self,
        task: &LeasedTask,
        provider_id: &ProviderId,
        hint: DeliveryId,
    ) -> Result<(), StoreError> {
        let asked_at = self.worker.now();
        let found = async {
            let refund = self.account.look_up_refund(provider_id).await?;
            let payment = self.account.look_up_payment(&refund.payment).await?;
            Ok(Some(PaymentReport { refund: Some(refund), ..payment }))
        };
        match found.await {
            Ok(payment) => {
                self.record(task, hint, Findings { asked_at, subscription: None, payment }).await
            }
            Err(failure) => self.retry(task, &failure).await,
        }
    }

    async fn record(
        &self,
        task: &LeasedTask,
        hint: DeliveryId,
        findings: Findings,
    ) -> Result<(), StoreError> {
        let account = Arc::clone(&self.account);
        let looked_up = LookedUp { account, task: task.clone(), hint, findings };
        match self.worker.write_without_unparking(looked_up).await? {
            Some(failure) => self.retry(task, &failure).await,
            None => Ok(()),
        }
    }

    async fn retry(&self, task: &LeasedTask, failure: &Failure) -> Result<(), StoreError> {
        let wait = BACKOFF.wait_at_least(task.failures, failure.retry_after);
        self.worker
            .fail_task(task, failure, (task.failures + 1 < MAX_LOOKUP_FAILURES).then_some(wait))
            .await
    }
}
