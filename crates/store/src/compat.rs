//! What only programs written for an earlier release need. subgate itself reads and writes these
//! rows through a [`Batch`].

use std::collections::HashSet;

use jiff::Timestamp;
use subgate_domain::{
    AccountName, Amount, Changes, Currency, Delivery, DeliveryId, Forecast, Outcome, PaymentStatus,
    Phone, Record, Share, SubscriptionId, Total, Totals, Verdict,
};

use crate::sql::{Row, sql, texts};
use crate::subscriptions::record;
use crate::{
    Batch, Deliveries, HistoryRow, Keys, Lane, LeasedTask, NextPushes, Paging, Push, Reader,
    Result, Settings, SinkKeys, Store, Writer,
};

/// The time for a load that has no tasks or pushes, where it is not used.
const ANY_TIME: Timestamp = Timestamp::UNIX_EPOCH;

impl Store {
    /// Fails wherever [`Self::open`] would, and changes nothing.
    #[deprecated(since = "0.3.0", note = "use `inspect`")]
    pub async fn check(settings: &Settings) -> Result<()> {
        Self::inspect(settings).await.map(drop)
    }
}

/// The item of the deprecated [`Reader::payment_totals`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PaymentTotal {
    pub hour: Timestamp,
    pub account: AccountName,
    /// `succeeded` or `failed`.
    pub status: PaymentStatus,
    pub count: u64,
    /// `None` for the payments whose amount is not known.
    pub sum: Option<(Amount, Currency)>,
}

/// A running schedule's place in the order of next charges, and what it will charge.
pub struct DueSchedule {
    pub position: (Timestamp, SubscriptionId),
    pub forecast: Forecast,
}

impl Reader {
    /// One page of the schedules whose next charge is before `end`, earliest first.
    #[deprecated(since = "0.3.0", note = "use `forecasts_due_before`")]
    pub async fn schedules_due_before(
        &mut self,
        account: &AccountName,
        end: Timestamp,
        after: Option<(Timestamp, SubscriptionId)>,
        limit: usize,
    ) -> Result<Vec<DueSchedule>> {
        let mut query = sql("SELECT next_charge_at, id, forecast FROM schedules
            WHERE account = ? AND next_charge_at < ?");
        query = query.bind(account).bind(end);
        if let Some((time, id)) = after {
            query = query.then("AND (next_charge_at, id) > (?, ?)").bind(time).bind(id);
        }
        let read = |row: &mut Row| {
            Ok(DueSchedule { position: (row.time()?, row.parsed()?), forecast: row.json()? })
        };
        self.link.all(query.then("ORDER BY next_charge_at, id LIMIT ?").bind(limit), read).await
    }

    #[deprecated(since = "0.3.0", note = "use `first_task_due_by`")]
    pub async fn next_task_due(&mut self, lane: Lane<'_>) -> Result<Option<Timestamp>> {
        self.first_task_due_by(lane, Timestamp::MAX).await
    }

    #[deprecated(since = "0.3.0", note = "use `pushes_due_by`")]
    pub async fn next_pushes(&mut self, outlet: &str) -> Result<NextPushes> {
        self.pushes_due_by(outlet, Timestamp::MAX).await
    }

    /// What each account collected and had declined in each hour.
    #[deprecated(since = "0.3.0", note = "use `totals` or `hourly_shares`")]
    pub async fn payment_totals(&mut self, since: Timestamp) -> Result<Vec<PaymentTotal>> {
        let old = |(hour, account, share): (Timestamp, AccountName, Share)| {
            let status = match share.total {
                Total::Collected => PaymentStatus::Succeeded,
                Total::Declined => PaymentStatus::Failed,
                _ => return None,
            };
            let totals = Totals::from_iter([share]);
            let sum = share.currency.map(|it| (totals.amount(share.total, it), it));
            let count = totals.count(share.total, share.currency);
            (count > 0).then_some(PaymentTotal { hour, account, status, count, sum })
        };
        Ok(self.hourly_shares(since).await?.into_iter().filter_map(old).collect())
    }

    /// A number's newest subscriptions that are active, or would be but for a trigger.
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn active_records(&mut self, phone: &Phone, limit: usize) -> Result<Vec<Record>> {
        let query = sql("SELECT body, workings FROM subscriptions
            WHERE phone = ? AND (status = 'active' OR hidden_active = 1)");
        let query = Paging::<SubscriptionId>::first(limit).finish_narrow(query.bind(phone.e164()));
        self.link.all(query, record).await
    }

    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn next_push_due(&mut self, outlet: &str) -> Result<Option<Timestamp>> {
        let NextPushes { first_attempt, retry } =
            self.pushes_due_by(outlet, Timestamp::MAX).await?;
        Ok(first_attempt.into_iter().chain(retry).min())
    }

    /// Which of these are kept already.
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn known_deliveries(
        &mut self,
        ids: impl Iterator<Item = DeliveryId>,
    ) -> Result<HashSet<DeliveryId>> {
        self.deliveries_that(ids.collect(), Deliveries::is_kept).await
    }

    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn still_parked(
        &mut self,
        ids: impl Iterator<Item = DeliveryId>,
    ) -> Result<HashSet<DeliveryId>> {
        self.deliveries_that(ids.collect(), Deliveries::is_parked).await
    }

    async fn deliveries_that(
        &mut self,
        deliveries: Vec<DeliveryId>,
        matches: fn(&Deliveries, DeliveryId) -> bool,
    ) -> Result<HashSet<DeliveryId>> {
        let keys = Keys { deliveries, ..Keys::default() };
        let batch = self.load(&keys, ANY_TIME).await?;
        Ok(keys.deliveries.into_iter().filter(|id| matches(&batch.deliveries, *id)).collect())
    }
}

impl Writer {
    /// Removes the customer from these subscriptions' events, and returns how many there were.
    #[deprecated(since = "0.3.0", note = "use `Reader::history` and `erase_history`")]
    pub async fn erase_events(&mut self, subscriptions: &[SubscriptionId]) -> Result<usize> {
        let mut rows = self.history(subscriptions).await?;
        rows.retain(|row| matches!(row, HistoryRow::Event(_)));
        self.erase_history(&rows).await.map(|_| rows.len())
    }

    /// Drops the bodies of these subscriptions' deliveries, and of `others`. Returns how many.
    #[deprecated(since = "0.3.0", note = "use `Reader::history` and `erase_history`")]
    pub async fn erase_deliveries(
        &mut self,
        subscriptions: &[SubscriptionId],
        others: &[DeliveryId],
    ) -> Result<u64> {
        let mut rows = self.history(subscriptions).await?;
        rows.retain(|row| matches!(row, HistoryRow::Delivery(_)));
        rows.extend(others.iter().copied().map(HistoryRow::Delivery));
        self.erase_history(&rows).await
    }

    /// Removes the audit log's notes about these subscriptions and their payments.
    #[deprecated(since = "0.3.0", note = "use `Reader::history` and `erase_history`")]
    pub async fn erase_audit_notes(&mut self, subscriptions: &[SubscriptionId]) -> Result<()> {
        let erase = sql("UPDATE audit_entries SET note = NULL WHERE note <> '' AND (target IN ?
            OR target IN (SELECT id FROM payments WHERE subscription_id IN ?))");
        self.link
            .execute(erase.bind(texts(subscriptions)).bind(texts(subscriptions)))
            .await
            .map(drop)
    }

    #[deprecated(since = "0.3.0", note = "totals are kept for as long as their payments")]
    pub async fn prune_payment_totals(&mut self, _cutoff: Timestamp) -> Result<u64> {
        Ok(0)
    }

    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub fn add_deliveries<'a>(
        &mut self,
        judged: impl Iterator<Item = (&'a Delivery, &'a Verdict)>,
    ) {
        self.change(Batch::default(), |batch| {
            judged.for_each(|(delivery, verdict)| batch.deliveries.add(delivery, verdict));
        });
    }

    /// See [`Deliveries::revise`].
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn revise_delivery(
        &mut self,
        delivery: &Delivery,
        was: Outcome,
        verdict: &Verdict,
    ) -> Result<()> {
        self.send(|batch| batch.deliveries.revise(delivery, was, verdict))
    }

    /// See [`Deliveries::link`].
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn link_delivery(
        &mut self,
        id: DeliveryId,
        subscription: SubscriptionId,
    ) -> Result<()> {
        self.send(|batch| batch.deliveries.link(id, subscription))
    }

    /// Leases the tasks that have been due for longest. The leases end at `until`.
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn lease_tasks(
        &mut self,
        lane: Lane<'_>,
        now: Timestamp,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<LeasedTask>> {
        let keys = Keys { due_tasks: vec![(lane, limit)], ..Keys::default() };
        let batch = self.load(&keys, now).await?;
        Ok(self.change(batch, |batch| batch.tasks.lease(lane, limit, until)))
    }

    /// See [`Tasks::finish`](crate::Tasks::finish).
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn finish_task(&mut self, task: &LeasedTask) -> Result<()> {
        self.send(|batch| batch.tasks.finish(task))
    }

    /// See [`Tasks::postpone`](crate::Tasks::postpone).
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn postpone_task(&mut self, task: &LeasedTask, due_at: Timestamp) -> Result<()> {
        self.send(|batch| batch.tasks.postpone(task, due_at))
    }

    /// See [`Tasks::fail`](crate::Tasks::fail).
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn fail_task(
        &mut self,
        task: &LeasedTask,
        error: &str,
        retry_at: Option<Timestamp>,
    ) -> Result<()> {
        self.send(|batch| batch.tasks.fail(task, error, retry_at))
    }

    /// Moves a sink past at most `limit` events, queueing those whose routing key it `wants`.
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn queue_pushes(
        &mut self,
        outlet: &str,
        wants: impl Fn(&str) -> bool,
        now: Timestamp,
        limit: usize,
    ) -> Result<()> {
        let batch =
            self.load_sink(SinkKeys { outlet, unread: limit, ..SinkKeys::default() }, now).await?;
        self.change(batch, |batch| batch.pushes.queue(outlet, wants, now));
        Ok(())
    }

    /// Takes pushes that are due. Each is due again at `until`, unless it is settled first.
    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn lease_pushes(
        &mut self,
        outlet: &str,
        now: Timestamp,
        until: Timestamp,
        limit: usize,
    ) -> Result<Vec<Push>> {
        let keys = SinkKeys { outlet, due: limit, retries: limit, ..SinkKeys::default() };
        let batch = self.load_sink(keys, now).await?;
        Ok(self.change(batch, |batch| batch.pushes.lease(outlet, limit, until)))
    }

    #[deprecated(since = "0.3.0", note = "use `Reader::load` and `Writer::stage`")]
    pub async fn fail_push(&mut self, id: i64, error: &str, retry_at: Timestamp) -> Result<()> {
        self.send(|batch| batch.pushes.fail(id, error, retry_at))
    }

    async fn load_sink(&mut self, sink: SinkKeys<'_>, now: Timestamp) -> Result<Batch> {
        self.load(&Keys { sinks: vec![sink], ..Keys::default() }, now).await
    }

    /// For a change that needs nothing loaded.
    fn send(&mut self, change: impl FnOnce(&mut Batch)) -> Result<()> {
        self.change(Batch::default(), change);
        Ok(())
    }

    fn change<T>(&mut self, mut batch: Batch, change: impl FnOnce(&mut Batch) -> T) -> T {
        let result = change(&mut batch);
        self.stage(batch, &Changes::default());
        result
    }
}
