//! What an earlier release stored must open whole. Each folder of `tests/fixtures` holds one
//! release's databases, spool and queued messages, with what its API said about them.
//!
//! A new release adds its own, and never changes an older one:
//! `SUBGATE_WRITE_FIXTURES=1 tests/run --test black_box what_this_version_stores`, and then the
//! same with `the_schedules_of_this_version`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use lapin::BasicProperties;
use serde_json::{Map, Value, json};
use subgate_testkit::bodies::{create, monnet_create, monnet_examples, monnet_webhook, phone};
use subgate_testkit::sandbox::{Action, Operation, Provider, Script};
use subgate_testkit::{Deployment, Port, Receiver, Role, Topology, run, run_on, until};
use tempfile::TempDir;

use crate::charges::charge;
use crate::import::import;
use crate::schedules::{self, in_days, monthly};
use crate::steps::{Steps, each};

pub const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures");
/// However old the fixtures get, nothing of them is pruned or polled.
const SETTINGS: &str = "retention = { deliveries = '99years', events = '99years' }
    accounts.onekey.reconcile = false
    accounts.yandex.reconcile = false";
const LISTS: [&str; 6] = [
    "/v1/subscriptions",
    "/v1/payments",
    "/v1/deliveries",
    "/v1/events",
    "/v1/schedules",
    "/v1/audit",
];
const WAITING_ID: u32 = 9001;

run_on!([sqlite, postgres]: every_releases_database_opens_whole);
run_on!([rabbit_sqlite]:
    every_releases_spool_and_queued_notice_are_applied,
    every_releases_dead_charge_can_be_redriven,
);

fn releases() -> Vec<PathBuf> {
    let folders: Vec<_> =
        fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders
}

/// 0.1.0 had no charges, schedules, imports or audit log.
fn is_first(release: &Path) -> bool {
    release.ends_with("0.1.0")
}

pub fn releases_with_charges() -> impl Iterator<Item = PathBuf> {
    releases().into_iter().filter(|release| !is_first(release))
}

async fn every_releases_database_opens_whole(topology: Topology) {
    for release in releases() {
        open_database(&release, topology).await;
    }
}

async fn every_releases_spool_and_queued_notice_are_applied(_: Topology) {
    for release in releases() {
        open_waiting(&release).await;
    }
}

async fn every_releases_dead_charge_can_be_redriven(_: Topology) {
    for release in releases_with_charges() {
        open_dead_charge(&release).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Postgres and RabbitMQ"]
async fn what_this_version_stores_opens_again() {
    let scratch = TempDir::new().unwrap();
    let parent = if std::env::var_os("SUBGATE_WRITE_FIXTURES").is_some() {
        Path::new(FIXTURES)
    } else {
        scratch.path()
    };
    let release = parent.join(env!("CARGO_PKG_VERSION"));
    fs::create_dir_all(parent)
        .and_then(|()| fs::create_dir(&release))
        .expect("this version has its fixtures");
    for topology in [Topology::Sqlite, Topology::Postgres] {
        write_database(&release, topology).await;
        open_database(&release, topology).await;
    }
    write_waiting(&release).await;
    open_waiting(&release).await;
    write_dead_charge(&release).await;
    open_dead_charge(&release).await;
}

/// The database, and the API's answers about it.
fn files(release: &Path, topology: Topology) -> (PathBuf, PathBuf) {
    let (database, answers) = if topology.has_postgres() {
        ("postgres.sql", "postgres.json")
    } else {
        ("sqlite.db", "sqlite.json")
    };
    (release.join(database), release.join(answers))
}

async fn write_database(release: &Path, topology: Topology) {
    let sink = Receiver::start();
    sink.answer(|event| if event["type"] == "subscription.denied" { 500 } else { 200 });
    let mut gateway =
        Deployment::on(topology).config(SETTINGS).config(sink.sink("shop")).prepare().await;
    start_with_charges(&mut gateway).await;
    for body in monnet_examples() {
        gateway.webhook("monnet", &body).await;
    }
    gateway.ingress().post("/webhooks/monnet").body(b"\xff not JSON").await.expect(400);
    for provider in [Provider::OneKey, Provider::Yandex] {
        let subscription = gateway.created(&create(provider)).await;
        gateway.play(&subscription, Action::Approve).await;
        gateway.api().reaches(&subscription, "active").await;
    }
    gateway.created(&create(Provider::TumiPay)).await;
    gateway.api().listed("/v1/payments", 2).await;
    repeat_charge(&gateway).await;
    gateway.shows("/v1/payments?account=tumipay", "/status", "succeeded").await;
    // Nearly as far ahead as a schedule can start, so that it stays as it is.
    let scheduled = gateway.api().only("/v1/subscriptions?account=yandex").await;
    schedules::set(&gateway, &scheduled, monthly(in_days(3600))).await.expect(200);
    let rows = "provider_id,status,phone\n8001,AUTHORIZED,980000005\n";
    import(&gateway, rows, "--account monnet").await.expect(0);
    gateway.sandbox.script(Provider::Monnet, Operation::Create, Script::HangUp, 1).unwrap();
    let unknown = repeat_create(&gateway).await;
    gateway.api().act(&unknown, "release").await.expect(200);
    until(async || gateway.api().metric("subgate_backlog_size", &["sinks"]).await == Some(1.0))
        .await;

    let mut answers = Map::new();
    for list in LISTS {
        answers.insert(list.to_owned(), gateway.api().list(list).await.into());
    }
    // Left open, so that its hold and its deadline are stored too.
    gateway.configure("accounts.monnet.pending_ttl = '5s'");
    gateway.restart().await;
    answers.insert("open".to_owned(), gateway.created(&monnet_create(&phone(2))).await);
    gateway.processes[0].terminate().await;

    let (database, answers_file) = files(release, topology);
    fs::write(answers_file, format!("{}\n", Value::from(answers))).unwrap();
    save_database(&gateway, topology, &database).await;
}

pub async fn save_database(gateway: &Deployment, topology: Topology, database: &Path) {
    if topology.has_postgres() {
        let mut pg_dump = Command::new("pg_dump");
        let dump =
            run(pg_dump.args(["--inserts", "--no-owner", &gateway.database.url])).await.expect(0);
        let statements =
            dump.stdout.lines().filter(|line| !line.is_empty() && !line.starts_with(['\\', '-']));
        fs::write(database, statements.map(|line| format!("{line}\n")).collect::<String>())
            .unwrap();
    } else {
        gateway.database.execute(&format!("VACUUM INTO '{}'", database.display())).await;
    }
}

pub async fn put_database(gateway: &Deployment, topology: Topology, database: &Path) {
    if topology.has_postgres() {
        // Behind a pooler, the dump's settings would stay for the next client.
        gateway.database.execute(&(fs::read_to_string(database).unwrap() + "RESET ALL")).await;
    } else {
        fs::copy(database, gateway.dir().join("subgate.db")).unwrap();
    }
}

async fn start_with_charges(gateway: &mut Deployment) {
    for provider in [Provider::TumiPay, Provider::Yandex] {
        gateway.configure(gateway.sandbox.charges_toml(provider, &provider.to_string()));
    }
    gateway.spawn(Role::Serve).connected().await;
}

async fn repeat_charge(gateway: &Deployment) -> Value {
    let subscription = gateway.api().only("/v1/subscriptions?account=tumipay").await;
    charge(gateway, &subscription, "kept", json!({"amount": "30"})).await.expect(201)
}

async fn repeat_create(gateway: &Deployment) -> Value {
    let request = gateway.api().post("/v1/subscriptions").header("Idempotency-Key", "kept");
    request
        .json(&json!({"account": "monnet", "customer": {"phone": "987654321"}}))
        .await
        .expect(202)
}

async fn open_database(release: &Path, topology: Topology) {
    let (database, answers) = files(release, topology);
    let answers: Value = serde_json::from_slice(&fs::read(answers).unwrap()).unwrap();
    let sink = Receiver::start();
    let mut gateway =
        Deployment::on(topology).config(SETTINGS).config(sink.sink("shop")).prepare().await;
    put_database(&gateway, topology, &database).await;
    start_with_charges(&mut gateway).await;

    for (list, items) in answers.as_object().unwrap().iter().filter(|(name, _)| *name != "open") {
        let now = gateway.api().list(list).await;
        for then in items.as_array().unwrap() {
            let same = now.iter().find(|item| item["id"] == then["id"]);
            assert!(
                same.is_some_and(|same| still_has(same, then)),
                "{release:?}: {then} became {same:?}"
            );
        }
    }
    for search in ["name=quis", "email=ANA@example.com", "document=123.456.789-09"] {
        let found = gateway.api().list(&format!("/v1/subscriptions?{search}")).await;
        assert_eq!(each(&found, "/account"), ["tumipay", "onekey"], "{search}");
    }
    assert_eq!(repeat_create(&gateway).await["status"], "abandoned");
    assert!(gateway.sandbox.calls_to(Provider::Monnet, Operation::Create).is_empty());
    if !is_first(release) {
        assert_eq!(repeat_charge(&gateway).await["status"], "succeeded");
        assert!(gateway.sandbox.calls_to(Provider::TumiPay, Operation::Charge).is_empty());
    }
    gateway.api().reaches(&answers["open"], "abandoned").await;
    until(async || sink.pushes().iter().any(|push| push.event["type"] == "subscription.denied"))
        .await;
}

/// A later release may add fields.
pub fn still_has(now: &Value, then: &Value) -> bool {
    match then {
        Value::Object(fields) => {
            fields.iter().all(|(name, then)| now.get(name).is_some_and(|now| still_has(now, then)))
        }
        _ => now == then,
    }
}

async fn write_waiting(release: &Path) {
    let nobody = Port::reserve();
    let mut cut_off = Deployment::on(Topology::RabbitSqlite).prepare().await;
    cut_off.configure(format!("broker.url = 'amqp://{}'", nobody.address()));
    cut_off.spawn(Role::Ingress).ready().await;
    cut_off.webhook("monnet", &monnet_webhook(WAITING_ID, &phone(3), "AUTHORIZED")).await;
    cut_off.processes[0].terminate().await;
    fs::copy(cut_off.dir().join("subgate-spool.db"), release.join("spool.db")).unwrap();

    let mut unread = Deployment::on(Topology::RabbitSqlite).prepare().await;
    unread.spawn(Role::Ingress).ready().await;
    until(async || unread.api().metric("subgate_broker_connected", &[]).await == Some(1.0)).await;
    unread.webhook("monnet", &monnet_webhook(WAITING_ID + 1, &phone(4), "DENIED")).await;
    fs::write(release.join("notice.json"), &unread.amqp().await.take("notices", 1).await[0].body)
        .unwrap();
}

async fn open_waiting(release: &Path) {
    let spool = fs::read(release.join("spool.db")).unwrap();
    let gateway = Deployment::on(Topology::RabbitSqlite)
        .config(SETTINGS)
        .file("subgate-spool.db", spool)
        .start()
        .await;
    gateway.api().only("/v1/subscriptions?status=active").await;
    gateway
        .amqp()
        .await
        .publish("notices", &fs::read(release.join("notice.json")).unwrap(), Default::default())
        .await;
    let applied = gateway.api().listed("/v1/subscriptions", 2).await;
    assert_eq!(each(&applied, "/status"), ["denied", "active"]);
    assert_eq!(each(&applied, "/provider_id"), ["9002", "9001"]);
}

async fn on_stored_subscriptions(release: &Path) -> Deployment {
    let database = fs::read(release.join("sqlite.db")).unwrap();
    let builder = Deployment::on(Topology::RabbitSqlite).config(SETTINGS);
    builder.file("subgate.db", database).prepare().await
}

/// A charge command, as the dead queue keeps it after a refusal. Here, charges are off.
async fn write_dead_charge(release: &Path) {
    let mut gateway = on_stored_subscriptions(release).await;
    gateway.spawn(Role::Serve).connected().await;
    let subscription = gateway.api().only("/v1/subscriptions?account=tumipay").await;
    let body = json!({"subscription": subscription["id"], "amount": "30"}).to_string();
    let properties =
        BasicProperties::default().with_type("charge".into()).with_message_id("queued".into());
    let amqp = gateway.amqp().await;
    amqp.publish("commands", body.as_bytes(), properties).await;
    let dead = amqp.take("dead", 1).await.remove(0);
    let message = json!({"properties": dead.properties, "body": dead.json});
    fs::write(release.join("command.json"), format!("{message}\n")).unwrap();
}

async fn open_dead_charge(release: &Path) {
    let mut message: Value =
        serde_json::from_slice(&fs::read(release.join("command.json")).unwrap()).unwrap();
    let properties = serde_json::from_value(message["properties"].take()).unwrap();
    let mut gateway = on_stored_subscriptions(release).await;
    start_with_charges(&mut gateway).await;
    gateway.amqp().await.publish("dead", message["body"].to_string().as_bytes(), properties).await;
    assert_eq!(gateway.api().only("/v1/dead-letters").await["origin"], "commands");
    gateway.api().post("/v1/dead-letters/redrive").await.expect(200);
    gateway.calls(Provider::TumiPay, Operation::Charge, 1).await;
}
