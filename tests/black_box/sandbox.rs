//! The demo's history, its clock and its sink.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use subgate_testkit::bodies::create;
use subgate_testkit::sandbox::Provider::{OneKey, Yandex};
use subgate_testkit::{Client, Deployment, Receiver, Reply, Topology};

use crate::demo::Demo;
use crate::steps::{NOTHING, each, text};

impl Demo {
    async fn approved(&self, body: &Value) -> Value {
        let made = self.api.create(body).await.expect(201);
        let path = format!("/control/subscriptions/{}", text(&made["provider_id"]));
        self.sandbox.post(&path).json(&json!({"action": "approve"})).await.expect(200);
        self.api.reaches(&made, "active").await
    }

    async fn move_clock(&self, body: Value) -> Reply {
        self.sandbox.post("/control/clock").json(&body).await
    }
}

fn time(value: &Value) -> Timestamp {
    text(value).parse().unwrap()
}

#[tokio::test]
async fn a_move_of_the_clock_answers_when_all_that_fell_due_is_done_and_pushed() {
    let shop = Receiver::start();
    let demo = Demo::start(&["--empty", "--sink", &shop.url]).await;
    assert_eq!(demo.api.list("/v1/events").await, NOTHING);
    let schedule = json!({"amount": "29.90", "interval": {"unit": "week"}});
    let weekly =
        json!({"account": "monnet", "customer": {"phone": "987654321"}, "schedule": schedule});
    let mut monthly = create(Yandex);
    monthly["schedule"] = json!({});
    let mut all = Vec::new();
    for body in [weekly, monthly, create(OneKey)] {
        all.push(demo.approved(&body).await);
    }

    let now = time(&demo.move_clock(json!({"advance": "33d"})).await.expect(200)["now"]);
    let (pushes, events) = (shop.pushes(), demo.api.list("/v1/events").await);
    assert_eq!(now.duration_since(Timestamp::now()).as_secs_f64().div_euclid(86_400.0), 32.0);
    for (subscription, count) in all.iter().zip([5, 2, 2]) {
        let path = format!("/v1/payments?subscription={}", text(&subscription["id"]));
        assert_eq!(each(&demo.api.list(&path).await, "/status"), vec!["succeeded"; count]);
    }
    assert!(events.iter().map(|event| time(&event["time"])).is_sorted());
    assert_eq!(pushes.len(), events.len());
    let signed_at: i64 = pushes.last().unwrap().headers["webhook-timestamp"].parse().unwrap();
    assert!(signed_at <= Timestamp::now().as_second());
    let delivery = demo.api.list("/v1/deliveries").await.remove(0);
    assert!(now.duration_since(time(&delivery["received_at"])).as_hours() < 8 * 24);
    assert_eq!(
        demo.api.get("/v1/accounts/monnet/charging").await.expect(200)["pause"],
        json!(null)
    );

    let later = now + SignedDuration::from_hours(2);
    assert!(time(&demo.move_clock(json!({"to": later})).await.expect(200)["now"]) >= later);
    for (body, cause) in [
        (json!({"to": now}), "only forward"),
        (json!({"advance": "-1d"}), "not a duration"),
        (json!({"advance": "9years"}), "at most five years"),
        (json!({}), "advance or to"),
    ] {
        assert!(text(&demo.move_clock(body).await.expect(400)["error"]).contains(cause));
    }
}

#[tokio::test]
async fn the_demo_starts_at_the_real_time_with_months_of_history() {
    let demo = Demo::start(&[]).await;
    let now = time(&demo.sandbox.get("/control/clock").await.expect(200)["now"]);
    assert!(now <= Timestamp::now());
    let payments = demo.api.list("/v1/payments").await;
    assert!(now.duration_since(time(&payments.last().unwrap()["created_at"])).as_hours() > 80 * 24);
    let subscriptions = demo.api.list("/v1/subscriptions").await;
    for (items, pointer, words) in [
        (&payments, "/status", "succeeded failed refunded"),
        (&subscriptions, "/status", "pending active denied failed expired cancelled"),
        (&subscriptions, "/schedule/status", "active past_due unpaid paused ended"),
    ] {
        let found = each(items, pointer);
        words.split(' ').for_each(|word| assert!(found.contains(&json!(word)), "{word}"));
    }
}

#[tokio::test]
async fn no_other_command_has_a_clock_that_moves() {
    let gateway = Deployment::start(Topology::Sqlite).await;
    let request = Client::new(gateway.sandbox.url()).post("/control/clock");
    let refusal = request.json(&json!({"advance": "1d"})).await.expect(404);
    assert!(text(&refusal["error"]).contains("subgate demo"));
}
