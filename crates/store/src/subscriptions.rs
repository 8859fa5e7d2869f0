//! Subscriptions: loading them for the rules, saving them, and listing them.

use std::collections::BTreeSet;

use subgate_domain::{
    AccountName, Origin, Phone, ProviderId, Record, Status, Subscription, SubscriptionId,
};

use crate::batch::Load;
use crate::paging::ListIndex;
use crate::search::has_customer_id;
use crate::search_pages::TermSearch;
use crate::sql::{Insert, Row, Sql, Value, json, key, sql, texts};
use crate::{Backlog, CustomerSearch, Page, Paging, Period, Reader, Result, Writer};

const SELECT_RECORDS: &str = "SELECT body, workings FROM subscriptions WHERE";
const LIST_INDEX: ListIndex = ListIndex { table: "subscriptions", column: "status" };

const INSERT: Insert<17> = Insert {
    table: "subscriptions",
    columns: [
        "id",
        "account",
        "status",
        "provider_id",
        "phone",
        "customer_id",
        "provider_customer_id",
        "reference",
        "claimed_reference",
        "idempotency_key",
        "held_phone",
        "unsettled_phone",
        "in_flight_account",
        "attention_since",
        "hidden_active",
        "body",
        "workings",
    ],
    on_conflict: "",
};

/// Takes old and new rows in one statement, which keeps their order.
const UPSERT: Insert<17> = Insert {
    on_conflict: "(id) DO UPDATE SET status = excluded.status, provider_id = excluded.provider_id,
        phone = excluded.phone, customer_id = excluded.customer_id,
        provider_customer_id = excluded.provider_customer_id, reference = excluded.reference,
        claimed_reference = excluded.claimed_reference, idempotency_key = excluded.idempotency_key,
        held_phone = excluded.held_phone, unsettled_phone = excluded.unsettled_phone,
        in_flight_account = excluded.in_flight_account, hidden_active = excluded.hidden_active,
        attention_since = CASE WHEN excluded.attention_since IS NOT NULL
            THEN COALESCE(subscriptions.attention_since, excluded.attention_since) END,
        body = excluded.body, workings = excluded.workings",
    ..INSERT
};

/// The keys of the subscriptions to load. Matches on other accounts are loaded too, which is
/// harmless.
#[derive(Debug, Default)]
pub struct Wanted<'a> {
    pub ids: Vec<SubscriptionId>,
    pub provider_ids: Vec<&'a ProviderId>,
    pub claimed_references: Vec<&'a str>,
    pub idempotency_keys: Vec<&'a str>,
    pub holders_of: Vec<&'a Phone>,
    /// Creates for these numbers that have no provider id and may yet get one.
    pub unsettled_for: Vec<&'a Phone>,
    /// The oldest and the newest create in flight on these accounts.
    pub in_flight_on: BTreeSet<&'a AccountName>,
}

/// The filters of a list of subscriptions.
#[derive(Debug, Clone, Default)]
pub struct SubscriptionFilter {
    pub account: Option<AccountName>,
    pub status: Option<Status>,
    /// Any of these: one spelling can be a number in several countries.
    pub phones: Option<Vec<Phone>>,
    pub provider_id: Option<String>,
    pub reference: Option<String>,
    pub customer: CustomerSearch,
    pub attention: bool,
    pub period: Period,
}

impl Wanted<'_> {
    pub(crate) fn select(&self, load: &mut Load<'_>) {
        let lists = [
            ("id IN ?", texts(&self.ids)),
            ("provider_id IN ?", texts(self.provider_ids.iter().map(|id| key(id.as_str())))),
            ("claimed_reference IN ?", texts(self.claimed_references.iter().copied().map(key))),
            ("idempotency_key IN ?", texts(self.idempotency_keys.iter().copied().map(key))),
            ("held_phone IN ?", numbers(self.holders_of.iter().copied())),
            ("unsettled_phone IN ?", numbers(self.unsettled_for.iter().copied())),
        ];
        for (condition, list) in lists {
            if !matches!(&list, Value::Texts(items) if items.is_empty()) {
                select_records(sql(condition).bind(list), load);
            }
        }
        for account in &self.in_flight_on {
            let ends = "id IN ((SELECT MIN(id) FROM subscriptions WHERE in_flight_account = ?),
                               (SELECT MAX(id) FROM subscriptions WHERE in_flight_account = ?))";
            select_records(sql(ends).bind(*account).bind(*account), load);
        }
    }
}

pub(crate) fn select_records(condition: Sql, load: &mut Load<'_>) {
    load.select(
        &["body", "workings"],
        sql("subscriptions WHERE").append(condition),
        |batch, row| record(row).map(|record| batch.records.push(record)),
    );
}

impl Reader {
    /// Loads all that is wanted, with one statement. A record may come more than once.
    pub async fn records(&mut self, wanted: &Wanted<'_>) -> Result<Vec<Record>> {
        let mut load = Load::default();
        wanted.select(&mut load);
        Ok(self.run_load(load).await?.records)
    }

    pub async fn record(&mut self, id: SubscriptionId) -> Result<Option<Record>> {
        self.link.first(sql(SELECT_RECORDS).then("id = ?").bind(id), record).await
    }

    /// A person's subscriptions, on every account. `phones` are the readings of a provider's
    /// customer id, which is indexed only when it is not the phone itself.
    pub async fn records_of_person(
        &mut self,
        phones: &[Phone],
        customer_id: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Record>> {
        let query = sql(SELECT_RECORDS)
            .then("phone IN ? OR customer_id = ? OR provider_customer_id = ? LIMIT ?")
            .bind(numbers(phones))
            .bind(customer_id.map(key))
            .bind(customer_id.map(key));
        self.link.all(query.bind(limit), record).await
    }

    pub async fn subscriptions(
        &mut self,
        filter: &SubscriptionFilter,
        paging: Paging<SubscriptionId>,
    ) -> Result<Page<Subscription>> {
        let (floor, paging) = filter.period.bound(paging, SubscriptionId::floor);
        let Some(terms) = filter.customer.terms() else { return Ok(Page::whole(Vec::new())) };
        let customer_id = filter.customer.customer_id.as_deref();
        let narrow =
            filter.phones.is_some() || filter.provider_id.is_some() || customer_id.is_some();
        let mut query = sql("SELECT body FROM subscriptions WHERE TRUE");
        if narrow || filter.reference.is_some() || filter.attention {
            // `|| ''` stops the planner from using the list index, which is the least selective.
            query = query
                .append(customer_id.map(has_customer_id).unwrap_or_default())
                .and("phone IN ?", filter.phones.as_ref().map(numbers))
                .and("provider_id = ?", filter.provider_id.as_deref().map(key))
                .and("reference = ?", filter.reference.as_deref().map(key))
                .and("account || '' = ?", filter.account.as_ref())
                .and("status || '' = ?", filter.status)
                .then(if filter.attention { "AND attention_since IS NOT NULL" } else { "" });
            query =
                terms.iter().map(|term| term.held_by("subscriptions.id")).fold(query, Sql::append);
        } else if terms.is_empty() {
            let ids = self.ids_by_account_and_status(filter, floor, &paging).await?;
            query = query.and("id IN ?", ids.map(texts));
        } else {
            let ids =
                self.search_page(&TermSearch { terms: &terms, filter, floor }, paging).await?;
            query = query.and("id IN ?", Some(texts(ids)));
        }
        let query = query.and(if narrow { "id || '' >= ?" } else { "id >= ?" }, floor);
        let query = if narrow { paging.finish_narrow(query) } else { paging.finish(query) };
        Ok(Page::of(self.link.all(query, Row::json).await?, &paging, |found: &Subscription| {
            found.id
        }))
    }

    /// The ids of one page, plus one more. `None` if the filter has neither an account nor a status.
    pub(crate) async fn ids_by_account_and_status(
        &mut self,
        filter: &SubscriptionFilter,
        floor: Option<SubscriptionId>,
        paging: &Paging<SubscriptionId>,
    ) -> Result<Option<Vec<SubscriptionId>>> {
        if filter.account.is_none() && filter.status.is_none() {
            return Ok(None);
        }
        let statuses = filter.status.as_ref().map_or(Status::ALL, std::slice::from_ref);
        self.page_ids(&LIST_INDEX, filter.account.as_ref(), statuses, floor, paging).await.map(Some)
    }

    pub async fn attention_backlog(&mut self) -> Result<Backlog> {
        let query = "SELECT COUNT(*), MIN(attention_since) FROM subscriptions WHERE attention_since IS NOT NULL";
        self.link.one(sql(query), Backlog::read).await
    }
}

impl Writer {
    /// Updates go first, because a new subscription may take a hold that an old one has released.
    pub(crate) fn save_records(&mut self, updated: &[Record], added: &[Record]) {
        let statement = if updated.is_empty() { &INSERT } else { &UPSERT };
        self.link.insert(statement, updated.iter().chain(added).map(columns));
    }
}

pub(crate) fn numbers<'a>(phones: impl IntoIterator<Item = &'a Phone>) -> Value {
    texts(phones.into_iter().map(Phone::e164))
}

pub(crate) fn record(row: &mut Row) -> Result<Record> {
    Ok(Record { subscription: row.json()?, workings: row.json()? })
}

fn columns(record: &Record) -> [Value; 17] {
    let Record { subscription, workings } = record;
    let phone = record.phone().map(Phone::e164);
    // Numbers come in no order, so each index of them costs a page write for every row.
    let is_the_phone = |id: &&str| {
        subscription.origin == Origin::Provider
            && record.phone().is_some_and(|phone| phone.national() == *id)
    };
    [
        subscription.id.into(),
        (&subscription.account).into(),
        subscription.status.into(),
        subscription.provider_id.as_ref().map(|id| key(id.as_str())).into(),
        phone.into(),
        subscription.customer.id.as_deref().filter(|id| !is_the_phone(id)).map(key).into(),
        subscription.customer.provider_id.as_deref().map(key).into(),
        subscription.reference.as_deref().map(key).into(),
        record.claimed_reference().map(key).into(),
        record.attempt().and_then(|attempt| attempt.idempotency_key.as_deref()).map(key).into(),
        phone.filter(|_| workings.holds).into(),
        phone.filter(|_| record.is_unsettled()).into(),
        record.is_in_flight().then_some(&subscription.account).into(),
        (!subscription.attention.is_empty()).then_some(subscription.updated_at).into(),
        (workings.untriggered == Some(Status::Active)).then_some(true).into(),
        json(subscription),
        json(workings),
    ]
}
