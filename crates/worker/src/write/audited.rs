//! An operation together with the request that it is part of.

use subgate_store::{Keys, StoreError};

use super::{Transaction, WriteOp};
use crate::Audit;

pub(super) struct Audited<Op> {
    pub op: Op,
    pub audit: Option<Audit>,
}

impl<Op: WriteOp> WriteOp for Audited<Op> {
    /// With it, whether the request's audit entry is in the transaction.
    type Output = Result<(Op::Output, bool), StoreError>;

    fn keys<'a>(&'a self, keys: &mut Keys<'a>) {
        keys.records.ids.extend(self.audit.as_ref().and_then(Audit::condition).map(|(id, _)| *id));
        self.op.keys(keys);
    }

    fn rule(&self, tx: &mut Transaction<'_>) -> Self::Output {
        if let Some((id, revisions)) = self.audit.as_ref().and_then(Audit::condition)
            && let Some(subscription) = tx.book.revised(*id)
            && !revisions.contains(&subscription.revision)
        {
            return Err(StoreError::OtherRevision(subscription.revision));
        }
        let earlier = tx.book.actions_mut().len();
        let output = self.op.rule(tx);
        tx.book.revise_all();
        let logged = &mut tx.book.actions_mut()[earlier..];
        let entry = self.audit.as_ref().and_then(|audit| audit.attribute(logged));
        let has_entry = entry.is_some();
        tx.rows.audit_entries.extend(entry);
        Ok((output, has_entry))
    }

    fn size(&self) -> usize {
        self.op.size()
    }
}
