//! Users and roles, the audit log, the limit on wrong keys, and signing out.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::{Client, Deployment, Topology, eventually, run_on, until};

use crate::console::operator::{KEY, Operator, READ_KEY, assert_says, keys, page_of};
use crate::steps::{Steps, each, text};

pub const ADMIN: &str = "admin-key-41d7c09be25a6f38";
pub const SUPPORT: &str = "support-key-7b30e9d1c4a85f26";
pub const VIEWER: &str = "viewer-key-c58f21a7d0e394b6";
pub const BILLING: &str = "billing-key-92e6b0f4d17c3a58";
pub const ROLES: [(&str, &str); 4] =
    [("viewer", VIEWER), ("support", SUPPORT), ("billing", BILLING), ("admin", ADMIN)];

run_on!([sqlite, postgres]:
    the_audit_log_says_who_did_what_once,
    erasure_removes_the_notes_about_a_customer,
);
run_on!([sqlite]:
    every_action_keeps_its_audit_name_and_its_role,
    the_console_offers_and_allows_only_what_the_role_may_do,
    wrong_keys_are_limited_and_logged_and_a_right_key_still_works,
    users_that_cannot_be_told_apart_or_lack_a_role_are_refused,
    the_command_line_never_takes_a_users_key_by_itself,
);
run_on!([rabbit_sqlite]: a_command_from_the_queue_is_audited);
run_on!([cluster]: signing_out_ends_that_session_on_every_worker);

pub fn users() -> String {
    format!(
        "[api.users]\nrosa = {{ key = '{ADMIN}', role = 'admin' }}\n\
         ana = {{ key = '{SUPPORT}', role = 'support' }}\n\
         bea = {{ key = '{BILLING}', role = 'billing' }}\n\
         luis = {{ key = '{VIEWER}', role = 'Viewer' }}"
    )
}

async fn with_users(topology: Topology) -> Deployment {
    Deployment::on(topology).config(keys()).config(users()).start().await
}

/// The rows of `actions.txt`, each split into its columns.
fn pinned_actions() -> Vec<Vec<&'static str>> {
    let rows = include_str!("actions.txt").lines().filter(|row| !row.starts_with('#'));
    rows.map(|row| row.split_whitespace().collect()).collect()
}

async fn every_action_keeps_its_audit_name_and_its_role(topology: Topology) {
    let gateway = with_users(topology).await;
    let mut viewer = Operator::signed_in(&gateway, VIEWER).await;
    let (mut writes, mut refused) = (BTreeSet::new(), Vec::new());
    for row in pinned_actions() {
        let [name, lowest, method, route, ref verb @ ..] = row[..] else { panic!("{row:?}") };
        let (path, mut may) = (route.replace(['{', '}'], ""), false);
        for (role, key) in ROLES {
            may |= role == lowest;
            let reply = gateway.api().with_key(key).request(method.parse().unwrap(), &path).await;
            assert_eq!(reply.status != 403, may, "{role}: {route}");
            refused.extend((!may).then_some(name));
        }
        for verb in verb {
            let reply = viewer.send(viewer.client.post(&format!("/actions/{verb}"))).await;
            assert_says(&reply.text, &["may only read"]);
            refused.push(name);
        }
        if method == "GET" {
            gateway
                .api()
                .with_key(VIEWER)
                .listed(&format!("/v1/audit?action={name}"), ROLES.len())
                .await;
        } else {
            writes.insert(format!("{method} {route}"));
        }
    }
    // A refusal is logged under the name that the audit log would get.
    let logged = async || {
        let logs = gateway.logs();
        let lines = logs.lines().filter(|line| line.contains("refused a write"));
        Some(lines.map(str::to_owned).collect::<Vec<_>>()).filter(|it| it.len() >= refused.len())
    };
    for (line, name) in eventually(logged).await.iter().zip(&refused) {
        assert!(line.contains(&format!("\"{name}\"")), "{name}: {line}");
    }

    let contract = gateway.api().get("/openapi.json").await.expect(200);
    let documented = contract["paths"].as_object().unwrap().iter().flat_map(|(route, item)| {
        let methods = item.as_object().unwrap().keys().filter(|method| *method != "get");
        methods.map(move |method| format!("{} {route}", method.to_uppercase()))
    });
    assert_eq!(writes, documented.collect(), "add each new write to actions.txt");
    gateway.api().with_key(READ_KEY).post("/v1/subscriptions").await.problem(403, "forbidden");
}

async fn the_audit_log_says_who_did_what_once(topology: Topology) {
    let gateway = with_users(topology).await;
    let [shop, admin, support] = [KEY, ADMIN, SUPPORT].map(|key| gateway.api().with_key(key));
    let created = shop.create(&monnet_create(PHONE)).await.expect(201);
    shop.create(&monnet_create(PHONE)).await.problem(409, "request_pending");
    support.create(&monnet_create(&phone(1))).await.problem(403, "forbidden");
    support.act(&created, "release").await.expect(200);
    gateway.webhook("monnet", &monnet_webhook(900, &phone(2), "PENDING")).await;
    let delivery = admin.only("/v1/deliveries").await;
    let replay = format!("/v1/deliveries/{}/replay", text(&delivery["id"]));
    admin.post(&replay).query("dry_run", "true").await.expect(200);
    admin.post(&replay).await.expect(200);

    let log = admin.list("/v1/audit").await;
    let actions = ["deliveries.replay", "subscriptions.release", "subscriptions.create"];
    assert_eq!(each(&log, "/action"), actions);
    assert_eq!(each(&log, "/actor_name"), ["rosa", "ana", "keys[0]"]);
    let [id, delivery_id] = [&created, &delivery].map(|record| text(&record["id"]));
    assert_eq!(each(&log, "/target"), [delivery_id, id, id]);
    let actions = admin.list(&format!("/v1/subscriptions/{id}/actions")).await;
    let names: Vec<_> = actions.iter().map(|action| action["actor_name"].clone()).collect();
    assert_eq!(names, [json!("ana"), Value::Null, json!("keys[0]")]);

    assert_eq!(admin.list("/v1/audit?actor_name=Ana").await, log[1..2]);
    assert_eq!(admin.list("/v1/audit?action=subscriptions.create").await, log[2..]);
    assert_eq!(admin.list(&format!("/v1/audit?target={id}")).await, log[1..]);
    assert_eq!(admin.list("/v1/audit?since=2100-01-01T00:00:00Z").await.len(), 0);
    assert_eq!(admin.list("/v1/audit?until=2100-01-01T00:00:00Z").await, log);
    admin.get("/v1/audit?actor_name=").await.problem(422, "invalid_request");
    let printed = gateway.run(&["audit", "--user", "ana"]).await.expect(0).stdout;
    assert_says(&printed, &["ana", "api", "subscriptions.release", id]);
}

async fn erasure_removes_the_notes_about_a_customer(topology: Topology) {
    let gateway = with_users(topology).await;
    let admin = gateway.api().with_key(ADMIN);
    let created = admin.create(&monnet_create(PHONE)).await.expect(201);
    let mut support = Operator::signed_in(&gateway, SUPPORT).await;
    let release = support.link(&page_of(&created), "release").await;
    let form = format!("token={}&note=Se%C3%B1ora+Quispe+called", support.token(&release).await);
    assert_eq!(support.send(support.client.post(&release).body(form)).await.status, 303);
    let log = admin.list("/v1/audit?actor_name=ana").await;
    assert_eq!(each(&log, "/action"), ["subscriptions.release", "sign_in"]);
    assert_eq!(each(&log, "/actor"), ["console"; 2]);
    assert_eq!(log[0]["note"], "Señora Quispe called");
    assert_says(&support.page("/audit").await, &["ana", "subscriptions.release", "Señora Quispe"]);

    admin.post("/v1/erasures").json(&json!({"phone": PHONE})).await.expect(200);
    let log = admin.list(&format!("/v1/audit?target={}", text(&created["id"]))).await;
    let actions = ["erasures.create", "subscriptions.release", "subscriptions.create"];
    assert_eq!(each(&log, "/action"), actions);
    let whole = admin.get("/v1/audit").await.text;
    assert!(!whole.contains("Quispe") && !whole.contains(PHONE), "{whole}");
}

async fn the_console_offers_and_allows_only_what_the_role_may_do(topology: Topology) {
    let gateway = with_users(topology).await;
    let pending = gateway.api().with_key(KEY).create(&monnet_create(PHONE)).await.expect(201);
    gateway.ingress().post("/webhooks/monnet").body("not JSON").await.expect(400);
    let mut admin = Operator::signed_in(&gateway, ADMIN).await;
    let mut support = Operator::signed_in(&gateway, SUPPORT).await;
    let replay = admin.link("/attention", "replay").await;
    assert!(!support.page("/attention").await.contains(&replay));
    assert_eq!(support.get(&replay).await.status, 403);
    let form = support.form("/", &replay).await;
    assert_says(&support.send(form).await.text, &["<html", "only an admin"]);

    support.perform(&page_of(&pending), "release").await;
    assert_says(&admin.page(&page_of(&pending)).await, &["Released", "by ana, in the console"]);
    admin.perform("/attention", "replay").await;
    let entry = gateway.api().with_key(VIEWER).only("/v1/audit?action=deliveries.replay").await;
    assert_eq!(entry["actor_name"], "rosa");
}

async fn wrong_keys_are_limited_and_logged_and_a_right_key_still_works(topology: Topology) {
    let gateway = with_users(topology).await;
    let mistyped = gateway.api().with_key("mistyped-key");
    for _ in 0..9 {
        mistyped.get("/v1/subscriptions").await.problem(401, "unauthorized");
    }
    let mut operator = Operator::at(&gateway);
    assert_eq!(operator.sign_in("/sign-in", "mistyped-key").await.status, 403);
    let limited = mistyped.get("/v1/subscriptions").await;
    assert_eq!(limited.header("retry-after"), "60");
    limited.problem(429, "rate_limited");
    assert_eq!(operator.sign_in("/sign-in", "mistyped-key").await.status, 429);
    gateway.run(&["subscriptions", "list", "--key", "mistyped-key"]).await.expect(7);

    gateway.api().with_key(KEY).get("/v1/subscriptions").await.expect(200);
    assert_eq!(operator.sign_in("/sign-in", SUPPORT).await.status, 303);
    until(async || gateway.logs().contains("too many wrong keys")).await;
    assert_eq!(gateway.logs().matches("refused a wrong key").count(), 10);
    assert!(!gateway.logs().contains("mistyped-key"));
}

async fn users_that_cannot_be_told_apart_or_lack_a_role_are_refused(topology: Topology) {
    for (user, complaint) in [
        (format!("key = '{KEY}', role = 'admin'"), "ana.key is also the key of keys[0]"),
        (format!("key = '{SUPPORT}'"), "ana.role is required"),
        (format!("key = '{SUPPORT}', role = 'suport'"), "one of viewer, support, admin"),
        ("key = '', role = 'admin'".to_owned(), "ana.key is required"),
    ] {
        let user = format!("api.users.ana = {{ {user} }}");
        let gateway = Deployment::on(topology).config(keys()).config(user).prepare().await;
        assert_says(&gateway.run(&["check"]).await.expect(3).stderr, &[complaint]);
    }
}

async fn the_command_line_never_takes_a_users_key_by_itself(topology: Topology) {
    let user = "api.users.ana = { key_file = 'ana', role = 'support' }";
    let builder = Deployment::on(topology).config(user).file("ana", format!("{SUPPORT}\r\n"));
    let gateway = builder.start().await;
    // As on a machine where only the gateway can read the users' files.
    std::fs::remove_file(gateway.dir().join("ana")).unwrap();
    gateway.run(&["subscriptions", "list"]).await.expect(7);
    gateway.run(&["subscriptions", "list", "--key", SUPPORT]).await.expect(0);
}

async fn signing_out_ends_that_session_on_every_worker(topology: Topology) {
    let gateway = with_users(topology).await;
    let mut desk = Operator::signed_in(&gateway, SUPPORT).await;
    let mut phone = Operator::signed_in(&gateway, SUPPORT).await;
    let cookies = desk.cookies.clone();
    let form = desk.form("/", "/sign-out").await;
    assert_eq!(desk.send(form).await.status, 303);
    for api in gateway.apis() {
        let mut copy = Operator { client: Client::new(api.url()), cookies: cookies.clone() };
        assert_eq!(copy.get("/").await.header("location"), "/sign-in");
        phone.client = Client::new(api.url());
        assert_says(&phone.page("/").await, &["ana", "support", "Sign out"]);
    }
    let log = gateway.api().with_key(ADMIN).list("/v1/audit").await;
    assert_eq!(each(&log, "/action"), ["sign_out", "sign_in", "sign_in"]);
}

async fn a_command_from_the_queue_is_audited(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let keyed = lapin::BasicProperties::default().with_message_id("order-1".into());
    let body = monnet_create(PHONE).to_string();
    gateway.amqp().await.publish("commands", body.as_bytes(), keyed).await;
    let created = gateway.api().only("/v1/subscriptions").await;
    let entry = gateway.api().only("/v1/audit?action=subscriptions.create").await;
    assert_eq!([&entry["actor"], &entry["target"]], [&json!("queue"), &created["id"]]);
}

#[tokio::test]
async fn a_stop_and_a_cancel_keep_their_note_and_have_no_dry_run() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let subscription = gateway.activated(Monnet).await;
    let id = text(&subscription["id"]);
    for action in ["stop", "cancel"] {
        let request = gateway.api().post(&format!("/v1/subscriptions/{id}/{action}"));
        request.json(&json!({"dry_run": true})).await.problem(422, "invalid_request");
    }
    assert_eq!(gateway.api().reread(&subscription).await["stopped_at"], Value::Null);
    for action in ["stop", "cancel"] {
        gateway.run(&["subscriptions", action, id, "--note", "Pidió la baja"]).await.expect(0);
        let entry = gateway.api().only(&format!("/v1/audit?action=subscriptions.{action}")).await;
        assert_eq!(entry["note"], "Pidió la baja");
    }
    let history = gateway.run(&["subscriptions", "show", id]).await.expect(0).stdout;
    assert_says(&history, &["Pidió la baja", "stop", "Pidió la baja", "cancel"]);
}
