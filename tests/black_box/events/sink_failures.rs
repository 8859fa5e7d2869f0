//! Sinks that refuse an event, ask for a pause, or do not answer.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, phone};
use subgate_testkit::{Deployment, Receiver, SinkReply, Topology, eventually, run_on, until};

use crate::console::operator::{Operator, assert_says, page_of};
use crate::steps::{Steps, each, text};

run_on!([sqlite, postgres]:
    a_failure_and_its_skip_are_in_the_log_and_the_timeline,
    retries_leave_places_for_first_attempts,
);
run_on!([sqlite, cluster]: a_paused_sink_gets_nothing_until_it_is_retried_and_then_everything);

fn refusal(status: u16, body: &str) -> SinkReply {
    SinkReply { body: body.to_owned(), ..status.into() }
}

async fn actions(gateway: &Deployment, subscription: &Value, count: usize) -> Vec<Value> {
    let path = format!("/v1/subscriptions/{}/actions", text(&subscription["id"]));
    gateway.api().listed(&path, count).await
}

async fn a_failure_and_its_skip_are_in_the_log_and_the_timeline(topology: Topology) {
    const SAID: &str = "it answered 500: ошибка: <b>sin conexión</b>";
    let receiver = Receiver::start();
    receiver.reply(|_| refusal(500, "ошибка:\n  <b>sin conexión</b>\n"));
    let gateway = Deployment::on(topology).config(receiver.sink("shop")).start().await;
    let subscription = gateway.subject_of(&gateway.hear(1, PHONE, "AUTHORIZED").await).await;
    let logged =
        |what: &str| gateway.logs().lines().any(|line| line.contains(what) && line.contains(SAID));
    until(async || logged("a sink did not accept an event")).await;
    let push = gateway.shows("/v1/pushes", "/failures", 2).await;
    assert_eq!(push["last_error"], SAID);

    let mut operator = Operator::at(&gateway);
    operator.perform("/attention", "skip-push").await;
    until(async || logged("an event was skipped")).await;
    let actions = actions(&gateway, &subscription, 2).await;
    assert_eq!(each(&actions, "/kind"), ["skip", "push"]);
    assert_eq!(each(&actions, "/actor"), ["console", "system"]);
    for action in &actions {
        assert_says(text(&action["summary"]), &["shop", text(&push["event_id"]), SAID]);
    }
    let page = operator.page(&page_of(&subscription)).await;
    assert_says(&page, &["did not accept", "500: ошибка", "Event skipped", "500: ошибка"]);
    assert!(!page.contains("<b>sin"), "{page}");
}

#[tokio::test]
async fn any_body_is_shown_as_a_short_line_without_the_customer() {
    let page = format!("<html><style>{}</style><h1>Bad Gateway</h1></html>", "p{} ".repeat(999));
    let cases = [
        (page, "Bad Gateway".to_owned()),
        (r#"{"error":"a\u00f1o"}"#.to_owned(), r#"{"error":"año"}"#.to_owned()),
        (format!("no user {PHONE}"), "no user •••".to_owned()),
        (format!("a{}", "я".repeat(500_000)), format!("a{}…", "я".repeat(199))),
    ];
    let receiver = Receiver::start();
    let gateway = Deployment::on(Topology::Sqlite).config(receiver.sink("shop")).start().await;
    for (id, (body, shown)) in (1..).zip(cases) {
        receiver.reply(move |_| refusal(502, &body));
        let subscription = gateway.subject_of(&gateway.hear(id, PHONE, "DENIED").await).await;
        let failure = actions(&gateway, &subscription, 1).await.remove(0);
        assert!(text(&failure["summary"]).ends_with(&format!("502: {shown}")), "{failure}");
    }
}

async fn a_paused_sink_gets_nothing_until_it_is_retried_and_then_everything(topology: Topology) {
    let (receiver, other) = (Receiver::start(), Receiver::start());
    let sinks = receiver.sink("shop") + &other.sink("crm");
    let mut gateway = Deployment::on(topology).config(sinks).start().await;
    let mut events = 0;
    for (status, retry_after) in [(429, Some("3600")), (503, Some("3600")), (410, None)] {
        let before = receiver.pushes().len();
        receiver.reply(move |_| SinkReply { retry_after, ..refusal(status, "not now") });
        gateway.hear(events as u64 + 1, &phone(events as _), "AUTHORIZED").await;
        let reason = format!("it answered {status}: not now");
        let sink = gateway.shows("/v1/sinks", "/pause/reason", reason).await;
        assert_eq!(sink["pause"]["until"].is_null(), status == 410, "{sink}");
        until(async || gateway.logs().contains("a sink is paused")).await;

        if status == 410 {
            gateway.restart().await;
        }
        for index in events + 1..events + 4 {
            gateway.hear(index as u64 + 1, &phone(index as _), "AUTHORIZED").await;
        }
        events += 4;
        other.answered(200, events).await;
        gateway.shows("/v1/sinks", "/backlog", 4).await;
        let paused = async |sink| gateway.api().metric("subgate_sink_paused", &[sink]).await;
        assert_eq!(paused(r#"sink="shop""#).await, Some(1.0));
        assert_eq!(paused(r#"sink="crm""#).await, Some(0.0));
        let mut operator = Operator::at(&gateway);
        assert_says(&operator.page("/").await, &["ink shop is paused"]);
        let shown = ["Paused sinks", "Sink shop", "4 events wait", "not now"];
        assert_says(&operator.page("/attention").await, &shown);
        assert_eq!(receiver.pushes().len(), before + 1, "after {status}");

        receiver.answer(|_| 200);
        operator.perform("/attention", "retry-sink").await;
        receiver.answered(200, events).await;
        let is_idle = |sink: &Value| sink["backlog"] == 0 && sink["pause"].is_null();
        let idle =
            async || gateway.api().list("/v1/sinks").await.into_iter().filter(is_idle).count();
        until(async || idle().await == 2).await;
    }
}

#[tokio::test]
async fn a_pause_ends_by_itself_and_the_timeline_has_the_acceptance() {
    let receiver = Receiver::start();
    let mut refusals = [Some("1"), None].into_iter();
    receiver.reply(move |_| {
        refusals.next().map_or(200.into(), |retry_after| SinkReply { retry_after, ..429.into() })
    });
    let gateway = Deployment::on(Topology::Sqlite).config(receiver.sink("shop")).start().await;
    let subscription = gateway.subject_of(&gateway.hear(1, PHONE, "AUTHORIZED").await).await;

    let id = receiver.answered(200, 1).await.remove(0).event["id"].take();
    let event = format!("subscription.active ({})", text(&id));
    let expected = [
        json!(format!("Sink shop accepted {event} at attempt 3.")),
        json!(format!("Sink shop did not accept {event}: it answered 429")),
    ];
    assert_eq!(each(&actions(&gateway, &subscription, 2).await, "/summary"), expected);
}

async fn retries_leave_places_for_first_attempts(topology: Topology) {
    const STALLED: u16 = 504;
    let receiver = Receiver::start();
    // Each denial fails once. Its retry then holds its place for longer than the test.
    let mut seen = Vec::new();
    receiver.reply(move |event| match event["id"].clone() {
        _ if event["type"] == "subscription.active" => 200.into(),
        id if seen.contains(&id) => SinkReply { stalls: true, ..STALLED.into() },
        id => {
            seen.push(id);
            SinkReply { retry_after: Some("3600"), ..500.into() }
        }
    });
    let sink = receiver.sink("shop") + "max_calls = 4\ntimeout = '1m'";
    let gateway = Deployment::on(topology).config(sink).start().await;
    for id in 1..=12 {
        gateway.hear(id, PHONE, "DENIED").await;
    }
    gateway.api().listed("/v1/pushes", 12).await;
    gateway.api().post("/v1/sinks/shop/retry").await.expect(200);
    receiver.answered(STALLED, 2).await;

    gateway.hear(13, PHONE, "AUTHORIZED").await;
    eventually(async || receiver.pushes().into_iter().find(|push| push.status == 200)).await;
    assert_eq!(receiver.answered(STALLED, 2).await.len(), 2);
}
