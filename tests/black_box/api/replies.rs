//! Providers' refusals, and the replies of what stands in front of them.

use serde_json::{Value, json};
use subgate_testkit::bodies::{PHONE, create};
use subgate_testkit::sandbox::Operation::{Cancel, Create, GetSubscription};
use subgate_testkit::sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::Script;
use subgate_testkit::{Deployment, Reply, Topology, run_on};

use crate::console::operator::{Operator, assert_says, page_of};
use crate::steps::{NOTHING, Steps, attention_codes, text, with};

run_on!([sqlite, cluster]: a_firewalls_403_frees_the_number_and_flags_the_account);
run_on!([sqlite]:
    an_error_without_a_code_is_a_refusal_with_its_message,
    a_refused_cancel_gives_its_message_everywhere,
    a_cancel_or_a_refresh_that_is_turned_away_flags_the_account,
    onekeys_authentication_codes_use_up_neither_key_nor_reference,
    a_proxys_error_page_is_unknown_and_keeps_its_text,
    a_reply_needs_no_optional_field,
);

const INVALID: &str = "customerId is invalid";
const FLAGGED: &str = "Misconfigured accounts";

fn without_code() -> Script {
    Script::ErrorWithoutCode { message: INVALID.to_owned() }
}

async fn keyed(gateway: &Deployment, body: &Value) -> Reply {
    gateway.api().post("/v1/subscriptions").header("Idempotency-Key", "order-1").json(body).await
}

async fn an_error_without_a_code_is_a_refusal_with_its_message(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in Provider::ALL {
        gateway.script(provider, Create, without_code());
        let problem =
            gateway.api().create(&create(provider)).await.problem(422, "provider_rejected");
        assert_eq!(problem["subscription"]["error"], json!({"code": null, "message": INVALID}));
        gateway.created(&create(provider)).await;
    }
    gateway.script(Monnet, Create, without_code());
    let command = ["subscriptions", "create", "--account", "monnet", "--phone", "987654321"];
    assert_says(&gateway.run(&command).await.stderr, &["provider_rejected", INVALID]);
}

async fn a_refused_cancel_gives_its_message_everywhere(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let subscription = gateway.activated(Monnet).await;
    gateway.sandbox.script(Monnet, Cancel, without_code(), 3).unwrap();
    let problem =
        gateway.api().act(&subscription, "cancel").await.problem(422, "provider_rejected");
    assert_eq!(problem["provider_error"]["message"], INVALID);
    assert_eq!(attention_codes(&problem["subscription"]), NOTHING);
    assert_eq!(problem["subscription"]["customer"]["phone"], format!("+51{PHONE}"));

    let finished = gateway.run(&["subscriptions", "cancel", text(&subscription["id"])]).await;
    assert_says(&finished.stderr, &["provider_rejected", INVALID]);
    let page = Operator::at(&gateway).press(&page_of(&subscription), "cancel").await;
    assert_says(&page.text, &["The provider said", INVALID]);
}

async fn a_firewalls_403_frees_the_number_and_flags_the_account(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let mut operator = Operator::at(&gateway);
    // Another worker than the one that was refused must show it too.
    operator.client = (**gateway.apis()[0]).clone();
    for provider in Provider::ALL {
        for (script, said) in
            [(Script::Firewall, "Forbidden"), (Script::ProxyPage { status: 404 }, "Not Found")]
        {
            gateway.script(provider, Create, script);
            let refused = keyed(&gateway, &create(provider)).await;
            let problem = refused.problem(502, "provider_misconfigured");
            assert_says(text(&problem["subscription"]["error"]["message"]), &[said]);
            let account = format!("Account {provider}");
            assert_says(&operator.page("/attention").await, &[FLAGGED, &account, said]);
        }
        assert_says(&operator.page("/").await, &[&format!("{provider} is misconfigured")]);
        keyed(&gateway, &create(provider)).await.expect(201);
        assert!(!operator.page("/attention").await.contains(FLAGGED));
    }
}

async fn a_cancel_or_a_refresh_that_is_turned_away_flags_the_account(topology: Topology) {
    let gateway =
        Deployment::on(topology).config("accounts.yandex.reconcile = false").start().await;
    let mut operator = Operator::at(&gateway);
    for (provider, operation, action) in [
        (Monnet, Cancel, "cancel"),
        (TumiPay, Cancel, "cancel"),
        (Yandex, GetSubscription, "refresh"),
    ] {
        let subscription = gateway.activated(provider).await;
        gateway.script(provider, operation, Script::Firewall);
        let refused = gateway.api().act(&subscription, action).await;
        assert_eq!(
            attention_codes(&refused.problem(502, "provider_misconfigured")["subscription"]),
            NOTHING
        );
        assert_says(&operator.page("/attention").await, &[FLAGGED, provider.name()]);
        gateway.api().act(&subscription, action).await.expect(200);
        assert!(!operator.page("/attention").await.contains(FLAGGED));
    }
}

async fn onekeys_authentication_codes_use_up_neither_key_nor_reference(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    let body = with(create(OneKey), "/reference", "order-1");
    for code in ["100", "101", "102", "103"] {
        gateway.script(OneKey, Create, Script::Error { code: code.to_owned() });
        let problem = keyed(&gateway, &body).await.problem(502, "provider_misconfigured");
        assert_eq!(problem["subscription"]["error"]["code"], code);
    }
    keyed(&gateway, &body).await.expect(201);
}

async fn a_proxys_error_page_is_unknown_and_keeps_its_text(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in [Monnet, TumiPay] {
        gateway.script(provider, Create, Script::ProxyPage { status: 502 });
        let unknown = gateway.api().create(&create(provider)).await.expect(202);
        let message = text(&unknown["error"]["message"]);
        assert!(message.contains("Bad Gateway") && !message.contains('<'), "{message}");
    }
}

async fn a_reply_needs_no_optional_field(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    for provider in Provider::ALL {
        gateway.script(provider, Create, Script::Minimal);
        assert!(gateway.activated(provider).await["provider_id"].is_string());
    }
}
