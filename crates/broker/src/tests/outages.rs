use futures_util::FutureExt;
use lapin::uri::AMQPUri;
use serde_json::json;
use subgate_testkit::servers::{amqp_url, amqps_url, ca_file};
use subgate_testkit::{Line, Proxy};

use super::rig::{Rig, deliveries, next, receive, settings, soon, until};
use crate::{Broker, BrokerError, Queue};

async fn check(url: impl ToString) -> String {
    let settings = settings(&json!({"url": url.to_string()}));
    let error = Broker::check(&settings).await.unwrap_err();
    format!("{error} {error:?}")
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn after_a_cut_publishes_fail_at_once_and_then_everything_resumes() {
    let proxy = Proxy::start(&amqp_url()).await;
    let rig = Rig::with(json!({"url": proxy.url})).await;
    let (sent, mut consumer) = (deliveries(1, 10), rig.broker.consume(Queue::Notices));
    rig.broker.publish_deliveries(&sent).await.unwrap();
    let unacked = next(&mut consumer).await;

    proxy.set(Line::Cut);
    until(async || !rig.broker.is_connected()).await;
    assert!(matches!(rig.broker.publish_deliveries(&sent).now_or_never(), Some(Err(_))));
    soon(consumer.ack(&[unacked])).await;

    proxy.set(Line::Open);
    assert_eq!(receive(&mut consumer, 1).await, sent);
    until(async || rig.broker.publish_deliveries(&sent).await.is_ok()).await;
    rig.finish().await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn a_silent_broker_misses_the_deadline_and_the_next_url_takes_over() {
    let (first, second) = (Proxy::start(&amqp_url()).await, Proxy::start(&amqp_url()).await);
    let rig = Rig::with(json!({"url": [first.url, second.url]})).await;
    let sent = deliveries(1, 10);

    first.set(Line::Silent);
    assert!(matches!(rig.broker.publish_deliveries(&sent).await, Err(BrokerError::Timeout(_))));
    assert!(!rig.broker.is_connected());
    until(async || rig.broker.publish_deliveries(&sent).await.is_ok()).await;
    assert_eq!(rig.drain("notices").await.len(), 1);

    second.set(Line::Silent);
    soon(rig.finish()).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn a_blocked_broker_fails_publishes_at_once_until_it_unblocks() {
    let proxy = Proxy::start(&amqp_url()).await;
    let rig = Rig::with(json!({"url": proxy.url})).await;
    let sent = deliveries(1, 10);
    rig.broker.publish_deliveries(&sent).await.unwrap();

    proxy.set(Line::Blocked);
    assert!(matches!(rig.broker.publish_deliveries(&sent).await, Err(BrokerError::Blocked)));
    let again = rig.broker.publish_deliveries(&sent).now_or_never();
    assert!(matches!(again, Some(Err(BrokerError::Blocked))));

    proxy.set(Line::Open);
    until(async || rig.broker.publish_deliveries(&sent).await.is_ok()).await;
    rig.finish().await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn a_failed_check_says_what_to_mend_and_shows_no_password() {
    let good: AMQPUri = amqp_url().parse().unwrap();
    let (mut wrong_password, mut wrong_host) = (good.clone(), good);
    wrong_password.authority.userinfo.password = "hunter2".to_owned();
    wrong_host.vhost = "nowhere".to_owned();
    let cut = Proxy::start(&amqp_url()).await;
    cut.set(Line::Cut);

    let said = check(wrong_password).await;
    assert!(said.contains("user and password") && !said.contains("hunter2"), "{said}");
    let said = check(wrong_host).await;
    assert!(said.contains("virtual host in broker.url"), "{said}");
    let said = check(&cut.url).await;
    assert!(said.contains("that it is running"), "{said}");
}

#[tokio::test]
#[ignore = "needs RabbitMQ"]
async fn amqps_works_with_the_private_ca_and_is_refused_without() {
    let url = amqps_url();
    let said = check(&url).await;
    assert!(said.contains("broker.ca_file"), "{said}");

    let rig = Rig::with(json!({"url": url, "ca_file": ca_file()})).await;
    Broker::check(&settings(&rig.section)).await.unwrap();
    let sent = deliveries(3, 100_000);
    rig.broker.publish_deliveries(&sent).await.unwrap();
    assert_eq!(receive(&mut rig.broker.consume(Queue::Notices), 3).await, sent);
    rig.finish().await;
}
