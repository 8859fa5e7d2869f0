//! Lists, their filters and the event feed.

use futures_util::future::{join, join_all};
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, monnet_webhook, phone};
use subgate_testkit::sandbox::Provider;
use subgate_testkit::{Api, Deployment, Topology, run_on};

use crate::steps::{NOTHING, Steps, each, faulty_fields, text, with};

run_on!([sqlite, postgres]: lists_are_filtered_and_paged_newest_first);
run_on!([sqlite, cluster]:
    a_long_poll_ends_with_the_next_event,
    a_reader_that_follows_the_cursor_misses_nothing,
);
run_on!([sqlite]: a_bad_query_is_refused_by_name);

async fn lists_are_filtered_and_paged_newest_first(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let api = gateway.api();
    let card = gateway.activated(Provider::TumiPay).await;
    let ordered = gateway.created(&with(monnet_create(PHONE), "/reference", "order-1")).await;
    let denied = gateway.subject_of(&gateway.hear(5, &phone(5), "DENIED").await).await;
    for (filter, expected) in [
        ("account=tumipay", vec![&card]),
        ("account=monnet", vec![&denied, &ordered]),
        ("account=monnet&status=denied", vec![&denied]),
        ("account=tumipay&status=denied", vec![]),
        ("provider_id=5", vec![&denied]),
        ("reference=order-1", vec![&ordered]),
        ("phone=312-123-4567", vec![&card]),
    ] {
        let found = api.list(&format!("/v1/subscriptions?{filter}")).await;
        assert_eq!(each(&found, "/id"), each(expected, "/id"), "{filter}");
    }

    let first = api.get("/v1/subscriptions?limit=2").await.expect(200);
    assert_eq!(first["data"], json!([denied, ordered]));
    let last = api.get("/v1/subscriptions?limit=2").query("after", text(&first["next"])).await;
    assert_eq!(last.expect(200), json!({"data": [card], "next": null}));
}

async fn a_long_poll_ends_with_the_next_event(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.hear(1, PHONE, "PENDING").await;
    let quiet = gateway.api().get("/v1/events?after=latest&wait=1").await.expect(200);
    assert_eq!(quiet["data"], json!([]));

    let polls = gateway.apis().into_iter().map(async |api| {
        api.get("/v1/events?wait=50").query("after", text(&quiet["next"])).await.expect(200)
    });
    let (pages, _) = join(join_all(polls), gateway.hear(1, PHONE, "AUTHORIZED")).await;
    for page in pages {
        assert_eq!(each(page["data"].as_array().unwrap(), "/type"), ["subscription.active"]);
    }
}

async fn follow(api: &Api, count: usize) -> Vec<Value> {
    let poll = || api.get("/v1/events?limit=7&wait=50");
    let (mut events, mut request) = (Vec::new(), poll());
    while events.len() < count {
        let page = request.await.expect(200);
        let data = page["data"].as_array().unwrap();
        assert!((1..=7).contains(&data.len()), "after {} events: {page}", events.len());
        events.extend_from_slice(data);
        request = poll().query("after", text(&page["next"]));
    }
    events
}

async fn a_reader_that_follows_the_cursor_misses_nothing(topology: Topology) {
    let gateway = &Deployment::start(topology).await;
    let senders = (0..10).map(async |sender| {
        for id in (1..=20).map(|nth| sender * 20 + nth) {
            gateway.webhook("monnet", &monnet_webhook(id, &phone(id), "AUTHORIZED")).await;
        }
    });
    let (followed, _) = join(follow(gateway.api(), 200), join_all(senders)).await;

    assert_eq!(followed, gateway.api().list("/v1/events").await);
    if topology.has_broker() {
        let messages = gateway.amqp().await.events("events.all", 200).await;
        assert!(messages.iter().map(|message| &message.json).eq(&followed));
    }
}

async fn a_bad_query_is_refused_by_name(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (path, field) in [
        ("/v1/subscriptions?limit=1001", "limit"),
        ("/v1/subscriptions?status=asleep", "status"),
        ("/v1/subscriptions?stauts=active", "stauts"),
        ("/v1/deliveries?after=%00", "after"),
        ("/v1/events?wait=soon", "wait"),
    ] {
        let problem = gateway.api().get(path).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), [field]);
    }
    for path in ["/v1/subscriptions/6", "/v1/deliveries/6", "/v1/customers"] {
        gateway.api().get(path).await.problem(404, "not_found");
    }
    assert_eq!(gateway.api().list("/v1/subscriptions?reference=';%20--").await, NOTHING);
}
