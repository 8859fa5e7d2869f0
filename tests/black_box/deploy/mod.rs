//! The files in `deploy/`, given to the real programs that read them.

mod nginx;
mod older_workers;
pub mod upgrade;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook};
use subgate_testkit::{
    Client, Deployment, Line, Nginx, Port, Receiver, Running, Topology, binary, eventually, run,
    subgate, until,
};
use tempfile::TempDir;

const UNITS: [&str; 3] = ["subgate", "subgate-ingress", "subgate-worker"];

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(repository(path)).unwrap()
}

/// A file of the repository, with what its user would change.
fn adapted(path: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(read(path), |text, (from, to)| {
        assert!(text.contains(from), "{path} has no {from}");
        text.replace(from, to)
    })
}

/// Runs a command line, which has no quoting and must succeed, and gives all that it said.
async fn succeed(dir: &Path, line: &str) -> String {
    let mut words = line.split_whitespace();
    run(Command::new(words.next().unwrap()).args(words).current_dir(dir)).await.expect(0).said()
}

fn metrics_named_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("subgate_") || word.starts_with("process_")).collect()
}

/// Some metrics appear only with their first event, so this causes one of each.
async fn every_metric() -> String {
    let sink = Receiver::start();
    let builder = Deployment::on(Topology::Cluster).workers(1).config(sink.sink("billing"));
    let gateway = builder.proxied().start().await;
    let appears =
        async |name| until(async || gateway.api().metric(name, &[]).await.is_some()).await;
    gateway.webhook("monnet", &monnet_webhook(1, PHONE, "AUTHORIZED")).await;
    gateway.api().create(&monnet_create(PHONE)).await.expect(201);
    appears("subgate_sink_pushes_total").await;
    appears("subgate_events_relayed_total").await;
    appears("subgate_queue_messages").await;
    // A slow scrape reads only some of the database's gauges, and this one is the last.
    appears("subgate_subscriptions").await;
    gateway.database_link.as_ref().unwrap().set(Line::Cut);
    appears("subgate_job_failures_total").await;

    let mut all = String::new();
    for process in &gateway.processes {
        let scrape = process.api.get("/metrics").await.text;
        fs::write(gateway.dir().join("scrape"), &scrape).unwrap();
        let file = fs::File::open(gateway.dir().join("scrape")).unwrap();
        run(Command::new("promtool").args(["check", "metrics"]).stdin(file)).await.expect(0);
        all += &scrape;
    }
    all
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Postgres, RabbitMQ and promtool"]
async fn alerts_dashboard_and_docs_name_the_metrics_that_exist() {
    let scrapes = every_metric().await;
    let live = metrics_named_in(&scrapes);
    for path in ["deploy/prometheus/alerts.yml", "deploy/grafana/dashboard.json", "docs/runbook.md"]
    {
        let text = read(path);
        let missing = &metrics_named_in(&text) - &live;
        assert!(missing.is_empty(), "{path} names {missing:?}");
    }

    let manual = read("docs/metrics.md");
    let rows = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let mut documented: Vec<_> = rows.flat_map(metrics_named_in).collect();
    documented.sort_unstable();
    let declared = scrapes.lines().filter(|line| line.starts_with("# TYPE"));
    let declared: BTreeSet<_> = declared.flat_map(metrics_named_in).collect();
    assert_eq!(documented, Vec::from_iter(declared));
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn alerts_fire_when_they_should() {
    succeed(&repository("deploy/prometheus"), "promtool test rules alerts.test.yml").await;
    succeed(&repository("deploy/compose"), "promtool check config --syntax-only prometheus.yml")
        .await;
}

#[test]
fn every_alert_has_a_test_and_a_runbook_entry() {
    let names = |path, before, after| -> BTreeSet<String> {
        let name = |rest: &str| rest.split(after).next().unwrap().to_owned();
        read(path).split(before).skip(1).map(name).collect()
    };
    let alerts = names("deploy/prometheus/alerts.yml", "- alert: ", '\n');
    assert!(alerts.contains("SubgateProviderSilent"));
    assert_eq!(alerts, names("deploy/prometheus/alerts.test.yml", "alertname=\"", '"'));
    assert_eq!(alerts, names("docs/runbook.md", "\n### ", '\n'));
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn prometheus_scrapes_the_gateway_and_answers_the_dashboards_queries() {
    let (gateway, port) = (Deployment::start(Topology::Sqlite).await, Port::reserve());
    let changes = [("127.0.0.1:8081", gateway.api().address()), ("15s", "1s")];
    let dir = gateway.dir();
    fs::write(dir.join("prometheus.yml"), adapted("deploy/prometheus/prometheus.yml", &changes))
        .unwrap();
    fs::write(dir.join("alerts.yml"), read("deploy/prometheus/alerts.yml")).unwrap();
    let _server = Running::start(Command::new("prometheus").current_dir(dir).args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        &format!("--web.listen-address={}", port.address()),
    ]));
    let prometheus = Client::new(&port.url());
    let ask = |query: &str| prometheus.get("/api/v1/query").query("query", query);

    until(async || {
        gateway.ingress().post("/webhooks/monnet").body("{").await.expect(400);
        let alert = ask(r#"ALERTS{alertname="SubgateDeliveriesNotUnderstood",account="monnet"}"#);
        alert.try_send().await.is_ok_and(|reply| reply.json["data"]["result"][0].is_object())
    })
    .await;

    let changes = [("$account", ".+"), ("$__rate_interval", "1m")];
    let dashboard: Value =
        serde_json::from_str(&adapted("deploy/grafana/dashboard.json", &changes)).unwrap();
    for panel in dashboard["panels"].as_array().unwrap() {
        ask(panel["targets"][0]["expr"].as_str().unwrap()).await.expect(200);
    }
}

#[tokio::test]
async fn every_example_configuration_loads() {
    let dir = TempDir::new().unwrap();
    let example = adapted("deploy/subgate.toml", &[("/var/lib/subgate", path_of(dir.path()))]);
    let uncommented = example.lines().map(|line| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => setting,
        _ => line,
    });
    let uncommented = uncommented.collect::<Vec<_>>().join("\n");
    for toml in [example, uncommented, read("deploy/compose/subgate.toml")] {
        fs::write(dir.path().join("subgate.toml"), toml).unwrap();
        // It reads every setting, and reaches only the database.
        run(subgate(dir.path()).arg("migrate")).await.expect(0);
    }
}

#[tokio::test]
#[ignore = "needs nginx and curl"]
async fn behind_nginx_only_the_allowed_sender_gets_in() {
    let door = "ingress.trusted_proxies = ['127.0.0.1']
                accounts.monnet = { allow = ['127.0.0.2'], webhook_token = 'a-secret-token' }";
    let gateway = Deployment::on(Topology::Sqlite).config(door).start().await;
    let nginx = Nginx::start(gateway.dir(), &[gateway.ingress().address()]).await;
    let body = monnet_webhook(1, PHONE, "AUTHORIZED").to_string();
    fs::write(gateway.dir().join("body"), body).unwrap();
    let post = async |from: &str, path: &str| {
        let line = format!(
            "curl -sS --noproxy * --cacert fullchain.pem --interface {from} -o answer -d @body \
             -H X-Forwarded-For:127.0.0.2 -w %{{http_code}} {}{path}",
            nginx.client.url()
        );
        succeed(gateway.dir(), &line).await
    };

    assert_eq!(post("127.0.0.3", "/webhooks/monnet/a-secret-token").await, "403");
    assert_eq!(post("127.0.0.1", "/webhooks/monnet/a-secret-token").await, "403");
    assert_eq!(post("127.0.0.2", "/webhooks/monnet/a-secret-token").await, "200");
    assert_eq!(post("127.0.0.2", "/v1/subscriptions").await, "404");
    assert_eq!(gateway.api().only("/v1/deliveries").await["sender"], json!("127.0.0.2"));
    let log = || fs::read_to_string(gateway.dir().join("subgate.log")).unwrap();
    let log = eventually(async || Some(log()).filter(|log| log.contains("monnet 200"))).await;
    assert!(!log.contains("a-secret-token"), "{log}");
}

#[tokio::test]
#[ignore = "needs dpkg-dev and systemd"]
async fn the_package_has_the_binary_a_conffile_and_sound_hardened_units() {
    let dir = TempDir::new().unwrap();
    let (dir, mut build) = (dir.path(), Command::new(repository("deploy/deb/build")));
    build.env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    let package = run(build.arg(binary()).arg(dir)).await.expect(0).stdout;
    run(Command::new("dpkg-deb").arg("-R").arg(package.trim()).arg(dir.join("root")))
        .await
        .expect(0);
    let root = dir.join("root");
    let program = root.join("usr/bin/subgate");
    let version = run(Command::new(&program).arg("--version")).await.expect(0).stdout;
    assert_eq!(version.trim(), concat!("subgate ", env!("CARGO_PKG_VERSION")));
    let conffile = fs::read_to_string(root.join("DEBIAN/conffiles")).unwrap();
    assert!(root.join(conffile.trim().trim_start_matches('/')).is_file());

    let units = root.join("lib/systemd/system");
    for unit in UNITS.map(|role| format!("{role}.service")) {
        let changes = [("/usr/bin/subgate", path_of(&program))];
        fs::write(units.join(&unit), adapted(&format!("deploy/systemd/{unit}"), &changes)).unwrap();
        // An unknown key is only a warning. The threshold is an exposure of 1.5 out of 10.
        let warnings = succeed(&units, &format!("systemd-analyze verify ./{unit}")).await;
        assert!(!warnings.contains("subgate"), "{warnings}");
        succeed(
            &units,
            &format!("systemd-analyze security --offline=true --threshold=15 ./{unit}"),
        )
        .await;
    }
}

fn path_of(path: &Path) -> &str {
    path.to_str().unwrap()
}
