//! Lists, newest first.

use std::str::FromStr;

use jiff::Timestamp;
use serde::Serialize;
use subgate_domain::AccountName;

use crate::sql::{Row, Sql, Value, sql};
use crate::{Reader, Result};

/// Which page of a list to read.
#[derive(Debug, Clone, Copy)]
pub struct Paging<Id> {
    /// The last id of the page before.
    pub after: Option<Id>,
    pub limit: usize,
}

impl<Id> Paging<Id> {
    pub fn first(limit: usize) -> Self {
        Self { after: None, limit }
    }

    /// Ends a query. It asks for one row more, which shows whether there is another page.
    pub(crate) fn finish(&self, query: Sql) -> Sql
    where
        Id: Copy + Into<Value>,
    {
        query.and("id < ?", self.after).then("ORDER BY id DESC LIMIT ?").bind(self.limit + 1)
    }

    /// For a filter that leaves few rows: sorting by an expression stops the planner from walking
    /// the whole table in id order to look for them.
    pub(crate) fn finish_narrow(&self, query: Sql) -> Sql
    where
        Id: Copy + Into<Value>,
    {
        query
            .and("id || '' < ?", self.after)
            .then("ORDER BY id || '' DESC LIMIT ?")
            .bind(self.limit + 1)
    }
}

/// A filter on the time of creation. Ids sort by that time, so it needs no index of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Period {
    /// At or after this.
    pub since: Option<Timestamp>,
    /// Before this.
    pub until: Option<Timestamp>,
}

impl Period {
    pub fn contains(self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| since <= time) && self.until.is_none_or(|until| time < until)
    }

    /// Turns the period into ids: the lowest id to list, and a page that starts at or before the
    /// period's end.
    pub(crate) fn bound<Id: Ord>(
        self,
        paging: Paging<Id>,
        floor: fn(Timestamp) -> Id,
    ) -> (Option<Id>, Paging<Id>) {
        let after = paging.after.into_iter().chain(self.until.map(floor)).min();
        (self.since.map(floor), Paging { after, limit: paging.limit })
    }
}

/// One page of a list.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Page<T> {
    pub data: Vec<T>,
    /// Pass it as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// A list that is not paged.
    pub fn whole(data: Vec<T>) -> Self {
        Self { data, next: None }
    }

    pub(crate) fn of<Id: ToString>(
        mut data: Vec<T>,
        paging: &Paging<Id>,
        id: impl Fn(&T) -> Id,
    ) -> Self {
        let more = data.len() > paging.limit;
        data.truncate(paging.limit);
        Self { next: data.last().filter(|_| more).map(|last| id(last).to_string()), data }
    }
}

/// A table's index on `(account, column, id)`, used for lists.
///
/// It serves a filter on the account, on the column or on both, so inserts update only one index. A
/// page is merged from the newest rows of each matching `(account, column)` pair.
pub(crate) struct ListIndex {
    pub table: &'static str,
    pub column: &'static str,
}

impl Reader {
    /// The ids of one page, plus one more. No id is below `floor`.
    pub(crate) async fn page_ids<Id, Word>(
        &mut self,
        index: &ListIndex,
        account: Option<&AccountName>,
        words: &[Word],
        floor: Option<Id>,
        paging: &Paging<Id>,
    ) -> Result<Vec<Id>>
    where
        Id: Copy + Ord + FromStr + Into<Value>,
        Word: Copy + Into<Value>,
    {
        let accounts = match account {
            Some(account) => vec![account.clone()],
            None => self.accounts_in(index.table).await?,
        };
        let mut ids: Vec<Id> = Vec::new();
        for account in &accounts {
            for word in words {
                let partition =
                    sql("SELECT id FROM").then(index.table).then("WHERE account = ? AND");
                let partition = partition.bind(account).then(index.column).then("= ?").bind(*word);
                ids.extend(
                    self.link
                        .all(paging.finish(partition.and("id >= ?", floor)), Row::parsed::<Id>)
                        .await?,
                );
                ids.sort_unstable_by(|a, b| b.cmp(a));
                ids.truncate(paging.limit + 1);
            }
        }
        Ok(ids)
    }

    /// The table's accounts. It skips through the index, because DISTINCT would read all of it.
    async fn accounts_in(&mut self, table: &'static str) -> Result<Vec<AccountName>> {
        let mut accounts: Vec<AccountName> = Vec::new();
        loop {
            let last = accounts.last().map_or("", AccountName::as_str);
            let query = sql("SELECT account FROM")
                .then(table)
                .then("WHERE account > ? ORDER BY account LIMIT 1");
            match self.link.first(query.bind(last), Row::parsed).await? {
                Some(account) => accounts.push(account),
                None => return Ok(accounts),
            }
        }
    }
}
