use super::*;
use Status::{Active, Cancelled, Pending};

#[test]
fn a_create_whose_process_died_becomes_unknown_and_a_late_reply_still_settles_it() {
    let mut store = TestStore::new(ADOPTING);
    let create = store.create();
    store.wait(ADOPTING.timeout);
    assert_eq!(store.state(create), "creating holds");
    store.wait(Duration::from_secs(3));
    assert_eq!(store.state(create), "unknown holds outcome_unknown");
    store.accept(create, "6");
    assert_eq!(store.state(create), "pending holds");
}

#[test]
fn only_a_create_that_the_provider_has_nothing_of_frees_its_key_and_reference() {
    for kind in FailureKind::ALL {
        let mut store = TestStore::new(POLLING);
        let first = store.try_create(Some("key"), Some("order")).unwrap();
        store.fail(first, *kind);
        store.release(first);
        if matches!(kind, FailureKind::NotSent | FailureKind::Misconfigured) {
            assert!(store.try_create(Some("key"), Some("order")).is_ok());
        } else {
            assert_eq!(
                store.try_create(Some("key"), Some("order")),
                Err(CreateConflict::Repeat(first))
            );
            assert_eq!(
                store.try_create(Some("key"), Some("other")),
                Err(CreateConflict::KeyReused)
            );
            assert_eq!(
                store.try_create(None, Some("order")),
                Err(CreateConflict::ReferenceTaken(first))
            );
        }
    }
}

#[test]
fn resends_start_soon_survive_a_refusal_and_stop_after_ten_minutes_or_on_release() {
    for released in [false, true] {
        let mut store = TestStore::new(POLLING);
        let subscription = store.unknown();
        store.fail(subscription, FailureKind::Rejected);
        assert_eq!(store.state(subscription), "unknown holds");
        assert_eq!(store.due_in(&Work::Resend { subscription }), Some(Duration::from_secs(1)));

        if released {
            store.release(subscription)
        } else {
            store.wait(Duration::from_mins(10))
        }
        assert_eq!(store.due_in(&Work::Resend { subscription }), None);
        assert_eq!(
            store.state(subscription),
            if released { "abandoned" } else { "unknown holds outcome_unknown" }
        );
    }
}

#[test]
fn a_reused_provider_id_goes_to_the_new_subscription_and_flags_both() {
    let mut store = TestStore::new(ADOPTING);
    let old = store.receive("6", Cancelled);
    let new = store.pending("6");
    assert_eq!(store.receive("6", Active), new);
    assert_eq!([store.state(old), store.state(new)], ["cancelled id_reused", "active id_reused"]);
    assert_eq!(store.announced(), ["cancelled", "conflict", "pending", "active"]);
}

#[test]
fn polls_of_a_pending_subscription_grow_apart_and_the_last_one_abandons_it() {
    let mut store = TestStore::new(POLLING);
    let subscription = store.pending("6");
    let mut waits = Vec::new();
    while let Some(wait) = store.due_in(&Work::Poll { subscription }) {
        waits.push(wait.as_secs());
        store.wait(wait);
        assert_eq!(store.state(subscription), "pending holds");
        store.transaction(|book| book.polled(subscription, Some(book.now())));
    }
    assert_eq!(waits, [10, 10, 20, 40, 80, 160, 320, 640, 520]);
    assert_eq!(store.state(subscription), "abandoned");
}

#[test]
fn daily_polls_are_spread_over_the_day() {
    let mut store = TestStore::new(POLLING);
    let ids: Vec<_> = (0..100).map(|id| store.receive(&id.to_string(), Active)).collect();
    let hour =
        |subscription| store.due_in(&Work::Review { subscription }).unwrap().as_secs() / 3600;
    let hours: std::collections::BTreeSet<_> = ids.into_iter().map(hour).collect();
    assert!(hours.len() > 12 && hours.last() <= Some(&24), "{hours:?}");
}

#[test]
fn only_a_look_up_sent_after_the_end_can_disagree_with_it() {
    let mut store = TestStore::new(POLLING);
    let id = store.receive("6", Cancelled);
    for (asked_at, expected) in [
        (before(store.now, Duration::from_secs(1)), "cancelled"),
        (store.now, "cancelled provider_disagrees"),
    ] {
        store.transaction(|book| {
            book.looked_up(&account(), "test", &report("6", Active), asked_at, asked_at)
        });
        assert_eq!(store.state(id), expected);
    }
}

#[test]
fn a_cancel_by_customer_is_sent_only_where_it_can_hit_nothing_else() {
    let mut store = TestStore::new(ADOPTING);
    let [older, newer, holder] = [("1", Active), ("2", Active), ("3", Pending)]
        .map(|(id, status)| store.receive(id, status));
    let cancel =
        |store: &mut TestStore, id| store.transaction(|book| book.begin_cancel(id, Actor::Api));
    assert_eq!(cancel(&mut store, holder), Err(CancelRefusal::WrongStatus(Pending)));
    assert_eq!(cancel(&mut store, newer), Err(CancelRefusal::NumberHeld(holder)));
    store.release(holder);
    assert_eq!(cancel(&mut store, older), Err(CancelRefusal::NewerExists(newer)));
    assert_eq!(cancel(&mut store, newer), Ok(()));
    assert_eq!(cancel(&mut store, newer), Err(CancelRefusal::UnderWay));

    store.transaction(|book| {
        book.cancel_answered(
            newer,
            book.record(newer).workings.call_ends_at,
            Ok(&report("1", Cancelled)),
        )
    });
    assert_eq!([store.state(older), store.state(newer)], ["cancelled", "active cancel_missed"]);
}

#[test]
fn a_cancel_whose_process_died_needs_attention_until_the_provider_settles_it() {
    let mut store = TestStore::new(ADOPTING);
    let id = store.receive("6", Active);
    store.transaction(|book| book.begin_cancel(id, Actor::Api)).unwrap();
    store.wait(Duration::from_secs(13));
    assert_eq!(store.state(id), "active outcome_unknown");
    store.receive("6", Cancelled);
    assert_eq!(store.state(id), "cancelled");
}

#[test]
fn no_request_begins_while_a_cancel_by_customer_could_hit_it() {
    let mut store = TestStore::new(ADOPTING);
    let id = store.receive("6", Active);
    store.transaction(|book| book.begin_cancel(id, Actor::Api)).unwrap();
    assert_eq!(store.try_create(None, None), Err(CreateConflict::Cancelling));
    store.transaction(|book| {
        book.cancel_answered(
            id,
            book.record(id).workings.call_ends_at,
            Err(&Failure::new(FailureKind::Rejected, "no")),
        )
    });
    assert!(store.try_create(None, None).is_ok());
}

#[test]
fn a_refusal_that_is_recorded_after_its_deadline_still_frees_the_number() {
    let mut store = TestStore::new(ADOPTING);
    let create = store.create();
    store.wait(Duration::from_secs(13));
    store.fail(create, FailureKind::Rejected);
    assert_eq!(store.state(create), "failed");
    assert_ne!(store.receive("6", Active), create);
}

#[test]
fn one_that_is_abandoned_without_its_last_poll_is_flagged_and_polled_until_answered() {
    let mut store = TestStore::new(POLLING);
    let subscription = store.pending("6");
    store.wait(Duration::from_mins(31));
    assert_eq!(store.state(subscription), "abandoned lookup_failed");
    store.wait(store.due_in(&Work::Poll { subscription }).unwrap());
    store.transaction(|book| {
        book.looked_up(&account(), "test", &report("6", Pending), book.now(), book.now());
        book.polled(subscription, Some(book.now()));
    });
    assert_eq!(
        (store.state(subscription).as_str(), store.due_in(&Work::Poll { subscription })),
        ("abandoned", None)
    );
}
