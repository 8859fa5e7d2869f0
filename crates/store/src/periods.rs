//! The periods that a subscription's record no longer keeps, and the list of all its periods.

use std::collections::HashMap;

use subgate_domain::{
    ListedPeriod, Payment, PaymentId, PaymentStatus, Period, PeriodPosition, PeriodStatus, Record,
    SubscriptionId,
};

use crate::sql::{Insert, Row, json, sql, texts};
use crate::subscriptions::record;
use crate::{Page, Paging, Reader, Result, Writer};

const ARCHIVE: Insert<3> = Insert {
    table: "periods",
    columns: ["subscription_id", "position", "body"],
    on_conflict: "(subscription_id, position) DO NOTHING",
};

impl Reader {
    /// Newest first. `None` if there is no such subscription.
    pub async fn periods(
        &mut self,
        id: SubscriptionId,
        paging: Paging<PeriodPosition>,
    ) -> Result<Option<Page<Period>>> {
        let Some(record) = self.record(id).await? else { return Ok(None) };
        let is_wanted = |it: &ListedPeriod| paging.after.is_none_or(|at| it.position < at);
        let mut all: Vec<_> = record.workings.periods().listed().filter(is_wanted).collect();
        all.extend(self.archived_periods(id, &paging).await?);
        all.sort_by_key(|listed| std::cmp::Reverse(listed.position));
        // One may have been archived between the two reads.
        all.dedup_by(|a, b| a.position == b.position);
        let Page { data, next } = Page::of(all, &paging, |listed| listed.position);
        Ok(Some(Page { data: data.into_iter().map(|listed| listed.period).collect(), next }))
    }

    /// The period that each payment paid for, or that it tried to. `records` are their subscriptions.
    pub async fn periods_of_payments(
        &mut self,
        payments: &[Payment],
        records: &[Record],
    ) -> Result<HashMap<PaymentId, Period>> {
        /// Each may have years of daily periods.
        const ARCHIVES_AT_ONCE: usize = 25;
        let mut by_payer = HashMap::<_, Vec<_>>::new();
        for payment in payments {
            by_payer.entry(payment.subscription_id).or_default().push(payment);
        }
        let mut found = HashMap::new();
        let offer = |found: &mut HashMap<_, _>, payer: SubscriptionId, period: &Period| {
            for payment in by_payer.get(&Some(payer)).into_iter().flatten() {
                if period.payment_id == Some(payment.id) {
                    found.insert(payment.id, period.clone());
                } else if payment.renewal_day() == Some(period.first_day) {
                    found.entry(payment.id).or_insert_with(|| period.clone());
                }
            }
        };
        for Record { subscription, workings } in records {
            workings
                .periods()
                .listed()
                .for_each(|it| offer(&mut found, subscription.id, &it.period));
        }
        let is_complete = |own: &[&Payment]| own.iter().all(|it| found.contains_key(&it.id));
        let rest = by_payer.iter().filter(|(_, own)| !is_complete(own));
        let rest: Vec<_> = rest.filter_map(|(payer, _)| *payer).collect();
        for payers in rest.chunks(ARCHIVES_AT_ONCE) {
            let query = sql("SELECT subscription_id, body FROM periods WHERE subscription_id IN ?");
            let read = |row: &mut Row| Ok((row.parsed()?, row.json()?));
            for (payer, period) in self.link.all(query.bind(texts(payers)), read).await? {
                offer(&mut found, payer, &period);
            }
        }
        Ok(found)
    }

    async fn archived_periods(
        &mut self,
        id: SubscriptionId,
        paging: &Paging<PeriodPosition>,
    ) -> Result<Vec<ListedPeriod>> {
        let query = sql("SELECT position, body FROM periods WHERE subscription_id = ?").bind(id);
        let query = query.and("position < ?", paging.after.map(|at| at.to_string()));
        let query = query.then("ORDER BY position DESC LIMIT ?").bind(paging.limit + 1);
        let read =
            |row: &mut Row| Ok(ListedPeriod { position: row.parsed()?, period: row.json()? });
        let mut archived = self.link.all(query, read).await?;
        // An archived period is never written again, so only its payment tells of a later refund.
        let payments = texts(archived.iter().filter_map(|listed| listed.period.payment_id));
        let kept = sql("SELECT id FROM payments WHERE id IN ? AND status || '' = ?");
        let kept = kept.bind(payments).bind(PaymentStatus::Succeeded);
        let kept: Vec<PaymentId> = self.link.all(kept, Row::parsed).await?;
        for ListedPeriod { period, .. } in &mut archived {
            let was_paid = matches!(period.status, PeriodStatus::Paid | PeriodStatus::Refunded);
            if let Some(id) = period.payment_id.filter(|_| was_paid) {
                period.status =
                    if kept.contains(&id) { PeriodStatus::Paid } else { PeriodStatus::Refunded };
            }
        }
        Ok(archived)
    }

    /// The newest subscription that an earlier version stored, and that has yet to get its periods.
    pub async fn period_backfill(&mut self) -> Result<Option<SubscriptionId>> {
        self.link.first(sql("SELECT last_id FROM period_backfill"), Row::parsed).await
    }
}

impl Writer {
    pub(crate) fn archive_periods(&mut self, periods: &[(SubscriptionId, ListedPeriod)]) {
        let rows = periods.iter().map(|(id, ListedPeriod { position, period })| {
            [(*id).into(), position.to_string().into(), json(period)]
        });
        self.link.stage([ARCHIVE.rows(rows)]);
    }

    /// The next `limit` subscriptions that have yet to get their periods. They count as done once
    /// this transaction commits.
    pub async fn take_period_backfill(&mut self, limit: usize) -> Result<Vec<Record>> {
        let Some(last) = self.period_backfill().await? else { return Ok(Vec::new()) };
        let query = sql("SELECT body, workings FROM subscriptions WHERE id <= ?").bind(last);
        let query = query.then("ORDER BY id DESC LIMIT ?").bind(limit + 1);
        let mut records = self.link.all(query, record).await?;
        let progress = match records.split_off(limit.min(records.len())).first() {
            Some(next) => sql("UPDATE period_backfill SET last_id = ?").bind(next.subscription.id),
            None => sql("DELETE FROM period_backfill"),
        };
        self.link.execute(progress).await?;
        Ok(records)
    }
}
