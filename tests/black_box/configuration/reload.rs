//! SIGHUP: what a running process reads again, and what it keeps.

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use futures_util::future::join_all;
use serde_json::json;
use subgate_testkit::bodies::{PHONE, create, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::credentials::*;
use subgate_testkit::sandbox::{Action, Operation, Provider};
use subgate_testkit::{Client, Deployment, Process, Receiver, Role, Topology, run_on, until};
use tokio::io::AsyncWriteExt;

use crate::events::sinks::verifies;
use crate::security::tls::certificate;
use crate::steps::{FOR_GOOD, Steps, raw_post, raw_status};

run_on!([sqlite, cluster]:
    no_request_is_dropped_by_reloads,
    provider_credentials_are_read_again,
);
run_on!([sqlite, rabbit_sqlite]: allowlists_tokens_and_trusted_proxies_are_read_again);
run_on!([sqlite]:
    both_listeners_take_a_new_certificate_and_keep_it_if_the_next_is_wrong,
    api_keys_are_read_again_but_the_last_one_stays,
    a_wrong_configuration_changes_nothing,
    settings_that_need_a_restart_are_named_and_keep_their_values,
    credentials_for_another_base_url_are_not_sent_to_the_old_one,
);

const DONE: &str = "reloaded the configuration";
const REFUSED: &str = "the reload was refused";

/// Sends SIGHUP, waits for the outcome, and gives what was logged meanwhile.
async fn hang_up(process: &mut Process) -> String {
    let before = process.stderr().len();
    process.signal("HUP");
    until(async || {
        assert_eq!(process.exit(), None, "SIGHUP ended it");
        [DONE, REFUSED].iter().any(|outcome| process.stderr()[before..].contains(outcome))
    })
    .await;
    process.stderr().split_off(before)
}

/// Reloads every process, and gives the last one's log.
async fn reload(gateway: &mut Deployment, outcome: &str) -> String {
    let mut log = String::new();
    for process in &mut gateway.processes {
        log = hang_up(process).await;
        assert!(log.contains(outcome), "{log}");
    }
    log
}

fn write(gateway: &Deployment, name: &str, content: &str) {
    fs::write(gateway.dir().join(name), content).unwrap();
}

async fn post(ingress: &Client, path: &str) -> u16 {
    ingress.post(path).json(&monnet_webhook(1, PHONE, "AUTHORIZED")).await.status
}

async fn no_request_is_dropped_by_reloads(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    let (ingress, api) = (gateway.ingress().clone(), gateway.api().clone());
    let body = monnet_webhook(0, PHONE, "AUTHORIZED").to_string();
    let head = format!("Content-Length: {}\r\n\r\n", body.len());
    let mut half_sent = raw_post(&ingress, "/webhooks/monnet", &head).await;
    gateway.script(Provider::Monnet, Operation::Create, FOR_GOOD);
    let slow_create =
        tokio::spawn(api.post("/v1/subscriptions").json(&monnet_create(&phone(1))).into_future());
    gateway.calls(Provider::Monnet, Operation::Create, 1).await;
    reload(&mut gateway, DONE).await;
    assert!(!slow_create.is_finished());
    gateway.sandbox.end_stalls();
    half_sent.write_all(body.as_bytes()).await.unwrap();
    assert_eq!(raw_status(half_sent).await, 200);
    slow_create.await.unwrap().expect(201);

    let (sent, is_over) = (AtomicU64::new(0), AtomicBool::new(false));
    let load = join_all((0..4).map(async |_| {
        while !is_over.load(Relaxed) {
            let webhook = monnet_webhook(900_000 + sent.fetch_add(1, Relaxed), PHONE, "DENIED");
            ingress.post("/webhooks/monnet").json(&webhook).await.expect(200);
            api.get("/v1/subscriptions?limit=1").await.expect(200);
        }
    }));
    let reloads = async {
        for round in 1..=5 {
            gateway.configure(format!("accounts.monnet.allow = ['127.0.0.1', '127.0.1.{round}']"));
            reload(&mut gateway, DONE).await;
        }
        is_over.store(true, Relaxed);
    };
    tokio::join!(load, reloads);
    api.listed("/v1/subscriptions?status=denied", sent.into_inner() as usize).await;
    for process in &mut gateway.processes {
        assert_eq!(process.terminate().await.code(), Some(0));
    }
}

async fn both_listeners_take_a_new_certificate_and_keep_it_if_the_next_is_wrong(
    topology: Topology,
) {
    let [(first, first_key), (second, second_key), (third, _)] = [(); 3].map(|()| certificate());
    let mut gateway = Deployment::on(topology)
        .config("ingress = { tls_cert = 'own.pem', tls_key = 'own.key' }")
        .config("api = { tls_cert = 'own.pem', tls_key_file = 'own.key' }")
        .file("own.pem", first.as_str())
        .file("own.key", first_key)
        .prepare()
        .await;
    gateway.spawn(Role::Serve).listening().await;
    let listeners = [gateway.ingress().clone(), Client::clone(gateway.api())];
    let present = async |pem: &str| {
        let asked = listeners.iter().map(|listener| listener.over_tls(pem).get("/").try_send());
        join_all(asked).await.iter().map(Result::is_ok).collect::<Vec<_>>()
    };
    assert_eq!(present(&first).await, [true, true]);

    write(&gateway, "own.pem", &second);
    write(&gateway, "own.key", &second_key);
    reload(&mut gateway, DONE).await;
    assert_eq!(present(&second).await, [true, true]);
    assert_eq!(present(&first).await, [false, false]);

    for (wrong, cause) in
        [(&*third, "tls_key does not fit"), (&second[..200], "tls_cert must hold")]
    {
        write(&gateway, "own.pem", wrong);
        let log = reload(&mut gateway, REFUSED).await;
        assert!(log.contains(cause), "{log}");
        assert_eq!(present(&second).await, [true, true]);
    }
}

async fn allowlists_tokens_and_trusted_proxies_are_read_again(topology: Topology) {
    let token = "accounts.monnet.webhook_token_file = 'token'";
    let builder = Deployment::on(topology).config(token).file("token", "first-token-0123456789");
    let mut gateway = builder.start().await;
    let ingress = gateway.ingress().clone();
    let [first, second] =
        ["first", "second"].map(|n| format!("/webhooks/monnet/{n}-token-0123456789"));
    assert_eq!(post(&ingress, &first).await, 200);

    write(&gateway, "token", "second-token-0123456789");
    reload(&mut gateway, DONE).await;
    assert_eq!([post(&ingress, &first).await, post(&ingress, &second).await], [403, 200]);

    let forwarded = async || {
        let request = ingress.post(&second).header("X-Forwarded-For", "203.0.113.7");
        request.json(&monnet_webhook(1, PHONE, "AUTHORIZED")).await.status
    };
    gateway.configure("accounts.monnet.allow = ['203.0.113.0/24']");
    reload(&mut gateway, DONE).await;
    assert_eq!([post(&ingress, &second).await, forwarded().await], [403, 403]);

    gateway.configure("ingress.trusted_proxies = ['127.0.0.1']");
    reload(&mut gateway, DONE).await;
    assert_eq!(forwarded().await, 200);
}

async fn api_keys_are_read_again_but_the_last_one_stays(topology: Topology) {
    let [old, new] = ["old-key-0123456789abcdef", "new-key-0123456789abcdef"];
    let mut gateway =
        Deployment::on(topology).config(format!("api.keys = [{old:?}]")).start().await;
    let api = gateway.api().clone();
    let statuses = async || {
        let clients = [api.with_key(old), api.with_key(new), api.clone()];
        join_all(clients.map(async |api| api.get("/v1/subscriptions").await.status)).await
    };
    assert_eq!(statuses().await, [200, 401, 401]);

    gateway.configure(format!("api.keys = [{new:?}]"));
    let log = reload(&mut gateway, DONE).await;
    assert!(log.contains("api.keys") && !log.contains(new), "{log}");
    assert_eq!(statuses().await, [401, 200, 401]);

    write(&gateway, "subgate.toml", "");
    assert!(reload(&mut gateway, REFUSED).await.contains("api.keys"));
    assert_eq!(statuses().await, [401, 200, 401]);
}

async fn provider_credentials_are_read_again(topology: Topology) {
    let settings = |secrets: [&str; 5]| {
        let keys = ["monnet.key_payin", "onekey.secret", "tumipay.password", "yandex.api_key"];
        let keys = keys.into_iter().chain(["tumipay.webhook.secret"]);
        keys.zip(secrets)
            .map(|(key, secret)| format!("accounts.{key} = {secret:?}\n"))
            .collect::<String>()
    };
    let mut gateway = Deployment::on(topology).config(settings(["revoked"; 5])).start().await;
    for provider in Provider::ALL {
        assert!(gateway.api().create(&create(provider)).await.status >= 400, "{provider}");
    }

    gateway.configure(settings([
        MONNET_KEY_PAYIN,
        ONEKEY_SECRET,
        TUMIPAY_PASSWORD,
        YANDEX_API_KEY,
        TUMIPAY_WEBHOOK_SECRET,
    ]));
    reload(&mut gateway, DONE).await;
    for provider in Provider::ALL {
        let subscription = gateway.activated(provider).await;
        gateway.play(&subscription, Action::Cancel).await;
        gateway.api().reaches(&subscription, "cancelled").await;
    }
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_sink_takes_a_new_url_and_secret() {
    let secret = "whsec_dGhlLW5leHQtc2VjcmV0LWZvci10ZXN0cy0wMDAy";
    let (old, new) = (Receiver::start(), Receiver::start());
    old.answer(|_| 401);
    let mut gateway = Deployment::on(Topology::Sqlite).config(old.sink("shop")).start().await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    old.answered(401, 1).await;

    gateway.configure(format!("sinks.shop = {{ url = {:?}, secrets = [{secret:?}] }}", new.url));
    reload(&mut gateway, DONE).await;
    let push = new.answered(200, 1).await.remove(0);
    assert!(verifies(&push, secret).await && !verifies(&push, Receiver::SECRET).await);
}

async fn a_wrong_configuration_changes_nothing(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    gateway.configure("accounts.monnet.allow = ['203.0.113.0/24']\naccounts.onekey.allow = ['x']");
    assert!(reload(&mut gateway, REFUSED).await.contains("accounts.onekey.allow"));
    write(&gateway, "subgate.toml", "[api]\nkeys = [\"a-secret-key");
    assert!(!reload(&mut gateway, REFUSED).await.contains("a-secret-key"));
    fs::remove_file(gateway.dir().join("subgate.toml")).unwrap();
    assert!(reload(&mut gateway, REFUSED).await.contains("cannot read"));

    assert_eq!(post(gateway.ingress(), "/webhooks/monnet").await, 200);
    let count = async |result| gateway.api().metric("subgate_reloads_total", &[result]).await;
    until(async || count("refused").await == Some(3.0)).await;
    assert_eq!(count("ok").await, Some(0.0));
}

async fn settings_that_need_a_restart_are_named_and_keep_their_values(topology: Topology) {
    let (pem, key) = certificate();
    let mut gateway =
        Deployment::on(topology).file("own.pem", pem).file("own.key", key).start().await;
    assert!(!reload(&mut gateway, DONE).await.contains("needs a restart"));
    gateway.configure(
        "database.url = 'sqlite://other.db'
         ingress = { tls_cert = 'own.pem', tls_key = 'own.key' }
         retention.events = '400d'
         accounts.monnet = { timeout = '30s', webhook_token = 'a-long-token-0123456789' }
         accounts.chile = { provider = 'monnet', allow = ['127.0.0.1'] }",
    );
    // The warnings are repeated until the restart.
    for _ in 0..2 {
        let log = reload(&mut gateway, DONE).await;
        let warned = log.lines().filter(|line| line.contains("needs a restart"));
        let warned: Vec<_> = warned.filter_map(|line| line.split('"').nth(1)).collect();
        let expected = "accounts.chile accounts.monnet.timeout database.url ingress.tls_cert \
                        ingress.tls_key retention.events";
        assert_eq!(warned.join(" "), expected, "{log}");
    }
    assert_eq!(post(gateway.ingress(), "/webhooks/chile").await, 404);
    assert_eq!(post(gateway.ingress(), "/webhooks/monnet/a-long-token-0123456789").await, 200);
    assert_eq!(gateway.api().only("/v1/subscriptions").await["status"], json!("active"));
    assert!(!gateway.dir().join("other.db").exists());
}

async fn credentials_for_another_base_url_are_not_sent_to_the_old_one(topology: Topology) {
    let (mut gateway, other) = (Deployment::start(topology).await, Receiver::start());
    gateway.configure(format!(
        "accounts.monnet = {{ base_url = {:?}, key_payin = 'live' }}",
        other.url
    ));
    let log = reload(&mut gateway, DONE).await;
    assert!(log.contains("needs a restart setting=\"accounts.monnet.key_payin\""), "{log}");
    gateway.created(&monnet_create(PHONE)).await;
}
