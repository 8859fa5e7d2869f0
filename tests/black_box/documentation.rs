//! What the docs tell a reader to paste.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::Access;
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{
    Api, Deployment, Finished, Port, Running, Topology, binary, run, servers, subgate, until,
};
use tempfile::TempDir;

use crate::steps::{each, text};

const GUIDE: &str = "guide.md";

/// The page's fenced blocks in one language.
pub fn blocks(page: &str, language: &str) -> Vec<String> {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    let page = fs::read_to_string(docs.join(page)).unwrap();
    let fenced = page.split("```").skip(1).step_by(2);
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
async fn the_guides_commands_follow_a_customer_from_a_trial_to_the_last_day() {
    let dir = TempDir::new().unwrap();
    let mut demo = Running::start(subgate(dir.path()).args(["demo", "--empty"]));
    demo.printed("Ctrl-C").await;
    let api = Api::new(&demo.printed("api listening on ").await);
    let sandbox = demo.printed("sandbox listening on ").await;
    let script = blocks(GUIDE, "sh").concat();
    let script = script
        .replace("http://127.0.0.1:8081", api.url())
        .replace("http://127.0.0.1:8090", &sandbox);
    let said = run(shell(dir.path(), &script).env("SUBGATE_URL", api.url())).await.expect(0).stdout;
    assert!(said.contains(&format!("\n{sandbox}/")), "no link in {said}");
    assert!(said.contains("subscription.pending\nsubscription.active\n"), "{said}");

    let mut paid = each(&api.list("/v1/payments?status=succeeded").await, "/amount");
    paid.reverse();
    assert_eq!(paid, [["29.90"; 12].as_slice(), &["34.90"; 2]].concat());
    let [new, old, first] =
        api.listed("/v1/subscriptions?status=cancelled", 3).await.try_into().unwrap();
    assert_eq!(first["reference"], "order-1042");
    assert_eq!(new["access"]["until"], format!("{}T05:00:00Z", text(&new["cancel_on"])));

    // By the guide's rule, the customer is allowed at every event from the approval to the last day.
    let mut stored = BTreeMap::new();
    let is_theirs = |event: &&Value| [&old["id"], &new["id"]].contains(&&event["subject"]);
    let time = |value: &Value| text(value).parse::<Timestamp>().unwrap();
    for event in api.list("/v1/events").await.iter().filter(is_theirs).skip(1) {
        let access: Access =
            serde_json::from_value(event["data"]["subscription"]["access"].clone()).unwrap();
        stored.insert(text(&event["subject"]).to_owned(), access);
        let is_allowed = stored.values().any(|access| access.allows_at(time(&event["time"])));
        assert_eq!(is_allowed, time(&event["time"]) < time(&new["access"]["until"]), "{event}");
    }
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
