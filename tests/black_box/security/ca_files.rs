//! Which certificates a `ca_file` trusts. `SSL_CERT_FILE` stands in for the system's.

use std::fs;

use rcgen::generate_simple_self_signed;
use subgate_testkit::bodies::{PHONE, monnet_create};
use subgate_testkit::{Deployment, Nginx, Receiver, Role, Topology, run, servers};

use crate::steps::{Steps, text};

fn unrelated_ca() -> String {
    generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap().cert.pem()
}

/// As Notepad saves "Unicode".
fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn the_brokers_ca_file_is_trusted_beside_the_systems_certificates() {
    let right = fs::read_to_string(servers::ca_file()).unwrap();
    let builder = Deployment::on(Topology::RabbitSqlite)
        .config(format!("broker.url = {:?}", servers::amqps_url()))
        .file("right.pem", right.as_str())
        .file("utf16.pem", utf16(&right))
        .file("wrong.pem", unrelated_ca());
    let mut gateway = builder.prepare().await;
    for (system, ca_file, exit) in [
        ("right.pem", "wrong.pem", 0),
        ("wrong.pem", "right.pem", 0),
        ("wrong.pem", "wrong.pem", 4),
        ("wrong.pem", "utf16.pem", 0),
    ] {
        gateway.configure(format!("broker.ca_file = {ca_file:?}"));
        run(gateway.command(&["check"]).env("SSL_CERT_FILE", system)).await.expect(exit);
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_sinks_or_accounts_ca_file_is_trusted_in_place_of_the_systems_certificates() {
    for (system, ca_file, is_trusted) in [
        ("fullchain.pem", None, true),
        ("fullchain.pem", Some("wrong.pem"), false),
        ("wrong.pem", Some("fullchain.pem"), true),
        ("wrong.pem", Some("utf16.pem"), true),
    ] {
        let builder = Deployment::on(Topology::Sqlite).env("SSL_CERT_FILE", system);
        let mut gateway = builder.file("wrong.pem", unrelated_ca()).prepare().await;
        // It answers 404 by itself at these paths, which shows that the handshake passed.
        let (unused, dir) = (Receiver::start(), gateway.dir().to_owned());
        let nginx = Nginx::start(&dir, &[unused.url.split('/').nth(2).unwrap()]).await;
        let right = fs::read_to_string(dir.join("fullchain.pem")).unwrap();
        fs::write(dir.join("utf16.pem"), utf16(&right)).unwrap();
        let url = nginx.client.url();
        gateway.configure(unused.sink("shop"));
        gateway.configure(format!("sinks.shop.url = {url:?}\naccounts.monnet.base_url = {url:?}"));
        if let Some(file) = ca_file {
            gateway.configure(format!("sinks.shop.ca_file = {file:?}"));
            gateway.configure(format!("accounts.monnet.ca_file = {file:?}"));
        }
        gateway.spawn(Role::Serve).connected().await;

        gateway.hear(1, PHONE, "DENIED").await;
        let push = gateway.api().only("/v1/pushes").await;
        let create = gateway.api().create(&monnet_create(PHONE)).await.text;
        for said in [text(&push["last_error"]), &create] {
            assert_eq!(!said.contains("certificate"), is_trusted, "{system} {ca_file:?}: {said}");
        }
        assert_eq!(text(&push["last_error"]).starts_with("it answered 404"), is_trusted);
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn a_ca_file_beside_a_url_without_tls_gets_a_warning() {
    let sections = ["broker", "sinks.shop", "accounts.monnet"];
    let builder = Deployment::on(Topology::RabbitSqlite).config(Receiver::start().sink("shop"));
    let mut gateway = builder.file("ca.pem", unrelated_ca()).prepare().await;
    assert!(!gateway.run(&["check"]).await.expect(0).said().contains("ca_file"));

    sections.iter().for_each(|section| gateway.configure(format!("{section}.ca_file = 'ca.pem'")));
    let said = gateway.run(&["check"]).await.expect(0).said();
    for section in sections {
        let line = said.lines().find(|line| line.contains(&format!("{section}.ca_file")));
        assert!(line.is_some_and(|line| line.contains("not encrypted")), "{section}: {said}");
    }
}
