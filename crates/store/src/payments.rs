//! Payments.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use subgate_domain::{
    AccountName, Payment, PaymentId, PaymentStatus, PaymentWorkings, ProviderId, SubscriptionId,
};

use crate::batch::Load;
use crate::paging::ListIndex;
use crate::sql::{Delete, Insert, Row, Sql, json, key, sql, texts};
use crate::{Backlog, Page, Paging, Period, Reader, Result, Writer};

const LIST_INDEX: ListIndex = ListIndex { table: "payments", column: "status" };

const UPSERT: Insert<10> = Insert {
    table: "payments",
    columns: [
        "id",
        "account",
        "provider_id",
        "subscription_id",
        "attention_since",
        "charge_key",
        "open_since",
        "updated_at",
        "refunded_at",
        "body",
    ],
    on_conflict: "(id) DO UPDATE SET subscription_id = excluded.subscription_id,
        attention_since = CASE WHEN excluded.attention_since IS NOT NULL
            THEN COALESCE(payments.attention_since, excluded.attention_since) END,
        charge_key = excluded.charge_key, open_since = excluded.open_since,
        updated_at = excluded.updated_at, refunded_at = excluded.refunded_at, body = excluded.body",
};

const REMOVE: Delete<1> = Delete { table: "payments", columns: ["id"] };

/// A row's `body`: the payment as the API shows it, plus its internal state as `workings`.
#[derive(Serialize, Deserialize)]
struct Body<P, W> {
    #[serde(flatten)]
    payment: P,
    #[serde(default)]
    workings: W,
}

pub(crate) fn stored_payment(row: &mut Row) -> Result<Payment> {
    let mut payment =
        row.json().map(|Body::<Payment, PaymentWorkings> { payment, workings }| Payment {
            workings,
            ..payment
        })?;
    payment.upgrade();
    Ok(payment)
}

pub(crate) fn select_payments(from: Sql, load: &mut Load<'_>) {
    load.select(&["body"], from, |batch, row| {
        stored_payment(row).map(|payment| batch.payments.push(payment))
    });
}

/// The filters of a list of payments.
#[derive(Debug, Clone, Default)]
pub struct PaymentFilter {
    pub account: Option<AccountName>,
    pub subscription: Option<SubscriptionId>,
    pub status: Option<PaymentStatus>,
    pub period: Period,
    pub provider_id: Option<ProviderId>,
    /// Changed at or after this.
    pub updated_since: Option<Timestamp>,
}

impl Reader {
    pub async fn payment(&mut self, id: PaymentId) -> Result<Option<Payment>> {
        self.link
            .first(sql("SELECT body FROM payments WHERE id = ?").bind(id), stored_payment)
            .await
    }

    pub async fn payments(
        &mut self,
        filter: &PaymentFilter,
        paging: Paging<PaymentId>,
    ) -> Result<Page<Payment>> {
        self.page_of_payments(filter, false, paging).await
    }

    /// Only those that have an `attention` entry.
    pub async fn flagged_payments(
        &mut self,
        filter: &PaymentFilter,
        paging: Paging<PaymentId>,
    ) -> Result<Page<Payment>> {
        self.page_of_payments(filter, true, paging).await
    }

    pub async fn flagged_payment_backlog(&mut self) -> Result<Backlog> {
        let query =
            "SELECT COUNT(*), MIN(attention_since) FROM payments WHERE attention_since IS NOT NULL";
        self.link.one(sql(query), Backlog::read).await
    }

    /// The charges that are `unknown` or `pending`.
    pub async fn open_payment_backlog(&mut self) -> Result<Backlog> {
        let query = "SELECT COUNT(*), MIN(open_since) FROM payments WHERE open_since IS NOT NULL";
        self.link.one(sql(query), Backlog::read).await
    }

    /// Every payment of these subscriptions, for an erasure.
    pub async fn payments_of(&mut self, subscriptions: &[SubscriptionId]) -> Result<Vec<Payment>> {
        let query = sql("SELECT body FROM payments WHERE subscription_id IN ?");
        self.link.all(query.bind(texts(subscriptions)), stored_payment).await
    }

    /// The payments that have a refund at or after the period's start. Each has all its refunds, so
    /// the caller must still pick those in the period.
    pub async fn refunded_payments(
        &mut self,
        account: Option<&AccountName>,
        period: Period,
        paging: Paging<PaymentId>,
    ) -> Result<Page<Payment>> {
        let query = sql("SELECT body FROM payments WHERE refunded_at IS NOT NULL");
        let query = query.and("refunded_at >= ?", period.since).and("account || '' = ?", account);
        let payments = self.link.all(paging.finish(query), stored_payment).await?;
        Ok(Page::of(payments, &paging, |payment| payment.id))
    }

    async fn page_of_payments(
        &mut self,
        filter: &PaymentFilter,
        flagged: bool,
        paging: Paging<PaymentId>,
    ) -> Result<Page<Payment>> {
        let (floor, paging) = filter.period.bound(paging, PaymentId::floor);
        let all = sql("SELECT body FROM payments WHERE TRUE");
        // `|| ''` stops the planner from using indexes that are less selective.
        let narrowed = |query: Sql| {
            query
                .and("account || '' = ?", filter.account.as_ref())
                .and("status || '' = ?", filter.status)
        };
        if flagged || filter.subscription.is_some() || filter.provider_id.is_some() {
            let query = narrowed(all)
                .then(if flagged { "AND attention_since IS NOT NULL" } else { "" })
                .and("subscription_id = ?", filter.subscription)
                .and("provider_id = ?", filter.provider_id.as_ref().map(|id| key(id.as_str())))
                .and("updated_at + 0 >= ?", filter.updated_since);
            let query = match filter.provider_id {
                Some(_) => paging.finish_narrow(query.and("id || '' >= ?", floor)),
                None => paging.finish(query.and("id >= ?", floor)),
            };
            return Ok(Page::of(self.link.all(query, stored_payment).await?, &paging, |it| it.id));
        }
        // Every payment that was created since `updated_since` is wanted, so these are read in order.
        let created = filter.updated_since.map(PaymentId::floor);
        let (account, lowest) = (filter.account.as_ref(), floor.max(created));
        let query = match filter.status {
            Some(status) => {
                let ids = self.page_ids(&LIST_INDEX, account, &[status], lowest, &paging).await?;
                all.clone().and("id IN ?", Some(texts(ids)))
            }
            None => all.clone().and("account = ?", account).and("id >= ?", lowest),
        };
        let mut payments = self.link.all(paging.finish(query), stored_payment).await?;
        if floor < created && payments.len() <= paging.limit {
            let older = Paging {
                after: paging.after.into_iter().chain(created).min(),
                limit: paging.limit - payments.len(),
            };
            let query = narrowed(all).and("updated_at >= ?", filter.updated_since);
            let query = older.finish_narrow(query.and("id || '' >= ?", floor));
            payments.extend(self.link.all(query, stored_payment).await?);
        }
        Ok(Page::of(payments, &paging, |payment| payment.id))
    }
}

impl Writer {
    pub(crate) fn save_payments(&mut self, removed: &[PaymentId], payments: &[Payment]) {
        // Removals go first: a new payment may have the key and the number of a removed one.
        self.link.stage([REMOVE.rows(removed.iter().map(|id| [(*id).into()]))]);
        let rows = payments.iter().map(|payment| {
            let Payment { id, account, provider_id, subscription_id, .. } = payment;
            [
                (*id).into(),
                account.into(),
                key(provider_id.as_str()).into(),
                (*subscription_id).into(),
                (!payment.attention.is_empty()).then_some(payment.updated_at).into(),
                payment.charge().map(|charge| charge.key.to_string()).into(),
                payment
                    .charge()
                    .filter(|_| payment.status.is_open())
                    .map(|_| payment.created_at)
                    .into(),
                payment.updated_at.into(),
                payment.refunds.iter().map(|refund| refund.at).max().into(),
                json(&Body { payment, workings: &payment.workings }),
            ]
        });
        self.link.insert(&UPSERT, rows);
    }
}
