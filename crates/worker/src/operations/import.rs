//! Importing one page of rows, and resuming the schedules that imports made. No provider is called.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use subgate_domain::{
    AccountName, Actor, BillingPeriod, ImportRow, PaymentReport, RowOutcome, RowResult,
    ScheduleAction, Status, SubscriptionId,
};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};

use crate::Worker;
use crate::write::{Transaction, WriteOp};

/// The most imported schedules that one call resumes.
const RESUME_BATCH: usize = 250;

struct Import {
    account: Arc<Account>,
    rows: Vec<ImportRow>,
    actor: Actor,
}

impl WriteOp for Import {
    type Output = Vec<RowResult>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        for row in &self.rows {
            keys.records.provider_ids.push(&row.provider_id);
            if row.next_charge_on.is_some() {
                keys.scheduled_for.extend(&row.customer.phone);
            }
            if row.status == Status::Pending {
                keys.records.holders_of.extend(&row.customer.phone);
            }
        }
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        let (account, provider) = (self.account.name(), self.account.provider());
        self.rows.iter().map(|row| tx.book.import(account, provider, row, self.actor)).collect()
    }

    fn size(&self) -> usize {
        self.rows.len()
    }
}

struct ImportPayments {
    account: AccountName,
    rows: Vec<PaymentReport>,
}

impl WriteOp for ImportPayments {
    type Output = Vec<RowResult>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.rows.iter().for_each(|row| keys.payment(row));
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        self.rows.iter().map(|row| tx.book.import_payment_row(&self.account, row)).collect()
    }

    fn size(&self) -> usize {
        self.rows.len()
    }
}

/// What one batch of resumes did.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ResumedSchedules {
    pub resumed: usize,
    /// More are left: send the request again.
    pub has_more: bool,
    /// One entry for each schedule that has periods which it is too late to charge.
    #[serde(default)]
    pub skipped: Vec<SkippedDays>,
}

/// The days of one schedule's skipped periods.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct SkippedDays {
    pub subscription_id: SubscriptionId,
    pub period: BillingPeriod,
}

struct ResumeImported {
    ids: Vec<SubscriptionId>,
    today: jiff::civil::Date,
    actor: Actor,
}

impl WriteOp for ResumeImported {
    type Output = ResumedSchedules;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.extend(&self.ids);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> ResumedSchedules {
        let mut batch = ResumedSchedules::default();
        for &id in &self.ids {
            // A person may have paused it since it was listed.
            let state = tx.book.get(id).and_then(|record| record.workings.schedule.as_ref());
            let Some(forecast) = state.and_then(|it| it.forecast_after_import()) else { continue };
            if tx.book.act_on_schedule(id, ScheduleAction::Resume, self.actor).is_ok() {
                batch.resumed += 1;
                let missed = forecast.missed_days(self.today);
                batch
                    .skipped
                    .extend(missed.map(|period| SkippedDays { subscription_id: id, period }));
            }
        }
        batch
    }

    fn size(&self) -> usize {
        self.ids.len()
    }
}

impl Worker {
    /// Resumes one batch of the schedules that are paused since their import.
    pub async fn resume_imported(
        &self,
        account: &AccountName,
        actor: Actor,
    ) -> Result<ResumedSchedules, StoreError> {
        let mut ids =
            self.store().read().await?.imported_schedules(account, RESUME_BATCH + 1).await?;
        let has_more = ids.len() > RESUME_BATCH;
        ids.truncate(RESUME_BATCH);
        let today = self.rulebook().schedules_of(account).date_at(self.now());
        Ok(ResumedSchedules { has_more, ..self.write(ResumeImported { ids, today, actor }).await? })
    }

    /// Applies the rows in one transaction, and returns their results in the same order.
    pub async fn import(
        &self,
        account: Arc<Account>,
        rows: Vec<ImportRow>,
        actor: Actor,
        dry_run: bool,
    ) -> Result<Vec<RowResult>, StoreError> {
        let import = Import { account, rows, actor };
        if !dry_run {
            return self.write(import).await;
        }
        let mut results = self.dry_run(&import).await?;
        for result in results.iter_mut().filter(|result| result.outcome == RowOutcome::New) {
            result.subscription_id = None;
        }
        Ok(results)
    }

    /// As [`Self::import`], for rows of a provider's report of payments.
    pub async fn import_payments(
        &self,
        account: AccountName,
        rows: Vec<PaymentReport>,
        dry_run: bool,
    ) -> Result<Vec<RowResult>, StoreError> {
        let import = ImportPayments { account, rows };
        if !dry_run {
            return self.write_without_unparking(import).await;
        }
        let mut results = self.dry_run(&import).await?;
        for result in results.iter_mut().filter(|result| result.outcome == RowOutcome::New) {
            result.payment_id = None;
        }
        Ok(results)
    }
}
