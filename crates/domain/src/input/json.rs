//! JSON that is parsed lazily.
//!
//! Numbers keep their digits. A value that is never read cannot cause an error, however unusual or
//! deeply nested it is.

use std::borrow::Cow;
use std::fmt;

use rust_decimal::Decimal;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// A value of any type.
#[derive(Clone, Copy)]
pub struct Json<'a>(&'a RawValue);

/// A JSON syntax error. It gives the position and the cause, and quotes nothing from the text.
#[derive(Debug, thiserror::Error)]
#[error("not JSON: {0}")]
pub struct NotJson(serde_json::Error);

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Result<Self, NotJson> {
        serde_json::from_str(text).map(Self).map_err(NotJson)
    }

    /// The value as it was written.
    pub fn raw(self) -> &'a str {
        self.0.get()
    }

    /// Null, or a string of nothing but space.
    pub fn is_blank(self) -> bool {
        self.raw() == "null" || self.is_string() && self.text().is_none()
    }

    pub fn is_string(self) -> bool {
        self.raw().starts_with('"')
    }

    /// A string, a number or a boolean as text, untrimmed. NUL and lone surrogates, which no
    /// database would take, become U+FFFD.
    pub fn verbatim(self) -> Option<Cow<'a, str>> {
        match self.raw().as_bytes().first()? {
            b'"' => serde_json::from_str(self.raw()).ok().map(|Text(text)| text),
            b'{' | b'[' | b'n' => None,
            _ => Some(self.raw().into()),
        }
    }

    /// False for a string in which [`Self::verbatim`] replaces something. Two such strings can give
    /// one text, so they cannot be ids.
    pub fn is_exact(self) -> bool {
        !(self.is_string() && self.raw().contains("\\u"))
            || serde_json::from_str::<String>(self.raw()).is_ok_and(|text| !text.contains('\0'))
    }

    /// As [`Self::verbatim`], but trimmed, and `None` when that leaves nothing.
    pub fn text(self) -> Option<Cow<'a, str>> {
        let text: Cow<'a, str> = match self.verbatim()? {
            Cow::Borrowed(text) => text.trim().into(),
            Cow::Owned(text) => text.trim().to_owned().into(),
        };
        (!text.is_empty()).then_some(text)
    }

    /// `true` or `false` in any case, or 1 or 0, quoted or not.
    pub fn boolean(self) -> Option<bool> {
        match self.text()?.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }

    /// As [`Self::text`], with a number's exponent written out: `1.5E+2` is `150`.
    pub fn digits(self) -> Option<Cow<'a, str>> {
        let written_out = (!self.is_string()).then(|| without_exponent(self.raw())).flatten();
        written_out.map(Cow::from).or_else(|| self.text())
    }

    /// A whole number, quoted or not, also when written as `3.0`.
    pub fn integer(self) -> Option<i64> {
        let text = self.digits()?;
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0'))
    }

    pub fn list(self) -> Option<Vec<Self>> {
        let items: Vec<&RawValue> = serde_json::from_str(self.raw()).ok()?;
        Some(items.into_iter().map(Self).collect())
    }

    pub fn object(self) -> Option<Object<'a>> {
        serde_json::from_str(self.raw()).ok()
    }
}

/// `None` where there is no exponent, or one that no amount or count has.
fn without_exponent(number: &str) -> Option<String> {
    Some(Decimal::from_scientific(number).ok()?.normalize().to_string())
}

/// Shows nothing: any value may be a secret.
impl fmt::Debug for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Json(..)")
    }
}

/// An object's members, in the order written.
#[derive(Debug, Default)]
pub struct Object<'a>(pub Vec<(Cow<'a, str>, Json<'a>)>);

impl<'a> Object<'a> {
    /// The first member of this name, in any letter case, that is not blank.
    pub fn get(&self, name: &str) -> Option<Json<'a>> {
        let named = self.0.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name));
        named.map(|(_, value)| *value).find(|value| !value.is_blank())
    }

    pub fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        self.get(name)?.text()
    }

    pub fn object(&self, name: &str) -> Option<Self> {
        self.get(name)?.object()
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Members;

        impl<'de> Visitor<'de> for Members {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Object<'de>, M::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some((Text(key), value)) = map.next_entry()? {
                    members.push((key, Json(value)));
                }
                Ok(Object(members))
            }
        }

        input.deserialize_map(Members)
    }
}

/// A string read as bytes, because that is the only way that serde_json takes a lone surrogate.
struct Text<'a>(Cow<'a, str>);

impl<'de> Deserialize<'de> for Text<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Bytes;

        impl<'de> Visitor<'de> for Bytes {
            type Value = Text<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_bytes<E>(self, unescaped: &'de [u8]) -> Result<Text<'de>, E> {
                Ok(Text(String::from_utf8_lossy(unescaped)))
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Text<'de>, E> {
                let mut text = String::with_capacity(bytes.len());
                for chunk in bytes.utf8_chunks() {
                    text.push_str(&chunk.valid().replace('\0', "\u{fffd}"));
                    // A surrogate comes as three invalid bytes, of which this is the first.
                    if chunk.invalid().first() == Some(&0xed) {
                        text.push('\u{fffd}');
                    }
                }
                Ok(Text(text.into()))
            }
        }

        input.deserialize_bytes(Bytes)
    }
}
