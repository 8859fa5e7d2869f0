//! The list of deliveries, and one delivery with its body.

use askama::Template;
use subgate_domain::{Outcome, Subscription, SubscriptionId};
use subgate_store::{DeliveryFilter, DeliverySummary, KeptDelivery, Reader, StoreError};
use subgate_worker::Worker;

use super::context::{Answer, PageContext};
use super::listing::{Choice, Dates, Pager, paging};
use super::reported::{self, Reported};
use crate::actions::subjects::OnDelivery;
use crate::actions::{self, Offer};
use crate::formatting::{HasTone, Masked, Moment, Text};
use crate::input::{query, segment};
use crate::problem::Problem;
use crate::state::ReadyWorker;

#[derive(Template)]
#[template(path = "deliveries.html")]
struct List<'a> {
    context: &'a PageContext,
    choices: [Choice; 2],
    subscription: Option<SubscriptionId>,
    dates: Dates,
    rows: Vec<Row>,
    pager: Pager,
}

/// A delivery with what it said, and whom it is about.
struct Row {
    delivery: DeliverySummary,
    is_erased: bool,
    reported: Option<Reported>,
    subscription: Option<Subscription>,
}

impl Row {
    /// What the list says of a webhook whose status cannot be given.
    fn without_report(&self) -> &'static str {
        match self.delivery.outcome {
            _ if self.is_erased => "body erased",
            Outcome::Unreadable => "not readable",
            Outcome::Unrecognised => "not understood",
            _ => "no status",
        }
    }

    async fn load(
        kept: &KeptDelivery,
        worker: &Worker,
        reader: &mut Reader,
    ) -> Result<Self, StoreError> {
        let record = match kept.summary.subscription_id {
            Some(id) => reader.record(id).await?,
            None => None,
        };
        Ok(Self {
            delivery: kept.summary.clone(),
            is_erased: kept.body.is_none(),
            reported: Reported::read(worker, kept),
            subscription: record.map(|record| record.subscription),
        })
    }
}

pub async fn list(context: PageContext, worker: ReadyWorker) -> Answer {
    let (filter, dates, paging) = query(&context.request, |fields| {
        let account = fields.get("account").parse();
        let dates = Dates::read(fields, account.as_ref(), &worker);
        if dates.period.until.is_some() {
            fields.get("until").refuse::<()>("is not a filter of deliveries");
        }
        let filter = DeliveryFilter {
            account,
            outcome: fields.get("outcome").parse(),
            subscription: fields.get("subscription").parse(),
            since: dates.period.since,
        };
        Some((filter, dates, paging(fields)))
    })?;
    let mut reader = worker.store().read().await?;
    let (page, mut rows) = (reader.deliveries(&filter, paging).await?, Vec::new());
    for summary in &page.data {
        if let Some(kept) = reader.delivery(summary.id).await? {
            rows.push(Row::load(&kept, &worker, &mut reader).await?);
        }
    }
    context.show(&List {
        context: &context,
        choices: [
            Choice::account(&worker, filter.account.as_ref()),
            Choice::new("outcome", Outcome::ALL, filter.outcome.as_ref()),
        ],
        subscription: filter.subscription,
        pager: Pager::new(&context.request, page.next.as_deref()),
        dates,
        rows,
    })
}

#[derive(Template)]
#[template(path = "delivery.html")]
struct DeliveryPage<'a> {
    context: &'a PageContext,
    delivery: &'a DeliverySummary,
    meaning: &'static str,
    reported: Option<Reported>,
    subscription: Option<Subscription>,
    /// Empty once the body was erased.
    views: Vec<(&'static str, String)>,
    actions: Vec<Offer>,
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let id = segment(&context.request, "delivery")?;
    let kept = worker.store().read().await?.delivery(id).await?;
    let kept = kept.ok_or_else(|| Problem::not_found("delivery"))?;
    let Row { reported, subscription, .. } =
        Row::load(&kept, &worker, &mut worker.store().read().await?).await?;
    context.show(&DeliveryPage {
        context: &context,
        delivery: &kept.summary,
        meaning: meaning(kept.summary.outcome),
        reported,
        subscription,
        views: kept.body.iter().flat_map(|body| reported::views(body, usize::MAX)).collect(),
        actions: actions::offers(&OnDelivery { worker: worker.clone(), kept: kept.clone() }),
    })
}

pub fn meaning(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Applied => "It changed something, or started a look-up.",
        Outcome::Duplicate => "It says what was known already, so nothing changed.",
        Outcome::Ignored => "It is routine, or was dismissed, so nothing changed.",
        Outcome::Stale => "A later status was known already, so nothing changed.",
        Outcome::Parked => {
            "It waits for an unanswered create, because it may be about that subscription."
        }
        Outcome::Unrecognised => "Its kind or status is not known to subgate, so nothing changed.",
        Outcome::Unreadable => "It could not be read, so nothing changed.",
    }
}
