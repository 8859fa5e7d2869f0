//! Monnet: Yape subscriptions, authorised by a SHA-512 token.

pub(crate) mod payin;
mod request;
#[cfg(test)]
pub(crate) mod tests;

use actix_web::http::{Method, StatusCode};
use aws_lc_rs::digest;
use data_encoding::HEXLOWER;
use serde_json::{Value, json};

use self::request::DETAILS;
use crate::{
    ControlError, Operation, Provider, Script, Status, Subscription,
    credentials::{MONNET_KEY_PAYIN, MONNET_MERCHANT_ID, MONNET_PROCESSOR_CODE},
    fields::{self, Fault, Problem, text},
    stand_in::{Answer, Reply, Request, Route, StandIn, numeric, serial_payment_id},
    state::State,
    subscription::Terms,
    webhooks::Webhook,
};

pub(crate) static STAND_IN: StandIn = StandIn {
    routes: &[
        Route {
            method: Method::POST,
            path: "/api/v1/subscription",
            operation: Operation::Create,
            answer: create,
        },
        Route {
            method: Method::POST,
            path: "/api/v1/subscription/cancel",
            operation: Operation::Cancel,
            answer: cancel,
        },
        Route {
            method: Method::POST,
            path: "/api-payin/v3/online-payments",
            operation: Operation::Charge,
            answer: payin::charge,
        },
        Route {
            method: Method::POST,
            path: "/ms-experience-payin/merchant/{id}/operations",
            operation: Operation::GetOrder,
            answer: payin::query,
        },
    ],
    webhook_suffix: "",
    status_webhook,
    payment_webhook: Some(payin::webhook),
    refund_webhook: None,
    payment_id: serial_payment_id,
};

fn create(request: &Request, state: &mut State) -> Answer {
    let body = request.json();
    let amount = request::amount_as_written(&request.body);
    admit(request, &body, &request::create_faults(&body, amount))?;
    let details = &body[DETAILS];
    let customer = text(&details["customerId"]);
    let is_waiting =
        |each: &Subscription| each.status == Status::Pending && each.customer == customer;
    if request.script != Some(Script::AllowSecondPending)
        && state.of(Provider::Monnet).any(is_waiting)
    {
        return Err(error(StatusCode::UNPROCESSABLE_ENTITY, "B422", "Subscription already exist"));
    }

    let terms = Terms { request: body.clone(), ..Terms::default() };
    let subscription = Subscription {
        customer,
        plan: Some(match details["periodicity"].as_str() {
            Some(months) => format!("Yape, every {months} month(s)"),
            None => "Yape, on demand".to_owned(),
        }),
        price: amount.map(|amount| format!("{amount} PEN")),
        ..Subscription::pending(Provider::Monnet, state.next_serial(), terms, state.now())
    };
    let is_mobile = details["device"] == "MOBILE";
    let link = if is_mobile { state.checkout_url(&subscription) } else { String::new() };
    let reply = Reply::created(
        &subscription,
        json!({"subscriptionId": numeric(&subscription.id), "status": "PENDING", "deepLink": link}),
    );
    state.subscriptions.push(subscription);
    Ok(reply)
}

/// The request names a customer, so it stops their newest active subscription of that type.
fn cancel(request: &Request, state: &mut State) -> Answer {
    let body = request.json();
    admit(request, &body, &fields::faults(&body, request::CANCEL))?;
    let is_named = |each: &&Subscription| {
        let same = |key: &&str| each.terms.request[DETAILS][key] == body[DETAILS][key];
        ["customerId", "type"].iter().all(same)
    };
    let mut named = state.of(Provider::Monnet).filter(is_named).peekable();
    if named.peek().is_none() {
        return Err(error(StatusCode::NOT_FOUND, "9025", "Unable to locate record on file"));
    }
    let active = named
        .find(|each| each.status == Status::Active)
        .ok_or_else(|| error(StatusCode::BAD_REQUEST, "B405", "The subscription is not active"))?;
    let reply = json!({"subscriptionId": numeric(&active.id), "status": "CANCELLED"});
    Ok(Reply::cancelling(active, reply))
}

/// Fields come first, since the token is made of them.
fn admit(request: &Request, body: &Value, faults: &[Fault]) -> Result<(), Reply> {
    if !faults.is_empty() {
        let details: Vec<_> = faults.iter().map(field_detail).collect();
        let body = json!({
            "errorCode": "B400", "errorMessage": "Invalid request", "errorFieldDetails": details,
        });
        return Err(Reply::new(StatusCode::BAD_REQUEST, body));
    }
    if body["merchantId"] != MONNET_MERCHANT_ID {
        return Err(error(StatusCode::BAD_REQUEST, "B401", "The merchant does not exists"));
    }
    let expected = format!("Bearer {}", token(body, MONNET_KEY_PAYIN));
    if request.header("authorization") != Some(&expected) {
        return Err(error(StatusCode::UNAUTHORIZED, "E401", "Unauthorized request"));
    }
    if body[DETAILS]["processorCode"] != MONNET_PROCESSOR_CODE {
        let message = "The merchant does not contain the correct processor settings";
        return Err(error(StatusCode::BAD_REQUEST, "B404", message));
    }
    Ok(())
}

fn token(body: &Value, key_payin: &str) -> String {
    let details = ["type", "customerId", "processorCode"]
        .map(|key| body[DETAILS][key].as_str().unwrap_or_default())
        .concat();
    let input = format!("{}{details}{key_payin}", body["merchantId"]);
    HEXLOWER.encode(digest::digest(&digest::SHA512, input.as_bytes()).as_ref())
}

fn field_detail(fault: &Fault) -> Value {
    let field = &fault.field;
    let message = match &fault.problem {
        Problem::NotOneOf { value, allowed } => format!(
            "El valor '{value}' no es válido para el campo '{field}'. Valores esperados: [{}].",
            allowed.join(", ")
        ),
        _ => fault.to_string(),
    };
    json!({"field": field, "errorMessage": message})
}

fn error(status: StatusCode, code: &str, message: &str) -> Reply {
    Reply::new(status, json!({"errorCode": code, "errorMessage": message}))
}

fn status_webhook(_: &State, subscription: &Subscription) -> Result<Webhook, ControlError> {
    Ok(Webhook::json(subscription, &webhook_body(subscription)))
}

/// The older shape has a `statusCode` and a `statusMessage` in place of `status` and `errorDetails`.
pub(crate) fn older_webhook(subscription: &Subscription) -> Webhook {
    let mut body = webhook_body(subscription);
    let failed = body.get("errorDetails").is_some();
    if let Some(members) = body.as_object_mut() {
        members.retain(|name, _| name != "status" && name != "errorDetails");
    }
    let (code, message) =
        if failed { ("9051", "Not sufficient funds") } else { ("9000", "Succeeded") };
    body["statusCode"] = code.into();
    body["statusMessage"] = message.into();
    Webhook::json(subscription, &body)
}

fn webhook_body(subscription: &Subscription) -> Value {
    // As in Monnet's examples, a webhook with an error has no `status`.
    let (status, description) = match subscription.status {
        Status::Pending => (Some("PENDING"), "En espera de procesamiento o confirmación"),
        Status::Active => (Some("AUTHORIZED"), "La suscripción fue autorizada exitosamente"),
        Status::Expired => (Some("EXPIRED"), "La suscripción ha expirado"),
        Status::Cancelled => (Some("CANCELLED"), "La suscripción fue cancelada"),
        Status::Denied => (None, "La suscripción fue denegada por el processor"),
        Status::Failed => (None, "Falló el procesamiento de la suscripción"),
    };
    let request = &subscription.terms.request;
    let mut body = json!({
        "subscriptionId": numeric(&subscription.id),
        "chargeType": request[DETAILS]["type"],
        "customerId": request[DETAILS]["customerId"],
        "originType": request[DETAILS]["device"],
        "statusDescription": description,
    });
    match status {
        Some(status) => body["status"] = status.into(),
        None => body["errorDetails"] = json!({"code": "9099", "message": "Error"}),
    }
    if request["metadata"].is_array() {
        body["metadata"] = request["metadata"].clone();
    }
    body
}
