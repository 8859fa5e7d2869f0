//! Real handshakes, with the servers and on both listeners.

use rcgen::generate_simple_self_signed;
use subgate_testkit::bodies::{PHONE, monnet_webhook};
use subgate_testkit::{Deployment, Role, Topology, run_on, servers};

use crate::steps::Steps;

run_on!([postgres]: postgres_is_reached_over_tls_only_with_the_right_ca);
run_on!([rabbit_sqlite]: rabbitmq_is_reached_over_tls_only_with_the_right_ca);
run_on!([sqlite]: both_listeners_can_speak_only_https);

/// A certificate that is its own CA, and its key.
pub fn certificate() -> (String, String) {
    let made = generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

async fn works_only_with_the_right_ca(topology: Topology, section: &str, toml: &str) -> Deployment {
    let builder = Deployment::on(topology).config(toml).file("wrong.pem", certificate().0);
    let mut gateway = builder.config(format!("{section}.ca_file = 'wrong.pem'")).prepare().await;
    let refusal = gateway.run(&["check"]).await.expect(4).stderr;
    assert!(refusal.contains("certificate"), "{refusal}");
    assert!(refusal.contains(&format!("{section}.ca_file")), "{refusal}");

    gateway.configure(format!("{section}.ca_file = {:?}", servers::ca_file()));
    gateway.run(&["check"]).await.expect(0);
    gateway.spawn(Role::Serve).connected().await;
    assert_eq!(gateway.hear(1, PHONE, "AUTHORIZED").await["outcome"], "applied");
    gateway
}

async fn postgres_is_reached_over_tls_only_with_the_right_ca(topology: Topology) {
    let gateway = works_only_with_the_right_ca(topology, "database", "").await;
    let encrypted = "SELECT DISTINCT ssl::text FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
        WHERE datname = current_database() AND backend_type = 'client backend'";
    assert_eq!(gateway.database.texts(encrypted).await, ["true"]);
}

async fn rabbitmq_is_reached_over_tls_only_with_the_right_ca(topology: Topology) {
    let url = format!("broker.url = {:?}", servers::amqps_url());
    let gateway = works_only_with_the_right_ca(topology, "broker", &url).await;
    gateway.amqp().await.events("events.all", 1).await;
}

async fn both_listeners_can_speak_only_https(topology: Topology) {
    let (own, key) = certificate();
    let tls = |section| format!("{section} = {{ tls_cert = 'own.pem', tls_key = 'own.key' }}");
    let builder = Deployment::on(topology).file("own.pem", own.as_str()).file("own.key", key);
    let mut gateway = builder.config(tls("ingress")).config(tls("api")).prepare().await;
    gateway.spawn(Role::Serve).listening().await;

    let webhook = monnet_webhook(1, PHONE, "AUTHORIZED");
    gateway.ingress().over_tls(&own).post("/webhooks/monnet").json(&webhook).await.expect(200);
    let listed = gateway.run(&["subscriptions", "list", "--json", "--ca-file", "own.pem"]).await;
    assert_eq!(listed.expect(0).json()["data"][0]["status"], "active");
    for plain in [gateway.ingress(), gateway.api()] {
        assert!(plain.get("/healthz").try_send().await.is_err());
        assert!(plain.over_tls(&certificate().0).get("/healthz").try_send().await.is_err());
    }
}
