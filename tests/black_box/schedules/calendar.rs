//! A gateway whose days a test can pass.

use std::ops::Deref;
use std::time::Duration;

use subgate_domain::Charging;
use subgate_testkit::sandbox::{Action, Operation, Outage, Provider, Script};
use subgate_testkit::{Clock, Role, Topology, bodies, until};

use super::*;
use crate::steps::attention_codes;

pub const CHARGING: &str = "/v1/accounts/monnet/charging";

/// It charges at one provider. Its clock starts at noon of day 0, in Lima.
pub struct Shop {
    pub gateway: Deployment,
    pub clock: Clock,
    first_day: Date,
}

impl Shop {
    pub async fn open(topology: Topology, settings: &str) -> Self {
        Self::open_at(Provider::Monnet, topology, settings).await
    }

    pub async fn open_at(provider: Provider, topology: Topology, settings: &str) -> Self {
        let mut gateway = Deployment::on(topology).prepare().await;
        gateway.configure(gateway.sandbox.charges_toml(provider, &provider.to_string()));
        gateway.configure(settings);
        let first_day = in_days(1);
        let clock = Clock::at(in_lima(first_day, 12, 0));
        gateway.launcher = clock.launcher();
        gateway.spawn(Role::Serve).connected().await;
        Self { gateway, clock, first_day }
    }

    pub fn day(&self, number: i32) -> Date {
        self.first_day + number.days()
    }

    /// Moves to 16:45 of that day, which is after every subscription's time and within the hours.
    pub async fn go_to(&self, day: i32) {
        self.go_to_time(in_lima(self.day(day), 16, 45)).await;
    }

    /// It goes in steps of under a day, so that the account does not pause as idle.
    pub async fn go_to_time(&self, time: Timestamp) {
        while self.clock.now() + 1.minute() < time {
            // To a charge that is under way, a step looks like a worker that was frozen for hours.
            until(async || self.work_left().await.is_empty()).await;
            let step = time.min(self.clock.now() + 23.hours());
            self.clock.set(step);
            let is_recent = |ran_at| (step - 6.minutes()..step + 6.minutes()).contains(&ran_at);
            until(async || self.charging().await.schedules_ran_at.is_some_and(is_recent)).await;
        }
    }

    /// The tasks that are running or may start, and the payments that wait for the provider.
    async fn work_left(&self) -> Vec<String> {
        let held = if self.charging().await.holds_renewals() { "% renewals" } else { "none" };
        let now = self.clock.now().as_millisecond();
        let query = format!(
            r#"SELECT key FROM tasks
            WHERE lease IS NOT NULL OR (due_at <= {now} AND lane NOT LIKE '{held}')
            UNION ALL SELECT id FROM payments
            WHERE status = 'pending' OR body LIKE '%"call_ends_at":"%'"#
        );
        self.database.texts(&query).await
    }

    async fn charging(&self) -> Charging {
        let row = self.database.texts("SELECT body FROM charging").await.pop();
        row.map(|row| serde_json::from_str(&row).unwrap()).unwrap_or_default()
    }
}

impl Deref for Shop {
    type Target = Deployment;

    fn deref(&self) -> &Deployment {
        &self.gateway
    }
}

pub fn in_lima(day: Date, hour: i8, minute: i8) -> Timestamp {
    day.at(hour, minute, 0, 0).in_tz("America/Lima").unwrap().timestamp()
}

/// An active Monnet subscription with a phone of its own.
pub async fn subscriber(gateway: &Deployment, index: usize) -> Value {
    let subscription = gateway.created(&bodies::monnet_create(&bodies::phone(index))).await;
    gateway.play(&subscription, Action::Approve).await;
    gateway.api().reaches(&subscription, "active").await
}

/// Every such call gets this answer, until `end_outages`.
pub fn fail_all(gateway: &Deployment, provider: Provider, operation: Operation, script: Script) {
    let outage = Outage { lasts: Duration::from_hours(1), operations: vec![operation], script };
    gateway.sandbox.start_outage(provider, outage).unwrap();
}

/// Waits for an attention entry of the subscription, and gives its message.
pub async fn flagged(gateway: &Deployment, subscription: &Value, code: &str) -> String {
    eventually(async || {
        let entries = gateway.api().reread(subscription).await["attention"].take();
        let entry = entries.as_array().unwrap().iter().find(|entry| entry["code"] == code)?;
        Some(text(&entry["message"]).to_owned())
    })
    .await
}

pub async fn unflagged(gateway: &Deployment, subscription: &Value) {
    until(async || attention_codes(&gateway.api().reread(subscription).await).is_empty()).await;
}
