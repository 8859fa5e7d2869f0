//! Creates, with Monnet as the provider: the answers, the hold and idempotency.

use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, monnet_create, phone};
use subgate_testkit::sandbox::Operation::Create;
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Api, Deployment, Port, Reply, Role, Topology, run_on};

use crate::steps::{
    FOR_GOOD, NOTHING, Steps, attention_codes, each, faulty_fields, raw_post, text, with,
};

run_on!([sqlite, postgres, cluster]: fifty_creates_for_one_number_make_one_call);
run_on!([sqlite, cluster]:
    a_repeated_key_makes_no_second_call,
    a_webhook_that_overtakes_the_reply_lands_on_the_same_subscription,
    a_lapsed_requests_late_expiry_leaves_the_newer_hold_alone,
    a_released_request_that_is_approved_after_all_is_flagged,
    a_create_is_finished_for_a_caller_who_hung_up,
);
run_on!([sqlite]:
    an_invalid_create_names_every_fault_and_holds_nothing,
    a_refusal_is_passed_back_and_frees_the_number,
    wrong_credentials_are_not_blamed_on_the_customer,
    a_create_that_was_never_sent_frees_its_number_and_its_key,
);

async fn create_with_key(api: &Api, key: &str, body: &Value) -> Reply {
    api.post("/v1/subscriptions").header("Idempotency-Key", key).json(body).await
}

async fn fifty_creates_for_one_number_make_one_call(topology: Topology) {
    let mut gateway = Deployment::start(topology).await;
    if topology == Topology::Postgres {
        gateway.spawn(Role::Serve).connected().await;
    }
    let spellings = ["992212092", "+51 992 212 092", "51992212092", "0051-992-212-092", PHONE];
    let callers = gateway.apis().into_iter().cycle().zip(spellings.repeat(10));
    let replies = join_all(callers.map(async |(api, n)| api.create(&monnet_create(n)).await)).await;

    let (created, refused): (Vec<_>, _) = replies.into_iter().partition(|r| r.status == 201);
    assert_eq!((created.len(), refused.len()), (1, 49));
    for reply in refused {
        let holder = &reply.problem(409, "request_pending")["subscription"];
        assert_eq!(holder["id"], created[0].json["id"]);
    }
    assert_eq!(gateway.sandbox.calls().len(), 1);
    for spelling in spellings {
        let found = gateway.api().get("/v1/subscriptions").query("phone", spelling).await;
        assert_eq!(found.expect(200)["data"], json!([created[0].json]), "{spelling}");
    }
}

async fn a_repeated_key_makes_no_second_call(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = monnet_create(PHONE);
    gateway.script(Monnet, Create, Script::Stall { ms: 300 });
    let callers = gateway.apis().into_iter().cycle().take(6);
    let replies = join_all(callers.map(|api| create_with_key(api, "order-1", &body))).await;
    let answers: Vec<_> = replies.into_iter().map(|reply| reply.expect(201)).collect();
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:#?}");

    gateway.play(&answers[0], Action::Approve).await;
    let active = gateway.api().reaches(&answers[0], "active").await;
    assert_eq!(create_with_key(gateway.api(), "order-1", &body).await.expect(201), active);
    let other = create_with_key(gateway.api(), "order-1", &monnet_create(&phone(1))).await;
    other.problem(422, "idempotency_conflict");
    assert_eq!(gateway.sandbox.calls().len(), 1);
}

async fn a_webhook_that_overtakes_the_reply_lands_on_the_same_subscription(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.script(Monnet, Create, Script::ApproveFirst);
    let body = with(with(monnet_create(PHONE), "/reference", "order-1"), "/metadata/Shop", "Lima");
    gateway.api().reaches(&gateway.created(&body).await, "active").await;

    let subscription = gateway.api().only("/v1/subscriptions").await;
    assert_eq!(subscription["reference"], "order-1");
    assert_eq!(subscription["metadata"], json!({"Shop": "Lima"}));
    assert_eq!(gateway.api().only("/v1/deliveries").await["outcome"], "applied");
}

async fn a_lapsed_requests_late_expiry_leaves_the_newer_hold_alone(topology: Topology) {
    let mut gateway =
        Deployment::on(topology).config("accounts.monnet.pending_ttl = '1s'").start().await;
    let older = gateway.created(&monnet_create(PHONE)).await;
    gateway.api().reaches(&older, "abandoned").await;
    gateway.configure("accounts.monnet.pending_ttl = '1h'");
    gateway.restart().await;
    gateway.script(Monnet, Create, Script::AllowSecondPending);
    let newer = gateway.created(&monnet_create(PHONE)).await;

    gateway.play(&older, Action::Expire).await;
    gateway.api().reaches(&older, "expired").await;
    let refusal = gateway.api().create(&monnet_create(PHONE)).await;
    assert_eq!(refusal.problem(409, "request_pending")["subscription"], newer);
    assert_eq!(
        gateway.event_types(&older).await,
        ["subscription.pending", "subscription.abandoned", "subscription.expired"]
    );
}

async fn a_released_request_that_is_approved_after_all_is_flagged(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let released = gateway.created(&monnet_create(PHONE)).await;
    assert_eq!(gateway.api().act(&released, "release").await.expect(200)["status"], "abandoned");
    gateway.script(Monnet, Create, Script::AllowSecondPending);
    let newer = gateway.created(&monnet_create(PHONE)).await;

    gateway.play(&released, Action::Approve).await;
    gateway.play(&newer, Action::Approve).await;
    assert_eq!(attention_codes(&gateway.api().reaches(&released, "active").await), ["revived"]);
    assert_eq!(attention_codes(&gateway.api().reaches(&newer, "active").await), NOTHING);
}

async fn a_create_is_finished_for_a_caller_who_hung_up(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.script(Monnet, Create, FOR_GOOD);
    let body = monnet_create(PHONE).to_string();
    let request = format!("Content-Length: {}\r\n\r\n{body}", body.len());
    let caller = raw_post(gateway.api(), "/v1/subscriptions", &request).await;
    gateway.calls(Monnet, Create, 1).await;
    drop(caller);
    // The listener has one thread, which sees the closed connection before this request.
    gateway.api().only("/v1/subscriptions?status=creating").await;
    gateway.sandbox.end_stalls();

    let subscription = gateway.api().only("/v1/subscriptions?status=pending").await;
    assert_eq!(subscription["provider_id"], gateway.sandbox.subscriptions()[0].id);
}

async fn an_invalid_create_names_every_fault_and_holds_nothing(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = json!({
        "account": "monnet", "customer": {"phone": "12"}, "colour": "red",
        "plan": {"amount": "10.00", "currency": "USD"}, "options": {"device": "FRIDGE"},
    });
    let problem = gateway.api().create(&body).await.problem(422, "invalid_request");
    let expected = ["colour", "customer.phone", "options.device", "plan.currency"];
    assert_eq!(faulty_fields(&problem), expected);

    let nowhere = gateway.api().create(&with(monnet_create(PHONE), "/account", "chile")).await;
    assert_eq!(faulty_fields(&nowhere.problem(422, "invalid_request")), ["account"]);
    assert_eq!(gateway.api().list("/v1/subscriptions").await, NOTHING);
    assert!(gateway.sandbox.calls().is_empty());
}

async fn a_refusal_is_passed_back_and_frees_the_number(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = monnet_create(PHONE);
    let first = gateway.created(&body).await;
    gateway.api().act(&first, "release").await.expect(200);

    // Monnet still has the first as pending.
    for _ in 0..2 {
        let problem = create_with_key(gateway.api(), "again", &body).await;
        let failed = &problem.problem(422, "provider_rejected")["subscription"];
        assert_eq!((text(&failed["status"]), text(&failed["error"]["code"])), ("failed", "B422"));
    }
    gateway.play(&first, Action::Expire).await;
    gateway.created(&body).await;
    assert_eq!(gateway.sandbox.calls().len(), 3);
}

async fn wrong_credentials_are_not_blamed_on_the_customer(topology: Topology) {
    let gateway =
        Deployment::on(topology).config("accounts.monnet.key_payin = 'outdated'").start().await;
    let reply = gateway.api().create(&monnet_create(PHONE)).await;
    assert_eq!(reply.problem(502, "provider_misconfigured")["subscription"]["status"], "failed");
}

async fn a_create_that_was_never_sent_frees_its_number_and_its_key(topology: Topology) {
    let closed = Port::reserve();
    let base_url = |url: String| format!("accounts.monnet.base_url = '{url}'");
    let mut gateway = Deployment::on(topology).config(base_url(closed.url())).start().await;
    let body = monnet_create(PHONE);
    create_with_key(gateway.api(), "order-1", &body).await.problem(502, "provider_unavailable");

    gateway.configure(base_url(gateway.sandbox.base_url(Monnet)));
    gateway.restart().await;
    create_with_key(gateway.api(), "order-1", &body).await.expect(201);
    let statuses = each(&gateway.api().list("/v1/subscriptions").await, "/status");
    assert_eq!(statuses, ["pending", "failed"]);
}
