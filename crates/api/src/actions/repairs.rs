//! The actions on what is stuck: dead letters, tasks, and events that wait for a sink or the broker.

use subgate_domain::{AccountName, Actor, EventId};
use subgate_worker::Worker;
use tokio::sync::Mutex;

use super::Action;
use super::button::{Button, Outcome, Verdict, done};
use super::form::no_inputs;
use super::subjects::{OnKey, Pair};
use crate::formatting::Count;
use crate::problem::{Code, Problem};
use crate::queues::Queues;
use crate::route::route;
use crate::users::UserRole::Admin;
use crate::v1::{events, repair, single_event};

pub static ALL: &[&Action] = &[
    &REDRIVE,
    &DISCARD_DEAD_LETTERS,
    &RETRY_TASK,
    &DISCARD_TASK,
    &RETRY_SINK,
    &SKIP_PUSH,
    &FORGET_SINK,
    &FORGET_RELAY,
    &RESEND_EVENT,
    &REPLAY_EVENTS,
];

fn letters(count: impl TryInto<u64>) -> String {
    count.try_into().unwrap_or(u64::MAX).of("dead letter", "dead letters")
}

/// Its key is how many of the oldest.
pub static REDRIVE: Action = Action {
    name: "dead_letters.redrive",
    role: Admin,
    route: route!(POST "/v1/dead-letters/redrive" => repair::redrive),
    button: Some(&Button::<OnKey<u16>> {
        verb: "redrive",
        label: "Redrive",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.broker().is_some()),
        question: "Redrive these dead letters?",
        consequence: |it| {
            format!(
                "The oldest go back to the queues that they came from: {}. Those that still cannot \
                 be used return here.",
                letters(it.key)
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                Ok(format!(
                    "Redrove {}.",
                    letters(it.worker.redrive_dead_letters(it.key.into()).await?)
                ))
            })
        },
    }),
};

/// Its key is how many of the oldest, and how many there were when the operator looked.
pub static DISCARD_DEAD_LETTERS: Action = Action {
    name: "dead_letters.discard",
    role: Admin,
    route: route!(POST "/v1/dead-letters/discard" => repair::discard),
    button: Some(&Button::<OnKey<Pair<u16, u64>>> {
        verb: "discard-dead",
        label: "Discard",
        is_risky: true,
        rule: |it| Verdict::when(it.worker.broker().is_some()),
        question: "Discard these dead letters?",
        consequence: |it| {
            format!(
                "The oldest are deleted permanently, with any webhook in them: {}.",
                letters(it.key.0)
            )
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(discard_dead_letters(&it.worker, it.key.0, it.key.1)),
    }),
};

/// A form that is sent twice must not drop letters that nobody has seen.
async fn discard_dead_letters(worker: &Worker, count: u16, depth_seen: u64) -> Outcome {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::const_new(());
    let _turn = ONE_AT_A_TIME.lock().await;
    let queues = Queues::measure(worker).await;
    if queues.are_unreachable() {
        return Err(Problem::new(Code::Unavailable, "RabbitMQ is not answering").into());
    }
    if queues.dead_letters() < depth_seen {
        let detail = "some dead letters have gone since you looked, so no more were discarded";
        return Err(Problem::new(Code::WrongState, detail).into());
    }
    Ok(format!("Discarded {}.", letters(worker.discard_dead_letters(count.into()).await?)))
}

pub static RETRY_TASK: Action = Action {
    name: "tasks.retry",
    role: Admin,
    route: route!(POST "/v1/tasks/retry" => repair::retry_task),
    button: Some(&Button::<OnKey<String>> {
        verb: "retry-task",
        label: "Retry now",
        is_risky: false,
        rule: |_| Verdict::Offered,
        question: "Retry this task now?",
        consequence: |it| {
            format!("The task {} runs now, without waiting for its next retry.", it.key)
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async { done(it.worker.retry_task(&it.key).await?, "The task is due now.") })
        },
    }),
};

pub static DISCARD_TASK: Action = Action {
    name: "tasks.discard",
    role: Admin,
    route: route!(POST "/v1/tasks/discard" => repair::discard_task),
    button: Some(&Button::<OnKey<String>> {
        verb: "discard-task",
        label: "Discard",
        is_risky: true,
        rule: |_| Verdict::Offered,
        question: "Discard this task?",
        consequence: |it| {
            format!("The task {} is deleted permanently, and its look-up is never made.", it.key)
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                done(it.worker.discard_task(&it.key).await?, "The task was discarded.")
            })
        },
    }),
};

pub static RETRY_SINK: Action = Action {
    name: "sinks.retry",
    role: Admin,
    route: route!(POST "/v1/sinks/{sink}/retry" => repair::retry_sink),
    button: Some(&Button::<OnKey<AccountName>> {
        verb: "retry-sink",
        label: "Retry now",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.has_sink(it.key.as_str())),
        question: "Retry this sink now?",
        consequence: |it| {
            format!(
                "Any pause of sink {} ends, and every event that it did not accept is sent again now.",
                it.key
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let count = it.worker.retry_sink(it.key.as_str()).await?;
                Ok(format!("{} being sent again.", count.of("event is", "events are")))
            })
        },
    }),
};

/// Its key is the sink and the push.
pub static SKIP_PUSH: Action = Action {
    name: "sinks.pushes.delete",
    role: Admin,
    route: route!(DELETE "/v1/sinks/{sink}/pushes/{push}" => repair::skip_push),
    button: Some(&Button::<OnKey<Pair<AccountName, i64>>> {
        verb: "skip-push",
        label: "Skip",
        is_risky: true,
        rule: |_| Verdict::Offered,
        question: "Skip this event?",
        consequence: |it| {
            format!(
                "Sink {} never gets it, and the same subscription's later events can go.",
                it.key.0
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let skipped = it.worker.skip_push_as(it.key.0.as_str(), it.key.1, Actor::Console);
                done(skipped.await?, "The event was skipped.")
            })
        },
    }),
};

pub static FORGET_SINK: Action = Action {
    name: "sinks.delete",
    role: Admin,
    route: route!(DELETE "/v1/sinks/{sink}" => repair::forget_sink),
    button: Some(&Button::<OnKey<AccountName>> {
        verb: "forget-sink",
        label: "Forget",
        is_risky: true,
        rule: |it| Verdict::when(!it.worker.has_sink(it.key.as_str())),
        question: "Forget this sink?",
        consequence: |it| {
            format!(
                "The events that wait for sink {} are never sent there, and can be pruned.",
                it.key
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                done(
                    it.worker.forget_outlet(Some(it.key.as_str())).await?,
                    "The sink was forgotten.",
                )
            })
        },
    }),
};

/// Its key is empty.
pub static FORGET_RELAY: Action = Action {
    name: "relay.delete",
    role: Admin,
    route: route!(DELETE "/v1/relay" => repair::forget_relay),
    button: Some(&Button::<OnKey<String>> {
        verb: "forget-relay",
        label: "Forget",
        is_risky: true,
        rule: |it| Verdict::when(it.worker.broker().is_none()),
        question: "Drop the events that wait for RabbitMQ?",
        consequence: |_| "They are never sent there, and can be pruned.".into(),
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                done(it.worker.forget_outlet(None).await?, "Nothing is owed to RabbitMQ now.")
            })
        },
    }),
};

/// Its key is the event and the sink.
pub static RESEND_EVENT: Action = Action {
    name: "events.resend",
    role: Admin,
    route: route!(POST "/v1/events/{event}/resend" => single_event::resend),
    button: Some(&Button::<OnKey<Pair<EventId, AccountName>>> {
        verb: "resend-event",
        label: "Resend",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.has_sink(it.key.1.as_str())),
        question: "Send this event again?",
        consequence: |it| {
            format!(
                "Sink {} gets it with the same id and content, so a service that has it already \
                 should ignore it.",
                it.key.1
            )
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let Pair(event, sink) = &it.key;
                it.worker.resend_event(*event, sink.as_str()).await?;
                Ok(format!("The event is being sent to sink {sink} again."))
            })
        },
    }),
};

static REPLAY_EVENTS: Action = Action {
    name: "events.replay",
    role: Admin,
    route: route!(POST "/v1/events/replay" => events::replay),
    button: None,
};
