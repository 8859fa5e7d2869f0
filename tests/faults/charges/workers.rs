//! Three workers are each sent every charge. Replies are lost, webhooks are repeated and reordered,
//! workers are killed, and half of the subscriptions are stopped on the way.

use std::collections::HashSet;

use subgate_testkit::sandbox::{Operation, Provider, Script, WebhookMode};
use subgate_testkit::{Api, Deployment, Topology, run_on};
use tokio::task::JoinSet;

use super::steps::kill_any_worker;
use super::{Charge, PROVIDERS, activate, start};

run_on!([cluster]: three_workers_debit_each_accepted_key_once_and_none_after_a_stop);

const SUBSCRIPTIONS_EACH: usize = 4;
const ROUNDS: u32 = 12;
const STOP_IN_ROUND: u32 = 7;

async fn three_workers_debit_each_accepted_key_once_and_none_after_a_stop(topology: Topology) {
    let (mut gateway, _link) = start(topology, 3).await;
    let mut subscriptions = Vec::new();
    for provider in PROVIDERS {
        for index in 0..SUBSCRIPTIONS_EACH {
            subscriptions.push(activate(&gateway, provider, index).await);
        }
    }
    let apis: Vec<Api> = gateway.apis().into_iter().cloned().collect();
    let mut random = fastrand::Rng::with_seed(14);
    let (mut answered, mut stopped) = (Vec::new(), HashSet::new());
    let mut requests = JoinSet::new();
    for round in 0..ROUNDS {
        misbehave(&gateway, round);
        for subscription in &subscriptions {
            let charge = Charge { subscription: subscription.clone(), amount: 20 + round };
            let is_after_stop = stopped.contains(charge.id());
            let apis = apis.clone();
            requests.spawn(async move {
                let send = |index: usize| charge.send(&apis[index]);
                let statuses: [_; 3] = tokio::join!(send(0), send(1), send(2)).into();
                (charge, is_after_stop, statuses)
            });
        }
        if round == STOP_IN_ROUND {
            for subscription in subscriptions.iter().step_by(2) {
                apis[0].act(subscription, "stop").await.expect(200);
                stopped.insert(subscription["id"].as_str().unwrap());
            }
        }
        kill_any_worker(&mut gateway, &mut random, 5..120).await;
        answered.extend(std::iter::from_fn(|| requests.try_join_next()).map(Result::unwrap));
    }
    answered.extend(requests.join_all().await);
    gateway.sandbox.clear_scripts();
    for provider in PROVIDERS {
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Normal).unwrap();
    }

    let (mut paid, mut unknown, mut all_debits) = (0, 0, 0);
    for (charge, is_after_stop, statuses) in &answered {
        let name = format!("{} of {}, answered {statuses:?}", charge.amount, charge.id());
        assert!(charge.debits(&gateway) <= 1, "charged twice: {name}");
        if charge.payment(&gateway).await.is_none() {
            assert!(!statuses.iter().flatten().any(|status| *status < 300), "lost: {name}");
            assert_eq!(charge.debits(&gateway), 0, "debited with no payment: {name}");
            continue;
        }
        assert!(!is_after_stop, "begun after its stop: {name}");
        let is_yandex = charge.subscription["account"] == "yandex";
        if is_yandex && stopped.contains(charge.id()) && charge.debits(&gateway) == 0 {
            // Its call was lost, and the stop forbids the resend.
            assert!(!statuses.contains(&Some(201)), "accepted and not debited: {name}");
            continue;
        }
        let (outcome, debits) = (charge.outcome(&gateway).await, charge.debits(&gateway));
        match outcome.as_str() {
            "succeeded" => assert_eq!(debits, 1, "{name}"),
            "failed" => assert_eq!(debits, 0, "{name}"),
            _ => assert!(debits <= 1, "charged twice: {name}"),
        }
        // A capture that could not be sent leaves an accepted charge that a stop can still fail.
        assert!(debits == 1 || outcome == "failed" || !statuses.contains(&Some(201)), "{name}");
        paid += usize::from(outcome == "succeeded");
        unknown += usize::from(outcome == "unknown");
        all_debits += debits;
    }
    println!("{} keys: {paid} paid, {unknown} left for a person", answered.len());
    assert_eq!(all_debits, gateway.sandbox.debits().len(), "a debit belongs to no key");
    assert!(paid > answered.len() / 3 && unknown > 0, "the faults left too little to judge");
}

fn misbehave(gateway: &Deployment, round: u32) {
    let sandbox = &gateway.sandbox;
    let modes = [WebhookMode::Repeat { times: 3 }, WebhookMode::Reorder { count: 3 }];
    let scripts = [Script::HangUp, Script::Stall { ms: 300 }, Script::ProxyPage { status: 504 }];
    for provider in PROVIDERS {
        sandbox.set_webhook_mode(provider, modes[round as usize % 2]).unwrap();
        let at_capture = provider == Provider::TumiPay && round.is_multiple_of(2);
        let operation = if at_capture { Operation::Capture } else { Operation::Charge };
        sandbox.script(provider, operation, scripts[round as usize % 3].clone(), 1).unwrap();
    }
}
