//! Yandex Pay: carts and receipts in, ES256 tokens out.

mod envelope;
mod recur;
mod refund;
mod request;
#[cfg(test)]
mod tests;
mod webhooks;

use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};
use uuid::Uuid;

use self::{
    envelope::{admit, error, refuse_faults, success},
    webhooks::{
        operation_status, payment_status_name, payment_webhook, refund_webhook, status_name,
        status_webhook,
    },
};
use crate::{
    Operation, PaymentStatus, Provider, Subscription,
    fields::text,
    stand_in::{Answer, Reply, Request, Route, StandIn},
    state::State,
    subscription::Terms,
};

pub(crate) static STAND_IN: StandIn = StandIn {
    routes: &[
        Route {
            method: Method::POST,
            path: "/api/merchant/v1/subscriptions",
            operation: Operation::Create,
            answer: create,
        },
        Route {
            method: Method::GET,
            path: "/api/merchant/v1/subscriptions/{id}",
            operation: Operation::GetSubscription,
            answer: get_subscription,
        },
        Route {
            method: Method::GET,
            path: "/api/merchant/v1/orders/{id}",
            operation: Operation::GetOrder,
            answer: get_order,
        },
        Route {
            method: Method::GET,
            path: "/api/jwks",
            operation: Operation::GetKeys,
            answer: |_, state| Ok(Reply::ok(json!({"keys": [state.signing_key.jwk()]}))),
        },
        Route {
            method: Method::POST,
            path: "/api/merchant/v1/subscriptions/recur",
            operation: Operation::Charge,
            answer: recur::recur,
        },
        Route {
            method: Method::POST,
            path: "/api/merchant/v2/orders/{id}/refund",
            operation: Operation::Refund,
            answer: refund::create,
        },
    ],
    webhook_suffix: "/v1/webhook",
    status_webhook,
    payment_webhook: Some(payment_webhook),
    refund_webhook: Some(refund_webhook),
    payment_id,
};

fn create(request: &Request, state: &mut State) -> Answer {
    admit(request)?;
    let body = request.json();
    refuse_faults(&request::create_faults(&body))?;
    let key = request.header("x-request-id");
    let conflict = |code, reason| Err(error(StatusCode::CONFLICT, code, reason));
    match state.with_key(Provider::Yandex, key) {
        Some(first) if first.terms.request == body => return Ok(created(state, first)),
        Some(_) => return conflict("REQUEST_ID_REUSED", "X-Request-Id was used with another body"),
        None => {}
    }
    if state.has_reference(Provider::Yandex, body["orderId"].as_str()) {
        return conflict("ORDER_ALREADY_EXISTS", "orderId is already used");
    }

    let terms = Terms {
        request: body.clone(),
        idempotency_key: key.map(str::to_owned),
        success_url: text(&body["redirectUrls"]["onSuccess"]),
        error_url: text(&body["redirectUrls"]["onError"]),
        pays_at_checkout: body["isBinding"] != true && body["cart"].is_object(),
        test_charges: 0,
        amount: [&body["cart"]["total"]["amount"], &body["futureWriteOffAmount"]]
            .into_iter()
            .find_map(|amount| amount.as_str()?.parse().ok())
            .unwrap_or_default(),
    };
    let subscription = Subscription {
        reference: text(&body["orderId"]),
        plan: text(&body["title"]),
        price: body["futureWriteOffAmount"].as_str().map(|amount| format!("{amount} RUB")),
        ..Subscription::pending(Provider::Yandex, Uuid::new_v4(), terms, state.now())
    };
    let reply = created(state, &subscription);
    state.subscriptions.push(subscription);
    Ok(reply)
}

fn created(state: &State, subscription: &Subscription) -> Reply {
    let url = state.checkout_url(subscription);
    let data = json!({"paymentUrl": url, "subscriptionId": subscription.id});
    Reply::created(subscription, success(data))
}

fn get_subscription(request: &Request, state: &mut State) -> Answer {
    admit(request)?;
    let subscription = state.with_id(Provider::Yandex, &request.id).ok_or_else(|| {
        error(StatusCode::NOT_FOUND, "SUBSCRIPTION_NOT_FOUND", "No such subscription")
    })?;
    let status = status_name(subscription.status_as_of(state.shown_at(Provider::Yandex)));
    Ok(Reply::ok(success(json!({"status": status, "nextWriteOff": subscription.extended_to()}))))
}

fn get_order(request: &Request, state: &mut State) -> Answer {
    admit(request)?;
    let found = state.shown_payments(Provider::Yandex, |each| each.id == request.id).last();
    let (owner, payment) = &found.ok_or_else(|| {
        let usual = error(StatusCode::NOT_FOUND, "ORDER_NOT_FOUND_ERROR", "No such order");
        state.unknown_number(Provider::Yandex, usual)
    })?;
    let mut order = json!({
        "orderId": payment.id,
        "paymentStatus": payment_status_name(payment),
        "orderAmount": format!("{:.2}", payment.remaining()),
        "currencyCode": "RUB",
        "cart": refund::cart(owner, payment),
    });
    let (id, kind) = match &payment.charge {
        Some(charge) => (&charge.operation_id, "RECURRING"),
        None => (&payment.id, "AUTHORIZE"),
    };
    if let Some(charge) =
        payment.charge.as_ref().filter(|_| payment.status == PaymentStatus::Failed)
    {
        order["reasonCode"] = charge.decline_code.as_deref().unwrap_or("PAYMENT_DECLINED").into();
        order["reason"] = "The payment was declined".into();
    }
    let paid = json!({
        "operationId": id, "operationType": kind, "orderId": payment.id, "updated": payment.paid_at,
        "status": operation_status(payment), "amount": format!("{:.2}", payment.amount),
    });
    let refunds = payment.all_refunds().map(|each| refund::operation(&payment.id, each));
    let operations = [paid].into_iter().chain(refunds);
    Ok(Reply::ok(success(json!({"order": order, "operations": operations.collect::<Value>()}))))
}

/// The checkout pays the merchant's own order; each renewal is an order of its own.
fn payment_id(subscription: &Subscription, serial: u64) -> String {
    let is_checkout = subscription.terms.pays_at_checkout && subscription.payments.is_empty();
    let order_id = subscription.reference.clone().filter(|_| is_checkout);
    order_id.unwrap_or_else(|| format!("renewal-{serial}"))
}
