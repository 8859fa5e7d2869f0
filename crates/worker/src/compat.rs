//! What only programs written for an earlier release need. subgate itself uses none of it.

use subgate_domain::{AccountName, Actor, NotChargeable, SubscriptionId};
use subgate_providers::Operation;
use subgate_store::StoreError;

use crate::driver::RecordCall;
use crate::jobs::commands::Repliers;
use crate::operations::cancel::Cancel;
use crate::{Replier, Worker, jobs};

impl Worker {
    /// Starts the background jobs, and takes no charges by queue.
    #[deprecated(since = "0.3.0", note = "use `start_with_charges`")]
    pub async fn start(&self, replier: Replier) -> Result<(), StoreError> {
        jobs::start(self, Repliers { create: replier, charge: None }).await
    }

    /// Resumes one batch of imported schedules. Returns how many, and whether more are left.
    #[deprecated(since = "0.3.0", note = "use `resume_imported`")]
    pub async fn resume_imported_schedules(
        &self,
        account: &AccountName,
        actor: Actor,
    ) -> Result<(usize, bool), StoreError> {
        self.resume_imported(account, actor).await.map(|batch| (batch.resumed, batch.has_more))
    }

    /// Whether the account has credentials, and its provider a cancel.
    #[deprecated(since = "0.3.0", note = "ask for a dry run of the action")]
    pub fn can_cancel_on(&self, account: &AccountName) -> bool {
        self.account_for(account, Operation::Cancel).is_ok()
    }

    /// Whether a cancel would be turned down now, before any call.
    #[deprecated(since = "0.3.0", note = "ask for a dry run of the action")]
    pub async fn would_refuse_cancel(&self, id: SubscriptionId) -> Result<bool, StoreError> {
        let Some(record) = self.record(id).await? else { return Ok(true) };
        Ok(self.dry_run(&RecordCall(Cancel::of(&record, Actor::System).into())).await?.is_err())
    }

    /// Why subgate makes no charges for this subscription, whatever its status.
    #[deprecated(since = "0.3.0", note = "ask for a dry run of the action")]
    pub async fn why_not_chargeable(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<NotChargeable>, StoreError> {
        let Some(record) = self.record(id).await? else { return Ok(None) };
        let account = self.account(&record.subscription.account);
        Ok(account.map_or(Some(NotChargeable::Off), |account| account.can_charge(&record).err()))
    }
}
