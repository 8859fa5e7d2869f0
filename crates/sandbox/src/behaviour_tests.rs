//! Behaviours and outages, on a clock that the test moves.

use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use crate::{
    Provider::Monnet,
    monnet::tests::{active, charged, query},
    test_bench::answer,
    *,
};

const MINUTE: Duration = Duration::from_mins(1);

#[tokio::test]
async fn a_lagging_look_up_shows_each_state_late() {
    let (bench, id) = active().await;
    bench.behave(Monnet, json!({"look_up_lag": "1m"})).await;
    let state = async || query(&bench, "a").await.1["operations"][0]["payinStateID"].clone();
    bench.act(&id, Action::DeclineCharges).await;
    charged(&bench, "a").await;
    assert_eq!(state().await, json!(null));
    bench.pass(MINUTE);
    bench.awaited(1).await;
    assert!(bench.act(&id, Action::PayFailedSilently).await.is_empty());
    assert_eq!(state().await, "6");
    bench.pass(MINUTE);
    assert_eq!(state().await, "5");

    let (declines, debits) = (bench.sandbox.declines(), bench.sandbox.debits());
    assert_eq!((declines.len(), debits.len()), (1, 1));
    assert_eq!(declines[0].asked.at + MINUTE, debits[0].at);
}

#[tokio::test]
async fn an_unknown_number_gets_the_chosen_answer() {
    let (bench, _) = active().await;
    for (choice, status, body) in [
        ("usual", 200, json!({"operations": []})),
        ("not_found", 404, json!({"message": "Not Found"})),
        ("bad_request", 400, json!({"message": "Bad Request"})),
        ("empty_object", 200, json!({})),
        ("null_operations", 200, json!({"operations": null})),
    ] {
        bench.behave(Monnet, json!({"unknown_number": choice})).await;
        assert_eq!(query(&bench, "a").await, (status, body));
    }
}

#[tokio::test]
async fn a_repeated_number_is_refused_ignored_or_debited() {
    let (bench, _) = active().await;
    charged(&bench, "a").await;
    for (choice, code, debits) in
        [("refused", "9094", 1), ("ignored", "0000", 1), ("debited", "0000", 2)]
    {
        bench.behave(Monnet, json!({"repeats": choice})).await;
        assert_eq!(charged(&bench, "a").await, code);
        assert_eq!(bench.sandbox.debits().len(), debits);
    }
}

#[tokio::test]
async fn an_outage_holds_for_its_operations_until_its_time_is_over() {
    let (bench, _) = active().await;
    let script = json!({"do": "error", "code": "0050"});
    let outage = json!({"lasts": "2m", "operations": ["charge"], "script": script});
    let start = bench.request(Method::POST, "/control/outages/monnet").json(&outage);
    assert_eq!(answer(start).await.0, 204);
    for code in ["0050", "0050", "0000"] {
        assert_eq!(charged(&bench, "a").await, code);
        assert_eq!(query(&bench, "a").await.0, 200);
        bench.pass(MINUTE);
    }
}

#[tokio::test]
async fn a_late_webhook_is_posted_or_handed_over_when_the_clock_says() {
    let (bench, _) = active().await;
    bench.behave(Monnet, json!({"webhook_delay": "1m"})).await;
    charged(&bench, "a").await;
    assert_eq!(bench.sandbox.post_due_webhooks().await, 0);
    bench.pass(MINUTE);
    bench.awaited(1).await;

    bench.sandbox.keep_webhooks(true);
    charged(&bench, "b").await;
    assert_eq!(bench.sandbox.next_webhook_at(), Some(bench.sandbox.debits()[1].at + MINUTE));
    assert!(bench.sandbox.take_due_webhooks().is_empty());
    bench.pass(MINUTE);
    assert!(bench.sandbox.take_due_webhooks()[0].body.contains(r#""b""#));

    bench.behave(Monnet, json!({"webhooks_lost": true})).await;
    charged(&bench, "c").await;
    assert_eq!((bench.sandbox.next_webhook_at(), bench.received().len()), (None, 0));
}

#[tokio::test]
async fn a_bad_behaviour_is_refused_by_name_and_changes_nothing() {
    let (bench, _) = active().await;
    for (body, cause) in [
        (json!({"look_up_lag": "soon"}), "not a duration"),
        (json!({"webhook_delay": "2years"}), "webhook_delay must be at most"),
        (json!({"hold_lifetime": "1d"}), "hold_lifetime does not apply to monnet"),
        (json!({"repeats": "twice"}), "refused"),
        (json!({"lag": "1s"}), "look_up_lag"),
    ] {
        let request = bench.request(Method::PUT, "/control/behaviour/monnet").json(&body);
        let (status, reply) = answer(request).await;
        assert!(status == 400 && reply["error"].to_string().contains(cause), "{reply}");
    }
    assert_eq!(bench.sandbox.behaviour(Monnet), Behaviour::default());
}
