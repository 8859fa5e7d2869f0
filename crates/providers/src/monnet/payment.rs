//! What Monnet says of a payment, in a webhook or in the answer to its status query.

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha512};
use subgate_domain::input::{Json, Object};
use subgate_domain::{
    Currency, PaymentError, PaymentReport, PaymentStatus, ProviderId, Retry, Secret,
};
use subtle::ConstantTimeEq;

use super::codes;
use crate::wire::{self, MAX_TEXT_CHARS, ObjectExt, ParseError, WordMap};

pub const NUMBER: &str = "payinMerchantOperationNumber";
pub const HASH: &str = "payinVerification";
pub const STATE: &str = "payinStateID";

pub const STATES: WordMap<PaymentStatus> = WordMap(&[
    ("1", PaymentStatus::Pending),
    ("2", PaymentStatus::Pending),
    ("3", PaymentStatus::Failed),
    ("5", PaymentStatus::Succeeded),
    ("6", PaymentStatus::Failed),
    ("9", PaymentStatus::Succeeded),
    // Refunded without having succeeded, so the merchant was never paid.
    ("10", PaymentStatus::Failed),
    ("11", PaymentStatus::Refunded),
]);

/// The hash of a charge and of its webhook. `signed` is the merchant's id, the operation number,
/// the amount and the currency.
pub fn hash(signed: [&str; 4], key: &Secret) -> String {
    HEXLOWER.encode(&Sha512::digest(signed.concat() + key.expose()))
}

/// What an account checks payment webhooks with.
pub struct Signer {
    pub merchant_id: Option<i64>,
    pub key: Secret,
}

impl Signer {
    /// Monnet's pages differ on how many decimals the amount has in the hash.
    fn has_signed(&self, body: &Object<'_>) -> bool {
        let text = |name| body.text(name).unwrap_or_default().into_owned();
        let given = text(HASH).to_ascii_lowercase();
        let merchant_id = self.merchant_id.map_or(text("payinMerchantID"), |id| id.to_string());
        let amount = body.get("payinAmount").and_then(wire::amount);
        let amount = amount.map(|amount| amount.decimal().normalize());
        let with_decimals = |decimals: usize| {
            let exact = amount.filter(|amount| amount.scale() as usize <= decimals)?;
            Some(format!("{exact:.decimals$}"))
        };
        let spellings = [Some(text("payinAmount")), with_decimals(2), with_decimals(1)];
        spellings.into_iter().flatten().any(|amount| {
            let signed = [&*merchant_id, &text(NUMBER), &amount, &text("payinCurrency")];
            hash(signed, &self.key).as_bytes().ct_eq(given.as_bytes()).into()
        })
    }
}

/// A wrong hash makes it unrecognised and not refused. Monnet is not known to send a webhook
/// again, and one that is kept can be replayed once the key is right.
pub fn webhook(body: &Object<'_>, signer: Option<&Signer>) -> Result<PaymentReport, ParseError> {
    let number = body.id(NUMBER).ok_or_else(|| ParseError::unknown(NUMBER, None))?;
    if signer.is_some_and(|signer| !signer.has_signed(body)) {
        let reason = "its payinVerification is not the hash that merchant_id and key_payin give, or signature_key if it is set";
        return Err(ParseError::Unrecognised(reason.to_owned()));
    }
    STATES.read(body, STATE)?;
    let report = report(number, body)?;
    // The hash does not cover the state.
    Ok(PaymentReport { unconfirmed: true, subscription: body.id("subscriptionId"), ..report })
}

/// The payment with this number in the answer to a status query. If there are several, the highest
/// status wins, so that a failed duplicate never hides a debit.
pub fn listed(number: &ProviderId, body: &Object<'_>) -> Result<Option<PaymentReport>, ParseError> {
    let operations = body.get("operations").or_else(|| body.object("data")?.get("operations"));
    let operations =
        operations.and_then(Json::list).ok_or_else(|| ParseError::missing("operations"))?;
    let named = operations.into_iter().filter_map(Json::object);
    let named = named.filter(|operation| operation.id(NUMBER).as_ref() == Some(number));
    let reports: Result<Vec<_>, _> = named.map(|each| report(number.clone(), &each)).collect();
    let rank = |report: &PaymentReport| match report.status {
        PaymentStatus::Succeeded => 3,
        PaymentStatus::Unknown | PaymentStatus::Pending => 2,
        PaymentStatus::Refunded | PaymentStatus::ChargedBack => 1,
        PaymentStatus::Failed => 0,
    };
    Ok(reports?.into_iter().max_by_key(rank))
}

fn report(number: ProviderId, body: &Object<'_>) -> Result<PaymentReport, ParseError> {
    let (known, state) = STATES.read_any(body, STATE)?;
    let status = known.unwrap_or(PaymentStatus::Pending);
    let currency: Option<Currency> = body.text("payinCurrency").and_then(|code| code.parse().ok());
    let amount = body.get("payinAmount").and_then(wire::amount);
    let in_currency = amount.zip(currency).and_then(|(sum, unit)| sum.in_currency(unit).ok());
    Ok(PaymentReport {
        provider_status: Some(state),
        unknown_status: known.is_none(),
        amount: in_currency.or(amount),
        currency,
        error: error(body).filter(|_| status == PaymentStatus::Failed),
        details: body.details(&["payinID"]),
        ..PaymentReport::new(number, status)
    })
}

fn error(body: &Object<'_>) -> Option<PaymentError> {
    let details = body.object("errorDetails").unwrap_or_default();
    // Monnet's example of a denial has `00`, which is reserved and names no cause.
    let codes = [details.word("codeErrorTrx"), body.word("payinStatusErrorCode")];
    let code = codes.into_iter().flatten().find(|code| code.bytes().any(|byte| byte != b'0'));
    let message = details.clipped("messageErrorTrx", MAX_TEXT_CHARS);
    let retry = code.as_deref().and_then(codes::retry_after_decline).unwrap_or(Retry::Unknown);
    (code.is_some() || message.is_some()).then_some(PaymentError { code, message, retry })
}
