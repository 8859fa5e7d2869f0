use super::*;

fn faulty_fields<T>(outcome: Result<T, Vec<Fault>>) -> Vec<String> {
    outcome.err().unwrap_or_default().into_iter().map(|fault| fault.field).collect()
}

#[test]
fn an_unsigned_account_needs_an_allowlist_or_a_token() {
    for (account, field) in [
        (json!({"provider": "monnet"}), "peru.allow"),
        (json!({"provider": "monnet", "allow": []}), "peru.allow"),
        (json!({"provider": "monnet", "allow": ["203.0.113.0/33"]}), "peru.allow[0]"),
        (json!({"provider": "monnet", "allow": [""], "webhook_token": "a"}), "peru.allow[0]"),
        (json!({"provider": "monnet", "webhook_token": "a/b"}), "peru.webhook_token"),
    ] {
        assert_eq!(faulty_fields(door(&account)), [field], "{account}");
    }
}

#[test]
fn every_spelling_of_a_network_matches_its_address() {
    for entry in
        ["203.0.113.9/24", "203.0.113.7:17085", "::ffff:203.0.113.7", "::ffff:cb00:7100/120"]
    {
        let networks = settings(&json!({"trusted_proxies": [entry]})).unwrap().trusted_proxies;
        let holds = |address: &str| networks.contains(address.parse().unwrap());
        assert!(holds("203.0.113.7") && holds("::ffff:203.0.113.7"), "{entry}");
        assert!(!holds("203.0.114.7"), "{entry}");
    }
}

#[test]
fn sizes_are_read_with_their_units() {
    for (size, bytes) in [(json!(4096), 4096), (json!("2 MB"), 2_000_000), (json!("3gib"), 3 << 30)]
    {
        assert_eq!(settings(&json!({"spool_limit": size})).unwrap().spool_limit_bytes, bytes);
    }
    for size in ["0", "-1", "1.5GiB", "lots", "5 parsecs", "99999999999999999GiB"] {
        assert_eq!(faulty_fields(settings(&json!({"spool_limit": size}))), ["ingress.spool_limit"]);
    }
}

#[tokio::test]
async fn a_start_that_fails_names_the_setting() {
    let (taken, folder) = (Fixture::plain().await, tempfile::tempdir().unwrap());
    let spool = folder.path().join("missing/spool.db");
    let settings = Settings { listen: taken.ingress.address(), spool, ..Settings::default() };
    for (spooling, key) in [(Spooling::Off, "ingress.listen"), (Spooling::On, "ingress.spool")] {
        let intake = TestIntake::new(IntakeState::Healthy);
        let started = Ingress::start(settings.clone(), Vec::new(), intake, spooling, None).await;
        assert!(started.err().unwrap().to_string().contains(key));
    }
}
