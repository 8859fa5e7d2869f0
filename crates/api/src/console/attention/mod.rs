//! The page of everything that needs attention, each item with its cause and the buttons that fix
//! it. The overview's banner is made from the same sections.

mod accounts;
mod customers;
mod section;
mod stuck;

use askama::Template;
use subgate_domain::{Outcome, ScheduleStatus};
use subgate_store::StoreError;
use subgate_worker::Worker;

use self::section::Section;
use super::context::{Answer, PageContext};
use crate::formatting::{Moment, Text};
use crate::queues::Queues;
use crate::state::ReadyWorker;

#[derive(Template)]
#[template(path = "attention.html")]
struct AttentionPage<'a> {
    context: &'a PageContext,
    sections: Vec<Section>,
}

pub async fn show(context: PageContext, worker: ReadyWorker) -> Answer {
    let queues = Queues::measure(&worker).await;
    let mut sections = sections(&worker, stuck::dead_letters(&worker, &queues).await).await?;
    for item in sections.iter_mut().flat_map(|section| &mut section.items) {
        item.find_offers(&worker).await?;
    }
    context.show(&AttentionPage { context: &context, sections })
}

/// What the page has, in a few words for each section.
pub async fn summaries(worker: &Worker, queues: &Queues) -> Result<Vec<String>, StoreError> {
    let sections = sections(worker, stuck::dead_letters_unread(queues)).await?;
    Ok(sections.into_iter().filter_map(|section| section.summary).collect())
}

async fn sections(worker: &Worker, dead_letters: Section) -> Result<Vec<Section>, StoreError> {
    let mut sections = vec![
        accounts::misconfigured(worker).await?,
        accounts::waiting_charges(worker).await?,
        customers::flagged_subscriptions(worker).await?,
        customers::flagged_payments(worker).await?,
        customers::declined_schedules(worker, ScheduleStatus::Unpaid).await?,
        customers::declined_schedules(worker, ScheduleStatus::PastDue).await?,
        customers::unanswered_creates(worker).await?,
        stuck::not_understood(worker, Outcome::Unreadable).await?,
        stuck::not_understood(worker, Outcome::Unrecognised).await?,
        dead_letters,
        stuck::failing_tasks(worker).await?,
        stuck::paused_sinks(worker).await?,
        stuck::failing_pushes(worker).await?,
        stuck::removed_outlets(worker).await?,
    ];
    sections.retain(|section| section.summary.is_some());
    Ok(sections)
}
