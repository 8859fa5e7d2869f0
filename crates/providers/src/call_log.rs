//! Collecting the records of the calls that one task makes, until it saves them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use subgate_domain::{CallId, CallRecord, ProviderId, SubscriptionId};

tokio::task_local!(static CURRENT: CallLog);

/// What a call is about, as far as its maker knows.
#[derive(Debug, Clone)]
pub enum CallSubject {
    Subscription(SubscriptionId),
    /// A subscription, by its provider's id.
    ProviderId(ProviderId),
    /// A payment, by its provider's id.
    Payment(ProviderId),
    Unknown,
}

/// A record that is not saved yet. It names no subscription or payment until then.
#[derive(Debug, Clone)]
pub struct LoggedCall {
    pub subject: CallSubject,
    pub record: Arc<CallRecord>,
}

/// An [`crate::Account`] adds its calls to the log in whose [scope](Self::scope) it is called.
#[derive(Clone)]
pub struct CallLog(Arc<Shared>);

struct Shared {
    clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    records_all: bool,
    calls: Mutex<Calls>,
}

#[derive(Default)]
struct Calls {
    unsaved: Vec<LoggedCall>,
    /// Only where `records_all`.
    ids: Vec<CallId>,
}

impl CallLog {
    /// With `records_all`, the accounts' `record_calls` does not apply.
    pub fn new(clock: impl Fn() -> Timestamp + Send + Sync + 'static, records_all: bool) -> Self {
        Self(Arc::new(Shared { clock: Box::new(clock), records_all, calls: Mutex::default() }))
    }

    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok()
    }

    pub fn scope<Work: Future>(self, work: Work) -> impl Future<Output = Work::Output> {
        CURRENT.scope(self, work)
    }

    pub fn records_all(&self) -> bool {
        self.0.records_all
    }

    /// Of every call so far, saved or not, if it [records all](Self::records_all).
    pub fn ids(&self) -> Vec<CallId> {
        self.calls().ids.clone()
    }

    pub fn has_unsaved(&self) -> bool {
        !self.calls().unsaved.is_empty()
    }

    pub fn take_unsaved(&self) -> Vec<LoggedCall> {
        std::mem::take(&mut self.calls().unsaved)
    }

    /// For calls that were taken and could not be saved.
    pub fn put_back(&self, calls: Vec<LoggedCall>) {
        self.calls().unsaved.extend(calls);
    }

    pub(crate) fn new_id(&self) -> CallId {
        CallId::new((self.0.clock)())
    }

    pub(crate) fn add(&self, subject: CallSubject, record: CallRecord) {
        let mut calls = self.calls();
        calls.ids.extend(self.records_all().then_some(record.id));
        calls.unsaved.push(LoggedCall { subject, record: Arc::new(record) });
    }

    fn calls(&self) -> MutexGuard<'_, Calls> {
        self.0.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
