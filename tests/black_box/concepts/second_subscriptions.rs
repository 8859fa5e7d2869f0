//! A second subscription for a number that has an active one.

use lapin::BasicProperties;
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::sandbox::{Action, Operation};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{Steps, text};

run_on!([sqlite, postgres]: an_account_can_allow_a_number_only_one_active_subscription);
run_on!([rabbit_sqlite]: a_command_for_an_active_number_is_refused);
run_on!([sqlite]: each_page_links_the_other);

const ONLY_ONE: &str = "accounts.monnet.one_active_per_number = true";

async fn each_page_links_the_other(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let first = gateway.activated(Monnet).await;
    let second = gateway.created(&monnet_create(PHONE)).await;
    let unrelated = gateway.created(&monnet_create(&phone(1))).await;
    let [first, second, unrelated] =
        [first, second, unrelated].map(|one| format!("/subscriptions/{}", text(&one["id"])));
    for (own, other) in [(&first, &second), (&second, &first)] {
        let page = gateway.api().get(own).await.text;
        assert!(
            page.contains(&format!("href=\"{other}\"")) && !page.contains(&unrelated),
            "{page}"
        );
    }
}

async fn an_account_can_allow_a_number_only_one_active_subscription(topology: Topology) {
    let gateway = Deployment::on(topology).config(ONLY_ONE).start().await;
    let (api, body) = (gateway.api(), monnet_create(PHONE));
    let keyed = || api.post("/v1/subscriptions").header("Idempotency-Key", "first").json(&body);
    let first = keyed().await.expect(201);
    gateway.play(&first, Action::Approve).await;
    api.reaches(&first, "active").await;

    let refused =
        api.create(&monnet_create("+51 992 212 092")).await.problem(409, "already_active");
    assert_eq!(refused["subscription"]["id"], first["id"]);
    let line = ["subscriptions", "create", "--account", "monnet", "--phone", PHONE];
    let said = gateway.run(&line).await.expect(6).said();
    assert!(said.contains("already_active") && said.contains(text(&first["id"])), "{said}");
    assert_eq!(keyed().await.expect(201)["id"], first["id"]);
    assert_eq!(gateway.sandbox.calls_to(Monnet, Operation::Create).len(), 1);

    api.act(&first, "cancel").await.expect(200);
    gateway.created(&body).await;
}

async fn a_command_for_an_active_number_is_refused(topology: Topology) {
    let gateway = Deployment::on(topology).config(ONLY_ONE).start().await;
    gateway.activated(Monnet).await;
    let amqp = gateway.amqp().await;
    let properties = BasicProperties::default()
        .with_message_id("order-2".into())
        .with_reply_to(amqp.temporary_queue("replies").await);
    amqp.publish("commands", monnet_create(PHONE).to_string().as_bytes(), properties).await;
    let reply = amqp.take("replies", 1).await.remove(0).json;
    assert_eq!(
        (reply["status"].as_u64(), reply["code"].as_str()),
        (Some(409), Some("already_active"))
    );
}
