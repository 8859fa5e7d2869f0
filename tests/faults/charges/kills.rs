//! The worker is killed at each step of a charge, at every provider.

use serde_json::Value;
use subgate_testkit::sandbox::{Operation, Provider, Script, WebhookMode};
use subgate_testkit::{Deployment, Line, Topology, run_on, until};

use super::steps::{
    Requests, hold_before_the_record, kill, kill_and_unlock, kill_before_the_commit, kill_during,
};
use super::{Charge, PROVIDERS, activate, start};
use crate::harness::FOR_GOOD;

run_on!([sqlite, cluster]: a_kill_at_any_step_debits_at_most_once);

const CALLS_TO_TUMIPAY: &str =
    r#"SELECT id FROM payments WHERE body LIKE '%"call_ends_at":"%' AND account = 'tumipay'"#;

async fn a_kill_at_any_step_debits_at_most_once(topology: Topology) {
    let (mut gateway, link) = start(topology, 1).await;
    let mut subscriptions = Vec::new();
    for provider in PROVIDERS {
        subscriptions.push(activate(&gateway, provider, 0).await);
        // Only the gateway's own look-ups can then settle a charge.
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
    }
    let at_each = |amount| -> Vec<Charge> {
        let charge = |it: &Value| Charge { subscription: it.clone(), amount };
        subscriptions.iter().map(charge).collect()
    };

    let unrecorded = at_each(11);
    let (requests, lock) =
        hold_before_the_record(&gateway, || send_all(&gateway, &unrecorded)).await;
    kill_and_unlock(&mut gateway, requests, lock).await;
    for charge in &unrecorded {
        assert_eq!((charge.payment(&gateway).await, charge.debits(&gateway)), (None, 0));
    }

    let unsent = at_each(12);
    link.set(Line::Dead);
    let requests = send_all(&gateway, &unsent);
    for charge in &unsent {
        until(async || charge.payment(&gateway).await.is_some()).await;
    }
    kill_during(&mut gateway, requests).await;
    link.set(Line::Open);
    // Yandex's resend must not take a script that is meant for a later charge.
    assert_eq!(unsent[2].outcome(&gateway).await, "succeeded");

    let in_call = at_each(13);
    let requests = stall(&gateway, &in_call, Operation::Charge).await;
    kill_during(&mut gateway, requests).await;

    let in_capture = at_each(14).drain(1..2).collect::<Vec<_>>();
    let requests = stall(&gateway, &in_capture, Operation::Capture).await;
    assert!(!gateway.database.texts(CALLS_TO_TUMIPAY).await.is_empty());
    kill_during(&mut gateway, requests).await;

    let replied = at_each(15);
    let requests = stall(&gateway, &replied, Operation::Capture).await;
    kill_before_the_commit(&mut gateway, requests, &["charge", "capture"]).await;

    let between_steps = at_each(16).drain(1..2).collect::<Vec<_>>();
    gateway.sandbox.script(Provider::TumiPay, Operation::Capture, Script::Firewall, 1000).unwrap();
    assert_eq!(between_steps[0].send(gateway.api()).await, Some(201));
    // Under a pause, no capture is in flight when the kill comes.
    gateway.api().post("/v1/accounts/tumipay/charging/pause").await.expect(200);
    until(async || gateway.database.texts(CALLS_TO_TUMIPAY).await.is_empty()).await;
    kill(&mut gateway).await;
    gateway.sandbox.clear_scripts();
    gateway.api().post("/v1/accounts/tumipay/charging/resume").await.expect(200);
    // The next kill must not interrupt this capture, which would then wait for a person.
    assert_eq!(between_steps[0].outcome(&gateway).await, "succeeded");

    let committed = at_each(17);
    for charge in &committed {
        assert_eq!(charge.send(gateway.api()).await, Some(201));
    }
    kill(&mut gateway).await;

    // In the order of `PROVIDERS`: the status in the end, and the number of debits.
    let (paid, unpaid, unproven) = (("succeeded", 1), ("unknown", 0), ("unknown", 1));
    for (step, charges, expected) in [
        ("before the record", unrecorded, &[paid, paid, paid][..]),
        ("before the call", unsent, &[unpaid, unpaid, paid]),
        ("during the call", in_call, &[paid, unpaid, paid]),
        ("during the capture", in_capture, &[unproven]),
        ("before the reply's commit", replied, &[paid, unproven, paid]),
        ("between the steps", between_steps, &[paid]),
        ("after the commit", committed, &[paid, paid, paid]),
    ] {
        assert_eq!(charges.len(), expected.len());
        for (charge, &expected) in charges.iter().zip(expected) {
            assert!(matches!(charge.send(gateway.api()).await, Some(201 | 202)), "{step}");
            let found = (charge.outcome(&gateway).await, charge.debits(&gateway));
            assert_eq!(
                (&*found.0, found.1),
                expected,
                "{step}: {}",
                charge.subscription["account"]
            );
        }
    }
}

fn send_all(gateway: &Deployment, charges: &[Charge]) -> Requests {
    let send = |charge: &Charge| {
        let (charge, api) = (charge.clone(), gateway.api().clone());
        async move { charge.send(&api).await }
    };
    charges.iter().map(send).collect()
}

/// Returns once each provider has done the work of a call, and is holding back its reply. At
/// TumiPay that call is `step`.
async fn stall(gateway: &Deployment, charges: &[Charge], step: Operation) -> Requests {
    let mut awaited = Vec::new();
    for charge in charges {
        let is_its = |provider: &Provider| charge.subscription["account"] == provider.to_string();
        let provider = PROVIDERS.into_iter().find(is_its).unwrap();
        let operation = if provider == Provider::TumiPay { step } else { Operation::Charge };
        gateway.sandbox.script(provider, operation, FOR_GOOD, 1).unwrap();
        awaited.push((provider, operation, gateway.sandbox.calls_to(provider, operation).len()));
    }
    let requests = send_all(gateway, charges);
    for (provider, operation, before) in awaited {
        until(async || gateway.sandbox.calls_to(provider, operation).len() > before).await;
    }
    requests
}
