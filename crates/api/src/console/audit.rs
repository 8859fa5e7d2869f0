//! The audit log's page.

use askama::Template;
use jiff::tz::TimeZone;
use subgate_domain::{AuditEntry, DeliveryId, PaymentId, SubscriptionId};
use subgate_store::{AuditFilter, Period};

use super::context::{Answer, PageContext};
use super::listing::{Choice, Dates, Pager, paging};
use crate::formatting::{Moment, link};
use crate::input::query;
use crate::state::ReadyWorker;
use crate::{actions, v1};

#[derive(Template)]
#[template(path = "audit.html")]
struct List<'a> {
    context: &'a PageContext,
    filter: AuditFilter,
    choices: [Choice; 1],
    dates: Dates,
    entries: Vec<AuditEntry>,
    pager: Pager,
}

pub async fn list(context: PageContext, worker: ReadyWorker) -> Answer {
    let (filter, paging) =
        query(&context.request, |fields| Some((v1::audit::filter(fields), paging(fields))))?;
    let page = worker.store().read().await?.audit_entries(&filter, paging).await?;
    let pager = Pager::new(&context.request, page.next.as_deref());
    let names = actions::audit_names();
    let choices = [Choice::new("action", &names, filter.action.as_deref().as_ref())];
    let dates = Dates::of(Period { since: filter.since, until: filter.until }, &TimeZone::UTC);
    context.show(&List { context: &context, filter, choices, dates, pager, entries: page.data })
}

/// The search box opens the page of any id.
fn page_of(target: &str) -> Option<String> {
    let is_id = target.parse::<SubscriptionId>().is_ok()
        || target.parse::<PaymentId>().is_ok()
        || target.parse::<DeliveryId>().is_ok();
    is_id.then(|| link("/subscriptions", [("q", target)]))
}

fn only(name: &str, value: &str) -> String {
    link("/audit", [(name, value)])
}
