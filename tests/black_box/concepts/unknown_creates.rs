//! Creates whose outcome subgate cannot tell.

use jiff::Timestamp;
use subgate_testkit::bodies::{PHONE, create, monnet_create};
use subgate_testkit::sandbox::Operation::Create;
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::{FOR_GOOD, NOTHING, Steps, attention_codes};

run_on!([sqlite, cluster]:
    a_stalled_create_holds_the_number_until_its_webhook_adopts_it,
    an_older_subscriptions_cancel_does_not_adopt_an_unanswered_create,
    only_providers_with_an_idempotency_key_get_a_create_again,
);
run_on!([sqlite]: a_resend_waits_for_as_long_as_the_provider_asks);

async fn a_stalled_create_holds_the_number_until_its_webhook_adopts_it(topology: Topology) {
    let gateway = Deployment::on(topology).config("accounts.monnet.timeout = '2s'").start().await;
    gateway.script(Monnet, Create, FOR_GOOD);
    let unknown = gateway.api().create(&monnet_create(PHONE)).await.expect(202);
    assert_eq!(unknown["status"], "unknown");
    gateway.api().create(&monnet_create(PHONE)).await.problem(409, "request_pending");

    let theirs = gateway.sandbox.subscriptions().remove(0);
    gateway.sandbox.act(&theirs.id, Action::Approve).await.unwrap();
    let active = gateway.api().reaches(&unknown, "active").await;
    assert_eq!(active["provider_id"], theirs.id);
    assert_eq!(attention_codes(&active), NOTHING);
    gateway.api().only("/v1/subscriptions").await;
    assert_eq!(gateway.sandbox.calls().len(), 1);
}

async fn an_older_subscriptions_cancel_does_not_adopt_an_unanswered_create(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.script(Monnet, Create, Script::HangUp);
    let unknown = gateway.api().create(&monnet_create(PHONE)).await.expect(202);

    let older = gateway.subject_of(&gateway.hear(41, PHONE, "CANCELLED").await).await;
    assert_eq!(older["origin"], "provider");
    let refusal = gateway.api().create(&monnet_create(PHONE)).await;
    assert_eq!(refusal.problem(409, "request_pending")["subscription"], unknown);
}

async fn only_providers_with_an_idempotency_key_get_a_create_again(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let unanswered = async |provider| {
        gateway.script(provider, Create, Script::HangUp);
        gateway.api().create(&create(provider)).await.expect(202)
    };
    // These come first, so that a resend of either would be due before the others'.
    let never_resent = [(Monnet, unanswered(Monnet).await), (TumiPay, unanswered(TumiPay).await)];
    let resent = [
        (OneKey, "x-idempotency-key", unanswered(OneKey).await),
        (Yandex, "x-request-id", unanswered(Yandex).await),
    ];

    for (provider, key, subscription) in resent {
        assert_eq!(
            attention_codes(&gateway.api().reaches(&subscription, "pending").await),
            NOTHING
        );
        let [first, second] = gateway.sandbox.calls_to(provider, Create).try_into().unwrap();
        assert_eq!((&first.headers[key], &first.body), (&second.headers[key], &second.body));
    }
    for (provider, subscription) in never_resent {
        assert_eq!(
            attention_codes(&gateway.api().reread(&subscription).await),
            ["outcome_unknown"]
        );
        assert_eq!(gateway.sandbox.calls_to(provider, Create).len(), 1);
    }
    assert_eq!(gateway.sandbox.subscriptions().len(), 4);
}

async fn a_resend_waits_for_as_long_as_the_provider_asks(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let retry_after = Some("400".to_owned());
    gateway.script(Yandex, Create, Script::Answer { status: 429, body: "".into(), retry_after });
    let since = Timestamp::now();
    let unknown = gateway.api().create(&create(Yandex)).await.expect(202);

    gateway.skip_wait(since, 400).await;
    gateway.api().reaches(&unknown, "pending").await;
    assert_eq!(gateway.sandbox.calls_to(Yandex, Create).len(), 2);
}
