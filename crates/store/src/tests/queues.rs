use subgate_domain::{Changes, DeliveryId, Status, Task, Work};

use super::fixture::{Fixture, account, at};
use crate::{Cursor, Lane, LeasedTask, Push};

super::on_both!(
    a_leased_task_is_taken_by_no_one_else_until_its_lease_ends,
    a_task_that_is_scheduled_while_it_runs_runs_again,
    a_failure_that_is_reported_twice_counts_once,
    a_task_that_was_given_up_waits_for_an_operator,
    only_the_first_push_of_a_subscription_is_due,
    an_outlet_has_one_leader_and_a_rewind_outranks_its_progress,
);

async fn schedule(fixture: &Fixture, second: i64) {
    let work =
        Work::PaymentLookup { provider_id: "7".parse().unwrap(), delivery: DeliveryId::new(at(0)) };
    let task = Task { account: account("a"), work, due_at: Some(at(second)) };
    fixture.save(&Changes { tasks: vec![task], ..Changes::default() }).await.unwrap();
}

async fn lease(fixture: &Fixture, name: &str, second: i64) -> Vec<LeasedTask> {
    let mut writer = fixture.store.write().await.unwrap();
    let tasks = writer
        .lease_tasks(Lane::Calls(&account(name)), at(second), at(second + 30), 10)
        .await
        .unwrap();
    writer.commit().await.unwrap();
    tasks
}

async fn finish(fixture: &Fixture, task: &LeasedTask) {
    let mut writer = fixture.store.write().await.unwrap();
    writer.finish_task(task).await.unwrap();
    writer.commit().await.unwrap();
}

async fn a_leased_task_is_taken_by_no_one_else_until_its_lease_ends(fixture: Fixture) {
    schedule(&fixture, 10).await;
    let mut taken = Vec::new();
    for (name, second) in [("a", 9), ("b", 10), ("a", 10), ("a", 39)] {
        taken.push(lease(&fixture, name, second).await.len());
    }
    assert_eq!(taken, [0, 0, 1, 0]);
    finish(&fixture, &lease(&fixture, "a", 40).await[0]).await;
    assert!(lease(&fixture, "a", 1000).await.is_empty());
}

async fn a_task_that_is_scheduled_while_it_runs_runs_again(fixture: Fixture) {
    schedule(&fixture, 0).await;
    let running = lease(&fixture, "a", 0).await;
    schedule(&fixture, 1).await;
    finish(&fixture, &running[0]).await;
    assert_eq!(lease(&fixture, "a", 1).await.len(), 1);
}

async fn a_failure_that_is_reported_twice_counts_once(fixture: Fixture) {
    schedule(&fixture, 0).await;
    let task = lease(&fixture, "a", 0).await.remove(0);
    let mut writer = fixture.store.write().await.unwrap();
    for _ in 0..2 {
        writer.fail_task(&task, "no answer", Some(at(5))).await.unwrap();
    }
    assert_eq!(writer.failing_tasks(10).await.unwrap()[0].failures, 1);
}

async fn a_task_that_was_given_up_waits_for_an_operator(fixture: Fixture) {
    schedule(&fixture, 0).await;
    let task = lease(&fixture, "a", 0).await.remove(0);
    let name = account("a");
    let mut writer = fixture.store.write().await.unwrap();
    writer.fail_task(&task, "no answer", None).await.unwrap();
    assert_eq!(writer.next_task_due(Lane::Calls(&name)).await.unwrap(), None);
    let failing = writer.failing_tasks(10).await.unwrap().remove(0);
    assert_eq!((failing.failures, failing.last_error.as_str()), (1, "no answer"));

    assert!(writer.hurry_task(&failing.key, at(5)).await.unwrap());
    assert!(!writer.discard_task(&failing.key).await.unwrap());
    assert_eq!(writer.task_backlog(Lane::Calls(&name), at(5)).await.unwrap().oldest, Some(at(5)));
}

async fn only_the_first_push_of_a_subscription_is_due(fixture: Fixture) {
    for (id, status) in [
        ("1", Status::Pending),
        ("1", Status::Active),
        ("2", Status::Active),
        ("1", Status::Cancelled),
    ] {
        fixture.report("a", id, status).await;
    }
    let numbers = |pushes: &[Push]| {
        pushes.iter().map(|push| push.event.cursor.0).collect::<std::collections::BTreeSet<_>>()
    };
    let mut writer = fixture.store.write().await.unwrap();
    writer.open_outlet("sink", Cursor(0)).await.unwrap();
    for _ in 0..2 {
        writer.queue_pushes("sink", |_| true, at(0), 3).await.unwrap();
    }
    let mut due = writer.lease_pushes("sink", at(0), at(10), 10).await.unwrap();
    assert_eq!(numbers(&due), [1, 3].into());

    due.sort_by_key(|push| push.id);
    writer.fail_push(due[0].id, "it answered 500", at(5)).await.unwrap();
    writer.finish_pushes("sink", vec![due[1].id], at(1)).await.unwrap();
    assert_eq!(writer.next_push_due("sink").await.unwrap(), Some(at(5)));
    assert_eq!(
        (
            writer.failing_pushes(10).await.unwrap().len(),
            writer.outlet_backlog("sink").await.unwrap().size
        ),
        (1, 3)
    );

    writer.finish_pushes("sink", vec![due[0].id], at(6)).await.unwrap();
    assert_eq!(numbers(&writer.lease_pushes("sink", at(6), at(16), 10).await.unwrap()), [2].into());
}

async fn an_outlet_has_one_leader_and_a_rewind_outranks_its_progress(fixture: Fixture) {
    let mut writer = fixture.store.write().await.unwrap();
    writer.open_outlet("relay", Cursor(5)).await.unwrap();
    assert_eq!(writer.lease_outlet("relay", 1, at(0), at(4)).await.unwrap(), Some(Cursor(5)));
    assert_eq!(writer.lease_outlet("relay", 2, at(3), at(7)).await.unwrap(), None);

    writer.rewind_outlet("relay", Cursor(2)).await.unwrap();
    writer.advance_outlet("relay", 1, Cursor(9)).await.unwrap();
    assert_eq!(writer.lease_outlet("relay", 2, at(4), at(8)).await.unwrap(), Some(Cursor(2)));

    // The leader has sent up to 9 and saved only 2, so this rewind moves nothing.
    writer.rewind_outlet("relay", Cursor(2)).await.unwrap();
    writer.advance_outlet("relay", 2, Cursor(9)).await.unwrap();
    assert_eq!(writer.lease_outlet("relay", 2, at(5), at(9)).await.unwrap(), Some(Cursor(2)));
    writer.advance_outlet("relay", 2, Cursor(9)).await.unwrap();
    assert_eq!(writer.position("relay").await.unwrap(), Some(Cursor(9)));
}
