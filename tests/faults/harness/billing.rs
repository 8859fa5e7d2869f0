//! Customers whose schedule is due at once, and a refund of a part of each renewal.
//!
//! They are at Yandex Pay, whose look-ups let every renewal and refund settle without a person. Its
//! stand-in forgets order numbers and keys here, so a call that is sent twice moves money twice.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use subgate_testkit::sandbox::{Behaviour, Provider, Repeats};
use subgate_testkit::{Api, Client, Deployment, bodies};
use tokio::time::sleep;

use super::load::Load;

pub(super) const ACCOUNT: &str = "yandex";
const PRICE: u32 = 77;
/// So small that the provider would take it a second time.
const REFUND: u32 = 7;
/// Few enough for the sandbox to remember them all.
const MAX_CUSTOMERS: usize = 4_000;
const PAUSE: Duration = Duration::from_millis(300);
/// More than one, so that the refunds catch up after a fault.
const REFUNDS_PER_CUSTOMER: usize = 3;

pub(super) fn switch_on(gateway: &mut Deployment) {
    let forgetful = Behaviour { repeats: Repeats::Debited, ..Behaviour::default() };
    gateway.sandbox.set_behaviour(Provider::Yandex, forgetful).unwrap();
    gateway.configure(gateway.sandbox.charges_toml(Provider::Yandex, ACCOUNT));
    // An open breaker would make the audit wait for minutes.
    gateway.configure(format!(
        "[accounts.{ACCOUNT}]
         timeout = '3s'
         poll_pending = '500ms'
         pending_ttl = '1d'
         allow_refunds = true
         charges.breaker_after = 1000"
    ));
}

pub(super) struct Billing {
    load: Arc<Load>,
    apis: Vec<Api>,
    sandbox: Client,
}

impl Billing {
    pub fn new(gateway: &Deployment, load: Arc<Load>) -> Self {
        let apis = gateway.apis().into_iter().cloned().collect();
        Self { load, apis, sandbox: Client::new(gateway.sandbox.url()) }
    }

    /// It ends after [`Load::stop`].
    pub async fn run(self) {
        let mut to_refund = VecDeque::new();
        let turns = self.apis.iter().cycle().take(MAX_CUSTOMERS);
        for api in turns.take_while(|_| !self.load.is_stopping()) {
            to_refund.extend(self.subscribe(api).await);
            for _ in 0..REFUNDS_PER_CUSTOMER.min(to_refund.len()) {
                let subscription = to_refund.pop_front().unwrap();
                if self.refund(api, &subscription).await.is_none() {
                    to_refund.push_back(subscription);
                }
            }
            sleep(PAUSE).await;
        }
    }

    /// Returns the gateway's id. A customer whose create gets no clear answer goes away.
    async fn subscribe(&self, api: &Api) -> Option<String> {
        let mut body = bodies::create(Provider::Yandex);
        // With an interval in its plan, the checkout would pay for the first period.
        body["plan"]["interval"] = Value::Null;
        body["schedule"] = json!({"amount": PRICE, "interval": {"unit": "month"}});
        let reply = api.post("/v1/subscriptions").json(&body).try_send().await.ok();
        let created = reply.filter(|reply| reply.status == 201)?.json;
        let provider_id = created["provider_id"].as_str().unwrap();
        let approval = self.sandbox.post(&format!("/control/subscriptions/{provider_id}"));
        approval.json(&json!({"action": "approve"})).await.expect(200);
        self.load.ledger().schedules.push(provider_id.to_owned());
        Some(created["id"].as_str().unwrap().to_owned())
    }

    /// Sends one key to every worker at once. `None` until the renewal is paid, and some worker has
    /// accepted its refund.
    async fn refund(&self, api: &Api, subscription: &str) -> Option<()> {
        let paid = api.get("/v1/payments?status=succeeded").query("subscription", subscription);
        let page = paid.try_send().await.ok()?.json;
        let renewal = page["data"].as_array()?.iter().find(|it| it["origin"] == "schedule")?;
        let path = format!("/v1/payments/{}/refunds", renewal["id"].as_str().unwrap());
        let send = |api: &Api| {
            let request = api.post(&path).header("idempotency-key", "refund");
            request.json(&json!({"amount": REFUND})).try_send()
        };
        let replies = join_all(self.apis.iter().map(send)).await;
        replies.iter().flatten().find(|reply| matches!(reply.status, 201 | 202))?;
        self.load.ledger().refunds.push(renewal["provider_id"].as_str().unwrap().to_owned());
        Some(())
    }
}
