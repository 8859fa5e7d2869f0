//! The demo's three months of history. Its customers subscribe, pay and leave as the clock moves.

use anyhow::Context;
use jiff::SignedDuration;
use serde_json::{Value, json};
use subgate_domain::Subscription;
use subgate_sandbox::Action::{self, AcceptCharges, Approve, DeclineCharges, Expire, Fail, Refund};
use subgate_sandbox::Provider::{self, Monnet, OneKey, TumiPay, Yandex};

use self::Step::{Ask, Play};
use super::clock::{Clock, Pace};
use crate::client::Client;

/// Less than the 90 days for which events and webhooks are kept.
const DAYS: i64 = 88;
pub const START: SignedDuration = days_ago(DAYS);

#[derive(Clone, Copy)]
enum Step {
    /// Something that the customer or the provider does.
    Play(Action),
    /// A request of the merchant: the end of its path, and its body.
    Ask(&'static str, &'static str),
}

/// The provider, the name, how many days ago they subscribed, and what happened on later days.
type Customer = (Provider, &'static str, i64, &'static [(i64, Step)]);

const CUSTOMERS: &[Customer] = &[
    (Monnet, "Rosa Huamán", 88, &[]),
    (TumiPay, "Andrés Restrepo", 88, &[]),
    (Monnet, "Luis Flores", 84, &[(60, Play(DeclineCharges))]),
    (Monnet, "Carmen Rojas", 81, &[(55, Play(DeclineCharges)), (49, Play(AcceptCharges))]),
    (TumiPay, "Valentina Ríos", 77, &[(12, Ask("cancel", r#"{"note": "Moving abroad"}"#))]),
    (Monnet, "Jorge Mamani", 74, &[]),
    (Monnet, "Lucía Torres", 67, &[(5, Play(Refund))]),
    (TumiPay, "Santiago Mejía", 60, &[]),
    (Monnet, "Diego Vargas", 55, &[(9, Ask("schedule/pause", r#"{"note": "Travelling"}"#))]),
    (Monnet, "Elena Chávez", 49, &[]),
    (TumiPay, "Daniela Ospina", 45, &[]),
    (Monnet, "Pedro Castillo", 42, &[(9, Play(Expire))]),
    (Monnet, "Sofía Paredes", 38, &[]),
    (Monnet, "Miguel Salazar", 33, &[(12, Play(DeclineCharges))]),
    (Yandex, "Анна Соколова", 33, &[]),
    (OneKey, "Beatriz Souza", 33, &[]),
    (TumiPay, "Felipe Cárdenas", 27, &[]),
    (Monnet, "Gabriela León", 21, &[(21, Play(Fail))]),
    (Monnet, "Gabriel Medina", 21, &[(2, Ask("cancel", r#"{"on": "period_end"}"#))]),
    (Monnet, "Paola Ramos", 16, &[]),
    (TumiPay, "Mariana Duarte", 12, &[]),
    (Monnet, "Renzo Aguilar", 5, &[]),
    (Monnet, "Milagros Cruz", 2, &[]),
];

/// Those who subscribed this lately have a free trial, which is still running.
const TRIAL_DAYS: i64 = 4;

const fn days_ago(days: i64) -> SignedDuration {
    SignedDuration::from_hours(-24 * days)
}

/// The clock must be at [`START`]. It ends at the real time.
pub async fn make(client: &Client, clock: &Clock<'_>) -> anyhow::Result<()> {
    let mut steps = Vec::new();
    for (index, &(provider, _, since, later)) in CUSTOMERS.iter().enumerate() {
        steps.push((since, index, None));
        // TumiPay asks for no approval.
        if provider != TumiPay && later.iter().all(|(day, _)| *day < since) {
            steps.push((since, index, Some(Play(Approve))));
        }
        steps.extend(later.iter().map(|&(day, step)| (day, index, Some(step))));
    }
    steps.sort_by_key(|(day, ..)| -day);

    // The customers are listed in the order in which they subscribe.
    let mut made: Vec<Subscription> = Vec::new();
    for (day, index, step) in steps {
        if days_ago(day) > subgate_clock::offset() {
            clock.move_to(days_ago(day), Pace::AheadOfSink).await?;
        }
        match step {
            None => {
                made.push(client.send(client.post("subscriptions").json(&create(index))).await?)
            }
            Some(Play(action)) => {
                let id = made[index].provider_id.as_ref().context("the sandbox gave no id")?;
                clock.sandbox.act(id.as_str(), action).await?;
            }
            Some(Ask(path, body)) => {
                let request = client.post(&format!("subscriptions/{}/{path}", made[index].id));
                client.send::<Value>(request.body(body)).await?;
            }
        }
    }
    clock.move_to(SignedDuration::ZERO, Pace::AheadOfSink).await
}

fn create(index: usize) -> Value {
    let (provider, name, since, _) = CUSTOMERS[index];
    let (first_name, last_name) = name.split_once(' ').unwrap_or_default();
    let (plan, tier) = if index.is_multiple_of(3) { ("Premium", 1) } else { ("Basic", 0) };
    let (amounts, currency, mut body) = match provider {
        Monnet => (
            ["29.90", "49.90"],
            "PEN",
            json!({
                "customer": {
                    "phone": format!("9611200{index:02}"),
                    "document": {"type": "DNI", "number": format!("401200{index:02}")},
                },
                "options": {"device": "MOBILE"},
            }),
        ),
        TumiPay => (
            ["19900", "29900"],
            "COP",
            json!({
                "customer": {
                    "phone": format!("31012000{index:02}"),
                    "document": {"type": "CC", "number": format!("10201200{index:02}")},
                },
                "options": {"token": "card_token_demo"},
            }),
        ),
        Yandex => (["199", "299"], "RUB", json!({})),
        OneKey => (
            ["45", "70"],
            "BRL",
            json!({
                "customer": {
                    "document": {"type": "CPF", "number": "52998224725"},
                    "country": "BR", "ip": "198.51.100.7",
                },
                "return_urls": {
                    "success": "https://example.com/success", "error": "https://example.com/error",
                    "cancel": "https://example.com/back",
                },
                "options": {"plan_unit": 12, "auto_renewal": true},
            }),
        ),
    };
    body["account"] = provider.name().into();
    body["reference"] = format!("order-{}", 900 + index).into();
    body["customer"]["id"] = format!("c-{}", 100 + index).into();
    body["customer"]["email"] = format!("customer{}@example.com", 100 + index).into();
    body["customer"]["first_name"] = first_name.into();
    body["customer"]["last_name"] = last_name.into();
    body["plan"] = json!({"name": plan, "currency": currency});
    // Monnet would charge a plan with an interval by itself.
    let terms = if provider == Monnet { "schedule" } else { "plan" };
    body[terms]["amount"] = amounts[tier].into();
    body[terms]["interval"] = json!({"unit": "month", "count": 1});
    if matches!(provider, TumiPay | Yandex) {
        body["schedule"] = json!({});
    }
    if since < TRIAL_DAYS {
        body["schedule"]["trial_days"] = 14.into();
    }
    body
}
