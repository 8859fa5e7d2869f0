//! The filters on time, on a payment's status and on an event's type.

use serde_json::Value;
use subgate_testkit::bodies::PHONE;
use subgate_testkit::sandbox::Action;
use subgate_testkit::sandbox::Provider::OneKey;
use subgate_testkit::{Deployment, Topology, run_on};

use crate::import::import;
use crate::steps::{Steps, each, faulty_fields, text};

run_on!([sqlite, postgres]:
    a_period_takes_times_dates_and_ages,
    payments_are_listed_by_their_present_status,
    the_feed_gives_only_the_types_asked_for,
);
run_on!([sqlite]: an_empty_or_impossible_filter_is_refused);

async fn a_period_takes_times_dates_and_ages(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let file = format!(
        "provider_id,status,phone,created_at\n\
         1,active,{PHONE},2025-11-30T23:59:59Z\n2,active,{PHONE},2025-12-01T00:00:00Z\n\
         3,active,{PHONE},2025-12-01T05:00:00Z\n4,active,{PHONE},\n"
    );
    import(&gateway, file, "--account monnet").await.expect(0);
    for (filter, expected) in [
        ("since=2025-12-01", "432"),
        ("since=2025-12-01&account=monnet", "43"),
        ("until=2025-12-01T00:00:00Z", "1"),
        ("since=2025-12-01&until=1h&status=active", "32"),
        (&format!("since=2025-12-01&until=1h&phone={PHONE}"), "32"),
        ("since=1h", "4"),
    ] {
        let found = gateway.api().list(&format!("/v1/subscriptions?{filter}")).await;
        assert_eq!(
            found.iter().map(|it| text(&it["provider_id"])).collect::<String>(),
            expected,
            "{filter}"
        );
    }
    let line = [
        "subscriptions",
        "list",
        "--since",
        "2025-12-01",
        "--until",
        "1h",
        "--limit",
        "1",
        "--json",
    ];
    let first = gateway.run(&line).await.expect(0).json();
    let second =
        gateway.run(&[&line[..], &["--after", text(&first["next"])]].concat()).await.json();
    assert_eq!((&second["data"][0]["provider_id"], &second["next"]), (&"2".into(), &Value::Null));
    gateway.run(&["deliveries", "list", "--since", "1h"]).await.expect(0);
}

async fn payments_are_listed_by_their_present_status(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(OneKey).await;
    let paid = gateway.api().only("/v1/payments?status=succeeded").await;
    gateway.play(&subscription, Action::Refund).await;
    assert_eq!(gateway.api().only("/v1/payments?status=refunded&since=1h").await["id"], paid["id"]);
    let of_subscription = format!("subscription={}&status=failed", text(&subscription["id"]));
    for filter in ["status=succeeded", "until=1h", &of_subscription] {
        assert!(gateway.api().list(&format!("/v1/payments?{filter}")).await.is_empty(), "{filter}");
    }
}

async fn the_feed_gives_only_the_types_asked_for(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (id, status) in [(1, "PENDING"), (1, "AUTHORIZED"), (1, "CANCELLED"), (2, "AUTHORIZED")] {
        gateway.hear(id, PHONE, status).await;
    }
    let all = gateway.api().list("/v1/events").await;
    let path = "/v1/events?type=subscription.cancelled,subscription.active";
    assert_eq!(gateway.api().list(path).await, all[1..]);
    let first = gateway.api().get(path).query("limit", "2").await.expect(200);
    let rest = gateway.api().get(path).query("after", text(&first["next"])).await.expect(200);
    assert_eq!(rest["data"].as_array().unwrap()[..], all[3..]);
    let of_one =
        gateway.api().list(&format!("{path}&subscription={}", text(&all[0]["subject"]))).await;
    assert_eq!(each(&of_one, "/type"), ["subscription.active", "subscription.cancelled"]);

    let none = gateway.api().get("/v1/events?type=payment.*").await.expect(200);
    assert_eq!((none["data"].as_array().unwrap().len(), &none["next"]), (0, &rest["next"]));
    let tail = [
        "events",
        "tail",
        "--from-start",
        "--no-follow",
        "--type",
        "subscription.pending",
        "--json",
    ];
    assert_eq!(gateway.run(&tail).await.expect(0).json(), all[0]);
}

async fn an_empty_or_impossible_filter_is_refused(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (path, field) in [
        ("subscriptions?since=", "since"),
        ("subscriptions?until=01/12/2026", "until"),
        ("subscriptions?since=2026-12-01&until=2026-12-01", "until"),
        ("payments?status=", "status"),
        ("payments?status=active", "status"),
        ("payments?until=", "until"),
        ("events?type=", "type"),
        ("events?type=subscription.canceled", "type"),
    ] {
        let problem =
            gateway.api().get(&format!("/v1/{path}")).await.problem(422, "invalid_request");
        assert_eq!(faulty_fields(&problem), [field], "{path}");
    }
}
