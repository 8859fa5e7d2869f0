//! Settings that are probably mistakes, and passwords in URLs.

use serde_json::Value;
use subgate_testkit::bodies::PHONE;
use subgate_testkit::{Deployment, Finished, Port, Receiver, Topology, run, run_on, until};

use crate::steps::{Steps, each};

run_on!([sqlite]: a_sinks_pattern_may_name_the_type_alone);
run_on!([rabbit_sqlite]: a_queues_pattern_may_name_the_type_alone);

const LONG_KEY: &str = "3f9c1b7e5a2d48f0b6c4";
const SINK_SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

async fn check(toml: &str, variables: &[(&str, &str)], arguments: &[&str]) -> Finished {
    let gateway = Deployment::on(Topology::Sqlite).config(toml).prepare().await;
    run(gateway.command(&["check"]).args(arguments).envs(variables.iter().copied())).await
}

fn warnings(report: &str) -> Vec<&str> {
    report.lines().filter_map(|line| Some(line.strip_prefix("warning ")?.trim())).collect()
}

fn sink(url: &str, events: &str) -> String {
    format!("sinks.shop = {{ url = '{url}', secrets = ['{SINK_SECRET}'], events = [{events}] }}")
}

#[tokio::test]
async fn a_suspicious_setting_gets_one_warning_with_its_key_and_its_fix() {
    let shop = "http://127.0.0.1:9000/";
    let proxy = "ingress.trusted_proxies = ['10.0.0.7']\naccounts.monnet.allow = ['10.0.0.0/8']";
    let twice = format!("api = {{ keys = ['{LONG_KEY}'], read_keys = ['{LONG_KEY}'] }}");
    for (toml, key, fix) in [
        ("api.keys = ['${THE_API_KEY}']", "api.keys[0]", "placeholder"),
        ("accounts.monnet.key_payin = '$KEY_PAYIN'", "accounts.monnet.key_payin", "placeholder"),
        ("accounts.onekey.secret = '{{ secret }}'", "accounts.onekey.secret", "placeholder"),
        ("accounts.onekey.secret = '\"secret\"'", "accounts.onekey.secret", "quotation marks"),
        ("api.read_keys = ['k']", "api.read_keys[0]", "openssl rand"),
        (&twice, "api.read_keys[0]", "another key"),
        ("accounts.monnet.webhook_token = 't'", "accounts.monnet.webhook_token", "openssl rand"),
        ("accounts.monnet.allow = ['0.0.0.0/0']", "accounts.monnet.allow", "provider's addresses"),
        ("accounts.monnet.allow = ['::/0']", "accounts.monnet.allow", "provider's addresses"),
        (proxy, "accounts.monnet.allow", "ingress.trusted_proxies"),
        ("ingress.trusted_proxies = ['2000::/3']", "ingress.trusted_proxies", "own proxies"),
        ("ingress.client_ip_header = 'x-real-ip'", "ingress.client_ip_header", "trusted_proxies"),
        ("broker.queues.crm = ['#']", "broker.url", "is ignored"),
        ("retention.events = '6m'", "retention.events", "is only 6 minutes"),
        ("accounts.monnet.pending_ttl = '10M'", "accounts.monnet.pending_ttl", "is 10 months"),
        ("ingress.listen = '0.0.0.0:8081'", "api.listen", "ingress.listen"),
        (&sink(shop, "'subscription.canceled.*'"), "sinks.shop.events", "subscription.cancelled"),
        (&sink(shop, "'payment.*', '#.monet'"), "sinks.shop.events", "monnet, onekey"),
        (&sink("http://ana:12/b@127.0.0.1/", "'#'"), "sinks.shop.url", "percent-encode"),
    ] {
        let report = check(toml, &[], &[]).await.expect(0).stdout;
        let [warning] = warnings(&report)[..] else { panic!("{toml}: {report}") };
        assert!(warning.starts_with(&format!("{key} ")) && warning.contains(fix), "{warning}");
    }
}

#[tokio::test]
async fn a_variable_with_one_underscore_gets_a_warning_without_its_value() {
    for (written, meant) in [
        ("SUBGATE_API_KEYS", "SUBGATE_API__KEYS"),
        ("SUBGATE_DATABASE_URL", "SUBGATE_DATABASE__URL"),
        ("SUBGATE_ACCOUNTS_MONNET_KEY_PAYIN", "SUBGATE_ACCOUNTS__MONNET__KEY_PAYIN"),
        ("SUBGATE_ACCOUNTS_PERU_CHARGES_MAX_AMOUNT", "SUBGATE_ACCOUNTS__PERU__CHARGES__MAX_AMOUNT"),
        ("SUBGATE_API_USERS_ANA_KEY_FILE", "SUBGATE_API__USERS__ANA__KEY_FILE"),
    ] {
        let report = check("", &[(written, "hunter2")], &[]).await.expect(0).said();
        let [warning] = warnings(&report)[..] else { panic!("{report}") };
        assert!(warning.starts_with(written) && warning.ends_with(meant), "{warning}");
        assert!(!report.contains("hunter2"), "{report}");
    }
}

#[tokio::test]
async fn strict_fails_on_a_warning_and_passes_valid_settings() {
    check("retention.events = '6m'", &[], &["--strict"]).await.expect(3);

    let sink = sink("http://127.0.0.1:9000/", "'*', 'payment.*', 'subscription.active.monnet'");
    let sound = format!("api.keys = ['{LONG_KEY}']\nretention.events = '6M'\n{sink}");
    let not_settings = [
        ("SUBGATE_KEY", "k"),
        ("SUBGATE_API_SERVICE_HOST", "10.0.0.1"),
        ("SUBGATE_INGRESS_PORT_8080_TCP", "tcp://10.0.0.2:8080"),
    ];
    let report = check(&sound, &not_settings, &["--strict"]).await.expect(0).stdout;
    assert!(report.contains("kept for 90 days, and events for 6 months"), "{report}");
}

#[tokio::test]
async fn warnings_are_logged_at_the_start_and_shown_in_the_console() {
    let gateway = Deployment::on(Topology::Sqlite).config("retention.events = '6m'").start().await;
    until(async || gateway.logs().contains("retention.events is only 6 minutes")).await;
    for path in ["/", "/attention"] {
        let page = gateway.api().get(path).await.text;
        assert!(page.contains("retention.events</code> is only 6 minutes"), "{page}");
    }
}

#[tokio::test]
async fn a_password_that_breaks_its_url_is_named_and_never_printed() {
    let closed = Port::reserve();
    let (host, port) = (closed.address(), closed.address().port().to_string());
    // A parser takes these for a host and its port, so they name one that is ours and closed.
    for start in ["first", &port] {
        for delimiter in ['#', '/', '?'] {
            let credentials = format!("localhost:{start}{delimiter}second");
            for (key, scheme) in [("database.url", "postgres"), ("broker.url", "amqp")] {
                let toml = format!("{key} = '{scheme}://{credentials}@{host}/pay'");
                let said = check(&toml, &[], &[]).await.expect(3).said();
                assert!(said.contains(key) && said.contains("percent-encode"), "{said}");
                assert!(![start, "second"].iter().any(|part| said.contains(part)), "{said}");
            }
        }
    }
    let said = check(&sink("https://ana:first#second@127.0.0.1/", "'#'"), &[], &[]).await;
    let said = said.expect(3).said();
    assert!(said.contains("percent-encode") && !said.contains("second"), "{said}");

    let gateway = Deployment::on(Topology::Sqlite).prepare().await;
    let url = "http://ana:first#second@127.0.0.1/";
    let said = run(gateway.command(&["events", "tail"]).env("SUBGATE_URL", url)).await;
    let said = said.expect(2).said();
    assert!(said.contains("percent-encode") && !said.contains("second"), "{said}");
}

#[tokio::test]
async fn pruning_logs_what_it_removed() {
    let gateway = Deployment::on(Topology::Sqlite).config("retention.events = '1s'").start().await;
    gateway.hear(1, PHONE, "AUTHORIZED").await;
    until(async || gateway.logs().contains("pruned old records deliveries=0 events=1")).await;
}

async fn hear_pending_then_active(gateway: &Deployment) {
    for status in ["PENDING", "AUTHORIZED"] {
        gateway.hear(1, PHONE, status).await;
    }
}

const CHOICES: [(&str, &[&str]); 3] = [
    ("subscription.active", &["subscription.active"]),
    ("subscription.*", &["subscription.pending", "subscription.active"]),
    ("*", &["subscription.pending", "subscription.active"]),
];

async fn a_sinks_pattern_may_name_the_type_alone(topology: Topology) {
    let receivers = CHOICES.map(|_| Receiver::start());
    let mut gateway = Deployment::on(topology);
    for (index, (receiver, (pattern, _))) in receivers.iter().zip(CHOICES).enumerate() {
        let events = format!("sinks.s{index}.events = ['{pattern}']");
        gateway = gateway.config(receiver.sink(&format!("s{index}"))).config(events);
    }
    let gateway = gateway.start().await;
    hear_pending_then_active(&gateway).await;
    for (receiver, (_, types)) in receivers.iter().zip(CHOICES) {
        let pushes = receiver.answered(200, types.len()).await;
        assert_eq!(each(pushes.iter().map(|push| &push.event), "/type"), types);
    }
}

async fn a_queues_pattern_may_name_the_type_alone(topology: Topology) {
    let mut gateway = Deployment::on(topology);
    for (index, (pattern, _)) in CHOICES.iter().enumerate() {
        gateway = gateway.config(format!("broker.queues.q{index} = ['{pattern}']"));
    }
    let gateway = gateway.start().await;
    hear_pending_then_active(&gateway).await;
    let amqp = gateway.amqp().await;
    for (index, (_, types)) in CHOICES.into_iter().enumerate() {
        let messages = amqp.events(&format!("events.q{index}"), types.len()).await;
        let events: Vec<Value> = messages.into_iter().map(|message| message.json).collect();
        assert_eq!(each(&events, "/type"), types);
    }
}
