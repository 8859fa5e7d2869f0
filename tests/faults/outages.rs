//! Processes, servers, links and disks fail under load, and the ledger finds nothing amiss.

use subgate_testkit::sandbox::{Operation, Provider, Script};
use subgate_testkit::{Line, Topology, run_on, until};

use crate::harness::{Fault, Pace, Plan};
use crate::ledger::StatusRank;

run_on!([sqlite, postgres, rabbit_sqlite, cluster]:
    killing_any_process_loses_nothing,
    sigterm_finishes_what_is_under_way,
);
run_on!([sqlite, postgres, rabbit_sqlite]: a_full_disk_loses_nothing);
run_on!([postgres, rabbit_sqlite, cluster]:
    webhooks_are_kept_while_links_are_cut_or_silent,
    webhooks_are_kept_while_servers_are_down_or_blocked,
);
run_on!([cluster]: links_that_die_without_a_word_are_replaced);
run_on!([sqlite, postgres]: writes_that_fail_for_a_file_size_limit_lose_nothing);

async fn killing_any_process_loses_nothing(topology: Topology) {
    let mut trial = Plan { pace: Pace::BRISK, ..Plan::on(topology) }.start().await;
    for process in (0..trial.gateway.processes.len()).cycle().take(4) {
        trial.inject(Fault::Kill(process)).await;
    }
    let verdict = trial.finish().await;
    assert!(!verdict.evidence.calls.is_empty(), "no create got through");
}

async fn sigterm_finishes_what_is_under_way(topology: Topology) {
    let mut trial = Plan::on(topology).start().await;
    // So that a create is nearly always waiting for its reply.
    let stall = Script::Stall { ms: 700 };
    trial.sandbox.script(Provider::Monnet, Operation::Create, stall, 1000).unwrap();
    until(async || !trial.sandbox.calls_to(Provider::Monnet, Operation::Create).is_empty()).await;
    for process in 0..trial.gateway.processes.len() {
        trial.inject(Fault::Sigterm(process)).await;
    }
    let verdict = trial.finish().await;
    for delivery in &verdict.evidence.deliveries {
        assert!(verdict.ledger.webhooks[delivery.tag].was_accepted(), "kept and not answered");
    }
    assert!(verdict.evidence.subscriptions.iter().all(|each| each.status != StatusRank::Unknown));
}

async fn webhooks_are_kept_while_links_are_cut_or_silent(topology: Topology) {
    let mut trial = Plan::on(topology).start().await;
    for server in trial.servers_in_use() {
        trial.inject(Fault::Link(server, Line::Silent)).await;
        trial.inject(Fault::Link(server, Line::Cut)).await;
    }
    trial.finish().await;
}

async fn links_that_die_without_a_word_are_replaced(topology: Topology) {
    let mut trial = Plan::on(topology).start().await;
    for server in trial.servers_in_use() {
        trial.inject(Fault::Link(server, Line::Dead)).await;
    }
    trial.finish().await;
}

async fn webhooks_are_kept_while_servers_are_down_or_blocked(topology: Topology) {
    let mut trial = Plan { own_servers: true, ..Plan::on(topology) }.start().await;
    if topology.has_broker() {
        trial.inject(Fault::MemoryAlarm).await;
    }
    for server in trial.servers_in_use() {
        trial.inject(Fault::KillServer(server)).await;
        trial.inject(Fault::StartWithout(server)).await;
    }
    trial.finish().await;
}

async fn a_full_disk_loses_nothing(topology: Topology) {
    fill_each_disk(Plan { small_disk: true, ..Plan::on(topology) }).await;
}

/// The log's file cannot be written either.
async fn writes_that_fail_for_a_file_size_limit_lose_nothing(topology: Topology) {
    fill_each_disk(Plan::on(topology)).await;
}

async fn fill_each_disk(plan: Plan) {
    let mut trial = plan.start().await;
    for fault in Fault::all_for(&trial) {
        if matches!(fault, Fault::FullDatabaseDisk | Fault::FullSpoolDisk) {
            trial.inject(fault).await;
        }
    }
    // What was committed around a failed write must also be there after a crash.
    trial.gateway.restart().await;
    trial.flows().await;
    trial.finish().await;
}
