//! Schedules: the table that lists them by status and by their next charge.

use jiff::Timestamp;
use subgate_domain::{
    AccountName, Forecast, Phone, Record, ScheduleStatus, Subscription, SubscriptionId,
};

use crate::batch::Load;
use crate::paging::ListIndex;
use crate::sql::{Delete, Insert, Row, Value, json, sql, texts};
use crate::subscriptions::{numbers, record, select_records};
use crate::{Page, Paging, Reader, Result, Writer};

const BY_STATUS: ListIndex = ListIndex { table: "schedules", column: "status" };

const UPSERT: Insert<9> = Insert {
    table: "schedules",
    columns: [
        "id",
        "account",
        "status",
        "imported",
        "next_charge_at",
        "forecast",
        "waiting_since",
        "blocked",
        "too_late_at",
    ],
    on_conflict: "(id) DO UPDATE SET status = excluded.status, imported = excluded.imported,
        next_charge_at = excluded.next_charge_at, forecast = excluded.forecast,
        waiting_since = excluded.waiting_since, blocked = excluded.blocked,
        too_late_at = excluded.too_late_at",
};

const REMOVE: Delete<1> = Delete { table: "schedules", columns: ["id"] };

const ADD_PHONE: Insert<3> = Insert {
    table: "scheduled_phones",
    columns: ["id", "account", "phone"],
    on_conflict: "(id) DO NOTHING",
};
const REMOVE_PHONE: Delete<1> = Delete { table: "scheduled_phones", columns: ["id"] };
/// Bounds a load in which a file gave one phone to all its rows.
const MAX_PER_PHONE: usize = 20;

/// An account's renewals that are due and not settled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct WaitingRenewals {
    /// Those that have no payment under way.
    pub count: u64,
    /// When the first of those will be skipped.
    pub first_too_late_at: Option<Timestamp>,
    /// Those that have the attention code `renewal_blocked`.
    pub blocked: u64,
}

pub(crate) fn select_by_phone(phones: &[&Phone], like: &[SubscriptionId], load: &mut Load<'_>) {
    let mut select = |condition| {
        let ranked = sql("id IN (SELECT id FROM (SELECT id, ROW_NUMBER() OVER
            (PARTITION BY phone, account ORDER BY id DESC) AS place FROM scheduled_phones WHERE");
        let newest = ranked.append(condition).then(") AS selected WHERE place <= ?)");
        select_records(newest.bind(MAX_PER_PHONE), load);
    };
    if !phones.is_empty() {
        select(sql("phone IN ?").bind(numbers(phones.iter().copied())));
    }
    if !like.is_empty() {
        select(sql("phone IN (SELECT phone FROM subscriptions WHERE id IN ?)").bind(texts(like)));
    }
}

/// What one page of the running schedules will charge.
pub struct Forecasts {
    /// Each with the number of schedules that have it.
    pub counts: Vec<(Forecast, usize)>,
    /// Pass it as `after` for the next page. `None` on the last.
    pub next: Option<(Timestamp, SubscriptionId)>,
}

impl Reader {
    /// The subscriptions whose schedule has one of `statuses`, newest first.
    pub async fn scheduled_subscriptions(
        &mut self,
        account: Option<&AccountName>,
        statuses: &[ScheduleStatus],
        paging: Paging<SubscriptionId>,
    ) -> Result<Page<Subscription>> {
        let found = self.scheduled("body", account, statuses, &paging, Row::json).await?;
        Ok(Page::of(found, &paging, |subscription: &Subscription| subscription.id))
    }

    /// As [`Self::scheduled_subscriptions`], with what the API does not show.
    pub async fn scheduled_records(
        &mut self,
        account: Option<&AccountName>,
        statuses: &[ScheduleStatus],
        paging: Paging<SubscriptionId>,
    ) -> Result<Page<Record>> {
        let found = self.scheduled("body, workings", account, statuses, &paging, record).await?;
        Ok(Page::of(found, &paging, |record| record.subscription.id))
    }

    async fn scheduled<T>(
        &mut self,
        columns: &'static str,
        account: Option<&AccountName>,
        statuses: &[ScheduleStatus],
        paging: &Paging<SubscriptionId>,
        read: fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let words: Vec<_> = statuses.iter().map(|status| status.as_str()).collect();
        let ids = self.page_ids(&BY_STATUS, account, &words, None, paging).await?;
        let query = sql("SELECT").then(columns).then("FROM subscriptions WHERE id IN ?");
        self.link.all(paging.finish(query.bind(texts(ids))), read).await
    }

    pub async fn count_schedules(
        &mut self,
        account: &AccountName,
        status: ScheduleStatus,
    ) -> Result<u64> {
        let query = sql("SELECT COUNT(*) FROM schedules WHERE account = ? AND status = ?");
        self.link.one(query.bind(account).bind(status.as_str()), Row::number).await
    }

    /// Whether any of the account's schedules has a charge planned.
    pub async fn has_running_schedules(&mut self, account: &AccountName) -> Result<bool> {
        let query =
            sql("SELECT id FROM schedules WHERE account = ? AND next_charge_at IS NOT NULL");
        let query = query.bind(account).then("LIMIT 1");
        Ok(self.link.first(query, Row::parsed::<SubscriptionId>).await?.is_some())
    }

    pub async fn waiting_renewals(
        &mut self,
        account: &AccountName,
        now: Timestamp,
    ) -> Result<WaitingRenewals> {
        // A row that an earlier release wrote has no `too_late_at`. Five days is the usual limit.
        let query = sql("SELECT COUNT(too_late_at), MIN(too_late_at), COUNT(NULLIF(blocked, 0)) FROM (
            SELECT too_late_at, blocked FROM schedules WHERE account = ? AND waiting_since IS NOT NULL
            UNION ALL
            SELECT COALESCE(too_late_at, next_charge_at + 432000000), blocked FROM schedules
            WHERE account = ? AND next_charge_at <= ? AND waiting_since IS NULL) AS selected");
        let read = |row: &mut Row| {
            let (count, first_too_late_at) = (row.number()?, row.time_or_null()?);
            Ok(WaitingRenewals { count, first_too_late_at, blocked: row.number()? })
        };
        self.link.one(query.bind(account).bind(account).bind(now), read).await
    }

    /// Schedules that are not flagged as blocked, and whose renewal was due by `time`.
    pub async fn renewals_due_by(
        &mut self,
        account: &AccountName,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<SubscriptionId>> {
        let query = sql("SELECT id FROM schedules
            WHERE account = ? AND waiting_since <= ? AND blocked = 0
            UNION ALL SELECT id FROM schedules
            WHERE account = ? AND next_charge_at <= ? AND waiting_since IS NULL LIMIT ?");
        let query = query.bind(account).bind(time).bind(account).bind(time).bind(limit);
        self.link.all(query, Row::parsed).await
    }

    /// The oldest of the schedules that are paused since their import.
    pub async fn imported_schedules(
        &mut self,
        account: &AccountName,
        limit: usize,
    ) -> Result<Vec<SubscriptionId>> {
        let query =
            sql("SELECT id FROM schedules WHERE account = ? AND imported = 1 ORDER BY id LIMIT ?");
        self.link.all(query.bind(account).bind(limit), Row::parsed).await
    }

    /// The forecasts of the next `limit` schedules whose next charge is before `end`. Most schedules
    /// share theirs with many others, so the database counts them.
    pub async fn forecasts_due_before(
        &mut self,
        account: &AccountName,
        end: Timestamp,
        after: Option<(Timestamp, SubscriptionId)>,
        limit: usize,
    ) -> Result<Forecasts> {
        let position = |condition, position: Option<(Timestamp, SubscriptionId)>| {
            position.map(|(time, id)| sql(condition).bind(time).bind(id)).unwrap_or_default()
        };
        // Neither database sees that a comparison of pairs implies the condition of the index.
        let due = sql("FROM schedules WHERE account = ? AND next_charge_at IS NOT NULL");
        let due = due.bind(account);
        let due = due.append(position("AND (next_charge_at, id) > (?, ?)", after));
        let last = sql("SELECT next_charge_at, id").append(due.clone());
        let last = last.then("AND next_charge_at < ? ORDER BY next_charge_at, id LIMIT 1 OFFSET ?");
        let read = |row: &mut Row| Ok((row.time()?, row.parsed()?));
        let next = self.link.first(last.bind(end).bind(limit.saturating_sub(1)), read).await?;
        let through = match next {
            Some(_) => position("AND (next_charge_at, id) <= (?, ?)", next),
            None => sql("AND next_charge_at < ?").bind(end),
        };
        let counts = sql("SELECT forecast, COUNT(*)").append(due).append(through);
        let read = |row: &mut Row| Ok((row.json()?, row.number()?));
        Ok(Forecasts { counts: self.link.all(counts.then("GROUP BY forecast"), read).await?, next })
    }
}

impl Writer {
    pub(crate) fn save_schedules<'a>(&mut self, records: impl Iterator<Item = &'a Record>) {
        let rows = records.filter_map(|Record { subscription, workings }| {
            let (schedule, state) =
                subscription.schedule.as_ref().zip(workings.schedule.as_ref())?;
            let stall = workings.stall.as_deref();
            Some([
                subscription.id.into(),
                (&subscription.account).into(),
                schedule.status.as_str().into(),
                schedule.imported.into(),
                schedule.next_charge_at.into(),
                state.forecast().map_or(Value::Text(None), |forecast| json(&forecast)),
                stall.map(|stall| stall.since).into(),
                stall.is_some_and(|stall| stall.blocked).into(),
                workings.too_late_at.into(),
            ])
        });
        self.link.stage([UPSERT.rows(rows)]);
    }

    pub(crate) fn remove_schedules(&mut self, ids: &[SubscriptionId]) {
        self.link.stage([REMOVE.rows(ids.iter().map(|&id| [id.into()]))]);
    }

    pub(crate) fn save_scheduled_phones(
        &mut self,
        changes: &[(SubscriptionId, AccountName, Option<Phone>)],
    ) {
        let added = changes.iter().filter_map(|(id, account, phone)| {
            Some([(*id).into(), account.into(), phone.as_ref()?.e164().into()])
        });
        let removed = changes.iter().filter(|(.., phone)| phone.is_none());
        self.link
            .stage([ADD_PHONE.rows(added), REMOVE_PHONE.rows(removed.map(|it| [it.0.into()]))]);
    }
}
