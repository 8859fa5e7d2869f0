//! Charges and refunds under faults, judged by the sandbox's ledger.
//!
//! Each key has an amount of its own. So the ledger says which key a debit is for, whatever order
//! number the gateway gave it.

mod kills;
mod refunds;
mod renewals;
mod steps;
mod workers;

use serde_json::{Value, json};
use subgate_testkit::sandbox::{Action, Provider};
use subgate_testkit::{Api, Deployment, Proxy, Role, Topology, bodies, eventually};

use crate::harness::LOG_REQUESTS;

const PROVIDERS: [Provider; 3] = [Provider::Monnet, Provider::TumiPay, Provider::Yandex];

/// A gateway that charges on three accounts, and the link by which it reaches the providers.
async fn start(topology: Topology, workers: usize) -> (Deployment, Proxy) {
    start_with(topology, workers, &PROVIDERS, "").await
}

/// `own` is added to the settings of each provider's account.
async fn start_with(
    topology: Topology,
    workers: usize,
    providers: &[Provider],
    own: &str,
) -> (Deployment, Proxy) {
    let mut gateway = Deployment::on(topology).config(LOG_REQUESTS).prepare().await;
    let link = Proxy::start(gateway.sandbox.url()).await;
    for &provider in providers {
        let (sandbox, name) = (&gateway.sandbox, provider.to_string());
        let settings =
            sandbox.account_toml(provider, &name) + &sandbox.charges_toml(provider, &name);
        gateway.configure(settings.replace(sandbox.url(), link.url.trim_end_matches('/')));
        gateway
            .configure(format!("[accounts.{name}]\ntimeout = '4s'\npoll_pending = '200ms'\n{own}"));
    }
    let roles = match topology {
        Topology::Cluster => [vec![Role::Ingress], vec![Role::Worker; workers]].concat(),
        _ => vec![Role::Serve],
    };
    for role in roles {
        gateway.spawn(role).connected().await;
    }
    (gateway, link)
}

async fn activate(gateway: &Deployment, provider: Provider, index: usize) -> Value {
    let body = match provider {
        Provider::Monnet => bodies::monnet_create(&bodies::phone(index)),
        _ => bodies::create(provider),
    };
    let subscription = gateway.api().create(&body).await.expect(201);
    if subscription["status"] == "pending" {
        let id = subscription["provider_id"].as_str().unwrap();
        gateway.sandbox.act(id, Action::Approve).await.unwrap();
    }
    gateway.api().reaches(&subscription, "active").await
}

/// One idempotency key on one subscription.
#[derive(Clone)]
struct Charge {
    subscription: Value,
    amount: u32,
}

impl Charge {
    fn id(&self) -> &str {
        self.subscription["id"].as_str().unwrap()
    }

    /// The HTTP status, if there was an answer.
    async fn send(&self, api: &Api) -> Option<u16> {
        let request = api.post(&format!("/v1/subscriptions/{}/charges", self.id()));
        let request = request.header("Idempotency-Key", &format!("key-{}", self.amount));
        Some(request.json(&json!({"amount": self.amount})).try_send().await.ok()?.status)
    }

    fn debits(&self, gateway: &Deployment) -> usize {
        let debits = gateway.sandbox.debits().into_iter();
        let ours = debits.filter(|debit| self.subscription["provider_id"] == debit.subscription_id);
        ours.filter(|debit| debit.amount == self.amount.into()).count()
    }

    async fn payment(&self, gateway: &Deployment) -> Option<Value> {
        let payments =
            gateway.api().list(&format!("/v1/payments?subscription={}", self.id())).await;
        let amount = format!("{}.00", self.amount);
        payments
            .into_iter()
            .find(|payment| payment["origin"] == "api" && payment["amount"] == amount)
    }

    /// Waits until the payment is settled, or has an error that says why it is not.
    async fn outcome(&self, gateway: &Deployment) -> String {
        let is_final = |payment: &Value| match payment["status"].as_str().unwrap() {
            "unknown" if payment["account"] == "monnet" => {
                payment["error"]["code"] == "not_listed" && self.debits(gateway) == 0
            }
            "unknown" | "pending" => payment["attention"] != json!([]),
            _ => true,
        };
        let payment = eventually(async || self.payment(gateway).await.filter(is_final)).await;
        payment["status"].as_str().unwrap().to_owned()
    }
}
