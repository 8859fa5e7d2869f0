//! A worker is killed at each step of a create, while webhooks keep coming.

use std::sync::Arc;

use serde_json::Value;
use subgate_testkit::sandbox::{Operation, Provider};
use subgate_testkit::{
    Deployment, Line, Process, Role, Topology, bodies, eventually, run_on, until,
};
use tokio::task::JoinHandle;

use crate::harness::{FOR_GOOD, LOG_REQUESTS, Pace, Plan, Trial, replies, requests_to_record};
use crate::ledger::Answer;

run_on!([sqlite, postgres, rabbit_sqlite, cluster]: a_kill_at_any_step_makes_no_second_call);
run_on!([sqlite, postgres]: a_create_with_a_provider_side_key_is_resent_after_a_kill);

/// Each has a number of its own, and its name is its reference and its idempotency key.
#[derive(Clone, Copy)]
struct Attempt {
    name: &'static str,
    phone: &'static str,
}

const UNRECORDED: Attempt = Attempt { name: "before-its-record", phone: "930000001" };
const UNSENT: Attempt = Attempt { name: "before-the-call", phone: "930000002" };
const IN_CALL: Attempt = Attempt { name: "during-the-call", phone: "930000003" };
const REPLIED: Attempt = Attempt { name: "before-the-commit", phone: "930000004" };
const COMMITTED: Attempt = Attempt { name: "after-the-commit", phone: "930000005" };

async fn a_kill_at_any_step_makes_no_second_call(topology: Topology) {
    let pace = Pace { creates: false, ..Pace::GENTLE };
    let mut trial = Plan { pace, config: LOG_REQUESTS, ..Plan::on(topology) }.start().await;
    kill_before_the_call(&mut trial).await;
    kill_during_the_call(&mut trial).await;
    kill_between_the_reply_and_its_commit(&mut trial).await;
    kill_before_the_record(&mut trial).await;
    kill_after_the_commit(&mut trial).await;

    for attempt in [UNSENT, IN_CALL, REPLIED] {
        let subscription = attempt.reaches(&trial, "unknown").await;
        assert_eq!(subscription["attention"][0]["code"], "outcome_unknown");
        assert_eq!(attempt.send(&trial).await.unwrap(), Answer::Status(202));
        assert_eq!(trial.load.create(1, "rival", attempt.phone).await, Answer::Status(409));
    }
    for attempt in [UNRECORDED, COMMITTED] {
        assert_eq!(attempt.send(&trial).await.unwrap(), Answer::Status(201));
    }
    let calls = [UNRECORDED, UNSENT, IN_CALL, REPLIED, COMMITTED].map(|each| each.calls(&trial));
    assert_eq!(calls, [1, 0, 1, 1, 1]);

    // The provider's webhooks settle those that it has, and an operator frees the other.
    trial.load.approve_open_requests().await;
    for attempt in [UNRECORDED, IN_CALL, REPLIED, COMMITTED] {
        attempt.reaches(&trial, "active").await;
    }
    trial.gateway.api().act(&UNSENT.reaches(&trial, "unknown").await, "release").await.expect(200);
    assert_eq!(trial.load.create(1, "rival", UNSENT.phone).await, Answer::Status(201));
    trial.finish().await;
}

async fn a_create_with_a_provider_side_key_is_resent_after_a_kill(topology: Topology) {
    let mut gateway =
        Deployment::on(topology).config("accounts.onekey.timeout = '3s'").start().await;
    gateway.sandbox.script(Provider::OneKey, Operation::Create, FOR_GOOD, 1).unwrap();
    let create = gateway.api().post("/v1/subscriptions").json(&bodies::create(Provider::OneKey));
    let _create = tokio::spawn(create.try_send());
    until(async || !gateway.sandbox.calls().is_empty()).await;
    gateway.restart().await;

    let api = gateway.api();
    let subscription = api.reaches(&api.only("/v1/subscriptions").await, "pending").await;
    let made: Vec<_> = gateway.sandbox.subscriptions().into_iter().map(|made| made.id).collect();
    assert_eq!(made, [subscription["provider_id"].as_str().unwrap()]);
    assert!(gateway.sandbox.calls_to(Provider::OneKey, Operation::Create).len() > 1);
}

async fn kill_before_the_record(trial: &mut Trial) {
    let lock = trial.gateway.database.lock("subscriptions").await;
    let before = requests_to_record(worker(trial));
    let create = UNRECORDED.send(trial);
    until(async || requests_to_record(worker(trial)) > before).await;
    kill_during(trial, create).await;
    drop(lock);
    restart(trial).await;
    assert_eq!((UNRECORDED.find(trial).await, UNRECORDED.calls(trial)), (None, 0));
}

async fn kill_before_the_call(trial: &mut Trial) {
    trial.provider_link.set(Line::Dead);
    let create = UNSENT.send(trial);
    UNSENT.reaches(trial, "creating").await;
    kill_during(trial, create).await;
    restart(trial).await;
    trial.provider_link.set(Line::Open);
}

async fn kill_during_the_call(trial: &mut Trial) {
    let create = IN_CALL.send_stalled(trial).await;
    kill_during(trial, create).await;
    restart(trial).await;
}

async fn kill_between_the_reply_and_its_commit(trial: &mut Trial) {
    let create = REPLIED.send_stalled(trial).await;
    let lock = trial.gateway.database.lock("subscriptions").await;
    trial.sandbox.end_stalls();
    until(async || replies(worker(trial), &["create"]).await == 1).await;
    kill_during(trial, create).await;
    drop(lock);
    restart(trial).await;
}

async fn kill_after_the_commit(trial: &mut Trial) {
    assert_eq!(COMMITTED.send(trial).await.unwrap(), Answer::Status(201));
    restart(trial).await;
    assert_eq!(COMMITTED.find(trial).await.unwrap()["status"], "pending");
}

/// The first worker, which every attempt goes through.
fn worker(trial: &mut Trial) -> &mut Process {
    trial.gateway.processes.iter_mut().find(|process| process.role != Role::Ingress).unwrap()
}

async fn kill_during(trial: &mut Trial, create: JoinHandle<Answer>) {
    worker(trial).kill();
    assert_eq!(create.await.unwrap(), Answer::None, "the kill came too late");
}

async fn restart(trial: &mut Trial) {
    worker(trial).restart().await;
    trial.flows().await;
}

impl Attempt {
    fn send(self, trial: &Trial) -> JoinHandle<Answer> {
        let load = Arc::clone(&trial.load);
        tokio::spawn(async move { load.create(0, self.name, self.phone).await })
    }

    /// Returns once the provider has made the subscription, and is holding back its reply.
    async fn send_stalled(self, trial: &Trial) -> JoinHandle<Answer> {
        trial.sandbox.script(Provider::Monnet, Operation::Create, FOR_GOOD, 1).unwrap();
        let create = self.send(trial);
        until(async || self.calls(trial) == 1).await;
        create
    }

    fn calls(self, trial: &Trial) -> usize {
        trial.sandbox.calls().iter().filter(|call| call.body.contains(self.name)).count()
    }

    async fn find(self, trial: &Trial) -> Option<Value> {
        trial.gateway.api().list(&format!("/v1/subscriptions?reference={}", self.name)).await.pop()
    }

    async fn reaches(self, trial: &Trial, status: &str) -> Value {
        eventually(async || self.find(trial).await.filter(|found| found["status"] == status)).await
    }
}
