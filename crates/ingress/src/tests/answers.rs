use metrics_exporter_prometheus::PrometheusBuilder;
use rustls::pki_types::PrivatePkcs8KeyDer;
use subgate_domain::{Notice, Status};

use super::*;

#[tokio::test]
async fn a_webhook_is_kept_with_its_bytes_sender_and_notice() {
    let fixture = Fixture::plain().await;
    for path in [PATH, "/webhooks/peru/", "/webhooks/peru?attempt=2"] {
        assert_eq!(fixture.post(path, &[], &webhook(6)).await.status, 200, "{path}");
    }
    assert_eq!(fixture.intake.bodies(), vec![webhook(6); 3]);
    let delivery = fixture.intake.kept().remove(0);
    assert_eq!((delivery.account.as_str(), &*delivery.provider), ("peru", "monnet"));
    assert_eq!(delivery.sender, "127.0.0.1".parse().ok());
    assert!(matches!(delivery.notice, Notice::Subscription(it) if it.status == Status::Active));
}

#[tokio::test]
async fn other_paths_and_methods_keep_nothing() {
    let fixture = Fixture::plain().await;
    for path in ["/", "/metrics", "/webhooks/", "/webhooks/chile", "/webhooks/peru/more"] {
        assert_eq!(fixture.post(path, &[], &webhook(6)).await.status, 404, "{path}");
    }
    let answer = fixture.send(b"GET /webhooks/peru HTTP/1.1\r\nhost: test\r\n\r\n").await;
    answer.assert(405, "allow: POST");
    assert!(fixture.intake.offered().is_empty());
}

#[tokio::test]
async fn an_unreadable_body_is_kept_and_answered_with_its_cause() {
    let fixture = Fixture::plain().await;
    let answer = fixture.post(PATH, &[], b"hello").await;
    let Notice::Unreadable(cause) = fixture.intake.kept().remove(0).notice else { panic!() };
    answer.assert(400, &json!(cause).to_string());
}

#[tokio::test]
async fn without_a_spool_a_failure_is_a_503_until_the_intake_is_back() {
    let fixture = Fixture::start(json!({}), monnet(), IntakeState::Failing).await;
    fixture.post(PATH, &[], b"unreadable").await.assert(503, "retry-after: 5");
    fixture.post_webhook(1).await.assert(503, "retry-after: 5");
    let monitor = fixture.ingress.monitor();
    assert!(!monitor.is_ready());
    fixture.intake.turn(IntakeState::Healthy);
    assert_eq!(fixture.post_webhook(1).await.status, 200);
    until(|| monitor.is_ready()).await;
}

#[tokio::test]
async fn without_a_spool_the_wait_for_a_stalled_intake_ends() {
    let fixture = Fixture::start(json!({}), monnet(), IntakeState::Stalled).await;
    assert_eq!(fixture.post_webhooks(0..3).await, [503; 3]);
}

#[tokio::test]
async fn all_that_wait_for_a_lane_go_as_one_batch() {
    let fixture =
        Fixture::start(json!({"max_in_flight": 21}), monnet(), IntakeState::Stalled).await;
    let first = fixture.begin_webhook(0).await;
    let release = async {
        // The one request too many shows that all the others are in.
        until(|| !fixture.ingress.monitor().take_refusals().is_empty()).await;
        fixture.intake.turn(IntakeState::Healthy);
    };
    let (mut statuses, ()) = tokio::join!(fixture.post_webhooks(1..=21), release);
    statuses.sort_unstable();
    assert_eq!(statuses, [[200; 20].as_slice(), &[503]].concat());
    assert_eq!(Answer::read(first).await.status, 200);
    assert_eq!(fixture.intake.offered(), [1, 20]);
    assert_eq!(fixture.post_webhook(22).await.status, 200);
}

#[tokio::test]
async fn bytes_in_flight_are_bounded_and_given_back() {
    let section = json!({"max_in_flight_size": "1MiB"});
    let fixture = Fixture::start(section, monnet(), IntakeState::Stalled).await;
    let body = [webhook(1), vec![b' '; 250_000]].concat();
    let release = async {
        until(|| !fixture.ingress.monitor().take_refusals().is_empty()).await;
        fixture.intake.turn(IntakeState::Healthy);
    };
    let posts = join_all((0..5).map(|_| fixture.post(PATH, &[], &body)));
    let (answers, ()) = tokio::join!(posts, release);
    answers.iter().find(|answer| answer.status != 200).unwrap().assert(503, "in flight");
    assert_eq!(fixture.post(PATH, &[], &body).await.status, 200);
}

#[tokio::test]
async fn a_connection_too_many_is_refused_at_once() {
    let fixture =
        Fixture::start(json!({"max_connections": 1}), monnet(), IntakeState::Stalled).await;
    let first = fixture.begin_webhook(1).await;
    fixture.post_webhook(2).await.assert(503, "too many connections");
    fixture.intake.turn(IntakeState::Healthy);
    assert_eq!(Answer::read(first).await.status, 200);
}

#[tokio::test]
async fn cleartext_http2_is_not_spoken() {
    let answer = Fixture::plain().await.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await;
    answer.assert(400, "HTTP/1.1");
}

#[tokio::test]
async fn stopping_answers_what_is_in_flight() {
    let fixture = Fixture::start(json!({}), monnet(), IntakeState::Stalled).await;
    let stream = fixture.begin_webhook(1).await;
    let stopping = tokio::spawn(fixture.ingress.stop());
    sleep(Duration::from_millis(300)).await;
    assert!(!stopping.is_finished());
    fixture.intake.turn(IntakeState::Healthy);
    assert_eq!(Answer::read(stream).await.status, 200);
    timeout(TEST_TIMEOUT, stopping).await.unwrap().unwrap();
}

#[tokio::test]
async fn a_webhook_arrives_over_tls() {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![issued.cert.der().clone()], key.into());
    let fixture =
        Fixture::start_with_tls(json!({}), monnet(), IntakeState::Healthy, tls.ok()).await;
    let root = reqwest::Certificate::from_der(issued.cert.der()).unwrap();
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([root]).build().unwrap();
    let url = format!("https://{}{PATH}", fixture.ingress.address());
    assert_eq!(client.post(url).body(webhook(1)).send().await.unwrap().status(), 200);
    assert_eq!(fixture.intake.bodies(), [webhook(1)]);
}

#[tokio::test]
async fn metrics_start_at_zero_and_take_no_label_from_a_request() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _installed = metrics::set_default_local_recorder(&recorder);
    let folder = tempfile::tempdir().unwrap();
    let section = json!({"spool": folder.path().join("spool.db")});
    let fixture = Fixture::start(section, monnet(), IntakeState::Failing).await;
    fixture.post_webhook(1).await;
    fixture.post("/webhooks/chile", &[], b"").await;
    let page = || recorder.handle().render();
    until(|| page().contains(r#"subgate_backlog_size{backlog="spool",name=""} 1"#)).await;
    for line in [
        r#"subgate_webhooks_total{account="peru",code="200"} 1"#,
        r#"subgate_webhooks_total{account="peru",code="503"} 0"#,
        r#"subgate_webhooks_total{account="",code="404"} 1"#,
        "subgate_webhook_duration_seconds_count 2",
        "subgate_spooled_total 1",
    ] {
        assert!(page().contains(line), "{line} is not in {}", page());
    }
    assert!(!page().contains("chile"));
}
