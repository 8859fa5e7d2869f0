//! `check` fails wherever a start would, and changes nothing.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use subgate_testkit::{Deployment, Finished, Role, Topology, binary, run, run_on};

run_on!([sqlite, postgres]:
    a_newer_schema_is_refused,
    a_foreign_table_is_refused,
    another_programs_migrations_are_refused,
    check_creates_nothing,
);
run_on!([sqlite]:
    an_unwritable_database_is_refused,
    check_leaves_an_older_file_as_it_is,
    a_port_in_use_passes_since_it_may_be_our_own,
);
run_on!([postgres]: an_unusable_spool_is_refused);
run_on!([rabbit_sqlite]: check_looks_only_at_what_the_role_uses);

const FIRST_RELEASE: &[u8] = include_bytes!("../../fixtures/0.1.0/sqlite.db");

/// Runs without root's power to write anywhere, and on any free ports.
async fn run_unprivileged(gateway: &Deployment, arguments: &[&str]) -> Finished {
    let mut command = Command::new("setpriv");
    if gateway.dir().metadata().unwrap().uid() == 0 {
        command.args(["--bounding-set=-dac_override", "--inh-caps=-dac_override"]);
    }
    command.arg(binary()).args(arguments).current_dir(gateway.dir());
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
    let ports = ["SUBGATE_API__LISTEN", "SUBGATE_INGRESS__LISTEN"].map(|key| (key, "127.0.0.1:0"));
    run(command.envs(ports)).await
}

async fn assert_both_refuse(gateway: &Deployment, reason: &str) {
    for (command, code) in [("check", 4), ("serve", 1)] {
        let said = run_unprivileged(gateway, &[command]).await.expect(code).said();
        assert!(said.contains(reason), "{command}: {said}");
    }
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn files(gateway: &Deployment) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(gateway.dir()).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// SQLite takes an empty file for an empty database.
async fn with_empty_database(topology: Topology) -> Deployment {
    Deployment::on(topology).file("subgate.db", "").prepare().await
}

async fn a_newer_schema_is_refused(topology: Topology) {
    let gateway = Deployment::on(topology).prepare().await;
    gateway.run(&["migrate"]).await.expect(0);
    let newer =
        "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        SELECT 9999, 'later', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    gateway.database.execute(newer).await;
    assert_both_refuse(&gateway, "a newer version of subgate").await;
}

async fn a_foreign_table_is_refused(topology: Topology) {
    let gateway = with_empty_database(topology).await;
    gateway.database.execute("CREATE TABLE subscriptions (plan TEXT)").await;
    assert_both_refuse(&gateway, "a table subscriptions that subgate did not create").await;
    let only_an_index = "ALTER TABLE subscriptions RENAME TO plans;
        CREATE INDEX tasks_due ON plans (plan)";
    gateway.database.execute(only_an_index).await;
    assert_both_refuse(&gateway, "already exists").await;
}

async fn another_programs_migrations_are_refused(topology: Topology) {
    let gateway = with_empty_database(topology).await;
    let checksum = if topology.has_postgres() { "'ab'::bytea" } else { "x'ab'" };
    let history = format!(
        "CREATE TABLE _sqlx_migrations (version BIGINT, checksum BYTEA, success BOOLEAN);
         INSERT INTO _sqlx_migrations VALUES (20240101, {checksum}, TRUE)"
    );
    gateway.database.execute(&history).await;
    assert_both_refuse(&gateway, "a table _sqlx_migrations that subgate did not create").await;
}

async fn check_creates_nothing(topology: Topology) {
    let gateway = Deployment::on(topology).prepare().await;
    let before = files(&gateway);
    gateway.run(&["check"]).await.expect(0);
    assert_eq!(files(&gateway), before);
    if topology.has_postgres() {
        let tables = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'";
        assert_eq!(gateway.database.texts(tables).await, [""; 0]);
    }
}

async fn check_leaves_an_older_file_as_it_is(topology: Topology) {
    for content in [FIRST_RELEASE, b""] {
        let gateway = Deployment::on(topology).file("subgate.db", content).prepare().await;
        let before = files(&gateway);
        let report = gateway.run(&["check"]).await.expect(0).stdout;
        assert!(files(&gateway) == before, "a file has changed");
        assert!(report.contains("a start will migrate it"), "{report}");
    }
}

async fn an_unwritable_database_is_refused(topology: Topology) {
    let url = "database.url = 'sqlite://data/subgate.db'";
    let gateway = Deployment::on(topology).config(url).prepare().await;
    let folder = gateway.dir().join("data");
    assert_both_refuse(&gateway, "database.url").await;
    fs::create_dir(&folder).unwrap();
    set_mode(&folder, 0o500);
    assert_both_refuse(&gateway, "database.url").await;

    set_mode(&folder, 0o700);
    run_unprivileged(&gateway, &["migrate"]).await.expect(0);
    run_unprivileged(&gateway, &["check"]).await.expect(0);
    set_mode(&folder, 0o500);
    assert_both_refuse(&gateway, "database.url").await;
    set_mode(&folder, 0o700);
    set_mode(&folder.join("subgate.db"), 0o400);
    assert_both_refuse(&gateway, "readonly").await;
}

async fn an_unusable_spool_is_refused(topology: Topology) {
    let gateway =
        Deployment::on(topology).config("ingress.spool = 'data/spool.db'").prepare().await;
    let (folder, file) = (gateway.dir().join("data"), gateway.dir().join("data/spool.db"));
    assert_both_refuse(&gateway, "ingress.spool").await;
    fs::create_dir(&folder).unwrap();
    set_mode(&folder, 0o500);
    assert_both_refuse(&gateway, "ingress.spool").await;

    set_mode(&folder, 0o700);
    fs::write(&file, "This is a text, and no SQLite file.").unwrap();
    assert_both_refuse(&gateway, "ingress.spool").await;
    let spooled = include_bytes!("../../fixtures/0.1.0/spool.db");
    fs::write(&file, spooled).unwrap();
    run_unprivileged(&gateway, &["check"]).await.expect(0);
    assert!(fs::read(&file).unwrap() == spooled, "the spool has changed");
    set_mode(&file, 0o400);
    assert_both_refuse(&gateway, "ingress.spool").await;
}

async fn check_looks_only_at_what_the_role_uses(topology: Topology) {
    for (setting, user, other) in [
        ("ingress.spool = 'missing/spool.db'", "ingress", "worker"),
        ("database.url = 'sqlite://missing/subgate.db'", "worker", "ingress"),
    ] {
        let gateway = Deployment::on(topology).config(setting).prepare().await;
        gateway.run(&["check"]).await.expect(4);
        gateway.run(&["check", "--role", user]).await.expect(4);
        gateway.run(&["check", "--role", other]).await.expect(0);
    }
    let without_broker = Deployment::on(Topology::Sqlite).prepare().await;
    without_broker.run(&["check", "--role", "worker"]).await.expect(3);
}

async fn a_port_in_use_passes_since_it_may_be_our_own(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    gateway.spawn(Role::Serve).connected().await;
    let report = gateway.run(&["check"]).await.expect(0).stdout;
    assert!(report.contains(&format!("{} is in use", gateway.api().address())), "{report}");

    // No machine has a link-local address on no interface.
    gateway.configure("ingress.listen = '[fe80::1]:8080'");
    let refusal = gateway.run(&["check"]).await.expect(4).stderr;
    assert!(refusal.contains("cannot listen on [fe80::1]:8080 (ingress.listen)"), "{refusal}");
}
