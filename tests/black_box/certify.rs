//! `subgate certify`, against the sandbox as it usually behaves and as it also could.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{
    Action, Behaviour, Operation, Provider, Repeats, Script, Status, UnknownNumber,
};
use subgate_testkit::{
    Deployment, Finished, Port, Role, Running, Topology, bodies, eventually, run, until,
};

use crate::documentation::blocks;
use crate::steps::{Steps, text, with};

/// Long enough for a busy machine, where nothing is expected to be missing.
const WAIT: &str = "25s";
const SHORT_WAIT: &str = "4s";

async fn gateway(provider: Provider, settings: &str) -> Deployment {
    let mut gateway = Deployment::on(Topology::Sqlite).prepare().await;
    if provider != OneKey {
        gateway.configure(gateway.sandbox.charges_toml(provider, &provider.to_string()));
    }
    if matches!(provider, OneKey | Yandex) {
        gateway.configure(format!("accounts.{provider}.allow_refunds = true"));
    }
    gateway.configure(format!("accounts.{provider}.poll_pending = '1s'"));
    gateway.configure(settings);
    gateway.spawn(Role::Serve).connected().await;
    gateway
}

fn create(provider: Provider) -> Value {
    match provider {
        Monnet => blocks("certify.md", "json")[0].parse().unwrap(),
        _ => bodies::create(provider),
    }
}

fn command(gateway: &Deployment, provider: Provider, create: &Value, more: &[&str]) -> Command {
    fs::write(gateway.dir().join("create.json"), create.to_string()).unwrap();
    let mut command = gateway.command(&["certify", &provider.to_string(), "--file", "create.json"]);
    command.args(["--report", "report.md"]).args(more);
    command
}

fn start(gateway: &Deployment, provider: Provider, wait: &str) -> Running {
    let options = ["--amount", "30", "--yes", "--json", "--wait", wait];
    Running::start(&mut command(gateway, provider, &create(provider), &options))
}

async fn says(running: &Running, words: &str) {
    until(async || running.stderr().contains(words)).await;
}

/// Acts as the customer, once the command asks for that.
async fn approve(gateway: &Deployment, running: &Running) {
    says(running, "Created ").await;
    let newest = gateway.sandbox.subscriptions().pop().unwrap();
    if newest.status == Status::Pending {
        gateway.sandbox.act(&newest.id, Action::Approve).await.unwrap();
    }
}

async fn finish(mut running: Running) -> Finished {
    let code = running.wait().await.code();
    Finished { code, stdout: running.stdout(), stderr: running.stderr() }
}

async fn certify(gateway: &Deployment, provider: Provider, wait: &str) -> Finished {
    let running = start(gateway, provider, wait);
    approve(gateway, &running).await;
    finish(running).await
}

fn named(finished: &Finished, result: &str) -> Vec<String> {
    let findings = finished.json()["findings"].take();
    let findings = findings.as_array().unwrap().iter().filter(|it| it["result"] == result);
    findings.map(|finding| text(&finding["name"]).to_owned()).collect()
}

#[track_caller]
fn contradicts(finished: Finished, names: &[&str]) -> Finished {
    assert_eq!(named(&finished, "contradicted"), names, "{}", finished.said());
    finished.expect(if names.is_empty() { 0 } else { 6 })
}

/// Neither subgate nor the provider can debit anyone.
async fn assert_nothing_is_chargeable(gateway: &Deployment) {
    let ours = gateway.api().list("/v1/subscriptions").await;
    assert!(!ours.is_empty());
    for subscription in ours {
        assert!(subscription["stopped_at"].is_string(), "{subscription}");
        assert_ne!(subscription["status"], "pending");
    }
    for theirs in gateway.sandbox.subscriptions() {
        // Yandex Pay has no cancel, and Monnet has none for a request. Neither charges by itself.
        let stays = theirs.provider == Yandex
            || (theirs.provider, theirs.status) == (Monnet, Status::Pending);
        assert!(
            stays || matches!(theirs.status, Status::Cancelled | Status::Expired),
            "{theirs:?}"
        );
    }
}

/// The names on the provider's page that it marks as tested.
fn tested_on_page(provider: Provider) -> Vec<String> {
    let page = format!("{}/../../docs/providers/{provider}.md", env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(page).unwrap();
    let tested = page.lines().filter(|line| line.contains(" | yes | "));
    tested.map(|line| line.split('`').nth(1).unwrap().to_owned()).collect()
}

#[tokio::test]
async fn the_sandbox_confirms_all_that_can_be_tested_and_the_report_has_no_secret() {
    for (provider, debits) in [(Monnet, 2), (OneKey, 0), (TumiPay, 2), (Yandex, 2)] {
        let gateway = gateway(provider, "").await;
        let finished = contradicts(certify(&gateway, provider, WAIT).await, &[]);
        let mut tested = tested_on_page(provider);
        tested.retain(|name| name != "decline_cause");
        assert_eq!(named(&finished, "confirmed"), tested, "{}", finished.said());
        assert_eq!(gateway.sandbox.debits().len(), debits);
        assert_nothing_is_chargeable(&gateway).await;

        let report = fs::read_to_string(gateway.dir().join("report.md")).unwrap();
        assert!(report.contains("### `create` at") && report.contains("### From 127.0.0.1"));
        for secret in secrets(&gateway) {
            assert!(!report.contains(&secret) && !finished.said().contains(&secret), "{secret}");
        }
    }
}

/// The credentials, and all that the sandbox saw which was made from them.
fn secrets(gateway: &Deployment) -> Vec<String> {
    let settings = gateway.sandbox.accounts_toml();
    let keys = settings.split('"').filter(|value| value.starts_with("sandbox-"));
    let (calls, webhooks) = (json!(gateway.sandbox.calls()), json!(gateway.sandbox.webhooks()));
    let traffic = format!("{calls}{webhooks}");
    let is_hash = |word: &&str| word.len() >= 64 && word.bytes().all(|it| it.is_ascii_hexdigit());
    let hashes = traffic.split(|c: char| !c.is_ascii_alphanumeric()).filter(is_hash);
    let headers =
        calls.as_array().unwrap().iter().filter_map(|it| it["headers"]["authorization"].as_str());
    let sent: Vec<_> = headers.filter_map(|header| header.rsplit(' ').next()).collect();
    assert!(!sent.is_empty());
    keys.chain(hashes).chain(sent).chain([bodies::CARD_TOKEN]).map(str::to_owned).collect()
}

async fn certify_under(provider: Provider, behaviour: Behaviour, wait: &str) -> Finished {
    let gateway = gateway(provider, "").await;
    gateway.sandbox.set_behaviour(provider, behaviour).unwrap();
    certify(&gateway, provider, wait).await
}

#[tokio::test]
async fn a_look_up_that_lags_is_named() {
    let lagging = || Behaviour { look_up_lag: Duration::from_secs(3), ..Behaviour::default() };
    let all = [Monnet, OneKey, Yandex].map(|provider| certify_under(provider, lagging(), WAIT));
    for finished in futures_util::future::join_all(all).await {
        contradicts(finished, &["look_up_lag"]);
    }
}

#[tokio::test]
async fn another_answer_about_an_unknown_number_is_named_with_a_setting_that_works() {
    use UnknownNumber::*;
    for provider in [Monnet, OneKey, Yandex] {
        let mut gateway = gateway(provider, "").await;
        for (unknown_number, status) in
            [(NotFound, 404), (BadRequest, 400), (EmptyObject, 200), (NullOperations, 200)]
        {
            let behaviour = Behaviour { unknown_number, ..Behaviour::default() };
            gateway.sandbox.set_behaviour(provider, behaviour).unwrap();
            let finished =
                contradicts(certify(&gateway, provider, WAIT).await, &["unknown_number"]);
            assert!(finished.stdout.contains(&format!("HTTP {status}")), "{}", finished.stdout);
            assert_eq!(finished.stdout.contains("charges.not_listed_status"), provider != OneKey);
        }
        if provider != OneKey {
            gateway.configure(format!("accounts.{provider}.charges.not_listed_status = 200"));
            gateway.restart().await;
            contradicts(certify(&gateway, provider, WAIT).await, &[]);
        }
    }
}

#[tokio::test]
async fn webhooks_that_never_come_are_named() {
    let lost = || Behaviour { webhooks_lost: true, ..Behaviour::default() };
    let all = Provider::ALL.map(async |provider| {
        let name = if provider == TumiPay { "cancel_webhook" } else { "approval_webhook" };
        contradicts(certify_under(provider, lost(), SHORT_WAIT).await, &[name]);
    });
    futures_util::future::join_all(all).await;
}

#[tokio::test]
async fn a_late_webhook_is_named() {
    let late = Behaviour { webhook_delay: Duration::from_secs(9), ..Behaviour::default() };
    contradicts(certify_under(TumiPay, late, WAIT).await, &["webhook_delay"]);
}

#[tokio::test]
async fn each_providers_own_difference_is_named() {
    let usual = Behaviour::default;
    let short_hold = Behaviour { hold_lifetime: Duration::from_nanos(1), ..usual() };
    contradicts(certify_under(TumiPay, short_hold, WAIT).await, &["capture"]);
    let no_amount = Behaviour { refunds_without_amount: true, ..usual() };
    contradicts(certify_under(OneKey, no_amount, WAIT).await, &["refund_look_up"]);
    let order_only = Behaviour { order_webhook_only: true, ..usual() };
    contradicts(certify_under(Yandex, order_only, SHORT_WAIT).await, &["operation_webhook"]);

    let gateway = gateway(Monnet, "").await;
    for (declines_without_cause, result) in [(false, "confirmed"), (true, "contradicted")] {
        gateway
            .sandbox
            .set_behaviour(Monnet, Behaviour { declines_without_cause, ..usual() })
            .unwrap();
        gateway.script(Monnet, Operation::Charge, Script::Decline { code: None });
        let finished = certify(&gateway, Monnet, WAIT).await;
        assert!(
            named(&finished, result).contains(&"decline_cause".to_owned()),
            "{}",
            finished.said()
        );
    }
}

#[tokio::test]
async fn a_provider_that_debits_a_resend_is_named_with_a_setting_that_works() {
    for (repeats, settings, result, debits) in [
        (Repeats::Debited, "", "contradicted", 3),
        (Repeats::Refused, "", "confirmed", 2),
        (Repeats::Debited, "accounts.yandex.charges.resend = false", "not_tested", 2),
    ] {
        let gateway = gateway(Yandex, settings).await;
        gateway
            .sandbox
            .set_behaviour(Yandex, Behaviour { repeats, ..Behaviour::default() })
            .unwrap();
        let finished = certify(&gateway, Yandex, WAIT).await;
        assert!(
            named(&finished, result).contains(&"repeated_charge".into()),
            "{}",
            finished.said()
        );
        assert_eq!(finished.stdout.contains("charges.resend = false"), debits == 3);
        contradicts(finished, &["repeated_charge"][..debits - 2]);
        assert_eq!(gateway.sandbox.debits().len(), debits);
    }
}

#[tokio::test]
async fn only_a_test_charge_is_repeated_and_only_once_where_charges_are_resent() {
    for (provider, key, answers) in [
        (Yandex, "certify-1", [200, 409]),
        (Yandex, "order-1", [422, 422]),
        (TumiPay, "certify-1", [409, 409]),
    ] {
        let gateway = gateway(provider, "").await;
        let subscription = gateway.activated(provider).await;
        let post = |rest: &str, amount: &str| {
            let route = format!("/v1/subscriptions/{}/charges{rest}", text(&subscription["id"]));
            let request = gateway.api().post(&route).header("idempotency-key", key);
            request.json(&json!({"amount": amount}))
        };
        post("/repeat", "30").await.expect(answers[1]);
        let payment = post("", "30").await.expect(201);
        let listed = format!("/v1/payments?provider_id={}", text(&payment["provider_id"]));
        gateway.shows(&listed, "/status", "succeeded").await;
        post("/repeat", "31").await.expect(422);
        for status in answers {
            post("/repeat", "30").await.expect(status);
        }
        let calls = gateway.sandbox.calls_to(provider, Operation::Charge).len();
        assert_eq!(calls, 1 + usize::from(answers[0] == 200));
    }
}

#[tokio::test]
async fn monnets_other_keys_each_sign_their_own_calls() {
    let mut gateway = gateway(Monnet, "accounts.monnet.signature_key = 'the-wrong-key'").await;
    let finished = contradicts(certify(&gateway, Monnet, WAIT).await, &["charge"]);
    assert!(finished.stdout.contains("0010") && finished.stdout.contains("`signature_key`"));

    gateway.configure("accounts.monnet.signature_key = 'sandbox-monnet-key'");
    gateway.configure("accounts.monnet.charges.status_key = 'the-wrong-key'");
    gateway.restart().await;
    let finished = contradicts(certify(&gateway, Monnet, WAIT).await, &["payment_look_up"]);
    assert!(
        finished.stdout.contains("HTTP 401") && finished.stdout.contains("`charges.status_key`")
    );
    assert_nothing_is_chargeable(&gateway).await;
}

#[tokio::test]
async fn a_sender_that_is_not_allowed_is_named_with_its_address() {
    let gateway = gateway(TumiPay, "accounts.tumipay.allow = ['203.0.113.0/24']").await;
    let finished = certify(&gateway, TumiPay, "6s").await;
    let finished = contradicts(finished, &["cancel_webhook", "webhook_senders"]);
    assert!(finished.stdout.contains("One from 127.0.0.1 was refused"), "{}", finished.stdout);
}

#[tokio::test]
async fn an_interruption_at_any_step_leaves_nothing_chargeable() {
    for provider in Provider::ALL {
        let gateway = gateway(provider, "").await;
        let during = if provider == OneKey { Operation::Refund } else { Operation::Charge };
        for step in [Operation::Create, during] {
            let before = gateway.sandbox.calls_to(provider, step).len();
            gateway.script(provider, step, Script::Stall { ms: 1500 });
            let mut running = start(&gateway, provider, WAIT);
            if step != Operation::Create {
                approve(&gateway, &running).await;
            }
            gateway.calls(provider, step, before + 1).await;
            running.signal("INT");
            assert!(finish(running).await.expect(1).stderr.contains("it was interrupted"));
            assert_nothing_is_chargeable(&gateway).await;
            // A Monnet number cannot have two requests.
            let open =
                gateway.sandbox.subscriptions().pop().filter(|it| it.status == Status::Pending);
            if let Some(open) = open {
                gateway.sandbox.act(&open.id, Action::Expire).await.unwrap();
            }
        }
    }
}

#[tokio::test]
async fn it_debits_only_after_a_yes() {
    let gateway = gateway(TumiPay, "").await;
    for (answers, code, debits) in [("", 1, 0), ("no\n", 0, 0), ("y\nn\n", 0, 1)] {
        let path = gateway.dir().join("answers");
        fs::write(&path, answers).unwrap();
        let mut command = command(&gateway, TumiPay, &create(TumiPay), &[]);
        let finished = run(command.stdin(fs::File::open(path).unwrap())).await.expect(code);
        assert!(finished.stderr.contains("Debit the customer 29900.00"), "{}", finished.said());
        assert_eq!(gateway.sandbox.debits().len(), debits);
        assert_nothing_is_chargeable(&gateway).await;
    }
}

#[tokio::test]
async fn it_refuses_a_production_host_and_a_file_that_could_charge_by_itself() {
    // The proxy never answers, so no call could leave this machine.
    let proxy = Port::reserve();
    let settings = format!(
        "accounts.monnet.proxy = '{}'\naccounts.monnet.charges.status_url = 'https://apiin.monnetpayments.com'",
        proxy.url()
    );
    let gateway = gateway(Monnet, &settings).await;
    let (amount, allowed) = (["--amount", "30"], ["--amount", "30", "--production"]);
    for (create, options, words) in [
        (create(Monnet), &amount[..], "apiin.monnetpayments.com is the provider's production host"),
        (create(Monnet), &["--production"], "--amount"),
        (with(create(Monnet), "/schedule/amount", "30"), &allowed, "has `schedule`"),
        (with(create(Monnet), "/account", "yandex"), &allowed, "another account"),
        (with(create(Monnet), "/customer/phone", "12"), &allowed, "customer.phone"),
        (json!([]), &allowed, "not a JSON object"),
    ] {
        let refused = run(&mut command(&gateway, Monnet, &create, options)).await.expect(6);
        assert!(refused.stderr.contains(words), "{}", refused.stderr);
    }
    assert!(gateway.api().list("/v1/subscriptions").await.is_empty());
}

#[tokio::test]
async fn a_look_up_is_shown_and_changes_nothing() {
    let gateway = gateway(OneKey, "").await;
    let subscription = gateway.activated(OneKey).await;
    let payment = eventually(async || gateway.api().list("/v1/payments").await.pop()).await;
    let look_up = |account: &str, body: Value| {
        gateway.api().post(&format!("/v1/accounts/{account}/look-up")).json(&body)
    };
    let found = look_up("onekey", json!({"payment": payment["provider_id"]})).await.expect(200);
    assert_eq!(found["listed"]["subscription"], subscription["provider_id"]);
    assert_eq!(found["call"]["response"]["status"], 200);
    assert_eq!(gateway.api().list("/v1/payments").await, [payment]);
    look_up("onekey", json!({})).await.expect(422);
    look_up("onekey", json!({"payment": "1", "refund": "1"})).await.expect(422);
    look_up("tumipay", json!({"payment": "1"})).await.expect(422);
    look_up("nobody", json!({"payment": "1"})).await.expect(404);
}
