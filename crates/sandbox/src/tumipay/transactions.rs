//! TumiPay's two steps of a charge: an authorisation, first or renewed, and its capture.

use actix_web::http::StatusCode;
use jiff::Timestamp;
use rust_decimal::Decimal;
use serde_json::{Value, json};
use uuid::Uuid;

use super::envelope::{admit, error, invalid};
use crate::{
    Payment, PaymentStatus, Provider, Repeats, Script, Status,
    fields::{Fault, Field, Problem, Rule, required, text},
    payment::Charge,
    stand_in::{Answer, Reply, Request},
    state::State,
};

const ID: Rule = Rule::Text(36);
const LINK: &str = "linked_transaction_id";
const SUBSCRIPTION: Field = required("subscription_id", ID);
const REFERENCE: Field = required("reference_id", ID);
const CURRENCY: Field = required("currency", Rule::OneOf(&["COP"]));
const AMOUNT: Field = required("amount", Rule::NumberFromZero);
const TAX: Field = required("tax", Rule::NumberFromZero);

const AUTHORIZE: &[Field] = &[SUBSCRIPTION, REFERENCE, CURRENCY, AMOUNT, TAX];
const RENEW: &[Field] = &[SUBSCRIPTION, REFERENCE, CURRENCY, AMOUNT, TAX, required(LINK, ID)];
const CAPTURE: &[Field] = &[required("transaction_id", ID), AMOUNT, TAX];

pub(super) fn authorize(request: &Request, state: &mut State) -> Answer {
    hold(request, state, &admit(request, AUTHORIZE)?, None)
}

pub(super) fn renew(request: &Request, state: &mut State) -> Answer {
    let body = admit(request, RENEW)?;
    hold(request, state, &body, body[LINK].as_str())
}

fn hold(request: &Request, state: &mut State, body: &Value, link: Option<&str>) -> Answer {
    let id = body["subscription_id"].as_str().unwrap_or_default();
    let subscription =
        state.with_id(Provider::TumiPay, id).ok_or_else(|| not_found("Suscripción"))?;
    if subscription.status != Status::Active {
        return Err(refused("INVALID_STATE", "La suscripción no está activa"));
    }
    if link.is_some_and(|link| !subscription.authorizations.iter().any(|first| first == link)) {
        return Err(not_found("Transacción"));
    }
    let order_number = text(&body["reference_id"]).unwrap_or_default();
    let earlier = state.earlier_charge(Provider::TumiPay, &order_number);
    match (state.behaviour(Provider::TumiPay).repeats, earlier) {
        (Repeats::Refused, Some(_)) => {
            return Err(invalid(&[Fault::new("reference_id", Problem::Expected("unique"))]));
        }
        (Repeats::Ignored, Some((first, _))) => return held(first, link, state.now()),
        _ => {}
    }
    let charge = Charge { order_number, ..Charge::default() };
    let mut asked = request.payment(subscription, amount(body)?, charge);
    let is_scripted = matches!(request.script, Some(Script::Decline { .. }));
    if let Some(charge) = asked.charge.as_mut().filter(|_| link.is_some() && !is_scripted) {
        charge.decline_code = Some("PAYMENT_RENEWAL_FAILED".to_owned());
    }
    let is_declined = asked.status == PaymentStatus::Failed;
    let status = if is_declined { PaymentStatus::Failed } else { PaymentStatus::Pending };
    let payment = Payment { id: Uuid::new_v4().to_string(), status, ..asked };
    state.add_charge(id, &payment);
    if let (false, None, Ok(subscription)) = (is_declined, link, state.subscription_mut(id)) {
        subscription.remember_authorization(&payment.id);
    }
    held(&payment, link, state.now())
}

fn held(payment: &Payment, link: Option<&str>, now: Timestamp) -> Answer {
    if payment.status == PaymentStatus::Failed {
        let code = payment.charge.as_ref().and_then(|charge| charge.decline_code.as_deref());
        let code = code.unwrap_or("PAYMENT_AUTHORIZATION_FAILED");
        return Err(refused(code, "La autorización fue rechazada"));
    }
    let kind = if link.is_some() { "RENEWAL_PRE_AUTH_TRANSACTION" } else { "PRE_AUTH_TRANSACTION" };
    Ok(approved("AUTHORIZED", kind, &payment.id, payment, link, now))
}

pub(super) fn capture(request: &Request, state: &mut State) -> Answer {
    let body = admit(request, CAPTURE)?;
    let (id, amount) = (body["transaction_id"].as_str().unwrap_or_default(), amount(&body)?);
    let (behaviour, now) = (state.behaviour(Provider::TumiPay), state.now());
    let found = state.payments_of(Provider::TumiPay).find(|(_, payment)| payment.id == id);
    let owner = found.ok_or_else(|| not_found("Transacción"))?.0.id.clone();
    let payments = state.subscription_mut(&owner).into_iter().flat_map(|it| &mut it.payments);
    let held = payments.filter(|payment| payment.charge.is_some()).rfind(|each| each.id == id);
    let held = held.ok_or_else(|| not_found("Transacción"))?;
    if !matches!(held.status, PaymentStatus::Pending | PaymentStatus::Succeeded) {
        return Err(refused("INVALID_STATE", "La transacción no está autorizada"));
    }
    let is_repeat = held.status == PaymentStatus::Succeeded;
    if is_repeat && behaviour.repeats == Repeats::Refused {
        return Err(refused("INVALID_STATE", "La transacción ya fue capturada"));
    }
    let age = now.duration_since(held.history.began_at().unwrap_or(now)).unsigned_abs();
    if !is_repeat && !behaviour.hold_lifetime.is_zero() && age > behaviour.hold_lifetime {
        return Err(refused("INVALID_STATE", "La autorización ha expirado"));
    }
    if amount > held.amount {
        return Err(refused("PROCESSING_ERROR", "El monto supera el autorizado"));
    }
    if matches!(request.script, Some(Script::Decline { .. })) {
        return Err(refused("PAYMENT_CAPTURE_FAILED", "La captura falló"));
    }
    (held.status, held.amount) = (PaymentStatus::Succeeded, amount);
    let payment = held.clone();
    if !(is_repeat && behaviour.repeats == Repeats::Ignored) {
        state.enter_in_ledger(Provider::TumiPay, &owner, &payment);
    }
    let completion = Uuid::new_v4().to_string();
    Ok(approved("CAPTURED", "COMPLETION_TRANSACTION", &completion, &payment, Some(id), now))
}

fn amount(body: &Value) -> Result<Decimal, Reply> {
    let amount = body["amount"].to_string().parse();
    amount.map_err(|_| invalid(&[Fault::new("amount", Problem::Expected("a plain number"))]))
}

fn approved(
    code: &str,
    kind: &str,
    id: &str,
    payment: &Payment,
    link: Option<&str>,
    now: Timestamp,
) -> Reply {
    let mut data = json!({
        "transaction_id": id, "transaction_date": now,
        "transaction_status": "APPROVED", "transaction_type": kind,
        "reference_id": payment.charge.as_ref().map(|charge| &charge.order_number),
        "amount": payment.amount.to_string().parse::<Value>().ok(), "currency": "COP",
    });
    if let Some(link) = link {
        data[LINK] = link.into();
    }
    Reply::ok(json!({"code": code, "status": true, "message": "Operación exitosa", "data": data}))
}

fn not_found(what: &str) -> Reply {
    error(StatusCode::NOT_FOUND, "NOT_FOUND", &format!("{what} no encontrada"))
}

fn refused(code: &str, message: &str) -> Reply {
    error(StatusCode::UNPROCESSABLE_ENTITY, code, message)
}
