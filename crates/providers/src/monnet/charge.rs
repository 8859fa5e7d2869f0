//! Monnet's charge, which it calls a payin, and its status query. Each has a host of its own.

use data_encoding::HEXLOWER;
use serde_json::json;
use sha2::{Digest, Sha256};
use subgate_domain::input::{Field, Fields};
use subgate_domain::{
    ChargeCall, ChargeOrder, ChargeReply, ChargeStep, Currency, Failure, FailureKind,
    NotChargeable, PaymentError, PaymentReport, PaymentStatus, ProviderError, ProviderId, Record,
    Secret,
};

use super::payment::{self, HASH, NUMBER};
use super::settings::{Merchant, Settings};
use super::values::{ON_DEMAND, RECURRENT, charge_type};
use super::{codes, order, payin_fields};
use crate::charges::NewCharge;
use crate::http::{Call, Method, Reply};
use crate::wire::{MAX_TEXT_CHARS, ObjectExt, ParseError, numeric_id};

const CREATED: &str = "0000";

/// Monnet calls RECURRENT charges automatic, so one of ours could be a second debit.
pub fn can_charge(settings: Option<&Settings>, record: &Record) -> Result<(), NotChargeable> {
    let is_recurrent = known_type(record).is_some_and(|known| known == RECURRENT);
    if is_recurrent && !settings.is_some_and(|settings| settings.recurrent) {
        return Err(NotChargeable::ByProvider);
    }
    Ok(())
}

fn known_type(record: &Record) -> Option<String> {
    record.workings.charge_type.as_deref().map(charge_type)
}

pub fn prepare(
    merchant: &Merchant,
    settings: &Settings,
    charge: &NewCharge<'_>,
    options: &Fields<'_>,
) -> Option<ChargeOrder> {
    let NewCharge { request, record, number, today, faults } = *charge;
    charge.only_currency(Currency::PEN);
    charge.no_description("Monnet");
    let charge_type = chosen_type(settings, record, &options.get("chargeType"));
    let values = payin_fields::complete(options, &request.customer, &settings.fields);
    let phone = faults.require("customer.phone", request.customer.phone.as_ref());
    let mobile = phone.and_then(order::customer_id);
    if phone.is_some() && mobile.is_none() {
        faults.add("customer.phone", "must be a Peruvian mobile number: 9 digits, the first a 9");
    }
    let origin = record.subscription.details.get("originType").and_then(|word| word.as_str());
    let is_mobile = origin.is_some_and(|word| word.eq_ignore_ascii_case("MOBILE"));

    let (amount, merchant_id) = (request.amount?.to_string(), merchant.id.to_string());
    let signed = [&merchant_id, number.as_str(), &amount, "PEN"];
    let base_url = settings.base_url.as_str().trim_end_matches('/');
    let mut body = json!({
        "payinMerchantID": merchant_id,
        NUMBER: number,
        "payinAmount": amount,
        "payinCurrency": Currency::PEN,
        "payinMethod": settings.method,
        HASH: payment::hash(signed, &merchant.signature_key),
        "payinTransactionOKURL": settings.ok_url,
        "payinTransactionErrorURL": settings.error_url,
        "payinLanguage": "ES",
        "payinDateTime": today,
        "payinCustomerPhone": mobile?,
        "payinProductDescription": settings.channel.unwrap_or(if is_mobile { "MOBILE" } else { "WEB" }),
        "URLMonnet": format!("{base_url}/api-payin/v1/online-payments"),
        "typePost": "json",
        "processorCode": merchant.processor_code,
        "subscription": {"chargeType": charge_type?},
    });
    if settings.send_subscription_id {
        body["subscription"]["subscriptionId"] = numeric_id(charge.subscription_id()?);
    }
    for (name, value) in values {
        body[name] = value.into();
    }
    Some(ChargeOrder { step: ChargeStep::Debit, body: body.to_string() })
}

/// The option is for a subscription that came from an import or a webhook without its type.
fn chosen_type(settings: &Settings, record: &Record, option: &Field<'_>) -> Option<String> {
    match (known_type(record), option.one_of(&[ON_DEMAND, RECURRENT])) {
        (Some(known), Some(given)) if known != given => {
            option.refuse(format_args!("must be {known}, as the subscription is; leave it out"))
        }
        (Some(known), _) => Some(known),
        (None, Some(RECURRENT)) if !settings.recurrent => {
            option.refuse("is RECURRENT, and Monnet makes those charges itself")
        }
        (None, Some(given)) => Some(given.to_owned()),
        (None, None) => option.refuse("is required, since the subscription's type is not known"),
    }
}

pub fn send(settings: &Settings, call: &ChargeCall) -> Call<ChargeReply> {
    let number = call.number.clone();
    let read = move |reply: &Reply| outcome(number.clone(), reply).map(Into::into);
    Call::new(Method::POST, &["api-payin", "v3", "online-payments"], read)
        .under(&settings.base_url)
        .secret_member(HASH)
        .body(&call.order.body)
}

/// The code decides, since no HTTP status is documented. `0000` means created, and not yet paid.
fn outcome(number: ProviderId, reply: &Reply) -> Result<PaymentReport, Failure> {
    let code = reply.find(|body| body.word("payinErrorCode")).map(|code| format!("{code:0>4}"));
    let message = reply.find(|body| body.clipped("payinErrorMessage", MAX_TEXT_CHARS));
    let Some(code) = code.clone().filter(|code| code != CREATED) else {
        let created = reply.success(|body| {
            code.as_ref().ok_or_else(|| ParseError::missing("payinErrorCode"))?;
            let details = body.details(&["payinTrxOperation"]);
            Ok(PaymentReport { details, ..PaymentReport::new(number, PaymentStatus::Pending) })
        });
        return created.map_err(|mut failure| {
            failure.error.message = message.or(failure.error.message);
            failure
        });
    };
    let kind = match (reply.status, codes::retry_after_decline(&code)) {
        (500.., _) => FailureKind::Unknown,
        (_, None) => codes::refusal_kind(&code),
        (_, Some(retry)) => {
            let error = Some(PaymentError { code: Some(code), message, retry });
            return Ok(PaymentReport {
                error,
                ..PaymentReport::new(number, PaymentStatus::Failed)
            });
        }
    };
    let error = ProviderError { code: Some(code), message, fields: Vec::new() };
    Err(Failure { kind, error, retry_after: None })
}

pub fn look_up(
    merchant: &Merchant,
    settings: &Settings,
    number: &ProviderId,
) -> Call<Option<PaymentReport>> {
    let merchant_id = merchant.id.to_string();
    let key = settings.status_key.as_ref().unwrap_or(&merchant.key_payin);
    let token = Sha256::digest([&merchant_id, key.expose()].concat());
    let (asked, not_listed_status) = (number.clone(), settings.not_listed_status);
    let read = move |reply: &Reply| match reply.success(|body| payment::listed(&asked, body)) {
        Err(_) if not_listed_status.matches(reply, &asked) => Ok(None),
        found => found,
    };
    Call::new(Method::POST, &["ms-experience-payin", "merchant", &merchant_id, "operations"], read)
        .under(&settings.status_url)
        .credential("Authorization", "", &Secret::new(HEXLOWER.encode(&token)))
        .secret_member(HASH)
        .body(json!({NUMBER: number}).to_string())
}
