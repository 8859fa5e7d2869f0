//! What each provider's stand-in supplies, and the requests and replies that it deals in.

use std::collections::BTreeMap;

use actix_web::http::{Method, StatusCode};
use serde_json::Value;

use crate::{
    ControlError, Operation, Payment, Refund, Script, Subscription, refund::Stage, state::State,
    webhooks::Webhook,
};

type Built = Result<Webhook, ControlError>;
/// The webhooks that report a payment's latest change.
pub(crate) type PaymentWebhook =
    fn(&State, &Subscription, &Payment) -> Result<Vec<Webhook>, ControlError>;

/// The webhooks that report how one of a payment's refunds has ended.
pub(crate) type RefundWebhook =
    fn(&State, &Subscription, &Payment, (&Refund, Stage)) -> Result<Vec<Webhook>, ControlError>;

/// One provider's simulation: its routes, and the functions that build its webhooks.
pub(crate) struct StandIn {
    pub routes: &'static [Route],
    /// What the provider appends to the webhook URL that it was given.
    pub webhook_suffix: &'static str,
    pub status_webhook: fn(&State, &Subscription) -> Built,
    pub payment_webhook: Option<PaymentWebhook>,
    /// Without one, a refund is reported as a change of its payment.
    pub refund_webhook: Option<RefundWebhook>,
    /// An id for the subscription's next payment.
    pub payment_id: fn(&Subscription, u64) -> String,
}

pub(crate) struct Route {
    pub method: Method,
    pub path: &'static str,
    pub operation: Operation,
    pub answer: fn(&Request, &mut State) -> Answer,
}

/// Both sides are sent to the caller; `Err` lets a refusal leave through `?`.
pub(crate) type Answer = Result<Reply, Reply>;

pub(crate) struct Request {
    /// By lower-case name.
    pub headers: BTreeMap<String, String>,
    /// The `{id}` of the route, or empty.
    pub id: String,
    pub body: Vec<u8>,
    pub script: Option<Script>,
}

impl Request {
    /// A header that is present and not empty.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// The body, or null unless it is JSON and labelled so.
    pub fn json(&self) -> Value {
        self.header("content-type")
            .filter(|label| label.starts_with("application/json"))
            .and_then(|_| serde_json::from_slice(&self.body).ok())
            .unwrap_or_default()
    }
}

pub(crate) struct Reply {
    pub status: StatusCode,
    pub body: String,
    /// The subscription that a create made, or found by its idempotency key.
    pub created_id: Option<String>,
    /// The subscription that a cancel stops.
    pub cancelled_id: Option<String>,
    /// The webhooks that tell how a charge or a refund ended.
    pub webhooks: Vec<Webhook>,
}

impl Reply {
    pub fn new(status: StatusCode, body: impl ToString) -> Self {
        let body = body.to_string();
        Self { status, body, created_id: None, cancelled_id: None, webhooks: Vec::new() }
    }

    pub fn ok(body: Value) -> Self {
        Self::new(StatusCode::OK, body)
    }

    pub fn created(subscription: &Subscription, body: Value) -> Self {
        Self { created_id: Some(subscription.id.clone()), ..Self::ok(body) }
    }

    pub fn cancelling(subscription: &Subscription, body: Value) -> Self {
        Self { cancelled_id: Some(subscription.id.clone()), ..Self::ok(body) }
    }
}

/// An id as the JSON number that Monnet and OneKey write.
pub(crate) fn numeric(id: &str) -> Option<u64> {
    id.parse().ok()
}

/// For providers whose payments are simply numbered.
pub(crate) fn serial_payment_id(_: &Subscription, serial: u64) -> String {
    serial.to_string()
}
