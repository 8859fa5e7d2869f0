//! The record of calls to providers.

use std::sync::Arc;

use jiff::Timestamp;
use subgate_domain::{AccountName, CallId, CallRecord, CallResult, PaymentId, SubscriptionId};

use crate::paging::ListIndex;
use crate::sql::{Insert, Row, Value, json, sql, texts};
use crate::{Page, Paging, Period, Reader, Result, StoreError, Writer};

const SELECT: &str = "SELECT id, account, operation, result, duration_ms, subscription_id, payment_id, body FROM calls";
const LIST_INDEX: ListIndex = ListIndex { table: "calls", column: "result" };

/// A write whose commit went unconfirmed is made again, with the same calls.
const INSERT: Insert<8> = Insert {
    table: "calls",
    columns: [
        "id",
        "account",
        "operation",
        "result",
        "duration_ms",
        "subscription_id",
        "payment_id",
        "body",
    ],
    on_conflict: "(id) DO NOTHING",
};

/// A call to be saved, with what its transaction found it to be about.
pub struct NewCall {
    pub record: Arc<CallRecord>,
    pub subscription_id: Option<SubscriptionId>,
    pub payment_id: Option<PaymentId>,
    /// Its subscription's customer was erased, so what was said must not be kept.
    pub is_erased: bool,
}

/// The filters of a list of calls.
#[derive(Debug, Clone, Default)]
pub struct CallFilter {
    pub account: Option<AccountName>,
    pub subscription: Option<SubscriptionId>,
    pub payment: Option<PaymentId>,
    pub result: Option<CallResult>,
    pub period: Period,
}

impl Reader {
    pub async fn call(&mut self, id: CallId) -> Result<Option<CallRecord>> {
        self.link.first(sql(SELECT).then("WHERE id = ?").bind(id), call).await
    }

    pub async fn calls(
        &mut self,
        filter: &CallFilter,
        paging: Paging<CallId>,
    ) -> Result<Page<CallRecord>> {
        let (floor, paging) = filter.period.bound(paging, CallId::floor);
        let all = sql(SELECT).then("WHERE TRUE");
        let query = if filter.subscription.is_some() || filter.payment.is_some() {
            let query = all
                .and("subscription_id = ?", filter.subscription)
                .and("payment_id = ?", filter.payment)
                .and("account || '' = ?", filter.account.as_ref())
                .and("result = ?", filter.result);
            paging.finish_narrow(query.and("id || '' >= ?", floor))
        } else if filter.account.is_some() || filter.result.is_some() {
            let results = filter.result.as_ref().map_or(CallResult::ALL, std::slice::from_ref);
            let account = filter.account.as_ref();
            let ids = self.page_ids(&LIST_INDEX, account, results, floor, &paging).await?;
            paging.finish(all.and("id IN ?", Some(texts(ids))))
        } else {
            paging.finish(all.and("id >= ?", floor))
        };
        Ok(Page::of(self.link.all(query, call).await?, &paging, |call| call.id))
    }

    /// The calls that belong to no subscription and are not erased, oldest first.
    pub async fn unlinked_calls(
        &mut self,
        after: Option<CallId>,
        limit: usize,
    ) -> Result<Vec<CallRecord>> {
        let query = sql(SELECT).then("WHERE subscription_id IS NULL AND body IS NOT NULL");
        self.link
            .all(query.and("id > ?", after).then("ORDER BY id LIMIT ?").bind(limit), call)
            .await
    }
}

impl Writer {
    pub(crate) fn append_calls(&mut self, calls: Vec<NewCall>) {
        let rows =
            calls.iter().map(|NewCall { record, subscription_id, payment_id, is_erased }| {
                [
                    record.id.into(),
                    (&record.account).into(),
                    record.operation.as_str().into(),
                    record.result.into(),
                    i64::try_from(record.duration_ms).unwrap_or(i64::MAX).into(),
                    (*subscription_id).into(),
                    (*payment_id).into(),
                    match is_erased {
                        true => Value::Text(None),
                        false => json(&(&record.request, &record.response, &record.error)),
                    },
                ]
            });
        self.link.insert(&INSERT, rows);
    }

    /// Deletes at most `limit` calls that started before `cutoff`.
    pub async fn prune_calls(&mut self, cutoff: Timestamp, limit: usize) -> Result<u64> {
        let delete = sql(
            "DELETE FROM calls WHERE id IN (SELECT id FROM calls WHERE id < ? ORDER BY id LIMIT ?)",
        );
        self.link.execute(delete.bind(CallId::floor(cutoff)).bind(limit)).await
    }
}

fn call(row: &mut Row) -> Result<CallRecord> {
    let id: CallId = row.parsed()?;
    let erased = CallRecord {
        id,
        started_at: id.made_at(),
        account: row.parsed()?,
        operation: row.get()?,
        result: row.parsed()?,
        duration_ms: row.number()?,
        subscription_id: row.parsed_or_null()?,
        payment_id: row.parsed_or_null()?,
        request: None,
        response: None,
        error: None,
    };
    let Some(body) = row.get::<Option<&str>>()? else { return Ok(erased) };
    let (request, response, error) =
        serde_json::from_str(body).map_err(|_| StoreError::corrupt::<CallRecord>())?;
    Ok(CallRecord { request, response, error, ..erased })
}
