//! Importing rows about subscriptions that are known already.

use serde_json::json;
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::{Deployment, Topology, run_on};

use super::{assert_says, import, imported};
use crate::steps::{Steps, text};

run_on!([sqlite, postgres]: a_report_heals_lost_webhooks_and_moves_nothing_down);
run_on!([sqlite]:
    the_merchants_customer_id_does_not_replace_monnets,
    an_erased_customer_is_not_brought_back,
    a_stated_charge_type_replaces_an_assumed_one,
    an_imported_pending_one_holds_its_number,
);

async fn a_report_heals_lost_webhooks_and_moves_nothing_down(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for (id, status) in [(1, "PENDING"), (2, "CANCELLED"), (3, "AUTHORIZED"), (4, "AUTHORIZED")] {
        gateway.hear(id, &phone(id as usize), status).await;
    }
    let before = gateway.api().list("/v1/subscriptions").await;
    let report = format!(
        "subscriptionId;status;customerId;chargeType;reference\n1;AUTHORIZED;{};ON_DEMAND;r-1\n\
         2;AUTHORIZED;{};ON_DEMAND;\n3;AUTHORIZED;{};ON_DEMAND;\n4;CANCELLED;{};ON_DEMAND;\n",
        phone(1),
        phone(2),
        phone(3),
        phone(9),
    );
    let options = "--account monnet --map subscriptionId=provider_id";
    let findings = [
        "changed: status goes from pending to active; reference is filled in",
        "conflicting: status is active, but the subscription stays cancelled",
        "conflicting: phone is not the stored number",
        "0 new, 1 changed, 1 unchanged, 2 conflicting.",
    ];
    let dry_run = import(&gateway, &report, &format!("{options} --dry-run")).await.expect(0);
    assert_says(&dry_run.stdout, &findings);
    assert_eq!(gateway.api().list("/v1/subscriptions").await, before);

    assert_says(&import(&gateway, &report, options).await.expect(0).stdout, &findings);
    let healed = gateway.api().only("/v1/subscriptions?reference=r-1").await;
    assert_eq!(gateway.event_types(&healed).await, ["subscription.pending", "subscription.active"]);
    assert_eq!(gateway.api().list("/v1/subscriptions").await[..3], before[..3]);
}

async fn the_merchants_customer_id_does_not_replace_monnets(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.hear(6, "006123061", "AUTHORIZED").await;
    let file = "provider_id,status,customer_id,last_name\n6,active,c-7,Rojas";
    import(&gateway, file, "--account monnet").await.expect(0);
    let customer = json!({"id": "c-7", "provider_id": "006123061", "last_name": "Rojas"});
    assert_eq!(imported(&gateway, "6").await["customer"], customer);

    let other = "provider_id,status,customer_id,last_name\n6,active,c-8,ROJAS";
    let said = import(&gateway, other, "--account monnet").await.expect(0).stdout;
    assert_says(&said, &["conflicting: customer_id differs from the stored value, which stays\n"]);
    assert_eq!(imported(&gateway, "6").await["customer"], customer);
}

async fn an_erased_customer_is_not_brought_back(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let file = format!("provider_id,status,phone,email\n1,expired,{PHONE},ana@example.com");
    import(&gateway, &file, "--account monnet").await.expect(0);
    let preview = gateway.run(&["erase", "--phone", PHONE, "--dry-run", "--json"]).await.expect(0);
    assert_eq!(preview.json(), json!({"subscriptions": 1, "deliveries": 0, "events": 1}));
    assert_eq!(imported(&gateway, "1").await["customer"]["email"], "ana@example.com");
    let erased = gateway.run(&["erase", "--phone", PHONE, "--json"]).await.expect(0);
    assert_eq!(erased.json(), preview.json());

    assert_says(
        &import(&gateway, &file, "--account monnet").await.expect(0).stdout,
        &["1 unchanged"],
    );
    assert_eq!(imported(&gateway, "1").await["customer"], json!({}));
}

async fn a_stated_charge_type_replaces_an_assumed_one(topology: Topology) {
    let old = Deployment::start(topology).await;
    let provider_id = text(&old.activated(Monnet).await["provider_id"]).to_owned();
    let new =
        Deployment::on(topology).config(old.sandbox.account_toml(Monnet, "moved")).start().await;
    let file = format!("provider_id,status,phone,interval\n{provider_id},active,{PHONE},monthly");
    let assumed = import(&new, &file, "--account moved").await.expect(0);
    assert_says(
        &assumed.stderr,
        &["warning: row 2: charge_type is empty, and is taken as RECURRENT"],
    );

    let stated = import(&new, &file, "--account moved --default charge_type=on_demand").await;
    assert_says(&stated.expect(0).stdout, &["changed: charge_type is filled in"]);
    let cancelled = new.api().act(&imported(&new, &provider_id).await, "cancel").await.expect(200);
    assert_eq!(cancelled["status"], "cancelled");

    let scheduled = "provider_id,status,interval,next_charge_on\n2,active,monthly,2037-01-31";
    let refused = import(&new, scheduled, "--account moved").await.expect(6).stderr;
    assert_says(&refused, &["is required with next_charge_on"]);
    assert!(!refused.contains("makes this subscription's charges itself"), "{refused}");
}

async fn an_imported_pending_one_holds_its_number(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let file = format!("provider_id,status,phone\n1,pending,{PHONE}\n2,pending,{PHONE}");
    import(&gateway, file, "--account monnet").await.expect(0);
    let second = gateway.api().create(&monnet_create(PHONE)).await;
    assert_eq!(second.problem(409, "request_pending")["subscription"]["provider_id"], "1");
}
