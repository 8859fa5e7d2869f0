//! The schedules of each release, in every state, go on after an upgrade.
//!
//! Each release's binary wrote its fixtures, through [`write`]. The gateway's clock is set to
//! when it wrote them, or their open renewals would be flagged as they age.

use std::fs;
use std::path::{Path, PathBuf};

use subgate_domain::{ChargeKey, PaymentOrigin};
use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Clock, Role, Topology, bodies, run_on, until};
use tempfile::TempDir;

use super::*;
use crate::deploy::upgrade::{
    FIXTURES, put_database, releases_with_charges, save_database, still_has,
};
use crate::import::import;
use crate::steps::with;

run_on!([sqlite, postgres]:
    every_releases_schedules_go_on_with_their_dates_prices_and_order_numbers,
    the_schedules_of_this_version_go_on_too,
);

const SETTINGS: &str = "accounts.monnet.charges.retry_after = '365d'
    retention = { deliveries = '99years', events = '99years' }
    accounts.onekey.reconcile = false
    accounts.yandex.reconcile = false";

async fn every_releases_schedules_go_on_with_their_dates_prices_and_order_numbers(
    topology: Topology,
) {
    for release in releases_with_charges() {
        open(&release, topology).await;
    }
}

async fn the_schedules_of_this_version_go_on_too(topology: Topology) {
    let scratch = TempDir::new().unwrap();
    let release = match std::env::var_os("SUBGATE_WRITE_FIXTURES") {
        Some(_) => Path::new(FIXTURES).join(env!("CARGO_PKG_VERSION")),
        None => scratch.path().to_owned(),
    };
    write(&release, topology).await;
    open(&release, topology).await;
}

/// The database, and the subscriptions as the API gave them.
fn files(release: &Path, topology: Topology) -> [PathBuf; 2] {
    let [kind, ending] =
        if topology.has_postgres() { ["postgres", "sql"] } else { ["sqlite", "db"] };
    [ending, "json"].map(|ending| release.join(format!("schedules-{kind}.{ending}")))
}

async fn prepared(topology: Topology) -> Deployment {
    let mut gateway = Deployment::on(topology).prepare().await;
    for provider in [Monnet, Yandex] {
        gateway.configure(gateway.sandbox.charges_toml(provider, &provider.to_string()));
    }
    gateway.configure(SETTINGS);
    gateway
}

fn decade(first_charge_on: Option<String>, amount: u32) -> Value {
    json!({"first_charge_on": first_charge_on, "amount": amount, "interval": {"unit": "year", "count": 10}})
}

async fn write(release: &Path, topology: Topology) {
    let mut gateway = prepared(topology).await;
    gateway.spawn(Role::Serve).connected().await;
    let never = || Some(Script::Decline { code: Some("9017".into()) });
    let cases = [
        ("paid", None),
        ("paused", None),
        ("ended", None),
        ("past_due", Some(Script::decline())),
        ("unpaid", never()),
        ("retried", never()),
        ("pending", Some(Script::StayPending)),
        ("unknown", Some(Script::ProxyPage { status: 502 })),
    ];
    let create =
        |name: &str, index| with(bodies::monnet_create(&bodies::phone(index)), "/reference", name);
    for (index, (name, script)) in cases.into_iter().enumerate() {
        let it = gateway.created(&with(create(name, index), "/schedule", decade(None, 30))).await;
        script.into_iter().for_each(|script| gateway.script(Monnet, Charge, script));
        gateway.play(&it, Action::Approve).await;
        let status = match name {
            "pending" | "unknown" => name,
            "paid" | "paused" | "ended" => "succeeded",
            _ => "failed",
        };
        let feed = format!("/v1/events?subscription={}", text(&it["id"]));
        gateway.shows(&feed, "/type", format!("payment.{status}")).await;
        set(&gateway, &it, decade(None, 45)).await.expect(200);
        match name {
            "paused" => _ = act(&gateway, &it, "pause").await.expect(200),
            "ended" => _ = end(&gateway, &it).await.expect(200),
            "retried" => {
                act(&gateway, &it, "retry").await.expect(200);
                paid(&gateway, &it).await;
            }
            _ => {}
        }
    }
    let later = decade(Some(in_days(3600).to_string()), 30);
    let it = gateway.created(&with(create("later", 20), "/schedule", later)).await;
    gateway.play(&it, Action::Approve).await;
    schedule_when(&gateway, &it, Value::is_object).await;
    let plan = with(bodies::create(Yandex), "/plan/interval", json!({"unit": "year", "count": 10}));
    let it =
        gateway.created(&with(with(plan, "/reference", "checkout"), "/schedule", json!({}))).await;
    gateway.play(&it, Action::Approve).await;
    paid(&gateway, &it).await;
    let it = gateway.created(&with(bodies::create(OneKey), "/reference", "by_provider")).await;
    gateway.play(&it, Action::Approve).await;
    gateway.api().reaches(&it, "active").await;
    let rows = format!(
        "provider_id,status,phone,reference,amount,interval,charge_type,next_charge_on\n\
         8001,active,980000021,imported,30,month,ON_DEMAND,{}\n",
        in_days(3600)
    );
    import(&gateway, rows, "--account monnet").await.expect(0);
    until(async || gateway.api().list("/v1/payments?status=succeeded").await.len() == 6).await;

    let [database, answers] = files(release, topology);
    let subscriptions = Value::from(gateway.api().list("/v1/subscriptions").await);
    gateway.processes[0].terminate().await;
    fs::File::create_new(&answers).expect("this version has its fixtures");
    fs::write(answers, format!("{subscriptions}\n")).unwrap();
    save_database(&gateway, topology, &database).await;
}

async fn open(release: &Path, topology: Topology) {
    let [database, answers] = files(release, topology);
    let stored: Vec<Value> = serde_json::from_slice(&fs::read(answers).unwrap()).unwrap();
    let named = |name: &str| stored.iter().find(|it| it["reference"] == name).unwrap();
    let mut gateway = prepared(topology).await;
    put_database(&gateway, topology, &database).await;
    let changed_at = |it: &Value| text(&it["updated_at"]).parse::<Timestamp>().unwrap();
    let clock = Clock::at(stored.iter().map(changed_at).max().unwrap() + 1.minute());
    gateway.launcher = clock.launcher();
    gateway.spawn(Role::Serve).connected().await;

    for (name, period, granted, has_end) in [
        ("paid", "paid renewal", true, false),
        ("paused", "paid renewal", true, true),
        ("ended", "paid renewal", true, true),
        ("unpaid", "unpaid renewal", false, false),
        ("retried", "paid renewal", true, false),
        ("pending", "due renewal", false, false),
        ("unknown", "due renewal", false, false),
        ("later", "", false, false),
        ("checkout", "paid checkout", true, false),
        ("by_provider", "paid provider", true, false),
        ("imported", "paid import", true, false),
    ] {
        let (then, now) = (named(name), gateway.api().reread(named(name)).await);
        assert!(still_has(&now, then), "{then} became {now}");
        assert_eq!(kinds_of_periods(&gateway, then).await.join(", "), period, "{name}");
        let access = &now["access"];
        assert_eq!(
            (&access["granted"], access["until"].is_string()),
            (&json!(granted), has_end),
            "{name}"
        );
        if then["schedule"]["status"] == "active" {
            // The answer of a change is worked out anew from the stored state.
            act(&gateway, then, "pause").await.expect(200);
            let resumed = act(&gateway, then, "resume").await.expect(200);
            assert!(still_has(&resumed["schedule"], &then["schedule"]), "{then} became {resumed}");
        }
    }
    let retried = periods(&gateway, named("retried")).await.remove(0);
    let payment = format!("/v1/payments/{}", text(&retried["payment_id"]));
    assert_eq!(gateway.api().get(&payment).await.expect(200)["status"], "succeeded");
    assert_eq!(retried["amount"], "30.00");
    let resumed = act(&gateway, named("imported"), "resume").await.expect(200);
    assert_eq!(
        resumed["schedule"]["next_period_on"],
        named("imported")["schedule"]["next_period_on"]
    );

    let payment_of = async |name: &str| {
        gateway.api().only(&format!("/v1/payments?subscription={}", text(&named(name)["id"]))).await
    };
    resolve(&gateway, &payment_of("pending").await, "succeeded").await;
    let last_day = periods(&gateway, named("pending")).await[0]["last_day"].take();
    assert_eq!(paid(&gateway, named("pending")).await["paid_through"], last_day);
    resolve(&gateway, &payment_of("unknown").await, "failed").await;
    let schedule = gateway.api().reread(named("unknown")).await["schedule"].take();
    assert!(
        schedule["next_charge_at"].is_string() && schedule["awaiting_payment"] == false,
        "{schedule}"
    );
    for name in ["past_due", "unpaid"] {
        let it = named(name);
        act(&gateway, it, "retry").await;
        let key = format!("{}/2", text(&it["schedule"]["first_charge_on"]));
        let key = ChargeKey::new(text(&it["id"]).parse().unwrap(), PaymentOrigin::Schedule, &key);
        let number = key.order_number(&text(&it["provider_id"]).parse().unwrap());
        let is_its = |body: &str| body.contains(number.as_str()) && body.contains(r#""30.00""#);
        until(async || gateway.sandbox.calls_to(Monnet, Charge).iter().any(|it| is_its(&it.body)))
            .await;
    }
}
