//! Parsing Monnet's webhook, in all its formats. It runs for every webhook, so it must be fast.

use serde_json::json;
use subgate_domain::input::{Json, Object, clip};
use subgate_domain::{
    Customer, Details, Mask, MaskedText, Metadata, Notice, ProviderError, ProviderId, Report,
    Status,
};

use super::order;
use super::payment::{self, NUMBER, STATE, Signer};
use super::values::{STATUSES, charge_type, phone_in};
use crate::Sample;
use crate::provider::Webhooks;
use crate::wire::{
    MAX_TEXT_CHARS, MAX_WORD_CHARS, ObjectExt, ParseError, WordMap, notice, numeric_id,
};

/// Ten times what Monnet allows.
const MAX_METADATA_PAIRS: usize = 50;
/// Monnet's documentation lists this code both as a success and as an error, so it is ignored.
const AMBIGUOUS_CODE: &str = "9099";

const DESCRIPTIONS: WordMap<Status> = WordMap(&[
    ("En espera de procesamiento o confirmación", Status::Pending),
    ("La suscripción fue autorizada exitosamente", Status::Active),
    ("La suscripción fue denegada por el processor", Status::Denied),
    ("Falló el procesamiento de la suscripción", Status::Failed),
    ("La suscripción ha expirado", Status::Expired),
    ("La suscripción fue cancelada", Status::Cancelled),
    ("Subscription processing failed", Status::Failed),
]);

pub struct Webhook {
    /// `None` for an account without the key.
    pub signer: Option<Signer>,
}

impl Webhooks for Webhook {
    fn read(&self, body: &[u8]) -> Notice {
        notice(body, |body| meaning(body, self.signer.as_ref()))
    }

    fn mask(&self, body: &str, mask: Mask) -> MaskedText {
        mask.with_members(body, payment::HASH).apply(body)
    }

    fn sample(&self, sample: &Sample) -> String {
        let mut body = json!({
            "subscriptionId": numeric_id(&sample.provider_id),
            "status": STATUSES.word_or_ours(sample.status),
            "statusDescription": DESCRIPTIONS.word_or_ours(sample.status),
        });
        if let Some(phone) = &sample.phone {
            body["customerId"] = order::customer_id(phone).unwrap_or(phone.e164()).into();
        }
        if !sample.metadata.is_empty() {
            body["metadata"] = json!(order::pairs(&sample.metadata));
        }
        body.to_string()
    }
}

fn meaning(body: &Object<'_>, signer: Option<&Signer>) -> Result<Notice, ParseError> {
    match (body.id("subscriptionId"), body.get(STATE)) {
        (Some(provider_id), None) => report(provider_id, body).map(Notice::from),
        (None, None) if body.get(NUMBER).is_none() => Err(ParseError::missing("subscriptionId")),
        _ => payment::webhook(body, signer).map(Notice::from),
    }
}

fn report(provider_id: ProviderId, body: &Object<'_>) -> Result<Report, ParseError> {
    let error = error(body);
    let status =
        status(body, error.as_ref()).map_err(|why| why.about(Some(provider_id.clone())))?;
    // Outside `errorDetails`, a message alone or the ambiguous code can also mean a success.
    let is_error = |error: &ProviderError| {
        !status.is_live()
            || body.get("errorDetails").is_some()
            || error.code.as_deref().is_some_and(|code| code != AMBIGUOUS_CODE)
    };
    let charge_type = body.text("chargeType").map(|word| charge_type(clip(&word, MAX_WORD_CHARS)));
    let mut details: Details = body.details(&["originType"]);
    details.extend(charge_type.as_deref().map(|word| ("chargeType".to_owned(), word.into())));
    Ok(Report {
        provider_status: STATUSES.word(status).map(Into::into),
        customer: customer(body),
        charge_type,
        error: error.filter(is_error),
        metadata: body.get("metadata").map(metadata).unwrap_or_default(),
        details,
        ..Report::new(provider_id, status)
    })
}

/// Takes the status from `status`, or else the description, or else the error code. A success code
/// is ignored, since it comes with a cancel as well as with an approval.
fn status(body: &Object<'_>, error: Option<&ProviderError>) -> Result<Status, ParseError> {
    if body.get("status").is_some() {
        return Ok(STATUSES.read(body, "status")?.0);
    }
    let meaning_of = |name: &str, words: &WordMap<Status>| {
        let text = body.text(name)?;
        words
            .0
            .iter()
            .find(|(known, _)| normalized(known).eq(normalized(&text)))
            .map(|entry| entry.1)
    };
    let code = error.and_then(|error| error.code.as_deref());
    meaning_of("statusDescription", &DESCRIPTIONS)
        // The older shape has no `status`, and has a second text.
        .or_else(|| meaning_of("statusDescription", &STATUSES))
        .or_else(|| meaning_of("statusMessage", &DESCRIPTIONS))
        .or(code.filter(|&code| code != AMBIGUOUS_CODE).map(|_| Status::Failed))
        .ok_or_else(|| {
            let reason = "it has no status, and its statusDescription is not one that we know";
            ParseError::Unrecognised(reason.to_owned())
        })
}

/// A sentence without its case, spacing and accents, for comparison. Monnet's sentences have an
/// accent only on o, which may arrive plain, lost or garbled. So every o is left out.
fn normalized(sentence: &str) -> impl Iterator<Item = u8> {
    let letters = sentence.bytes().filter(u8::is_ascii_alphanumeric);
    letters.map(|letter| letter.to_ascii_lowercase()).filter(|&letter| letter != b'o')
}

fn error(body: &Object<'_>) -> Option<ProviderError> {
    let from = |object: &Object<'_>, code, message| {
        let (code, message) = (object.word(code), object.clipped(message, MAX_TEXT_CHARS));
        (code.is_some() || message.is_some()).then(|| ProviderError {
            code,
            message,
            fields: Vec::new(),
        })
    };
    // The page types it as a string and shows an object. The string may be that object, or words.
    let detailed = body.get("errorDetails").and_then(|details| {
        let text = details.text();
        let inner = text.as_deref().and_then(|text| Json::parse(text).ok()?.object());
        match inner.or_else(|| details.object()) {
            Some(object) => from(&object, "code", "message"),
            None => Some(ProviderError {
                code: body.word("code"),
                message: Some(clip(text.as_deref()?, MAX_TEXT_CHARS).to_owned()),
                fields: Vec::new(),
            }),
        }
    });
    let sources =
        [detailed, from(body, "code", "message"), from(body, "statusCode", "statusMessage")];
    let is_success =
        |error: &ProviderError| matches!(error.code.as_deref(), Some("0000" | "0" | "9000"));
    sources
        .into_iter()
        .flatten()
        .filter(|error| !is_success(error))
        .min_by_key(|error| error.code.is_none())
}

fn customer(body: &Object<'_>) -> Customer {
    let id = body.clipped("customerId", MAX_TEXT_CHARS);
    let id = id.filter(|_| body.get("customerId").is_some_and(Json::is_exact));
    let phone = id.as_deref().and_then(phone_in);
    Customer { id, phone, ..Customer::default() }
}

/// A list of pairs, as documented; or one pair, or a plain object.
fn metadata(value: Json<'_>) -> Metadata {
    let entry = |key: &str, value: Option<Json<'_>>| {
        let value = value.and_then(Json::verbatim).unwrap_or_default();
        (clip(key, MAX_TEXT_CHARS).to_owned(), clip(&value, MAX_TEXT_CHARS).to_owned())
    };
    let pair = |pair: &Object<'_>| Some(entry(&pair.text("key")?, pair.get("value")));
    if let Some(pairs) = value.list() {
        return pairs.iter().take(MAX_METADATA_PAIRS).filter_map(|p| pair(&p.object()?)).collect();
    }
    let object = value.object().unwrap_or_default();
    let members = object.0.iter().take(MAX_METADATA_PAIRS);
    match pair(&object) {
        Some(only) => Metadata::from([only]),
        None => members.map(|(key, value)| entry(key, Some(*value))).collect(),
    }
}
