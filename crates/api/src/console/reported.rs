//! What a webhook said, in words. It is read again from the stored body.

use subgate_domain::input::{clip, decode};
use subgate_domain::{Notice, PaymentReport, Report};
use subgate_store::KeptDelivery;
use subgate_worker::{Worker, decode_token, error_meaning};

use crate::formatting::{Text, money, provider_word};

pub struct Reported {
    /// A word or two, for a list.
    pub status: String,
    pub sentence: String,
    pub error: Option<String>,
}

impl Reported {
    /// `None` if the body was erased, its account is gone, or it states nothing that we know.
    pub fn read(worker: &Worker, KeptDelivery { summary, body }: &KeptDelivery) -> Option<Self> {
        let (account, body) = (worker.accounts().get(summary.account.as_str())?, body.as_deref()?);
        let (notice, source) = match summary.triggered {
            true => (account.read_sample(body), "The trigger"),
            false => (account.read(body), "The provider"),
        };
        let (status, said, error) = match notice {
            Notice::Subscription(report) => {
                let Report { status, provider_status, error, .. } = *report;
                let error = error.map(|it| (it.code, it.message));
                (status.to_string(), both_words(provider_status, status.as_str()), error)
            }
            Notice::Payment(report) => {
                let PaymentReport { status, provider_status, amount, currency, error, .. } =
                    *report;
                let sum = amount.map(|amount| format!(" of {}", money(amount, currency)));
                let words = both_words(provider_status, status.as_str());
                let said = format!("a payment{} as {words}", sum.unwrap_or_default());
                (format!("payment {status}"), said, error.map(|it| (it.code, it.message)))
            }
            Notice::Hint(hint) => {
                let ids: Vec<_> =
                    hint.ids.iter().map(|(name, id)| format!("{name} {id}")).collect();
                let said = format!("a change to {}, with no status", ids.join(" and "));
                ("a change".to_owned(), said, None)
            }
            Notice::Unrecognised(reason) | Notice::UnknownStatus { reason, .. } => {
                let word = unknown_word(&reason)?;
                (word.to_owned(), word.to_owned(), None)
            }
            _ => return None,
        };
        let error = error
            .map(|(code, message)| explain(&summary.provider, code.as_deref(), message.as_deref()));
        Some(Self { status, sentence: format!("{source} reported {said}."), error })
    }
}

/// The field and its word, such as `status SUSPENDED`, from the reason that a parser gives.
fn unknown_word(reason: &str) -> Option<&str> {
    let ends = [" is none of the provider's words", " is not one that we know"];
    ends.iter().find_map(|end| Some(reason.split_once(end)?.0))
}

/// The provider's word, and ours where that is another.
fn both_words(theirs: Option<String>, ours: &str) -> String {
    match theirs {
        Some(theirs) if theirs.eq_ignore_ascii_case(ours) => theirs,
        Some(theirs) if theirs.contains(char::is_alphabetic) => format!("{theirs} ({ours})"),
        Some(code) => provider_word(&code, ours),
        None => ours.to_owned(),
    }
}

/// A provider's error, with the meaning of its code where that is known: `Code 9051: no funds.`
pub fn explain(provider: &str, code: Option<&str>, message: Option<&str>) -> String {
    let meaning = code.and_then(|code| error_meaning(provider, code));
    let message = message.filter(|text| {
        meaning.is_none_or(|it| ![it, "error"].iter().any(|it| it.eq_ignore_ascii_case(text)))
    });
    let error = code.map_or("Error".to_owned(), |code| format!("Code {code}"));
    match (meaning, message) {
        (Some(meaning), Some(message)) => format!("{error}: {meaning} (\"{message}\")."),
        (Some(text), None) | (None, Some(text)) => format!("{error}: {text}").sentence(),
        (None, None) => error.sentence(),
    }
}

/// A body in each of the forms in which it can be shown, the most readable first.
pub fn views(body: &[u8], max_chars: usize) -> Vec<(&'static str, String)> {
    let shorten = |text: &str| match clip(text, max_chars) {
        start if start.len() < text.len() => format!("{start}…"),
        whole => whole.to_owned(),
    };
    let decoded = decode_token(body).map(|parts| parts.map(indent).join("\n"));
    let decoded = decoded.map(|text| ("Decoded token", shorten(&text)));
    decoded.into_iter().chain([("Raw body", shorten(&decode(body)))]).collect()
}

fn indent(json: String) -> String {
    serde_json::from_str::<serde_json::Value>(&json).map_or(json, |value| format!("{value:#}"))
}
