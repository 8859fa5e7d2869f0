//! The buttons: each does what the API does, and says what came of it.

use std::fs;

use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey};
use subgate_testkit::sandbox::{Action, Operation, Script};
use subgate_testkit::{Deployment, Receiver, Role, Topology, run_on, until};

use super::operator::{Operator, assert_says, page_of};
use crate::steps::Steps;

run_on!([sqlite]:
    a_refresh_and_a_cancel_are_recorded_in_the_timeline,
    an_unanswered_cancel_is_explained_and_its_attention_dismissed,
    an_unanswered_create_is_released,
    a_failing_sink_is_retried_and_its_event_skipped,
    a_sink_that_was_removed_is_forgotten,
    a_failing_task_is_retried,
    a_task_that_was_given_up_is_discarded,
);
run_on!([rabbit_sqlite]:
    a_broker_that_was_removed_is_forgotten,
    a_dead_letter_is_redriven,
    a_discard_sent_twice_drops_only_the_dead_letters_that_were_shown,
);

async fn a_refresh_and_a_cancel_are_recorded_in_the_timeline(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let (page, mut operator) = (page_of(&gateway.activated(OneKey).await), Operator::at(&gateway));
    assert_says(&operator.perform(&page, "refresh").await, &["is active."]);
    assert_says(&operator.perform(&page, "cancel").await, &["is cancelled."]);
    let after = operator.page(&page).await;
    assert_says(&after, &["Refreshed", "in the console", "Cancel requested", "in the console"]);
    assert!(!after.contains("role=\"status\"") && !after.contains("/actions/cancel?"), "{after}");
}

async fn an_unanswered_cancel_is_explained_and_its_attention_dismissed(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let (page, mut operator) = (page_of(&gateway.activated(Monnet).await), Operator::at(&gateway));

    gateway.script(Monnet, Operation::Cancel, Script::answer(504, ""));
    let failed = operator.press(&page, "cancel").await;
    assert_eq!(failed.status, 502);
    assert_says(&failed.text, &["No answer came, so it may have gone through", "for good", &page]);
    assert_says(&operator.page("/attention").await, &["The cancel may have reached the provider"]);
    operator.perform("/attention", "dismiss").await;
    assert_says(&operator.page("/attention").await, &["Nothing needs you"]);
}

async fn an_unanswered_create_is_released(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.script(Monnet, Operation::Create, Script::HangUp);
    let unknown = gateway.api().create(&monnet_create(PHONE)).await.expect(202);
    assert_says(&Operator::at(&gateway).perform("/attention", "release").await, &["abandoned"]);
    assert_eq!(gateway.api().reread(&unknown).await["status"], "abandoned");
}

async fn a_failing_sink_is_retried_and_its_event_skipped(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|event| if event["type"] == "subscription.pending" { 500 } else { 200 });
    let gateway = Deployment::on(topology).config(receiver.sink("shop")).start().await;
    for status in ["PENDING", "AUTHORIZED"] {
        gateway.webhook("monnet", &monnet_webhook(1, PHONE, status)).await;
    }
    gateway.api().only("/v1/pushes").await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/attention").await, &["Failing sinks", "to shop", "500"]);
    assert_eq!(operator.perform("/attention", "retry-sink").await, "1 event is being sent again.");
    assert_eq!(operator.perform("/attention", "skip-push").await, "The event was skipped.");
    assert_eq!(receiver.answered(200, 1).await[0].event["type"], "subscription.active");
}

fn outage() -> Script {
    Script::Answer { status: 503, body: String::new(), retry_after: Some("3600".to_owned()) }
}

async fn with_a_failing_task(topology: Topology) -> Deployment {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.created(&create(OneKey)).await;
    gateway.script(OneKey, Operation::GetDeposit, outage());
    gateway.play(&subscription, Action::Approve).await;
    gateway.api().only("/v1/tasks").await;
    gateway
}

async fn a_failing_task_is_retried(topology: Topology) {
    let gateway = with_a_failing_task(topology).await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/attention").await, &["Look up payment", "1 failure", "503"]);
    assert_eq!(operator.perform("/attention", "retry-task").await, "The task is due now.");
    gateway.api().only("/v1/payments").await;
}

async fn a_task_that_was_given_up_is_discarded(topology: Topology) {
    let gateway = with_a_failing_task(topology).await;
    let mut operator = Operator::at(&gateway);
    assert!(!operator.page("/attention").await.contains("discard-task"));

    gateway.database.execute("UPDATE tasks SET failures = 59 WHERE failures = 1").await;
    gateway.script(OneKey, Operation::GetDeposit, outage());
    operator.perform("/attention", "retry-task").await;
    until(async || gateway.api().only("/v1/tasks").await["due_at"].is_null()).await;
    assert_says(&operator.page("/attention").await, &["60 failures", "given up"]);
    assert_eq!(operator.perform("/attention", "discard-task").await, "The task was discarded.");
    assert_says(&operator.page("/attention").await, &["Nothing needs you"]);
}

fn remove_settings(gateway: &Deployment, section: &str) {
    let path = gateway.dir().join("subgate.toml");
    let toml = fs::read_to_string(&path).unwrap();
    let others: Vec<_> = toml.lines().filter(|line| !line.starts_with(section)).collect();
    fs::write(path, others.join("\n")).unwrap();
}

async fn a_sink_that_was_removed_is_forgotten(topology: Topology) {
    let receiver = Receiver::start();
    receiver.answer(|_| 500);
    let mut gateway = Deployment::on(topology).config(receiver.sink("shop")).start().await;
    gateway.hear(1, PHONE, "PENDING").await;
    remove_settings(&gateway, "sinks.");
    gateway.restart().await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/attention").await, &["Sink shop", "1 event waits for it"]);
    assert_eq!(operator.perform("/attention", "forget-sink").await, "The sink was forgotten.");
    assert_says(&operator.page("/attention").await, &["Nothing needs you"]);
}

async fn a_broker_that_was_removed_is_forgotten(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    until(async || !gateway.database.texts("SELECT name FROM outlets").await.is_empty()).await;
    gateway.processes.clear();
    remove_settings(&gateway, "broker.");
    gateway.spawn(Role::Serve).ready().await;
    gateway.hear(1, PHONE, "PENDING").await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/attention").await, &["RabbitMQ", "1 event waits for it"]);
    let said = operator.perform("/attention", "forget-relay").await;
    assert_eq!(said, "Nothing is owed to RabbitMQ now.");
    assert_says(&operator.page("/attention").await, &["Nothing needs you"]);
}

async fn with_dead_letters(count: usize, topology: Topology) -> Deployment {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    for _ in 0..count {
        amqp.publish("notices", b"rubbish", Default::default()).await;
    }
    gateway.api().listed("/v1/dead-letters", count).await;
    gateway
}

async fn a_dead_letter_is_redriven(topology: Topology) {
    let gateway = with_dead_letters(1, topology).await;
    let mut operator = Operator::at(&gateway);
    assert_says(&operator.page("/attention").await, &["Dead letters", "From notices"]);
    assert_eq!(operator.perform("/attention", "redrive").await, "Redrove 1 dead letter.");
}

async fn a_discard_sent_twice_drops_only_the_dead_letters_that_were_shown(topology: Topology) {
    let gateway = with_dead_letters(25, topology).await;
    let mut operator = Operator::at(&gateway);
    let link = operator.link("/attention", "discard-dead").await;
    for status in [303, 409] {
        let form = operator.form(&link, &link).await;
        assert_eq!(operator.send(form).await.status, status);
    }
    gateway.api().listed("/v1/dead-letters", 5).await;
}
