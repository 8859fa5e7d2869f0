//! A person's history: finding the rows that an erasure changes, and changing them.

use subgate_domain::{CallId, DeliveryId, Event, PaymentId, SubscriptionId};

use crate::payments::stored_payment;
use crate::sql::{Row, Update, Value, json, sql, texts};
use crate::{Cursor, Reader, Result, Writer};

const REWRITE_EVENT: Update<2> = Update {
    table: "events",
    columns: ["seq", "body"],
    set: "body = given.body",
    matching: "events.seq = given.seq",
};

/// A row that may name a person.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HistoryRow {
    Event(Cursor),
    /// With the audit log's notes about it.
    Payment(PaymentId),
    Delivery(DeliveryId),
    Call(CallId),
    /// The audit log's notes about a subscription.
    Notes(SubscriptionId),
}

impl Reader {
    /// How many deliveries with a body, and how many events, these subscriptions have.
    pub async fn erasable_rows(
        &mut self,
        subscriptions: &[SubscriptionId],
    ) -> Result<(u64, usize)> {
        let query = sql("SELECT
            (SELECT COUNT(*) FROM deliveries WHERE body IS NOT NULL AND subscription_id IN ?),
            (SELECT COUNT(*) FROM events WHERE subject IN ?)");
        let query = query.bind(texts(subscriptions)).bind(texts(subscriptions));
        self.link.one(query, |row| Ok((row.number()?, row.number()?))).await
    }

    /// The history of these subscriptions, without the deliveries and calls that are erased already.
    pub async fn history(&mut self, subscriptions: &[SubscriptionId]) -> Result<Vec<HistoryRow>> {
        let of = |query| sql(query).bind(texts(subscriptions));
        let events = of("SELECT seq FROM events WHERE subject IN ?");
        let payments = of("SELECT id FROM payments WHERE subscription_id IN ?");
        let deliveries =
            of("SELECT id FROM deliveries WHERE body IS NOT NULL AND subscription_id IN ?");
        let calls = of("SELECT id FROM calls WHERE body IS NOT NULL AND subscription_id IN ?")
            .then("UNION SELECT id FROM calls WHERE body IS NOT NULL AND payment_id IN (")
            .append(payments.clone())
            .then(")");
        let link = &mut self.link;
        let mut rows = link.all(events, |row| row.get().map(Cursor).map(HistoryRow::Event)).await?;
        rows.extend(link.all(payments, |row| row.parsed().map(HistoryRow::Payment)).await?);
        rows.extend(link.all(deliveries, |row| row.parsed().map(HistoryRow::Delivery)).await?);
        rows.extend(link.all(calls, |row| row.parsed().map(HistoryRow::Call)).await?);
        rows.extend(subscriptions.iter().copied().map(HistoryRow::Notes));
        Ok(rows)
    }
}

impl Writer {
    /// Removes the person from these rows. Returns how many deliveries lost their body.
    pub async fn erase_history(&mut self, rows: &[HistoryRow]) -> Result<u64> {
        let (mut events, mut payments, mut deliveries, mut calls, mut notes) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for row in rows {
            match *row {
                HistoryRow::Event(cursor) => events.push(cursor.0),
                HistoryRow::Payment(id) => payments.push(id),
                HistoryRow::Delivery(id) => deliveries.push(id),
                HistoryRow::Call(id) => calls.push(id),
                HistoryRow::Notes(id) => notes.push(id.to_string()),
            }
        }
        self.erase_from_events(events).await?;
        self.erase_from_payments(&payments).await?;
        notes.extend(payments.iter().map(PaymentId::to_string));
        let erase = sql("UPDATE audit_entries SET note = NULL WHERE target IN ? AND note <> ''");
        self.link.execute(erase.bind(texts(notes))).await?;
        self.link
            .execute(sql("UPDATE calls SET body = NULL WHERE id IN ?").bind(texts(calls)))
            .await?;
        let erase = sql("UPDATE deliveries SET body = NULL WHERE body IS NOT NULL AND id IN ?");
        self.link.execute(erase.bind(texts(deliveries))).await
    }

    async fn erase_from_events(&mut self, numbers: Vec<i64>) -> Result<()> {
        let query =
            sql("SELECT seq, body FROM events WHERE seq IN ?").bind(Value::Integers(numbers));
        let erased = |row: &mut Row| {
            let (cursor, mut event) = (Cursor(row.get()?), row.json::<Event>()?);
            event.data.subscription.iter_mut().for_each(|subscription| subscription.erase());
            event.data.payment.iter_mut().for_each(|payment| payment.erase());
            Ok([cursor.into(), json(&event)])
        };
        let rows = self.link.all(query, erased).await?;
        self.link.stage([REWRITE_EVENT.rows(rows)]);
        Ok(())
    }

    async fn erase_from_payments(&mut self, ids: &[PaymentId]) -> Result<()> {
        let query = sql("SELECT body FROM payments WHERE id IN ?").bind(texts(ids));
        let mut payments = self.link.all(query, stored_payment).await?;
        payments.retain_mut(|payment| {
            let stored = payment.clone();
            payment.erase();
            *payment != stored
        });
        self.save_payments(&[], &payments);
        Ok(())
    }
}
