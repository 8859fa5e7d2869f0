//! Stopping a subscription's charges, and pausing an account's. Neither makes a call.

use jiff::Timestamp;
use serde::Serialize;
use subgate_domain::{
    AccountName, Actor, Amount, Breaker, Charging, NotChargeable, Pause, PauseReason, Subscription,
    SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::{Keys, Reader, StoreError, WaitingRenewals};

use crate::Worker;
use crate::write::{Transaction, WriteOp};

/// Whether an account may start charges, and how near it is to its limit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct ChargingStatus {
    pub account: AccountName,
    /// Whether the account's settings have a `charges` section.
    pub enabled: bool,
    /// Null unless it is paused.
    #[schema(required)]
    pub pause: Option<Pause>,
    /// Null unless the circuit breaker is open.
    #[schema(required)]
    pub breaker: Option<Breaker>,
    /// The renewals that are due, and have no payment under way.
    pub waiting_renewals: u64,
    /// When the first of those will be too late to charge.
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub first_too_late_at: Option<Timestamp>,
    /// The schedules that have the attention code `renewal_blocked`.
    pub blocked_renewals: u64,
    pub started_in_last_day: u32,
    #[schema(required)]
    pub max_per_day: Option<u32>,
    #[schema(required)]
    pub max_amount: Option<Amount>,
}

struct SetPause {
    account: AccountName,
    paused: bool,
}

impl WriteOp for SetPause {
    type Output = Charging;

    fn keys<'a>(&'a self, _: &mut Keys<'a>) {}

    fn rule(&self, tx: &mut Transaction<'_>) -> Charging {
        match self.paused {
            true => tx.book.pause_charging(&self.account, PauseReason::Requested),
            false => tx.book.resume_charging(&self.account),
        }
        tx.book.charging(&self.account).clone()
    }
}

impl Worker {
    /// Once this returns, no worker starts a charge for the subscription.
    pub async fn stop_subscription(
        &self,
        id: SubscriptionId,
        actor: Actor,
    ) -> Result<Option<Subscription>, StoreError> {
        let worker = self.clone();
        let stopped = self.update(id, move |book| {
            let record = book.record(id);
            let account = worker.account(&record.subscription.account);
            let by_provider =
                account.is_ok_and(|it| it.can_charge(record) == Err(NotChargeable::ByProvider));
            book.stop(id, actor, by_provider);
        });
        Ok(stopped.await?.map(|((), subscription)| subscription))
    }

    /// Pauses or resumes the account's charging, for every worker. A resume closes its breaker.
    pub async fn set_charging_paused(
        &self,
        account: &AccountName,
        paused: bool,
    ) -> Result<Option<ChargingStatus>, StoreError> {
        let Ok(account) = self.account(account) else { return Ok(None) };
        let set = SetPause { account: account.name().clone(), paused };
        let charging = self.write_without_unparking(set).await?;
        tracing::info!(account = %account.name(), paused, "charging was paused or resumed");
        let waiting =
            self.store().read().await?.waiting_renewals(account.name(), self.now()).await?;
        Ok(Some(self.charging_status(account, &charging, waiting)))
    }

    pub async fn charging(
        &self,
        account: &AccountName,
    ) -> Result<Option<ChargingStatus>, StoreError> {
        let all = self.charging_of_all(&mut self.store().read().await?).await?;
        Ok(all.into_iter().find(|charging| charging.account == *account))
    }

    /// The charging of every account, in the order of their names.
    pub async fn charging_of_all(
        &self,
        reader: &mut Reader,
    ) -> Result<Vec<ChargingStatus>, StoreError> {
        let (rows, unused) = (reader.charging().await?, Charging::default());
        let mut statuses = Vec::new();
        for account in self.accounts().iter() {
            let found = rows.iter().find(|(name, _)| name == account.name());
            let waiting = reader.waiting_renewals(account.name(), self.now()).await?;
            statuses.push(self.charging_status(
                account,
                found.map_or(&unused, |row| &row.1),
                waiting,
            ));
        }
        Ok(statuses)
    }

    fn charging_status(
        &self,
        account: &Account,
        charging: &Charging,
        waiting: WaitingRenewals,
    ) -> ChargingStatus {
        let limits = account.rules().charges.as_ref();
        ChargingStatus {
            account: account.name().clone(),
            enabled: limits.is_some(),
            pause: charging.pause,
            breaker: charging.breaker.clone(),
            waiting_renewals: waiting.count,
            first_too_late_at: waiting.first_too_late_at,
            blocked_renewals: waiting.blocked,
            started_in_last_day: charging.started_in_last_day(self.now()),
            max_per_day: limits.map(|limits| limits.max_per_day),
            max_amount: limits.map(|limits| limits.max_amount),
        }
    }
}
