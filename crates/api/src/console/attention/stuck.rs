//! The webhooks, messages, tasks and events that are stuck.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{AccountName, Outcome, SubscriptionId, Work, before};
use subgate_store::{DeliveryFilter, FailingPush, FailingTask, Paging, StoreError};
use subgate_worker::{BacklogKind, NamedBacklog, SinkState, Worker, sink_of};

use super::section::{Item, MAX_ITEMS, Section, Target};
use crate::actions::repairs;
use crate::actions::subjects::{OnKey, Pair};
use crate::console::deliveries::meaning;
use crate::formatting::{Count, Moment, Text};
use crate::queues::Queues;

/// A delivery that nobody dismisses leaves by itself.
const DELIVERIES_WINDOW: Duration = Duration::from_hours(7 * 24);

pub async fn not_understood(worker: &Worker, outcome: Outcome) -> Result<Section, StoreError> {
    let since = Some(before(worker.now(), DELIVERIES_WINDOW));
    let filter = DeliveryFilter { outcome: Some(outcome), since, ..DeliveryFilter::default() };
    let page = worker.store().read().await?.deliveries(&filter, Paging::first(MAX_ITEMS)).await?;
    let items = page.data.iter().map(|delivery| Item {
        name: format!("Webhook to {}", delivery.account),
        link: Some(format!("/deliveries/{}", delivery.id)),
        at: Some(delivery.received_at),
        causes: vec![delivery.reason.as_deref().unwrap_or(meaning(outcome)).sentence()],
        target: Some(Target::Delivery(delivery.id.to_string())),
        ..Item::default()
    });
    let (title, one, many) = match outcome {
        Outcome::Unreadable => {
            ("Unreadable deliveries", "unreadable webhook", "unreadable webhooks")
        }
        _ => ("Unrecognised deliveries", "webhook not understood", "webhooks not understood"),
    };
    let section = Section {
        title,
        advice: "From the last 7 days. Replay them after an upgrade or a change of settings, or dismiss them.",
        items: items.collect(),
        is_cut: page.next.is_some(),
        all: Some(format!("/deliveries?outcome={outcome}")),
        ..Section::default()
    };
    Ok(section.counted(None, one, many))
}

/// Without its items: looking at dead letters takes them from the queue and puts them back.
pub fn dead_letters_unread(queues: &Queues) -> Section {
    let summary = match queues.dead_letters() {
        _ if queues.are_unreachable() => Some("RabbitMQ is not answering".to_owned()),
        0 => None,
        depth => Some(depth.of("dead letter", "dead letters")),
    };
    Section {
        title: "Dead letters",
        advice: "Messages that no worker could use, oldest first. Fix the cause, then redrive.",
        summary,
        ..Section::default()
    }
}

pub async fn dead_letters(worker: &Worker, queues: &Queues) -> Section {
    let (section, depth) = (dead_letters_unread(queues), queues.dead_letters());
    let letters = match depth {
        0 if queues.are_unreachable() => None,
        0 => return section,
        _ => worker.dead_letters(MAX_ITEMS).await.ok(),
    };
    let Some(letters) = letters else {
        let causes = vec!["Dead letters cannot be seen until it is back.".to_owned()];
        let item = Item { name: "RabbitMQ is not answering".to_owned(), causes, ..Item::default() };
        return Section { items: vec![item], ..section };
    };
    let shown = u16::try_from(letters.len()).unwrap_or(u16::MAX);
    let items = letters.into_iter().map(|letter| Item {
        name: format!("From {}", letter.origin.unwrap_or("an unknown queue")),
        note: letter.message_id.unwrap_or_default(),
        at: letter.buried_at,
        causes: vec![letter.reason.sentence()],
        ..Item::default()
    });
    let offers = [
        repairs::REDRIVE.offer(&OnKey::new(worker, shown)),
        repairs::DISCARD_DEAD_LETTERS.offer(&OnKey::new(worker, Pair(shown, depth))),
    ];
    let offers = offers.into_iter().flatten().collect();
    Section { items: items.collect(), is_cut: depth > u64::from(shown), offers, ..section }
}

pub async fn failing_tasks(worker: &Worker) -> Result<Section, StoreError> {
    let mut reader = worker.store().read().await?;
    let tasks = reader.failing_tasks(MAX_ITEMS + 1).await?;
    let section = Section {
        title: "Failing tasks",
        advice: "Calls to a provider that keep failing. Check the account's settings.",
        is_cut: tasks.len() > MAX_ITEMS,
        items: tasks.into_iter().take(MAX_ITEMS).map(|task| task_item(task, worker)).collect(),
        ..Section::default()
    };
    Ok(section.counted(Some(reader.failing_task_count().await?), "failing task", "failing tasks"))
}

fn task_item(task: FailingTask, worker: &Worker) -> Item {
    let FailingTask { key, account, work, failures, last_error, due_at } = task;
    let (name, delivery) = match &work {
        Work::Deadline { .. } => ("Handle a deadline".to_owned(), None),
        Work::ChargeCheck { payment, .. } => (format!("Check charge {payment}"), None),
        Work::RefundCheck { payment, .. } => (format!("Check the refund of {payment}"), None),
        Work::Renewal { .. } => ("Charge a renewal".to_owned(), None),
        Work::ScheduleTimer { .. } | Work::DuplicateCheck { .. } => {
            ("Update a schedule".to_owned(), None)
        }
        Work::Cancel { .. } => ("Cancel a subscription".to_owned(), None),
        Work::Resend { .. } => ("Send a create again".to_owned(), None),
        Work::Poll { .. } | Work::Review { .. } => ("Ask for a status".to_owned(), None),
        Work::SubscriptionLookup { provider_id, delivery } => {
            (format!("Look up subscription {provider_id}"), Some(delivery))
        }
        Work::PaymentLookup { provider_id, delivery } => {
            (format!("Look up payment {provider_id}"), Some(delivery))
        }
        Work::RefundLookup { provider_id, delivery } => {
            (format!("Look up refund {provider_id}"), Some(delivery))
        }
    };
    let subscription = work.subscription().map(|id| format!("/subscriptions/{id}"));
    let task = OnKey::new(worker, key);
    let discard = repairs::DISCARD_TASK.offer(&task).filter(|_| due_at.is_none());
    Item {
        name,
        link: subscription.or(delivery.map(|id| format!("/deliveries/{id}"))),
        note: format!("{account} · {}", attempts(failures, due_at)),
        causes: vec![last_error.sentence()],
        offers: repairs::RETRY_TASK.offer(&task).into_iter().chain(discard).collect(),
        ..Item::default()
    }
}

fn attempts(failures: u32, due_at: Option<Timestamp>) -> String {
    let next = due_at.map_or("given up".to_owned(), |at| format!("next try {}", at.relative()));
    format!("{} · {next}", u64::from(failures).of("failure", "failures"))
}

pub async fn paused_sinks(worker: &Worker) -> Result<Section, StoreError> {
    let mut sinks = worker.sink_states().await?;
    sinks.retain(|sink| sink.pause.is_some());
    let item = |SinkState { name, backlog, pause }: &SinkState| {
        let (pause, sink) = (pause.as_ref()?, name.parse::<AccountName>().ok()?);
        let end = pause.until.map_or("when you retry it".to_owned(), |at| at.relative());
        Some(Item {
            name: format!("Sink {name}"),
            note: format!("{} · resumes {end}", backlog.of("event waits", "events wait")),
            causes: vec![pause.reason.sentence()],
            offers: Vec::from_iter(repairs::RETRY_SINK.offer(&OnKey::new(worker, sink))),
            ..Item::default()
        })
    };
    let section = Section {
        title: "Paused sinks",
        advice: "Your service asked for a wait, or answered that its URL is gone. No event is dropped.",
        items: sinks.iter().filter_map(item).collect(),
        ..Section::default()
    };
    Ok(section.listed(sinks.iter().map(|sink| format!("sink {} is paused", sink.name))))
}

pub async fn failing_pushes(worker: &Worker) -> Result<Section, StoreError> {
    let pushes = worker.store().read().await?.failing_pushes(MAX_ITEMS + 1).await?;
    let item = |push: &FailingPush| {
        let sink: AccountName = sink_of(&push.outlet)?.parse().ok()?;
        let has_page = push.subject.parse::<SubscriptionId>().is_ok();
        let offers = [
            repairs::RETRY_SINK.offer(&OnKey::new(worker, sink.clone())),
            repairs::SKIP_PUSH.offer(&OnKey::new(worker, Pair(sink.clone(), push.id))),
        ];
        Some(Item {
            name: push.routing_key.clone(),
            link: has_page.then(|| format!("/subscriptions/{}", push.subject)),
            note: format!("to {sink} · {}", attempts(push.failures, push.due_at)),
            causes: vec![push.last_error.sentence()],
            offers: offers.into_iter().flatten().collect(),
            ..Item::default()
        })
    };
    let section = Section {
        title: "Failing sinks",
        advice: "Events that your service has not accepted. Each delays only its own subscription.",
        is_cut: pushes.len() > MAX_ITEMS,
        items: pushes.iter().take(MAX_ITEMS).filter_map(item).collect(),
        ..Section::default()
    };
    Ok(section.counted(None, "event that a sink is failing", "events that a sink is failing"))
}

pub async fn removed_outlets(worker: &Worker) -> Result<Section, StoreError> {
    let item = |NamedBacklog { kind, name, backlog }| {
        let (name, offer) = match kind {
            _ if backlog.size == 0 => return None,
            BacklogKind::Relay => (
                "RabbitMQ".into(),
                repairs::FORGET_RELAY.offer(&OnKey::new(worker, String::new()))?,
            ),
            BacklogKind::Sinks => {
                let sink = OnKey::<AccountName>::new(worker, name.parse().ok()?);
                (format!("Sink {name}"), repairs::FORGET_SINK.offer(&sink)?)
            }
            _ => return None,
        };
        let owed = backlog.size.of("event waits", "events wait");
        let causes = vec![format!("{owed} for it, and cannot be pruned.")];
        Some(Item { name, causes, offers: vec![offer], ..Item::default() })
    };
    let section = Section {
        title: "Removed from the configuration",
        advice: "To send its events, add it to the configuration again. To drop them, forget it.",
        items: worker.backlogs().await?.into_iter().filter_map(item).collect(),
        ..Section::default()
    };
    Ok(section.counted(
        None,
        "removed destination has events waiting",
        "removed destinations have events waiting",
    ))
}
