//! Importing one page of rows. No provider is called.

use std::sync::Arc;

use subgate_domain::{Actor, ImportRow, RowOutcome, RowResult, Status};
use subgate_providers::Account;
use subgate_store::{Keys, StoreError};

use crate::Worker;
use crate::write::{Transaction, WriteOp};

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

impl Worker {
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
}
