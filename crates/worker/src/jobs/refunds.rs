//! The task of a refund that is still open: look it up, and send it again if that is safe and due.

use jiff::Timestamp;
use subgate_domain::{AccountName, PaymentId, PaymentReport, ProviderId};
use subgate_store::{Keys, LeasedTask, StoreError};

use super::calls::TaskRunner;
use crate::driver::Request;
use crate::operations::refund::{RecordedRefund, look_up_with_refund};
use crate::write::Transaction;

/// Records a refund's look-up, and decides whether to send it again.
struct AdvanceRefund {
    task: LeasedTask,
    account: AccountName,
    number: ProviderId,
    /// With the time at which it was asked. `None` if the provider did not answer.
    lookup: Option<(Timestamp, PaymentReport)>,
}

impl Request for AdvanceRefund {
    type Call = RecordedRefund;
    type NoCall = ();

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.payments.push(&self.number);
        self.lookup.iter().for_each(|(_, report)| keys.payment(report));
    }

    fn record(&self, tx: &mut Transaction<'_>) -> Result<RecordedRefund, ()> {
        tx.rows.tasks.finish(&self.task);
        let call = tx.book.check_refund(&self.account, &self.number, self.lookup.as_ref());
        call.map(|call| RecordedRefund::new(call, tx)).ok_or(())
    }
}

impl TaskRunner {
    pub(super) async fn run_refund_task(
        &self,
        task: &LeasedTask,
        id: PaymentId,
        number: &ProviderId,
    ) -> Result<(), StoreError> {
        let Self { worker, account } = self;
        let mut lookup = None;
        if let Some(payment) = worker.payment(id).await? {
            let asked_at = worker.now();
            match look_up_with_refund(account, &payment).await {
                Ok(report) => lookup = Some((asked_at, report)),
                Err(failure) => {
                    tracing::warn!(payment = %id, %failure, "a refund's look-up failed")
                }
            }
        }
        let (task, number) = (task.clone(), number.clone());
        let advance = AdvanceRefund { task, account: account.name().clone(), number, lookup };
        worker.call_for_task(account, advance, None).await.map(drop)
    }
}
