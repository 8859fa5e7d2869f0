use super::*;
use Status::{Active, Cancelled, Pending};

#[test]
fn a_create_whose_process_died_becomes_unknown_and_a_late_reply_still_settles_it() {
    let mut world = World::new(ADOPTING);
    let create = world.create();
    world.wait(ADOPTING.timeout);
    assert_eq!(world.state(create), "creating holds");
    world.wait(Duration::from_secs(3));
    assert_eq!(world.state(create), "unknown holds outcome_unknown");
    world.accept(create, "6");
    assert_eq!(world.state(create), "pending holds");
}

#[test]
fn only_a_create_that_the_provider_has_nothing_of_frees_its_key_and_reference() {
    for kind in FailureKind::ALL {
        let mut world = World::new(POLLING);
        let first = world.try_create(Some("key"), Some("order")).unwrap();
        world.fail(first, *kind);
        world.release(first);
        if matches!(kind, FailureKind::NotSent | FailureKind::Misconfigured) {
            assert!(world.try_create(Some("key"), Some("order")).is_ok());
        } else {
            assert_eq!(
                world.try_create(Some("key"), Some("order")),
                Err(CreateConflict::Repeat(first))
            );
            assert_eq!(
                world.try_create(Some("key"), Some("other")),
                Err(CreateConflict::KeyReused)
            );
            assert_eq!(
                world.try_create(None, Some("order")),
                Err(CreateConflict::ReferenceTaken(first))
            );
        }
    }
}

#[test]
fn resends_start_soon_survive_a_refusal_and_stop_after_ten_minutes_or_on_release() {
    for released in [false, true] {
        let mut world = World::new(POLLING);
        let subscription = world.unknown();
        world.fail(subscription, FailureKind::Rejected);
        assert_eq!(world.state(subscription), "unknown holds");
        assert_eq!(world.due_in(&Work::Resend { subscription }), Some(Duration::from_secs(1)));

        if released {
            world.release(subscription)
        } else {
            world.wait(Duration::from_mins(10))
        }
        assert_eq!(world.due_in(&Work::Resend { subscription }), None);
        assert_eq!(
            world.state(subscription),
            if released { "abandoned" } else { "unknown holds outcome_unknown" }
        );
    }
}

#[test]
fn a_reused_provider_id_goes_to_the_new_subscription_and_flags_both() {
    let mut world = World::new(ADOPTING);
    let old = world.hear("6", Cancelled);
    let new = world.pending("6");
    assert_eq!(world.hear("6", Active), new);
    assert_eq!([world.state(old), world.state(new)], ["cancelled id_reused", "active id_reused"]);
    assert_eq!(world.announced(), ["cancelled", "conflict", "pending", "active"]);
}

#[test]
fn polls_of_a_pending_subscription_grow_apart_and_the_last_one_abandons_it() {
    let mut world = World::new(POLLING);
    let subscription = world.pending("6");
    let mut waits = Vec::new();
    while let Some(wait) = world.due_in(&Work::Poll { subscription }) {
        waits.push(wait.as_secs());
        world.wait(wait);
        assert_eq!(world.state(subscription), "pending holds");
        world.turn(|book| book.polled(subscription, Some(book.now())));
    }
    assert_eq!(waits, [10, 10, 20, 40, 80, 160, 320, 640, 520]);
    assert_eq!(world.state(subscription), "abandoned");
}

#[test]
fn daily_polls_are_spread_over_the_day() {
    let mut world = World::new(POLLING);
    let ids: Vec<_> = (0..100).map(|id| world.hear(&id.to_string(), Active)).collect();
    let hour =
        |subscription| world.due_in(&Work::Review { subscription }).unwrap().as_secs() / 3600;
    let hours: std::collections::BTreeSet<_> = ids.into_iter().map(hour).collect();
    assert!(hours.len() > 12 && hours.last() <= Some(&24), "{hours:?}");
}

#[test]
fn only_a_look_up_sent_after_the_end_can_disagree_with_it() {
    let mut world = World::new(POLLING);
    let id = world.hear("6", Cancelled);
    for (asked_at, expected) in [
        (before(world.now, Duration::from_secs(1)), "cancelled"),
        (world.now, "cancelled provider_disagrees"),
    ] {
        world.turn(|book| {
            book.looked_up(&account(), "test", &report("6", Active), asked_at, asked_at)
        });
        assert_eq!(world.state(id), expected);
    }
}

#[test]
fn a_cancel_by_customer_is_sent_only_where_it_can_hit_nothing_else() {
    let mut world = World::new(ADOPTING);
    let [older, newer, holder] =
        [("1", Active), ("2", Active), ("3", Pending)].map(|(id, status)| world.hear(id, status));
    let cancel = |world: &mut World, id| world.turn(|book| book.begin_cancel(id, Actor::Api));
    assert_eq!(cancel(&mut world, holder), Err(CancelRefusal::WrongStatus(Pending)));
    assert_eq!(cancel(&mut world, newer), Err(CancelRefusal::NumberHeld(holder)));
    world.release(holder);
    assert_eq!(cancel(&mut world, older), Err(CancelRefusal::NewerExists(newer)));
    assert_eq!(cancel(&mut world, newer), Ok(()));
    assert_eq!(cancel(&mut world, newer), Err(CancelRefusal::UnderWay));

    world.turn(|book| book.cancel_succeeded(newer, &report("1", Cancelled)));
    assert_eq!([world.state(older), world.state(newer)], ["cancelled", "active cancel_missed"]);
}

#[test]
fn a_cancel_whose_process_died_is_in_doubt_until_the_provider_settles_it() {
    let mut world = World::new(ADOPTING);
    let id = world.hear("6", Active);
    world.turn(|book| book.begin_cancel(id, Actor::Api)).unwrap();
    world.wait(Duration::from_secs(13));
    assert_eq!(world.state(id), "active outcome_unknown");
    world.hear("6", Cancelled);
    assert_eq!(world.state(id), "cancelled");
}

#[test]
fn no_request_begins_while_a_cancel_by_customer_could_hit_it() {
    let mut world = World::new(ADOPTING);
    let id = world.hear("6", Active);
    world.turn(|book| book.begin_cancel(id, Actor::Api)).unwrap();
    assert_eq!(world.try_create(None, None), Err(CreateConflict::Cancelling));
    world.turn(|book| book.cancel_failed(id, &Failure::new(FailureKind::Rejected, "no")));
    assert!(world.try_create(None, None).is_ok());
}

#[test]
fn a_refusal_that_is_recorded_after_its_deadline_still_frees_the_number() {
    let mut world = World::new(ADOPTING);
    let create = world.create();
    world.wait(Duration::from_secs(13));
    world.fail(create, FailureKind::Rejected);
    assert_eq!(world.state(create), "failed");
    assert_ne!(world.hear("6", Active), create);
}

#[test]
fn one_that_is_abandoned_without_its_last_poll_is_flagged_and_polled_until_answered() {
    let mut world = World::new(POLLING);
    let subscription = world.pending("6");
    world.wait(Duration::from_mins(31));
    assert_eq!(world.state(subscription), "abandoned lookup_failed");
    world.wait(world.due_in(&Work::Poll { subscription }).unwrap());
    world.turn(|book| {
        book.looked_up(&account(), "test", &report("6", Pending), book.now(), book.now());
        book.polled(subscription, Some(book.now()));
    });
    assert_eq!(
        (world.state(subscription).as_str(), world.due_in(&Work::Poll { subscription })),
        ("abandoned", None)
    );
}
