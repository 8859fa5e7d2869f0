//! Counters of subscriptions and deliveries, in the table `tallies`. With them, the overview never
//! has to count rows.

use std::collections::BTreeMap;

use jiff::Timestamp;
use subgate_domain::{AccountName, Delivery, Event, EventType, Outcome, Status};

use crate::sql::{Insert, Row, Sql, sql};
use crate::{Reader, Result, StoreError, Writer, spread};

const SECONDS_PER_HOUR: i64 = 3600;
/// Subscriptions by status are counted under this hour, which no delivery has.
const ALL_TIME: i64 = 0;

const ADD: Insert<4> = Insert {
    table: "tallies",
    columns: ["hour", "account", "word", "count"],
    on_conflict: "(hour, account, word) DO UPDATE SET count = tallies.count + excluded.count",
};

/// How many of an account's subscriptions have one status.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StatusCount {
    pub account: AccountName,
    pub status: Status,
    pub count: u64,
}

/// How many of an account's deliveries had one outcome in one hour.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OutcomeCount {
    /// The start of the hour in which they were received.
    pub hour: Timestamp,
    pub account: AccountName,
    pub outcome: Outcome,
    pub count: u64,
}

/// What one transaction adds to the counters.
#[derive(Debug, Default)]
pub(crate) struct Counters(BTreeMap<(i64, AccountName, &'static str), i64>);

fn hour_of(time: Timestamp) -> i64 {
    (time.as_second() / SECONDS_PER_HOUR).max(ALL_TIME + 1)
}

/// Adds up the rows over which each counter of these hours is [`spread`].
fn select(first: i64, last: i64) -> Sql {
    sql("SELECT hour, account,")
        .append(spread::unnumbered("word"))
        .then(", CAST(SUM(count) AS BIGINT) FROM tallies WHERE hour BETWEEN ? AND ?")
        .then("GROUP BY 1, 2, 3 HAVING SUM(count) > 0")
        .bind(first)
        .bind(last)
}

impl Counters {
    pub fn count_delivery(&mut self, delivery: &Delivery, outcome: Outcome, change: i64) {
        self.add(hour_of(delivery.received_at), &delivery.account, outcome.as_str(), change);
    }

    pub fn count_event(&mut self, event: &Event) {
        if let (EventType::Subscription(_) | EventType::Imported, Some(subscription)) =
            (event.kind, &event.data.subscription)
        {
            self.add(ALL_TIME, &subscription.account, subscription.status.as_str(), 1);
            if let Some(Ok(previous)) =
                event.data.previous_status.as_deref().map(str::parse::<Status>)
            {
                self.add(ALL_TIME, &subscription.account, previous.as_str(), -1);
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(key, change)| *self.0.entry(key).or_default() += change);
    }

    fn add(&mut self, hour: i64, account: &AccountName, word: &'static str, change: i64) {
        *self.0.entry((hour, account.clone(), word)).or_default() += change;
    }
}

impl Reader {
    /// Leaves out `creating`, which lasts only as long as a call.
    pub async fn status_counts(&mut self) -> Result<Vec<StatusCount>> {
        let query = select(ALL_TIME, ALL_TIME);
        self.link
            .all(query, |row| {
                let _hour: i64 = row.get()?;
                Ok(StatusCount {
                    account: row.parsed()?,
                    status: row.parsed()?,
                    count: row.number()?,
                })
            })
            .await
    }

    pub async fn outcome_counts(&mut self, since: Timestamp) -> Result<Vec<OutcomeCount>> {
        let query = select(hour_of(since), i64::MAX);
        let read = |row: &mut Row| {
            let hour = Timestamp::from_second(row.get::<i64>()?.saturating_mul(SECONDS_PER_HOUR));
            let hour = hour.map_err(|_| StoreError::corrupt::<Timestamp>())?;
            Ok(OutcomeCount {
                hour,
                account: row.parsed()?,
                outcome: row.parsed()?,
                count: row.number()?,
            })
        };
        self.link.all(query, read).await
    }
}

impl Writer {
    pub(crate) fn save_counters(&mut self) {
        let changes =
            std::mem::take(&mut self.counters.0).into_iter().filter(|(_, change)| *change != 0);
        let is_remote = self.link.is_remote();
        let rows = changes.map(|((hour, account, word), change)| {
            [hour.into(), (&account).into(), spread::numbered(word, is_remote), change.into()]
        });
        self.link.insert(&ADD, rows);
    }

    pub async fn prune_tallies(&mut self, cutoff: Timestamp) -> Result<u64> {
        let delete = sql("DELETE FROM tallies WHERE hour > ? AND hour < ?");
        self.link.execute(delete.bind(ALL_TIME).bind(hour_of(cutoff))).await
    }
}
