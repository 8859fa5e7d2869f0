//! No call starts or runs after its deadline, whatever the workers' clocks say.

use jiff::{Timestamp, ToSpan};
use serde_json::Value;
use subgate_testkit::sandbox::Operation::{Cancel, Create};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Clock, Deployment, Role, Topology, bodies, run_on, until};

use crate::charges::charging;
use crate::schedules::monthly;
use crate::steps::{FOR_GOOD, NOTHING, Steps, attention_codes, text, with};

run_on!([postgres]:
    a_call_whose_record_took_too_long_is_not_sent,
    a_worker_whose_clock_is_ahead_does_not_end_anothers_call,
    workers_whose_clocks_differ_share_one_rate_of_renewals,
);
run_on!([sqlite]: a_number_is_not_released_under_a_resend);

async fn add_worker_ahead(gateway: &mut Deployment, seconds: i64) -> Clock {
    let clock = Clock::at(Timestamp::now() + seconds.seconds());
    gateway.launcher = clock.launcher();
    gateway.spawn(Role::Serve).connected().await;
    clock
}

async fn a_call_whose_record_took_too_long_is_not_sent(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(Monnet).await;
    gateway
        .database
        .execute(
            "CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN PERFORM pg_sleep(3); RETURN NULL; END';
             CREATE CONSTRAINT TRIGGER slow_commit AFTER INSERT ON actions INITIALLY DEFERRED
                FOR EACH ROW WHEN (NEW.body LIKE '%The provider was asked to%')
                EXECUTE FUNCTION slowly()",
        )
        .await;
    gateway.api().act(&subscription, "cancel").await.problem(502, "provider_unavailable");
    let create = bodies::monnet_create(&bodies::phone(1));
    gateway.api().create(&create).await.problem(502, "provider_unavailable");
    assert!(gateway.sandbox.calls_to(Monnet, Cancel).is_empty());
    assert_eq!(gateway.sandbox.calls_to(Monnet, Create).len(), 1);
}

async fn a_worker_whose_clock_is_ahead_does_not_end_anothers_call(topology: Topology) {
    let mut gateway =
        Deployment::on(topology).config("accounts.monnet.timeout = '2m'").start().await;
    let subscription = gateway.activated(Monnet).await;
    let clock = add_worker_ahead(&mut gateway, 300).await;
    gateway.script(Monnet, Cancel, FOR_GOOD);
    let path = format!("/v1/subscriptions/{}/cancel", text(&subscription["id"]));
    let _cancel = tokio::spawn(gateway.apis()[0].post(&path).try_send());
    gateway.calls(Monnet, Cancel, 1).await;

    // The other worker has run the deadline's task once that is no longer due by its clock.
    let is_due = async || {
        let now = clock.now().as_millisecond();
        let due =
            format!("SELECT key FROM tasks WHERE key LIKE 'deadline-%' AND due_at < {now} + 20000");
        !gateway.database.texts(&due).await.is_empty()
    };
    until(async || !is_due().await).await;
    let later = gateway.database.texts("SELECT key FROM tasks WHERE key LIKE 'deadline-%'").await;
    assert_eq!(later, [format!("deadline-{}", text(&subscription["id"]))]);
    assert_eq!(attention_codes(&gateway.api().reread(&subscription).await), NOTHING);
    let under_way = "SELECT id FROM subscriptions WHERE workings LIKE '%call_ends_at%'";
    assert_eq!(gateway.database.texts(under_way).await, [text(&subscription["id"])]);
}

async fn workers_whose_clocks_differ_share_one_rate_of_renewals(topology: Topology) {
    let mut gateway =
        charging(topology, &[Monnet], "accounts.monnet.charges.max_per_second = 4").await;
    gateway.api().post("/v1/accounts/monnet/charging/pause").await.expect(200);
    for index in 0..17 {
        let body =
            with(bodies::monnet_create(&bodies::phone(index)), "/schedule", monthly("today"));
        gateway.play(&gateway.created(&body).await, Action::Approve).await;
    }
    let _clock = add_worker_ahead(&mut gateway, 5).await;
    let resumed_at = Timestamp::now();
    gateway.api().post("/v1/accounts/monnet/charging/resume").await.expect(200);
    until(async || gateway.sandbox.debits().len() == 17).await;

    // Only lower bounds, so a slow machine cannot fail them. Each second has its own, so that a
    // slow last debit cannot hide a burst.
    for (debit, index) in gateway.sandbox.debits().iter().zip(0..) {
        let earliest = resumed_at + (index / 4 * 1000 - 1).milliseconds();
        assert!(debit.at >= earliest, "debit {index} came at {}, after {resumed_at}", debit.at);
    }
}

async fn a_number_is_not_released_under_a_resend(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.script(OneKey, Create, Script::answer(503, ""));
    gateway.script(OneKey, Create, FOR_GOOD);
    let unknown: Value = gateway.api().create(&bodies::create(OneKey)).await.expect(202);
    gateway.calls(OneKey, Create, 2).await;
    gateway.api().act(&unknown, "release").await.problem(409, "wrong_state");
}
