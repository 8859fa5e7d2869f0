//! Saving the record of calls to providers.
//!
//! Each task has a [`CallLog`], to which an account adds the calls that the task makes. The write
//! path saves them with the task's next write, which is the one that settles them. So an operation
//! needs no code for the record, and the record costs no commit.

use subgate_domain::{Book, CallRecord, PaymentId, SubscriptionId};
use subgate_providers::{CallLog, CallSubject, LoggedCall};
use subgate_store::{Keys, NewCall, StoreError};

use crate::Worker;
use crate::write::{Transaction, WriteOp};

/// An operation together with the calls that came before it.
pub(crate) struct AfterCalls<Op> {
    pub op: Op,
    pub calls: Vec<LoggedCall>,
}

impl<Op: WriteOp> WriteOp for AfterCalls<Op> {
    type Output = Op::Output;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        self.op.keys(keys);
        for call in &self.calls {
            match &call.subject {
                CallSubject::Subscription(id) => add_new(&mut keys.records.ids, *id),
                CallSubject::ProviderId(id) => add_new(&mut keys.records.provider_ids, id),
                CallSubject::Payment(id) => add_new(&mut keys.payments, id),
                CallSubject::Unknown => {}
            }
        }
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        // The rule may discover a call's subject, and it may withdraw a charge that was not sent.
        let before: Vec<_> = self.calls.iter().map(|call| subject_of(call, &tx.book)).collect();
        let output = self.op.rule(tx);
        for (call, (earlier, _)) in self.calls.iter().zip(before) {
            let (subscription_id, payment_id) = subject_of(call, &tx.book);
            let subscription_id = subscription_id.or(earlier);
            let subscription = subscription_id.and_then(|id| tx.book.get(id));
            let is_erased = subscription.is_some_and(|record| record.workings.erased);
            let record = call.record.clone();
            tx.rows.calls.push(NewCall { record, subscription_id, payment_id, is_erased });
        }
        output
    }

    fn size(&self) -> usize {
        self.op.size()
    }
}

/// The operation has most often just named the same row.
fn add_new<Key: PartialEq>(keys: &mut Vec<Key>, key: Key) {
    if keys.last() != Some(&key) {
        keys.push(key);
    }
}

fn subject_of(call: &LoggedCall, book: &Book<'_>) -> (Option<SubscriptionId>, Option<PaymentId>) {
    let account = &call.record.account;
    match &call.subject {
        CallSubject::Subscription(id) => (Some(*id), None),
        CallSubject::ProviderId(id) => (book.find(account, id), None),
        CallSubject::Payment(id) => {
            book.payment(account, id).map_or((None, None), |it| (it.subscription_id, Some(it.id)))
        }
        CallSubject::Unknown => (None, None),
    }
}

impl Worker {
    /// Gives `work` a log of calls, with those that its caller has yet to save. [`Self::spawn`] does
    /// so for every task, so only a request that calls a provider on its own task needs this.
    pub(crate) fn recording_calls<Work: Future>(
        &self,
        work: Work,
    ) -> impl Future<Output = Work::Output> + use<Work> {
        let log = match CallLog::current() {
            Some(outer) if outer.records_all() => outer,
            outer => {
                let log = self.call_log(false);
                log.put_back(outer.map(|outer| outer.take_unsaved()).unwrap_or_default());
                log
            }
        };
        log.scope(work)
    }

    /// Records every call of `work`, whatever `record_calls` says, and returns them oldest first.
    pub(crate) async fn with_calls<T>(
        &self,
        work: impl Future<Output = T>,
    ) -> Result<(T, Vec<CallRecord>), StoreError> {
        let log = self.call_log(true);
        let output = log.clone().scope(work).await;
        if log.has_unsaved() {
            log.clone().scope(self.change(|_| {})).await?;
        }
        let (mut reader, mut calls) = (self.store().read().await?, Vec::new());
        for id in log.ids() {
            calls.extend(reader.call(id).await?);
        }
        Ok((output, calls))
    }

    fn call_log(&self, records_all: bool) -> CallLog {
        let worker = self.clone();
        CallLog::new(move || worker.now(), records_all)
    }
}
