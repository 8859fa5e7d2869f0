//! Recording who asked for a write.
//!
//! A request runs inside [`Audit::scope`], and [`Worker::spawn`] passes the scope on. The write
//! path then puts the caller's name on the actions that the request logs, and stores the request's
//! entry in the same transaction as the first of them. So an operation needs no code for the audit
//! log. A request that logs no action gets its entry from [`Worker::finish_audit`].

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use subgate_domain::input::clip;
use subgate_domain::{AccountName, Action, ActionKind, Actor, AuditEntry, SubscriptionId};
use subgate_store::StoreError;

use crate::Worker;

const MAX_NOTE_CHARS: usize = 2000;

tokio::task_local!(static CURRENT: Option<Audit>);

/// The audit entry of a request that is under way.
#[derive(Debug, Clone)]
pub struct Audit(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    entry: Mutex<AuditEntry>,
    /// The target of a request whose route names none, and which changes no single subscription.
    account: OnceLock<String>,
    /// Until the request has logged an action, it writes only if this subscription has one of
    /// these revisions.
    condition: OnceLock<(SubscriptionId, Vec<u32>)>,
    /// The entry is still to be stored.
    is_pending: AtomicBool,
}

impl Audit {
    pub fn new(entry: AuditEntry) -> Self {
        let (entry, is_pending) = (Mutex::new(entry), AtomicBool::new(true));
        Self(Arc::new(Shared {
            entry,
            account: OnceLock::new(),
            condition: OnceLock::new(),
            is_pending,
        }))
    }

    /// The audit entry of the request that the current task is part of.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    pub fn scope<Work: Future>(
        &self,
        work: Work,
    ) -> impl Future<Output = Work::Output> + use<Work> {
        CURRENT.scope(Some(self.clone()), work)
    }

    /// Makes `work` part of the current request, if there is one, on whichever task it runs.
    pub(crate) fn inherit<Work: Future>(work: Work) -> impl Future<Output = Work::Output> {
        CURRENT.scope(Self::current(), work)
    }

    pub fn set_note(&self, note: &str) {
        let note = clip(note.trim(), MAX_NOTE_CHARS);
        self.entry().note = (!note.is_empty()).then(|| note.to_owned());
    }

    pub fn set_account(&self, account: &AccountName) {
        self.0.account.get_or_init(|| account.to_string());
    }

    /// Makes the request's first change fail with [`StoreError::OtherRevision`], unless the
    /// subscription then has one of `revisions`.
    pub fn require_revision(&self, id: SubscriptionId, revisions: Vec<u32>) {
        self.0.condition.get_or_init(|| (id, revisions));
    }

    /// What follows the first change, such as the record of a provider's reply, has no condition.
    pub(crate) fn condition(&self) -> Option<&(SubscriptionId, Vec<u32>)> {
        self.0.condition.get().filter(|_| self.is_pending())
    }

    /// Says that no entry is needed now: it is stored, or the request is a dry run.
    pub fn mark_done(&self) {
        self.0.is_pending.store(false, Ordering::Relaxed);
    }

    /// Puts the caller's name on those of `actions` that the caller asked for. Returns the entry
    /// if there are any, and it is still to be stored.
    pub(crate) fn attribute(&self, actions: &mut [Action]) -> Option<AuditEntry> {
        let (entry, mut subjects) = (self.entry(), Vec::new());
        let is_import = actions.iter().any(|action| action.kind == ActionKind::Import);
        for action in actions.iter_mut().filter(|action| action.actor != Actor::System) {
            action.actor_name.clone_from(&entry.actor_name);
            subjects.push(action.subscription_id);
        }
        let first = subjects.first().filter(|_| self.is_pending())?;
        let only = (!is_import && subjects.iter().all(|id| id == first)).then(|| first.to_string());
        Some(self.with_target(&entry, only))
    }

    fn with_target(&self, entry: &AuditEntry, subscription: Option<String>) -> AuditEntry {
        let target = entry.target.clone().or(subscription);
        AuditEntry { target: target.or_else(|| self.0.account.get().cloned()), ..entry.clone() }
    }

    fn is_pending(&self) -> bool {
        self.0.is_pending.load(Ordering::Relaxed)
    }

    fn entry(&self) -> MutexGuard<'_, AuditEntry> {
        self.0.entry.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Worker {
    /// Stores the entry of a request that succeeded, unless one of its writes has.
    pub async fn finish_audit(&self, audit: &Audit) -> Result<(), StoreError> {
        if !audit.is_pending() {
            return Ok(());
        }
        let entry = audit.with_target(&audit.entry(), None);
        let row = entry.clone();
        self.change(move |tx| tx.rows.audit_entries.push(row.clone())).await.inspect_err(|error| {
            let AuditEntry { actor_name, action, target, .. } = entry;
            tracing::error!(%error, actor_name, action, target, "an audit entry was not stored");
        })
    }
}
