//! Yandex Pay's charge of a subscription, which makes an order of its own.

use actix_web::http::StatusCode;
use serde_json::json;
use uuid::Uuid;

use super::{
    envelope::{admit, error, refuse_faults, success},
    request::recur_faults,
    webhooks::payment_webhook,
};
use crate::{
    Payment, Provider, Repeats, Status,
    fields::text,
    payment::Charge,
    stand_in::{Answer, Reply, Request},
    state::State,
};

pub(super) fn recur(request: &Request, state: &mut State) -> Answer {
    admit(request)?;
    let body = request.json();
    refuse_faults(&recur_faults(&body))?;
    let order_number = text(&body["orderId"]).unwrap_or_default();
    let amount = text(&body["amount"]).and_then(|text| text.parse().ok()).unwrap_or_default();
    let request_id = request.header("x-request-id").map(str::to_owned);
    let earlier = state.payments_of(Provider::Yandex).find(|(_, each)| each.id == order_number);
    let repeats = state.behaviour(Provider::Yandex).repeats;
    if let Some((_, first)) = earlier.filter(|_| repeats != Repeats::Debited) {
        let is_repeat = |charge: &&Charge| match repeats {
            Repeats::Usual => {
                request_id.is_some() && charge.request_id == request_id && first.amount == amount
            }
            _ => repeats == Repeats::Ignored,
        };
        return first.charge.as_ref().filter(is_repeat).map(accepted).ok_or_else(|| {
            error(StatusCode::CONFLICT, "ORDER_ALREADY_EXISTS", "orderId is already used")
        });
    }
    let parent = text(&body["parentOrderId"]);
    let subscription = state.of(Provider::Yandex).find(|each| each.reference == parent);
    let subscription = subscription.ok_or_else(|| {
        error(StatusCode::NOT_FOUND, "SUBSCRIPTION_NOT_FOUND", "No subscription has this order")
    })?;
    if subscription.status != Status::Active {
        let reason = "The subscription is not active";
        return Err(error(StatusCode::BAD_REQUEST, "SUBSCRIPTION_NOT_ACTIVE", reason));
    }
    let operation_id = Uuid::new_v4().to_string();
    let charge = Charge { order_number, operation_id, request_id, decline_code: None };
    let reply = accepted(&charge);
    let (id, payment) = (subscription.id.clone(), request.payment(subscription, amount, charge));
    let payment = Payment { cart: body["cart"].clone(), ..payment };
    Ok(state.accept_charge(&id, &payment, reply, payment_webhook))
}

fn accepted(charge: &Charge) -> Reply {
    Reply::ok(success(json!({"operationId": charge.operation_id})))
}
