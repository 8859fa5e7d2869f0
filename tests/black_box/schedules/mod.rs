//! Schedules, judged by the sandbox's ledger of debits. The domain's simulation covers the calendar.

mod attention;
mod calendar;
mod changes;
mod console;
mod imported;
mod leaving;
mod look_ups;
mod moving;
mod pauses;
mod refusals;
mod renewals;
mod requests;
mod upgrade;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use reqwest::Method;
use serde_json::{Value, json};
use subgate_testkit::{Deployment, Reply, eventually};

use crate::steps::{Steps, text};

pub fn path(subscription: &Value) -> String {
    format!("/v1/subscriptions/{}/schedule", text(&subscription["id"]))
}

pub async fn set(gateway: &Deployment, subscription: &Value, terms: Value) -> Reply {
    gateway.api().request(Method::PUT, &path(subscription)).json(&terms).await
}

async fn patch(gateway: &Deployment, subscription: &Value, change: Value) -> Reply {
    gateway.api().request(Method::PATCH, &path(subscription)).json(&change).await
}

/// Newest first.
async fn periods(gateway: &Deployment, subscription: &Value) -> Vec<Value> {
    gateway.api().list(&path(subscription).replace("/schedule", "/periods")).await
}

/// The status and the source of each period, newest first.
async fn kinds_of_periods(gateway: &Deployment, subscription: &Value) -> Vec<String> {
    let kind = |period: &Value| format!("{} {}", text(&period["status"]), text(&period["source"]));
    periods(gateway, subscription).await.iter().map(kind).collect()
}

pub async fn end(gateway: &Deployment, subscription: &Value) -> Reply {
    gateway.api().request(Method::DELETE, &path(subscription)).await
}

pub async fn act(gateway: &Deployment, subscription: &Value, action: &str) -> Reply {
    gateway.api().post(&format!("{}/{action}", path(subscription))).await
}

async fn resolve(gateway: &Deployment, payment: &Value, status: &str) {
    let path = format!("/v1/payments/{}/resolve", text(&payment["id"]));
    let body = json!({"status": status, "note": "Seen at the provider."});
    gateway.api().post(&path).json(&body).await.expect(200);
}

/// Thirty a month, from `first_charge_on`.
pub fn monthly(first_charge_on: impl ToString) -> Value {
    let first_charge_on = first_charge_on.to_string();
    json!({"first_charge_on": first_charge_on, "amount": "30", "interval": {"unit": "month"}})
}

/// In Lima and Bogotá, the zones of the accounts `monnet` and `tumipay`.
pub fn in_days(days: i32) -> Date {
    Timestamp::now().in_tz("America/Lima").unwrap().date() + days.days()
}

/// Rewrites a date in every stored schedule, since a test cannot wait for days to pass.
pub async fn backdate(gateway: &Deployment, from: Date, to: Date) {
    let workings = format!(r#"replace(workings, '"{from}"', '"{to}"')"#);
    gateway.database.execute(&format!("UPDATE subscriptions SET workings = {workings}")).await;
}

/// Waits until the subscription's schedule fits, and gives the schedule.
pub async fn schedule_when(
    gateway: &Deployment,
    subscription: &Value,
    fits: impl Fn(&Value) -> bool,
) -> Value {
    let reread = async || gateway.api().reread(subscription).await["schedule"].take();
    eventually(async || Some(reread().await).filter(&fits)).await
}

pub async fn paid(gateway: &Deployment, subscription: &Value) -> Value {
    schedule_when(gateway, subscription, |schedule| schedule["paid_through"].is_string()).await
}

/// The types of its events since it turned active, without those of payments that are still open.
async fn history(gateway: &Deployment, subscription: &Value) -> Vec<Value> {
    let types = gateway.event_types(subscription).await.into_iter();
    let later = types.skip_while(|kind| kind != "subscription.active").skip(1);
    later.filter(|kind| kind != "payment.pending" && !text(kind).ends_with("t.updated")).collect()
}

fn debited(gateway: &Deployment) -> Vec<String> {
    gateway.sandbox.debits().iter().map(|debit| debit.amount.normalize().to_string()).collect()
}
