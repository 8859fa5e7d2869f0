//! A subscription's actions, calls, deliveries, payments and events in one list, oldest first.

use std::time::Duration;

use jiff::Timestamp;
use subgate_domain::{
    Action, ActionKind, AuditEntry, CallRecord, Event, EventType, Payment, Subscription, elapsed,
};
use subgate_store::{
    CallFilter, Cursor, DeliveryFilter, DeliverySummary, KeptDelivery, Paging, PaymentFilter,
    Reader, StoreError,
};
use subgate_worker::{EventPush, Worker};

use super::notes;
use super::pushes::PushLine;
use super::reported::{self, Reported};
use crate::formatting::with_grouped_amounts;

/// Of each kind, the newest are shown.
const MAX_OF_A_KIND: usize = 100;
/// Events can only be read from the oldest on.
const MAX_EVENTS_READ: usize = 2000;
/// The delivery's own page has the rest.
const SHOWN_BODY_CHARS: usize = 4000;

/// The longest time between a request and the action that it logs.
const LONGEST_REQUEST: Duration = Duration::from_mins(5);
/// The longest time between the end of a call and the action that tells of it.
const LONGEST_SETTLING: Duration = Duration::from_secs(5);

pub struct Timeline {
    pub entries: Vec<Entry>,
    /// There was more than is shown.
    pub is_cut: bool,
    /// Newest first.
    pub payments: Vec<Payment>,
    pub done: Vec<ActionKind>,
    /// The time of the event that gave the subscription its status.
    pub reached_at: Option<Timestamp>,
}

pub struct Entry {
    pub at: Timestamp,
    pub what: EntryKind,
}

pub enum EntryKind {
    Action {
        title: &'static str,
        by: String,
        summary: String,
        note: Option<String>,
        /// The call whose reply it tells of.
        call: Option<Box<CallRecord>>,
    },
    /// One that no action tells of, such as a poll.
    Call {
        call: Box<CallRecord>,
    },
    /// `views` is empty once the body was erased.
    Delivery {
        delivery: DeliverySummary,
        reported: Option<Reported>,
        views: Vec<(&'static str, String)>,
    },
    Payment {
        payment: Box<Payment>,
    },
    Event {
        id: String,
        kind: String,
        json: String,
        pushes: Vec<PushLine>,
    },
}

impl Timeline {
    pub async fn load(
        worker: &Worker,
        reader: &mut Reader,
        &Subscription { id, status, .. }: &Subscription,
    ) -> Result<Self, StoreError> {
        let subscription = Some(id);
        let filter = DeliveryFilter { subscription, ..DeliveryFilter::default() };
        let deliveries = reader.deliveries(&filter, Paging::first(MAX_OF_A_KIND)).await?;
        let actions = reader.actions(id, MAX_OF_A_KIND + 1).await?;
        let filter = PaymentFilter { subscription, ..PaymentFilter::default() };
        let payments = reader.payments(&filter, Paging::first(MAX_OF_A_KIND)).await?;
        let events = reader.events(Cursor::default(), subscription, MAX_EVENTS_READ).await?;
        let filter = CallFilter { subscription, ..CallFilter::default() };
        let calls = reader.calls(&filter, Paging::first(MAX_OF_A_KIND)).await?;
        let is_cut = calls.next.is_some()
            || deliveries.next.is_some()
            || payments.next.is_some()
            || actions.len().max(events.len()) > MAX_OF_A_KIND;

        // Causes go in before their effects, and the sort keeps that order within a millisecond.
        let mut entries = with_notes(&actions, notes::about(id, reader).await?);
        add_calls(&mut entries, &actions, calls.data);
        for delivery in deliveries.data.into_iter().rev() {
            let kept = reader.delivery(delivery.id).await?;
            entries.extend(kept.map(|kept| Entry::of_delivery(worker, kept)));
        }
        entries.extend(payments.data.iter().rev().cloned().map(Entry::of_payment));
        let newest = &events[events.len().saturating_sub(MAX_OF_A_KIND)..];
        for (event, pushes) in newest.iter().zip(worker.pushes_of(newest, reader).await?) {
            entries.extend(Entry::of_event(&event.json, pushes, &actions, worker));
        }
        entries.sort_by_key(|entry| entry.at.as_millisecond());
        let kind = format!("{}.", EventType::Subscription(status));
        let reached = events.iter().rev().find(|event| event.routing_key.starts_with(&kind));
        let reached = reached.and_then(|event| serde_json::from_str::<Event>(&event.json).ok());
        Ok(Self {
            entries,
            is_cut,
            payments: payments.data,
            done: actions
                .iter()
                .filter(|it| !is_planned_cancel(it.kind, &it.summary))
                .map(|it| it.kind)
                .collect(),
            reached_at: reached.map(|event| event.time),
        })
    }
}

/// Gives each note to the action that its request logged: the same person's next one. A request
/// that logged none gets an entry of its own. `actions` are newest first, and `notes` oldest first.
fn with_notes(actions: &[Action], mut notes: Vec<AuditEntry>) -> Vec<Entry> {
    let mut entries = Vec::new();
    for action in actions.iter().rev() {
        let own = notes.iter().rposition(|note| {
            (note.actor, &note.actor_name) == (action.actor, &action.actor_name)
                && note.at <= action.at
                && elapsed(note.at, action.at) < LONGEST_REQUEST
                && is_logged_by(action.kind, &note.action)
        });
        entries.push(Entry::of_action(action.clone(), own.and_then(|at| notes.remove(at).note)));
    }
    entries.extend(notes.into_iter().map(Entry::of_note));
    entries
}

/// Gives each call to the action that tells of its reply, or else an entry of its own. `entries`
/// starts with one for each action, oldest first. `actions` and `calls` are newest first.
fn add_calls(entries: &mut Vec<Entry>, actions: &[Action], calls: Vec<CallRecord>) {
    for call in calls.into_iter().rev().map(Box::new) {
        let is_look_up = call.operation.starts_with("look_up");
        let kind = if is_look_up { ActionKind::Refresh } else { ActionKind::Reply };
        let longest = Duration::from_millis(call.duration_ms) + LONGEST_SETTLING;
        let own = entries.iter_mut().zip(actions.iter().rev()).find_map(|(entry, action)| {
            let EntryKind::Action { call: place @ None, .. } = &mut entry.what else { return None };
            let follows =
                action.at >= call.started_at && elapsed(call.started_at, action.at) < longest;
            (action.kind == kind && follows).then_some(place)
        });
        match own {
            Some(place) => *place = Some(call),
            None => entries.push(Entry { at: call.started_at, what: EntryKind::Call { call } }),
        }
    }
}

/// Planning a cancel, and undoing that, are of the same kind as the call itself.
fn is_planned_cancel(kind: ActionKind, summary: &str) -> bool {
    kind == ActionKind::Cancel && !summary.starts_with("The provider was asked")
}

/// An action's kind is one of the words of its audit name, as in `subscriptions.schedule.pause`.
fn is_logged_by(kind: ActionKind, audit_name: &str) -> bool {
    audit_name.split('.').any(|word| word == kind.as_str())
}

impl Entry {
    fn of_action(
        Action { kind, actor, actor_name, summary, at, .. }: Action,
        note: Option<String>,
    ) -> Self {
        let title = match kind {
            ActionKind::Create => "Create requested",
            ActionKind::Reply => "Provider's reply",
            ActionKind::Cancel if is_planned_cancel(kind, &summary) => "Planned cancel",
            ActionKind::Cancel => "Cancel requested",
            ActionKind::Refresh => "Refreshed",
            ActionKind::Release => "Released",
            ActionKind::Dismiss => "Warning dismissed",
            ActionKind::Import => "Imported",
            ActionKind::Update => "Details changed",
            ActionKind::Correct => "Status corrected",
            ActionKind::Deadline => "Time ran out",
            ActionKind::Charge => "Charge requested",
            ActionKind::Refund => "Refund requested",
            ActionKind::Schedule => "Schedule",
            ActionKind::Stop => "Stopped",
            ActionKind::Resolve => "Payment resolved",
            ActionKind::Erase => "Customer erased",
            ActionKind::Push => "Push to a sink",
            ActionKind::Skip => "Event skipped",
        };
        let by = notes::by(actor, actor_name.as_deref());
        let summary = with_grouped_amounts(&Action::reword(&summary));
        Self { at, what: EntryKind::Action { title, by, summary, note, call: None } }
    }

    fn of_note(AuditEntry { at, actor, actor_name, action, note, .. }: AuditEntry) -> Self {
        let (by, summary) = (notes::by(actor, actor_name.as_deref()), format!("With {action}."));
        Self { at, what: EntryKind::Action { title: "Note", by, summary, note, call: None } }
    }

    fn of_delivery(worker: &Worker, kept: KeptDelivery) -> Self {
        let reported = Reported::read(worker, &kept);
        let views = kept.body.map(|body| reported::views(&body, SHOWN_BODY_CHARS));
        let (delivery, views) = (kept.summary, views.unwrap_or_default());
        Self { at: delivery.received_at, what: EntryKind::Delivery { delivery, reported, views } }
    }

    fn of_payment(payment: Payment) -> Self {
        Self { at: payment.updated_at, what: EntryKind::Payment { payment: Box::new(payment) } }
    }

    /// `None` for an event of a kind that only a newer release knows.
    fn of_event(
        json: &str,
        pushes: Vec<EventPush>,
        actions: &[Action],
        worker: &Worker,
    ) -> Option<Self> {
        let event: Event = serde_json::from_str(json).ok()?;
        let json = serde_json::to_string_pretty(&event).ok()?;
        let pushes =
            pushes.into_iter().map(|push| PushLine::new(event.id, push, actions, worker)).collect();
        let what = EntryKind::Event {
            id: event.id.to_string(),
            kind: event.kind.to_string(),
            json,
            pushes,
        };
        Some(Self { at: event.time, what })
    }
}
