//! Moving schedules in from newer and newer files, and from one gateway to another.

use subgate_testkit::bodies::{self, PHONE, phone};
use subgate_testkit::sandbox::Action;
use subgate_testkit::sandbox::Operation::Charge;
use subgate_testkit::sandbox::Provider::{self, Monnet, TumiPay, Yandex};
use subgate_testkit::{Topology, run_on};

use super::*;
use crate::charges::{charge, charging};
use crate::import::{assert_says, import, imported};
use crate::steps::{each, with};

run_on!([sqlite, postgres]: the_newer_file_wins_until_the_schedule_is_resumed);

const ON_DEMAND: &str = "--account monnet --default status=active --default charge_type=ON_DEMAND";
const CHARGING: [Provider; 3] = [Monnet, TumiPay, Yandex];
const RESUME: [&str; 5] = ["schedules", "resume", "--imported", "--json", "--account"];

async fn resume_imported(gateway: &Deployment, account: &str) -> Value {
    gateway.run(&[&RESUME[..], &[account]].concat()).await.expect(0).json()
}

async fn due(gateway: &Deployment, query: &str) -> Value {
    gateway.api().get(&format!("/v1/schedules/due?{query}")).await.expect(200)
}

async fn the_newer_file_wins_until_the_schedule_is_resumed(topology: Topology) {
    let gateway = charging(topology, &[Monnet], "").await;
    let send = async |columns: &str, values: String, outcome: &str| {
        let file = format!("provider_id,phone,{columns}\n1,{PHONE},{values}");
        assert_says(&import(&gateway, file, ON_DEMAND).await.expect(0).stdout, &[outcome]);
        imported(&gateway, "1").await
    };
    let (all, [soon, later, last]) =
        ("amount,interval,next_charge_on,ends_on", [5, 35, 400].map(in_days));
    let first = send(all, format!("30,month,{soon},{last}"), "1 new").await;
    assert_eq!(first["schedule"]["ends_on"], last.to_string());
    let same = send("amount,interval", "20,month".into(), "1 conflicting").await;
    assert_eq!(same["schedule"], first["schedule"]);

    let removed = send(all, "30,month,,".into(), "the schedule is removed").await;
    assert_eq!(
        (&removed["schedule"], &removed["access"]["until"]),
        (&Value::Null, &json!(format!("{soon}T05:00:00Z")))
    );
    assert_eq!(resume_imported(&gateway, "monnet").await, json!({"resumed": 0}));
    assert!(gateway.api().list("/v1/schedules").await.is_empty());
    send(all, format!("30,month,{soon},{last}"), "1 changed").await;

    act(&gateway, &first, "pause").await.expect(200);
    let newer = send(all, format!("20,year,{later},"), "1 changed").await;
    let terms =
        ["/amount", "/interval/unit", "/ends_on", "/next_period_on", "/paid_through", "/status"];
    let terms = terms.map(|pointer| newer["schedule"].pointer(pointer).unwrap());
    assert_eq!(json!(terms), json!(["20.00", "year", null, later, in_days(34), "paused"]));
    send(all, format!("20,year,{later},"), "1 unchanged").await;
    send(all, format!("30,month,{soon},{last}"), "1 conflicting").await;

    let running = act(&gateway, &first, "resume").await.expect(200)["schedule"].take();
    assert_eq!(running["amount"], "20.00");
    for values in
        [format!("10,year,{later},"), format!("20,year,{later},{last}"), "20,year,,".into()]
    {
        assert_eq!(send(all, values, "1 conflicting").await["schedule"], running);
    }
}

#[tokio::test]
async fn the_preview_and_the_resume_say_what_is_charged_and_skipped() {
    let gateway =
        charging(Topology::Sqlite, &[Monnet], "accounts.monnet.charges.max_per_day = 1").await;
    let row = |(id, days)| format!("{id},{},30,year,{}\n", phone(id), in_days(days));
    let rows = [(1, 3), (2, 3), (3, -20)].map(row).concat();
    let file = format!("provider_id,phone,amount,interval,next_charge_on\n{rows}");
    import(&gateway, file, ON_DEMAND).await.expect(0);
    assert_eq!(due(&gateway, "").await["data"], json!([]));
    let preview = gateway.run(&["schedules", "due", "--imported", "--json"]).await.expect(0);
    let too_many =
        format!("would make 2 charges on {}, and its charges.max_per_day is 1", in_days(3));
    assert_says(
        &preview.stderr,
        &[&too_many, "too late to charge, in 1 of its imported schedules"],
    );
    assert_eq!(preview.json()["data"][0]["total"], "60.00");

    let (resumed, late) =
        (resume_imported(&gateway, "monnet").await, imported(&gateway, "3").await);
    let skipped = periods(&gateway, &late).await.remove(0);
    assert_eq!([&skipped["status"], &skipped["first_day"]], ["skipped", &in_days(-20).to_string()]);
    let period = json!({"first_day": skipped["first_day"], "last_day": skipped["last_day"]});
    assert_eq!(
        resumed,
        json!({"resumed": 3, "skipped": [{"subscription_id": late["id"], "period": period}]})
    );
    assert_eq!(due(&gateway, "").await["data"], preview.json()["data"]);
}

#[tokio::test]
async fn a_tumipay_row_names_its_tax_and_first_transaction_or_gets_a_warning() {
    let gateway = charging(Topology::Sqlite, &[TumiPay], "").await;
    let file = format!(
        "provider_id;status;amount;interval;next_charge_on;options.tax;options.linked_transaction_id\n\
         a;active;29.900;month;{0};4.773,95;t-1\nb;active;29.900;month;{0};;\n",
        in_days(0)
    );
    let said =
        import(&gateway, file, "--account tumipay --decimal-mark comma").await.expect(0).stderr;
    assert_says(
        &said,
        &["row 3: options.tax is empty", "row 3: options.linked_transaction_id is empty"],
    );
    act(&gateway, &imported(&gateway, "a").await, "resume").await.expect(200);
    let sent: Value = gateway.calls(TumiPay, Charge, 1).await[0].body.parse().unwrap();
    assert_eq!((&sent["linked_transaction_id"], &sent["tax"]), (&json!("t-1"), &json!(4773.95)));
}

async fn with_accounts_of(old: &Deployment) -> Deployment {
    let mut gateway = Deployment::on(Topology::Sqlite).config(old.sandbox.accounts_toml());
    for provider in CHARGING {
        gateway = gateway.config(old.sandbox.charges_toml(provider, &provider.to_string()));
    }
    gateway.start().await
}

#[tokio::test]
async fn an_export_gives_another_gateway_the_same_coming_charges() {
    let old = charging(Topology::Sqlite, &CHARGING, "").await;
    let mut all = Vec::new();
    for index in 0..6 {
        let it = old.created(&bodies::monnet_create(&phone(index))).await;
        old.play(&it, Action::Approve).await;
        all.push(old.api().reaches(&it, "active").await);
    }
    let [paying, changing, ending, paused, ended, month_end] = &all[..] else { unreachable!() };
    set(&old, paying, monthly("today")).await.expect(200);
    paid(&old, paying).await;
    for it in [changing, ending, paused, ended] {
        set(&old, it, monthly(in_days(10))).await.expect(200);
    }
    let change =
        json!({"amount": "45", "interval": {"unit": "week", "count": 2}, "from": in_days(50)});
    patch(&old, changing, change).await.expect(200);
    patch(&old, ending, json!({"ends_on": in_days(80)})).await.expect(200);
    act(&old, paused, "pause").await.expect(200);
    end(&old, ended).await.expect(200);
    // Its first period is free, so its next charge is in a month of fewer days.
    let day_31 = (1..)
        .map(in_days)
        .find(|day| day.day() == 31 && day.tomorrow().unwrap().days_in_month() < 31);
    set(&old, month_end, monthly(day_31.unwrap())).await.expect(200);
    old.api()
        .post(&format!("{}/waive", path(month_end)))
        .json(&json!({"note": "x"}))
        .await
        .expect(200);

    let card = old.activated(TumiPay).await;
    charge(&old, &card, "first", json!({})).await.expect(201);
    set(&old, &card, json!({"first_charge_on": in_days(9), "options": {"tax": "100"}}))
        .await
        .expect(200);
    patch(&old, &card, json!({"amount": "31000", "options": {"tax": "200"}, "from": in_days(30)}))
        .await
        .expect(200);
    let item = json!({"productId": "1", "title": "a", "quantity": {"count": "1"}, "total": "299.00", "receipt": {"tax": 6}});
    let cart = json!({"items": [item], "total": {"amount": "299.00"}});
    let wallet = old.created(&with(bodies::create(Yandex), "/options/cart", cart)).await;
    old.play(&wallet, Action::Approve).await;
    old.api().reaches(&wallet, "active").await;
    set(&old, &wallet, json!({"first_charge_on": in_days(40)})).await.expect(200);

    let export = async |gateway: &Deployment, format| {
        gateway.run(&["export", "schedules", "--format", format]).await.expect(0).stdout
    };
    for format in ["csv", "jsonl"] {
        let (file, new) = (export(&old, format).await, with_accounts_of(&old).await);
        for account in ["monnet", "tumipay", "yandex"] {
            let options = format!("--account {account}");
            assert_says(
                &import(&old, &file, &options).await.expect(0).stdout,
                &["0 new", " 0 conflicting"],
            );
            // These have the plans' prices, which are not the schedules'.
            if format == "csv" {
                let subscriptions = old.run(&["export", "subscriptions"]).await.expect(0).stdout;
                import(&new, subscriptions, &options).await.expect(0);
            }
            import(&new, &file, &options).await.expect(0);
            resume_imported(&new, account).await;
        }
        for days in (1..=366).step_by(5) {
            let query = format!("days={days}");
            assert_eq!(due(&new, &query).await, due(&old, &query).await, "{format}");
        }
        let terms = async |gateway: &Deployment| {
            let lines = export(gateway, "jsonl").await;
            let rows: Vec<Value> = lines.lines().map(|line| line.parse().unwrap()).collect();
            let running: Vec<_> =
                rows.iter().filter(|row| row["schedule_status"] != "ended").collect();
            ["/next_charge_on", "/billing_day", "/options", "/change_options", "/schedule_status"]
                .map(|pointer| each(running.iter().copied(), pointer))
        };
        let moved = terms(&new).await;
        assert_eq!(moved, terms(&old).await);
        assert_eq!(moved[2][0], json!({"receipt": {"tax": 6}}));
        assert!(moved[2][1]["linked_transaction_id"].is_string() && moved[1][2] == 31, "{moved:?}");
    }
}

#[tokio::test]
async fn an_export_says_what_it_leaves_out() {
    let old = charging(Topology::Sqlite, &CHARGING, "").await;
    let mut all = Vec::new();
    for index in 0..4 {
        let it = old.created(&bodies::monnet_create(&phone(index))).await;
        old.play(&it, Action::Approve).await;
        all.push(old.api().reaches(&it, "active").await);
    }
    let [paying, ended, declined, waiting] = &all[..] else { unreachable!() };
    for it in [paying, ended] {
        set(&old, it, monthly("today")).await.expect(200);
        paid(&old, it).await;
    }
    end(&old, ended).await.expect(200);
    old.play(declined, Action::DeclineCharges).await;
    set(&old, declined, monthly("today")).await.expect(200);
    old.shows("/v1/subscriptions", "/schedule/status", "past_due").await;
    set(&old, waiting, monthly(in_days(10))).await.expect(200);

    let file = old.run(&["export", "schedules", "--format", "jsonl"]).await.expect(0).stdout;
    let rows: Vec<Value> = file.lines().map(|line| line.parse().unwrap()).collect();
    let row = |it: &Value| rows.iter().find(|row| row["id"] == it["id"]).unwrap();
    assert_eq!(row(paying)["warning"], Value::Null);
    let new = with_accounts_of(&old).await;
    let said = import(&new, &file, "--account monnet").await.expect(0).stderr;
    for (it, words) in [
        (ended, "the days that are still paid are left out"),
        (declined, "planned retries are left out"),
        (waiting, "were not paid, and count as paid"),
    ] {
        assert_says(&row(it)["warning"].to_string(), &[words]);
        assert_says(&said, &[words]);
    }
}
