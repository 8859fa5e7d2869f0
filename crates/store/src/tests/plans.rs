//! Checks how each database runs every list filter and background query on a full store.
//!
//! `SUBGATE_TEST_ROWS=1000000` checks the plans at that size.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use subgate_domain::{
    CallId, CallRecord, CallResult, Changes, DeliveryId, Notice, Outcome, PaymentId, PaymentStatus,
    Phone, Status, SubscriptionId,
};

use super::fixture::{Fixture, account, at, delivery, phone, report};
use super::work::rows_and_pages;
use crate::sql::{PooledConnection, Row, Sql, sql};
use crate::{
    AuditFilter, Batch, CallFilter, Cursor, CustomerSearch, DeliveryFilter, Keys, Lane, NewCall,
    Paging, PaymentFilter, Period, Reader, Result, SubscriptionFilter, Wanted, Writer,
};

const DEFAULT_ROWS: usize = 6000;
/// No query here asks for more than a few pages of 50.
const MAX_ROWS_VISITED: i64 = 1000;
/// What SQLite may read from its start: partial indexes of the few rows that wait for something,
/// tables of fixed size, lists of values, and a primary key in order until the `LIMIT`.
const HARMLESS_SCANS: &[&str] = &[
    "subscriptions_attention",
    "payments_attention",
    "calls_unlinked",
    "deliveries_parked",
    "deliveries_unlinked",
    "tasks_failing",
    "pushes_failing",
    "payments_open",
    "payments_refunded",
    "SCAN charging",
    "SCAN pruning",
    "SCAN outlets",
    "SCAN queued",
    "SCAN selected",
    "SCAN (subquery",
    "SCAN CONSTANT",
    "json_each",
];

thread_local!(static RECORDED_STATEMENTS: RefCell<Option<Vec<Sql>>> = const { RefCell::new(None) });

pub(crate) fn record_statement(statement: &Sql) {
    RECORDED_STATEMENTS.with_borrow_mut(|recorded| {
        recorded.iter_mut().for_each(|all| all.push(statement.clone()))
    });
}

super::on_both!(every_query_uses_an_index);

async fn every_query_uses_an_index(fixture: Fixture) {
    let rows =
        std::env::var("SUBGATE_TEST_ROWS").map_or(DEFAULT_ROWS, |rows| rows.parse().unwrap());
    let known = fill(&fixture, rows).await;
    let remote = fixture.settings.is_remote();
    if remote {
        // Autovacuum would have done this by now.
        fixture.store.read().await.unwrap().link.execute(sql("ANALYZE")).await.unwrap();
    }
    // Readers and writers plan differently, so each is checked on its own kind of connection.
    let mut writer = fixture.store.write().await.unwrap();
    let statements = recorded_statements(background(&mut writer, known)).await;
    assert_few_rows_visited(&mut writer.link, statements, remote).await;
    drop(writer);

    let mut reader = fixture.store.read().await.unwrap();
    let statements = recorded_statements(lists(&mut reader, known)).await;
    if remote {
        // The counts need a transaction, and `begin` sets a writer's way of planning.
        let mode = sql("SELECT current_setting('plan_cache_mode')");
        let mode: String = reader.link.one(mode, |row| row.get()).await.unwrap();
        reader.link.begin().await.unwrap();
        let restore = sql("SELECT set_config('plan_cache_mode', ?, true)").bind(mode);
        reader.link.execute(restore).await.unwrap();
    }
    assert_few_rows_visited(&mut reader.link, statements, remote).await;
}

pub async fn recorded_statements(work: impl Future<Output = Result<()>>) -> Vec<Sql> {
    RECORDED_STATEMENTS.set(Some(Vec::new()));
    let started = Instant::now();
    work.await.unwrap();
    let statements = RECORDED_STATEMENTS.take().unwrap();
    println!("{} statements took {:?}", statements.len(), started.elapsed());
    assert!(!statements.is_empty());
    statements
}

async fn assert_few_rows_visited(link: &mut PooledConnection, statements: Vec<Sql>, remote: bool) {
    let mut wasteful = Vec::new();
    for statement in statements {
        let text = statement.text.clone();
        let waste = match remote {
            true => postgres_waste(link, statement).await,
            false => sqlite_waste(link, statement).await,
        };
        wasteful.extend(waste.map(|waste| format!("{text}\n  {waste}")));
    }
    assert!(wasteful.is_empty(), "{}", wasteful.join("\n\n"));
}

/// `EXPLAIN` would plan anew and hide a cached plan, so this counts what the statement reads.
async fn postgres_waste(link: &mut PooledConnection, statement: Sql) -> Option<String> {
    let (before, _) = rows_and_pages(link, "").await;
    link.execute(statement).await.unwrap();
    let visited = rows_and_pages(link, "").await.0 - before;
    (visited > MAX_ROWS_VISITED).then(|| format!("visited {visited} rows"))
}

async fn sqlite_waste(link: &mut PooledConnection, mut statement: Sql) -> Option<String> {
    let unfiltered = statement.text.contains("WHERE TRUE ORDER BY id DESC LIMIT");
    let is_wasteful = |step: &String| match unfiltered {
        true => step.contains("TEMP B-TREE"),
        false => step.starts_with("SCAN") && !HARMLESS_SCANS.iter().any(|name| step.contains(name)),
    };
    statement.text.insert_str(0, "EXPLAIN QUERY PLAN ");
    let plan = link.all(statement, sqlite_step).await.unwrap();
    plan.iter().any(is_wasteful).then(|| plan.join("\n  "))
}

fn sqlite_step(row: &mut Row) -> Result<String> {
    let _position: [i64; 3] = [row.get()?, row.get()?, row.get()?];
    row.get()
}

/// Nearly everything is alike, so that a filter for anything else has the whole table to get past.
async fn fill(fixture: &Fixture, rows: usize) -> SubscriptionId {
    let first = fixture.report("rare", "first", Status::Denied).await;
    for batch in (0..rows).collect::<Vec<_>>().chunks(500) {
        let deliveries = batch.iter().flat_map(|number| {
            let mut report = report(
                &number.to_string(),
                if number % 2 == 0 { Status::Pending } else { Status::Active },
            );
            report.customer.phone =
                Phone::try_from(format!("+519{:08}", number * 7919 % 100_000_000)).ok();
            report.customer.email = Some(format!("{number}@example.com"));
            report.customer.first_name = Some("Ana".into());
            report.customer.last_name = Some(format!("Quispe{number}"));
            let payment = subgate_domain::PaymentReport {
                subscription: Some(report.provider_id.clone()),
                ..subgate_domain::PaymentReport::new(
                    report.provider_id.clone(),
                    PaymentStatus::Succeeded,
                )
            };
            [Notice::from(report), payment.into()].map(|notice| delivery("busy", notice, at(10)))
        });
        fixture.apply(&deliveries.collect::<Vec<_>>()).await;
    }
    let mut writer = fixture.store.write().await.unwrap();
    let calls = (0..rows).map(|_| charge_call()).collect();
    writer.stage(Batch { calls, ..Batch::default() }, &Changes::default());
    writer.commit().await.unwrap();
    first
}

fn charge_call() -> NewCall {
    let (subscription_id, payment_id) =
        (Some(SubscriptionId::new(at(10))), Some(PaymentId::new(at(10))));
    let record = CallRecord {
        id: CallId::new(at(10)),
        account: account("busy"),
        operation: "charge".into(),
        subscription_id,
        payment_id,
        started_at: at(10),
        duration_ms: 1,
        result: CallResult::Ok,
        request: None,
        response: None,
        error: None,
    };
    NewCall { record: Arc::new(record), subscription_id, payment_id, is_erased: false }
}

fn searching(base: &SubscriptionFilter, set: fn(&mut CustomerSearch)) -> SubscriptionFilter {
    let mut filter = base.clone();
    set(&mut filter.customer);
    filter
}

async fn lists(store: &mut Reader, known: SubscriptionId) -> Result<()> {
    let periods = [
        Period::default(),
        Period { since: Some(at(5)), until: None },
        Period { since: Some(at(-20)), until: Some(at(-10)) },
        Period { since: Some(at(1_000_000)), until: None },
    ];
    for name in [None, Some("rare"), Some("busy")] {
        let account = name.map(account);
        for status in [None, Some(Status::Denied), Some(Status::Active)] {
            let base =
                SubscriptionFilter { account: account.clone(), status, ..Default::default() };
            for filter in [
                SubscriptionFilter { phones: Some(vec![phone()]), ..base.clone() },
                SubscriptionFilter { provider_id: Some("first".into()), ..base.clone() },
                SubscriptionFilter { reference: Some("order".into()), ..base.clone() },
                SubscriptionFilter { attention: true, ..base.clone() },
                searching(&base, |search| search.email = Some("7@example.com".into())),
                searching(&base, |search| search.document = Some("7".into())),
                searching(&base, |search| search.customer_id = Some("992212092".into())),
                searching(&base, |search| search.name = Some("ana quispe77".into())),
                base,
            ] {
                for after in [None, Some(SubscriptionId::floor(at(20)))] {
                    store.subscriptions(&filter, Paging { after, limit: 50 }).await?;
                }
                for period in periods {
                    let filter = SubscriptionFilter { period, ..filter.clone() };
                    store.subscriptions(&filter, Paging::first(50)).await?;
                }
            }
        }
        for subscription in [None, Some(known)] {
            for status in [None, Some(PaymentStatus::Failed), Some(PaymentStatus::Succeeded)] {
                for period in periods {
                    let account = account.clone();
                    let filter = PaymentFilter {
                        account,
                        subscription,
                        status,
                        period,
                        ..PaymentFilter::default()
                    };
                    store.payments(&filter, Paging::first(50)).await?;
                    let provider_id = "17".parse().ok();
                    store
                        .payments(
                            &PaymentFilter { provider_id, ..filter.clone() },
                            Paging::first(50),
                        )
                        .await?;
                    let updated_since = Some(at(1_000_000));
                    store
                        .payments(&PaymentFilter { updated_since, ..filter }, Paging::first(50))
                        .await?;
                }
            }
            let types = ["subscription.denied", "payment.succeeded"].map(String::from);
            store.feed_of_types(None, subscription, &types, 50).await?;
            for (outcome, since) in [
                (None, None),
                (None, Some(at(5))),
                (Some(Outcome::Stale), None),
                (Some(Outcome::Applied), Some(at(5))),
            ] {
                let filter =
                    DeliveryFilter { account: account.clone(), subscription, outcome, since };
                store.deliveries(&filter, Paging::first(50)).await?;
            }
            for result in [None, Some(CallResult::Ok), Some(CallResult::Unknown)] {
                for (period, payment) in
                    periods.into_iter().zip([None, Some(PaymentId::new(at(0))), None, None])
                {
                    let filter = CallFilter {
                        account: account.clone(),
                        subscription,
                        payment,
                        result,
                        period,
                    };
                    store.calls(&filter, Paging::first(50)).await?;
                }
            }
            store.feed(None, subscription, 50).await?;
        }
    }
    for filter in [
        AuditFilter { actor_name: Some("ana".into()), ..AuditFilter::default() },
        AuditFilter { action: Some("sign_in".into()), ..AuditFilter::default() },
        AuditFilter { target: Some(known.to_string()), ..AuditFilter::default() },
    ] {
        store.audit_entries(&filter, Paging::first(50)).await?;
    }
    let events = store.events(Cursor::default(), Some(known), 50).await?;
    store.push_states("sink", &events).await?;
    store.actions(known, 50).await.map(drop)
}

async fn background(store: &mut Writer, known: SubscriptionId) -> Result<()> {
    let (busy, phone, id) = (account("busy"), phone(), "7".parse().unwrap());
    let wanted = Wanted {
        ids: vec![known],
        provider_ids: vec![&id],
        claimed_references: vec!["order"],
        idempotency_keys: vec!["key"],
        holders_of: vec![&phone],
        unsettled_for: vec![&phone],
        in_flight_on: [&busy].into(),
    };
    store.records(&wanted).await?;
    let charge = subgate_domain::ChargeKey::new(known, subgate_domain::PaymentOrigin::Api, "key");
    let keys = Keys {
        charge_keys: vec![&charge],
        active_for: vec![&phone],
        scheduled_for: vec![&phone],
        scheduled_like: vec![known],
        live_for_customer_ids: vec!["006123061"],
        deliveries: vec![DeliveryId::new(at(0))],
        ..Keys::default()
    };
    store.load(&keys, at(0)).await?;
    store.payments_named(&[&id]).await?;
    store.active_records(&phone, 50).await?;
    store.records_of_person(std::slice::from_ref(&phone), Some("c-7"), 50).await?;
    store.unlinked_deliveries(None, 50).await?;
    let history = store.history(&[known]).await?;
    store.erase_history(&history).await?;
    store.unlinked_calls(None, 50).await?;
    store.parked(Some(&busy), None, 50).await?;
    store.parked_backlog().await?;
    store.attention_backlog().await?;
    store.flagged_payment_backlog().await?;
    store.open_payment_backlog().await?;
    store.payments_of(&[known]).await?;
    let payments = store.payments_named(&[&id]).await?;
    store.periods_of_payments(&payments, &[]).await?;
    store.flagged_payments(&PaymentFilter::default(), Paging::first(50)).await?;
    store.count_schedules(&busy, subgate_domain::ScheduleStatus::Unpaid).await?;
    store.has_running_schedules(&busy).await?;
    store.waiting_renewals(&busy, at(20)).await?;
    store.renewals_due_by(&busy, at(20), 50).await?;
    store.imported_schedules(&busy, 50).await?;
    store.forecasts_due_before(&busy, at(20), Some((at(0), known)), 50).await?;
    store.hourly_shares(at(0)).await?;
    store.totals(Some(&busy), Period::default()).await?;
    store.refunded_payments(Some(&busy), Period::default(), Paging::first(50)).await?;
    store.status_counts().await?;
    store.outcome_counts(at(0)).await?;
    store.refused_senders(at(0)).await?;
    store.cursor_at(at(5)).await?;

    for lane in [Lane::Deadlines, Lane::Calls(&busy)] {
        store.next_task_due(lane).await?;
        store.task_backlog(lane, at(20)).await?;
        store.lease_tasks(lane, at(100_000), at(100_030), 50).await?;
    }
    store.failing_tasks(50).await?;
    store.failing_task_count().await?;

    store.open_outlet("sink", Cursor(0)).await?;
    store.outlet_is_behind("sink").await?;
    store.queue_pushes("sink", |_| true, at(20), 100).await?;
    store.next_push_due("sink").await?;
    let pushes = store.lease_pushes("sink", at(20), at(30), 50).await?;
    store.finish_pushes("sink", pushes.iter().map(|push| push.id).collect(), at(20)).await?;
    store.failing_pushes(50).await?;
    store.owed_push("sink", 1).await?;
    store.sink_pause("sink", at(20)).await?;
    store.outlet_backlog("sink").await?;

    store.prune_deliveries(at(20), 50).await?;
    store.prune_calls(at(20), 50).await?;
    store.prune_events(at(20), 50).await?;
    store.prune_tallies(at(0)).await.map(drop)
}
