//! OneKey's refunds: the call, its look-up and its webhook.

use actix_web::http::StatusCode;
use rust_decimal::Decimal;
use serde_json::json;

use super::{envelope::error, not_found, request::authenticate, unprocessable};
use crate::{
    ControlError, Payment, PaymentStatus, Provider, Refund, Repeats, Subscription,
    fields::{self, ANY_TEXT, Field, Rule, optional, required},
    refund::{MAX_REFUNDS, Stage},
    stand_in::{Answer, Reply, Request, numeric},
    state::State,
    webhooks::Webhook,
};

const CREATE: &[Field] = &[
    required("deposit_id", Rule::Integer(1, i64::MAX)),
    required("invoice_id", ANY_TEXT),
    optional("amount", Rule::PositiveNumber),
    optional("comments", ANY_TEXT),
    optional("notification_url", Rule::Like("an HTTPS URL", |url| url.starts_with("https://"))),
];

pub(super) fn create(request: &Request, state: &mut State) -> Answer {
    authenticate(request)?;
    let body = request.json();
    let faults = fields::faults(&body, CREATE);
    if !faults.is_empty() {
        return Err(error(
            StatusCode::BAD_REQUEST,
            400,
            "VALIDATION_ERROR",
            &fields::describe(&faults),
        ));
    }
    let found = state.payment_with_id(Provider::OneKey, &body["deposit_id"].to_string());
    let found =
        found.filter(|(owner, _)| owner.reference.as_deref() == body["invoice_id"].as_str());
    let (owner, deposit) = found.ok_or_else(|| not_found(state, "Deposit not found"))?;
    let key = request.header("x-idempotency-key");
    if let Some((first, _)) = state.earlier_refund(Provider::OneKey, &deposit, key) {
        return match state.behaviour(Provider::OneKey).repeats {
            Repeats::Refused => Err(unprocessable("X-Idempotency-Key is already used")),
            _ => Ok(accepted(first)),
        };
    }
    let refuse = |code, cause| Err(error(StatusCode::BAD_REQUEST, code, "REFUND_ERROR", cause));
    let amount = body["amount"].to_string().parse().unwrap_or(deposit.amount);
    if matches!(deposit.status, PaymentStatus::Pending | PaymentStatus::Failed) {
        return refuse(801, "The deposit is not completed");
    }
    if amount > deposit.remaining() || Decimal::normalize(&amount).scale() > 2 {
        return refuse(802, "The amount is not valid");
    }
    if deposit.pending_refund.is_some() || deposit.all_refunds().count() >= MAX_REFUNDS {
        return refuse(805, "The refund was not processed");
    }
    Ok(state.accept_refund(request, (owner, deposit), (amount, key), accepted))
}

fn accepted(refund: &Refund) -> Reply {
    Reply::ok(json!({"refund_id": numeric(&refund.id)}))
}

pub(super) fn get(request: &Request, state: &mut State) -> Answer {
    authenticate(request)?;
    let has_it = |deposit: &Payment| deposit.all_refunds().any(|(each, _)| each.id == request.id);
    let found = state.shown_payments(Provider::OneKey, has_it).find_map(|(owner, deposit)| {
        let (refund, stage) = deposit.all_refunds().find(|(each, _)| each.id == request.id)?;
        Some((owner, numeric(&deposit.id), refund.amount, stage))
    });
    let (owner, deposit_id, amount, stage) =
        found.ok_or_else(|| not_found(state, "Refund not found"))?;
    let mut body = json!({
        "deposit_id": deposit_id,
        "merchant_invoice_id": owner.reference,
        "status": match stage {
            Stage::Pending => "PENDING",
            Stage::Completed => "COMPLETED",
            Stage::Rejected => "REJECTED",
        },
    });
    if stage == Stage::Completed && !state.behaviour(Provider::OneKey).refunds_without_amount {
        body["amount"] = amount.to_string().parse::<f64>().ok().into();
    }
    Ok(Reply::ok(body))
}

pub(super) fn webhook(
    _: &State,
    subscription: &Subscription,
    _: &Payment,
    (refund, _): (&Refund, Stage),
) -> Result<Vec<Webhook>, ControlError> {
    Ok(vec![Webhook::json(subscription, &json!({"refund_id": numeric(&refund.id)}))])
}
