//! The first page: each account's recent webhooks, and the backlogs.

use std::time::Duration;

use askama::Template;
use jiff::Timestamp;
use subgate_domain::{AccountName, RefusedSender, Status, before};
use subgate_store::{DeliveryFilter, DeliverySummary, Paging, Reader, StoreError};
use subgate_worker::Worker;

use super::attention;
use super::backlogs::{self, Waiting};
use super::chart::{self, Chart};
use super::collections::{self, Collections};
use super::context::{Answer, PageContext};
use crate::formatting::{Count, HasTone, Moment, Text};
use crate::queues::Queues;
use crate::state::{ReadyWorker, State};

const REFUSALS_WINDOW: Duration = Duration::from_hours(24);
const MAX_REFUSALS: usize = 20;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    context: &'a PageContext,
    problems: Vec<String>,
    accounts: Vec<AccountCard>,
    collections: Vec<Collections>,
    backlogs: Vec<Waiting>,
    empty_backlogs: Vec<Waiting>,
    refused: Vec<RefusedSender>,
}

struct AccountCard {
    name: AccountName,
    provider: &'static str,
    chart: Chart,
    last: Option<DeliverySummary>,
    statuses: Vec<(Status, u64)>,
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let queues = Queues::measure(&worker).await;
    let spool = State::of(&context.request).probes.spool();
    let backlogs = backlogs::all(&worker, spool, &queues).await?;
    let (backlogs, empty_backlogs) =
        backlogs.into_iter().partition(|waiting| waiting.backlog.size > 0);

    let collections = collections::cards(&worker).await?;
    let problems = attention::summaries(&worker, &queues).await?;
    let (mut reader, now) = (worker.store().read().await?, worker.now());
    let accounts = account_cards(&worker, &mut reader, now).await?;
    let mut refused = reader.refused_senders(before(now, REFUSALS_WINDOW)).await?;
    refused.truncate(MAX_REFUSALS);
    context.show(&Overview {
        context: &context,
        problems,
        accounts,
        collections,
        backlogs,
        empty_backlogs,
        refused,
    })
}

async fn account_cards(
    worker: &Worker,
    reader: &mut Reader,
    now: Timestamp,
) -> Result<Vec<AccountCard>, StoreError> {
    let first_hour = chart::first_hour(now);
    let outcomes = reader.outcome_counts(first_hour).await?;
    let statuses = reader.status_counts().await?;
    let mut cards = Vec::new();
    for account in worker.accounts().iter() {
        let name = account.name();
        let filter = DeliveryFilter { account: Some(name.clone()), ..DeliveryFilter::default() };
        let outcomes: Vec<_> = outcomes.iter().filter(|count| count.account == *name).collect();
        let statuses = statuses.iter().filter(|count| count.account == *name);
        let mut statuses: Vec<_> = statuses.map(|count| (count.status, count.count)).collect();
        statuses.sort_by_key(|(status, _)| (*status != Status::Active, *status));
        cards.push(AccountCard {
            name: name.clone(),
            provider: account.provider(),
            chart: Chart::new(first_hour, account.timezone(), &outcomes),
            last: reader.deliveries(&filter, Paging::first(1)).await?.data.pop(),
            statuses,
        });
    }
    // A phone shows one card at a time, so the empty ones go last.
    cards.sort_by_key(|card| card.chart.total == 0);
    Ok(cards)
}
