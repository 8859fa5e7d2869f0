//! The demo, and the commands that are clients of the API.

mod check;
mod empty_results;
mod running;
mod triggers;

use std::fs;

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create, monnet_create};
use subgate_testkit::sandbox::Operation::{Cancel, Create};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey};
use subgate_testkit::sandbox::Script;
use subgate_testkit::{
    Client, Deployment, Finished, Line, Port, Role, Running, Topology, run, run_on, subgate, until,
};
use tempfile::TempDir;

use crate::demo::Demo;
use crate::documentation::shell;
use crate::steps::{Steps, each, text};

run_on!([sqlite]:
    a_subscription_is_created_found_and_ended_from_the_command_line,
    each_kind_of_failure_has_its_own_exit_code,
    a_cancel_that_got_no_answer_does_not_exit_as_done,
    a_trigger_is_recorded_with_the_users_own_values,
    a_gateway_runs_on_the_accounts_that_the_sandbox_command_prints,
);
run_on!([sqlite, postgres]: a_tail_outlasts_an_outage_and_prints_only_events);
run_on!([rabbit_sqlite]: repairs_can_be_made_from_the_command_line);

async fn typed(gateway: &Deployment, line: &str) -> Finished {
    gateway.run(&line.split(' ').collect::<Vec<_>>()).await
}

async fn json_of(gateway: &Deployment, line: &str) -> Value {
    typed(gateway, &format!("{line} --json")).await.expect(0).json()
}

async fn a_subscription_is_created_found_and_ended_from_the_command_line(topology: Topology) {
    let gateway = Deployment::on(topology).config("api.keys = ['write-key']").start().await;
    let options = "--amount 150 --currency PEN --interval month --option device=MOBILE";
    let line = format!("subscriptions create --account monnet --phone {PHONE} {options}");
    let created = json_of(&gateway, &line).await;
    let id = text(&created["id"]);
    assert_eq!(created["plan"]["amount"], "150.00");
    assert_eq!(json_of(&gateway, &format!("subscriptions show {id}")).await, created);
    let table = typed(&gateway, "subscriptions list --status pending").await.expect(0).stdout;
    let rows: Vec<Vec<_>> =
        table.lines().map(|row| row.split_whitespace().take(3).collect()).collect();
    assert_eq!(rows, [["ID", "ACCOUNT", "STATUS"], [id, "monnet", "pending"]]);
    let released = json_of(&gateway, &format!("subscriptions release {id}")).await;
    assert_eq!(released["status"], "abandoned");

    fs::write(gateway.dir().join("order.json"), create(OneKey).to_string()).unwrap();
    let from_file = json_of(&gateway, "subscriptions create --file order.json").await;
    let cancel = format!("subscriptions cancel {}", text(&from_file["id"]));
    assert_eq!(json_of(&gateway, &cancel).await["status"], "cancelled");
}

async fn each_kind_of_failure_has_its_own_exit_code(topology: Topology) {
    let keys = "api = { keys = ['write-key'], read_keys = ['read-key'] }";
    let gateway = Deployment::on(topology).config(keys).start().await;
    let (closed, create) = (Port::reserve(), "subscriptions create --account monnet --phone");
    gateway.script(Monnet, Create, Script::HangUp);
    for (line, code, cause) in [
        ("subscriptions lsit".to_owned(), 2, "list"),
        ("--config missing.toml check".to_owned(), 3, "missing.toml"),
        (format!("subscriptions list --url {}", closed.url()), 4, closed.url().as_str()),
        (format!("subscriptions show sub_{:026}", 0), 5, "no such subscription"),
        (format!("{create} 12"), 6, "customer.phone"),
        ("subscriptions list --key wrong".to_owned(), 7, "key"),
        ("trigger monnet active --key read-key".to_owned(), 7, "only read"),
        (format!("{create} {PHONE}"), 8, "unknown"),
    ] {
        let failed = typed(&gateway, &line).await.expect(code);
        assert!(failed.said().contains(cause), "{line}: {failed:?}");
    }
    let held = typed(&gateway, &format!("{create} {PHONE} --json")).await.expect(6);
    assert_eq!(held.json()["code"], "request_pending");
}

async fn a_cancel_that_got_no_answer_does_not_exit_as_done(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let active = gateway.activated(Monnet).await;
    gateway.script(Monnet, Cancel, Script::answer(504, ""));
    let line = format!("subscriptions cancel {} --json", text(&active["id"]));
    let unknown = typed(&gateway, &line).await.expect(8);
    assert_eq!(unknown.json()["attention"][0]["code"], "outcome_unknown");
    assert!(unknown.said().contains("may still be billed"), "{unknown:?}");
}

async fn a_trigger_is_recorded_with_the_users_own_values(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let line = format!("trigger monnet denied --provider-id 42 --phone {PHONE} --metadata order=7");
    let subscription = &json_of(&gateway, &line).await["subscription"];
    assert_eq!(subscription["customer"]["phone"], "+51992212092");
    assert_eq!(subscription["metadata"], json!({"order": "7"}));
    for provider in Provider::ALL {
        let triggered =
            json_of(&gateway, &format!("trigger {provider} active --provider-id 42")).await;
        assert_eq!(triggered["subscription"]["status"], "active", "{provider}");
    }
    assert_eq!(each(&gateway.api().list("/v1/deliveries").await, "/triggered"), [true; 5]);
    assert_eq!(each(&gateway.api().list("/v1/subscriptions").await, "/provider_id"), ["42"; 4]);
}

async fn a_tail_outlasts_an_outage_and_prints_only_events(topology: Topology) {
    let mut gateway = Deployment::on(topology).proxied().start().await;
    let arguments = ["events", "tail", "--from-start", "--count", "2", "--json"];
    let mut tail = Running::start(&mut gateway.command(&arguments));
    gateway.hear(1, PHONE, "PENDING").await;
    tail.printed("subscription.pending").await;
    if let Some(link) = &gateway.database_link {
        link.set(Line::Cut);
        until(async || tail.stderr().contains("The API is away")).await;
        link.set(Line::Open);
    }
    gateway.restart().await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;

    assert!(tail.wait().await.success());
    let printed: Vec<Value> = tail.stdout().lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(printed, gateway.api().list("/v1/events").await);
}

async fn repairs_can_be_made_from_the_command_line(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let delivery = gateway.hear(1, PHONE, "DENIED").await;
    let replayed = json_of(&gateway, "deliveries replay --outcome applied --dry-run").await;
    assert_eq!(
        (&replayed["delivery_id"], text(&replayed["outcome"])),
        (&delivery["id"], "duplicate")
    );
    amqp.events("events.all", 1).await;
    assert_eq!(json_of(&gateway, "events replay --since 2020-01-01T00:00:00Z").await["count"], 1);
    amqp.events("events.all", 1).await;
    assert_eq!(json_of(&gateway, &format!("erase --phone {PHONE}")).await["subscriptions"], 1);

    amqp.publish("notices", b"rubbish", Default::default()).await;
    let dead = gateway.api().only("/v1/dead-letters").await;
    assert_eq!(json_of(&gateway, "dead-letters list").await["data"], json!([dead]));
    for verb in ["redrive", "discard"] {
        gateway.api().only("/v1/dead-letters").await;
        assert_eq!(json_of(&gateway, &format!("dead-letters {verb}")).await["count"], 1);
    }
}

async fn a_gateway_runs_on_the_accounts_that_the_sandbox_command_prints(topology: Topology) {
    let mut gateway = Deployment::on(topology).prepare().await;
    let mut sandbox = Running::start(&mut gateway.command(&["sandbox", "--listen", "127.0.0.1:0"]));
    let control = Client::new(&sandbox.printed("sandbox listening on ").await);
    gateway.configure(control.get("/control/accounts.toml").await.text);
    gateway.spawn(Role::Serve).connected().await;

    let created = gateway.created(&monnet_create(PHONE)).await;
    let page = control.get(text(&created["action_url"]).strip_prefix(control.url()).unwrap()).await;
    assert!(page.text.contains("Approve"), "{}", page.text);
    assert!(sandbox.terminate().await.success());
}

#[tokio::test]
async fn completions_know_the_commands() {
    let dir = TempDir::new().unwrap();
    let script = run(subgate(dir.path()).args(["completions", "bash"])).await.expect(0).stdout;
    assert!(script.contains("dead-letters") && script.contains("--provider-id"));
}

#[tokio::test]
#[ignore = "needs curl"]
async fn pasting_what_the_demo_prints_approves_a_subscription_and_shows_its_event() {
    let Demo { process: mut demo, api, dir, .. } = Demo::start(&[]).await;
    let waiting = api.only("/v1/subscriptions?account=monnet&status=pending").await;

    assert_eq!(api.only("/v1/subscriptions?name=quispe").await["id"], waiting["id"]);
    api.only("/v1/subscriptions?attention=true").await;
    api.only("/v1/deliveries?outcome=unrecognised").await;

    let invitation = demo.stdout();
    let pasted = invitation.lines().map(str::trim).filter(|line| line.starts_with("curl "));
    let mut answers = Vec::new();
    for line in pasted {
        answers.push(run(&mut shell(dir.path(), line)).await.expect(0).json());
    }
    let [_approval, events, own] = answers.try_into().unwrap();
    assert_eq!(events["data"][1]["type"], "subscription.active");
    assert_eq!(events["data"][1]["subject"], waiting["id"]);
    assert_eq!(own["status"], "pending");
    let tail = invitation.lines().find(|line| line.contains("events tail")).unwrap();
    assert!(tail.contains(env!("CARGO_BIN_EXE_subgate")), "it may not be on the PATH: {tail}");
    let first = format!("{tail} --from-start --count 1 --json");
    assert_eq!(run(&mut shell(dir.path(), &first)).await.expect(0).json()["specversion"], "1.0");
    let charge = invitation.lines().find(|line| line.contains("subscriptions charge")).unwrap();
    let charge = format!("{charge} --json");
    let once = run(&mut shell(dir.path(), &charge)).await.expect(0).json();
    assert_eq!(run(&mut shell(dir.path(), &charge)).await.expect(0).json()["id"], once["id"]);

    assert!(demo.terminate().await.success());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0, "it left its data behind");
}

#[tokio::test]
async fn a_write_that_a_proxy_gave_up_on_has_an_unknown_outcome() {
    let gateway = Deployment::on(Topology::Sqlite).prepare().await;
    let app = || {
        actix_web::App::new()
            .default_service(actix_web::web::to(actix_web::HttpResponse::GatewayTimeout))
    };
    let proxy =
        actix_web::HttpServer::new(app).workers(1).disable_signals().bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", proxy.addrs()[0]);
    let proxy = proxy.run();
    let stop = proxy.handle();
    tokio::spawn(proxy);
    let run =
        async |verb| gateway.run(&["charging", verb, "monnet", "--url", &url, "--key", "k"]).await;
    let said = run("pause").await.expect(8).stderr;
    assert!(said.starts_with("outcome unknown:") && said.contains("504"), "{said}");
    run("show").await.expect(4);
    stop.stop(false).await;
}
