//! A trigger says only what it was told, and never speaks for the provider.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create};
use subgate_testkit::sandbox::Operation::Cancel;
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay};
use subgate_testkit::sandbox::{Action, Status};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{Steps, attention_codes, each, text, with};

run_on!([sqlite, postgres]:
    a_cancel_after_a_triggered_one_still_calls_the_provider,
    a_triggered_end_does_not_hide_an_active_subscription,
);
run_on!([sqlite]:
    a_real_lower_status_disputes_a_trigger,
    a_trigger_invents_nothing,
    a_field_that_has_no_effect_gets_a_warning,
    an_account_can_refuse_triggers,
);

async fn trigger(gateway: &Deployment, subscription: &Value, status: &str) -> Value {
    let body = json!({
        "account": subscription["account"], "provider_id": subscription["provider_id"], "status": status,
    });
    gateway.api().post("/v1/triggers").json(&body).await.expect(200)["subscription"].take()
}

async fn a_cancel_after_a_triggered_one_still_calls_the_provider(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in [Monnet, OneKey, TumiPay] {
        let subscription = gateway.activated(provider).await;
        let id = text(&subscription["id"]);
        let made_up = trigger(&gateway, &subscription, "cancelled").await;
        let page = gateway.api().get(&format!("/subscriptions/{id}")).await.text;
        for _ in 0..2 {
            gateway.run(&["subscriptions", "cancel", id]).await.expect(0);
        }
        assert_eq!(gateway.sandbox.calls_to(provider, Cancel).len(), 1, "{provider}");
        let theirs = gateway.sandbox.subscription(text(&subscription["provider_id"])).unwrap();
        assert_eq!(theirs.status, Status::Cancelled);
        assert_eq!(made_up["triggered"], true);
        assert!(page.contains("/actions/cancel?") && page.contains("A trigger gave it"), "{page}");

        let mut events = gateway.api().list(&format!("/v1/events?subscription={id}")).await;
        events.retain(|event| event["type"] == "subscription.cancelled");
        assert_eq!(each(&events, "/triggered"), [json!(true), Value::Null]);
    }
}

async fn a_triggered_end_does_not_hide_an_active_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let older = gateway.activated(Monnet).await;
    let newer = gateway.activated(Monnet).await;
    trigger(&gateway, &newer, "expired").await;
    gateway.api().act(&older, "cancel").await.problem(409, "wrong_state");
    let erasure = gateway.api().post("/v1/erasures").json(&json!({"subscription": newer["id"]}));
    erasure.await.problem(409, "subscription_live");
    assert!(gateway.sandbox.calls_to(Monnet, Cancel).is_empty());
}

async fn a_real_lower_status_disputes_a_trigger(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.created(&monnet_create(PHONE)).await;
    trigger(&gateway, &subscription, "active").await;
    gateway.play(&subscription, Action::Deny).await;
    let disputed = gateway.api().reread(&subscription).await;
    assert_eq!(disputed["status"], "active");
    assert_eq!(attention_codes(&disputed), ["provider_disagrees"]);
}

async fn a_trigger_invents_nothing(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let plan = json!({"amount": "9.90", "interval": {"unit": "month"}});
    let recurrent = gateway.created(&with(monnet_create(PHONE), "/plan", plan)).await;
    let denied = trigger(&gateway, &recurrent, "denied").await;
    assert_eq!((&denied["details"], &denied["error"]), (&recurrent["details"], &Value::Null));

    for provider in Provider::ALL {
        let new = json!({"account": provider.name(), "provider_id": "42"});
        let made_up = trigger(&gateway, &new, "active").await;
        for part in ["customer", "plan", "details"] {
            assert_eq!(made_up[part], json!({}), "{provider}");
        }
    }
    let real = gateway.subject_of(&gateway.hear(42, PHONE, "AUTHORIZED").await).await;
    assert_eq!(real["customer"], json!({"id": PHONE, "phone": "+51992212092"}));
}

async fn a_field_that_has_no_effect_gets_a_warning(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let warned = async |account, phone| {
        let line = ["trigger", account, "active", "--provider-id", "1", "--phone", phone];
        let finished = gateway.run(&[&line[..], &["--metadata", "k=v"]].concat()).await.expect(0);
        ["warning: --phone was ignored", "warning: --metadata was ignored"]
            .map(|warning| finished.said().contains(warning))
    };
    for account in ["onekey", "tumipay", "yandex"] {
        assert_eq!(warned(account, "+51992212092").await, [true, true], "{account}");
    }
    assert_eq!(warned("monnet", PHONE).await, [false, false]);
    assert_eq!(warned("monnet", "987654321").await, [true, false]);
}

async fn an_account_can_refuse_triggers(topology: Topology) {
    let gateway =
        Deployment::on(topology).config("accounts.monnet.allow_triggers = false").start().await;
    let refused = gateway.run(&["trigger", "monnet", "active"]).await.expect(7);
    assert!(refused.said().contains("allow_triggers = false (forbidden)"), "{refused:?}");
    gateway.run(&["trigger", "onekey", "active"]).await.expect(0);
    assert_eq!(gateway.api().only("/v1/deliveries").await["account"], "onekey");
}
