//! A gateway with a customer in each state, and the words that each one's page must open with.

use serde_json::{Value, json};
use subgate_testkit::bodies::{self, monnet_create, monnet_examples, phone};
use subgate_testkit::sandbox::Operation::{Cancel, Capture, Create};
use subgate_testkit::sandbox::Provider::{Monnet, OneKey, TumiPay, Yandex};
use subgate_testkit::sandbox::{Action, Script};
use subgate_testkit::{Deployment, Topology};

use super::operator::page_of;
use crate::charges::{charge, charging};
use crate::schedules::{self, in_days, monthly, paid, schedule_when, set};
use crate::steps::{Steps, text, with};

pub struct Customer {
    pub state: &'static str,
    pub page: String,
    /// The parts of its opening sentence, in order.
    pub says: &'static [&'static str],
}

pub struct Shop {
    pub gateway: Deployment,
    pub customers: Vec<Customer>,
    made: usize,
}

impl Shop {
    pub async fn empty() -> Self {
        let quick = "accounts.monnet.poll_pending = '100ms'";
        let gateway = charging(Topology::Sqlite, &[Monnet, TumiPay, Yandex], quick).await;
        Self { gateway, customers: Vec::new(), made: 0 }
    }

    pub async fn full() -> Self {
        let mut shop = Self::empty().await;
        shop.add_requests().await;
        shop.add_endings().await;
        shop.add_payers().await;
        shop.add_schedules().await;
        shop
    }

    /// Each has the same name, and its own phone and reference: `pedido-1`, `pedido-2` and so on.
    fn next(&mut self, create: Value) -> Value {
        self.made += 1;
        let number = match text(&create["account"]) {
            "monnet" => phone(self.made),
            _ => format!("312{:07}", self.made),
        };
        let create = with(create, "/reference", format!("pedido-{}", self.made));
        let create =
            with(with(create, "/customer/first_name", "Ana"), "/customer/last_name", "Quispe");
        with(create, "/customer/phone", number)
    }

    pub async fn pending(&mut self) -> Value {
        let create = self.next(monnet_create(""));
        self.gateway.created(&create).await
    }

    async fn after(&self, subscription: &Value, action: Action, status: &str) -> Value {
        self.gateway.play(subscription, action).await;
        self.gateway.api().reaches(subscription, status).await
    }

    pub async fn at_monnet(&mut self) -> Value {
        let pending = self.pending().await;
        self.after(&pending, Action::Approve, "active").await
    }

    pub async fn at_tumipay(&mut self) -> Value {
        let create = self.next(bodies::create(TumiPay));
        self.gateway.api().reaches(&self.gateway.created(&create).await, "active").await
    }

    /// Its first charge has been declined for lack of funds.
    pub async fn past_due(&mut self) -> Value {
        let subscription = self.at_monnet().await;
        self.gateway.play(&subscription, Action::DeclineCharges).await;
        set(&self.gateway, &subscription, monthly("today")).await.expect(200);
        schedule_when(&self.gateway, &subscription, |it| it["status"] == "past_due").await;
        let payments = format!("/v1/payments?subscription={}", text(&subscription["id"]));
        self.gateway.shows(&payments, "/error/code", "9051").await;
        subscription
    }

    /// The provider has reported its payment as paid, and then as failed.
    pub async fn disputed(&self) -> Value {
        let subscription = self.gateway.activated(Yandex).await;
        self.gateway.shows("/v1/payments?account=yandex", "/amount", "299.00").await;
        self.gateway.play(&subscription, Action::FailPayment).await;
        self.gateway
            .shows("/v1/payments?account=yandex", "/attention/0/code", "provider_disagrees")
            .await;
        subscription
    }

    fn add(&mut self, state: &'static str, subscription: &Value, says: &'static [&'static str]) {
        self.customers.push(Customer { state, page: page_of(subscription), says });
    }

    async fn add_requests(&mut self) {
        let it = self.pending().await;
        self.add(
            "pending",
            &it,
            &["has not approved it yet", "nothing has been charged", "waits for it until"],
        );

        self.gateway.script(Monnet, Create, Script::HangUp);
        let create = self.next(monnet_create(""));
        let it = self.gateway.api().create(&create).await.expect(202);
        self.add(
            "unknown",
            &it,
            &["no answer came, so it may have gone through", "has charged nothing"],
        );

        let it = self.pending().await;
        self.gateway.api().act(&it, "release").await.expect(200);
        self.add(
            "abandoned",
            &it,
            &["was released on", "has charged nothing", "if the customer still approves"],
        );

        let it = self.pending().await;
        self.after(&it, Action::Fail, "failed").await;
        self.add(
            "failed",
            &it,
            &["The request failed on", "nothing has been charged", "a new request"],
        );

        self.gateway
            .webhook("monnet", &with(monnet_examples()[2].clone(), "/subscriptionId", 900_006))
            .await;
        let it = self.gateway.api().only("/v1/subscriptions?provider_id=900006").await;
        self.add("denied", &it, &["denied it on", "(no reason was given)", "a new request"]);
    }

    async fn add_endings(&mut self) {
        let it = self.at_monnet().await;
        self.after(&it, Action::Expire, "expired").await;
        self.add(
            "expired",
            &it,
            &["It expired at the provider on", "nothing more will be charged"],
        );

        let it = self.at_tumipay().await;
        charge(&self.gateway, &it, "1", json!({})).await.expect(201);
        self.gateway.api().act(&it, "cancel").await.expect(200);
        self.add(
            "cancelled",
            &it,
            &["cancelled on request on", "last paid 29,900.00 COP on", "nothing more"],
        );

        let it = self.at_monnet().await;
        self.gateway.api().act(&it, "stop").await.expect(200);
        self.add("stopped", &it, &["became active on", "stopped charging it for good on"]);

        let it = self.at_monnet().await;
        self.gateway.script(Monnet, Cancel, Script::answer(504, ""));
        self.gateway.api().act(&it, "cancel").await.expect(202);
        self.add(
            "cancel-unanswered",
            &it,
            &["no answer came to its cancel", "may have gone through", "for good"],
        );
    }

    async fn add_payers(&mut self) {
        let it = self.at_monnet().await;
        self.add("on-demand", &it, &["became active on", "has charged nothing", "only on request"]);

        let it = self.gateway.activated(OneKey).await;
        self.gateway.shows("/v1/payments?account=onekey", "/status", "succeeded").await;
        self.add(
            "charged-by-provider",
            &it,
            &["last paid 70.00 BRL on", "makes the charges itself"],
        );

        let it = self.disputed().await;
        self.add("disputed", &it, &["last paid 299.00 RUB", "which the provider now says failed"]);

        let file = "provider_id,status,phone,first_name,charge_type,amount,interval,next_charge_on";
        let file =
            format!("{file}\n900041,active,987654321,María,ON_DEMAND,29.90,month,{}\n", in_days(5));
        std::fs::write(self.gateway.dir().join("old.csv"), file).unwrap();
        self.gateway.run(&["import", "old.csv", "--account", "monnet"]).await.expect(0);
        let it = self.gateway.api().only("/v1/subscriptions?provider_id=900041").await;
        self.add(
            "imported",
            &it,
            &["was imported on", "no payment since the import", "until a person resumes"],
        );
    }

    async fn add_schedules(&mut self) {
        let it = self.at_monnet().await;
        set(&self.gateway, &it, monthly(in_days(9))).await.expect(200);
        self.add("not-begun", &it, &["has charged nothing", "the next charge is 30.00 PEN on"]);

        for (state, says) in [
            (
                "paid",
                &["last paid 29,900.00 COP", "paid through", "the next charge is 29,900.00 COP on"],
            ),
            ("paused", &["last paid", "paid through", "its schedule is paused"]),
            ("ended", &["last paid", "paid through", "its schedule has ended"]),
        ] {
            let it = self.at_tumipay().await;
            set(&self.gateway, &it, json!({"first_charge_on": "today"})).await.expect(200);
            paid(&self.gateway, &it).await;
            match state {
                "paused" => _ = schedules::act(&self.gateway, &it, "pause").await.expect(200),
                "ended" => _ = schedules::end(&self.gateway, &it).await.expect(200),
                _ => {}
            }
            self.add(state, &it, says);
        }

        let it = self.past_due().await;
        self.add(
            "past-due",
            &it,
            &[
                "30.00 PEN on",
                "declined (no funds)",
                "nothing has been paid",
                "the next attempt is",
            ],
        );

        // A day's period has no room for a retry.
        let it = self.at_tumipay().await;
        self.gateway.play(&it, Action::DeclineCharges).await;
        set(&self.gateway, &it, json!({"first_charge_on": "today", "interval": {"unit": "day"}}))
            .await
            .expect(200);
        schedule_when(&self.gateway, &it, |it| it["status"] == "unpaid").await;
        self.add(
            "unpaid",
            &it,
            &["was declined", "nothing has been paid", "until a person retries"],
        );

        let it = self.at_tumipay().await;
        self.gateway.script(TumiPay, Capture, Script::HangUp);
        set(&self.gateway, &it, json!({"first_charge_on": "today"})).await.expect(200);
        self.gateway
            .shows("/v1/payments?account=tumipay", "/attention/0/code", "outcome_unknown")
            .await;
        self.add(
            "charge-unanswered",
            &it,
            &[
                "no answer came to the charge of 29,900.00 COP",
                "may have gone through",
                "until that charge is settled",
            ],
        );
    }
}
