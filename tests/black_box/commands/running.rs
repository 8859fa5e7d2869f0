//! Starting, checking, migrating and stopping.

use std::fs;

use futures_util::future::{join_all, join3};
use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook};
use subgate_testkit::sandbox::Operation::Create;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey};
use subgate_testkit::sandbox::credentials::{MONNET_KEY_PAYIN, ONEKEY_SECRET};
use subgate_testkit::{Deployment, Port, Role, Topology, run_on, until};

use crate::steps::{FOR_GOOD, Steps};

run_on!([sqlite, cluster]:
    sigterm_lets_a_create_finish_and_ends_long_polls,
    check_passes_a_valid_installation,
);
run_on!([sqlite, postgres]:
    several_may_migrate_at_once,
    files_saved_on_windows_read_as_clean_ones,
);
run_on!([postgres, cluster]: several_may_start_at_once_on_an_empty_database);
run_on!([sqlite]:
    with_no_configuration_it_receives_from_loopback,
    a_bad_setting_stops_the_start_with_its_name,
    check_names_each_server_that_it_cannot_reach,
    a_database_that_was_never_reached_is_measured_as_down,
);

async fn with_no_configuration_it_receives_from_loopback(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    fs::remove_file(gateway.dir().join("subgate.toml")).unwrap();
    let process = gateway.spawn(Role::Serve);
    process.connected().await;
    let suggested = process.printed("/webhooks/monnet -d ").await;

    gateway.webhook("monnet", &suggested.trim_matches('\'').parse().unwrap()).await;
    // Embedded, a 200 means that it has been applied.
    assert_eq!(gateway.api().list("/v1/subscriptions?status=active").await.len(), 1);
    gateway.api().create(&monnet_create(PHONE)).await.problem(422, "not_supported");
    assert!(gateway.dir().join("subgate.db").exists());
}

async fn sigterm_lets_a_create_finish_and_ends_long_polls(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    let (api, body) = (gateway.api().clone(), monnet_create(PHONE));
    let quiet = format!("/v1/events?wait=60&subscription=sub_{:026}", 0);
    gateway.script(Monnet, Create, FOR_GOOD);
    let Deployment { sandbox, processes, .. } = &mut gateway;
    let stop = async {
        until(async || !sandbox.calls().is_empty()).await;
        join_all(processes.iter_mut().map(|process| process.terminate())).await
    };
    // The end of the poll shows that the stop has begun, and only then does the create get its reply.
    let poll = async {
        let reply = api.get(&quiet).await;
        sandbox.end_stalls();
        reply
    };
    let (poll, created, exits) = join3(poll, api.create(&body), stop).await;
    assert!(exits.iter().all(|exit| exit.success()), "{exits:?}");
    poll.expect(200);

    gateway.restart().await;
    assert_eq!(api.only("/v1/subscriptions").await, created.expect(201));
}

async fn several_may_migrate_at_once(topology: Topology) {
    let gateway = Deployment::on(topology).prepare().await;
    for migration in join_all((0..4).map(|_| gateway.run(&["migrate"]))).await {
        assert!(migration.expect(0).stdout.contains("is up to date"));
    }
    assert!(gateway.database.texts("SELECT id FROM subscriptions").await.is_empty());
}

async fn several_may_start_at_once_on_an_empty_database(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    for _ in 0..3 {
        gateway.spawn(Role::Serve);
    }
    join_all(gateway.processes.iter_mut().map(|process| process.connected())).await;
    for (process, id) in gateway.processes.iter().zip(1..) {
        let webhook = monnet_webhook(id, PHONE, "AUTHORIZED");
        process.ingress.post("/webhooks/monnet").json(&webhook).await.expect(200);
    }
    join_all(gateway.apis().into_iter().map(|api| api.listed("/v1/events", 3))).await;
}

async fn a_database_that_was_never_reached_is_measured_as_down(topology: Topology) {
    let closed = Port::reserve();
    let url = format!("database.url = 'postgres://subgate@{}/subgate'", closed.address());
    let mut gateway = Deployment::on(topology).config(url).prepare().await;
    gateway.spawn(Role::Serve).listening().await;
    until(async || gateway.api().metric("subgate_database_up", &[]).await == Some(0.0)).await;
}

async fn check_passes_a_valid_installation(topology: Topology) {
    let gateway = Deployment::on(topology).prepare().await;
    let report = gateway.run(&["check"]).await.expect(0).stdout;
    assert_eq!(report.matches("can be used").count(), 1 + usize::from(topology.has_broker()));
    assert!(gateway.sandbox.calls().is_empty());
}

async fn check_names_each_server_that_it_cannot_reach(topology: Topology) {
    let closed = Port::reserve();
    let urls = format!(
        "database.url = 'postgres://subgate:hunter2@{0}/subgate'
        broker.url = 'amqp://subgate:hunter2@{0}/%2f'",
        closed.address()
    );
    let gateway = Deployment::on(topology).config(urls).prepare().await;
    let said = gateway.run(&["check"]).await.expect(4).said();
    assert!(said.contains("database.url") && said.contains("broker.url"), "{said}");
    assert!(!said.contains("hunter2"), "{said}");
}

async fn a_bad_setting_stops_the_start_with_its_name(topology: Topology) {
    for (command, toml, key) in [
        ("serve", "ingress.lisen = '127.0.0.1:0'", "ingress.lisen"),
        ("serve", "accounts.monnet.timeout = 'soon'", "accounts.monnet.timeout"),
        ("serve", "accounts.unguarded.provider = 'monnet'", "accounts.unguarded.allow"),
        ("check", "api.listen = '0.0.0.0:0'", "api.keys"),
        ("ingress", "", "broker.url"),
        ("worker", "", "broker.url"),
    ] {
        let gateway = Deployment::on(topology).config(toml).prepare().await;
        let refusal = gateway.run(&[command]).await.expect(3).stderr;
        assert!(refusal.contains(key), "{refusal}");
    }
}

async fn files_saved_on_windows_read_as_clean_ones(topology: Topology) {
    let notepad = |text: &str| format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
    let utf_16: Vec<_> = notepad(ONEKEY_SECRET).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut gateway = Deployment::on(topology)
        .config("accounts = { monnet.key_payin = 'outdated', onekey.secret = 'outdated' }")
        .config("api.keys_file = 'keys.txt'")
        .file("keys.txt", notepad("first-key\nsecond-key"))
        .file("monnet.txt", format!("{MONNET_KEY_PAYIN}\n"))
        .file("onekey.txt", utf_16)
        .env("SUBGATE_ACCOUNTS__MONNET__KEY_PAYIN_FILE", "monnet.txt")
        .env("SUBGATE_ACCOUNTS__ONEKEY__SECRET_FILE", "onekey.txt")
        .prepare()
        .await;
    let toml = gateway.dir().join("subgate.toml");
    fs::write(&toml, notepad(&fs::read_to_string(&toml).unwrap())).unwrap();
    gateway.spawn(Role::Serve).connected().await;

    for (key, provider) in [("first-key", Monnet), ("second-key", OneKey)] {
        gateway.api().with_key(key).create(&create(provider)).await.expect(201);
    }
}
