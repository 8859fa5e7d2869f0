//! The task of a charge that is still open: look it up, and make the call that is then due.

use subgate_domain::{AccountName, ChargeLookup, PaymentId, ProviderId};
use subgate_store::{Keys, LeasedTask, StoreError};

use super::calls::TaskRunner;
use crate::driver::Request;
use crate::operations::charge::DebitCall;
use crate::write::Transaction;

/// Records a charge's look-up, and decides on its next call.
struct AdvanceCharge {
    task: LeasedTask,
    account: AccountName,
    number: ProviderId,
    /// `None` if the provider was not asked, or did not answer.
    lookup: Option<ChargeLookup>,
}

impl Request for AdvanceCharge {
    type Call = DebitCall;
    type NoCall = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.number);
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<DebitCall, ()> {
        tx.rows.tasks.finish(&self.task);
        let call = tx.book.check_charge(&self.account, &self.number, self.lookup.as_ref());
        call.map(|call| DebitCall::new(call, tx)).ok_or(())
    }
}

impl TaskRunner {
    pub(super) async fn run_charge_task(
        &self,
        task: &LeasedTask,
        payment: PaymentId,
        number: &ProviderId,
    ) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        let mut lookup = None;
        if account.rules().looks_up_payments {
            let asked_at = worker.now();
            match account.look_up_charge(number).await {
                Ok(report) => lookup = Some(ChargeLookup { asked_at, report }),
                Err(failure) => tracing::warn!(%payment, %failure, "a charge's look-up failed"),
            }
        }
        let (task, number) = (task.clone(), number.clone());
        let advance = AdvanceCharge { task, account: account.name().clone(), number, lookup };
        worker.call_for_task(account, advance, None).await.map(drop)
    }
}
