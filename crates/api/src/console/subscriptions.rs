//! The list of subscriptions, which is also where a search lands.

use askama::Template;
use subgate_domain::input::Fields;
use subgate_domain::{DecimalMark, ProviderId, Status, Subscription};
use subgate_store::{Backfill, Paging, PaymentFilter, Reader, StoreError, SubscriptionFilter};
use subgate_worker::Worker;

use super::billing::{Billing, RECENT_PAYMENTS};
use super::context::{Answer, PageContext, see_other};
use super::listing::{Choice, Dates, Pager, paging};
use super::search::{find, page_named};
use crate::export::{Format, download};
use crate::formatting::{Masked, Moment, link};
use crate::input::query;
use crate::state::ReadyWorker;

#[derive(Template)]
#[template(path = "subscriptions.html")]
struct List<'a> {
    context: &'a PageContext,
    choices: [Choice; 2],
    only_attention: bool,
    may_miss_some: bool,
    dates: Dates,
    subscriptions: Vec<(Subscription, Billing)>,
    /// The search without its filters, if only they leave it empty.
    unfiltered: Option<String>,
    pager: Pager,
}

/// The search box's text, and the other filters.
fn selection(fields: &Fields<'_>, worker: &Worker) -> (Option<String>, SubscriptionFilter, Dates) {
    let account = fields.get("account").parse();
    let dates = Dates::read(fields, account.as_ref(), worker);
    let filter = SubscriptionFilter {
        account,
        period: dates.period,
        status: fields.get("status").parse(),
        attention: fields.get("attention").boolean().unwrap_or(false),
        ..SubscriptionFilter::default()
    };
    (fields.get("q").text(ProviderId::MAX_CHARS), filter, dates)
}

pub async fn export(context: PageContext, worker: ReadyWorker) -> Answer {
    let (search, filter, _) = query(&context.request, |fields| Some(selection(fields, &worker)))?;
    download(Format::Csv(DecimalMark::Point), async move |paging| match &search {
        None => worker.store().read().await?.subscriptions(&filter, paging).await,
        Some(text) => find(&mut worker.store().read().await?, text, &filter, paging).await,
    })
    .await
}

pub async fn list(mut context: PageContext, worker: ReadyWorker) -> Answer {
    let ((search, filter, dates), paging) =
        query(&context.request, |fields| Some((selection(fields, &worker), paging(fields))))?;
    let mut reader = worker.store().read().await?;
    let page = match &search {
        None => reader.subscriptions(&filter, paging).await?,
        Some(text) => match page_named(&mut reader, text).await? {
            Some(path) => return Ok(see_other(&path)),
            None => find(&mut reader, text, &filter, paging).await?,
        },
    };
    let may_miss_some = search.is_some() && reader.search_backfill().await? == Backfill::Behind;
    let mut unfiltered = None;
    if let Some(text) = search.as_deref().filter(|_| page.data.is_empty()) {
        let all = find(&mut reader, text, &SubscriptionFilter::default(), Paging::first(1)).await?;
        unfiltered = (!all.data.is_empty()).then(|| link("/subscriptions", [("q", text)]));
    }
    let subscriptions = with_billing(page.data, &mut reader).await?;
    context.search = search.unwrap_or_default();
    context.show(&List {
        context: &context,
        choices: [
            Choice::account(&worker, filter.account.as_ref()),
            Choice::new("status", Status::ALL, filter.status.as_ref()),
        ],
        only_attention: filter.attention,
        may_miss_some,
        pager: Pager::new(&context.request, page.next.as_deref()),
        dates,
        subscriptions,
        unfiltered,
    })
}

async fn with_billing(
    subscriptions: Vec<Subscription>,
    reader: &mut Reader,
) -> Result<Vec<(Subscription, Billing)>, StoreError> {
    let mut rows = Vec::new();
    for subscription in subscriptions {
        let filter = PaymentFilter { subscription: Some(subscription.id), ..Default::default() };
        let payments = match subscription.status {
            Status::Active => reader.payments(&filter, Paging::first(RECENT_PAYMENTS)).await?.data,
            _ => Vec::new(),
        };
        let billing = Billing::of(&subscription, &payments);
        rows.push((subscription, billing));
    }
    Ok(rows)
}
