//! The totals of payments, stored for each hour of creation.

use std::collections::BTreeMap;

use jiff::Timestamp;
use subgate_domain::{AccountName, Payment, Share, Totals};

use crate::sql::{Insert, Row, Sql, sql};
use crate::{Paging, PaymentFilter, Period, Reader, Result, Writer, spread};

const SECONDS_PER_HOUR: i64 = 3600;
/// Sums stop here, so that no reported amount can make one overflow and fail a transaction.
const MAX_SUM: i128 = 4_000_000_000_000_000_000;
/// Payments in memory at once while part of an hour is added up.
const PAGE: usize = 500;

const ADD: Insert<6> = Insert {
    table: "totals",
    columns: ["hour", "account", "total", "currency", "count", "amount"],
    on_conflict: "(hour, account, total, currency) DO UPDATE SET
        count = totals.count + excluded.count,
        amount = totals.amount
            + CASE WHEN ABS(totals.amount) < 4000000000000000000 THEN excluded.amount ELSE 0 END",
};

impl Reader {
    /// The totals of the payments that were created in `period`, which a list of them adds up to.
    pub async fn totals(
        &mut self,
        account: Option<&AccountName>,
        period: Period,
    ) -> Result<Totals> {
        let first =
            period.since.map(|since| hour_of(since) + i64::from(start_of(hour_of(since)) < since));
        let end = period.until.map(hour_of);
        let mut totals = Totals::default();
        if first.zip(end).is_some_and(|(first, end)| first > end) {
            self.add_payments(account, period, &mut totals).await?;
            return Ok(totals);
        }
        let query = sql("SELECT").append(share_columns()).then("FROM totals WHERE hour >= ?");
        let query = query.bind(first.unwrap_or(0)).and("hour < ?", end).and("account = ?", account);
        totals.extend(self.link.all(query.then("GROUP BY 1, 2"), share).await?);
        let before = Period { since: period.since, until: first.map(start_of) };
        let after = Period { since: end.map(start_of), until: period.until };
        for part in [before, after]
            .into_iter()
            .filter(|part| part.since.is_some() && part.since < part.until)
        {
            self.add_payments(account, part, &mut totals).await?;
        }
        Ok(totals)
    }

    /// The shares of each hour and account, from the hour that `since` is in.
    pub async fn hourly_shares(
        &mut self,
        since: Timestamp,
    ) -> Result<Vec<(Timestamp, AccountName, Share)>> {
        let query = sql("SELECT hour, account,").append(share_columns());
        let query = query.then("FROM totals WHERE hour >= ? GROUP BY 1, 2, 3, 4");
        let read = |row: &mut Row| Ok((start_of(row.get()?), row.parsed()?, share(row)?));
        self.link.all(query.bind(hour_of(since)), read).await
    }

    async fn add_payments(
        &mut self,
        account: Option<&AccountName>,
        period: Period,
        totals: &mut Totals,
    ) -> Result<()> {
        let filter =
            PaymentFilter { account: account.cloned(), period, ..PaymentFilter::default() };
        let mut paging = Paging::first(PAGE);
        loop {
            let page = self.payments(&filter, paging).await?;
            totals.extend(page.data.iter().flat_map(Payment::shares));
            if page.next.is_none() {
                return Ok(());
            }
            paging.after = page.data.last().map(|payment| payment.id);
        }
    }
}

impl Writer {
    pub(crate) fn save_totals(&mut self, shares: &[(AccountName, Timestamp, Share)]) {
        let mut by_hour = BTreeMap::<_, Totals>::new();
        for (account, created_at, share) in shares {
            by_hour.entry((hour_of(*created_at), account)).or_default().extend([*share]);
        }
        let is_remote = self.link.is_remote();
        let rows = by_hour.iter().flat_map(|(&(hour, account), totals)| {
            totals.shares().map(move |Share { total, currency, count, units }| {
                let currency = currency.map(|currency| currency.to_string()).unwrap_or_default();
                let units = units.clamp(-MAX_SUM, MAX_SUM) as i64;
                [
                    hour.into(),
                    account.into(),
                    spread::numbered(total.as_str(), is_remote),
                    currency.into(),
                    count.into(),
                    units.into(),
                ]
            })
        });
        self.link.insert(&ADD, rows);
    }
}

/// Adds up the rows over which a total is [`spread`]. Each amount is taken in two halves, since
/// SQLite fails when a sum overflows.
fn share_columns() -> Sql {
    spread::unnumbered("total").then(
        ", currency, CAST(SUM(count) AS BIGINT),
        CAST(SUM(amount / 1000000000) AS BIGINT), CAST(SUM(amount % 1000000000) AS BIGINT)",
    )
}

fn share(row: &mut Row) -> Result<Share> {
    let total = row.parsed()?;
    let currency = row.get::<String>()?.parse().ok();
    let count = row.get()?;
    let units = row.number::<i128>()? * 1_000_000_000 + row.number::<i128>()?;
    Ok(Share { total, currency, count, units })
}

fn hour_of(time: Timestamp) -> i64 {
    time.as_second().div_euclid(SECONDS_PER_HOUR)
}

fn start_of(hour: i64) -> Timestamp {
    let limit = if hour < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_second(hour.saturating_mul(SECONDS_PER_HOUR)).unwrap_or(limit)
}
