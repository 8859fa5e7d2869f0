//! TumiPay's charge in two steps: an authorisation reserves the money, and a capture takes it.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use subgate_domain::input::{Fields, Object, clip};
use subgate_domain::{
    Amount, ChargeCall, ChargeOrder, ChargeReply, ChargeStep, Currency, Failure, FailureKind,
    PaymentError, PaymentReport, PaymentStatus, ProviderId, Retry,
};

use super::errors::check;
use crate::Operation;
use crate::charges::NewCharge;
use crate::http::{Call, Method, Reply};
use crate::limits::is_identifier;
use crate::provider::PlannedCall;
use crate::wire::{self, MAX_TEXT_CHARS, MAX_WORD_CHARS, ObjectExt, ParseError, to_json};

const DEFAULT_PATH_PREFIX: &str = "/api/v1/subscription/card";
const DECLINES: [&str; 2] = ["PAYMENT_AUTHORIZATION_FAILED", "PAYMENT_RENEWAL_FAILED"];

/// TumiPay's own keys of `[accounts.NAME.charges]`.
pub struct Settings {
    /// How many of the amounts that TumiPay is sent make one peso.
    units_per_peso: Decimal,
    path_prefix: String,
}

impl Settings {
    pub fn read(settings: &Fields<'_>) -> Option<Self> {
        let unit = settings.get("amount_unit");
        if !unit.is_present() {
            unit.refuse::<()>("is required: ask TumiPay whether amounts are in pesos or centavos");
        }
        let path_prefix = settings.get("path_prefix").with(|path| {
            let is_plain = path.split('/').all(|segment| is_identifier(segment, MAX_WORD_CHARS));
            let plain = (path.starts_with('/') && is_plain).then(|| path.to_owned());
            plain.ok_or("must be a path, such as /api/subscription/card")
        });
        let is_pesos = unit.one_of(&["pesos", "centavos"])? == "pesos";
        Some(Self {
            units_per_peso: if is_pesos { Decimal::ONE } else { Decimal::ONE_HUNDRED },
            path_prefix: path_prefix.unwrap_or_else(|| DEFAULT_PATH_PREFIX.to_owned()),
        })
    }

    fn number(&self, pesos: Decimal) -> Option<Box<RawValue>> {
        RawValue::from_string((pesos * self.units_per_peso).normalize().to_string()).ok()
    }
}

/// The sums that both steps state, as exact JSON numbers.
#[derive(Deserialize)]
struct Sums {
    amount: Box<RawValue>,
    tax: Box<RawValue>,
}

#[derive(Serialize)]
struct Authorization<'a> {
    subscription_id: &'a ProviderId,
    reference_id: &'a ProviderId,
    currency: Currency,
    amount: Box<RawValue>,
    tax: Box<RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    linked_transaction_id: Option<&'a ProviderId>,
}

#[derive(Serialize)]
struct Capture<'a> {
    transaction_id: &'a ProviderId,
    amount: &'a RawValue,
    tax: &'a RawValue,
}

pub fn prepare(
    settings: &Settings,
    charge: &NewCharge<'_>,
    options: &Fields<'_>,
) -> Option<ChargeOrder> {
    charge.only_currency(Currency::COP);
    charge.no_description("TumiPay");
    let tax_field = options.get("tax");
    let tax = tax_field.amount(Some(Currency::COP)).map_or(Decimal::ZERO, Amount::decimal);
    let amount = charge.request.amount?.decimal();
    if tax > amount {
        return tax_field.refuse("must be at most the amount");
    }
    let first = charge.record.workings.first_authorization.as_ref();
    let body = Authorization {
        subscription_id: charge.subscription_id()?,
        reference_id: charge.number,
        currency: Currency::COP,
        amount: settings.number(amount)?,
        tax: settings.number(tax)?,
        linked_transaction_id: first,
    };
    let step = if first.is_some() { ChargeStep::Renew } else { ChargeStep::Authorize };
    Some(ChargeOrder { step, body: to_json(&body) })
}

pub fn send(settings: &Settings, call: &ChargeCall) -> PlannedCall<ChargeReply> {
    let not_ours = || Failure::new(FailureKind::NotSent, "the body is not one of TumiPay's");
    let sums: Sums = serde_json::from_str(&call.order.body).map_err(|_| not_ours())?;
    let (number, units_per_peso) = (call.number.clone(), settings.units_per_peso);
    let prefix = settings.path_prefix.split('/').filter(|segment| !segment.is_empty());
    let path =
        |rest: &[&'static str]| prefix.clone().chain(rest.iter().copied()).collect::<Vec<_>>();
    let authorize = move |reply: &Reply| authorized(&number, &sums, reply);
    let number = call.number.clone();
    let capture = move |reply: &Reply| captured(&number, units_per_peso, reply);
    let planned = match call.order.step {
        ChargeStep::Authorize => Call::new(Method::POST, &path(&["authorize"]), authorize),
        ChargeStep::Renew => Call::new(Method::POST, &path(&["authorize", "renewal"]), authorize),
        ChargeStep::Capture => Call::new(Method::POST, &path(&["capture"]), capture),
        ChargeStep::Debit => return Err(not_ours()),
    };
    Ok(planned.body(&call.order.body))
}

fn authorized(number: &ProviderId, sums: &Sums, reply: &Reply) -> Result<ChargeReply, Failure> {
    match check(reply, Operation::Charge) {
        Err(Failure { kind: FailureKind::Rejected, error, .. })
            if error
                .code
                .as_ref()
                .is_some_and(|code| DECLINES.contains(&&*code.to_ascii_uppercase())) =>
        {
            let message = error.message.map(|text| clip(&text, MAX_TEXT_CHARS).to_owned());
            let error = Some(PaymentError { code: error.code, message, retry: Retry::Unknown });
            let report = PaymentReport::new(number.clone(), PaymentStatus::Failed);
            return Ok(PaymentReport { error, ..report }.into());
        }
        checked => checked?,
    }
    reply.success(|body| {
        let data = approved(body, "AUTHORIZED")?;
        let reserved = data.get("amount").and_then(wire::amount);
        if reserved.is_some_and(|reserved| sums.amount.get().parse() != Ok(reserved)) {
            let cause =
                "it reserved a different amount from the one requested, so nothing was captured";
            return Err(ParseError::Unrecognised(cause.to_owned()));
        }
        let transaction = data.required_id("transaction_id")?;
        let capture =
            Capture { transaction_id: &transaction, amount: &sums.amount, tax: &sums.tax };
        let capture = ChargeOrder { step: ChargeStep::Capture, body: to_json(&capture) };
        Ok(ChargeReply::Authorized {
            transaction,
            capture,
            details: data.details(&["transaction_id"]),
        })
    })
}

fn captured(
    number: &ProviderId,
    units_per_peso: Decimal,
    reply: &Reply,
) -> Result<ChargeReply, Failure> {
    const DEFINITE: [&str; 4] =
        ["NOT_FOUND", "VALIDATION_ERROR", "INVALID_STATE", "PROCESSING_ERROR"];
    check(reply, Operation::Capture).map_err(|failure| {
        let code = failure.error.code.as_deref().unwrap_or_default().to_ascii_uppercase();
        // Any other refusal, such as PAYMENT_CAPTURE_FAILED, may follow a debit at the bank.
        match failure.kind == FailureKind::Rejected && !DEFINITE.contains(&code.as_str()) {
            true => Failure { kind: FailureKind::Unknown, ..failure },
            false => failure,
        }
    })?;
    reply.success(|body| {
        let data = approved(body, "CAPTURED")?;
        let pesos = data.get("amount").and_then(wire::amount).and_then(|sent| {
            let pesos: Amount = (sent.decimal() / units_per_peso).to_string().parse().ok()?;
            Some(pesos.in_currency(Currency::COP).unwrap_or(pesos))
        });
        let capture_id = data.word("transaction_id");
        Ok(ChargeReply::from(PaymentReport {
            provider_status: Some("CAPTURED".to_owned()),
            amount: pesos,
            currency: data.text("currency").and_then(|code| code.parse().ok()),
            details: capture_id
                .map(|id| ("capture_id".to_owned(), id.into()))
                .into_iter()
                .collect(),
            ..PaymentReport::new(number.clone(), PaymentStatus::Succeeded)
        }))
    })
}

/// The reply's `data`, if it has this `code`. APPROVED is the only status that TumiPay's pages show.
fn approved<'b>(body: &Object<'b>, code: &str) -> Result<Object<'b>, ParseError> {
    let data = body.object("data").unwrap_or_default();
    match (body.text("code"), data.text("transaction_status")) {
        (_, Some(status)) if !status.eq_ignore_ascii_case("APPROVED") => {
            Err(ParseError::unknown("transaction_status", Some(&status)))
        }
        (Some(given), _) if given.eq_ignore_ascii_case(code) => Ok(data),
        (other, _) => Err(ParseError::unknown("code", other.as_deref())),
    }
}
