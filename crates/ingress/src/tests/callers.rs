use super::*;

async fn behind(proxies: &str, header: &str) -> Fixture {
    let section = json!({"trusted_proxies": proxies, "client_ip_header": header});
    let account = json!({"provider": "monnet", "allow": ["203.0.113.0/24", "2001:db8::/32"]});
    Fixture::start(section, account, IntakeState::Healthy).await
}

/// Each case is the header's lines and the status that they must get.
async fn check(header: &str, cases: &[(&[&str], u16)]) {
    let fixture = behind("127.0.0.1, 10.0.0.0/8", header).await;
    for (values, status) in cases {
        let lines: Vec<_> = values.iter().map(|value| format!("{header}: {value}")).collect();
        let lines: Vec<_> = lines.iter().map(String::as_str).collect();
        assert_eq!(fixture.post(PATH, &lines, &webhook(1)).await.status, *status, "{lines:?}");
    }
    let admitted = cases.iter().filter(|(_, status)| *status == 200).count();
    assert_eq!(fixture.intake.kept().len(), admitted);
}

#[tokio::test]
async fn an_untrusted_peer_is_not_believed() {
    let claims =
        ["x-forwarded-for: 203.0.113.7", "forwarded: for=203.0.113.7", "x-real-ip: 203.0.113.7"];
    for header in ["x-forwarded-for", "forwarded", "x-real-ip"] {
        let fixture = behind("10.0.0.1", header).await;
        assert_eq!(fixture.post(PATH, &claims, &webhook(1)).await.status, 403, "{header}");
    }
}

#[tokio::test]
async fn only_the_configured_header_is_believed() {
    let fixture = behind("127.0.0.1", "X-Real-IP").await;
    let answer = fixture.post(PATH, &["x-forwarded-for: 203.0.113.7"], &webhook(1)).await;
    answer.assert(403, "did not give a readable address");
}

#[tokio::test]
async fn x_forwarded_for_is_walked_from_the_right_past_trusted_proxies() {
    let cases: &[(&[&str], u16)] = &[
        (&["203.0.113.7, 198.51.100.1"], 403),
        (&["198.51.100.1, 203.0.113.7"], 200),
        (&["203.0.113.7", "198.51.100.1"], 403),
        (&["198.51.100.1", "203.0.113.7"], 200),
        (&["203.0.113.7,10.1.1.1", "10.2.2.2"], 200),
        (&["\"ñ, 203.0.113.7"], 200),
        (&["203.0.113.7:17085"], 200),
        (&["[2001:db8::7]:443"], 200),
        (&["::ffff:203.0.113.7"], 200),
        (&["10.1.1.1"], 403),
        (&["203.0.113.7, unknown"], 403),
        (&["203.0.113.7,"], 403),
        (&[""], 403),
        (&[], 403),
    ];
    check("x-forwarded-for", cases).await;
}

#[tokio::test]
async fn forwarded_is_walked_the_same_way() {
    let cases: &[(&[&str], u16)] = &[
        (&["for=198.51.100.1, proto=https; For=203.0.113.7;by=10.0.0.1"], 200),
        (&["for=\"[2001:db8::7]:443\"", "for=10.1.1.1"], 200),
        (&["for=\"[2001:db8::7]\""], 200),
        (&["for=203.0.113.7, for=198.51.100.1"], 403),
        (&["for=203.0.113.7;x=\", for=198.51.100.1"], 403),
        (&["for=198.51.100.1;host=\"a,for=203.0.113.7;b\""], 403),
        (&[r#"for=198.51.100.1;host="a,for=203.0.113.7;b=\"""#], 403),
        (&["for=198.51.100.1;for=203.0.113.7"], 403),
        (&["for=203.0.113.7, proto=https"], 403),
        (&["for=_hidden"], 403),
    ];
    check("forwarded", cases).await;
}

#[tokio::test]
async fn any_other_header_must_hold_one_address() {
    let cases: &[(&[&str], u16)] = &[
        (&["203.0.113.7"], 200),
        (&["198.51.100.1"], 403),
        (&["198.51.100.1, 203.0.113.7"], 403),
        (&["198.51.100.1", "203.0.113.7"], 403),
    ];
    check("cf-connecting-ip", cases).await;
}

#[tokio::test]
async fn a_refused_address_is_answered_before_its_body_and_reported_once() {
    let fixture = behind("10.0.0.1", "x-forwarded-for").await;
    for _ in 0..2 {
        assert_eq!(fixture.send(&head(PATH, &[], 100)).await.status, 403);
    }
    let monitor = fixture.ingress.monitor();
    let [refused] = monitor.take_refusals().try_into().unwrap();
    assert_eq!((refused.account.as_str(), refused.count), ("peru", 2));
    assert_eq!(refused.address, "127.0.0.1".parse().ok());
    assert_eq!(refused.reason, "the sender's address is not allowed");
    assert_eq!(monitor.take_refusals(), []);
}

#[tokio::test]
async fn a_token_opens_only_its_own_path() {
    let account = json!({"provider": "monnet", "webhook_token": "s3cret+="});
    let fixture = Fixture::start(json!({}), account, IntakeState::Healthy).await;
    for (tail, status) in [
        ("/s3cret+=", 200),
        ("/s3cret+=/", 200),
        ("/s3cret%2B%3D", 200),
        ("", 403),
        ("/s3cret", 403),
        ("/S3CRET+=", 403),
        ("/s3cret+=/more", 403),
    ] {
        let answer = fixture.post(&[PATH, tail].concat(), &[], &webhook(1)).await;
        assert_eq!(answer.status, status, "{tail}");
    }
}

#[tokio::test]
async fn the_right_token_does_not_excuse_the_wrong_address() {
    let account = json!({"provider": "monnet", "webhook_token": "s3cret", "allow": "203.0.113.7"});
    let fixture = Fixture::start(json!({}), account, IntakeState::Healthy).await;
    assert_eq!(fixture.post("/webhooks/peru/s3cret", &[], &webhook(1)).await.status, 403);
}
