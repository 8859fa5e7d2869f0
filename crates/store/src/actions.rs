//! The actions on each subscription's timeline.

use subgate_domain::{Action, SubscriptionId};

use crate::sql::{Insert, Row, json, sql};
use crate::{Reader, Result, Writer};

const INSERT: Insert<2> =
    Insert { table: "actions", columns: ["subscription_id", "body"], on_conflict: "" };

impl Reader {
    /// Newest first.
    pub async fn actions(
        &mut self,
        subscription: SubscriptionId,
        limit: usize,
    ) -> Result<Vec<Action>> {
        let query =
            sql("SELECT body FROM actions WHERE subscription_id = ? ORDER BY seq + 0 DESC LIMIT ?");
        self.link.all(query.bind(subscription).bind(limit), Row::json).await
    }
}

impl Writer {
    pub(crate) fn append_actions(&mut self, actions: &[Action]) {
        let rows = actions.iter().map(|action| [action.subscription_id.into(), json(action)]);
        self.link.insert(&INSERT, rows);
    }
}
