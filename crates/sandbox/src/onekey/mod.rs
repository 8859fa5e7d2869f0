//! OneKey: signed calls, and webhooks that only hint at what to look up.

mod envelope;
mod plans;
mod refund;
mod request;
#[cfg(test)]
pub(crate) mod tests;

use actix_web::http::{Method, StatusCode};
use jiff::SignedDuration;
use serde_json::json;

use self::{envelope::error, request::authenticate};
use crate::{
    ControlError, Operation, Payment, PaymentStatus, Provider, Status, Subscription,
    fields::{self, text},
    stand_in::{Answer, Reply, Request, Route, StandIn, numeric, serial_payment_id},
    state::State,
    subscription::Terms,
    webhooks::Webhook,
};

const CHECKOUT_LIFETIME: SignedDuration = SignedDuration::from_mins(30);
const ZONELESS: &str = "%Y-%m-%d %H:%M:%S";

pub(crate) static STAND_IN: StandIn = StandIn {
    routes: &[
        Route {
            method: Method::POST,
            path: "/v3/subscriptions",
            operation: Operation::Create,
            answer: create,
        },
        Route {
            method: Method::GET,
            path: "/v3/subscriptions/{id}",
            operation: Operation::GetSubscription,
            answer: get_subscription,
        },
        Route {
            method: Method::DELETE,
            path: "/v3/subscriptions/{id}",
            operation: Operation::Cancel,
            answer: cancel,
        },
        Route {
            method: Method::GET,
            path: "/v3/deposits/{id}",
            operation: Operation::GetDeposit,
            answer: get_deposit,
        },
        Route {
            method: Method::GET,
            path: "/v3/refunds/{id}",
            operation: Operation::GetRefund,
            answer: refund::get,
        },
        Route {
            method: Method::POST,
            path: "/v3/refunds",
            operation: Operation::Refund,
            answer: refund::create,
        },
    ],
    webhook_suffix: "",
    status_webhook,
    payment_webhook: Some(payment_webhook),
    refund_webhook: Some(refund::webhook),
    payment_id: serial_payment_id,
};

fn create(request: &Request, state: &mut State) -> Answer {
    authenticate(request)?;
    let body = request.json();
    let faults = fields::faults(&body, request::CREATE);
    if !faults.is_empty() {
        let description = format!("Invalid input data: {}", fields::describe(&faults));
        return Err(error(StatusCode::BAD_REQUEST, 400, "VALIDATION_ERROR", &description));
    }
    let key = request.header("x-idempotency-key");
    match state.with_key(Provider::OneKey, key) {
        Some(first) if first.terms.request == body => return Ok(created(state, first)),
        Some(_) => return Err(unprocessable("X-Idempotency-Key was used with another body")),
        None => {}
    }
    if state.has_reference(Provider::OneKey, body["invoice_id"].as_str()) {
        return Err(unprocessable("invoice_id is already used"));
    }

    let plan = &body["subscription"];
    let test_charges = plan["plan_unit"].as_u64().filter(|_| plan["plan"] == "TEST");
    let terms = Terms {
        request: body.clone(),
        idempotency_key: key.map(str::to_owned),
        success_url: text(&body["success_url"]),
        error_url: text(&body["error_url"]),
        pays_at_checkout: true,
        test_charges: test_charges.unwrap_or_default().saturating_sub(1),
        amount: body["amount"].to_string().parse().unwrap_or_default(),
    };
    let subscription = Subscription {
        reference: text(&body["invoice_id"]),
        customer: text(&body["payer"]["email"]),
        plan: text(&body["description"]),
        price: (body["amount"].as_f64().zip(body["currency"].as_str()))
            .map(|(amount, currency)| format!("{amount:.2} {currency}")),
        ..Subscription::pending(Provider::OneKey, state.next_serial(), terms, state.now())
    };
    let reply = created(state, &subscription);
    state.subscriptions.push(subscription);
    Ok(reply)
}

fn created(state: &State, subscription: &Subscription) -> Reply {
    let expires_at = subscription.created_at + CHECKOUT_LIFETIME;
    let body = json!({
        "subscription_id": numeric(&subscription.id),
        "redirect_url": state.checkout_url(subscription),
        "expiration_date": expires_at.strftime(ZONELESS).to_string(),
        "payment_amount": subscription.terms.request["amount"],
        "redirect": true,
    });
    Reply::created(subscription, body)
}

fn get_subscription(request: &Request, state: &mut State) -> Answer {
    let subscription = named(request, state)?;
    let terms = &subscription.terms.request;
    Ok(Reply::ok(json!({
        "id": numeric(&subscription.id),
        "status": match subscription.status_as_of(state.shown_at(Provider::OneKey)) {
            Status::Pending => "PENDING",
            Status::Active => "ACTIVE",
            Status::Expired => "TERMINATED",
            Status::Denied | Status::Failed | Status::Cancelled => "CANCELLED",
        },
        "start_date": terms["subscription"]["start_date"],
        "end_date": subscription.extended_to().map(|end| end.strftime("%Y-%m-%d").to_string()),
        "subscription_plan": terms["subscription"]["plan"],
        "amount": terms["amount"],
        "auto_renewal": terms["subscription"]["auto_renewal"] == true,
    })))
}

fn cancel(request: &Request, state: &mut State) -> Answer {
    let subscription = named(request, state)?;
    let (code, kind, description) = match subscription.status {
        Status::Pending | Status::Active => return Ok(Reply::cancelling(subscription, json!({}))),
        Status::Expired => (426, "ALREADY_TERMINATED", "The subscription is already terminated"),
        _ => (421, "ALREADY_CANCELLED", "The subscription is already cancelled"),
    };
    Err(error(StatusCode::BAD_REQUEST, code, kind, description))
}

fn get_deposit(request: &Request, state: &mut State) -> Answer {
    authenticate(request)?;
    let found = state.shown_payments(Provider::OneKey, |each| each.id == request.id).next();
    let (subscription, deposit) = found.ok_or_else(|| not_found(state, "Deposit not found"))?;
    let terms = &subscription.terms.request;
    Ok(Reply::ok(json!({
        "deposit_id": numeric(&deposit.id),
        "subscription_id": numeric(&subscription.id),
        "invoice_id": terms["invoice_id"],
        "status": if deposit.status == PaymentStatus::Failed { "DECLINED" } else { "COMPLETED" },
        "refunded": deposit.status == PaymentStatus::Refunded,
        "currency": terms["currency"],
        "amount": terms["amount"],
        "local_amount": terms["amount"],
    })))
}

fn not_found(state: &State, description: &str) -> Reply {
    let usual = error(StatusCode::NOT_FOUND, 404, "NOT_FOUND", description);
    state.unknown_number(Provider::OneKey, usual)
}

/// The subscription in the path of a signed request.
fn named<'a>(request: &Request, state: &'a State) -> Result<&'a Subscription, Reply> {
    authenticate(request)?;
    let missing = || error(StatusCode::NOT_FOUND, 420, "NOT_FOUND", "Subscription not found");
    state.with_id(Provider::OneKey, &request.id).ok_or_else(missing)
}

fn unprocessable(cause: &str) -> Reply {
    let description = format!("Validation error: {cause}");
    error(StatusCode::UNPROCESSABLE_ENTITY, 422, "VALIDATION_ERROR", &description)
}

/// A checkout is told through its deposit. The body for other changes is the sandbox's guess.
fn status_webhook(_: &State, subscription: &Subscription) -> Result<Webhook, ControlError> {
    let body = match (subscription.status, subscription.payments.last()) {
        (Status::Active | Status::Denied | Status::Failed, Some(deposit)) => {
            json!({"deposit_id": numeric(&deposit.id)})
        }
        _ => json!({"subscription_id": numeric(&subscription.id)}),
    };
    Ok(Webhook::json(subscription, &body))
}

fn payment_webhook(
    _: &State,
    subscription: &Subscription,
    deposit: &Payment,
) -> Result<Vec<Webhook>, ControlError> {
    Ok(vec![Webhook::json(subscription, &json!({"deposit_id": numeric(&deposit.id)}))])
}
