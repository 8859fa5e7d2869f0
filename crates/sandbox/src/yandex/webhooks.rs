//! Yandex Pay's webhooks, and its words for statuses.

use jiff::Timestamp;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::{
    ControlError, Payment, PaymentStatus, Provider, Refund, Status, Subscription,
    credentials::YANDEX_MERCHANT_ID, refund::Stage, state::State, webhooks::Webhook,
};

pub(super) fn status_name(status: Status) -> &'static str {
    match status {
        Status::Pending => "NEW",
        Status::Active => "ACTIVE",
        Status::Expired => "EXPIRED",
        Status::Denied | Status::Failed | Status::Cancelled => "CANCELLED",
    }
}

pub(super) fn payment_status_name(payment: &Payment) -> &'static str {
    match payment.status {
        PaymentStatus::Succeeded if payment.refunds.is_empty() => "CAPTURED",
        PaymentStatus::Succeeded => "PARTIALLY_REFUNDED",
        PaymentStatus::Pending => "PENDING",
        PaymentStatus::Failed => "FAILED",
        PaymentStatus::Refunded => "REFUNDED",
    }
}

pub(super) fn operation_status(payment: &Payment) -> &'static str {
    match payment.status {
        PaymentStatus::Pending => "PENDING",
        PaymentStatus::Failed => "FAIL",
        PaymentStatus::Succeeded | PaymentStatus::Refunded => "SUCCESS",
    }
}

pub(super) fn status_webhook(
    state: &State,
    subscription: &Subscription,
) -> Result<Webhook, ControlError> {
    let payload = json!({
        "event": "SUBSCRIPTION_STATUS_UPDATED",
        "subscription": {
            "customerSubscriptionId": subscription.id,
            "subscriptionPlanId": Uuid::nil().to_string(),
            "status": status_name(subscription.status),
            "nextWriteOff": subscription.extended_to(),
        },
    });
    signed(state, subscription, payload)
}

/// A charge is reported as an operation too.
pub(super) fn payment_webhook(
    state: &State,
    subscription: &Subscription,
    payment: &Payment,
) -> Result<Vec<Webhook>, ControlError> {
    let charge =
        payment.charge.as_ref().filter(|_| !state.behaviour(Provider::Yandex).order_webhook_only);
    let operation = charge.map(|charge| {
        operation_event(json!({
            "operationId": charge.operation_id, "operationType": "RECURRING",
            "orderId": payment.id, "status": operation_status(payment),
        }))
    });
    let payloads = operation.into_iter().chain([order_event(payment)]);
    payloads.map(|payload| signed(state, subscription, payload)).collect()
}

/// The order is reported only when its status has changed.
pub(super) fn refund_webhook(
    state: &State,
    subscription: &Subscription,
    payment: &Payment,
    refund: (&Refund, Stage),
) -> Result<Vec<Webhook>, ControlError> {
    let has_changed = refund.1 == Stage::Completed
        && (payment.status == PaymentStatus::Refunded || payment.refunds.len() == 1);
    let operation = operation_event(super::refund::operation(&payment.id, refund));
    let payloads = [operation].into_iter().chain(has_changed.then(|| order_event(payment)));
    payloads.map(|payload| signed(state, subscription, payload)).collect()
}

fn operation_event(operation: Value) -> Value {
    json!({"event": "OPERATION_STATUS_UPDATED", "operation": operation})
}

fn order_event(payment: &Payment) -> Value {
    let order = json!({"orderId": payment.id, "paymentStatus": payment_status_name(payment)});
    json!({"event": "ORDER_STATUS_UPDATED", "order": order})
}

fn signed(
    state: &State,
    subscription: &Subscription,
    mut payload: Value,
) -> Result<Webhook, ControlError> {
    payload["merchantId"] = YANDEX_MERCHANT_ID.into();
    payload["eventTime"] = state.now().to_string().into();
    // By the real time, against which a gateway checks signatures.
    let delay = state.behaviour(Provider::Yandex).webhook_delay;
    let token = state.signing_key.token(&payload, Timestamp::now(), delay)?;
    Ok(Webhook::new(subscription, "application/octet-stream", token))
}
