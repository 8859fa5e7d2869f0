//! Killing a worker at a chosen step of its calls, or at a random one.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use subgate_testkit::{Deployment, Process, until};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::harness::{replies, requests_to_record};

/// Requests that are under way. Each ends with its HTTP status, if there is an answer.
pub type Requests = JoinSet<Option<u16>>;

fn worker(gateway: &Deployment) -> &Process {
    gateway.processes.last().unwrap()
}

/// Kills the worker before it has answered any of `requests`, and starts it again.
pub async fn kill_during(gateway: &mut Deployment, requests: Requests) {
    kill_and_unlock(gateway, requests, ()).await;
}

/// Kills the worker while it has no request, and starts it again.
pub async fn kill(gateway: &mut Deployment) {
    kill_during(gateway, Requests::new()).await;
}

pub async fn kill_and_unlock<Lock>(gateway: &mut Deployment, requests: Requests, lock: Lock) {
    let worker = gateway.processes.last_mut().unwrap();
    worker.kill();
    let answers: Vec<_> = requests.join_all().await.into_iter().flatten().collect();
    assert!(answers.is_empty(), "the kill came after the answers {answers:?}");
    drop(lock);
    worker.respawn().await;
    worker.connected().await;
}

/// Returns once each request that `send` makes is waiting to record its call, with the lock that
/// it waits for.
pub async fn hold_before_the_record(
    gateway: &Deployment,
    send: impl FnOnce() -> Requests,
) -> (Requests, Box<dyn Send>) {
    let lock = gateway.database.lock("payments").await;
    let (before, requests) = (requests_to_record(worker(gateway)), send());
    until(async || requests_to_record(worker(gateway)) == before + requests.len()).await;
    (requests, lock)
}

/// Lets the stalled call of each request have its reply, which the worker then cannot commit.
pub async fn kill_before_the_commit(
    gateway: &mut Deployment,
    requests: Requests,
    operations: &[&str],
) {
    let lock = gateway.database.lock("payments").await;
    let all = replies(worker(gateway), operations).await + requests.len();
    gateway.sandbox.end_stalls();
    until(async || replies(worker(gateway), operations).await >= all).await;
    kill_and_unlock(gateway, requests, lock).await;
}

/// Kills one of a cluster's workers after a random wait, and starts it again.
pub async fn kill_any_worker(gateway: &mut Deployment, random: &mut Rng, wait_ms: Range<u64>) {
    sleep(Duration::from_millis(random.u64(wait_ms))).await;
    let last = gateway.processes.len() - 1;
    let worker = &mut gateway.processes[random.usize(1..=last)];
    worker.respawn().await;
    worker.connected().await;
}
