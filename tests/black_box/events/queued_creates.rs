//! Creates that come by the commands queue.

use lapin::BasicProperties;
use serde_json::Value;
use subgate_testkit::bodies::{CARD_TOKEN, PHONE, create, monnet_create};
use subgate_testkit::sandbox::Operation::Create;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay};
use subgate_testkit::{Amqp, Deployment, Line, Topology, run_on, until};

use crate::steps::{FOR_GOOD, NOTHING, Steps, faulty_fields, text};

run_on!([rabbit_sqlite, cluster]:
    a_command_that_is_sent_twice_makes_one_call,
    a_command_that_the_broker_redelivers_makes_one_call,
);
run_on!([rabbit_sqlite]:
    an_invalid_command_is_answered_or_else_buried_with_its_reason,
    a_card_token_is_refused_and_never_copied,
    a_provider_that_hangs_holds_up_only_its_own_commands,
);

async fn send(amqp: &Amqp, body: &Value, properties: BasicProperties) {
    amqp.publish("commands", body.to_string().as_bytes(), properties).await;
}

fn keyed(key: &str) -> BasicProperties {
    BasicProperties::default().with_message_id(key.into())
}

async fn a_command_that_is_sent_twice_makes_one_call(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let properties = keyed("order-1")
        .with_reply_to(amqp.temporary_queue("replies").await)
        .with_correlation_id("ticket-9".into());
    send(&amqp, &monnet_create(PHONE), properties.clone()).await;
    send(&amqp, &monnet_create(PHONE), properties).await;

    let replies = amqp.take("replies", 2).await;
    let subscription = gateway.api().only("/v1/subscriptions?status=pending").await;
    for reply in replies {
        assert_eq!(reply.json, subscription);
        assert_eq!(*reply.properties.correlation_id(), Some("ticket-9".into()));
    }
    assert_eq!(gateway.sandbox.calls().len(), 1);
}

async fn a_command_that_the_broker_redelivers_makes_one_call(topology: Topology) {
    let gateway = Deployment::on(topology).proxied().start().await;
    let (amqp, link) = (gateway.amqp().await, gateway.broker_link.as_ref().unwrap());
    let properties = keyed("order-1").with_reply_to(amqp.temporary_queue("replies").await);
    gateway.script(Monnet, Create, FOR_GOOD);
    send(&amqp, &monnet_create(PHONE), properties).await;
    gateway.calls(Monnet, Create, 1).await;
    link.set(Line::Cut);
    until(async || gateway.api().get("/readyz").await.text.contains("broker is not connected"))
        .await;
    gateway.sandbox.end_stalls();
    let subscription = gateway.api().only("/v1/subscriptions?status=pending").await;

    // The first handler's reply may get through as well as the second's.
    link.set(Line::Open);
    assert_eq!(amqp.events("replies", 1).await[0].json, subscription);
    let commands = [r#"queue="commands""#];
    until(async || gateway.api().metric("subgate_queue_messages", &commands).await == Some(0.0))
        .await;
    assert_eq!(gateway.sandbox.calls().len(), 1);
}

async fn an_invalid_command_is_answered_or_else_buried_with_its_reason(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let replies = amqp.temporary_queue("replies").await;
    for (phone, properties, field) in
        [("12", keyed("order-1"), "customer.phone"), (PHONE, Default::default(), "message_id")]
    {
        send(&amqp, &monnet_create(phone), properties.with_reply_to(replies.clone())).await;
        assert_eq!(faulty_fields(&amqp.take("replies", 1).await[0].json), [field]);
    }

    send(&amqp, &monnet_create("12"), keyed("order-2")).await;
    let dead = gateway.api().only("/v1/dead-letters").await;
    assert_eq!((text(&dead["origin"]), text(&dead["message_id"])), ("commands", "order-2"));
    assert!(text(&dead["reason"]).contains("customer.phone"), "{dead}");
    assert!(gateway.sandbox.calls().is_empty());
}

async fn a_card_token_is_refused_and_never_copied(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    let replies = amqp.temporary_queue("replies").await;
    send(&amqp, &create(TumiPay), keyed("order-1").with_reply_to(replies)).await;
    let problem = amqp.take("replies", 1).await.remove(0).json;
    assert!(text(&problem["detail"]).contains("card token"), "{problem}");

    send(&amqp, &create(TumiPay), keyed("order-2")).await;
    until(async || gateway.logs().contains("order-2")).await;
    assert_eq!(gateway.api().list("/v1/dead-letters").await, NOTHING);
    assert!(!gateway.logs().contains(CARD_TOKEN) && !problem.to_string().contains(CARD_TOKEN));
    assert!(gateway.sandbox.calls().is_empty());
}

async fn a_provider_that_hangs_holds_up_only_its_own_commands(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let amqp = gateway.amqp().await;
    gateway.sandbox.script(Monnet, Create, FOR_GOOD, 1000).unwrap();
    for number in 0..300 {
        send(&amqp, &monnet_create(&format!("+51992000{number:03}")), keyed(&number.to_string()))
            .await;
    }
    send(&amqp, &create(OneKey), keyed("healthy")).await;
    gateway.calls(OneKey, Create, 1).await;
    // Until the first calls time out, only as many are made as may run at once.
    assert!(gateway.sandbox.calls_to(Monnet, Create).len() < 128);

    gateway.sandbox.clear_scripts();
    gateway.calls(Monnet, Create, 300).await;
    assert_eq!(gateway.api().list("/v1/dead-letters").await, NOTHING);
}
