//! Refunds through a kill at each step, and with three workers.
//!
//! Both providers forget idempotency keys here, so a refund that is sent twice is made twice.

use serde_json::{Value, json};
use subgate_testkit::sandbox::{Behaviour, Operation, Provider, Repeats, Script, WebhookMode};
use subgate_testkit::{Api, Deployment, Line, Proxy, Topology, eventually, run_on, until};
use tokio::task::JoinSet;

use super::steps::{
    Requests, hold_before_the_record, kill, kill_and_unlock, kill_any_worker,
    kill_before_the_commit, kill_during,
};
use super::{activate, start_with};
use crate::harness::FOR_GOOD;

run_on!([sqlite, cluster]: a_kill_at_any_step_refunds_at_most_once);
run_on!([cluster]: three_workers_refund_each_key_at_most_once);

const PROVIDERS: [Provider; 2] = [Provider::OneKey, Provider::Yandex];
const PAYMENTS_EACH: usize = 6;
const ROUNDS: u32 = 8;

async fn start(topology: Topology, workers: usize) -> (Deployment, Proxy) {
    let (gateway, link) = start_with(topology, workers, &PROVIDERS, "allow_refunds = true").await;
    for provider in PROVIDERS {
        let forgetful = Behaviour { repeats: Repeats::Debited, ..Behaviour::default() };
        gateway.sandbox.set_behaviour(provider, forgetful).unwrap();
    }
    (gateway, link)
}

/// A paid checkout at each provider.
async fn payments(gateway: &Deployment) -> Vec<Value> {
    let mut payments = Vec::new();
    for provider in PROVIDERS {
        let subscription = activate(gateway, provider, 0).await;
        let own = format!("/v1/payments?subscription={}", subscription["id"].as_str().unwrap());
        let listed = async || gateway.api().list(&own).await.pop();
        payments
            .push(eventually(async || listed().await.filter(|it| it["amount"].is_string())).await);
    }
    payments
}

/// One idempotency key on one payment. Its amount tells it from the payment's other refunds.
#[derive(Clone)]
struct Refund {
    payment: Value,
    amount: u32,
}

impl Refund {
    fn path(&self) -> String {
        format!("/v1/payments/{}", self.payment["id"].as_str().unwrap())
    }

    /// The HTTP status, if there was an answer.
    async fn send(&self, api: &Api) -> Option<u16> {
        let request = api.post(&format!("{}/refunds", self.path()));
        let request = request.header("Idempotency-Key", &format!("key-{}", self.amount));
        Some(request.json(&json!({"amount": self.amount})).try_send().await.ok()?.status)
    }

    fn credits(&self, gateway: &Deployment) -> usize {
        let credits = gateway.sandbox.credits().into_iter();
        let ours = credits.filter(|credit| self.payment["provider_id"] == credit.payment_id);
        ours.filter(|credit| credit.amount == self.amount.into()).count()
    }

    async fn entry(&self, gateway: &Deployment) -> Option<Value> {
        let payment = gateway.api().get(&self.path()).await.expect(200);
        let amount = format!("{}.00", self.amount);
        let mut entries =
            payment["refunds"].as_array().unwrap().iter().filter(|it| it["amount"] == amount);
        let entry = entries.next().cloned();
        assert!(entries.next().is_none(), "one key is listed twice: {payment:#}");
        entry
    }

    /// Waits until it is settled, or is at OneKey with an error that says why it is not.
    async fn outcome(&self, gateway: &Deployment, has_webhooks: bool) -> String {
        let is_final = |entry: &Value| match entry["status"].as_str().unwrap() {
            "unknown" if self.payment["account"] == "onekey" => {
                entry["error"].is_object() && !(has_webhooks && self.credits(gateway) > 0)
            }
            status => !matches!(status, "unknown" | "pending"),
        };
        let entry = eventually(async || self.entry(gateway).await.filter(is_final)).await;
        entry["status"].as_str().unwrap().to_owned()
    }
}

async fn a_kill_at_any_step_refunds_at_most_once(topology: Topology) {
    let (mut gateway, link) = start(topology, 1).await;
    let mut steps: Vec<Vec<_>> = Vec::new();
    for _ in 0..6 {
        let refund = |payment| Refund { payment, amount: 11 };
        steps.push(payments(&gateway).await.into_iter().map(refund).collect());
    }
    let [in_look_up, unrecorded, unsent, in_call, replied, committed] = &steps[..] else {
        unreachable!()
    };
    for provider in PROVIDERS {
        // Only the gateway's own look-ups can then settle a refund.
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Drop).unwrap();
    }

    let requests = stall(&gateway, in_look_up, [Operation::GetDeposit, Operation::GetOrder]).await;
    kill_during(&mut gateway, requests).await;

    let (requests, lock) =
        hold_before_the_record(&gateway, || send_all(&gateway, unrecorded)).await;
    kill_and_unlock(&mut gateway, requests, lock).await;
    for refund in in_look_up.iter().chain(unrecorded) {
        assert_eq!((refund.entry(&gateway).await, refund.credits(&gateway)), (None, 0));
    }

    // The link is cut between each refund's look-up and its record.
    let (requests, lock) = hold_before_the_record(&gateway, || send_all(&gateway, unsent)).await;
    link.set(Line::Dead);
    drop(lock);
    for refund in unsent {
        until(async || refund.entry(&gateway).await.is_some()).await;
    }
    kill_during(&mut gateway, requests).await;

    // Yandex is sent that one again, and the next kill comes during the resend.
    assert_eq!(unsent[1].credits(&gateway), 0);
    gateway.sandbox.script(Provider::Yandex, Operation::Refund, FOR_GOOD, 1).unwrap();
    link.set(Line::Open);
    until(async || unsent[1].credits(&gateway) > 0).await;
    kill(&mut gateway).await;

    let requests = stall(&gateway, in_call, [Operation::Refund; 2]).await;
    kill_during(&mut gateway, requests).await;

    let requests = stall(&gateway, replied, [Operation::Refund; 2]).await;
    kill_before_the_commit(&mut gateway, requests, &["refund"]).await;

    for refund in committed {
        assert_eq!(refund.send(gateway.api()).await, Some(201));
    }
    kill(&mut gateway).await;

    // In the order of `PROVIDERS`: the status in the end, and the number of refunds in the ledger.
    let (made, not_made, unproven) = (("succeeded", 1), ("unknown", 0), ("unknown", 1));
    for (step, refunds, expected) in [
        ("during the look-up", in_look_up, [made, made]),
        ("before the record", unrecorded, [made, made]),
        ("during the call", in_call, [unproven, made]),
        ("before the reply's commit", replied, [unproven, made]),
        ("after the commit", committed, [made, made]),
        ("before the call, and during the resend", unsent, [not_made, made]),
    ] {
        for (refund, expected) in refunds.iter().zip(expected) {
            assert!(matches!(refund.send(gateway.api()).await, Some(201 | 202)), "{step}");
            let found = (refund.outcome(&gateway, false).await, refund.credits(&gateway));
            assert_eq!((&*found.0, found.1), expected, "{step}: {}", refund.payment["account"]);
        }
    }
}

fn send_all(gateway: &Deployment, refunds: &[Refund]) -> Requests {
    let send = |refund: &Refund| {
        let (refund, api) = (refund.clone(), gateway.api().clone());
        async move { refund.send(&api).await }
    };
    refunds.iter().map(send).collect()
}

/// Returns once each provider has had that operation's call about its refund, and is holding back
/// its reply.
async fn stall(gateway: &Deployment, refunds: &[Refund], operations: [Operation; 2]) -> Requests {
    let calls = |index: usize| {
        let payment = refunds[index].payment["provider_id"].as_str().unwrap();
        let all = gateway.sandbox.calls_to(PROVIDERS[index], operations[index]);
        all.iter().filter(|call| call.path.contains(payment) || call.body.contains(payment)).count()
    };
    let before = [0, 1].map(calls);
    for (provider, operation) in PROVIDERS.into_iter().zip(operations) {
        // More than once, since a call about another payment may come first.
        gateway.sandbox.script(provider, operation, FOR_GOOD, 100).unwrap();
    }
    let requests = send_all(gateway, refunds);
    until(async || calls(0) > before[0] && calls(1) > before[1]).await;
    gateway.sandbox.clear_scripts();
    requests
}

async fn three_workers_refund_each_key_at_most_once(topology: Topology) {
    let (mut gateway, _link) = start(topology, 3).await;
    let mut all = Vec::new();
    for _ in 0..PAYMENTS_EACH {
        all.extend(payments(&gateway).await);
    }
    let apis: Vec<Api> = gateway.apis().into_iter().cloned().collect();
    let (mut random, mut requests) = (fastrand::Rng::with_seed(24), JoinSet::new());
    let modes = [WebhookMode::Repeat { times: 3 }, WebhookMode::Reorder { count: 3 }];
    let scripts = [Script::HangUp, Script::Stall { ms: 300 }, Script::ProxyPage { status: 504 }];
    for round in 0..ROUNDS {
        for provider in PROVIDERS {
            gateway.sandbox.set_webhook_mode(provider, modes[round as usize % 2]).unwrap();
            let script = scripts[round as usize % 3].clone();
            gateway.sandbox.script(provider, Operation::Refund, script, 1).unwrap();
        }
        for payment in &all {
            let (refund, apis) =
                (Refund { payment: payment.clone(), amount: 2 + round }, apis.clone());
            requests.spawn(async move {
                let send = |index: usize| refund.send(&apis[index]);
                let statuses: [_; 3] = tokio::join!(send(0), send(1), send(2)).into();
                (refund, statuses)
            });
        }
        kill_any_worker(&mut gateway, &mut random, 5..120).await;
    }
    let answered = requests.join_all().await;
    gateway.sandbox.clear_scripts();
    for provider in PROVIDERS {
        gateway.sandbox.set_webhook_mode(provider, WebhookMode::Normal).unwrap();
    }

    let mut made = 0;
    for (refund, statuses) in &answered {
        let name = format!("{} of {}, answered {statuses:?}", refund.amount, refund.path());
        if refund.entry(&gateway).await.is_none() {
            assert!(!statuses.iter().flatten().any(|status| *status < 300), "lost: {name}");
            assert_eq!(refund.credits(&gateway), 0, "refunded with no entry: {name}");
            continue;
        }
        let (outcome, credits) = (refund.outcome(&gateway, true).await, refund.credits(&gateway));
        assert_eq!(credits, usize::from(outcome == "succeeded"), "{outcome}: {name}");
        made += credits;
    }
    println!("{} keys: {made} refunded", answered.len());
    assert_eq!(made, gateway.sandbox.credits().len(), "a refund belongs to no key");
    assert!(made >= all.len() / 2, "the faults left too little to judge");
}
