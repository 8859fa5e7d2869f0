//! Monnet's payments: the charge, the status query and the payment webhook.

use actix_web::http::StatusCode;
use aws_lc_rs::digest::{self, SHA256, SHA512};
use data_encoding::HEXLOWER;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::request::DETAILS;
use crate::{
    ControlError, Payment, PaymentStatus, Provider, Repeats, Status, Subscription,
    credentials::{MONNET_KEY_PAYIN, MONNET_MERCHANT_ID, MONNET_PROCESSOR_CODE},
    fields::{self, ANY_TEXT, DATE, EMAIL, Field, Rule, is_digits, optional, required, text},
    payment::Charge,
    stand_in::{Answer, Reply, Request},
    state::State,
    webhooks::Webhook,
};

const NUMBER: &str = "payinMerchantOperationNumber";
const BAD_FIELD: &str = "0002";
const NO_FUNDS: &str = "9051";
const HTTPS_URL: Rule = Rule::Like("an https URL of at most 250 characters", |text| {
    text.starts_with("https://") && text.len() <= 250
});
const AMOUNT: Rule = Rule::Like("an amount with two decimals", |text| {
    let parts = text.split_once('.');
    parts.is_some_and(|(whole, cents)| is_digits(whole) && is_digits(cents) && cents.len() == 2)
});

/// The codes with which a charge is refused, each with the sandbox's wording.
pub(crate) const ERRORS: &[(&str, &str)] = &[
    ("0002 0003 0004 0015 0017 0022 0023 0024 0025 0026", "A field is not valid"),
    ("0030 0040 0041 0043 0046 0047", "A field for Argentina is not valid"),
    ("0001 0005 0006 0007 0008 0012 0013 0018 0019", "A value of the merchant is not valid"),
    ("0009 0011", "The merchant is not valid"),
    ("0010", "The verification is not valid"),
    ("0031 0032", "The processor is not valid"),
    ("0042", "The gateway gave an error"),
    ("0044", "The subscription is not active"),
    ("0048 0049", "The collector is not valid"),
    ("0050", "The processor is not available"),
    ("0051", "The amount is outside the collector's limits"),
    ("0099", "Internal error"),
    ("9094", "Duplicate transmission"),
];

const CHARGE: &[Field] = &[
    required("payinMerchantID", Rule::Like("digits only", is_digits)),
    required(NUMBER, Rule::Text(50)),
    required("payinAmount", AMOUNT),
    required("payinCurrency", Rule::OneOf(&["PEN"])),
    required("payinMethod", Rule::OneOf(&["Wallet"])),
    required("payinVerification", ANY_TEXT),
    required("payinTransactionOKURL", HTTPS_URL),
    required("payinTransactionErrorURL", HTTPS_URL),
    required("payinExpirationTime", Rule::Like("a number of minutes", is_digits)),
    required("payinLanguage", Rule::OneOf(&["ES"])),
    required("payinDateTime", DATE),
    required("payinCustomerName", Rule::Text(30)),
    required("payinCustomerLastName", Rule::Text(30)),
    required("payinCustomerEmail", EMAIL),
    required("payinCustomerPhone", Rule::Like("9 digits", |it| it.len() == 9 && is_digits(it))),
    required("payinCustomerTypeDocument", Rule::OneOf(&["DNI", "CE", "PAS", "RUC"])),
    required("payinCustomerDocument", Rule::Text(12)),
    required("payinProductID", ANY_TEXT),
    required("payinProductAmount", ANY_TEXT),
    required("payinProductSku", ANY_TEXT),
    required("payinProductQuantity", ANY_TEXT),
    required("payinProductDescription", Rule::OneOf(&["MOBILE", "WEB", "Mobile", "Web"])),
    required("URLMonnet", ANY_TEXT),
    required("typePost", Rule::OneOf(&["json"])),
    required("processorCode", ANY_TEXT),
    required("subscription", Rule::Object(CONSENT)),
];

const CONSENT: &[Field] = &[
    required("chargeType", Rule::OneOf(&["ON_DEMAND", "RECURRENT"])),
    optional("subscriptionId", Rule::Integer(1, i64::MAX)),
];

/// The fields that must be there, and may be empty.
const PRESENT: [&str; 16] = [
    "payinCustomerAddress",
    "payinCustomerCity",
    "payinCustomerRegion",
    "payinCustomerCountry",
    "payinCustomerZipCode",
    "payinCustomerShippingName",
    "payinCustomerShippingPhone",
    "payinCustomerShippingAddress",
    "payinCustomerShippingCity",
    "payinCustomerShippingRegion",
    "payinCustomerShippingCountry",
    "payinCustomerShippingZipCode",
    "payinDiscountCoupon",
    "payinRegularCustomer",
    "payinCustomerID",
    "payinFilterBy",
];

pub(super) fn charge(request: &Request, state: &mut State) -> Answer {
    let body = request.json();
    admit(&body)?;
    let field = |name: &str| body[name].as_str().unwrap_or_default();
    let amount: Decimal = field("payinAmount").parse().map_err(|_| refusal(BAD_FIELD))?;
    match (
        state.behaviour(Provider::Monnet).repeats,
        state.earlier_charge(Provider::Monnet, field(NUMBER)),
    ) {
        (Repeats::Refused, Some(_)) => return Err(refusal("9094")),
        (Repeats::Ignored, Some((_, first))) => return Ok(created(&first.operation_id)),
        _ => {}
    }
    let operation_id = state.next_serial().to_string();
    let subscription = consent(state, &body).ok_or_else(|| refusal("0044"))?;
    let reply = created(&operation_id);
    let order_number = field(NUMBER).to_owned();
    let charge = Charge { order_number, operation_id, ..Charge::default() };
    let (id, payment) = (subscription.id.clone(), request.payment(subscription, amount, charge));
    Ok(state.accept_charge(&id, &payment, reply, webhook))
}

fn created(operation_id: &str) -> Reply {
    Reply::ok(json!({
        "payinErrorCode": "0000", "payinErrorMessage": "Successfull process",
        "payinTrxOperation": operation_id, "url": "",
    }))
}

fn admit(body: &Value) -> Result<(), Reply> {
    let faults = fields::faults(body, CHARGE);
    if !faults.is_empty() {
        return Err(error(Some(BAD_FIELD), &fields::describe(&faults)));
    }
    if let Some(name) = PRESENT.iter().find(|name| !body[**name].is_string()) {
        return Err(error(Some(BAD_FIELD), &format!("{name} is required")));
    }
    let field = |name: &str| body[name].as_str().unwrap_or_default();
    if field("payinMerchantID") != MONNET_MERCHANT_ID.to_string() {
        return Err(refusal("0009"));
    }
    if field("payinVerification") != hash(field(NUMBER), field("payinAmount"), MONNET_KEY_PAYIN) {
        return Err(refusal("0010"));
    }
    if field("processorCode") != MONNET_PROCESSOR_CODE {
        return Err(refusal("0032"));
    }
    Ok(())
}

/// The active subscription with the request's id or, with no id, the phone's newest one.
fn consent<'s>(state: &'s State, body: &Value) -> Option<&'s Subscription> {
    let named = &body["subscription"];
    let id = named["subscriptionId"].as_u64().map(|id| id.to_string());
    let phone = text(&body["payinCustomerPhone"]);
    state.of(Provider::Monnet).find(|each| {
        id.as_ref().map_or(each.customer == phone, |id| each.id == *id)
            && each.status == Status::Active
            && each.terms.request[DETAILS]["type"] == named["chargeType"]
    })
}

/// As at Monnet, an empty number returns every payment.
pub(super) fn query(request: &Request, state: &mut State) -> Answer {
    let signed = format!("{MONNET_MERCHANT_ID}{MONNET_KEY_PAYIN}");
    let expected = HEXLOWER.encode(digest::digest(&SHA256, signed.as_bytes()).as_ref());
    if request.id != MONNET_MERCHANT_ID.to_string()
        || request.header("authorization") != Some(&expected)
    {
        return Err(Reply::new(StatusCode::UNAUTHORIZED, json!({"message": "Unauthorized"})));
    }
    let number = text(&request.json()[NUMBER]).unwrap_or_default();
    let payments =
        state.shown_payments(Provider::Monnet, |it| number.is_empty() || it.id == number);
    let operations = payments.map(|(_, each)| {
        let mut operation = operation(&each);
        operation["payinID"] = each.charge.map(|it| it.operation_id).into();
        operation
    });
    let operations: Vec<_> = operations.collect();
    let reply = Reply::ok(json!({"operations": operations}));
    Ok(if operations.is_empty() { state.unknown_number(Provider::Monnet, reply) } else { reply })
}

pub(super) fn webhook(
    state: &State,
    subscription: &Subscription,
    payment: &Payment,
) -> Result<Vec<Webhook>, ControlError> {
    let mut body = operation(payment);
    let amount = format!("{:.2}", payment.amount);
    body["payinMerchantID"] = MONNET_MERCHANT_ID.to_string().into();
    body["payinMethod"] = "Wallet".into();
    body["payinVerification"] = hash(&payment.id, &amount, MONNET_KEY_PAYIN).into();
    body["payinStatusErrorCode"] = "00".into();
    let has_cause = !state.behaviour(Provider::Monnet).declines_without_cause;
    if payment.status == PaymentStatus::Failed && has_cause {
        let code = payment.charge.as_ref().and_then(|it| it.decline_code.as_deref());
        let code = code.unwrap_or(NO_FUNDS);
        let message = if code == NO_FUNDS { "Not sufficient funds" } else { "Declined" };
        body["errorDetails"] = json!({"codeErrorTrx": code, "messageErrorTrx": message});
    }
    Ok(vec![Webhook::json(subscription, &body)])
}

/// The fields that the query and the webhook share.
fn operation(payment: &Payment) -> Value {
    let (state_id, state) = match payment.status {
        PaymentStatus::Pending => ("2", "Pendiente de pago"),
        PaymentStatus::Succeeded => ("5", "Autorizado"),
        PaymentStatus::Failed => ("6", "Denegado"),
        PaymentStatus::Refunded => ("11", "Devuelto"),
    };
    json!({
        "payinStateID": state_id, "payinState": state, NUMBER: payment.id,
        "payinAmount": format!("{:.2}", payment.amount), "payinCurrency": "PEN",
    })
}

pub(super) fn hash(number: &str, amount: &str, key: &str) -> String {
    let signed = format!("{MONNET_MERCHANT_ID}{number}{amount}PEN{key}");
    HEXLOWER.encode(digest::digest(&SHA512, signed.as_bytes()).as_ref())
}

fn refusal(code: &str) -> Reply {
    error(Some(code), wording(code).unwrap_or("Error"))
}

pub(crate) fn wording(code: &str) -> Option<&'static str> {
    let listed = ERRORS.iter().find(|(codes, _)| codes.split(' ').any(|known| known == code));
    listed.map(|(_, message)| *message)
}

pub(crate) fn error(code: Option<&str>, message: &str) -> Reply {
    Reply::new(
        StatusCode::BAD_REQUEST,
        json!({"payinErrorCode": code, "payinErrorMessage": message}),
    )
}
