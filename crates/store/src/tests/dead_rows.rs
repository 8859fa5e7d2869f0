//! The queues and sums beside an old snapshot, and the queues after a vacuum that found them empty.

use jiff::Timestamp;
use subgate_domain::{Changes, DeliveryId, Outcome, Share, Status, Task, Total, Work};

use super::fixture::{Fixture, account, delivery, report};
use super::work::rows_and_pages;
use crate::sql::sql;
use crate::{Cursor, Keys, Lane, LeasedTask, Push, SinkKeys, Writer};

const PER_ROUND: usize = 40;
const QUEUES: &str = "^(pushes|tasks)";

super::on_both!(what_falls_due_before_the_finished_rows_is_still_taken);

/// In the past, since a floor never passes the database's clock.
fn at(second: i64) -> Timestamp {
    Timestamp::from_second(1_600_000_000 + second).unwrap()
}

fn look_up(name: &str, due_at: Timestamp) -> Task {
    let (provider_id, delivery) = (name.parse().unwrap(), DeliveryId::new(at(0)));
    Task {
        account: account("a"),
        work: Work::PaymentLookup { provider_id, delivery },
        due_at: Some(due_at),
    }
}

/// A worker whose sink and provider answer within one round. A round takes a second.
struct Rounds {
    fixture: Fixture,
    second: i64,
    pushes: Vec<Push>,
    tasks: Vec<LeasedTask>,
}

impl Rounds {
    async fn new(fixture: Fixture) -> Self {
        let mut writer = fixture.store.write().await.unwrap();
        writer.open_outlet("sink", Cursor(0)).await.unwrap();
        writer.commit().await.unwrap();
        Self { fixture, second: 0, pushes: Vec::new(), tasks: Vec::new() }
    }

    /// Adds this many events and tasks, and queues the events.
    async fn add(&mut self, count: usize) {
        self.second += 1;
        let now = at(self.second);
        let names: Vec<_> = (0..count).map(|index| format!("{}-{index}", self.second)).collect();
        let heard = names.iter().map(|name| delivery("a", report(name, Status::Active), now));
        self.fixture.apply(&heard.collect::<Vec<_>>()).await;
        let tasks = names.iter().map(|name| look_up(name, now)).collect();
        self.fixture.save(&Changes { tasks, ..Changes::default() }).await.unwrap();
    }

    /// Finishes what the last round took, queues `unread` events, and takes what is due.
    async fn advance(&mut self, writer: &mut Writer, unread: usize) {
        let (name, now, until) = (account("a"), at(self.second), at(self.second + 3));
        let (lane, finished) = (Lane::Calls(&name), self.pushes.iter().map(|it| it.id).collect());
        writer.pushes_due_by("sink", now).await.unwrap();
        writer.first_task_due_by(lane, now).await.unwrap();
        writer.outlet_is_behind("sink").await.unwrap();
        writer.sink_pause("sink", now).await.unwrap();
        let sink = SinkKeys { outlet: "sink", finished, unread, due: PER_ROUND, retries: 1 };
        let keys =
            Keys { sinks: vec![sink], due_tasks: vec![(lane, PER_ROUND)], ..Keys::default() };
        let mut batch = writer.load(&keys, now).await.unwrap();
        batch.pushes.finish("sink", now);
        batch.pushes.queue("sink", |_| true, now);
        self.pushes = batch.pushes.lease("sink", PER_ROUND, until);
        self.tasks.iter().for_each(|task| batch.tasks.finish(task));
        self.tasks = batch.tasks.lease(lane, PER_ROUND, until);
        writer.stage(batch, &Changes::default());
    }

    /// Returns the rows and the pages that the last round read from what matches `pattern`.
    async fn run(&mut self, rounds: usize, added: usize, pattern: &str) -> (i64, i64) {
        let mut read = (0, 0);
        for _ in 0..rounds {
            self.add(added).await;
            let mut writer = self.fixture.store.write().await.unwrap();
            let before = rows_and_pages(&mut writer.link, pattern).await;
            self.advance(&mut writer, added).await;
            let after = rows_and_pages(&mut writer.link, pattern).await;
            writer.commit().await.unwrap();
            read = (after.0 - before.0, after.1 - before.1);
        }
        read
    }

    async fn execute(&self, statement: &'static str) {
        self.fixture.store.read().await.unwrap().link.execute(sql(statement)).await.unwrap();
    }

    fn assert_took_a_full_round(&self) {
        assert_eq!((self.pushes.len(), self.tasks.len()), (PER_ROUND, PER_ROUND));
    }
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_round_reads_no_more_as_an_old_snapshot_keeps_more() {
    let mut rounds = Rounds::new(Fixture::postgres().await).await;
    let mut backup = rounds.fixture.store.read().await.unwrap();
    backup.link.execute(sql("BEGIN ISOLATION LEVEL REPEATABLE READ")).await.unwrap();
    backup.outlets().await.unwrap();

    let (early, _) = rounds.run(10, PER_ROUND, QUEUES).await;
    let (late, _) = rounds.run(50, PER_ROUND, QUEUES).await;
    rounds.assert_took_a_full_round();
    assert!(late < early * 3 / 2, "{early} rows in round 10, and {late} in round 60");
    let counts = rounds.fixture.store.read().await.unwrap().status_counts().await.unwrap();
    assert_eq!(counts.iter().map(|it| it.count).collect::<Vec<_>>(), [60 * PER_ROUND as u64]);

    let (_, early) = rounds.run(1, PER_ROUND, "^outlets").await;
    let versions = "DO $$ BEGIN FOR version IN 1..3000 LOOP
        UPDATE outlets SET lease = version; END LOOP; END $$";
    rounds.execute(versions).await;
    // Of two rounds, one may have to start a new page, which reads the others.
    let late = [
        rounds.run(1, PER_ROUND, "^outlets").await.1,
        rounds.run(1, PER_ROUND, "^outlets").await.1,
    ];
    assert!(late.iter().any(|late| *late < early + 10), "{early} pages, and then {late:?}");
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn adding_to_a_sum_reads_no_more_as_more_versions_are_kept() {
    const CHANGES: i64 = 1800;
    const SUMS: &str = "^(tallies|totals)";
    let fixture = Fixture::postgres().await;
    let heard = delivery("a", report("1", Status::Active), at(0));
    let share = Share { total: Total::Collected, currency: None, count: 1, units: 7 };
    // One transaction keeps every version that it writes, as an old snapshot does.
    let mut writer = fixture.store.write().await.unwrap();
    let mut pages = Vec::new();
    for _ in 0..3 {
        let (_, before) = rows_and_pages(&mut writer.link, SUMS).await;
        for _ in 0..CHANGES / 3 {
            writer.counters.count_delivery(&heard, Outcome::Applied, 1);
            writer.save_counters();
            writer.save_totals(&[(account("a"), at(0), share)]);
        }
        pages.push(rows_and_pages(&mut writer.link, SUMS).await.1 - before);
    }
    assert!(pages[2] < pages[0] * 2, "{pages:?} pages for each third of the changes");

    let counts = writer.outcome_counts(at(0)).await.unwrap();
    assert_eq!(counts.iter().map(|it| it.count).collect::<Vec<_>>(), [CHANGES as u64]);
    let hourly = writer.hourly_shares(at(0)).await.unwrap();
    let sum = Share { count: CHANGES, units: 7 * i128::from(CHANGES), ..share };
    assert_eq!(hourly.into_iter().map(|(.., share)| share).collect::<Vec<_>>(), [sum]);
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_round_reads_no_backlog_after_a_vacuum_of_the_empty_queues() {
    const BACKLOG: usize = 2000;
    let mut rounds = Rounds::new(Fixture::postgres().await).await;
    let (usual, _) = rounds.run(3, PER_ROUND, QUEUES).await;
    for statement in [
        "ALTER TABLE pushes SET (autovacuum_enabled = off)",
        "ALTER TABLE tasks SET (autovacuum_enabled = off)",
        "DELETE FROM pushes",
        "DELETE FROM tasks",
        "VACUUM ANALYZE pushes, tasks",
    ] {
        rounds.execute(statement).await;
    }
    rounds.run(1, BACKLOG, QUEUES).await;

    let (read, _) = rounds.run(2, PER_ROUND, QUEUES).await;
    rounds.assert_took_a_full_round();
    assert!(read < usual * 3, "{usual} rows usually, and now {read}");
    let mut writer = rounds.fixture.store.write().await.unwrap();
    let (before, _) = rows_and_pages(&mut writer.link, QUEUES).await;
    assert_eq!(writer.prune_events(at(1000), PER_ROUND).await.unwrap(), PER_ROUND as u64);
    let read = rows_and_pages(&mut writer.link, QUEUES).await.0 - before;
    assert!(read < usual, "pruning read {read} rows");
}

/// As when another worker's clock is behind.
async fn what_falls_due_before_the_finished_rows_is_still_taken(fixture: Fixture) {
    let mut rounds = Rounds::new(fixture).await;
    for _ in 0..3 {
        rounds.add(1).await;
        let mut writer = rounds.fixture.store.write().await.unwrap();
        rounds.advance(&mut writer, 1).await;
        writer.commit().await.unwrap();
    }
    let (name, early) = (account("a"), at(-1000));
    let mut writer = rounds.fixture.store.write().await.unwrap();
    writer
        .save(&Changes { tasks: vec![look_up("early", early)], ..Changes::default() })
        .await
        .unwrap();
    assert_eq!(writer.lease_tasks(Lane::Calls(&name), early, at(9), 9).await.unwrap().len(), 1);

    writer.fail_push(rounds.pushes[0].id, "it answered 500", at(9)).await.unwrap();
    writer.hurry_pushes("sink", early).await.unwrap();
    let first = writer.events(Cursor(0), None, 1).await.unwrap().remove(0);
    writer.push_again("sink", &first, early).await.unwrap();
    assert_eq!(writer.lease_pushes("sink", early, at(9), 9).await.unwrap().len(), 2);
}
