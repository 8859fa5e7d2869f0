//! What the docs tell a reader to paste.

mod links;
mod recipes;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{Deployment, Finished, Port, Running, Topology, binary, run, servers, until};

use crate::demo::{self, Demo};
use crate::steps::{each, text};

const GUIDE: &str = "guide.md";

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(name)).unwrap()
}

/// The page's fenced blocks in one language.
pub fn blocks(name: &str, language: &str) -> Vec<String> {
    blocks_in(&page(name), language)
}

fn blocks_in(markdown: &str, language: &str) -> Vec<String> {
    let fenced = markdown.split("```").skip(1).step_by(2);
    let wanted = |block: &str| Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned());
    let blocks: Vec<_> = fenced.filter_map(wanted).collect();
    assert!(!blocks.is_empty(), "the page has no {language}");
    blocks
}

/// Puts this deployment's addresses in place of the usual ones.
fn aimed_at(gateway: &Deployment, text: &str) -> String {
    text.replace("http://127.0.0.1:8081", gateway.api().url())
        .replace("http://127.0.0.1:8080", gateway.ingress().url())
        .replace("http://127.0.0.1:8090", gateway.sandbox.url())
}

/// A shell in `dir`, with `subgate` on its path. It stops at the first command that fails.
pub fn shell(dir: &Path, script: &str) -> Command {
    let path =
        format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-euo", "pipefail", "-c", script]).current_dir(dir).env_clear().env("PATH", path);
    command
}

async fn paste(gateway: &Deployment, script: &str) -> Finished {
    let mut shell = shell(gateway.dir(), &aimed_at(gateway, script));
    run(shell.env("SUBGATE_URL", gateway.api().url())).await.expect(0)
}

impl Demo {
    /// Gives what the script printed.
    async fn paste(&self, script: &str) -> String {
        let script = script
            .replace("http://127.0.0.1:8081", self.api.url())
            .replace("http://127.0.0.1:8090", self.sandbox.url());
        let mut shell = shell(self.dir.path(), &script);
        let running = Running::start(shell.env("SUBGATE_URL", self.api.url()));
        running.with_patience(demo::PATIENCE).finish().await.expect(0).stdout
    }
}

#[tokio::test]
#[ignore = "needs curl"]
async fn the_readmes_webhook_gives_one_event_however_often_it_is_posted() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let script = blocks("../README.md", "sh").concat();
    let first = paste(&gateway, &script).await.json();
    assert_eq!(each(first["data"].as_array().unwrap(), "/type"), ["subscription.active"]);
    assert_eq!(paste(&gateway, &script).await.json(), first);
}

#[tokio::test]
#[ignore = "needs curl"]
async fn each_providers_page_has_a_create_that_works() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    for provider in Provider::ALL {
        let create = blocks(&format!("providers/{provider}.md"), "sh").remove(0);
        let subscription = paste(&gateway, &create).await.json();
        let theirs = gateway.sandbox.subscriptions().pop().unwrap();
        assert_eq!(subscription["provider_id"], theirs.id, "{subscription}");
        assert_eq!(theirs.provider, provider);
    }
}

#[tokio::test]
async fn the_import_pages_commands_import_a_row_and_export_it() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    assert!(paste(&gateway, &blocks("import.md", "sh").concat()).await.stdout.starts_with("1 new"));
    let exported = fs::read_to_string(gateway.dir().join("subscriptions.csv")).unwrap();
    assert!(exported.contains(",Quispe,"), "{exported}");
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_guides_commands_create_approve_and_cancel_a_subscription() {
    let demo = Demo::start(&["--empty"]).await;
    let said = demo.paste(&blocks(GUIDE, "sh").concat()).await;
    assert!(said.contains(&format!("\n{}/", demo.sandbox.url())), "no link in {said}");
    assert!(said.contains("subscription.pending\nsubscription.active\n"), "{said}");
    let cancelled = demo.api.only("/v1/subscriptions?status=cancelled").await;
    assert_eq!(cancelled["reference"], "order-1042");
}

#[tokio::test]
#[ignore = "needs RabbitMQ and Python"]
async fn each_of_the_guides_consumers_handles_a_repeated_event_once() {
    let sink_port = Port::reserve();
    let own_port = |text: &str| text.replace("9000", &sink_port.address().port().to_string());
    let sink = own_port(&blocks(GUIDE, "toml").concat());
    let gateway = Deployment::on(Topology::RabbitSqlite).config(sink).start().await;
    for program in blocks(GUIDE, "python") {
        let program = aimed_at(&gateway, &own_port(&program))
            .replace("amqp://127.0.0.1:5672/%2f", &servers::amqp_url())
            .replace("subgate.events", &format!("{}.events", gateway.prefix));
        let name = program.lines().next().unwrap().trim_start_matches("# ");
        fs::write(gateway.dir().join(name), &program).unwrap();
    }
    let mut consumers = ["from_feed", "from_sink", "from_queue"].map(|name| {
        let home = gateway.dir().join(name);
        fs::create_dir(&home).unwrap();
        let mut python = Command::new(servers::python());
        Running::start(python.arg(format!("../{name}.py")).current_dir(home).env_clear())
    });
    let api = gateway.api();
    let mut announce = async |status: &str| {
        let trigger = json!({"account": "monnet", "status": status, "provider_id": "1"});
        let triggered = api.post("/v1/triggers").json(&trigger).await.expect(200);
        for consumer in &mut consumers {
            consumer.printed(status).await;
        }
        format!("{} {status} refused\n", text(&triggered["subscription"]["id"]))
    };

    let first = announce("active").await;
    for sink in [json!("shop"), json!(null)] {
        until(async || api.metric("subgate_backlog_size", &[]).await == Some(0.0)).await;
        let replay = json!({"sink": sink, "since": "2020-01-01T00:00:00Z"});
        assert_eq!(api.post("/v1/events/replay").json(&replay).await.expect(200)["count"], 1);
    }
    let both = first + &announce("cancelled").await;
    assert_eq!(consumers.map(|consumer| consumer.stdout()), [both.as_str(); 3]);
}
