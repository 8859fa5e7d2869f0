use std::time::Duration;

use subgate_domain::{Status, SubscriptionId};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::fixture::Fixture;
use super::plans::recorded_statements;
use crate::Cursor;

super::on_both!(waits_share_their_queries_and_end_only_for_an_event_that_fits);

fn wait(
    waits: &mut JoinSet<&'static str>,
    fixture: &Fixture,
    (after, subscription, kind): (i64, Option<SubscriptionId>, &'static str),
) {
    let (store, types) =
        (fixture.store.clone(), Vec::from_iter((!kind.is_empty()).then(|| kind.to_owned())));
    waits.spawn(async move {
        store.wait_for_event(Cursor(after), subscription, &types).await;
        kind
    });
}

async fn next_ended(waits: &mut JoinSet<&'static str>) -> &'static str {
    timeout(Duration::from_secs(30), waits.join_next()).await.unwrap().unwrap().unwrap()
}

async fn waits_share_their_queries_and_end_only_for_an_event_that_fits(fixture: Fixture) {
    let (own, mut waits) = (fixture.report("a", "own", Status::Pending).await, JoinSet::new());
    (0..500).for_each(|_| wait(&mut waits, &fixture, (1, None, "subscription.denied")));
    wait(&mut waits, &fixture, (1, Some(own), "subscription.active"));
    let statements = recorded_statements(async {
        for number in 1..=20 {
            wait(&mut waits, &fixture, (number, None, ""));
            fixture.report("a", &number.to_string(), Status::Active).await;
            assert_eq!(next_ended(&mut waits).await, "");
        }
        Ok(())
    })
    .await;
    assert!(statements.len() < 200, "{} statements for 20 events", statements.len());

    // Its event is older than all that the other waits have been checked against.
    wait(&mut waits, &fixture, (0, None, "subscription.pending"));
    assert_eq!(next_ended(&mut waits).await, "subscription.pending");
    fixture.report("a", "own", Status::Active).await;
    assert_eq!(next_ended(&mut waits).await, "subscription.active");
    assert!(waits.try_join_next().is_none());
    fixture.report("a", "other", Status::Denied).await;
    for _ in 0..500 {
        assert_eq!(next_ended(&mut waits).await, "subscription.denied");
    }
}
