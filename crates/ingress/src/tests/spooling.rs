use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, SqliteConnection};
use tempfile::TempDir;

use super::*;

struct Disk(TempDir);

impl Disk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn spool(&self) -> PathBuf {
        self.0.path().join("spool.db")
    }

    async fn fixture(&self, state: IntakeState) -> Fixture {
        Fixture::start(json!({"spool": self.spool()}), monnet(), state).await
    }

    async fn connect(&self) -> SqliteConnection {
        SqliteConnectOptions::new().filename(self.spool()).connect().await.unwrap()
    }

    async fn execute(&self, sql: &'static str) {
        sqlx::raw_sql(sql).execute(&mut self.connect().await).await.unwrap();
    }

    async fn number(&self, sql: &'static str) -> i64 {
        sqlx::query_scalar(sql).fetch_one(&mut self.connect().await).await.unwrap()
    }

    fn used_bytes(&self) -> u64 {
        let files = fs::read_dir(self.0.path()).unwrap();
        files.map(|file| file.unwrap().metadata().unwrap().len()).sum()
    }
}

async fn spool_in_order(fixture: &Fixture, count: usize) {
    for id in 0..count {
        assert_eq!(fixture.post_webhook(id).await.status, 200);
    }
}

#[tokio::test]
async fn an_outage_is_answered_200_and_drained_in_order_after_a_restart() {
    let disk = Disk::new();
    let before = disk.fixture(IntakeState::Failing).await;
    spool_in_order(&before, 20).await;
    let monitor = before.ingress.monitor();
    until(|| monitor.spool().is_some_and(|spool| spool.size == 20 && spool.oldest.is_some())).await;
    assert!(monitor.is_ready());
    before.ingress.stop().await;

    let after = disk.fixture(IntakeState::Healthy).await;
    until(|| after.ingress.monitor().spool() == Some(Default::default())).await;
    assert_eq!(after.intake.bodies(), (0..20).map(webhook).collect::<Vec<_>>());
    assert_eq!(after.intake.offered(), [20]);
}

#[tokio::test]
async fn a_stalled_intake_is_bypassed_and_never_given_more_than_its_lanes() {
    let disk = Disk::new();
    let fixture = disk.fixture(IntakeState::Stalled).await;
    assert_eq!(fixture.post_webhooks(0..30).await, [200; 30]);
    assert_eq!(fixture.post_webhooks(30..60).await, [200; 30]);
    assert_eq!(disk.number("SELECT count(*) FROM waiting").await, 60);
    assert_eq!(fixture.intake.offered().len(), 1);

    fixture.intake.turn(IntakeState::Healthy);
    let distinct = || fixture.intake.kept().iter().map(|it| it.id).collect::<BTreeSet<_>>().len();
    until(|| distinct() == 60).await;
}

#[tokio::test]
async fn service_resumes_and_stays_direct_while_webhooks_keep_coming() {
    let disk = Disk::new();
    let fixture = disk.fixture(IntakeState::Failing).await;
    spool_in_order(&fixture, 5).await;
    fixture.intake.turn(IntakeState::Healthy);
    let load = async {
        while !fixture.ingress.monitor().health.is_healthy() {
            assert_eq!(fixture.post_webhooks(0..8).await, [200; 8]);
        }
    };
    timeout(TEST_TIMEOUT, load).await.unwrap();

    let ever_spooled = "SELECT seq FROM sqlite_sequence";
    let spooled = disk.number(ever_spooled).await;
    assert_eq!(fixture.post_webhooks(0..100).await, [200; 100]);
    assert_eq!(disk.number(ever_spooled).await, spooled);
}

#[tokio::test]
async fn a_full_spool_answers_503_until_it_drains() {
    let disk = Disk::new();
    let section = json!({"spool": disk.spool(), "spool_limit": "4KiB"});
    let fixture = Fixture::start(section, monnet(), IntakeState::Failing).await;
    let accepted = fixture.post_webhooks(0..20).await.iter().filter(|code| **code == 200).count();
    assert!((1..20).contains(&accepted), "{accepted}");
    fixture.post_webhook(20).await.assert(503, "retry-after");
    assert!(disk.number("SELECT sum(length(delivery)) FROM waiting").await <= 4096);
    let monitor = fixture.ingress.monitor();
    assert!(!monitor.is_ready());

    fixture.intake.turn(IntakeState::Healthy);
    until(|| monitor.is_ready()).await;
    assert_eq!(fixture.intake.kept().len(), accepted);
    assert_eq!(fixture.post_webhook(20).await.status, 200);
}

#[tokio::test]
async fn a_file_that_refuses_writes_answers_503_and_still_drains() {
    let disk = Disk::new();
    let fixture = disk.fixture(IntakeState::Failing).await;
    spool_in_order(&fixture, 3).await;
    disk.execute(
        "CREATE TRIGGER no_in BEFORE INSERT ON waiting BEGIN SELECT raise(ABORT, 'full'); END;
         CREATE TRIGGER no_out BEFORE DELETE ON waiting BEGIN SELECT raise(ABORT, 'full'); END",
    )
    .await;
    fixture.post_webhook(3).await.assert(503, "retry-after");

    fixture.intake.turn(IntakeState::Healthy);
    until(|| fixture.ingress.monitor().is_ready()).await;
    assert_eq!(fixture.post_webhook(3).await.status, 200);
    assert_eq!(fixture.intake.bodies(), (0..4).map(webhook).collect::<Vec<_>>());
}

#[tokio::test]
async fn an_undecodable_row_is_set_aside_and_tried_again_at_the_next_start() {
    let disk = Disk::new();
    let first = disk.fixture(IntakeState::Failing).await;
    spool_in_order(&first, 3).await;
    first.ingress.stop().await;
    disk.execute("UPDATE waiting SET delivery = '#' || substr(delivery, 2) WHERE id = 1").await;

    let second = disk.fixture(IntakeState::Healthy).await;
    second.ingress.stop().await;
    assert_eq!(second.intake.bodies(), [webhook(1), webhook(2)]);
    disk.execute("UPDATE set_aside SET delivery = '{' || substr(delivery, 2)").await;

    let third = disk.fixture(IntakeState::Healthy).await;
    until(|| third.intake.bodies() == [webhook(0)]).await;
}

#[tokio::test]
async fn two_that_share_a_spool_lose_nothing() {
    let disk = Disk::new();
    let (one, other) =
        tokio::join!(disk.fixture(IntakeState::Failing), disk.fixture(IntakeState::Failing));
    for round in 0..10 {
        let ids = round * 20..(round + 1) * 20;
        let (even, odd) = (ids.clone().step_by(2), ids.skip(1).step_by(2));
        let statuses = tokio::join!(one.post_webhooks(even), other.post_webhooks(odd));
        assert_eq!(statuses, (vec![200; 10], vec![200; 10]));
        if round == 4 {
            one.intake.turn(IntakeState::Healthy);
        }
    }
    let all: BTreeSet<_> = (0..200).map(webhook).collect();
    until(|| one.intake.bodies().into_iter().collect::<BTreeSet<_>>() == all).await;
}

#[tokio::test]
async fn space_is_given_back_after_a_drain() {
    let disk = Disk::new();
    let fixture = disk.fixture(IntakeState::Failing).await;
    let body = [webhook(1), vec![b' '; 200_000]].concat();
    for _ in 0..12 {
        assert_eq!(fixture.post(PATH, &[], &body).await.status, 200);
    }
    assert!(disk.used_bytes() > 2_400_000);
    fixture.intake.turn(IntakeState::Healthy);
    until(|| disk.used_bytes() < 200_000).await;
    assert_eq!(fixture.intake.kept().len(), 12);
}
