//! TumiPay: card subscriptions, active from the start.
//!
//! Its webhook format is not public. The one here is the sandbox's own invention.

mod envelope;
#[cfg(test)]
mod tests;
mod transactions;

use actix_web::http::{Method, StatusCode};
use aws_lc_rs::hmac;
use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use uuid::Uuid;

use self::envelope::{admit, error, success};
use crate::{
    ControlError, Operation, Payment, Provider, Status, Subscription,
    credentials::*,
    fields::{ANY_TEXT, DATE, EMAIL, Field, Rule, required, text},
    stand_in::{Answer, Reply, Request, Route, StandIn, serial_payment_id},
    state::State,
    subscription::Terms,
    webhooks::Webhook,
};

pub(crate) const SIGNATURE_HEADER: &str = "x-sandbox-signature";

pub(crate) static STAND_IN: StandIn = StandIn {
    routes: &[
        Route {
            method: Method::POST,
            path: "/api/subscription/card",
            operation: Operation::Create,
            answer: create,
        },
        Route {
            method: Method::POST,
            path: "/api/subscription/card/cancel",
            operation: Operation::Cancel,
            answer: cancel,
        },
        Route {
            method: Method::POST,
            path: "/api/v1/subscription/card/authorize",
            operation: Operation::Charge,
            answer: transactions::authorize,
        },
        Route {
            method: Method::POST,
            path: "/api/v1/subscription/card/authorize/renewal",
            operation: Operation::Charge,
            answer: transactions::renew,
        },
        Route {
            method: Method::POST,
            path: "/api/v1/subscription/card/capture",
            operation: Operation::Capture,
            answer: transactions::capture,
        },
    ],
    webhook_suffix: "",
    status_webhook,
    payment_webhook: Some(payment_webhook),
    refund_webhook: None,
    payment_id: serial_payment_id,
};

const CREATE: &[Field] = &[
    required("token", Rule::Text(60)),
    required("plan_name", Rule::Text(20)),
    required("periodicity", Rule::OneOf(PERIODICITIES)),
    required("customer_data", Rule::Object(CUSTOMER)),
    required("start_date", DATE),
];

const CUSTOMER: &[Field] = &[
    required("legal_doc", Rule::Text(15)),
    required("legal_doc_type", Rule::OneOf(&["CC", "CE", "NIT", "TI", "PAS", "PPN"])),
    required("phone_code", Rule::OneOf(&["+57"])),
    required("phone_number", Rule::Text(20)),
    required("email", EMAIL),
    required("full_name", Rule::Text(50)),
];

const PERIODICITIES: &[&str] = &[
    "daily",
    "weekly",
    "biweekly",
    "monthly",
    "threefortnights",
    "bimonthly",
    "quarterly",
    "fourmonths",
    "halfyearly",
    "yearly",
    "custom",
];

const CANCEL: &[Field] = &[required("subscription_id", ANY_TEXT)];

fn create(request: &Request, state: &mut State) -> Answer {
    let body = admit(request, CREATE)?;
    if body["token"] == TUMIPAY_DECLINED_CARD {
        let code = "SUBSCRIPTION_CREATION_FAILED";
        return Err(error(StatusCode::OK, code, "Token de tarjeta inválido"));
    }
    let subscription = Subscription {
        status: Status::Active,
        customer: text(&body["customer_data"]["email"]),
        plan: text(&body["plan_name"]),
        ..Subscription::pending(Provider::TumiPay, Uuid::new_v4(), Terms::default(), state.now())
    };
    let body = success("CREATED", "Suscripción creada exitosamente", &subscription);
    let reply = Reply::created(&subscription, body);
    state.subscriptions.push(subscription);
    Ok(reply)
}

fn cancel(request: &Request, state: &mut State) -> Answer {
    let body = admit(request, CANCEL)?;
    let subscription = state
        .with_id(Provider::TumiPay, body["subscription_id"].as_str().unwrap_or_default())
        .ok_or_else(|| error(StatusCode::NOT_FOUND, "NOT_FOUND", "Suscripción no encontrada"))?;
    Ok(if subscription.is_live() {
        Reply::cancelling(subscription, success("SUCCESS", "Suscripción cancelada", subscription))
    } else {
        Reply::ok(success("ALREADY_CANCELLED", "La suscripción ya fue cancelada", subscription))
    })
}

fn status_webhook(_: &State, subscription: &Subscription) -> Result<Webhook, ControlError> {
    let event = match subscription.status {
        Status::Pending | Status::Active => "subscription_created",
        Status::Expired => "subscription_expired",
        Status::Denied | Status::Failed | Status::Cancelled => "subscription_cancelled",
    };
    Ok(signed(subscription, event, json!({"subscription_id": subscription.id})))
}

fn payment_webhook(
    _: &State,
    subscription: &Subscription,
    payment: &Payment,
) -> Result<Vec<Webhook>, ControlError> {
    let data = json!({"subscription_id": subscription.id, "transaction_id": payment.id});
    Ok(vec![signed(subscription, &format!("transaction_{}", payment.status), data)])
}

fn signed(subscription: &Subscription, event: &str, data: Value) -> Webhook {
    let mut webhook = Webhook::json(subscription, &json!({"event": event, "data": data}));
    let key = hmac::Key::new(hmac::HMAC_SHA256, TUMIPAY_WEBHOOK_SECRET.as_bytes());
    let signature = HEXLOWER.encode(hmac::sign(&key, webhook.body.as_bytes()).as_ref());
    webhook.headers.push((SIGNATURE_HEADER, signature));
    webhook
}
