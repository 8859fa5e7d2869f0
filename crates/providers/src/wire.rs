//! Values in providers' JSON: read leniently, written exactly.

use std::fmt::Display;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use subgate_domain::input::{Json, Object, clip, decode};
use subgate_domain::{Amount, Checkout, Details, Notice, Order, ProviderId, Status};

pub const MAX_WORD_CHARS: usize = 64;
pub const MAX_TEXT_CHARS: usize = 500;

/// Why a body could not be parsed into a report. No message quotes personal details.
#[derive(Debug, thiserror::Error)]
pub enum ParseError {
    #[error("{0}")]
    Unreadable(String),
    #[error("{0}")]
    Unrecognised(String),
    #[error("{reason}")]
    UnknownStatus { subscription: ProviderId, reason: String },
}

impl ParseError {
    pub fn missing(name: impl Display) -> Self {
        Self::Unreadable(format!("{name} is missing or malformed"))
    }

    /// Ties an unrecognised body to the subscription that it names.
    pub fn about(self, subscription: Option<ProviderId>) -> Self {
        match (self, subscription) {
            (Self::Unrecognised(reason), Some(subscription)) => {
                Self::UnknownStatus { subscription, reason }
            }
            (parse_error, _) => parse_error,
        }
    }

    pub fn unknown(name: &str, word: Option<&str>) -> Self {
        Self::Unrecognised(match word {
            Some(word) => format!("{name} {} is not one that we know", quotable(word)),
            None => format!("it has no {name}"),
        })
    }
}

impl From<ParseError> for Notice {
    fn from(parse_error: ParseError) -> Self {
        match parse_error {
            ParseError::Unreadable(cause) => Self::Unreadable(cause),
            ParseError::Unrecognised(cause) => Self::Unrecognised(cause),
            ParseError::UnknownStatus { subscription, reason } => {
                Self::UnknownStatus { subscription, reason }
            }
        }
    }
}

/// Only what looks like a keyword is quoted: free text may be about a person.
fn quotable(word: &str) -> &str {
    let plain = word.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b));
    let digits = word.bytes().filter(u8::is_ascii_digit).count();
    if plain && digits <= 4 && word.len() <= MAX_WORD_CHARS { word } else { "(not shown)" }
}

/// Reads a body that must be a JSON object, in whatever encoding it came.
pub fn with_object<T>(
    body: &[u8],
    read: impl FnOnce(&Object<'_>) -> Result<T, ParseError>,
) -> Result<T, ParseError> {
    let text = decode(body);
    match serde_json::from_str(&text) {
        Ok(object) => read(&object),
        // The first error could quote the body; this one never does.
        Err(_) => Err(ParseError::Unreadable(match Json::parse(&text) {
            Ok(_) => "not a JSON object".to_owned(),
            Err(cause) => cause.to_string(),
        })),
    }
}

pub fn notice<T: Into<Notice>>(
    body: &[u8],
    read: impl FnOnce(&Object<'_>) -> Result<T, ParseError>,
) -> Notice {
    with_object(body, read).map_or_else(Notice::from, Into::into)
}

/// A string, or a whole number however it is written: `123`, `123.0` and `1.23E2` are `"123"`.
pub fn id(value: Json<'_>) -> Option<ProviderId> {
    let text = value.text().filter(|_| value.is_exact())?;
    if value.is_string() || text.bytes().all(|b| b.is_ascii_digit()) {
        return text.parse().ok();
    }
    number(&text).filter(Decimal::is_integer)?.normalize().to_string().parse().ok()
}

/// Also with an exponent, which is how Java writes a double of ten million or more.
pub fn amount(value: Json<'_>) -> Option<Amount> {
    number(&value.text()?)?.to_string().parse().ok()
}

/// A time without a zone is taken as UTC.
pub fn time(text: &str) -> Option<Timestamp> {
    text.parse().or_else(|_| format!("{text}Z").parse()).ok()
}

fn number(text: &str) -> Option<Decimal> {
    Decimal::from_str_exact(text).or_else(|_| Decimal::from_scientific(text)).ok()
}

/// Lenient readers of an object's members. A value of the wrong form counts as absent.
pub trait ObjectExt {
    fn id(&self, name: &str) -> Option<ProviderId>;
    fn clipped(&self, name: &str, max_chars: usize) -> Option<String>;

    fn required_id(&self, name: &str) -> Result<ProviderId, ParseError> {
        self.id(name).ok_or_else(|| ParseError::missing(name))
    }

    fn word(&self, name: &str) -> Option<String> {
        self.clipped(name, MAX_WORD_CHARS)
    }

    /// Those of `names` that are present, as text.
    fn details(&self, names: &[&str]) -> Details {
        names.iter().filter_map(|&name| Some((name.to_owned(), self.word(name)?.into()))).collect()
    }

    /// Those of `names` that are there as null or as an empty string.
    fn blanks(&self, names: &[&str]) -> Vec<String>;
}

impl ObjectExt for Object<'_> {
    fn id(&self, name: &str) -> Option<ProviderId> {
        id(self.get(name)?)
    }

    fn clipped(&self, name: &str, max_chars: usize) -> Option<String> {
        self.text(name).map(|text| clip(&text, max_chars).to_owned())
    }

    fn blanks(&self, names: &[&str]) -> Vec<String> {
        let is_there = |name: &str| self.0.iter().any(|(key, _)| key.eq_ignore_ascii_case(name));
        let blank = names.iter().filter(|name| is_there(name) && self.get(name).is_none());
        blank.map(|&name| name.to_owned()).collect()
    }
}

/// A map from a provider's words to our values, such as statuses.
pub struct WordMap<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq> WordMap<T> {
    pub fn meaning(&self, word: &str) -> Option<T> {
        self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(word)).map(|entry| entry.1)
    }

    pub fn word(&self, meaning: T) -> Option<&'static str> {
        self.0.iter().find(|(_, known)| *known == meaning).map(|entry| entry.0)
    }

    pub fn all(&self) -> Vec<&'static str> {
        self.0.iter().map(|entry| entry.0).collect()
    }

    /// The meaning of `object`'s member `name`, and the word as the provider's pages spell it.
    pub fn read(&self, object: &Object<'_>, name: &str) -> Result<(T, String), ParseError> {
        let word = object.text(name).ok_or_else(|| ParseError::unknown(name, None))?;
        match self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(&word)) {
            Some(&(known, meaning)) => Ok((meaning, known.to_owned())),
            None => Err(ParseError::Unrecognised(format!(
                "{name} {} is none of the provider's words that we know: {}",
                quotable(&word),
                self.all().join(", ")
            ))),
        }
    }

    /// As [`Self::read`], but a word that we do not know has no meaning and is no error. It is for
    /// a look-up, which would get the same word however often it was tried.
    pub fn read_any(
        &self,
        object: &Object<'_>,
        name: &str,
    ) -> Result<(Option<T>, String), ParseError> {
        // A number is no word: a proxy's error has the HTTP status under the same name.
        let word = object.get(name).filter(|value| value.is_string()).and_then(Json::text);
        match (self.read(object, name), word) {
            (Ok((meaning, word)), _) => Ok((Some(meaning), word)),
            (Err(_), Some(word)) => Ok((None, quotable(&word).to_owned())),
            (Err(missing), None) => Err(missing),
        }
    }
}

impl WordMap<Status> {
    /// The provider's word for a sample. If it has none, ours is used, and is parsed as
    /// unrecognised.
    pub fn word_or_ours(&self, status: Status) -> &'static str {
        self.word(status).unwrap_or(status.as_str())
    }
}

/// An amount as a JSON number that keeps its decimals: `150.00`.
pub struct Number(pub Amount);

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        RawValue::from_string(self.0.to_string()).map_err(S::Error::custom)?.serialize(out)
    }
}

/// An id as a provider that numbers its subscriptions would write it.
pub fn numeric_id(id: &ProviderId) -> serde_json::Value {
    let number = id.as_str().parse::<u64>().ok().filter(|number| number.to_string() == id.as_str());
    number.map_or_else(|| id.as_str().into(), Into::into)
}

pub fn to_json(body: &impl Serialize) -> String {
    serde_json::to_string(body).expect("request bodies have text keys and valid numbers")
}

/// An order with nothing but its body.
pub fn order(body: &impl Serialize) -> Order {
    let (body, details) = (to_json(body), Details::new());
    Order {
        body,
        charge_type: None,
        ttl: None,
        details,
        checkout: Checkout::Free,
        fiscal_cart: None,
        trial: None,
    }
}

/// For a body with many optional parts. Not for one with a [`Number`], which would lose its zeros.
pub fn without_nulls(body: &impl Serialize) -> serde_json::Value {
    fn prune(value: &mut serde_json::Value) {
        if let Some(members) = value.as_object_mut() {
            members.retain(|_, member| !member.is_null());
            members.values_mut().for_each(prune);
        }
        value.as_array_mut().into_iter().flatten().for_each(prune);
    }
    let mut value = serde_json::json!(body);
    prune(&mut value);
    value
}
