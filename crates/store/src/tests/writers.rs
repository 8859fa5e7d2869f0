use subgate_domain::{Book, Rulebook, Status};
use tokio::task::JoinSet;

use super::fixture::{Fixture, TestDatabase, apply, at, delivery, report};
use crate::{Cursor, Settings, Store};

super::on_both!(
    a_transaction_that_is_dropped_leaves_nothing,
    writers_in_several_processes_make_one_subscription_and_one_event,
    a_commit_wakes_those_who_watch_for_events,
);

async fn a_transaction_that_is_dropped_leaves_nothing(fixture: Fixture) {
    let rulebook = Rulebook::default();
    let mut book = Book::new(&rulebook, at(0));
    let id = book.deliver(&delivery("a", report("1", Status::Active), at(0)), None).subscription;
    fixture.store.write().await.unwrap().save(&book.close()).await.unwrap();

    let mut writer = fixture.store.write().await.unwrap();
    assert_eq!(writer.record(id.unwrap()).await.unwrap(), None);
    assert_eq!(writer.events(Cursor::default(), None, 10).await.unwrap(), []);
}

async fn writers_in_several_processes_make_one_subscription_and_one_event(fixture: Fixture) {
    let stores = [fixture.store.clone(), Store::open(&fixture.settings).await.unwrap()];
    let mut copies = JoinSet::new();
    for store in stores.into_iter().cycle().take(30) {
        copies.spawn(async move {
            apply(&store, &[delivery("a", report("1", Status::Active), at(0))]).await
        });
    }
    let verdicts = copies.join_all().await.concat();
    assert_eq!(verdicts.len(), 30);
    assert!(verdicts.iter().all(|verdict| verdict.subscription == verdicts[0].subscription));
    let mut reader = fixture.store.read().await.unwrap();
    assert_eq!(reader.events(Cursor::default(), None, 10).await.unwrap().len(), 1);
}

async fn a_commit_wakes_those_who_watch_for_events(fixture: Fixture) {
    let news = fixture.store.watch_events();
    fixture.report("a", "1", Status::Active).await;
    assert!(news.has_changed().unwrap());
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn a_commit_on_postgres_wakes_other_processes() {
    let fixture = Fixture::postgres().await;
    let other = Store::open(&fixture.settings).await.unwrap();
    let news = other.watch_events();
    // The other's listener connects in the background, so early commits may go unheard.
    for id in 0..500 {
        fixture.report("a", &id.to_string(), Status::Active).await;
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        if news.has_changed().unwrap() {
            return;
        }
    }
    panic!("no commit was heard");
}

async fn open_at_once(settings: Settings) {
    let mut opening = JoinSet::new();
    for settings in std::iter::repeat_n(settings, 6) {
        opening.spawn(async move { Store::open(&settings).await?.ping().await });
    }
    opening.join_all().await.into_iter().collect::<crate::Result<()>>().unwrap();
}

#[tokio::test]
async fn several_can_migrate_sqlite_at_once() {
    let (_database, settings) = TestDatabase::sqlite();
    open_at_once(settings).await;
}

#[tokio::test]
#[ignore = "needs Postgres"]
async fn several_can_migrate_postgres_at_once() {
    let (_database, settings) = TestDatabase::postgres().await;
    open_at_once(settings).await;
}

#[test]
fn settings_show_no_password_and_refuse_memory() {
    let settings = Settings::from_url("postgres://ana:hunter2@db.example:5433/gate").unwrap();
    assert_eq!(settings.to_string(), "postgres://db.example:5433/gate");
    assert!(!format!("{settings:?}").contains("hunter2"));
    for url in ["sqlite::memory:", "sqlite://", "sqlite://x?mode=memory", "mysql://x", "subgate.db"]
    {
        assert!(Settings::from_url(url).is_err(), "{url}");
    }
}
