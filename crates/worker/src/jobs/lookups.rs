//! Asking the provider: polls, and the look-ups that follow a hint.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{
    Backoff, DeliveryId, Failure, Outcome, PaymentReport, ProviderId, Report, SubscriptionId,
    after, elapsed,
};
use subgate_store::{LeasedTask, StoreError};

use super::calls::Caller;
use crate::turn::Mentions;

const BACKOFF: Backoff =
    Backoff { first: Duration::from_secs(2), longest: Duration::from_hours(1) };
/// About a quarter of an hour, after which the subscription is flagged and polled as usual.
const MAX_POLL_FAILURES: u32 = 10;
/// About a day and a half, after which the task waits for an operator.
const MAX_LOOKUP_FAILURES: u32 = 60;
const SHORTEST_PARKING: Duration = Duration::from_millis(500);
const LONGEST_PARKING: Duration = Duration::from_secs(30);

/// What the provider said about a hint.
struct Findings {
    asked_at: Timestamp,
    subscription: Option<Result<Report, Failure>>,
    payment: Option<PaymentReport>,
}

impl Caller {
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
        let Some(mut turn) = worker.turn_on(id).await? else { return self.finish(task).await };
        turn.writer.finish_task(task).await?;
        match &reply {
            Some(Ok(report)) => {
                let mut mentions = Mentions::default();
                mentions.report(account.name(), report);
                turn.load_mentioned(mentions).await?;
                turn.book.looked_up(account.name(), account.provider(), report, asked_at, asked_at);
                turn.book.polled(id, Some(asked_at));
            }
            Some(Err(failure)) => turn.book.give_up_polling(id, failure),
            None => turn.book.polled(id, None),
        }
        turn.commit().await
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
            Err(failure) => return self.retry(task, &failure).await,
        };
        let subscription = match &payment.subscription {
            Some(provider_id) => Some(self.account.look_up(provider_id).await),
            None => None,
        };
        self.record(task, hint, Findings { asked_at, subscription, payment: Some(payment) }).await
    }

    async fn record(
        &self,
        task: &LeasedTask,
        hint: DeliveryId,
        findings: Findings,
    ) -> Result<(), StoreError> {
        let Findings { asked_at, subscription, payment } = &findings;
        let (name, provider) = (self.account.name(), self.account.provider());
        let mut mentions = Mentions::default();
        subscription.iter().flatten().for_each(|report| mentions.report(name, report));
        payment.iter().for_each(|report| mentions.payment(report));
        let mut turn = self.worker.turn().await?;
        turn.load_mentioned(mentions).await?;

        let mut verdicts = Vec::new();
        verdicts.extend(
            subscription.iter().flatten().map(|report| {
                turn.book.looked_up(name, provider, report, hint.made_at(), *asked_at)
            }),
        );
        verdicts.extend(payment.iter().map(|report| turn.book.pay(name, report)));
        if verdicts.iter().any(|verdict| verdict.outcome == Outcome::Parked) {
            drop(turn);
            return self.park(task, hint).await;
        }
        if let Some(id) = verdicts.iter().find_map(|verdict| verdict.subscription) {
            turn.writer.link_delivery(hint, id).await?;
        }
        // The payment does not wait for its subscription, and is linked when the task is tried again.
        if let Some(Err(failure)) = subscription {
            turn.commit().await?;
            return self.retry(task, failure).await;
        }
        turn.writer.finish_task(task).await?;
        turn.commit().await
    }

    /// A look-up is parked by asking again later, when the create in its way may have ended.
    async fn park(&self, task: &LeasedTask, hint: DeliveryId) -> Result<(), StoreError> {
        let now = self.worker.now();
        let wait = (elapsed(hint.made_at(), now) / 4).clamp(SHORTEST_PARKING, LONGEST_PARKING);
        let mut writer = self.worker.store().write().await?;
        writer.postpone_task(task, after(now, wait)).await?;
        writer.commit().await
    }

    async fn retry(&self, task: &LeasedTask, failure: &Failure) -> Result<(), StoreError> {
        let wait = BACKOFF.wait_at_least(task.failures, failure.retry_after);
        self.worker
            .fail_task(task, failure, (task.failures + 1 < MAX_LOOKUP_FAILURES).then_some(wait))
            .await
    }
}
