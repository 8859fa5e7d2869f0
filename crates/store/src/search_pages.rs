//! One page of the subscriptions that have some terms.
//!
//! A rare term is best read from the index of terms, whose matches must all be sorted. A common one
//! is best found by going through every term from the newest subscription on, until the page is
//! full. Which holds is not known beforehand, so the two are tried in turn, with a growing budget.

use subgate_domain::SubscriptionId;

use crate::search::TermRange;
use crate::sql::{Row, Sql, sql, texts};
use crate::{Paging, Reader, Result, SubscriptionFilter};

/// A term with fewer matches than the budget is read from the index.
const FIRST_BUDGET: usize = 500;
const BUDGET_GROWTH: usize = 4;
/// Passing over a term costs about a tenth of checking a match.
const TERMS_PER_MATCH: usize = 10;

/// A search by terms, with the filter's account and status.
pub(crate) struct TermSearch<'a> {
    /// At least one.
    pub terms: &'a [TermRange],
    pub filter: &'a SubscriptionFilter,
    /// The lowest id to list.
    pub floor: Option<SubscriptionId>,
}

impl TermSearch<'_> {
    /// The conditions on `found`, a row of `search_terms` that has the term at `position`.
    fn other_conditions(&self, position: usize) -> Sql {
        let others = self.terms.iter().enumerate().filter(|(other, _)| *other != position);
        let checks = others.map(|(_, term)| term.held_by("found.subscription_id"));
        let checks = checks.fold(Sql::default(), Sql::append);
        let SubscriptionFilter { account, status, .. } = self.filter;
        if account.is_none() && status.is_none() {
            return checks;
        }
        checks
            .then("AND (SELECT 1 FROM subscriptions WHERE id = found.subscription_id")
            .and("account || '' = ?", account.as_ref())
            .and("status || '' = ?", *status)
            .then(") IS NOT NULL")
    }

    /// Reads every match of the term at `position`. `|| ''` keeps the planner to the terms' index.
    fn by_term(&self, position: usize, paging: Paging<SubscriptionId>) -> Sql {
        let matches =
            sql("SELECT DISTINCT subscription_id || '' FROM search_terms AS found WHERE term");
        matches
            .append(self.terms[position].bounds())
            .and("subscription_id || '' >= ?", self.floor)
            .and("subscription_id || '' < ?", paging.after)
            .append(self.other_conditions(position))
            .then("ORDER BY 1 DESC LIMIT ?")
            .bind(paging.limit + 1)
    }

    /// Goes through the terms of the subscriptions that `among` leaves, newest first.
    fn by_age(&self, among: Sql, limit: usize) -> Sql {
        let matches =
            sql("SELECT DISTINCT subscription_id FROM search_terms AS found WHERE term || ''");
        let matches = matches.append(self.terms[0].bounds()).append(among);
        matches.append(self.other_conditions(0)).then("ORDER BY 1 DESC LIMIT ?").bind(limit)
    }
}

fn between(floor: Option<SubscriptionId>, after: Option<SubscriptionId>) -> Sql {
    Sql::default().and("subscription_id >= ?", floor).and("subscription_id < ?", after)
}

impl Reader {
    /// The ids of one page, plus one more.
    pub(crate) async fn search_page(
        &mut self,
        search: &TermSearch<'_>,
        paging: Paging<SubscriptionId>,
    ) -> Result<Vec<SubscriptionId>> {
        let (mut ids, mut after, mut budget) = (Vec::new(), paging.after, FIRST_BUDGET);
        while let Some(limit) = paging.limit.checked_sub(ids.len()) {
            let rest = Paging { after, limit };
            if let Some(query) = self.query_within(budget, search, rest).await? {
                ids.extend(self.link.all(query, Row::parsed::<SubscriptionId>).await?);
                break;
            }
            let last = sql("SELECT subscription_id FROM search_terms WHERE TRUE")
                .append(between(search.floor, after))
                .then("ORDER BY subscription_id DESC LIMIT 1 OFFSET ?");
            let last = self.link.first(last.bind(budget * TERMS_PER_MATCH), Row::parsed).await?;
            let query = search.by_age(between(last.or(search.floor), after), limit + 1);
            ids.extend(self.link.all(query, Row::parsed::<SubscriptionId>).await?);
            if last.is_none() {
                break;
            }
            (after, budget) = (last, budget * BUDGET_GROWTH);
        }
        Ok(ids)
    }

    /// A query for the page, if a term, or the account and status, leave fewer rows than `budget`.
    async fn query_within(
        &mut self,
        budget: usize,
        search: &TermSearch<'_>,
        paging: Paging<SubscriptionId>,
    ) -> Result<Option<Sql>> {
        for (position, term) in search.terms.iter().enumerate() {
            let count = sql("SELECT COUNT(*) FROM (SELECT 1 FROM search_terms WHERE term");
            let count = count.append(term.bounds()).then("LIMIT ?) AS selected").bind(budget);
            if self.link.one(count, Row::number::<usize>).await? < budget {
                return Ok(Some(search.by_term(position, paging)));
            }
        }
        // These ids are held in memory, so only the first budget is spent on them.
        if budget > FIRST_BUDGET {
            return Ok(None);
        }
        let most = Paging { limit: budget, ..paging };
        let listed = self.ids_by_account_and_status(search.filter, search.floor, &most).await?;
        Ok(listed.filter(|ids| ids.len() < budget).map(|ids| {
            search.by_age(sql("AND subscription_id IN ?").bind(texts(ids)), paging.limit + 1)
        }))
    }
}
