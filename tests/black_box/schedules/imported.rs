//! Schedules that an import makes.

use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::sandbox::Sandbox;
use subgate_testkit::{Topology, run_on};

use super::*;
use crate::import::{assert_says, import, imported};

run_on!([sqlite, postgres]: an_imported_schedule_is_paused_until_it_is_resumed);
run_on!([sqlite]:
    a_later_date_replaces_an_imported_one_and_an_earlier_does_not,
    a_later_date_keeps_the_terms_that_a_person_set,
    a_row_whose_schedule_could_never_charge_is_refused,
);

/// A gateway that charges `old`'s Monnet subscriptions, as the account `moved`.
async fn new_gateway(old: &Deployment, topology: Topology) -> Deployment {
    let settings = [Sandbox::account_toml, Sandbox::charges_toml];
    let settings = settings.map(|toml| toml(&old.sandbox, Monnet, "moved")).join("\n");
    Deployment::on(topology).config(settings).start().await
}

/// Imports `old`'s subscriptions at 30 a month, and gives what the command printed.
async fn move_over(old: &Deployment, new: &Deployment, next_charge_on: Date) -> String {
    let file = old.run(&["export", "subscriptions"]).await.expect(0).stdout;
    let options = format!(
        "--account moved --map account=- --map amount=- --map interval=- --default amount=30 \
         --default interval=month --default next_charge_on={next_charge_on}"
    );
    import(new, file, &options).await.expect(0).stdout
}

async fn an_imported_schedule_is_paused_until_it_is_resumed(topology: Topology) {
    let old = Deployment::start(topology).await;
    let original = old.activated(Monnet).await;
    let new = new_gateway(&old, topology).await;
    let yesterday = in_days(-1);
    assert_says(&move_over(&old, &new, yesterday).await, &["1 new"]);
    assert_says(&move_over(&old, &new, yesterday).await, &["1 unchanged"]);
    let moved = imported(&new, text(&original["provider_id"])).await;
    assert_eq!(moved["schedule"]["status"], "paused");
    let event = new.api().only("/v1/events").await;
    assert_eq!(event["type"], "subscription.imported");
    assert_eq!(event["data"]["subscription"]["schedule"], moved["schedule"]);
    assert!(debited(&old).is_empty());

    let resume = ["schedules", "resume", "--account", "moved", "--imported", "--json"];
    assert_eq!(new.run(&resume).await.expect(0).json(), json!({"resumed": 1}));
    let schedule = schedule_when(&new, &moved, |it| it["status"] == "active").await;
    assert_eq!(schedule["first_charge_on"], yesterday.to_string());
    assert_eq!(schedule["amount"], "30.00");
    // No period starts on this day, whether or not the first has been charged by now.
    assert_says(&move_over(&old, &new, in_days(45)).await, &["1 conflicting"]);
}

async fn a_later_date_replaces_an_imported_one_and_an_earlier_does_not(topology: Topology) {
    let old = Deployment::start(topology).await;
    let original = old.activated(Monnet).await;
    let new = new_gateway(&old, topology).await;
    for (days, outcome, stored) in
        [(1, "1 new", 1), (31, "1 changed", 31), (1, "1 conflicting", 31)]
    {
        assert_says(&move_over(&old, &new, in_days(days)).await, &[outcome]);
        let schedule = imported(&new, text(&original["provider_id"])).await["schedule"].take();
        assert_eq!(schedule["first_charge_on"], in_days(stored).to_string());
        assert_eq!(schedule["status"], "paused");
    }
}

async fn a_later_date_keeps_the_terms_that_a_person_set(topology: Topology) {
    let old = Deployment::start(topology).await;
    let original = old.activated(Monnet).await;
    let new = new_gateway(&old, topology).await;
    move_over(&old, &new, in_days(1)).await;
    let moved = imported(&new, text(&original["provider_id"])).await;
    let terms = json!({"amount": "9.90", "ends_on": in_days(90)});
    let mut expected = set(&new, &moved, terms).await.expect(200)["schedule"].take();
    assert_says(&move_over(&old, &new, in_days(31)).await, &["1 changed"]);
    for moved_date in ["first_charge_on", "next_period_on"] {
        expected[moved_date] = json!(in_days(31));
    }
    expected["paid_through"] = json!(in_days(30));
    assert_eq!(new.api().reread(&moved).await["schedule"], expected);
}

async fn a_row_whose_schedule_could_never_charge_is_refused(topology: Topology) {
    let old = Deployment::start(topology).await;
    let new = new_gateway(&old, topology).await;
    let day = in_days(3);
    let file = format!(
        "provider_id,status,phone,amount,interval,charge_type,next_charge_on\n\
         1,active,992212091,30,month,RECURRENT,{day}\n\
         2,active,992212092,,month,ON_DEMAND,{day}\n\
         3,active,,30,month,ON_DEMAND,{day}\n\
         4,active,992212094,30,month,ON_DEMAND,05/06/2027\n\
         5,cancelled,992212095,30,month,ON_DEMAND,{day}\n\
         6,active,992212096,30,month,ON_DEMAND,{day}T00:00:00Z\n"
    );
    let run = import(&new, &file, "--account moved --skip-invalid").await.expect(0);
    let causes =
        ["charges itself", "the plan's amount", "customer.phone is required", "--date-order"];
    assert_says(
        &(run.stderr + &run.stdout),
        &[&causes[..], &["not active", "give only the date", "1 new"]].concat(),
    );
    assert_eq!(imported(&new, "5").await["schedule"], Value::Null);

    let without_charges = import(&old, &file, "--account monnet").await.expect(6);
    assert_says(&(without_charges.stderr + &without_charges.stdout), &["cannot make a schedule"]);
}
